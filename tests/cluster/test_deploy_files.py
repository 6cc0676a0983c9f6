import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml
from kubernetes_validate.utils import latest_version
from ray.autoscaler._private.util import prepare_config, validate_config

DEPLOY = Path(__file__).parent.parent.parent / "deploy"
BIN = Path(sys.executable).parent


def test_the_launcher_file_fits_rays_schema():
    validate_config(prepare_config(yaml.safe_load((DEPLOY / "cluster.yaml").read_text())))


def test_the_kuberay_pods_fit_the_kubernetes_schema():
    spec = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())["spec"]
    groups = [spec["headGroupSpec"], *spec["workerGroupSpecs"]]
    assert len(groups) == 4
    for group in groups:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "p"}, **group["template"]}
        kubernetes_validate.validate(pod, latest_version(), strict=True)


def test_the_dockerfile_and_the_scripts_pass_their_linters():
    subprocess.run([BIN / "hadolint", DEPLOY / "Dockerfile"], check=True)
    subprocess.run([BIN / "shellcheck", *DEPLOY.glob("*.sh")], check=True)

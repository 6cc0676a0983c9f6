import os
import re
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import latest_version
from ray.autoscaler._private.auth_token import AUTH_TOKEN_REMOTE_PATH
from ray.autoscaler._private.util import prepare_config, validate_config

DEPLOY = Path(__file__).parent.parent.parent / "deploy"
BIN = Path(sys.executable).parent
KUBERAY = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())["spec"]
GROUPS = [KUBERAY["headGroupSpec"], *KUBERAY["workerGroupSpecs"]]


def test_the_launcher_file_fits_rays_schema():
    validate_config(prepare_config(yaml.safe_load((DEPLOY / "cluster.yaml").read_text())))


def test_the_kuberay_pods_fit_the_kubernetes_schema():
    assert len(GROUPS) == 4
    for group in GROUPS:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "p"}, **group["template"]}
        kubernetes_validate.validate(pod, latest_version(), strict=True)


def test_kuberay_gets_labels_where_it_accepts_them_and_volumes_that_the_user_can_write():
    zones = [{f"tieline.zone/{zone}": "true"} for zone in ("z1", "z2", "z3")]
    assert [group["labels"] for group in GROUPS] == [{"tieline.role": "coordinator"}, *zones]
    (group_id,) = re.findall(r"groupadd --gid (\d+)", (DEPLOY / "Dockerfile").read_text())
    for group in GROUPS:
        assert "labels" not in group["rayStartParams"]
        assert group["template"]["spec"]["securityContext"]["fsGroup"] == int(group_id)


def test_kuberay_names_the_ray_of_the_image():
    assert (
        f"ray=={KUBERAY['rayVersion']}" in (DEPLOY.parent / "constraints.txt").read_text().split()
    )


@pytest.mark.parametrize("launched", [True, False])
def test_the_head_keeps_the_home_that_ray_up_has_filled(tmp_path, launched):
    home, keys = tmp_path / "home", tmp_path / "keys"
    (home / ".ray").mkdir(parents=True)
    subprocess.run([DEPLOY / "credentials.sh", keys, "127.0.0.1"], check=True)
    files = ["~/ray_bootstrap_config.yaml", "~/ray_bootstrap_key.pem", AUTH_TOKEN_REMOTE_PATH]
    for name in files * launched:
        (home / name.removeprefix("~/")).write_text("launcher\n")
    (ray := tmp_path / "ray").write_text(f"#!/bin/sh\ncat {' '.join(files)}\n")
    ray.chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "HOME": str(home),
        "TMPDIR": str(tmp_path),
        "TIELINE_CREDENTIALS": str(keys / "127.0.0.1"),
    }
    seen = subprocess.run([DEPLOY / "head.sh", "127.0.0.1"], env=environment, capture_output=True)
    assert seen.stdout.split() == ([b"launcher"] * 3 if launched else [b"{}"])
    assert (home / "ray_bootstrap_config.yaml").exists() == launched


def test_the_dockerfile_and_the_scripts_pass_their_linters():
    subprocess.run([BIN / "hadolint", DEPLOY / "Dockerfile"], check=True)
    subprocess.run([BIN / "shellcheck", *DEPLOY.glob("*.sh")], check=True)

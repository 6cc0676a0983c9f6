"""Which releases of Ray are embedded, forked from and joined. No test here starts a Ray."""

import os
import re
import socket
import tomllib
from importlib import metadata
from pathlib import Path
from unittest.mock import Mock

import pytest

import tieline
from tieline.runtimes.ray_internals import FORK_RELEASES, LOOPBACK_RELEASES, can_fork
from tieline.runtimes.ray_start import connected
from tieline.runtimes.sessions import shared_ray

ROOT = Path(__file__).parents[2]
HOOKS = [
    "ray._private.ray_constants.ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV",
    "ray._private.node.Node.start_api_server",
    "ray._private.services.start_ray_process",
    "ray._raylet.AuthenticationTokenLoader",
]


@pytest.fixture(autouse=True)
def init(monkeypatch):
    monkeypatch.setattr("ray.init", mock := Mock())
    monkeypatch.setattr("ray.shutdown", Mock())
    return mock


@pytest.mark.parametrize("version", ["2.54.1", "2.6.3", "2.99.0", "3.0.0.dev0"])
def test_an_untested_release_is_not_embedded(version, init, monkeypatch):
    monkeypatch.setattr("ray.__version__", version)
    token = os.environ.get("RAY_AUTH_TOKEN")
    with pytest.raises(tieline.InputError) as refusal:
        tieline.atc("atc6")
    for words in (f"Ray {version}", "2.55 to 2.61", "--runtime local", "--address", "ray==2.61.*"):
        assert words in str(refusal.value)
    assert not init.called
    assert os.environ.get("RAY_AUTH_TOKEN") == token
    assert tieline.atc("atc6", runtime="local").converged


@pytest.mark.parametrize("hook", HOOKS)
def test_a_build_that_lacks_a_hook_is_not_embedded(hook, init, monkeypatch):
    monkeypatch.delattr(hook)
    with pytest.raises(tieline.InputError, match=hook.rpartition(".")[2]), connected(None, 0):
        pass
    assert not init.called


def test_an_untested_release_without_the_hooks_still_joins_a_cluster(init, monkeypatch):
    monkeypatch.setattr("ray.__version__", "3.0.0")
    for hook in HOOKS:
        monkeypatch.delattr(hook)
    with socket.create_server(("127.0.0.1", 0)) as head:
        address = f"127.0.0.1:{head.getsockname()[1]}"
        with connected(address, 0):
            assert os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] == "0"
    assert init.call_args.kwargs["address"] == address


@pytest.mark.parametrize(
    ("platform", "version", "forks"),
    [
        ("linux", "2.61.0", True),
        ("linux", "2.61.3", True),
        ("linux", "2.55.0", False),
        ("linux", "2.60.1", False),
        ("linux", "2.62.0", False),
        ("darwin", "2.61.0", False),
    ],
)
def test_the_fork_server_runs_only_where_it_is_tested(platform, version, forks, monkeypatch):
    monkeypatch.setattr("sys.platform", platform)
    monkeypatch.setattr(metadata, "version", lambda _: version)
    monkeypatch.setattr("tieline.runtimes.sessions.ForkServer", server := Mock())
    with shared_ray(None):
        assert server.called == forks


def test_a_ray_without_package_metadata_is_not_forked(monkeypatch):
    monkeypatch.setattr(metadata, "version", Mock(side_effect=metadata.PackageNotFoundError))
    assert not can_fork()


def test_ci_installs_both_ends_of_the_range_that_the_manual_gives():
    oldest, newest = LOOPBACK_RELEASES[0], LOOPBACK_RELEASES[-1]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert f"ray>={oldest}" in project["dependencies"]
    assert f"\nray=={newest}." in (ROOT / "constraints.txt").read_text()
    assert set(FORK_RELEASES) <= set(LOOPBACK_RELEASES)
    assert f"{oldest} to {newest}" in (ROOT / "docs" / "cluster.md").read_text()


def test_one_module_has_every_use_of_the_private_api():
    private = re.compile(r"\bray\._|\b_raylet\b|\b_temp_dir\b|__ray_|serialization_addons")
    sources = (ROOT / "tieline").rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text())] == [
        "ray_internals.py"
    ]

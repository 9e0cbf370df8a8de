"""`submit` to a cluster that has Ray, but neither Stopline nor all that it depends on."""

import importlib.metadata
import os
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.cluster import test_cluster
from tests.cluster.hosts import DASHBOARD, Hosts

pytestmark = test_cluster.pytestmark

LACKING = "threadpoolctl"


def bare_python(folder):
    """The programs of an environment that links to all our packages but Stopline and `LACKING`."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(name in entry.name for name in ("stopline", LACKING, "__pycache__")):
            (packages / entry.name).symlink_to(entry)
    ray = folder / "bin" / "ray"
    ray.write_text(f"#!{folder}/bin/python\nfrom ray.scripts.scripts import main\nmain()\n")
    ray.chmod(0o755)
    return folder / "bin"


def wheels(folder):
    """`LACKING` packed again from our own copy, since the hosts reach no index."""
    folder.mkdir()
    package = importlib.metadata.distribution(LACKING)
    with zipfile.ZipFile(folder / f"{LACKING}-{package.version}-py3-none-any.whl", "w") as wheel:
        for file in package.files:
            if file.suffix != ".pyc":
                wheel.write(file.locate(), file)
    return folder


@pytest.fixture
def hosts():
    hosts = Hosts()
    try:
        hosts.connect()
        bare = {
            "PATH": f"{bare_python(hosts.folder / 'bare')}:{os.environ['PATH']}",
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": str(wheels(hosts.folder / "wheels")),
        }
        for name in ("stopline", LACKING):
            assert "No module named" in hosts.run("head", "python", "-c", f"import {name}", status=1, **bare)
        for host in ("head", "first"):
            hosts.start_ray(host, **bare)
        yield hosts
    finally:
        hosts.close()


def test_a_job_brings_stopline_and_installs_what_is_missing(hosts):
    study = test_cluster.Study(4)
    log = hosts.run("laptop", "stopline", "submit", study.spec, "--address", DASHBOARD, "--wait")
    assert f"will first install {LACKING}=={importlib.metadata.version(LACKING)}." in log
    hosts.run("laptop", "stopline", "fetch", test_cluster.job_in(log), "-o", "home")
    study.assert_stored_in("home")
    assert study.nodes()

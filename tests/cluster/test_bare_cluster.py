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


def own_wheel():
    """A package that neither this machine nor the cluster has."""
    files = {
        "centres.py": "CENTRE = 0.3",
        "centres-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: centres\nVersion: 1\n",
        "centres-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "centres-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile("centres-1-py3-none-any.whl", "w") as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return wheel.filename


def test_a_job_brings_stopline_and_installs_what_it_and_the_user_need(hosts):
    study = test_cluster.Study(4)
    Path("code/shapes.py").write_text("from centres import CENTRE\ndef bowl(x): return (x[0] - CENTRE) ** 2")
    submit = ["stopline", "submit", study.spec, "--address", DASHBOARD, "--wait", "-o", "home"]
    log = hosts.run("laptop", *submit, "--pip", own_wheel())
    assert f"will first install {LACKING}=={importlib.metadata.version(LACKING)}." in log
    study.assert_stored_in("home")
    assert study.nodes()

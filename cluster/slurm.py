"""A Ray node on every node of the SLURM job that the driver runs in. As a program, this module is one such node."""

import contextlib
import ipaddress
import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

from cluster import janitor, machine
from cluster.engine import ClusterError


def node_count() -> int:
    if "SLURM_JOB_NUM_NODES" not in os.environ or "SLURMD_NODENAME" not in os.environ:
        raise ClusterError("The address `slurm` means the nodes of a SLURM job, and this process does not run in one")
    return int(os.environ["SLURM_JOB_NUM_NODES"])


def own_address() -> str | None:
    """The one by which SLURM reaches this node, unless the node's own name for it means loopback."""
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        described = subprocess.check_output(["scontrol", "show", "node", os.environ["SLURMD_NODENAME"]], text=True)
        for name in re.findall(r"\bNodeAddr=(\S+)", described):
            if not ipaddress.ip_address(address := socket.gethostbyname(name)).is_loopback:
                return address
    return None


@contextlib.contextmanager
def nodes(folder: str) -> Iterator[None]:
    """Joined to the head that this process has started. They leave when their input ends, as it does if we die."""
    import ray

    count = node_count()
    one_on_each = [f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1", "--whole"]
    options = ["--overlap", "--export=ALL", "--input=all", "--kill-on-bad-exit=0", "--wait=0"]
    node = [sys.executable, "-P", "-m", "cluster.slurm", ray.get_runtime_context().gcs_address, folder]
    with subprocess.Popen(["srun", *one_on_each, *options, *node], stdin=subprocess.PIPE) as step:
        while not ray.cluster_resources().get("CPU"):  # the work spreads to the others as they join
            if step.poll() is not None:
                raise ClusterError("Ray started on none of the job's nodes. The job's log says why")
            time.sleep(0.2)
        yield


def _serve(head: str, folder: str) -> int:
    command = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block", f"--address={head}"]
    command += [f"--num-cpus={machine.usable_cores()}"]
    command += [f"--{name.strip('_').replace('_', '-')}={size}" for name, size in machine.ray_memory().items()]
    # At 0 the system picks free ports. Ray's fixed ones may be another job's.
    command += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
    if address := own_address():
        command.append(f"--node-ip-address={address}")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(FileExistsError):  # on the driver's node, it is the driver's to clear away
            os.mkdir(folder, 0o700)
            stack.enter_context(janitor.start(folder))
        variables = os.environ | janitor.mark(folder) | {"OPENBLAS_NUM_THREADS": "1"}
        node = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, env=variables)
        dismissed = threading.Event()

        def leave_with_the_driver() -> None:
            os.read(sys.stdin.fileno(), 1)
            dismissed.set()
            node.terminate()

        threading.Thread(target=leave_with_the_driver, daemon=True).start()
        status = node.wait()
        return 0 if dismissed.is_set() else status


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[1:]))

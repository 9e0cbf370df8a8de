"""A Ray cluster on hosts that are network namespaces, with no route out."""

import contextlib
import os
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BIN = Path(sys.executable).parent
NUMBERS = {"head": 1, "laptop": 2, "first": 3, "second": 4, "third": 5}
HEAD = "10.77.0.1"
DASHBOARD, GCS, S3 = f"http://{HEAD}:8265", f"{HEAD}:6379", "http://127.0.0.1:5555"


def can_make_namespaces():
    name = f"stopline-{secrets.token_hex(3)}"
    made = shutil.which("ip") and not subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode
    return bool(made) and not subprocess.run(["ip", "netns", "delete", name]).returncode


class Hosts:
    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="sl", dir="/tmp"))
        self.token, self._started = secrets.token_hex(16), []
        for name in ("home", "ray"):
            (self.folder / name).mkdir()
        (self.folder / "home" / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks for cloud metadata
        self.environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | {
            "HOME": str(self.folder / "home"),
            "XDG_STATE_HOME": str(self.folder / "state"),
            "PATH": f"{BIN}:{os.environ['PATH']}",
            "AWS_ENDPOINT_URL": S3,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": self.token,
            # Quick to notice a lost node, yet patient with two cores that run five hosts.
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_timeout_ms": "4000",
            "RAY_health_check_failure_threshold": "4",
            "RAY_grpc_client_keepalive_time_ms": "4000",
            "RAY_grpc_client_keepalive_timeout_ms": "8000",
        }

    def space(self, host):
        return f"{self.folder.name}-{host}"

    def ip(self, host, words):
        subprocess.run(["ip", "-n", self.space(host), *words.split()], check=True)

    def connect(self):
        for host in NUMBERS:
            subprocess.run(["ip", "netns", "add", self.space(host)], check=True)
            self.ip(host, "link set lo up")
            if host == "head":
                self.ip(host, "link add link0 type bridge")
            else:
                self.ip("head", f"link add {host} type veth peer name link0 netns {self.space(host)}")
                self.ip("head", f"link set {host} master link0 up")
            self.ip(host, f"address add 10.77.0.{NUMBERS[host]}/24 dev link0")
            self.ip(host, "link set link0 up")

    def start(self, host, *words, **environment):
        """Off the head, Ray's folder is hidden behind an empty one: the hosts share no disk there."""
        hide = "" if host == "head" else f"mount -t tmpfs none {self.folder}/ray && "
        line = [
            "ip",
            "netns",
            "exec",
            self.space(host),
            "sh",
            "-c",
            f"{hide}exec {shlex.join(map(str, words))}",
        ]
        with tempfile.NamedTemporaryFile("w", dir=self.folder, delete=False) as log:
            started = subprocess.Popen(line, env=self.environment | environment, stdout=log, stderr=log, text=True)
        started.log = Path(log.name)
        self._started.append(started)
        return started

    def run(self, host, *words, status=0, **environment):
        started = self.start(host, *words, **environment)
        assert started.wait(240) == status, started.log.read_text()
        return started.log.read_text()

    def start_ray(self, host, cpus=1, **environment):
        role = [f"--num-cpus={cpus}", f"--address={GCS}"]
        if host == "head":
            role = [
                "--num-cpus=0",
                "--head",
                f"--dashboard-host={HEAD}",
                f"--temp-dir={self.folder}/ray",
                "--disable-usage-stats",
            ]
        node = self.start(
            host,
            "ray",
            "start",
            "--block",
            f"--node-ip-address=10.77.0.{NUMBERS[host]}",
            "--object-store-memory=100000000",
            *role,
            **environment,
        )
        deadline = time.monotonic() + 120
        while "Ray runtime started" not in node.log.read_text():
            assert node.poll() is None and time.monotonic() < deadline, node.log.read_text()
            time.sleep(0.2)

    def kill(self, host):
        """Every process of a host, by its id. They are all ours: we made the namespace."""
        while processes := subprocess.run(
            ["ip", "netns", "pids", self.space(host)], capture_output=True
        ).stdout.split():
            for process in processes:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(process), signal.SIGKILL)
            time.sleep(0.1)

    def close(self):
        for host in NUMBERS:
            self.kill(host)
            subprocess.run(["ip", "netns", "delete", self.space(host)], capture_output=True)
        for started in self._started:
            started.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

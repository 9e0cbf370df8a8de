"""A mock of S3 behind a proxy that injects faults, both on loopback and in this process.

with Store() as store:
    os.environ |= store.environment       # or pass it to a process
    store.failing = "503"                 # until it is None again
    held = store.hold("PUT", "trials/")   # held.arrived.wait(), and later held.release()
"""

import contextlib
import http.client
import http.server
import logging
import secrets
import socket
import struct
import threading
import urllib.parse
from dataclasses import dataclass, field

import boto3
import pytest
from moto.server import ThreadedMotoServer

PATIENCE = 120  # seconds: a deadline on hangs
_CONDITIONS = ("if-match", "if-none-match")


@dataclass
class Rule:
    """Applies once, to the next request of this method whose key holds this text."""

    method: str
    text: str
    fault: str
    arrived: threading.Event = field(default_factory=threading.Event)
    released: threading.Event = field(default_factory=threading.Event)
    answered: threading.Event = field(default_factory=threading.Event)
    status: int | None = None

    def release(self):
        """Let a held request reach the store, even if its sender has gone. Gives the store's answer."""
        self.released.set()
        assert self.answered.wait(PATIENCE)
        return self.status


class Store:
    def __init__(self):
        self.bucket = f"bucket-{secrets.token_hex(4)}"  # moto's state is the whole process's
        self.failing = None  # "503" or "reset", for every request
        self.only_prefix = None  # such as "team/": all else is denied, as is any question about the bucket
        self.ignores_conditions = ()  # the methods whose If-Match and If-None-Match are dropped
        self.requests, self.denied = [], []  # of (method, key); a listing's key is its prefix
        self._rules = []
        self._choosing = threading.Lock()
        self._atomic = threading.Lock()  # S3 checks a condition and writes in one step; moto takes two

    def __enter__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._mock = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        self._mock.start()
        self._port = self._mock.get_host_and_port()[1]
        self._proxy = http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._proxy.store = self
        threading.Thread(target=self._proxy.serve_forever, args=(0.02,), daemon=True).start()
        self.environment = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._proxy.server_port}"}
        self.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self._port}")  # meets no faults
        self.client.create_bucket(Bucket=self.bucket)
        return self

    def __exit__(self, *_):
        self._proxy.shutdown()
        self._proxy.server_close()
        self._mock.stop()

    def address(self, path):
        return f"s3://{self.bucket}/{path}"

    def files(self, path):
        """The bytes of each file under a path, at one moment, whatever the faults."""
        with self._atomic:
            listed = self.client.list_objects_v2(Bucket=self.bucket, Prefix=f"{path}/").get("Contents", [])
            return {
                key.removeprefix(f"{path}/"): self.client.get_object(Bucket=self.bucket, Key=key)["Body"].read()
                for key in (entry["Key"] for entry in listed)
            }

    def put(self, key, data):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=data)

    def once(self, method, text, fault):
        """`fault` is "503", "reset", "hold", or "lost": the store acts, and its answer never arrives."""
        self._rules.append(rule := Rule(method, text, fault))
        return rule

    def hold(self, method, text):
        return self.once(method, text, "hold")

    def _rule_for(self, method, key):
        with self._choosing:
            for rule in self._rules:
                if rule.method == method and rule.text in key:
                    self._rules.remove(rule)
                    return rule
        return Rule(method, key, self.failing)

    def _forward(self, method, path, headers, body):
        dropped = ("expect", *(_CONDITIONS if method in self.ignores_conditions else ()))
        with self._atomic, contextlib.closing(http.client.HTTPConnection("127.0.0.1", self._port)) as connection:
            connection.request(method, path, body, {k: v for k, v in headers.items() if k.lower() not in dropped})
            answer = connection.getresponse()
            return answer.status, answer.getheaders(), answer.read()


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        with contextlib.suppress(ConnectionError):  # the sender was killed
            super().handle()

    def _serve(self):
        store, length = self.server.store, int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:  # S3 commits nothing of a request that was cut short
            return self._reset()
        address = urllib.parse.urlsplit(self.path)
        key = urllib.parse.unquote(address.path).lstrip("/").partition("/")[2]
        key = key or urllib.parse.parse_qs(address.query).get("prefix", [""])[0]
        store.requests.append((self.command, key))
        if store.only_prefix and not key.startswith(store.only_prefix):
            store.denied.append((self.command, key))
            return self._refuse(403, "AccessDenied")
        rule = store._rule_for(self.command, key)
        rule.arrived.set()
        if rule.fault == "503":
            return self._refuse(503, "SlowDown")
        if rule.fault == "reset":
            return self._reset()
        if rule.fault == "hold" and not rule.released.wait(PATIENCE):
            return self._reset()
        rule.status, headers, data = store._forward(self.command, self.path, self.headers, body)
        rule.answered.set()
        return self._reset() if rule.fault == "lost" else self._answer(rule.status, headers, data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _serve

    def _reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True

    def _refuse(self, status, code):
        self._answer(status, [], f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def _answer(self, status, headers, data):
        self.send_response_only(status)
        kept = {k.lower(): v for k, v in headers if k.lower() not in ("connection", "transfer-encoding")}
        for name, value in ({"content-length": len(data)} | kept).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data)


@pytest.fixture
def store(monkeypatch):
    """A `Store` that this process, and those that it starts, reach through the proxy."""
    with Store() as started:
        for name, value in started.environment.items():
            monkeypatch.setenv(name, value)
        yield started

"""A stand-in for Ray's dashboard on loopback, behind a gateway that fails when it is told to. It runs no job."""

import http.server
import io
import json
import threading
import time
import zipfile
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from runner.submission import probe, requirements

DROP, CUT = "drop the link before answering", "drop the link after acting"


class Dashboard(http.server.ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address, self.ray = f"http://127.0.0.1:{self.server_port}", probe.version("ray")
        self.found = probe.survey(["stopline", *requirements.dependencies()], None, None)
        self.jobs, self.package, self.log, self.sent = {}, None, b"", 0
        self.ending = {"status": "SUCCEEDED", "driver_exit_code": 0}
        self.results = None  # the folder that a job leaves
        self.fault = lambda method, path: None
        self.streams, self.stream_number = True, 0  # a stream breaks when the number changes
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.stream_number += 1
        self.shutdown()
        self.server_close()

    @property
    def submitted(self):
        return [job for job in self.jobs.values() if "runtime_env" in job]

    def answer(self, method, path, query, body):
        job = path.split("/")[3] if path.startswith("/api/jobs/") else None
        if path == "/api/version":
            return 200, {"ray_version": self.ray}
        if method == "PUT":
            self.package = zipfile.ZipFile(io.BytesIO(body))
            return 200, b""
        if method == "POST":
            request = json.loads(body)
            return (200 if self.jobs.setdefault(request["submission_id"], request) is request else 400), {}
        if path == "/api/v0/logs":
            files = [file for file in Path(self.results).rglob("*") if file.is_file()] if self.results else []
            names = [query["glob"].removesuffix("**/*") + file.relative_to(self.results).as_posix() for file in files]
            return 200, {"data": {"result": {"internal": names}}}
        if path == "/api/v0/logs/file" and query["filename"].endswith(".log"):
            lines = int(query["lines"])
            return 200, self.log if lines < 0 else b"".join(self.log.splitlines(True)[-lines:])
        if path == "/api/v0/logs/file":
            return 200, Path(self.results, query["filename"].split("/", 2)[2]).read_bytes()
        if job not in self.jobs:
            return 404, b""
        if job.startswith("stopline-probe"):
            return 200, {"status": "SUCCEEDED", "logs": probe.ANSWER + json.dumps(self.found)}
        if path.endswith("/logs"):
            return 200, {"logs": self.log.decode(errors="ignore")}
        return 200, {"driver_node_id": "head", "metadata": self.jobs[job].get("metadata"), **self.ending}


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def serve(self):
        server, url = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = server.fault(self.command, url.path)
        if fault is None and url.path == "/api/v0/logs/stream":
            return self.stream()
        if fault in (None, CUT):
            status, content = server.answer(self.command, url.path, dict(parse_qsl(url.query)), body)
        else:
            status, content = fault, b"gateway"
        if fault in (DROP, CUT):
            self.close_connection = True
            return
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        server.sent += len(content)
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def stream(self):
        server, sent, number, self.close_connection = self.server, 0, self.server.stream_number, True
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        while number == server.stream_number:
            if server.streams and (chunk := server.log[sent:]):
                self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
                sent, server.sent = sent + len(chunk), server.sent + len(chunk)
            time.sleep(0.005)

    do_GET = do_PUT = do_POST = do_DELETE = serve

    def log_message(self, *_):
        pass

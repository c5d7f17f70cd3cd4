"""Ceph's gateway on loopback, a client for any S3 server, and a proxy that misbehaves on request."""

import base64
import contextlib
import dataclasses
import functools
import hashlib
import hmac
import http.client
import http.server
import random
import re
import socket
import ssl
import subprocess
import threading
import time
import unittest
import urllib.parse
import uuid
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from support.programs import TESTS, Workspace
from support.stores import without_cloud_settings

KEY_ID, SECRET = "test", "testsecret"


@dataclasses.dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str]
    body: bytes = b""

    @property
    def kind(self) -> str:
        return "LIST" if "list-type=" in self.target or "comp=list" in self.target else self.method

    def signature(self, secret: str, scope: str, names: list[str]) -> str:
        path, _, query = self.target.partition("?")
        lines = "".join(f"{name}:{self.headers[name]}\n" for name in names)
        canonical = "\n".join([self.method, path, "&".join(sorted(query.split("&"))), lines, ";".join(names), hashlib.sha256(self.body).hexdigest()])
        key = functools.reduce(lambda key, step: hmac.digest(key, step.encode(), "sha256"), scope.split("/"), f"AWS4{secret}".encode())
        text = f"AWS4-HMAC-SHA256\n{self.headers['x-amz-date']}\n{scope}\n{hashlib.sha256(canonical.encode()).hexdigest()}"
        return hmac.digest(key, text.encode(), "sha256").hex()

    def is_signed_by(self, key_id: str, secret: str) -> bool:
        found = re.fullmatch(r"AWS4-HMAC-SHA256 Credential=([^/]*)/(.*), SignedHeaders=(.*), Signature=(.*)", self.headers["authorization"])
        return bool(found and found[1] == key_id and found[4] == self.signature(secret, found[2], found[3].split(";")))

    def sign(self, key_id: str = KEY_ID, secret: str = SECRET) -> "Request":
        """As the gateway's own user."""
        for name in ("authorization", "x-amz-security-token"):
            self.headers.pop(name, None)
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.headers |= {"x-amz-date": now, "x-amz-content-sha256": hashlib.sha256(self.body).hexdigest()}
        scope, names = f"{now[:8]}/us-east-1/s3/aws4_request", sorted(self.headers)
        self.headers["authorization"] = (f"AWS4-HMAC-SHA256 Credential={key_id}/{scope}, SignedHeaders={';'.join(names)}, "
                                         f"Signature={self.signature(secret, scope, names)}")
        return self


@dataclasses.dataclass
class Reply:
    status: int
    body: bytes = b""
    headers: dict[str, str] = dataclasses.field(default_factory=dict)
    cut_at: int | None = None


def fault(status: int, code: str, more: str = "") -> Reply:
    return Reply(status, f"<Error><Code>{code}</Code>{more}</Error>".encode())


PASSING_FAULTS = [fault(500, "InternalError"), fault(503, "SlowDown"), fault(400, "ThrottlingException"), None,
                  Reply(503, b"<html>" + b"busy " * 40_000), Reply(404, b"<html>no route")]


def answer_unreliably(request: Request, carry_out: Callable[[Request], Reply], share_that_fails: float, chance: random.Random) -> Reply | None:
    if chance.random() >= share_that_fails:
        return carry_out(request)
    if chance.random() < 0.3:  # Only the answer is lost.
        carry_out(request)
    # Azure throttles only with a 503.
    return chance.choice([reply for reply in PASSING_FAULTS if "x-ms-version" not in request.headers or not reply or reply.status != 400])


class S3Server:
    scheme, key_id, secret = "s3", KEY_ID, SECRET
    port: int
    tls: ssl.SSLContext | None = None

    @property
    def endpoint(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    @property
    def env(self) -> dict[str, str]:
        return self.env_for(self.endpoint)

    def env_for(self, endpoint: str) -> dict[str, str]:
        return without_cloud_settings() | {"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": self.key_id, "AWS_SECRET_ACCESS_KEY": self.secret}

    def send(self, request: Request) -> Reply:
        connect = functools.partial(http.client.HTTPSConnection, context=self.tls) if self.tls else http.client.HTTPConnection
        with contextlib.closing(connect("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(request.method, request.target, request.body or None, request.headers)
            answer = connection.getresponse()
            return Reply(answer.status, answer.read(), {name: value for name in ("date", "x-ms-error-code") if (value := answer.getheader(name))})

    def ask(self, method: str, target: str, body: bytes = b"", **headers: str) -> bytes:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        named |= {"host": f"127.0.0.1:{self.port}", "content-md5": base64.b64encode(hashlib.md5(body).digest()).decode()}
        reply = self.send(Request(method, target, named, body).sign(self.key_id, self.secret))
        if reply.status == 404 and method != "PUT":
            raise FileNotFoundError(target)
        assert reply.status < 300, (method, target, reply)
        return reply.body

    def bucket(self, **headers: str) -> str:
        self.ask("PUT", f"/{(name := uuid.uuid4().hex)}", **headers)
        return name

    def keys_in(self, bucket: str) -> list[str]:
        keys: list[str] = []
        while page := [key.text or "" for key in ElementTree.fromstring(self.ask(
                "GET", f"/{bucket}?list-type=2" + (f"&start-after={urllib.parse.quote(keys[-1], safe='')}" if keys else ""))).findall("*/{*}Key")]:
            keys += page
        return keys


class Gateway(S3Server):
    def __init__(self, space: Workspace) -> None:
        self.port = self._two_free_ports(space)
        folder = space.folder()
        self.conf = folder / "ceph.conf"
        process = space.enter_context(subprocess.Popen([TESTS / "support/ceph-gateway", folder, str(self.port)],
                                                       stdout=subprocess.PIPE, stderr=space.enter_context((log := space.path()).open("w")), text=True))
        space.callback(process.terminate)
        assert process.stdout and process.stdout.readline() == "ready\n", f"Ceph did not start; tools/test --all installs it: {log.read_text()}"

    @staticmethod
    def _two_free_ports(space: Workspace) -> int:
        while True:
            port, neighbour = space.port(), space.enter_context(socket.socket())
            with contextlib.suppress(OSError, OverflowError):
                neighbour.bind(("127.0.0.1", port + 1))
                neighbour.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                return port

    def add_user(self, name: str) -> dict[str, str]:
        subprocess.run(["radosgw-admin", "-c", self.conf, "user", "create", "--uid", name, "--display-name", name,
                        "--access-key", name, "--secret", f"{name}-secret"], check=True, capture_output=True)
        return {"AWS_ACCESS_KEY_ID": name, "AWS_SECRET_ACCESS_KEY": f"{name}-secret"}


@functools.cache
def gateway() -> Gateway:
    """One for all tests of a module."""
    unittest.addModuleCleanup((space := Workspace()).close)
    return Gateway(space)


class Mock(http.server.ThreadingHTTPServer):
    """Answers on loopback as `answer` says. For None it hangs up."""

    def __init__(self, space: Workspace, answer: Callable[[Request], Reply | None], tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), MockHandler)
        self.answer = answer
        self.requests: list[Request] = []
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        space.callback(self.server_close)
        space.callback(self.shutdown)

    def handle_error(self, *_: Any) -> None:
        """Clients are killed, and give up, on purpose."""

    def count(self, kind: str) -> int:
        return sum(request.kind == kind for request in self.requests)


class MockHandler(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    server: Mock

    def serve(self) -> None:
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers, self.rfile.read(size := int(headers.get("content-length", 0))))
        self.server.requests.append(request)
        reply = self.server.answer(request) if len(request.body) == size else None
        self.close_connection = reply is None or reply.cut_at is not None
        if reply:
            self.send_response_only(reply.status)
            for name, value in (reply.headers | {"content-length": str(len(reply.body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body[:reply.cut_at])

    do_GET = do_PUT = do_POST = do_DELETE = serve


class BucketStore:
    """A prefix in a bucket of its own, by default on the gateway. aofkit reaches it through `proxy`."""

    def __init__(self, space: Workspace, prefix: str = "a prefix/+ü&", server: S3Server | None = None, **bucket_headers: str) -> None:
        self.gateway = server or gateway()
        self.bucket, self.prefix = self.gateway.bucket(**bucket_headers), prefix
        self.url = f"{self.gateway.scheme}://{self.bucket}/{prefix}"
        self.share_that_fails, self.chance = 0.0, random.Random(0)
        self.proxy = Mock(space, self.answer)
        self.env = self.env_for(self.proxy)

    def env_for(self, mock: Mock) -> dict[str, str]:
        return self.gateway.env_for(mock.url)

    def answer(self, request: Request) -> Reply | None:
        return answer_unreliably(request, self.gateway.send, self.share_that_fails, self.chance)

    def _target(self, name: str) -> str:
        return urllib.parse.quote(f"/{self.bucket}/{self.prefix}/{name}")

    def names(self) -> list[str]:
        return sorted(key.removeprefix(f"{self.prefix}/") for key in self.gateway.keys_in(self.bucket))

    def read(self, name: str) -> bytes:
        return self.gateway.ask("GET", self._target(name))

    def write(self, name: str, content: bytes) -> None:
        self.gateway.ask("PUT", self._target(name), content)

    def remove(self, name: str) -> None:
        self.gateway.ask("DELETE", self._target(name))

    def go_away(self) -> None:
        self.proxy.answer = lambda _: None

    def come_back(self) -> None:
        self.proxy.answer = self.answer

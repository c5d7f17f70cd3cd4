"""One S3 bucket in memory, on loopback, that misbehaves as real ones do. It checks no signature."""

import random
import time
import urllib.parse
from collections.abc import Callable
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from support.programs import Workspace
from support.s3 import Mock, Reply, Request, answer_unreliably, fault
from support.stores import without_cloud_settings


class MemoryBucket:
    def __init__(self, space: Workspace, seed: int = 0) -> None:
        self.url, self.chance = "s3://bucket/p", random.Random(seed)
        self.objects: dict[str, bytes] = {}
        self.page = 1000
        self.has_dead_tokens = False  # As SeaweedFS 4.09.
        self.last_listed: str | None = None  # No listing gets past this name.
        self.is_full = False
        self.share_that_fails = 0.0
        self.interfere: Callable[[Request], Reply | None] = self.answer
        self.proxy = Mock(space, lambda request: self.interfere(request))
        self.env = self.env_for(self.proxy)

    @staticmethod
    def env_for(mock: Mock) -> dict[str, str]:
        return without_cloud_settings() | {"AWS_ENDPOINT_URL": mock.url, "AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "secret"}

    def names(self) -> list[str]:
        return sorted(name.removeprefix("p/") for name in list(self.objects))

    def read(self, name: str) -> bytes:
        return self.objects[f"p/{name}"]

    def write(self, name: str, content: bytes) -> None:
        self.objects[f"p/{name}"] = content

    def remove(self, name: str) -> None:
        self.objects.pop(f"p/{name}", None)

    def go_away(self) -> None:
        self.interfere = lambda _: None

    def come_back(self) -> None:
        self.interfere = self.answer

    def answer(self, request: Request) -> Reply | None:
        return answer_unreliably(request, self._carry_out, self.share_that_fails, self.chance)

    def _carry_out(self, request: Request) -> Reply:
        path, _, query = request.target.partition("?")
        key = urllib.parse.unquote(path).removeprefix("/bucket").removeprefix("/")
        if request.kind == "LIST":
            return self._list(dict(urllib.parse.parse_qsl(query)))
        if request.method == "PUT" and self.is_full:
            return fault(403, "QuotaExceeded")
        if request.method == "PUT":
            self.objects[key] = request.body
        elif request.method == "GET":
            content = self.objects.get(key)
            return fault(404, "NoSuchKey") if content is None else Reply(200, content)
        else:
            for name in [key] if key else [each.text for each in ElementTree.fromstring(request.body).findall("*/{*}Key")]:
                self.objects.pop(name, None)
        return Reply(200, b"<DeleteResult/>" * (request.method == "POST"))

    def _list(self, query: dict[str, str]) -> Reply:
        after, last = query.get("continuation-token") or query.get("start-after", ""), self.last_listed
        found = sorted((name, len(content)) for name, content in self.objects.copy().items()
                       if name.startswith(query.get("prefix", "")) and name > after and (last is None or name <= f"p/{last}"))
        found, page = [] if self.has_dead_tokens and "continuation-token" in query else found, min(self.page, int(query.get("max-keys", 1000)))
        now = time.strftime("%FT%T.000Z", time.gmtime())
        rows = "".join(f"<Contents><Key>{escape(name)}</Key><Size>{size}</Size><LastModified>{now}</LastModified></Contents>" for name, size in found[:page])
        token = f"<NextContinuationToken>{escape(found[page - 1][0])}</NextContinuationToken>" if found[page:] else ""
        return Reply(200, f"<ListBucketResult>{rows}<IsTruncated>{bool(token)}</IsTruncated>{token}</ListBucketResult>".encode())

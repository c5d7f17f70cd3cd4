"""MinIO, Garage, SeaweedFS and Azurite on loopback, with their telemetry off. `tests/gateway/install` fetches them."""

import base64
import contextlib
import email.utils
import functools
import hmac
import json
import ssl
import subprocess
import unittest
import urllib.parse
import uuid
from xml.etree import ElementTree

from support.programs import TESTS, Workspace, wait_for
from support.s3 import Gateway, Request, S3Server
from support.stores import without_cloud_settings

PROGRAMS = TESTS.parent / "build-servers"


def start(space: Workspace, server: S3Server, program: str, *arguments: object, **env: str) -> None:
    assert (PROGRAMS / program).exists(), f"{program} is missing; run tests/gateway/install"
    log = space.enter_context((path := space.path()).open("w"))
    process = space.enter_context(subprocess.Popen([PROGRAMS / program, *map(str, arguments)], cwd=space.folder(), stdout=log, stderr=log,
                                                   env=without_cloud_settings() | {"HOME": str(space.root)} | env))
    space.callback(process.kill)

    def answers() -> bool:
        assert process.poll() is None, path.read_text()
        with contextlib.suppress(OSError):
            return server.send(Request("GET", "/", {})).status < 500
        return False

    wait_for(answers, program)


def wait_until_writable(server: S3Server) -> None:
    def takes_an_object() -> bool:
        with contextlib.suppress(AssertionError, OSError):
            return server.ask("PUT", f"/{server.bucket()}/first", b"x") is not None
        return False

    wait_for(takes_an_object, "the first object")


class Minio(S3Server):
    def __init__(self, space: Workspace) -> None:
        self.port = space.port()
        start(space, self, ".minio-server/bin/minio", "server", "--quiet", "--address", f"127.0.0.1:{self.port}", space.folder(),
              MINIO_ROOT_USER=self.key_id, MINIO_ROOT_PASSWORD=self.secret, MINIO_UPDATE="off", MINIO_BROWSER="off", MINIO_CALLHOME_ENABLE="off")
        wait_until_writable(self)


class Garage(S3Server):
    key_id, secret = "GK" + "1" * 24, "2" * 64

    def __init__(self, space: Workspace) -> None:
        self.port, folder, rpc = space.port(), space.folder(), f"127.0.0.1:{space.port()}"
        (conf := folder / "garage.toml").write_text(
            f'metadata_dir = "{folder}/meta"\ndata_dir = "{folder}/data"\ndb_engine = "sqlite"\nreplication_factor = 1\n'
            f'rpc_bind_addr = "{rpc}"\nrpc_public_addr = "{rpc}"\nrpc_secret = "{"3" * 64}"\n'
            f'[s3_api]\ns3_region = "us-east-1"\napi_bind_addr = "127.0.0.1:{self.port}"\n')
        start(space, self, ".garage/bin/garage", "-c", conf, "server")

        def run(*words: str) -> str:
            return subprocess.run([PROGRAMS / ".garage/bin/garage", "-c", conf, *words], check=True, capture_output=True, text=True).stdout

        run("layout", "assign", "-z", "here", "-c", "10G", run("node", "id", "-q")[:16])
        run("layout", "apply", "--version", "1")
        run("key", "import", "--yes", self.key_id, self.secret)
        run("key", "allow", "--create-bucket", self.key_id)
        wait_until_writable(self)


class SeaweedFs(S3Server):
    def __init__(self, space: Workspace) -> None:
        self.port = space.port()
        (users := space.path()).write_text(json.dumps({"identities": [
            {"name": "test", "credentials": [{"accessKey": self.key_id, "secretKey": self.secret}], "actions": ["Admin", "Read", "Write", "List"]}]}))
        ports = [f"-{name}={space.port()}" for name in ("master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc")]
        start(space, self, ".seaweedfs/bin/weed", "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", f"-dir={space.folder()}",
              f"-s3.port={self.port}", "-s3.port.iceberg=0", f"-s3.config={users}", "-volume.max=2000", "-master.volumeSizeLimitMB=64", *ports)
        wait_until_writable(self)


class Azurite(S3Server):
    """It has the calls of an S3 server that tests make, in Azure's words."""

    scheme, key_id, secret = "az", "account", base64.b64encode(b"the key of the tests").decode()

    def __init__(self, space: Workspace, *options: object, tls: ssl.SSLContext | None = None) -> None:
        self.port, self.tls = space.port(), tls
        start(space, self, ".azurite/node_modules/.bin/azurite-blob", "--disableTelemetry", "--silent", "--inMemoryPersistence",
              "--blobHost", "127.0.0.1", "--blobPort", self.port, *options, AZURITE_ACCOUNTS=f"{self.key_id}:{self.secret}")

    def env_for(self, endpoint: str) -> dict[str, str]:
        return without_cloud_settings() | {"AZURE_STORAGE_SERVICE_ENDPOINT": f"{endpoint}/{self.key_id}", "AZURE_STORAGE_ACCOUNT": self.key_id, "AZURE_STORAGE_KEY": self.secret}

    def signature(self, text: str) -> str:
        return base64.b64encode(hmac.digest(base64.b64decode(self.secret), text.encode(), "sha256")).decode()

    def ask(self, method: str, target: str, body: bytes = b"", **_: str) -> bytes:
        path, _, query = f"/{self.key_id}{target}".partition("?")
        headers = {"x-ms-blob-type": "BlockBlob", "x-ms-date": email.utils.formatdate(usegmt=True), "x-ms-version": "2021-08-06"}
        headers |= {"x-ms-access-tier": "Archive"} if "comp=tier" in query else {}
        signed = [method, "", "", str(len(body) or ""), *[""] * 8, *(f"{name}:{value}" for name, value in sorted(headers.items())),
                  f"/{self.key_id}{path}", *(f"{name}:{value}" for name, value in sorted(urllib.parse.parse_qsl(query)))]
        headers["authorization"] = f"SharedKey {self.key_id}:{self.signature(chr(10).join(signed))}"
        reply = self.send(Request(method, f"/{self.key_id}{target}", headers, body))
        if reply.status == 404 and method != "PUT":
            raise FileNotFoundError(target)
        assert reply.status < 300, (method, target, reply)
        return reply.body

    def bucket(self, **_: str) -> str:
        self.ask("PUT", f"/{(name := uuid.uuid4().hex)}?restype=container")
        return name

    def keys_in(self, bucket: str) -> list[str]:
        listing = ElementTree.fromstring(self.ask("GET", f"/{bucket}?restype=container&comp=list"))
        assert not listing.findtext("NextMarker")
        return [name.text or "" for name in listing.findall("Blobs/Blob/Name")]


SERVERS = {"ceph": Gateway, "minio": Minio, "garage": Garage, "seaweedfs": SeaweedFs, "azurite": Azurite}


@functools.cache
def store_server(kind: str) -> S3Server:
    """One for all tests of a module."""
    unittest.addModuleCleanup((space := Workspace()).close)
    return SERVERS[kind](space)

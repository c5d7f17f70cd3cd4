"""What only Azure has, with Azurite as the judge. `.ci/run stores` runs it."""

import base64
import json
import ssl
import subprocess
import time
import urllib.parse

from support.clock import clock_settings
from support.programs import SAMPLES, whole_second
from support.s3 import BucketStore, Mock, Reply
from support.store_case import StoreCase
from support.store_servers import store_server
from support.stores import generations, without_cloud_settings

SAMPLE = SAMPLES / "redis-7.0"


def refusal(status, code):
    return Reply(status, headers={"x-ms-error-code": code})


class Azure(StoreCase):
    def make_store(self):
        self.server = store_server("azurite")
        return BucketStore(self.space, server=self.server)

    def sas(self, permissions="rwdlc", expiry="2099-01-01T00:00:00Z"):
        signed = [permissions, "", expiry, f"/blob/account/{self.store.bucket}", "", "", "", "2021-08-06", "c", *[""] * 7]
        return urllib.parse.urlencode({"sv": "2021-08-06", "sr": "c", "sp": permissions, "se": expiry, "sig": self.server.signature("\n".join(signed))})

    def sign_in(self, **settings):
        self.store.env = without_cloud_settings() | {"AZURE_STORAGE_SERVICE_ENDPOINT": f"{self.store.proxy.url}/account"} | settings

    def round_trip(self, *options):
        self.aofctl("backup", SAMPLE, self.store.url, *options)
        self.assertEqual(self.digest(*options), self.space.digest(SAMPLE))

    def said(self, code=5, **env):
        return self.aofctl("backup", SAMPLE, self.store.url, code=code, **env).stderr.decode()

    def interfere(self, answer):
        self.store.proxy.answer = lambda request: answer(request) or self.server.send(request)


class SigningIn(Azure):
    def test_by_connection_string_and_by_sas_as_people_paste_them(self):
        endpoint = f"BlobEndpoint={self.store.proxy.url}/account/"
        (file := self.space.path()).write_text(f"?{self.sas()}\r\n")
        for settings in ({"AZURE_STORAGE_CONNECTION_STRING": f'"DefaultEndpointsProtocol=http;AccountName=account;AccountKey={self.server.secret};{endpoint};"'},
                         {"AZURE_STORAGE_CONNECTION_STRING": f"{endpoint};SharedAccessSignature={self.sas()}"},
                         {"AZURE_STORAGE_SAS_TOKEN": self.sas()}, {"AZURE_STORAGE_SAS_TOKEN_FILE": str(file)}):
            self.sign_in(**settings)
            self.round_trip()

    def test_each_refusal_says_what_to_do_and_shows_no_secret(self):
        wrong = base64.b64encode(b"hunter2hunter2").decode()
        said = self.said(AZURE_STORAGE_KEY=wrong)
        self.assertEqual(("name and key" in said, wrong in said), (True, False))
        self.assertIn("not base64", self.said(2, AZURE_STORAGE_KEY="hunter2!"))
        self.assertIn("no credentials for Azure", self.said(2, AZURE_STORAGE_KEY=""))
        self.assertIn("no Azure storage account", self.said(2, AZURE_STORAGE_ACCOUNT="", AZURE_STORAGE_SERVICE_ENDPOINT=""))
        self.assertIn("has not expired", self.said(AZURE_STORAGE_KEY="", AZURE_STORAGE_SAS_TOKEN=self.sas(expiry="2020-01-01T00:00:00Z")))
        self.assertIn("create and write", self.said(AZURE_STORAGE_KEY="", AZURE_STORAGE_SAS_TOKEN=self.sas("rl")))
        self.assertIn(b"no container", self.aofctl("inspect", "az://missing/x", code=5).stderr)
        self.assertNotIn(b"hunter2", self.aofctl("inspect", "az://container/x?sig=hunter2", code=2).stderr)
        self.interfere(lambda _: Reply(403, headers={"x-ms-error-code": "AuthenticationFailed", "date": "Mon, 01 Jan 2024 00:00:00 GMT"}))
        self.assertIn("clock is", self.said())

    def test_by_workload_and_managed_identity(self):
        """Azurite takes a token only over TLS."""
        cert, key = self.space.path().with_suffix(".pem"), self.space.path().with_suffix(".pem")
        subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
        self.server = type(self.server)(self.space, "--oauth", "basic", "--cert", cert, "--key", key, tls=ssl.create_default_context(cafile=cert))
        self.store = BucketStore(self.space, server=self.server)
        now = int(time.time())
        claims = {"aud": "https://storage.azure.com", "iss": "https://sts.windows.net/tenant/", "iat": now - 60, "nbf": now - 60, "exp": now + 3600}
        token = ".".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in ({"alg": "RS256", "typ": "JWT"}, claims, "x"))
        busy = [Reply(410)]
        issuer = Mock(self.space, lambda request: busy.pop() if busy and "metadata" in request.headers else Reply(200, json.dumps({"access_token": token, "expires_in": "3600"}).encode()))
        (assertion := self.space.path()).write_text("the pod's token\n")
        for settings, options, target, sign in (
                ({"AZURE_FEDERATED_TOKEN_FILE": str(assertion), "AZURE_TENANT_ID": "tenant", "AZURE_AUTHORITY_HOST": issuer.url + "/"}, (), "/tenant/oauth2/v2.0/token", "client_assertion=the%20pod%27s%20token&"),
                ({"IDENTITY_ENDPOINT": issuer.url + "/msi/token", "IDENTITY_HEADER": "proof"}, (), "/msi/token?api-version=2019-08-01&client_id=app&", "'x-identity-header': 'proof'"),
                ({"AZURE_POD_IDENTITY_AUTHORITY_HOST": issuer.url}, ("--instance-metadata",), "/metadata/identity/oauth2/token?api-version=2018-02-01&client_id=app&", "'metadata': 'true'")):
            self.sign_in(AZURE_STORAGE_SERVICE_ENDPOINT=f"https://127.0.0.1:{self.server.port}/account", SSL_CERT_FILE=str(cert), AZURE_CLIENT_ID="app", **settings)
            self.round_trip(*options)
            self.assertEqual((issuer.requests[-1].target.startswith(target), sign in repr(issuer.requests[-1])), (True, True))
        issuer.requests.clear()
        self.assertEqual(("--instance-metadata" in self.said(2), issuer.requests), (True, []))


class Blobs(Azure):
    def back_up_on(self, day):
        self.aofctl("backup", SAMPLE, self.store.url, **clock_settings(f"-{day}d"))

    def test_short_and_empty_pages_are_followed(self):
        self.sign_in(AZURE_STORAGE_SAS_TOKEN=self.sas())

        def in_short_pages(request):
            if request.kind == "LIST" and "marker=" not in request.target:
                return Reply(200, b"\xef\xbb\xbf<EnumerationResults><Blobs/><NextMarker>start</NextMarker></EnumerationResults>")
            request.target = request.target.replace("marker=start&", "").replace("maxresults=2000", "maxresults=2")

        self.interfere(in_short_pages)
        self.round_trip(), whole_second(), self.round_trip()
        self.assertEqual(len(self.json("inspect", self.store.url)["generations"]), 2)

    def test_throttling_and_a_lost_answer_in_an_immutable_container_are_got_over(self):
        seen, busy = set(), [refusal(503, "ServerBusy"), refusal(500, "OperationTimedOut")]

        def answer(request):
            if request.method != "PUT":
                return busy.pop() if busy else None
            if request.target in seen:
                return refusal(409, "BlobImmutableDueToPolicy")
            seen.add(request.target), self.server.send(request)
            return refusal(503, "ServerBusy")

        self.interfere(answer)
        self.round_trip()

    def test_a_delete_that_is_refused_leaves_the_others_done(self):
        for day in (3, 2, 1):
            self.back_up_on(day)
        held, _, newest = generations(self.store)
        self.interfere(lambda request: request.method == "DELETE" and held in request.target and refusal(409, "BlobImmutableDueToLegalHold"))
        self.assertIn("LegalHold", self.json("gc", self.store.url, "--keep", "1h")["warnings"][0])
        self.assertEqual(generations(self.store), [held, newest])

    def test_a_generation_in_the_archive_tier_blocks_neither_a_restore_nor_gc(self):
        for day in (2, 1):
            self.back_up_on(day)
        old, newest = generations(self.store)
        for name in self.store.names():
            if f"{old}/" in name:
                self.server.ask("PUT", urllib.parse.quote(f"/{self.store.bucket}/{self.store.prefix}/{name}") + "?comp=tier")
        self.assertIn(b"storage class", self.aofctl("restore", self.store.url, copy := self.space.path()).stderr)
        self.assertEqual(self.space.digest(copy), self.space.digest(SAMPLE))
        self.aofctl("gc", self.store.url, "--keep", "1h")
        self.assertEqual(generations(self.store), [newest])

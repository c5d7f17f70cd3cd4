"""What only S3 has: requests that fail and cost, credentials, policies, TLS and proxies."""

import collections
import contextlib
import itertools
import json
import random
import re
import socket
import socketserver
import ssl
import subprocess
import threading
import time
import urllib.parse

from support import store_case
from support.clock import faked_time
from support.load import repeating
from support.programs import SAMPLES, TESTS, wait_for, whole_second
from support.s3 import KEY_ID, SECRET, BucketStore, Mock, Reply, fault
from support.stores import generations, pieces

SAMPLE = SAMPLES / "redis-7.0"
NO_KEYS = {"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}


class Bucket(store_case.StoreCase):
    def make_store(self):
        return BucketStore(self.space)

    def setUp(self):
        super().setUp()
        self.proxy, self.forward = self.store.proxy, self.store.gateway.send

    def failure(self, code=5, *options, **env):
        return self.aofctl("backup", SAMPLE, self.store.url, *options, code=code, **env).stderr.decode()


class Faults(Bucket):
    def stall(self, _):
        time.sleep(1.5)

    def cut(self, request):
        reply = self.forward(request)
        reply.cut_at = len(reply.body) // 2
        return reply

    def test_every_request_may_fail_once_in_any_way(self):
        (server := self.space.server())("SET", "large", random.Random(1).randbytes(9 << 20))
        ways = {"500": lambda _: fault(500, "InternalError"), "slow down": lambda _: fault(503, "SlowDown"), "stall": self.stall, "cut": self.cut,
                "lost answer": lambda request: self.forward(request) and None, "no XML": lambda _: Reply(502, b"<html>")}
        for name, way in ways.items():
            seen = collections.Counter()

            def once(request):
                seen[request.method, request.target] += 1
                return (way if seen[request.method, request.target] == 1 else self.forward)(request)

            with self.subTest(name):
                self.proxy.answer = once
                server("SET", "way", name)
                self.aofctl("backup", server.dir, self.store.url, "--store-timeout", "1s")
                self.assertEqual(self.digest("--store-timeout", "1s"), server.digest())
                self.proxy.answer = self.forward
                self.aofctl("gc", self.store.url, "--keep", "0s")

    def test_short_pages_are_followed_with_or_without_a_token(self):
        self.aofctl("backup", SAMPLE, self.store.url)
        for has_token in (True, False):
            def short(request):
                request.target = re.sub(r"&max-keys=\d+", "", request.target) + "&max-keys=1" * (request.kind == "LIST")
                reply = self.forward(request.sign())
                reply.body = reply.body if has_token else re.sub(rb"<NextContinuationToken>.*</NextContinuationToken>", b"", reply.body)
                return reply

            self.proxy.answer = short
            self.assertEqual(self.digest(), self.space.digest(SAMPLE))

    def test_a_listing_that_never_ends_is_refused(self):
        self.proxy.answer = lambda _: Reply(200, b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>")
        self.assertIn("for ever", self.failure())

    def test_killed_at_any_request_aofd_resumes_and_overwrites_nothing(self):
        server, archive, written = self.space.server(), self.space.path(), collections.defaultdict(set)
        with repeating(server, lambda client: client("INCR", "n")):
            for last, arrives in itertools.product(range(1, 10), (False, True)):
                count, reached = itertools.count(1), threading.Event()

                def until_last(request, last=last, arrives=arrives, count=count, reached=reached):
                    number = next(count)
                    reply = self.forward(request) if number < last + arrives else None
                    if reply and request.method == "PUT":
                        written[request.target].add(request.body)
                    return reply if number < last else reached.set()

                self.proxy.answer = until_last
                daemon = self.shipper(server, archive=archive, interval="20ms")
                self.assertTrue(reached.wait(60))
                daemon.kill()
                if last % 4 == 0 and arrives:
                    server.rewrite()
        self.proxy.answer = self.forward
        self.ship(daemon := self.shipper(server, archive=archive))
        daemon.stop()
        self.assertEqual((self.digest(), max(map(len, written.values()))), (server.digest(), 1))
        self.aofctl("check", self.store.url)

    def test_writes_go_on_being_shipped_while_a_new_base_is_held_up(self):
        (server := self.space.server())("SET", "large", bytes(40 << 20))
        server("CONFIG", "SET", "rdbcompression", "no")
        self.ship(daemon := self.shipper(server))
        release, pieces_seen = threading.Event(), itertools.count()
        self.addCleanup(release.set)

        def slow_base(request):
            if request.method == "PUT" and "/base/" in request.target:
                server_writes.set() if next(pieces_seen) == 0 else None
                written.wait(60)
                release.wait(60 if "00000041943040-" in request.target else 0.3)
            return self.forward(request)

        server_writes, written = threading.Event(), threading.Event()
        self.proxy.answer = slow_base
        server.rewrite()
        self.assertTrue(server_writes.wait(60))
        server("SET", "during", "the upload")
        daemon.catch_up()
        written.set()
        wait_for(lambda: b"during" in self.aofctl("cat", self.store.url, "--match", "during").stdout)
        self.assertEqual(len(self.json("inspect", self.store.url)["generations"]), 1)
        release.set()
        wait_for(lambda: len(self.json("inspect", self.store.url)["generations"]) == 2)
        self.assertEqual(self.aofctl("cat", self.store.url, "--history", "--match", "during").stdout.count(b"\n"), 1)


class Costs(Bucket):
    def test_steady_shipping_is_one_put_an_interval_and_one_look(self):
        server = self.space.server()
        daemon = self.shipper(server, "--store-keep", "1s")
        with repeating(server, lambda client: client("INCR", "n")):
            self.ship(daemon), self.ship(daemon)
            started = time.monotonic()
            self.proxy.requests.clear()
            wait_for(lambda: self.proxy.count("PUT") >= 40)
            puts, lists, intervals = self.proxy.count("PUT"), self.proxy.count("LIST"), (time.monotonic() - started) / 0.1
            notes = sum(request.kind == "PUT" and "turns/-" in request.target for request in self.proxy.requests[:])
        self.assertLessEqual(notes, 5)  # Each lasts five times as long as the one before.
        self.assertLessEqual(puts - notes, intervals + 2)
        self.assertLessEqual(lists, 2 * (intervals + 2))

    def test_an_idle_server_costs_no_put_each_interval(self):
        daemon = self.shipper(self.space.server())
        whole_second()
        self.ship(daemon), self.ship(daemon)
        self.proxy.requests.clear()
        whole_second(), whole_second()
        self.assertLessEqual(self.proxy.count("PUT"), 1)

    def test_a_restore_fetches_only_its_generation_up_to_its_time_and_once(self):
        server = self.space.server()
        self.ship(daemon := self.shipper(server))
        daemon.compact()
        with repeating(server, lambda client: client("INCR", "n")):
            second = whole_second()
            whole_second()
        self.ship(daemon)
        daemon.compact()
        self.ship(daemon)
        daemon.stop()
        self.proxy.requests.clear()
        self.restored("--to", second)
        fetched = [urllib.parse.unquote(request.target).partition(f"{self.store.prefix}/")[2] for request in self.proxy.requests if ".zst" in request.target]
        is_later = lambda name: int(name.split(".")[1]) > second
        self.assertEqual(len({name.split("/")[1] for name in fetched}), 1)
        self.assertEqual((len(set(filter(is_later, fetched))), len(fetched) - len(set(fetched)) <= 1), (1, True))
        self.assertGreater(len(list(filter(is_later, pieces(self.store)))), 1)


class Refusals(Bucket):
    def test_a_wrong_key_secret_and_bucket_are_told_apart(self):
        self.assertRegex(self.failure(AWS_ACCESS_KEY_ID="other"), r"does not know the access key.*\n +next: check AWS_ACCESS_KEY_ID")
        self.assertRegex(said := self.failure(AWS_SECRET_ACCESS_KEY="hunter2"), r"secret key .* is wrong.*\n +next: check AWS_SECRET_ACCESS_KEY")
        self.assertNotIn("hunter2", said)
        self.assertIn(b"there is no bucket no-such-bucket", self.aofctl("inspect", "s3://no-such-bucket/x", code=5).stderr)

    def test_a_wrong_region_names_the_right_one(self):
        for reply in (fault(400, "AuthorizationHeaderMalformed", "<Region>eu-north-1</Region>"), Reply(301, headers={"x-amz-bucket-region": "eu-north-1"})):
            self.proxy.answer = lambda _: reply
            self.assertIn("next: set AWS_REGION=eu-north-1", self.failure())

    def test_a_wrong_clock_is_named(self):
        clock = {name: value for name, value in faked_time(FAKETIME="+2h").items() if "FAKE" in name or name == "LD_PRELOAD"}
        self.assertRegex(self.failure(**clock), r"clock is (2h|1h ?59m).* ahead of the store's\n +next: set the clock")

    def test_a_message_that_quotes_the_token_is_printed_without_it(self):
        self.proxy.answer = lambda request: fault(400, "Odd", f"<Message>{request.headers['x-amz-security-token']}\x9b</Message>")
        self.assertIn("Odd: ***\\xc2\\x9b", self.failure(AWS_SESSION_TOKEN="hunter2"))

    def test_the_manuals_policy_is_enough_and_each_permission_that_it_lacks_is_named(self):
        text, = re.findall(r"```json\n(.*?)```", (TESTS.parent / "docs/store.md").read_text(), re.S)[:1]
        self.store = BucketStore(self.space, "redis")
        self.store.env |= self.store.gateway.add_user("least")

        def allow_all_but(action):
            policy = json.loads(text.replace("backups", self.store.bucket).replace(f'"{action}"', '"s3:GetBucketLocation"'))
            for statement in policy["Statement"]:
                statement["Principal"] = {"AWS": ["arn:aws:iam:::user/least"]}
            self.store.gateway.ask("PUT", f"/{self.store.bucket}?policy=", json.dumps(policy).encode())

        for action in ("s3:ListBucket", "s3:PutObject"):
            allow_all_but(action)
            self.assertIn(f"next: allow it {action}", self.failure())
        allow_all_but("s3:DeleteObject")
        self.failure(0), self.failure(0)
        self.assertIn("a delete was refused", self.json("gc", self.store.url, "--keep", "0s")["warnings"][0])
        self.assertEqual(len(self.json("inspect", self.store.url)["generations"]), 2)
        allow_all_but("nothing")
        self.aofctl("gc", self.store.url, "--keep", "0s")
        self.assertEqual((len(generations(self.store)), self.digest()), (1, self.space.digest(SAMPLE)))
        self.ship(self.shipper(self.space.server()))

    def test_a_bucket_with_object_lock_takes_every_object(self):
        self.store = BucketStore(self.space, x_amz_bucket_object_lock_enabled="true")
        rule = "<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>"
        self.store.gateway.ask("PUT", f"/{self.store.bucket}?object-lock=",
                               f"<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>{rule}</ObjectLockConfiguration>".encode())
        self.failure(0), self.failure(0)
        self.aofctl("gc", self.store.url, "--keep", "0s")
        self.assertEqual((len(generations(self.store)), self.digest()), (1, self.space.digest(SAMPLE)))

    def test_a_store_with_no_batch_delete_gets_single_ones(self):
        self.failure(0), self.failure(0)
        self.proxy.answer = lambda request: fault(501, "NotImplemented") if request.method == "POST" else self.forward(request)
        self.aofctl("gc", self.store.url, "--keep", "0s")
        self.assertEqual(len(generations(self.store)), 1)


class Credentials(Bucket):
    """Temporary keys are this test's own. The proxy checks them, and signs again for the gateway."""

    def setUp(self):
        super().setUp()
        self.issued = {}
        self.store.env |= NO_KEYS

    def issue(self, seconds=3600):
        token, ends = f"token-{len(self.issued)}", int(time.time()) + seconds
        self.issued[token], self.proxy.answer = ends, self.check_and_forward
        return {"AccessKeyId": "temporary", "SecretAccessKey": f"secret-{token}", "Token": token, "Expiration": time.strftime("%FT%TZ", time.gmtime(ends))}

    def check_and_forward(self, request):
        token = request.headers.get("x-amz-security-token")
        if token not in self.issued or not request.is_signed_by("temporary", f"secret-{token}"):
            return fault(403, "InvalidToken")
        return fault(400, "ExpiredToken") if time.time() > self.issued[token] else self.forward(request.sign())

    def test_a_session_token_is_signed_and_sent(self):
        keys = self.issue()
        self.failure(0, AWS_ACCESS_KEY_ID="temporary", AWS_SECRET_ACCESS_KEY=keys["SecretAccessKey"] + "\n", AWS_SESSION_TOKEN=keys["Token"])

    def test_a_profile_gives_keys_and_a_region(self):
        (secrets := self.space.path()).write_text(f"[default]\naws_access_key_id=no\n[work]\naws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}\n",
                                                  encoding="utf-8-sig", newline="\r\n")
        (config := self.space.path()).write_text("[profile work]\nregion = eu-west-1 # a comment\n")
        files = {"AWS_SHARED_CREDENTIALS_FILE": str(secrets), "AWS_CONFIG_FILE": str(config)}
        self.failure(0, **files, AWS_PROFILE="work")
        self.assertIn("/eu-west-1/s3/", self.proxy.requests[0].headers["authorization"])
        self.assertIn("AWS_PROFILE is typo", self.failure(2, **files, AWS_PROFILE="typo"))

    def test_a_web_identity_is_renewed_in_time_with_the_token_that_is_then_on_disk(self):
        def assume_role(_):
            fields = "".join(f"<{name}>{value}</{name}>".replace("Token>", "SessionToken>") for name, value in self.issue(4).items())
            return Reply(200, ("<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult>"
                               f"<Credentials>{fields}</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>").encode())

        (token := self.space.path()).write_text("first\n")
        sts, server = Mock(self.space, assume_role), self.space.server()
        self.store.env |= {"AWS_WEB_IDENTITY_TOKEN_FILE": str(token), "AWS_ROLE_ARN": "arn:aws:iam::1:role/r", "AWS_ENDPOINT_URL_STS": sts.url}
        self.ship(daemon := self.shipper(server))
        token.write_text("second\n")
        with repeating(server, lambda client: client("INCR", "n")):
            wait_for(lambda: b"WebIdentityToken=second" in sts.requests[-1].body)
        self.ship(daemon)
        self.assertEqual(re.findall("token-|cannot ship", daemon.text() + daemon.get("/status")[1]), [])

    def test_a_containers_agent_is_asked_with_its_token(self):
        agent = Mock(self.space, lambda request: Reply(200, json.dumps(self.issue()).encode()) if request.headers["authorization"] == "let me" else Reply(401))
        (token := self.space.path()).write_text("let me\n")
        self.store.env["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = f"{agent.url}/v1/credentials"
        self.failure(0, AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=str(token))
        self.assertIn("gives no credentials: 401", self.failure(AWS_CONTAINER_AUTHORIZATION_TOKEN="wrong"))

    def test_instance_metadata_is_asked_only_when_the_flag_says_so(self):
        def answer(request):
            if request.method == "PUT":
                return Reply(200, b"session")
            if request.headers.get("x-aws-ec2-metadata-token") != "session":
                return Reply(401)
            return Reply(200, b"role" if request.target.endswith("/") else json.dumps(self.issue()).encode())

        self.store.env["AWS_EC2_METADATA_SERVICE_ENDPOINT"] = (metadata := Mock(self.space, answer)).url
        self.assertEqual(("--instance-metadata" in self.failure(2), metadata.requests), (True, []))
        self.failure(0, "--instance-metadata")


class Tunnel(socketserver.StreamRequestHandler):
    """A proxy that connects to one loopback port, whatever it is asked for."""

    def handle(self):
        self.server.asked.append(b"".join(iter(self.rfile.readline, b"\r\n")).decode())
        with socket.create_connection(("127.0.0.1", self.server.target)) as target:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(target=self.copy, args=(target, self.connection), daemon=True).start()
            self.copy(self.connection, target)

    @staticmethod
    def copy(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)


class Tls(Bucket):
    def setUp(self):
        super().setUp()
        key, self.cert = self.space.path(), self.space.path()
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", self.cert,
                        "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
        (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(self.cert, key)
        self.secure = Mock(self.space, self.forward, context)
        self.store.env |= {"AWS_ENDPOINT_URL": self.secure.url, "AWS_CA_BUNDLE": str(self.cert)}

    def test_the_authority_and_the_name_are_verified(self):
        self.assertIn("not signed by a trusted authority; see AWS_CA_BUNDLE", self.failure(AWS_CA_BUNDLE=""))
        self.assertIn("not for the name localhost", self.failure(AWS_ENDPOINT_URL=self.secure.url.replace("127.0.0.1", "localhost")))
        self.assertEqual(self.secure.requests, [])
        self.failure(0)
        self.assertEqual(self.digest(), self.space.digest(SAMPLE))

    def test_a_proxy_is_used_unless_the_host_is_exempt(self):
        proxy = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel)
        proxy.daemon_threads, proxy.asked, proxy.target = True, [], self.secure.server_port
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        self.addCleanup(proxy.server_close), self.addCleanup(proxy.shutdown)
        self.store.env["HTTPS_PROXY"] = f"http://me:p%40ss@127.0.0.1:{proxy.server_address[1]}"
        self.failure(0, NO_PROXY="example.org, 127.0.0.0/8")
        self.assertEqual(proxy.asked, [])
        self.failure(0, NO_PROXY="example.org")
        self.assertRegex(proxy.asked[0], rf"(?s)^CONNECT 127.0.0.1:{self.secure.server_port} .*Basic bWU6cEBzcw==")

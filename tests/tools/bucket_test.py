"""S3 as real services and gateways behave, with a bucket in memory."""

import itertools
import json
import time
import urllib.parse

from support import store_case
from support.bucket import MemoryBucket
from support.load import repeating
from support.programs import SAMPLES, wait_for
from support.s3 import PASSING_FAULTS, Mock, Reply, fault
from support.stores import generations, pieces

SAMPLE = SAMPLES / "redis-7.0"


class Bucket(store_case.StoreCase):
    def make_store(self):
        return MemoryBucket(self.space)

    def answer_for_pieces(self, answer):
        self.store.interfere = lambda request: (answer if request.kind == "GET" and ".zst" in request.target else self.store.answer)(request)

    def refusal_of_restore(self, code=5):
        return self.aofctl("restore", self.store.url, self.space.path(), code=code).stderr.decode()


class Listings(Bucket):
    def test_one_that_ends_early_is_asked_again_or_refused(self):
        daemon = self.shipper(server := self.space.server())
        for _ in range(8):
            server("INCR", "n")
            self.ship(daemon)
        daemon.kill()
        self.store.page, self.store.has_dead_tokens = 3, True
        self.assertEqual(self.digest(), server.digest())
        for name in self.store.names()[:-1]:
            self.store.last_listed = name
            self.assertIn("listing", self.refusal_of_restore())

    def test_aofd_is_unhealthy_while_the_listing_hides_what_it_has_shipped(self):
        self.ship(daemon := self.shipper(server := self.space.server()))
        self.store.last_listed = pieces(self.store)[-1]
        server("SET", "later", 1)
        wait_for(lambda: (daemon.metric("store_read_back"), daemon.metric("healthy")) == (0, 0))
        self.assertEqual(daemon.status()["store"]["restorable"], [])
        self.store.last_listed = None
        self.ship(daemon), daemon.wait_until_healthy()
        self.assertEqual(self.digest(), server.digest())

    def test_backup_fails_where_the_store_drops_what_it_has_taken(self):
        for lost in (".marker", "/base/", "/incr-"):
            self.store.objects.clear()
            self.store.interfere = lambda request: Reply(200) if request.method == "PUT" and lost in request.target else self.store.answer(request)
            self.assertIn(b"does not give back what was shipped", self.aofctl("backup", SAMPLE, self.store.url, code=5).stderr)

    def test_reading_back_a_large_store_takes_a_few_requests_for_each_shipment(self):
        for _ in range(30):
            self.aofctl("backup", SAMPLE, self.store.url)
        daemon = self.shipper(server := self.space.server())
        with repeating(server, lambda client: client("INCR", "n")):
            self.ship(daemon), daemon.wait_until_healthy(), self.ship(daemon)
            self.store.proxy.requests.clear()
            wait_for(lambda: self.store.proxy.count("PUT") >= 20)
            daemon.kill()
        # A look at all of it, which takes a GET for each generation, may fall in between.
        whole_looks = sum(request.target.endswith("prefix=p%2F") for request in self.store.proxy.requests)
        self.assertLessEqual(len(self.store.proxy.requests), 5 * self.store.proxy.count("PUT") + 35 * whole_looks)
        self.assertLess(whole_looks, self.store.proxy.count("PUT") / 2)


class Answers(Bucket):
    def setUp(self):
        super().setUp()
        self.aofctl("backup", SAMPLE, self.store.url)

    def test_a_passing_fault_is_no_damage(self):
        for reply in PASSING_FAULTS:
            replies = [reply]
            self.answer_for_pieces(lambda request: replies.pop() if replies else self.store.answer(request))
            self.aofctl("check", self.store.url)
            self.assertEqual(replies, [])

    def test_throttling_is_waited_out_for_as_long_as_the_store_asks(self):
        tries, asked = itertools.count(), []
        self.answer_for_pieces(lambda request: fault(503, "SlowDown") if next(tries) < 12 else self.store.answer(request))
        self.assertEqual(self.digest(), self.space.digest(SAMPLE))

        def once(request):
            asked.append((request.target, time.monotonic()))
            return self.store.answer(request) if asked[1:] else Reply(429, headers={"retry-after": "2"})

        self.answer_for_pieces(once)
        self.restored()
        first, second, *_ = (at for target, at in asked if target == asked[0][0])
        self.assertGreaterEqual(second - first, 2)

    def test_each_refusal_gets_its_own_advice_and_none_is_damage(self):
        for reply, advice in ((fault(403, "InvalidObjectState"), "restore-object"), (fault(400, "KMS.DisabledException"), "kms:Decrypt"),
                              (fault(403, "AccessDenied", "<Message>Forbidden: No such key: id</Message>"), "AWS_ACCESS_KEY_ID"),
                              (Reply(403, b"<html>blocked"), "proxy or firewall"), (Reply(307, headers={"location": "http://127.0.0.1:1/x"}), "redirects")):
            self.answer_for_pieces(lambda _: reply)
            self.assertIn(advice, self.refusal_of_restore())

    def test_a_check_that_meets_retention_finds_no_damage(self):
        self.aofctl("backup", SAMPLE, self.store.url)
        first = generations(self.store)[0]

        def drop_first(request):
            for name in self.store.names():
                if first in name:
                    self.store.remove(name)
            return self.store.answer(request)

        self.answer_for_pieces(drop_first)
        self.assertEqual(self.json("check", self.store.url)["findings"], [])
        self.assertEqual(len(generations(self.store)), 1)


class Settings(Bucket):
    def test_the_default_profiles_variable_counts(self):
        self.assertIn(b"AWS_DEFAULT_PROFILE is typo", self.aofctl("inspect", self.store.url, code=2, AWS_DEFAULT_PROFILE="typo").stderr)

    def test_an_agents_path_keeps_its_last_slash(self):
        agent = Mock(self.space, lambda _: Reply(200, json.dumps({"AccessKeyId": "id", "SecretAccessKey": "secret"}).encode()))
        self.aofctl("backup", SAMPLE, self.store.url, AWS_ACCESS_KEY_ID="", AWS_SECRET_ACCESS_KEY="", AWS_CONTAINER_CREDENTIALS_FULL_URI=f"{agent.url}/keys/")
        self.assertEqual(agent.requests[0].target, "/keys/")


class Profiles(Bucket):
    def with_profiles(self, text, code=0):
        (config := self.space.path()).write_text(text)
        self.store.proxy.requests.clear()
        return self.aofctl("backup", SAMPLE, self.store.url, code=code, AWS_ACCESS_KEY_ID="", AWS_SECRET_ACCESS_KEY="", AWS_CONFIG_FILE=str(config),
                           AWS_PROFILE="backup", AWS_ENDPOINT_URL_STS=self.sts.url).stderr.decode()

    def setUp(self):
        super().setUp()

        def assume(request):
            role = dict(urllib.parse.parse_qsl(request.body.decode()))["RoleArn"]
            return Reply(200, f"<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>{role}</AccessKeyId><SecretAccessKey>{role}-secret</SecretAccessKey>"
                              f"<SessionToken>{role}-token</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>".encode())

        self.sts = Mock(self.space, assume)
        self.helper = self.space.script("echo noise >&2\necho '" + json.dumps({"Version": 1, "AccessKeyId": "own", "SecretAccessKey": "own-secret", "SessionToken": "own-token"}) + "'")

    def signers(self, mock):
        return [name for request in mock.requests for name in ("own", "first", "second")
                if request.is_signed_by(name, f"{name}-secret") and request.headers["x-amz-security-token"] == f"{name}-token"]

    def test_a_process_gives_the_keys(self):
        self.with_profiles(f'[profile backup]\ncredential_process = "{self.helper}" --flag\n')
        self.assertEqual(self.signers(self.store.proxy), ["own"] * len(self.store.proxy.requests))

    def test_roles_are_assumed_in_a_chain(self):
        self.with_profiles(f"[profile backup]\nrole_arn = second\nsource_profile = middle\nexternal_id = x-7\n"
                           f"[profile middle]\nrole_arn = first\nsource_profile = start\n[profile start]\ncredential_process = {self.helper}\n")
        self.assertEqual((self.signers(self.sts)[:2], set(self.signers(self.store.proxy))), (["own", "first"], {"second"}))
        self.assertEqual((b"ExternalId=x-7" in self.sts.requests[1].body, "/sts/aws4_request" in self.sts.requests[1].headers["authorization"]), (True, True))

    def test_what_cannot_work_is_said_and_no_output_is_shown(self):
        for lines, code, cause in (("role_arn = a\nsource_profile = backup", 2, "circle"), ("role_arn = a", 2, "no credentials to assume"), ("role_arn = a\nmfa_serial = b", 2, "mfa_serial"),
                                   ("role_arn = a\ncredential_source = Ec2InstanceMetadata", 2, "--instance-metadata"), ("sso_session = a", 2, "export-credentials"),
                                   ("credential_process = echo hunter2", 5, "prints no credentials"), (f"credential_process = {self.helper} && false", 5, "has failed")):
            said = self.with_profiles(f"[profile backup]\n{lines}\n", code)
            self.assertEqual((cause in said, "hunter2" in said or "own-secret" in said), (True, False), said)

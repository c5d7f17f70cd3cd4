import os
import pty
import random
import re
import signal
import subprocess
import time

from support.case import Case
from support.dataset import everything_in, fill
from support.hosts import Host, multi_part, put, rdb
from support.load import repeating
from support.programs import BIN, SNAPSHOTS, aofctl, aofctl_json, every_server, protocol, wait_for

NO_AOF = ("--appendonly", "no")


class Recover(Case):
    def setUp(self):
        super().setUp()
        self.live, self.here = self.space.server(None, *NO_AOF), self.space.folder()

    def past(self, *commands):
        return Host(self.space, multi_part(rdb(), b"".join(commands))).dir

    def recover(self, source, *options, code=0, match="*"):
        return aofctl_json("recover", source, "--into", self.live.url, "--match", match, "--yes", *options, code=code, cwd=self.here)

    def run_as_printed(self, command):
        subprocess.run(command.replace("aofctl", str(BIN / "aofctl"), 1) + " --yes", shell=True, check=True, capture_output=True, cwd=self.here)


class Plan(Recover):
    def setUp(self):
        super().setUp()
        self.source = self.past(put("missing", "different", "same", "other"))
        self.live("MSET", "different", 2, "same", 1)

    def test_it_counts_what_is_missing_different_and_the_same_and_a_dry_run_writes_nothing(self):
        before = self.live.digest()
        report = self.recover(self.source, "--dry-run", "--replace", match="*[is][afs]*")
        self.assertEqual([report[field] for field in ("missing", "different", "same", "changed")], [1, 1, 1, False])
        self.assertEqual((self.live.digest(), list(self.here.iterdir())), (before, []))

    def test_it_asks_first(self):
        words = ("recover", self.source, "--into", self.live.url, "--match", "missing", "--match", "different", "--replace")
        self.assertIn(b"1 missing, 1 different, 0 the same", aofctl(*words, code=4, cwd=self.here).stdout)
        self.assertEqual((self.live("EXISTS", "missing"), list(self.here.iterdir())), (0, []))
        ours, theirs = pty.openpty()
        os.write(ours, b"y\n")
        aofctl(*words, stdin=theirs, cwd=self.here)
        os.close(ours)
        os.close(theirs)
        self.assertEqual((self.live("MGET", "missing", "different", "other"), len(list(self.here.iterdir()))), (["1", "1", None], 1))

    def test_a_key_that_exists_is_left(self):
        self.assertIn("--replace", self.recover(self.source)["warnings"][0])
        self.assertEqual(self.live("MGET", "missing", "different"), ["1", "2"])

    def test_a_prefix_puts_copies_beside_the_live_keys(self):
        self.recover(self.source, "--prefix", "old:")
        self.assertEqual(self.live("MGET", "old:different", "different", "missing"), ["1", "2", None])

    def test_the_command_that_it_prints_takes_a_replacement_back(self):
        self.live("PEXPIREAT", "different", 4_000_000_000_000)
        report = self.recover(self.source, "--replace")
        self.assertEqual((self.live("GET", "different"), self.live("TTL", "different")), ("1", -1))
        self.run_as_printed(report["undo"])
        self.assertEqual((self.live("GET", "different"), self.live("PEXPIRETIME", "different")), ("2", 4_000_000_000_000))

    def test_keys_that_only_the_server_has_are_counted_and_deleted_on_request(self):
        self.live("MSET", "extra", 1, "unchosen", 1)
        before = self.live.digest()
        report = self.recover(self.source, "--replace", "--dry-run", match="[de]*")
        self.assertEqual((report["extra"], report["different_keys"]), (1, [{"key": "different", "db": 0}]))
        self.assertEqual(self.recover(self.source, "--replace", "--dry-run", "--match", "nowhere", match="extra", code=4)["ok"], False)
        report = self.recover(self.source, "--replace", "--delete-extra", match="[de]*")
        self.assertEqual((report["deleted"], self.live("MGET", "extra", "unchosen", "different")), (1, [None, "1", "1"]))
        self.run_as_printed(report["undo"])
        self.assertEqual(self.live.digest(), before)

    def test_it_warns_of_keys_that_were_written_after_the_source_ends(self):
        source = self.past(put("a", "b"), protocol("MSET", "a", "bad", "b", "bad"))
        self.live("MSET", "a", "bad", "b", "newer")
        report = self.recover(source, "--before-last", "MSET", "--replace", "--dry-run", match="[ab]")
        self.assertEqual((report["different"], report["written_later"]), (2, 1))
        self.assertRegex(report["warnings"][0], "1 key was written after the source ends.*: b; aofctl revert")

    def test_nothing_is_replaced_if_it_cannot_be_saved(self):
        self.recover(self.source, "--replace", "--save-to", self.here / "absent", code=5)
        self.assertEqual(self.live("MGET", "missing", "different"), [None, "2"])

    def test_no_match_is_no_success(self):
        self.assertIn("no key matches", self.recover(self.source, match="none", code=4)["error"]["message"])

    def test_a_replica_is_refused(self):
        self.live("REPLICAOF", "127.0.0.1", self.space.port())
        self.assertIn("is a replica", self.recover(self.source, code=4)["error"]["message"])

    def test_keys_that_the_server_refuses_are_named(self):
        self.live("CONFIG", "SET", "maxmemory", 1)
        self.live("DEL", "different", "same")
        done = aofctl("recover", self.source, "--into", self.live.url, "--match", "missing", "--yes", code=5)
        self.assertIn(b"refused 1 key: missing (OOM", done.stderr)

    def test_a_user_who_may_not_ask_about_the_server_is_enough(self):
        self.live("ACL", "SETUSER", "plain", "on", ">secret", "~*", "+@all", "-info", "-config", "-memory", "-time")
        url = self.live.url.replace("://", "://plain:secret@")
        done = aofctl("recover", self.source, "--into", url, "--match", "*", "--yes", "--replace", cwd=self.here)
        self.assertEqual(self.live("MGET", "missing", "different"), ["1", "1"])
        self.assertNotIn(b"secret", done.stdout + done.stderr)
        os.environ["REDISCLI_AUTH"] = "secret"
        self.addCleanup(os.environ.pop, "REDISCLI_AUTH")
        self.run_as_printed(re.search(r"aofctl recover .*", done.stdout.decode())[0])
        self.assertEqual(self.live("GET", "different"), "2")


class Values(Recover):
    def test_commands_that_cross_keys_count(self):
        source = self.past(protocol("SADD", "a", 1, 2), protocol("SUNIONSTORE", "b", "a"), protocol("RENAME", "b", "c"), protocol("SWAPDB", 0, 3))
        self.recover(source, "--db", 3, match="c")
        self.live("SELECT", 3)
        self.assertEqual((self.live("KEYS", "*"), self.live("SMEMBERS", "c")), (["c"], ["1", "2"]))

    def test_a_database_that_the_server_lacks_is_not_merged_into_another(self):
        self.recover(self.past(put("a"), protocol("SELECT", 20), put("b")), code=5)
        self.assertEqual(self.live("DBSIZE"), 0)

    def test_every_type_goes_from_every_server_into_this_one_and_is_then_the_same(self):
        for program in every_server():
            source = self.space.server(None, *NO_AOF, program=program)
            fill(source, functions=False, field_expiries=source.knows("HPEXPIREAT") and self.live.knows("HPEXPIREAT"))
            source("SAVE")
            self.live("FLUSHALL")
            added = self.recover(source.dir)["added"]
            self.assertEqual(everything_in(self.live), everything_in(source), program)
            self.assertEqual(self.recover(source.dir)["same"], added, program)

    def test_newer_servers_values_are_converted(self):
        digests = set()
        for snapshot in SNAPSHOTS.glob("*.rdb"):
            self.live("FLUSHALL")
            self.recover(snapshot)
            digests.add(self.live.digest())
        self.assertEqual(len(digests - {"0" * 40}), 1)

    def test_values_above_the_servers_limit_for_a_word(self):
        source, chance = self.space.server(), random.Random(1)
        for index in range(12):
            piece = chance.randbytes(200_000)
            for command in (("RPUSH", "list"), ("HSET", "hash", index), ("ZADD", "sorted", index), ("APPEND", "string"), ("XADD", "stream", "*", "f")):
                source(*command, piece)
        source("SADD", "set", chance.randbytes(1_500_000))
        source("PEXPIREAT", "list", 4_000_000_000_000)
        self.live("CONFIG", "SET", "proto-max-bulk-len", "1mb", "client-query-buffer-limit", "1mb")
        self.live("SET", "hash", "newer")
        self.recover(source.dir, "--replace")
        self.assertEqual((self.live.digest(), self.live("PEXPIRETIME", "list")), (source.digest(), 4_000_000_000_000))


class Expiries(Recover):
    def setUp(self):
        super().setUp()
        then = int(time.time()) - 3600
        self.source = self.past(b"#TS:%d\r\n" % then, protocol("SET", "session", "old", "PXAT", (then + 600) * 1000), protocol("SET", "dead", 1, "PXAT", then * 1000 - 1))

    def test_an_expired_key_never_deletes_a_live_one(self):
        self.live("SET", "session", "live")
        self.assertEqual(self.recover(self.source, "--replace")["expired"], 2)
        self.assertEqual(self.live("GET", "session"), "live")

    def test_resume_gives_the_time_that_was_left(self):
        self.recover(self.source, "--expiry", "resume")
        self.assertTrue(500 < self.live("TTL", "session") <= 600)
        self.assertEqual((self.live("EXISTS", "dead"), self.recover(self.source, "--expiry", "resume")["same"]), (0, 1))

    def test_drop_removes_expiries_but_revives_nothing(self):
        self.recover(self.source, "--expiry", "drop")
        self.assertEqual((self.live("TTL", "session"), self.live("EXISTS", "dead")), (-1, 0))


class Interruption(Recover):
    def test_stopped_halfway_it_can_be_run_again(self):
        source = self.space.server(None, *NO_AOF)
        source("DEBUG", "POPULATE", 60_000)
        source("SAVE")
        with subprocess.Popen([BIN / "aofctl", "recover", source.dir, "--into", self.live.url, "--match", "*", "--yes"], stdout=subprocess.DEVNULL) as process:
            wait_for(lambda: self.live("DBSIZE") > 0)
            process.send_signal(signal.SIGKILL)
        self.recover(source.dir)
        self.assertEqual(self.live.digest(), source.digest())

    def test_a_busy_key_is_left_alone_or_saved_as_it_was_replaced(self):
        for pause in (0, 0.02):
            counts = []
            self.live("DEL", "n")
            with repeating(self.live, lambda client: counts.append(client("INCR", "n")), pause):
                wait_for(lambda: counts)
                report = self.recover(self.past(protocol("SET", "n", -10**9)), "--replace", code=None)
            self.assertEqual((report["replaced"] + report["left_alone"], report["ok"], bool(report["undo"])), (1, *[report["replaced"] == 1] * 2))
            if report["undo"]:
                self.run_as_printed(report["undo"])
            self.assertEqual(int(self.live("GET", "n")), max(counts))


class Cluster(Recover):
    def setUp(self):
        super().setUp()
        ports = [self.space.port() for _ in range(2)]
        self.nodes = [self.space.server(None, *NO_AOF, "--cluster-enabled", "yes", "--cluster-port", port, "--proto-max-bulk-len", "1mb", tcp=True) for port in ports]
        for index, node in enumerate(self.nodes):
            node("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
            node("CLUSTER", "ADDSLOTSRANGE", index * 8192, index * 8192 + 8191)
        self.live, other = self.nodes
        self.live("CLUSTER", "MEET", "127.0.0.1", other.port, ports[1])
        wait_for(lambda: all("cluster_state:ok" in node("CLUSTER", "INFO") for node in self.nodes))

    def test_each_key_goes_to_its_own_node(self):
        large = b"".join(protocol("RPUSH", "a", random.Random(index).randbytes(300_000)) for index in range(5))
        source = self.past(put(*map(str, range(200))), large)
        self.assertEqual(self.recover(source)["added"], 201)
        self.assertEqual((sum(node("DBSIZE") for node in self.nodes), self.nodes[1]("LLEN", "a")), (201, 5))
        self.assertEqual(self.recover(source)["same"], 201)

    def test_a_slot_that_is_moving_is_followed(self):
        source, target = self.nodes
        slot = source("CLUSTER", "KEYSLOT", "b")
        target("CLUSTER", "SETSLOT", slot, "IMPORTING", source("CLUSTER", "MYID"))
        source("CLUSTER", "SETSLOT", slot, "MIGRATING", target("CLUSTER", "MYID"))
        target("ASKING")
        target("SET", "{b}moved", 2)
        report = self.recover(self.past(put("{b}moved", "{b}missing")), "--replace")
        self.assertEqual((report["added"], report["replaced"], target("CLUSTER", "COUNTKEYSINSLOT", slot)), (1, 1, 2))

"""What stops a server though the files' structure holds. The server is the judge."""

import random
import signal
import struct

from support.case import Case
from support.dataset import empty_oddly, everything_in, fill
from support.histories import archiver
from support.hosts import MODULE_DATA, SPOIL_SAVED_BASE, Host, multi_part, put, rdb, string
from support.programs import ServerError, aofctl, aofctl_json, contents, protocol, release_of, wait_for

RELEASE = release_of("redis-server")
TARGET = ("--target", RELEASE)
REFUSES_ODD_STREAMS = RELEASE == "redis-8.8"
CODE = b"redis.register_function('f', function() return 1 end)"


def listpack(*entries):
    body = b"".join(bytes([entry, 1]) if isinstance(entry, int) else b"%c%b%c" % (0x80 | len(entry), entry, len(entry) + 1) for entry in entries)
    return struct.pack("<IH", len(body) + 7, len(entries)) + body + b"\xff"


def stream(live=1, length=1, groups=b"\0"):
    """One node with one entry, which is deleted unless it is live."""
    node = listpack(live, 1 - live, 1, b"f", 0, 2 if live else 3, 0, 0, b"v", 4)
    return b"\1" + string(bytes(7) + b"\5" + bytes(8)) + string(node) + bytes([length]) + b"\5\0" + groups


def key_of(type, value):
    return lambda name: bytes([type]) + string(name) + value


# Each gives the bytes of an item with that name. A salvage may leave out only those of LOSSY.
HARMLESS = [
    key_of(0, string(b"v")), key_of(0, b"\xc3\x04\x04\0a\x20\0"), key_of(2, b"\2" + string(b"a") + string(b"b")), key_of(15, stream()),
    key_of(9, string(b"\1\1f\1\0v\xff")), key_of(16, string(listpack(b"f", b"v"))), key_of(5, b"\1" + string(b"m") + struct.pack("<d", 1.5)),
    lambda name: b"\2" + string(name) + b"\0\0" + string(name) + string(b"after an empty set"),
    lambda name: b"\0" + string(name) + b"\x011\xfe\1\0" + string(name) + b"\x012\xfe\0",
    # Some servers refuse these, and a conversion mends them.
    key_of(15, stream(live=0, length=0)), key_of(15, stream(length=3)), key_of(20, string(listpack(b"a"))),
    key_of(9, string(b"\7\1f\1\0v\xff")), key_of(9, string(b"\1\xfe\1\0\0\0f\1\0v\xff")),
    lambda name: b"\x6b\5" + key_of(0, string(b"v"))(name), lambda name: b"\x79\5" + key_of(0, string(b"v"))(name),
    lambda name: b"\xf4\1\1\0" + key_of(0, string(b"v"))(name),
    lambda name: b"\xf6" + string(name) + string(b"LUA") + b"\0" + string(CODE.replace(b"'f'", b"'%b'" % name)) + key_of(0, string(b"v"))(name),
    lambda name: 2 * key_of(0, string(b"v"))(name), lambda name: key_of(1, b"\1" + string(b"x"))(name) + key_of(0, string(b"v"))(name),
    lambda name: 2 * (b"\xf5" + string(b"#!lua name=%b\n%b" % (name, CODE.replace(b"'f'", b"'%b'" % name)))) + key_of(0, string(b"v"))(name),
]
LOSSY = [
    key_of(0, b"\xc3\x04\x09\0a\x20\0"), key_of(2, b"\2" + 2 * string(b"a")), key_of(5, b"\2" + 2 * (string(b"m") + bytes(8))),
    key_of(5, b"\1" + string(b"m") + struct.pack("<d", float("nan"))), key_of(16, string(listpack(b"f", b"v") + b"x")),
    key_of(11, string(struct.pack("<IIh", 2, 2, 1))), key_of(9, string(b"\2\1f\1\0v\1f\1\0w\xff")), key_of(15, b"\0\1\5\0\0"),
    key_of(15, stream(groups=b"\2" + 2 * (string(b"g") + bytes(4)))),
    key_of(15, stream(groups=b"\1" + string(b"g") + bytes(3) + b"\1" + string(b"c") + bytes(8) + b"\1" + bytes(16))),
]
# A server reads past the end of these, and what it finds there decides whether it stops.
SHORT_COMMANDS = [("SET", "k"), ("SET",), ("PEXPIREAT", "k"), ("SADD", "s"), ("XGROUP",)]


class Agreement(Case):
    def random_host(self, chance):
        """With the names of the keys that must outlast a salvage."""
        makers = [chance.choice(chance.choices([HARMLESS[:9], HARMLESS, LOSSY], [6, 2, 1])[0]) for _ in range(chance.randint(1, 4))]
        snapshot = rdb(header=b"REDIS0010", before=b"\xfe\0" + b"".join(make(b"k%d" % index) for index, make in enumerate(makers)))
        kept = {f"k{index}" for index, make in enumerate(makers) if make not in LOSSY}
        if chance.random() < 0.3:
            return Host(self.space, {"dump.rdb": snapshot}, "appendonly no"), kept
        odd = chance.choices([b"", protocol(*chance.choice(SHORT_COMMANDS)), protocol("INCR", "a", "too many")], [8, 1, 1])[0]
        return Host(self.space, multi_part(snapshot, put("a") + odd + put("z")), "appendonly yes"), kept | {"a", "z"}

    def test_check_repair_and_the_server_agree_on_random_files(self):
        chance, refused, stopped_by_short = random.Random(20), 0, 0
        for _ in range(220):
            host, kept = self.random_host(chance)
            before = contents(host.dir)
            report = aofctl_json("check", host.conf, *TARGET, code=None)
            plan = aofctl_json("repair", host.conf, *TARGET, "--dry-run", code=None)
            starts = Host(self.space, before, *host.conf.read_text().splitlines()[1:]).start() is not None
            story = (before, report, plan)
            is_short = any(protocol(*command) in data for command in SHORT_COMMANDS for data in before.values())
            self.assertEqual((report["ok"], report["starts"], plan["ok"] and not plan["steps"]), (starts and not is_short,) * 3, story)
            stopped_by_short += is_short and not starts and len(report["findings"]) == 1
            refused += not starts
            aofctl("repair", host.conf, *TARGET, "--salvage", "--yes")
            self.assertTrue(aofctl_json("check", host.conf, *TARGET)["ok"], story)
            self.assertEqual(host.start(), kept, story)
        self.assertTrue(60 < refused < 160, refused)
        self.assertGreater(stopped_by_short, 0)

    def test_a_plain_check_and_a_plain_repair_agree(self):
        chance = random.Random(21)
        for _ in range(150):
            host, _ = self.random_host(chance)
            verdict = aofctl("check", host.conf, code=None).returncode
            plan = aofctl_json("repair", host.conf, "--dry-run", code=3 if verdict == 3 else 0)
            self.assertEqual(bool(plan["steps"]), verdict == 1, contents(host.dir))

    def test_what_a_server_saved_has_no_finding_and_a_large_file_is_judged_on_request(self):
        fill(server := self.space.server(None, "--appendonly", "no"), functions=True, field_expiries=False)
        server("DEBUG", "POPULATE", 700_000, "key", 40)
        server("SELECT", 2), server("DEBUG", "POPULATE", 1000), server("SAVE"), server.stop()
        self.assertEqual(aofctl_json("check", server.dir, *TARGET)["findings"][1:], [])
        dump = (server.dir / "dump.rdb").read_bytes()
        (server.dir / "dump.rdb").write_bytes(dump.replace(b"\x0akey:123456", b"\x0akey:654321")[:-8] + bytes(8))
        self.assertIn(b"--target SERVER also judges each value", aofctl("check", server.dir).stdout)
        self.assertIn(b"key:654321 in database 0 (it is there twice)", aofctl("check", server.dir, *TARGET, code=3).stdout)

    def test_gc_keeps_history_while_the_newest_data_does_not_load(self):
        for files in (multi_part(rdb("a", "a")), multi_part(rdb("a"), protocol("SET", "k"))):
            files["appendonlydir/appendonly.aof.manifest"] += b"file old.base.rdb seq 9 type h\n"
            host = Host(self.space, files | {"appendonlydir/old.base.rdb": rdb("a")})
            before = contents(host.dir)
            self.assertIn(b"--salvage", aofctl("gc", host.dir, code=3).stderr)
            self.assertEqual(contents(host.dir), before)

    def test_a_snapshot_that_does_not_load_does_not_become_a_base(self):
        host = Host(self.space, {"dump.rdb": rdb("a", "a")})
        self.assertIn(b"it is there twice", aofctl("upgrade", host.dir, "--from-rdb", code=3).stderr)

    def test_an_early_function_keeps_its_code(self):
        host = Host(self.space, multi_part(rdb("a", header=b"REDIS0010", before=b"\xf6\3lib\3LUA\1\4note" + string(CODE))))
        aofctl("check", host.dir, "--target", "redis-7.2", code=3)
        aofctl("repair", host.dir, "--target", "redis-7.2", "--yes")
        self.assertEqual(self.space.ask(host.dir, "FCALL", "f", 0), 1)


class Modules(Case):
    def test_data_or_a_command_that_the_server_may_lack_is_never_plainly_sound(self):
        for files in (multi_part(rdb("a", before=MODULE_DATA)), multi_part(rdb("a"), protocol("JSON.SET", "k", "$", 1))):
            host = Host(self.space, files, "appendonly yes", "loadmodule /some.so")
            self.assertTrue(aofctl("check", host.conf, *TARGET).stdout.splitlines()[-1].startswith(b"undamaged, but read the warnings"))
            self.assertIn(b"only if it loads that module", aofctl("repair", host.conf, *TARGET, "--yes").stderr)

    def test_where_check_says_that_the_target_lacks_it_repair_does_too(self):
        for files in (multi_part(rdb("a", before=MODULE_DATA)), multi_part(rdb("a"), protocol("JSON.SET", "k", "$", 1))):
            for verb in ("check", "repair"):
                self.assertIn(b"--drop-", aofctl(verb, Host(self.space, files).dir, "--target", "redis-7.0", code=3).stdout)


class ClusterNode(Case):
    def host(self, files):
        return Host(self.space, files, "appendonly yes", "cluster-enabled yes", "bind 127.0.0.1", f"cluster-port {self.space.port()}")

    def test_a_nodes_conf_that_is_cut_anywhere_is_judged_as_the_server_does(self):
        whole = (f"{'b' * 40} :0@0 master,noaddr - 0 0 2 disconnected 9000-16383\n"
                 f"{'a' * 40} 127.0.0.1:7000@17000 myself,master - 0 0 1 connected 0-8999 [5->-{'b' * 40}]\nvars currentEpoch 2 lastVoteEpoch 0\n").encode()
        outcomes = set()
        for size in [*range(0, len(whole), 5), len(whole)]:
            host = self.host(multi_part(rdb()) | {"nodes.conf": whole[:size]})
            report = aofctl_json("check", host.conf, code=None)
            aofctl("repair", host.conf, "--yes", code=0 if report["ok"] else 3)
            starts = host.start() is not None
            outcomes.add(starts)
            self.assertEqual((report["ok"], report["starts"], not report["findings"]), (starts, starts, size in (0, len(whole))), whole[:size])
        self.assertEqual(outcomes, {True, False})

    def test_a_key_outside_database_0(self):
        host = self.host(multi_part(rdb("k", before=b"\xfe\3")))
        self.assertEqual([finding["kind"] for finding in aofctl_json("check", host.conf, code=3)["findings"]], ["cluster-node"])
        self.assertIsNone(host.start())


class SavedSnapshots(Case):
    def setUp(self):
        super().setUp()
        self.server = self.space.server(tcp=True)
        self.server("SET", "k", "precious", "EX", 10_000)

    def test_one_that_does_not_load_is_used_for_nothing(self):
        self.server.stop()
        before, out = contents(self.server.dir), self.space.path()
        for verb, *rest in (["rewrite"], ["export", out, "--format", "rdb"], ["restore", out, "--expiry", "drop"]):
            said = aofctl(verb, self.server.dir, *rest, "--redis-server", self.space.scratch_server(SPOIL_SAVED_BASE), code=5).stderr
            self.assertIn(b"saved a snapshot that it cannot load", said)
            self.assertEqual((contents(self.server.dir), out.exists()), (before, False))

    def test_a_compaction_keeps_the_old_parts_and_says_why(self):
        archive = self.space.path()
        daemon = self.space.daemon("--replicaof", self.server.url, "--archive", archive, "--redis-server", self.space.scratch_server(SPOIL_SAVED_BASE))
        daemon.catch_up(self.server)
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: "cannot load" in (daemon.status()["rewrite"]["last_failure"] or ""))
        self.assertEqual(self.space.digest(self.space.restored(archive)), self.server.digest())

    def test_an_oddly_emptied_stream_comes_through_every_copy(self):
        empty_oddly(self.server)
        wanted = everything_in(self.server)
        for is_in_base in (False, True):
            if is_in_base:
                self.server.rewrite()
            aofctl("export", self.server.dir, (exported := self.space.folder()) / "appendonly.aof", "--format", "rdb")
            for folder in (exported, self.space.restored(self.server.dir), self.space.restored(self.server.dir, "--expiry", "resume")):
                self.assertEqual(everything_in(self.space.server(folder)), wanted)
            aofctl("recover", self.server.dir, "--match", "*", "--into", (live := self.space.server()).url, "--yes")
            self.assertEqual(everything_in(live), wanted)

    def test_a_rewrite_of_it_succeeds_only_where_the_result_loads(self):
        empty_oddly(self.server)
        self.server.stop()
        said = aofctl("rewrite", self.server.dir, code=5 if REFUSES_ODD_STREAMS else 0).stderr
        self.assertEqual((b"key odd in database 0" in said, self.space.ask(self.server.dir, "GET", "k")), (REFUSES_ODD_STREAMS, "precious"))

    def test_a_plain_repair_mends_a_base_that_its_own_server_refuses(self):
        empty_oddly(self.server), self.server.rewrite(), self.server.stop()
        aofctl("check", self.server.dir, code=1 if REFUSES_ODD_STREAMS else 0)
        aofctl("repair", self.server.dir, "--yes")
        self.assertEqual(self.space.ask(self.server.dir, "XADD", "odd", "30-2", "f", "v"), "30-2")
        self.assertRaises(ServerError, self.space.ask, self.server.dir, "XADD", "odd", "30-1", "f", "v")

    def test_history_stays_while_a_drill_finds_that_the_newest_data_does_not_load(self):
        program = self.space.scratch_server("for base in appendonlydir/*.base.rdb; do printf X | dd of=$base conv=notrunc; done")
        daemon, archive = archiver(self.space, self.server, "--keep", "1s", "--redis-server", program)
        self.assertFalse(daemon.drill()["ok"])
        self.server.rewrite()
        wait_for(lambda: any("until a drill has loaded" in warning for warning in daemon.status()["warnings"]))
        self.assertTrue(aofctl_json("inspect", archive)["history"])


class Redis810(Case):
    def test_preload_file_decides_what_is_loaded_and_is_checked_too(self):
        backup = Host(self.space, multi_part(rdb("old"), put("b")[:-3]))
        host = Host(self.space, multi_part(rdb("new")), "appendonly yes", f"preload-file aof:{backup.dir}/appendonlydir/appendonly.aof.manifest")
        report = aofctl_json("check", host.conf, "--target", "redis-8.10", code=3)
        self.assertEqual(report["loads"], ["appendonly.aof.1.base.rdb", "appendonly.aof.1.incr.aof"])
        self.assertEqual({finding["kind"] for finding in report["findings"]}, {"torn-tail", "ignored-data"})
        aofctl("repair", host.conf, "--yes", code=3)
        self.assertIn(b"preload-file", aofctl("backup", host.conf, self.space.path()).stderr)

    def test_a_preload_file_that_is_missing_or_unknown_stops_a_start(self):
        host = Host(self.space, multi_part(rdb("a")) | {"old.rdb": rdb("b")}, "appendonly yes", "preload-file rdb:old.rdb")
        self.assertEqual((aofctl_json("check", host.conf, *TARGET)["starts"], host.start()), (False, None))
        self.assertEqual(aofctl_json("check", host.conf)["loads"], ["old.rdb"])
        (host.dir / "old.rdb").unlink()
        self.assertFalse(aofctl_json("check", host.conf)["starts"])

    def test_the_servers_backup_folder_is_not_taken_for_its_aof(self):
        host = Host(self.space, multi_part(rdb("new")) | multi_part(rdb("old"), put("b"), folder="backupdir"))
        self.assertEqual(aofctl_json("check", host.dir)["findings"], [])
        self.assertEqual(self.space.ask(self.space.restored(host.dir), "KEYS", "*"), ["new"])
        self.assertIn(b"SET b", aofctl("cat", host.dir / "backupdir").stdout)

    def test_its_commands_and_their_second_keys_are_known(self):
        host = Host(self.space, multi_part(rdb(), protocol("LMOVEM", "a", "b", "LEFT", "RIGHT", "COUNT", 2, "BULK")))
        aofctl("check", host.dir, "--target", "redis-8.10")
        self.assertIn(b"it takes redis-8.10", aofctl("check", host.dir, "--target", "redis-8.8", code=3).stdout)
        self.assertEqual([bool(aofctl("cat", host.dir, "--match", key).stdout) for key in ("b", "LEFT")], [True, False])

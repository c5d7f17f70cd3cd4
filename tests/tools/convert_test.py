import shutil

import re

from support import conversion
from support.case import Case
from support.conversion import NO_AOF, WITH_NO_SERVER
from support.dataset import everything_in, fill
from support.programs import SNAPSHOTS, TESTS, aofctl, aofctl_json, contents, last_incr, protocol, release_of


class ToThisServer(conversion.FromEveryServer):
    pass


class Conversion(Case):
    def dump_of(self, snapshot):
        shutil.copy(snapshot, (folder := self.space.folder()) / "dump.rdb")
        return folder

    def test_newer_servers_snapshots_of_one_dataset_all_give_one_digest(self):
        digests = set()
        for snapshot in SNAPSHOTS.glob("*.rdb"):
            for target in ("redis-5.0", "redis-7.0", release_of("redis-server")):
                aofctl("export", snapshot, (folder := self.space.folder()) / "dump.rdb", "--target", target, prefix=WITH_NO_SERVER)
                digests.add(self.space.digest(folder, *NO_AOF))
            aofctl("export", snapshot, (folder := self.space.folder()) / "appendonly.aof", prefix=WITH_NO_SERVER)
            digests.add(self.space.digest(folder))
        self.assertEqual(len(digests), 1)
        self.assertNotEqual(digests, {"0" * 40})

    def test_data_that_went_down_to_the_oldest_format_has_the_same_digest_and_expiries(self):
        server = self.space.server()
        fill(server, functions=False, field_expiries=False)
        server.rewrite()
        server.stop()
        original = self.space.server(self.space.copy(server.dir))
        aofctl("repair", server.dir, "--yes", "--target", "redis-5.0")
        # The newest servers crash on a listpack entry of one size as the older ones lay it out.
        aofctl("repair", server.dir, "--yes", "--target", release_of("redis-server"))
        converted = self.space.server(server.dir)
        self.assertEqual((converted.digest(), converted("PEXPIRETIME", "list")), (original.digest(), original("PEXPIRETIME", "list")))
        self.assertEqual(everything_in(converted), everything_in(original))

    def test_a_command_with_newer_forms_is_judged_by_its_own_form(self):
        (log := self.space.folder() / "appendonly.aof").write_bytes(protocol("RPOP", "list") + protocol("BITOP", "AND", "a", "b"))
        aofctl("check", log, "--target", "redis-6.0")
        log.write_bytes(protocol("RPOP", "list", 2))
        aofctl("check", log, "--target", "redis-6.2")
        self.assertIn(b"a count", aofctl("check", log, "--target", "redis-6.0", code=3).stdout)

    def test_every_known_command_gets_a_verdict_at_any_length(self):
        table = (TESTS.parent / "aofdir/server/command_table.cpp").read_text()
        names = set(re.findall(r'^ +\{"([a-z_|-]+)"', table, re.M)) - {"select", "multi", "exec"}
        self.assertGreater(len(names), 100)
        commands = (protocol(*name.split("|"), *[word] * count) for name in sorted(names) for count in range(9) for word in (1, "FIELDS"))
        (log := self.space.folder() / "appendonly.aof").write_bytes(b"".join(commands))
        for target in ("redis-5.0", "redis-6.2", "redis-7.0", "redis-7.4", "redis-8.8", "valkey-8", "valkey-9.1"):
            for words in (("check",), ("repair", "--dry-run")):
                self.assertIn(aofctl(*words, log, "--target", target, code=None).returncode, (0, 3, 4), (target, words))
        self.assertIn(b"SET", aofctl("cat", log, "--match", "*", "--db", 0).stdout.upper())

    def test_a_conversion_is_taken_back_by_undo(self):
        folder = self.dump_of(SNAPSHOTS / "valkey-9.1.rdb")
        before = contents(folder)
        self.assertTrue(aofctl_json("repair", folder, "--yes", "--target", "redis-7.0")["changed"])
        aofctl("repair", folder, "--undo", "--yes")
        self.assertEqual(contents(folder), before)

    def test_what_would_be_lost_is_refused_by_name(self):
        server = self.space.server()
        server("FUNCTION", "LOAD", "#!lua name=mine\nredis.register_function('f', function() return 1 end)")
        server.rewrite()
        server.stop()
        last_incr(server.dir).write_bytes(protocol("SET", "guarded", 2, "IFEQ", 1) + protocol("PEXPIREMEMBERAT", "s", "m", 1))
        before = contents(server.dir)
        said = aofctl("repair", server.dir, "--yes", "--target", "redis-6.2", code=4).stderr
        self.assertRegex(said, b"function library mine, key guarded in database 0 .SET with IFEQ., the command PEXPIREMEMBERAT")
        self.assertEqual(contents(server.dir), before)

    def test_a_server_that_writes_a_newer_rdb_still_serves_an_export_for_an_older_one(self):
        server = self.space.server()
        server("HSET", "h", "f", "v")
        aofctl("export", server.dir, (folder := self.space.folder()) / "dump.rdb", "--target", "redis-6.2")
        self.assertEqual((aofctl_json("check", folder)["rdb_header"], self.space.digest(folder, *NO_AOF)), ("REDIS0009", server.digest()))

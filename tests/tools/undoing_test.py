"""restore --without and --expiry, and the choice of a command."""

import time

from support.case import Case
from support.hosts import Host, multi_part, put, rdb
from support.programs import aofctl, aofctl_json, protocol, whole_second

WITH_NO_SERVER = ("env", "PATH=/nonexistent")


class Without(Case):
    def setUp(self):
        super().setUp()
        self.server, self.archive = self.space.server(), self.space.path()
        self.daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        self.daemon.catch_up()

    def write(self, text):
        for command in text.split(";"):
            self.server.rewrite() if command.strip() == "rewrite" else self.server(*command.split())
            self.daemon.catch_up()

    def position_of(self, command):
        line = aofctl_json("cat", self.archive, "--history", "--command", command)
        return f"{line['file']}:{line['offset']}"

    def test_commands_are_left_out_across_the_rewrites_that_followed(self):
        self.write("SET a 1; INCR n; rewrite; INCR n; DEL a; INCR n; rewrite; SELECT 2; INCR n; MULTI; INCR n; FLUSHALL; EXEC; rewrite; INCR n")
        copy = self.space.server(self.space.restored(self.archive, "--without", self.position_of("flushall"), "--without", self.position_of("del")))
        self.assertEqual((copy("MGET", "a", "n"), copy("SELECT", 2), copy("GET", "n")), (["1", "3"], "OK", "3"))

    def test_it_ends_at_a_time_that_is_given(self):
        self.write("SET a 1; FLUSHDB; rewrite; SET b 1")
        second = whole_second()
        self.write("SET c 1; FLUSHDB")
        self.assertEqual(self.space.ask(self.space.restored(self.archive, "--without-last", "flushdb", "--to", second), "MGET", "a", "b", "c"), ["1", "1", None])

    def test_a_gap_is_refused(self):
        self.write("SET a 1; DEL a")
        self.daemon.stop()
        self.server("SET", "unseen", 1)
        self.server.rewrite()
        self.daemon.start()
        self.daemon.catch_up()
        self.assertIn(b"a gap follows", aofctl("restore", self.archive, copy := self.space.path(), "--without-last", "del", code=4).stderr)
        self.assertFalse(copy.exists())

    def test_later_commands_that_a_server_then_rejects_are_reported(self):
        self.write("SET a text; DEL a; RPUSH a 1; SET b 1")
        said = aofctl("restore", self.archive, copy := self.space.path(), "--without-last", "del").stderr
        self.assertRegex(said, b"(?s)as it was after the mistake.*rejected 1 command: 1 RPUSH")
        self.assertEqual(self.space.ask(copy, "MGET", "a", "b"), ["text", "1"])

    def test_with_no_server_it_says_what_it_could_not_find_out(self):
        self.write("SET a 1; DEL a")
        self.assertIn(b"not known whether", aofctl("restore", self.archive, self.space.path(), "--without-last", "del", prefix=WITH_NO_SERVER).stderr)

    def test_it_goes_together_with_new_expiries(self):
        self.write("SET a 1 EX 9000; DEL a; rewrite; SET b 1")
        copy = self.space.server(self.space.restored(self.archive, "--without-last", "del", "--expiry", "drop"))
        self.assertEqual((copy("TTL", "a"), copy("GET", "b")), (-1, "1"))


class Choice(Case):
    def setUp(self):
        super().setUp()
        self.first = b"#TS:1700000000\r\n" + put("user:1", "cache")
        self.source = Host(self.space, multi_part(rdb(), self.first + protocol("DEL", "user:1") + b"#TS:1700000060\r\n" + protocol("DEL", "cache"))).dir

    def test_the_command_is_picked_by_its_key_and_printed_with_its_time(self):
        for option in ("--before-last", "--without-last"):
            said = aofctl("restore", self.source, copy := self.space.path(), option, "del", "--match", "user:*").stdout.decode()
            self.assertIn(f"2023-11-14T22:13:20Z db0 appendonly.aof.1.incr.aof:{len(self.first)} DEL user:1", said)
            self.assertEqual(self.space.ask(copy, "MGET", "user:1", "cache"), ["1", "1" if option == "--before-last" else None])

    def test_what_is_no_command_to_leave_out_is_refused(self):
        for offset in (0, 17):
            self.assertIn(b"no command starts", aofctl("restore", self.source, self.space.path(), "--without", f"appendonly.aof.1.incr.aof:{offset}", code=4).stderr)
        late = ("--without-last", "del", "--match", "cache", "--to", 1700000000)
        self.assertIn(b"no del of a key that matches", aofctl("restore", self.source, self.space.path(), *late, code=4).stderr)

    def test_a_match_alone_chooses_keys(self):
        self.assertIn(b"no key is chosen", aofctl("restore", self.source, self.space.path(), "--match", "nobody:*", code=4).stderr)


class Expiries(Case):
    THEN = int(time.time()) - 86_400

    def source(self, *commands):
        return Host(self.space, multi_part(rdb("plain"), b"".join([b"#TS:%d\r\n" % self.THEN, *commands, b"#TS:%d\r\n" % (self.THEN + 9), put("later")]))).dir

    def keys(self):
        return self.source(protocol("SET", "session", 1, "PXAT", (self.THEN + 600) * 1000), protocol("SET", "dead", 1, "PXAT", self.THEN * 1000 - 1))

    def test_resume_gives_each_key_the_time_that_it_had_left(self):
        copy = self.space.server(self.space.restored(self.keys(), "--to", self.THEN, "--expiry", "resume"))
        self.assertTrue(500 < copy("TTL", "session") <= 600)
        self.assertEqual([copy("TTL", key) for key in ("plain", "dead", "later")], [-1, -2, -2])

    def test_drop_removes_expiries_but_revives_nothing(self):
        copy = self.space.server(self.space.restored(self.keys(), "--before-last", "set", "--expiry", "drop"))
        self.assertEqual([copy("TTL", key) for key in ("session", "dead", "later")], [-1, -2, -2])

    def test_the_copy_is_in_no_newer_format_than_the_files_allow(self):
        self.assertEqual(aofctl_json("check", self.space.restored(self.keys(), "--expiry", "drop"))["rdb_header"], "REDIS0010")

    def test_fields_get_the_same(self):
        self.need(self.space.server(), "HPEXPIREAT")
        source = self.source(protocol("HSET", "h", "plain", 1, "session", 1, "dead", 1), protocol("HSET", "gone", "dead", 1),
                             protocol("HPEXPIREAT", "h", (self.THEN + 600) * 1000, "FIELDS", 1, "session"),
                             *(protocol("HPEXPIREAT", key, self.THEN * 1000 - 1, "FIELDS", 1, "dead") for key in ("h", "gone")))
        for expiry, least, most in (("resume", 500, 600), ("drop", -1, -1)):
            copy = self.space.server(self.space.restored(source, "--to", self.THEN, "--expiry", expiry))
            plain, session, dead = copy("HTTL", "h", "FIELDS", 3, "plain", "session", "dead")
            self.assertEqual((plain, least <= session <= most, dead, copy("EXISTS", "gone")), (-1, True, -2, 0))

    def test_resume_is_refused_where_no_stamp_tells_the_time(self):
        source = Host(self.space, multi_part(rdb(), put("a") + protocol("DEL", "a"))).dir
        self.assertIn(b"no timestamp", aofctl("restore", source, self.space.path(), "--before-last", "del", "--expiry", "resume", code=4).stderr)

    def test_a_restore_to_the_past_says_what_keep_means(self):
        self.assertIn(b"--expiry resume", aofctl("restore", self.keys(), self.space.path(), "--to", self.THEN).stdout)

from support.case import Case
from support.programs import IS_VALKEY, SAMPLES, UNREADABLE_SAMPLE, aofctl, contents


class Export(Case):
    def test_either_format_loads_with_the_same_digest(self):
        source = SAMPLES / "redis-7.0"
        for name, options in (("appendonly.aof", ()), ("dump.rdb", ("--appendonly", "no"))):
            aofctl("export", source, (folder := self.space.folder()) / name)
            self.assertEqual(self.space.digest(folder, *options), self.space.digest(source))
            self.assertEqual((folder / name).read_bytes().startswith(b"*"), not options)

    def test_a_base_that_the_scratch_server_cannot_read_asks_for_another(self):
        self.assertIn(b"--redis-server", aofctl("export", UNREADABLE_SAMPLE, self.space.path(), code=3).stderr)

    def test_a_target_gets_no_option_that_it_would_skip(self):
        server = self.space.server()
        server("XADD", "events", "*", "f", "v")
        server("XGROUP", "CREATE", "events", "workers", 0)
        aofctl("export", server.dir, file := self.space.folder() / "appendonly.aof", "--target", "redis-6.2")
        self.assertNotRegex(file.read_bytes(), b"ENTRIESREAD|ENTRIESADDED|MAXDELETEDID")
        self.assertEqual(self.space.ask(file.parent, "XINFO", "GROUPS", "events")[0][1], "workers")

    def test_what_a_target_would_lose_is_refused_by_name(self):
        server = self.space.server()
        server("XADD", "events", "*", "f", "v")
        server("FUNCTION", "LOAD", "#!lua name=mylib\nredis.register_function('f', function() return 1 end)")
        refused = aofctl("export", server.dir, (folder := self.space.folder()) / "old.aof", "--target", "redis-4.0", code=4).stderr
        self.assertRegex(refused, b"function library mylib.*key events")
        self.assertEqual(contents(folder), {})

    def test_an_expiring_field_is_kept_for_the_other_family(self):
        self.need(server := self.space.server(), "HEXPIRE")
        server("HSET", "h", "f", "v")
        server("HEXPIRE", "h", 9999, "FIELDS", 1, "f")
        aofctl("export", server.dir, file := self.space.folder() / "appendonly.aof", "--target", "redis-7.4" if IS_VALKEY else "valkey-9")
        self.assertGreater(self.space.ask(file.parent, "HTTL", "h", "FIELDS", 1, "f")[0], 9000)

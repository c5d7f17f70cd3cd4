import json
import subprocess

from support.case import Case
from support.programs import aofctl


class History(Case):
    """A server that keeps its history, and writes its bases as commands."""

    def setUp(self):
        super().setUp()
        self.server = self.space.server(None, "--aof-disable-auto-gc", "yes", "--aof-use-rdb-preamble", "no")
        for command in ("INCR n", "SET old 1", "DEL old", "rewrite", "SELECT 1", "INCR n", "rewrite", "INCR n"):
            self.server.rewrite() if command == "rewrite" else self.server(*command.split())

    def test_a_search_that_finds_nothing_says_that_history_was_left_out(self):
        self.assertIn(b"2 older generations was left out; add --history", aofctl("cat", self.server.dir, "--match", "old").stderr)
        self.assertEqual(aofctl("cat", self.server.dir, "--match", "old", "--history").stderr, b"")

    def test_its_protocol_gives_the_data_with_no_command_repeated(self):
        copy = self.space.server()
        subprocess.run(["redis-cli", "-s", copy.socket, "--pipe"], input=aofctl("cat", self.server.dir, "--history", "--resp").stdout, check=True, capture_output=True)
        self.assertEqual(copy.digest(), self.server.digest())

    def test_protocol_across_a_gap_is_refused(self):
        (self.server.dir / "appendonlydir/appendonly.aof.2.incr.aof").unlink()
        self.assertEqual(aofctl("cat", self.server.dir, "--history", "--resp", code=4).stdout, b"")

    def test_a_backup_says_that_it_leaves_history_out(self):
        self.assertIn(b"leaves the history out", aofctl("backup", self.server.dir, self.space.path()).stderr)


class BaseKeys(Case):
    def test_each_key_has_its_database_type_size_and_expiry(self):
        for preamble in ("yes", "no"):
            server = self.space.server(None, "--aof-use-rdb-preamble", preamble, "--rdbcompression", "no")
            server("SET", "a b", "x" * 1000, "EXAT", 4_000_000_000)
            server("SELECT", 3)
            server("XADD", "stream", "*", "f", "v")
            server("RPUSH", "list", *range(200))
            server.rewrite()
            keys = {key["key"]: key for key in map(json.loads, aofctl("cat", server.dir, "--base-keys", "--json").stdout.splitlines())}
            self.assertEqual({name: (key["db"], key["type"], key["expiry"]) for name, key in keys.items()},
                             {"a b": (0, "string", 4_000_000_000), "stream": (3, "stream", None), "list": (3, "list", None)})
            self.assertTrue(1000 < keys["a b"]["size"] < 1100)
            self.assertRegex(aofctl("cat", server.dir, "--base-keys", "--match", "a*").stdout, rb'^\S+ db0 string \d+ 2096-10-02T07:06:40Z "a b"\n$')

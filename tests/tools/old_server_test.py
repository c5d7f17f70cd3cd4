"""A server from before 7.0 as a source and as a target. It is registered only where AOFKIT_SERVERS has one."""

import os
import time

from support import conversion
from support.case import Case
from support.load import mixed_writes
from support.programs import aofctl, wait_for


class ToTheOldServer(conversion.FromEveryServer):
    PROGRAM = os.environ["AOFKIT_OLD_SERVER"]


class OldSource(Case):
    def setUp(self):
        super().setUp()
        self.old, self.archive = self.space.server(program=os.environ["AOFKIT_OLD_SERVER"]), self.space.path()

    def attach(self):
        daemon = self.space.daemon("--replicaof", self.old.url, "--archive", self.archive, "--allow-newer-rdb")
        daemon.catch_up(self.old)
        return daemon

    def test_its_data_is_archived_and_compacted(self):
        daemon, write = self.attach(), mixed_writes(6)
        for _ in range(2):
            for _ in range(300):
                write(self.old)
            daemon.catch_up(self.old)
            daemon.compact()
        self.old.stop()
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), self.space.digest(self.old.dir))

    def test_its_relative_expiries_do_not_start_again(self):
        daemon = self.attach()
        for command in ("SET a 1 EX 100", "SETEX b 100 1", "SET c 1", "EXPIRE c 100"):
            self.old(*command.split())
        self.old("RESTORE", "d", 100_000, self.old("DUMP", "a").encode("latin-1"))
        daemon.catch_up(self.old)
        later = time.time() + 2
        wait_for(lambda: time.time() > later)
        copy = self.space.server(self.space.restored(self.archive))
        self.assertTrue(all(0 < copy("PTTL", key) <= 98_000 for key in "abcd"))

    def test_a_script_that_it_names_by_its_hash_outlasts_a_compaction(self):
        if self.old("CONFIG", "GET", "lua-replicate-commands"):
            self.old("CONFIG", "SET", "lua-replicate-commands", "no")
        else:
            self.old("DEBUG", "LUA-ALWAYS-REPLICATE-COMMANDS", 0)
        daemon, script = self.attach(), self.old("SCRIPT", "LOAD", "return redis.call('incr', 'n')")
        for _ in range(2):
            self.old("EVALSHA", script, 0)
            self.old("EVALSHA", script, 0)
            daemon.catch_up(self.old)
            daemon.compact()
        self.assertEqual(self.space.ask(self.space.restored(self.archive), "GET", "n"), "4")

    def test_it_rewrites_its_own_file_when_asked(self):
        self.old("SET", "a", 1)
        aofctl("rewrite", self.old.dir, "--redis", self.old.url)
        self.assertTrue((self.old.dir / "appendonly.aof").read_bytes().startswith(b"REDIS"))

import shutil
from pathlib import Path

from support.case import Case
from support.dataset import everything_in, fill
from support.programs import aofctl, aofctl_json, every_server, release_of

NO_AOF = ("--appendonly", "no")
WITH_NO_SERVER = ("env", "PATH=/nonexistent")


class FromEveryServer(Case):
    """Moves the same data from each server that is at hand to `PROGRAM`."""

    PROGRAM = "redis-server"

    def each_source(self, *options):
        """Yields the stopped dir of each, and its data, which is all that both it and the target can hold."""
        target = self.space.server(program=self.PROGRAM)
        for program in every_server():
            source = self.space.server(None, *options, program=program)
            fill(source, functions=source.knows("FUNCTION") and target.knows("FUNCTION"),
                 field_expiries=source.knows("HPEXPIREAT") and target.knows("HPEXPIREAT"))
            if options == NO_AOF:
                source("SAVE")
            else:
                source.rewrite()
                source("SET", "later", 1, "PX", 4_000_000_000)
                source("SELECT", 1)
                source("INCR", "counter")
            expected = everything_in(source)
            source.stop()
            yield source.dir, expected

    def assert_loads(self, folder: Path, expected, *options):
        server = self.space.server(self.space.copy(folder), *options, program=self.PROGRAM)
        self.assertEqual(everything_in(server), expected)
        server.stop()
        shutil.rmtree(server.dir)

    def convert(self, folder):
        aofctl("repair", folder, "--yes", "--target", release_of(self.PROGRAM), prefix=WITH_NO_SERVER)
        self.assertTrue(aofctl_json("check", folder, "--target", release_of(self.PROGRAM))["starts"])

    def test_a_dump_is_converted_in_place(self):
        for folder, expected in self.each_source(*NO_AOF):
            self.convert(folder)
            self.assert_loads(folder, expected, *NO_AOF)

    def test_an_aof_is_converted_in_place(self):
        for folder, expected in self.each_source():
            self.convert(folder)
            self.assert_loads(folder, expected)

    def test_a_dump_is_exported_as_commands(self):
        for folder, expected in self.each_source(*NO_AOF):
            aofctl("export", folder, (out := self.space.folder()) / "appendonly.aof", "--target", release_of(self.PROGRAM), prefix=WITH_NO_SERVER)
            self.assert_loads(out, expected)

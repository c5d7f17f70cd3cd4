import re
import subprocess
from pathlib import Path

from support.case import Case
from support.programs import BIN, SAMPLES, aofctl, aofctl_json, contents, last_incr, protocol


class StandIn(Case):
    """aofkit-check-aof beside redis-check-aof."""

    STATUS = re.compile(rb"^(Start |AOF |BASE |INCR |All AOF|This will|Continue|Success|Aborting|Failed|Truncate|RDB pre|Cannot|\[info|\*\*\*).*", re.M)
    GOOD = b"#TS:100\r\n" + protocol("SELECT", 0) + protocol("SET", "a", 1)
    STAMPED_TRANSACTION = GOOD + protocol("MULTI") + b"#TS:200\r\n" + protocol("INCR", "a") + protocol("EXEC")

    def outcome(self, program, source, name, options, answer):
        folder = self.space.copy(source)
        done = subprocess.run([program, *options, name], cwd=folder, input=answer, capture_output=True)
        lines = [found[0].replace(bytes(folder) + b"/", b"") for found in self.STATUS.finditer(done.stdout)]
        return done.returncode, lines, done.stderr, {path: data for path, data in contents(folder).items() if "aofkit-saved" not in path}

    def compare(self, source, name, *options, answer=b""):
        self.assertEqual(self.outcome(BIN / "aofkit-check-aof", source, name, options, answer),
                         self.outcome("redis-check-aof", source, name, options, answer), (name, options))

    def test_same_lines_exit_codes_and_files(self):
        torn = protocol("SET", "b", 1)[:-4]
        for tail in (b"", torn, bytes(20), torn[:9], protocol("MULTI") + protocol("SET", "b", 1), protocol("MULTI") + torn,
                     b"#TS:200\r\n" + protocol("SET", "b", 1), b"junk" + protocol("SET", "b", 1), protocol("EXEC"),
                     b"*3\r\n$3\r\nSET\r\n$9223372036854775807\r\nx"):
            single = self.space.folder()
            (single / "appendonly.aof").write_bytes(self.GOOD + tail)
            parts = self.space.copy(SAMPLES / "redis-7.0")
            last_incr(parts).write_bytes(self.GOOD + tail)
            for source, name in ((single, "appendonly.aof"), (parts, "appendonlydir/appendonly.aof.manifest")):
                with self.subTest(tail=tail, name=name):
                    self.compare(source, name)
                    self.compare(source, name, "--fix", answer=b"y\n")
                    self.compare(source, name, "--fix", answer=b"n\n")
                    for time in ("50", "150", "250") if tail.startswith(b"#") else ():
                        self.compare(source, name, "--truncate-to-timestamp", time)

    def test_same_on_the_samples_and_on_a_missing_file(self):
        self.compare(SAMPLES / "redis-6.2", "appendonly.aof")
        self.compare(SAMPLES / "redis-6.2", "no-such.aof")
        self.compare(SAMPLES / "redis-7.0-commands", "appendonlydir/appendonly.aof.manifest")

    def truncate(self, file):
        return subprocess.run([BIN / "aofkit-check-aof", "--truncate-to-timestamp", "150", file], capture_output=True).returncode

    def stamped_file(self):
        (file := self.space.folder() / "appendonly.aof").write_bytes(self.STAMPED_TRANSACTION)
        return file

    def test_it_never_cuts_inside_a_transaction(self):
        self.assertEqual((self.truncate(file := self.stamped_file()), file.read_bytes()), (0, self.GOOD))

    def test_its_cut_can_be_undone(self):
        self.truncate(file := self.stamped_file())
        aofctl("repair", file.parent, "--undo", "--yes")
        self.assertEqual(file.read_bytes(), self.STAMPED_TRANSACTION)

    def test_it_never_cuts_a_live_file(self):
        live = self.space.server(self.stamped_file().parent).dir / "appendonlydir/appendonly.aof"
        self.assertEqual((self.truncate(live), live.read_bytes()), (1, self.STAMPED_TRANSACTION))

    def test_it_settles_an_interrupted_repair_first_as_any_repair_does(self):
        file = self.stamped_file()
        file.write_bytes(self.STAMPED_TRANSACTION + b"*3")
        saved = Path(aofctl_json("repair", file.parent, "--yes")["saved_in"])
        (saved / "repair.json").rename(saved / "pending.json")
        self.assertEqual(self.truncate(file), 0)
        self.assertTrue((saved / "repair.json").exists())

import os
import pty
import re
import subprocess

from support.case import Case
from support.load import mixed_writes, ask_for_rewrite, repeating
from support.programs import BIN, SAMPLES, TESTS, UNREADABLE_SAMPLE, aofctl, aofctl_json, contents, last_incr, protocol


class Repair(Case):
    def test_an_incr_cut_at_any_byte_loads_exactly_its_committed_commands(self):
        server = self.space.server(None, "--aof-timestamp-enabled", "yes", "--appendfsync", "always")
        incr = last_incr(server.dir)
        digest_from = {0: server.digest()}
        for commands in ([("SET", "a", "1")], [("MULTI",), ("INCR", "a"), ("SADD", "s", "x"), ("EXEC",)], [("INCR", "a")]):
            for command in commands:
                server(*command)
            digest_from[incr.stat().st_size] = server.digest()
        whole = incr.read_bytes()
        server.stop()
        judged = {}  # Equal files load alike, so each distinct result goes to Redis once.
        for size in range(len(whole) + 1):
            for padding in (0, 1, len(whole) - size, 4096):
                incr.write_bytes(whole[:size] + bytes(padding))
                aofctl("repair", server.dir, "--yes", "--save-to", self.space.path())
                if (mended := incr.read_bytes()) not in judged:
                    judged[mended] = self.space.digest(server.dir)
                self.assertEqual(judged[mended], digest_from[max(end for end in digest_from if end <= size)], (size, padding))

    def test_a_full_disk_is_repaired_with_the_bytes_saved_elsewhere(self):
        folder = self.mount(self.space.folder(), "512k")
        torn = protocol("SET", "a", "x" * 150_000) + b"*3\r\n$3\r\nSE"
        (folder / "appendonly.aof").write_bytes(torn)
        filler = self.fill(folder)
        self.assertIn(b"--save-to", aofctl("repair", folder, "--yes", code=5).stderr)
        self.assertEqual((folder / "appendonly.aof").read_bytes(), torn)
        aofctl("repair", folder, "--yes", "--save-to", saved := self.space.path())
        self.assertEqual(self.space.ask(folder, "STRLEN", "a"), 150_000)
        filler.unlink()
        aofctl("repair", folder, "--undo", "--yes", "--save-to", saved)
        self.assertEqual((folder / "appendonly.aof").read_bytes(), torn)

    def test_more_parts_than_open_files_can_be_salvaged_copied_and_undone(self):
        (parts := (folder := self.space.folder()) / "appendonlydir").mkdir()
        names = {seq: f"appendonly.aof.{seq}.incr.aof" for seq in range(1, 201)}
        (parts / "appendonly.aof.manifest").write_text("".join(f"file {name} seq {seq} type i\n" for seq, name in names.items()))
        for name in names.values():
            (parts / name).write_bytes(protocol("INCR", "n") + b"junk")
        before, few_files = contents(folder), ("prlimit", "--nofile=48")
        aofctl("repair", folder, "--salvage", "--yes", prefix=few_files)
        aofctl("backup", folder, backup := self.space.path(), prefix=few_files)
        self.assertEqual(self.space.ask(backup, "GET", "n"), "200")
        aofctl("repair", folder, "--undo", "--yes", prefix=few_files)
        self.assertEqual(contents(folder), before)

    def test_it_can_run_before_every_start(self):
        only_rdb = self.space.folder()
        (only_rdb / "dump.rdb").write_bytes((SAMPLES / "redis-7.0/appendonlydir/appendonly.aof.2.base.rdb").read_bytes())
        self.assertIn(b"--from-rdb", aofctl("repair", only_rdb, "--yes").stderr)
        for folder in (self.space.folder(), self.space.copy(SAMPLES / "valkey-9.1")):
            self.assertFalse(aofctl_json("repair", folder, "--yes")["changed"])

    def test_it_asks_on_a_terminal_and_never_writes_through_a_symlink(self):
        folder = self.space.folder()
        (elsewhere := self.space.path()).write_bytes(b"*3")
        (folder / "appendonly.aof").symlink_to(elsewhere)
        self.assertIn(b"symlink", aofctl("repair", folder, "--yes", code=4).stderr)
        elsewhere.replace(folder / "appendonly.aof")
        for answer, code, left in ((b"n\n", 4, b"*3"), (b"y\n", 0, b"")):
            ours, theirs = pty.openpty()
            os.write(ours, answer)
            aofctl("repair", folder, stdin=theirs, code=code)
            self.assertEqual((folder / "appendonly.aof").read_bytes(), left)
            os.close(ours)
            os.close(theirs)

    def test_bytes_saved_in_format_1_can_still_be_put_back(self):
        folder = self.space.copy(TESTS / "data/repair-v1")
        aofctl("repair", folder, "--undo", "--yes")
        self.assertEqual(last_incr(folder).read_bytes(), protocol("SET", "a", 1) + b"*3\r\n$3")


class Check(Case):
    def test_a_busy_server_is_never_called_damaged(self):
        server = self.space.server()
        with repeating(server, mixed_writes(1), 0), repeating(server, lambda client: client("SET", "big", bytes(900_000)), 0.01), \
                repeating(server, ask_for_rewrite, 0.05):
            for _ in range(60):
                report = aofctl_json("check", server.dir)
                self.assertTrue(report["ok"] and report["in_use"])

    def test_it_says_so_where_a_server_would_load_other_files_than_it_read(self):
        folder = self.space.copy(SAMPLES / "redis-7.0")
        self.assertEqual(aofctl("check", folder).stderr, b"")
        self.assertIn(b"only this part", aofctl("check", last_incr(folder)).stderr)
        self.assertIn(b"would start empty", aofctl("backup", folder, self.space.path() / "appendonlydir").stderr)
        renamed = (folder / "appendonlydir").rename(folder / "old")
        self.assertIn(b"--appenddirname old", aofctl("check", folder).stderr)
        for file in renamed.iterdir():
            file.rename(folder / file.name)
        self.space.server(folder).stop()
        self.assertEqual([finding["kind"] for finding in aofctl_json("check", folder)["findings"]], ["ignored-data"])

    def test_a_trial_says_when_the_base_is_too_new(self):
        finding, = aofctl_json("check", UNREADABLE_SAMPLE, "--trial", code=3)["findings"]
        self.assertIn("RDB format version", finding["message"])
        self.assertIn("--target", finding["advice"])

    def test_a_trial_catches_what_only_a_server_can(self):
        folder = self.space.folder()
        (conf := self.space.path()).write_text(f'dir {folder}\nrename-command INCR ""\n')
        for path, command, code in ((folder, ["INCR", "a"], 0), (conf, ["INCR", "a"], 3), (folder, ["NO.SUCH", "a"], 3), (folder, ["SET", "a"], 3)):
            (folder / "appendonly.aof").write_bytes(protocol(*command))
            report = aofctl_json("check", path, "--trial", code=code)
            self.assertEqual([finding["kind"] for finding in report["findings"]], ["trial-failed"] * bool(code))
            self.assertEqual(list(contents(folder)), ["appendonly.aof"])


class StandIn(Case):
    """aofkit-check-aof beside redis-check-aof."""

    STATUS = re.compile(rb"^(Start |AOF |BASE |INCR |All AOF|This will|Continue|Success|Aborting|Failed|Truncate|RDB pre|Cannot|\[info|\*\*\*).*", re.M)
    GOOD = b"#TS:100\r\n" + protocol("SELECT", 0) + protocol("SET", "a", 1)

    def outcome(self, program, source, name, options, answer):
        folder = self.space.copy(source)
        done = subprocess.run([program, *options, name], cwd=folder, input=answer, capture_output=True)
        lines = [found[0].replace(bytes(folder) + b"/", b"") for found in self.STATUS.finditer(done.stdout)]
        return done.returncode, lines, {path: data for path, data in contents(folder).items() if "aofkit-saved" not in path}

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

    def test_it_saves_what_it_cuts_and_cuts_neither_a_transaction_nor_a_live_file(self):
        folder = self.space.folder()
        original = self.GOOD + protocol("MULTI") + b"#TS:200\r\n" + protocol("INCR", "a") + protocol("EXEC")
        (file := folder / "appendonly.aof").write_bytes(original)
        truncate = [BIN / "aofkit-check-aof", "--truncate-to-timestamp", "150"]
        subprocess.run([*truncate, file], check=True, capture_output=True)
        self.assertEqual(file.read_bytes(), self.GOOD)
        aofctl("repair", folder, "--undo", "--yes")
        self.assertEqual(file.read_bytes(), original)
        self.space.server(folder)
        done = subprocess.run([*truncate, folder / "appendonlydir/appendonly.aof"], capture_output=True)
        self.assertEqual((done.returncode, (folder / "appendonlydir/appendonly.aof").read_bytes()), (1, original))

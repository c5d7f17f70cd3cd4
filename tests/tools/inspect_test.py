import json
import os
import pty
import subprocess

from support.case import Case
from support.programs import BIN, SAMPLES, aofctl, aofctl_json, last_incr, protocol, wait_for

VERBS = "inspect check repair cat upgrade rewrite gc backup restore export".split()


class Inspect(Case):
    def test_every_sample_has_its_expected_counts(self):
        for name, expected in json.loads((SAMPLES / "expected.json").read_text()).items():
            with self.subTest(name):
                self.assertEqual(aofctl_json("inspect", SAMPLES / name)["layout"], expected["layout"])
                checked = aofctl_json("check", SAMPLES / name, "--target", "redis-7.0", code=0 if expected["loads_on_redis_7.0"] else 3)
                for field in ("rdb_header", "rdb_keys", "commands"):
                    self.assertEqual(checked[field], expected[field])

    def test_a_damaged_directory_shows_what_it_can(self):
        folder = self.space.copy(SAMPLES / "redis-8.8")
        last_incr(folder).unlink()
        shown = aofctl_json("inspect", folder)
        self.assertEqual((shown["base"]["format"], shown["incr"][0]["size"]), ("rdb", None))
        self.assertIn("startoffset", shown["incr"][0]["extra"])
        self.assertIn(b"is missing", aofctl("inspect", folder).stdout)

    def test_names_stay_data_in_every_output(self):
        folder = self.space.folder()
        (folder / os.fsdecode(b"a\x1b[2J\xff.aof")).write_bytes(b"*3")
        self.assertEqual(aofctl_json("inspect", folder)["base"]["file"], "a\x1b[2J\\xff.aof")
        for verb in ("inspect", "check", "cat", "repair"):
            done = aofctl(verb, folder, code=None)
            self.assertNotRegex(done.stdout + done.stderr, b"[\x1b\xff]")

    def test_errors_have_their_exit_codes_and_are_json_when_asked(self):
        self.assertIn("did you mean --json", aofctl_json("inspect", "--jsno", code=2)["error"]["message"])
        self.assertNotIn(b"did you mean", aofctl("rewrite", "--yes", code=2).stderr)
        self.assertEqual(aofctl_json("check", self.space.path(), code=5)["error"]["kind"], "failed")

    def test_a_password_is_never_echoed(self):
        self.assertNotIn(b"hunter2", aofctl("rewrite", "redis://:hunter2@host", code=2).stderr)

    def test_each_verbs_help_has_an_example(self):
        for verb in VERBS:
            self.assertRegex(aofctl(verb, "--help").stdout.decode(), rf"Examples?:\n  aofctl {verb} ")

    def test_a_terminal_gets_colour_unless_told_not_to(self):
        for no_color, coloured in (("", True), ("1", False)):
            ours, theirs = pty.openpty()
            aofctl_on_terminal = [BIN / "aofctl", "check", SAMPLES / "redis-7.0"]
            subprocess.run(aofctl_on_terminal, stdout=theirs, env=os.environ | {"NO_COLOR": no_color, "TERM": "xterm"}, check=True)
            self.assertEqual(b"\x1b[" in os.read(ours, 4096), coloured)
            os.close(ours)
            os.close(theirs)


class Cat(Case):
    def setUp(self):
        super().setUp()
        self.folder = self.space.folder()
        (self.folder / "appendonly.aof").write_bytes(
            b"#TS:100\r\n" + protocol("set", "user:1", b'a "b"\n\xff') + protocol("MULTI") + protocol("DEL", "x", "user:2")
            + b"#TS:200\r\n" + protocol("SELECT", 3) + protocol("INCR", "n") + protocol("EXEC"))

    def names(self, *options):
        return [json.loads(line)["command"] for line in aofctl("cat", self.folder, "--json", *options).stdout.splitlines()]

    def test_a_line_has_time_database_position_and_every_byte(self):
        self.assertEqual(aofctl("cat", self.folder).stdout.splitlines()[0],
                         rb'1970-01-01T00:01:40Z db0 appendonly.aof:9 set user:1 "a \"b\"\n\xff"')
        self.assertEqual(json.loads(aofctl("cat", self.folder, "--json").stdout.splitlines()[0]),
                         {"time": 100, "db": 0, "file": "appendonly.aof", "offset": 9, "command": "set", "args": ["user:1", 'a "b"\n\\xff']})

    def test_filters(self):
        self.assertEqual(self.names("--command", "SET", "--command", "incr"), ["set", "INCR"])
        self.assertEqual(self.names("--command", "del,incr"), ["DEL", "INCR"])
        self.assertEqual(self.names("--match", "user:*"), ["set", "DEL"])
        self.assertEqual(self.names("--db", 3), ["SELECT", "INCR", "EXEC"])
        self.assertEqual(self.names("--since", 100, "--until", 199), ["set", "MULTI", "DEL"])

    def test_filtered_protocol_keeps_database_and_transaction(self):
        self.assertEqual(aofctl("cat", self.folder, "--resp", "--db", 3).stdout,
                         protocol("MULTI") + protocol("SELECT", 3) + protocol("INCR", "n") + protocol("EXEC"))

    def test_protocol_rebuilds_the_dataset_but_never_drops_an_rdb_unasked(self):
        server = self.space.server()
        source = SAMPLES / "redis-7.0-commands"
        subprocess.run(["redis-cli", "-s", server.socket, "--pipe"], input=aofctl("cat", source, "--resp").stdout, check=True, capture_output=True)
        self.assertEqual(server.digest(), self.space.digest(source))
        self.assertEqual(aofctl("cat", SAMPLES / "redis-7.0", "--resp", code=4).stdout, b"")
        self.assertTrue(aofctl("cat", SAMPLES / "redis-7.0", "--resp", "--skip-base").stdout.startswith(protocol("SELECT", 0)))

    def test_follow_goes_on_across_rewrites(self):
        server, output = self.space.server(), self.space.path()
        server("SET", "k", 0)
        with output.open("wb") as file:
            follower = subprocess.Popen([BIN / "aofctl", "cat", server.dir, "--follow", "--command", "set"], stdout=file)
        self.addCleanup(follower.wait)
        self.addCleanup(follower.terminate)
        for value in range(1, 6):
            wait_for(lambda: len(output.read_text().splitlines()) == value)
            server.rewrite()
            server("SET", "k", value)
        wait_for(lambda: len(output.read_text().splitlines()) == 6)
        self.assertEqual([line.split()[-1] for line in output.read_text().splitlines()], list("012345"))

    def test_follow_stops_at_damage(self):
        with (output := self.space.path()).open("wb") as file:
            follower = subprocess.Popen([BIN / "aofctl", "cat", self.folder, "--follow"], stdout=file, stderr=subprocess.DEVNULL)
        self.addCleanup(follower.kill)
        wait_for(lambda: b"EXEC" in output.read_bytes())
        with (self.folder / "appendonly.aof").open("ab") as file:
            file.write(protocol("SET", "before", 1) + b"junk\r\n" + protocol("SET", "beyond", 1))
        self.assertEqual(follower.wait(60), 3)
        self.assertTrue(output.read_bytes().endswith(b"SET before 1\n"))

    def test_a_key_matches_every_command_that_can_change_it(self):
        (self.folder / "appendonly.aof").write_bytes(b"".join(protocol(*command.split()) for command in (
            "SORT list STORE k", "SET other k", "RENAME from k", "ZUNIONSTORE to 1 k", "SWAPDB 0 1", "FLUSHALL")))
        self.assertEqual(self.names("--match", "k"), ["SORT", "RENAME", "ZUNIONSTORE", "SWAPDB", "FLUSHALL"])

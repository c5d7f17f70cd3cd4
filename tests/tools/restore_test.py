import json
import random
import time

from support.case import Case
from support.load import TimedCounter, ask_for_rewrite, mixed_writes, repeating
from support.programs import TESTS, aofctl, aofctl_json, contents, restorable_seconds, wait_for


class PointInTime(Case):
    def assert_right_to_the_second(self, source, counter, least_seconds):
        seconds = restorable_seconds(source)
        self.assertGreaterEqual(len(seconds), least_seconds)
        for second in seconds:
            value = int(self.space.ask(self.space.restored(source, "--to", second), "GET", "n") or 0)
            self.assertIn(value, counter.right_to_the_second(second), second)

    def archive_through_rewrites_and_kills(self, *server_options):
        server, archive = self.space.server(None, *server_options), self.space.path()
        daemon = self.space.daemon(server.dir, "--archive", archive)
        counter, chance = TimedCounter(), random.Random(1)
        with repeating(server, counter), repeating(server, ask_for_rewrite, 1):
            for _ in range(7):
                time.sleep(chance.uniform(0.2, 2.5))  # Not a wait: this picks the moment of the kill.
                daemon.kill()
                time.sleep(chance.choice([0, 0, 0.3, 1.5]))
                daemon.start()
        daemon.catch_up()
        self.assertEqual(self.space.digest(self.space.restored(archive)), server.digest())
        daemon.stop()
        aofctl("check", archive)
        return archive, counter

    def test_restores_are_right_to_the_second_by_aofds_own_stamps(self):
        self.assert_right_to_the_second(*self.archive_through_rewrites_and_kills(), 5)

    def test_restores_are_right_to_the_second_by_the_servers_stamps(self):
        self.assert_right_to_the_second(*self.archive_through_rewrites_and_kills("--aof-timestamp-enabled", "yes"), 5)

    def test_history_that_redis_kept_is_restorable_too(self):
        server = self.space.server(None, "--aof-timestamp-enabled", "yes", "--aof-disable-auto-gc", "yes")
        counter = TimedCounter()
        with repeating(server, counter), repeating(server, ask_for_rewrite, 1.7):
            wait_for(lambda: counter.times and counter.times[-1][0] > counter.times[0][1] + 4.5)
        server.stop()
        self.assertEqual(len(aofctl_json("inspect", server.dir)["restorable"]), 1)
        self.assert_right_to_the_second(server.dir, counter, 5)

    def test_files_without_stamps_cannot_be_restored_by_time(self):
        server = self.space.server()
        server("SET", "a", 1)
        self.assertIn(b"no timestamps", aofctl("restore", server.dir, self.space.path(), "--to", "now", code=4).stderr)


class AfterAFlush(Case):
    """A FLUSHALL and a rewrite, on a server whose files have names of its own."""

    NAMES = ("--appendfilename", "my log.aof", "--appenddirname", "logs")

    def setUp(self):
        super().setUp()
        self.server, self.archive = self.space.server(None, *self.NAMES), self.space.path()
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        daemon.catch_up()
        write = mixed_writes(2)
        for _ in range(200):
            write(self.server)
        self.digest = self.server.digest()
        self.server("flushAll")
        self.server.rewrite()
        daemon.catch_up()

    def test_it_is_undone_by_its_name(self):
        self.assertEqual(self.space.digest(self.space.restored(self.archive, "--before-last", "FLUSHALL"), *self.NAMES), self.digest)

    def test_it_is_undone_by_the_position_that_cat_gives(self):
        found = json.loads(aofctl("cat", self.archive, "--history", "--command", "FLUSHALL", "--json").stdout)
        restored = self.space.restored(self.archive, "--before", f"{found['file']}:{found['offset']}")
        self.assertEqual(self.space.digest(restored, *self.NAMES), self.digest)

    def test_a_time_outside_the_window_is_refused_with_the_window(self):
        self.assertIn(b"restorable: 20", aofctl("restore", self.archive, destination := self.space.path(), "--to", "1h ago", code=4).stderr)
        self.assertFalse(destination.exists())

    def test_the_servers_own_dir_is_never_overwritten(self):
        self.server.stop()
        before = contents(self.server.dir)
        aofctl("restore", self.archive, self.server.dir, code=4)
        self.assertEqual(contents(self.server.dir), before)


class Formats(Case):
    def setUp(self):
        super().setUp()
        self.archive = self.space.copy(TESTS / "data/archive-v1")

    def test_an_archive_in_format_1_still_opens(self):
        expected = json.loads((self.archive / "expected.json").read_text())
        aofctl("check", self.archive)
        self.assertEqual(aofctl_json("inspect", self.archive)["restorable"], expected["restorable"])
        for second, value in expected["counter_at"].items():
            self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", second), "GET", "n"), value)

    def test_an_archive_in_format_1_can_be_continued(self):
        expected, server = json.loads((self.archive / "expected.json").read_text()), self.space.server()
        self.space.daemon(server.dir, "--archive", self.archive).catch_up()
        for second, value in expected["counter_at"].items():
            self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", second), "GET", "n"), value)

    def test_an_archive_in_a_later_format_is_refused(self):
        manifest = self.archive / "appendonlydir/appendonly.aof.manifest"
        manifest.write_text(manifest.read_text().replace("aofkit-archive 1", "aofkit-archive 2"))
        self.assertIn(b"format version 2", aofctl("restore", self.archive, self.space.path(), code=3).stderr)

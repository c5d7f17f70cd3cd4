import json
import random
import shutil
import signal
import time

from support.case import Case
from support.load import TimedCounter, ask_for_rewrite, mixed_writes, repeating
from support.programs import SAMPLES, TESTS, aofctl, aofctl_json, contents, last_incr, wait_for


def restorable_seconds(folder):
    return [second for span in aofctl_json("inspect", folder)["restorable"] for second in range(span["from"], span["to"] + 1)]


class PointInTime(Case):
    def assert_right_to_the_second(self, source, counter, least_seconds):
        seconds = restorable_seconds(source)
        self.assertGreaterEqual(len(seconds), least_seconds)
        for second in seconds:
            value = int(self.space.ask(self.space.restored(source, "--to", second), "GET", "n") or 0)
            self.assertIn(value, counter.right_to_the_second(second), second)

    def test_restores_are_right_to_the_second_through_rewrites_and_kills(self):
        for stamps in ("no", "yes"):
            server, archive = self.space.server(None, "--aof-timestamp-enabled", stamps), self.space.path()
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
            self.assert_right_to_the_second(archive, counter, 5)

    def test_history_that_redis_kept_is_restorable_too(self):
        server = self.space.server(None, "--aof-timestamp-enabled", "yes", "--aof-disable-auto-gc", "yes")
        counter = TimedCounter()
        with repeating(server, counter), repeating(server, ask_for_rewrite, 1.7):
            wait_for(lambda: counter.times and counter.times[-1][0] > counter.times[0][1] + 4.5)
        server.stop()
        self.assertEqual(len(aofctl_json("inspect", server.dir)["restorable"]), 1)
        self.assert_right_to_the_second(server.dir, counter, 5)

    def test_a_flushall_is_undone_after_a_rewrite_under_the_servers_own_names(self):
        names = ("--appendfilename", "my log.aof", "--appenddirname", "logs")
        server, archive = self.space.server(None, *names), self.space.path()
        daemon = self.space.daemon(server.dir, "--archive", archive)
        daemon.catch_up()
        write = mixed_writes(2)
        for _ in range(200):
            write(server)
        digest = server.digest()
        server("flushAll")
        server.rewrite()
        daemon.catch_up()
        found = json.loads(aofctl("cat", archive, "--history", "--command", "FLUSHALL", "--json").stdout)
        for target in (["--before-last", "FLUSHALL"], ["--before", f"{found['file']}:{found['offset']}"]):
            self.assertEqual(self.space.digest(self.space.restored(archive, *target), *names), digest)
        self.assertIn(b"restorable: 20", aofctl("restore", archive, destination := self.space.path(), "--to", "1h ago", code=4).stderr)
        self.assertFalse(destination.exists())
        aofctl("restore", archive, server.dir, code=4)

    def test_files_without_stamps_cannot_be_restored_by_time(self):
        server = self.space.server()
        server("SET", "a", 1)
        self.assertIn(b"no timestamps", aofctl("restore", server.dir, self.space.path(), "--to", "now", code=4).stderr)

    def test_an_archive_in_format_1_still_opens(self):
        archive = self.space.copy(TESTS / "data/archive-v1")
        expected = json.loads((archive / "expected.json").read_text())
        aofctl("check", archive)
        self.assertEqual(aofctl_json("inspect", archive)["restorable"], expected["restorable"])
        for second, value in expected["counter_at"].items():
            self.assertEqual(self.space.ask(self.space.restored(archive, "--to", second), "GET", "n"), value)
        manifest = archive / "appendonlydir/appendonly.aof.manifest"
        manifest.write_text(manifest.read_text().replace("aofkit-archive 1", "aofkit-archive 2"))
        self.assertIn(b"format version 2", aofctl("restore", archive, self.space.path(), code=3).stderr)


class Upkeep(Case):
    def setUp(self):
        super().setUp()
        self.server, self.archive = self.space.server(), self.space.folder()

    def assert_in_step(self, daemon):
        daemon.catch_up()
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), self.server.digest())

    def test_a_full_archive_disk_is_reported_and_caught_up_with(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.mount(self.archive, "1m"))
        daemon.catch_up()
        filler = self.fill(self.archive)
        for _ in range(50):
            self.server("APPEND", "log", "x" * 1000)
        wait_for(lambda: "No space left" in daemon.get("/healthz")[1] and daemon.metric("archive_lag_bytes") > 0)
        filler.unlink()
        self.assert_in_step(daemon)
        self.assertEqual((daemon.get("/healthz")[0], daemon.metric("archive_generations")), (200, 1))

    def test_an_archive_that_is_removed_is_noticed_and_begun_anew(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        self.server("INCR", "n")
        daemon.catch_up()
        daemon.process.send_signal(signal.SIGSTOP)  # Or it could fill the folder again half-way.
        shutil.rmtree(self.archive / "appendonlydir")
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: "was removed" in daemon.text())
        self.assert_in_step(daemon)

    def test_an_emptied_source_outlasts_any_retention(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive, "--keep", "1ms")
        self.server("SET", "precious", "x" * 5000)
        daemon.catch_up()
        self.server.stop(signal.SIGKILL)
        shutil.rmtree(self.server.dir / "appendonlydir")
        self.server.start()
        wait_for(lambda: len(aofctl_json("inspect", self.archive)["restorable"]) == 2)
        daemon.stop()
        aofctl("gc", self.archive, "--keep", 0)
        self.assertIn(b"precious", aofctl("cat", self.archive, "--history").stdout)

    def test_rewrite_and_gc_keep_an_archive_whole(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        self.server("INCR", "n")
        daemon.catch_up()
        aofctl("rewrite", self.archive, code=4)
        daemon.stop()
        aofctl("rewrite", self.archive)
        self.assertFalse(aofctl_json("gc", self.archive)["changed"])
        self.server("INCR", "n")
        daemon.start()
        self.assert_in_step(daemon)
        self.assertEqual(daemon.metric("archive_generations"), 2)
        daemon.stop()
        aofctl("gc", self.archive, "--keep-size", 1)
        self.assertEqual(aofctl_json("inspect", self.archive)["history"], [])

        incr = last_incr(self.archive)
        incr.write_bytes(incr.read_bytes().replace(b"INCR", b"DECR"))
        before = contents(self.archive)
        for words in (["rewrite"], ["export", self.space.path()], ["restore", self.space.path()], ["check"]):
            aofctl(words[0], self.archive, *words[1:], code=3)
        self.assertEqual(contents(self.archive), before)


class Backup(Case):
    def test_two_hundred_backups_during_constant_rewrites_each_hold_a_state_that_the_server_had(self):
        server = self.space.server()

        def transfer(client):
            for command in (["MULTI"], ["INCR", "n"], ["INCR", "twin"], ["EXEC"]):
                client(*command)

        transfer(server)
        with repeating(server, transfer, 0.001), repeating(server, ask_for_rewrite, 0.01):
            for _ in range(200):
                before = int(server("GET", "n"))
                aofctl("backup", server.dir, backup := self.space.path())
                after = int(server("GET", "n"))
                counter, twin = self.space.ask(backup, "MGET", "n", "twin")
                self.assertEqual(counter, twin)
                self.assertIn(int(counter), range(before, after + 1))
        self.assertGreater(int(server.info("aof_rewrites")), 20)

    def test_a_write_protected_source_with_many_databases_gives_a_copy_that_can_be_started(self):
        server = self.space.server(None, "--databases", 64)
        server("SELECT", 40)
        server("SET", "a", 1)
        server.stop()
        last_incr(server.dir).chmod(0o400)
        self.assertIn(b"--databases 41", aofctl("backup", server.dir, backup := self.space.path()).stdout)
        self.assertEqual(last_incr(backup).stat().st_mode & 0o777, 0o600)


class Export(Case):
    def test_either_format_loads_with_the_same_digest(self):
        source = SAMPLES / "redis-7.0"
        for name, options in (("appendonly.aof", ()), ("dump.rdb", ("--appendonly", "no"))):
            aofctl("export", source, (folder := self.space.folder()) / name)
            self.assertEqual(self.space.digest(folder, *options), self.space.digest(source))
            self.assertEqual((folder / name).read_bytes()[:1], b"R" if options else b"*")
        self.assertIn(b"--redis-server", aofctl("export", SAMPLES / "redis-7.4", self.space.path(), code=3).stderr)

    def test_a_target_gets_no_option_that_it_would_skip_and_loses_no_data_silently(self):
        server = self.space.server()
        server("XADD", "events", "*", "f", "v")
        server("XGROUP", "CREATE", "events", "workers", 0)
        aofctl("export", server.dir, file := self.space.folder() / "appendonly.aof", "--target", "redis-6.2")
        self.assertNotRegex(file.read_bytes(), b"ENTRIESREAD|ENTRIESADDED|MAXDELETEDID")
        self.assertEqual(self.space.ask(file.parent, "XINFO", "GROUPS", "events")[0][1], "workers")
        server("FUNCTION", "LOAD", "#!lua name=mylib\nredis.register_function('f', function() return 1 end)")
        refused = aofctl("export", server.dir, (folder := self.space.folder()) / "old.aof", "--target", "redis-4.0", code=4).stderr
        self.assertRegex(refused, b"function library mylib.*key events")
        self.assertEqual(contents(folder), {})

import shutil
import signal
import socket

from support.case import Case
from support.histories import replace_in
from support.programs import aofctl, aofctl_json, contents, last_incr, protocol, wait_for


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

    def test_a_damaged_source_does_not_become_the_newest_state(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        for name in ("a", "victim", "c"):
            self.server("SET", name, 1)
        daemon.catch_up()
        whole = self.server.digest()
        daemon.kill()
        self.server.stop(signal.SIGKILL)
        replace_in(last_incr(self.server.dir), b"$6\r\nvictim", bytes(10))
        daemon.start()
        daemon.wait_until_unhealthy("offset")
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), whole)
        aofctl("repair", self.server.dir, "--salvage", "--yes")
        self.server.start()
        self.assert_in_step(daemon)

    def test_a_base_that_is_replaced_under_the_same_manifest_starts_a_generation(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        self.server("SET", "later", 1)
        daemon.catch_up()
        self.server.stop()
        (other := self.space.server())("SET", "converted", 1)
        other("SAVE")
        (other.dir / "dump.rdb").rename(*self.server.dir.glob("appendonlydir/*.base.rdb"))
        self.server.start()
        wait_for(lambda: daemon.metric("archive_generations") == 2)
        self.assert_in_step(daemon)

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

    def stopped_daemon(self):
        daemon = self.space.daemon(self.server.dir, "--archive", self.archive)
        daemon.catch_up()
        self.server("INCR", "n")
        daemon.catch_up()
        daemon.stop()
        return daemon

    def test_an_archive_is_not_rewritten_under_aofd(self):
        self.space.daemon(self.server.dir, "--archive", self.archive).catch_up()
        aofctl("rewrite", self.archive, code=4)

    def test_aofd_goes_on_after_a_rewrite_of_its_archive(self):
        daemon = self.stopped_daemon()
        aofctl("rewrite", self.archive)
        self.server("INCR", "n")
        daemon.start()
        self.assert_in_step(daemon)
        self.assertEqual(daemon.metric("archive_generations"), 2)

    def test_a_rewrite_leaves_an_unfinished_batch_for_aofd_to_copy_again(self):
        daemon = self.stopped_daemon()
        self.server("INCR", "n")
        with last_incr(self.archive).open("ab") as incr:
            incr.write(b"#AK:batch\r\n" + protocol("INCR", "n"))
        aofctl("rewrite", self.archive)
        daemon.start()
        self.assert_in_step(daemon)

    def test_gc_drops_an_archives_history_only_by_a_limit(self):
        self.stopped_daemon()
        aofctl("rewrite", self.archive)
        self.assertFalse(aofctl_json("gc", self.archive)["changed"])
        aofctl("gc", self.archive, "--keep", 0)
        self.assertEqual(aofctl_json("inspect", self.archive)["history"], [])

    def test_a_size_that_leaves_no_history_says_so(self):
        self.server("SET", "large", "x" * 5000)
        self.stopped_daemon()
        aofctl("rewrite", self.archive, "--server-arg", "rdbcompression no")
        self.assertIn(b"leaves no history", aofctl("gc", self.archive, "--keep-size", 1).stderr)

    def test_history_can_be_dropped_from_a_disk_with_no_byte_free(self):
        self.mount(self.archive, "1m")
        self.stopped_daemon()
        aofctl("rewrite", self.archive)
        self.fill(self.archive)
        aofctl("gc", self.archive, "--keep", 0)
        self.assertEqual(aofctl_json("inspect", self.archive)["history"], [])
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), self.server.digest())

    def test_every_verb_that_reads_its_commands_refuses_a_wrong_checksum(self):
        self.stopped_daemon()
        incr = last_incr(self.archive)
        incr.write_bytes(incr.read_bytes().replace(b"INCR", b"DECR"))
        before = contents(self.archive)
        for words in (["rewrite"], ["export", self.space.path()], ["restore", self.space.path()], ["check"], ["cat"], ["cat", "--follow"]):
            self.assertNotIn(b"DECR", aofctl(words[0], self.archive, *words[1:], code=3).stdout)
        self.assertEqual(contents(self.archive), before)

    def test_inspect_says_which_server_a_generation_came_from(self):
        self.stopped_daemon()
        generation, = aofctl_json("inspect", self.archive)["generations"]
        self.assertEqual(generation["source"], f"{socket.gethostname()}:{self.server.dir}")
        self.assertIn(generation["server"], (f"redis-{self.server.info('redis_version')}", f"valkey-{self.server.info('valkey_version')}"))

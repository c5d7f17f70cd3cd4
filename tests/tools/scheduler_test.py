import contextlib
import os
import signal
import subprocess
from pathlib import Path

from support.case import Case
from support.programs import BIN, wait_for


class Scheduling(Case):
    def test_it_rewrites_by_growth_and_by_size(self):
        for options in (["--auto-aof-rewrite-min-size", "10kb"], ["--auto-aof-rewrite-percentage", 0, "--rewrite-max-size", "10kb"]):
            server = self.space.server()
            daemon = self.space.daemon(server.dir, "--redis", server.url, *options)
            daemon.wait_until_healthy()
            server("SET", "a", "x" * 20_000)
            wait_for(lambda: daemon.metric("rewrites_total") == 1)
            self.assertEqual(server.info("aof_rewrites"), "1")

    def test_it_rewrites_on_request(self):
        server = self.space.server()
        self.space.daemon(server.dir, "--redis", server.url).compact()
        self.assertEqual(server.info("aof_rewrites"), "1")

    def test_it_never_asks_a_server_that_is_not_the_owner(self):
        server, stranger = self.space.server(), self.space.server()
        server("SET", "a", "x" * 20_000)
        daemon = self.space.daemon(server.dir, "--redis", stranger.url, "--auto-aof-rewrite-min-size", 1)
        daemon.wait_until_unhealthy("not this directory's owner")
        self.assertEqual(stranger.info("aof_rewrites"), "0")

    def test_killing_the_child_doubles_the_delays_a_restart_keeps_them_and_a_success_resets_them(self):
        server = self.space.server(None, "--rdb-key-save-delay", 60_000_000)
        server("SET", "a", "x" * 2000)
        children = Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children")
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--auto-aof-rewrite-min-size", "1kb",
                                   "--rewrite-backoff", "500ms", "--rewrite-backoff-max", "4s")
        delays = []
        for failures in range(1, 7):
            child = int(wait_for(children.read_text, "a rewrite"))
            if delays and delays[-1]:
                started = (server.dir / "appendonlydir/appendonly.aof.manifest").stat().st_mtime
                self.assertGreater(started, due - 0.02)
            os.kill(child, signal.SIGKILL)
            wait_for(lambda: daemon.metric("rewrite_consecutive_failures") == failures)
            delays.append(daemon.metric("rewrite_backoff_seconds"))
            due = daemon.metric("rewrite_next_try_timestamp_seconds")
        self.assertEqual(delays, [0, 0, 0.5, 1, 2, 4])
        daemon.kill()
        daemon.start()
        wait_for(lambda: daemon.metric("rewrite_backoff_seconds") == 4)
        server("CONFIG", "SET", "rdb-key-save-delay", 0)
        for child in children.read_text().split():  # On a slow machine the next try has begun, with the delay.
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(child), signal.SIGKILL)
        wait_for(lambda: daemon.metric("rewrites_total") == 1 and daemon.metric("rewrite_consecutive_failures") == 0)

    def test_it_waits_while_the_server_saves_or_the_disk_is_full(self):
        server = self.space.server(self.mount(self.space.folder(), "1m"), "--rdb-key-save-delay", 60_000_000)
        server("SET", "a", "x" * 600_000)
        server("BGSAVE")
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--auto-aof-rewrite-min-size", 1)
        held_back_by = lambda: daemon.status()["rewrite"]["held_back_by"]
        wait_for(lambda: held_back_by() == "the server is saving")
        os.kill(int(Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text()), signal.SIGUSR1)
        wait_for(lambda: held_back_by() == "too little free disk")
        self.assertEqual(server.info("aof_rewrites"), "0")

    def test_a_rewrite_behind_a_hung_save_says_so(self):
        server = self.space.server(None, "--rdb-key-save-delay", 60_000_000)
        server("SET", "a", 1)
        server("BGSAVE")
        with (said := self.space.path()).open("wb") as file:
            waiting = subprocess.Popen([BIN / "aofctl", "rewrite", server.dir, "--redis", server.url], stderr=file)
        self.addCleanup(waiting.wait)
        self.addCleanup(waiting.kill)
        daemon = self.space.daemon(server.dir, "--redis", server.url)
        for text in (said.read_text, daemon.text):
            wait_for(lambda: "the rewrite waits, since the server is saving" in text())

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from support.case import Case
from support.programs import BIN, aofctl, aofctl_json, aofd_refusal, wait_for


def window(opens_in: int, closes_in: int) -> str:
    """In hours from now."""
    return "-".join(time.strftime("%H:%M", time.localtime(time.time() + hours * 3600)) for hours in (opens_in, closes_in))


def held_back_by(daemon) -> str:
    return daemon.status()["rewrite"]["held_back_by"] or ""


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
        wait_for(lambda: held_back_by(daemon) == "the server is saving")
        os.kill(int(Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text()), signal.SIGUSR1)
        wait_for(lambda: held_back_by(daemon) == "too little free disk")
        self.assertIn(b"no room", aofctl("status", f"127.0.0.1:{daemon.port}", "--only", "rewrites", code=3).stdout)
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


class QuietTime(Case):
    def test_a_rewrite_waits_for_its_window_or_its_jitter_unless_the_aof_is_too_large(self):
        for hold, reason in ((("--rewrite-window", window(3, 4)), "the rewrite window"), (("--rewrite-jitter", "5000w"), "the jitter")):
            for as_replica in (False, True):
                server = self.space.server(tcp=True)
                source = ("--replicaof", server.url, "--archive", self.space.path()) if as_replica else (server.dir, "--redis", server.url)
                daemon = self.space.daemon(*source, "--auto-aof-rewrite-min-size", "10kb", "--rewrite-max-size", "100kb", *hold)
                daemon.wait_until_healthy()
                before = daemon.status()["base"]["seq"]
                server("SET", "a", "x" * 20_000)
                wait_for(lambda: reason in held_back_by(daemon) and f"waits for {reason}" in daemon.text())
                self.assertEqual(daemon.status()["base"]["seq"], before)
                server("SET", "a", "x" * 100_000)
                wait_for(lambda: daemon.status()["base"]["seq"] > before)

    def test_it_warns_while_the_servers_own_rewrite_would_defeat_the_window(self):
        server = self.space.server(None, "--auto-aof-rewrite-percentage", 100)
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--rewrite-window", window(3, 4))
        wait_for(lambda: "'auto-aof-rewrite-percentage 0'" in "".join(daemon.status()["warnings"]))
        server("CONFIG", "SET", "auto-aof-rewrite-percentage", 0)
        wait_for(lambda: not daemon.status()["warnings"])
        hidden = self.space.server(None, "--rename-command", "CONFIG", "")
        daemon = self.space.daemon(hidden.dir, "--redis", hidden.url, "--rewrite-jitter", "1m")
        wait_for(lambda: "refuses CONFIG GET" in daemon.text())

    def test_an_option_that_can_do_nothing_is_named(self):
        daemon = self.space.daemon(self.space.folder(), "--rewrite-window", "02:00-05:00")
        self.assertIn("--rewrite-window does nothing without --redis", daemon.status()["warnings"][0])


class Verdict(Case):
    def test_failures_show_in_the_verdict_and_the_metrics_until_a_success(self):
        server = self.space.server()
        server("SET", "a", "x" * 2000)
        asking, watching = self.space.daemon(server.dir, "--redis", server.url, "--rewrite-backoff", "1h"), self.space.daemon(server.dir)
        verdict = lambda daemon, code: aofctl_json("status", f"127.0.0.1:{daemon.port}", "--only", "rewrites", code=code)
        asking.wait_until_healthy()
        self.assertTrue(verdict(asking, 0)["ok"] and verdict(watching, 0)["ok"])
        first_base = asking.metric("rewrite_last_success_timestamp_seconds")
        self.assertAlmostEqual(first_base, time.time(), delta=600)
        server("CONFIG", "SET", "rdb-key-save-delay", 60_000_000)
        for failures in (1, 2, 3):
            asking.process.send_signal(signal.SIGUSR1)
            wait_for(lambda: server.signal_forks(signal.SIGKILL))
            wait_for(lambda: asking.metric("rewrite_failures_total") == failures)
        self.assertIn("3 failed in a row", verdict(asking, 3)["rewrite_summary"]["reasons"][0])
        wait_for(lambda: watching.metric("rewrite_failures_total") == 2)
        self.assertIn(b"- rewrites: 2 failed in a row", aofctl("status", f"127.0.0.1:{watching.port}", code=3).stdout)
        verdict(watching, 3)
        server("CONFIG", "SET", "rdb-key-save-delay", 0)
        asking.compact()
        wait_for(lambda: verdict(asking, None)["ok"])
        self.assertEqual(asking.metric("rewrite_failures_total"), 3)
        # The files show the third failure only while the rewrite after it runs.
        self.assertIn(watching.metric("rewrite_failures_total"), (2, 3))
        self.assertGreater(asking.metric("rewrite_last_success_timestamp_seconds"), first_base)
        server.stop()
        wait_for(lambda: not verdict(asking, None)["ok"])


class Reload(Case):
    def test_it_takes_new_rewrite_options_keeps_the_old_for_bad_ones_and_names_what_needs_a_restart(self):
        server, config = self.space.server(), self.space.path()
        fixed = f"path {server.dir}\nredis {server.url}\nauto-aof-rewrite-min-size 10kb\n"
        config.write_text(f"{fixed}rewrite-window {window(3, 4)}\n")
        daemon = self.space.daemon("--config", config)
        server("SET", "a", "x" * 20_000)

        def reload(text, logged):
            config.write_text(text)
            before = daemon.text().count(logged)
            daemon.process.send_signal(signal.SIGHUP)
            wait_for(lambda: daemon.text().count(logged) > before, logged)

        for bad in ("rewrite-window soon\n", "rewrite-windo 02:00-03:00\n", "keep 1d\n", f"archive {server.dir}\n"):
            reload(fixed + bad, "the old settings stay")
            wait_for(lambda: "the last reload failed" in "".join(daemon.status()["warnings"]))
        wait_for(lambda: "window" in held_back_by(daemon))
        self.assertEqual(server.info("aof_rewrites"), "0")
        reload(f"{fixed}rewrite-window {window(-2, 2)}\narchive {(archive := self.space.path())}\n", "now in effect: rewrite-window")
        wait_for(lambda: server.info("aof_rewrites") == "1")
        wait_for(lambda: daemon.status()["warnings"] == ["these settings have changed, and need a restart of aofd: archive"])
        self.assertFalse(archive.exists())

    def test_check_config_gives_the_verdict_of_a_start_and_makes_nothing(self):
        folder, archive = self.space.folder(), self.space.path()
        code, text = aofd_refusal(self.space.path(), "--archive", archive, "--store", f"file://{archive}-store", "--rewrite-jitter", "1m", "--check-config")
        self.assertEqual((code, list(self.space.root.iterdir())), (0, [folder]))
        self.assertRegex(text, "(?s)does nothing without --redis.*aofd would wait for it")
        for bad in ((folder, "--rewrite-window", "2-5"), (folder, "--archive", BIN / "aofd"), (folder, "--archive", archive, "--require-archive"),
                    (folder, "--archive", folder), (folder, "--archive", archive, "--store", "ftp://x"),
                    ("--replicaof", f"unix://{archive}", "--archive", archive, "--redis-server", archive)):
            self.assertEqual(verdict := aofd_refusal(*bad, "--check-config"), aofd_refusal(*bad))
            self.assertNotEqual(verdict[0], 0)

"""aofd's drills and its reading of the checksums."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

from support import programs
from support.case import Case
from support.histories import archiver, next_generation, oldest_incr, replace_in
from support.programs import DRILL_SECONDS, aofctl, aofd_refusal
from support.stores import without_cloud_settings


def wait_for(condition, what="a drill"):
    return programs.wait_for(condition, what, DRILL_SECONDS)


def last_drill(daemon):
    return wait_for(lambda: daemon.status()["drill"]["last"], "a drill")


class Drilling(Case):
    def setUp(self):
        super().setUp()
        self.server = self.space.server(tcp=True)
        self.server("MSET", "secret-key", "secret-value", "other", 1)

    def gated_scratch_server(self):
        """It notes its niceness when it starts, and then waits until the gate exists."""
        started, gate = self.space.path(), self.space.path()
        program = self.space.scratch_server(f"nice >>{started}\nuntil [ -e {gate} ]; do sleep 0.02; done")
        return ("--redis-server", program), lambda: started.read_text().split() if started.exists() else [], gate

    def test_the_result_is_in_the_status_and_the_metrics_and_survives_a_restart(self):
        daemon, archive = archiver(self.space, self.server, "--drill-every", "24h")
        first = last_drill(daemon)
        self.assertEqual((first["kind"], first["ok"], first["skipped"]), ("drill", True, []))
        daemon.kill()
        (archive / ".aofkit-drill").mkdir()
        daemon.start()
        wait_for(lambda: not (archive / ".aofkit-drill").exists(), "the leftover to go")
        drill = daemon.status()["drill"]
        self.assertEqual((drill["last"], drill["last_load"]["keys"]), (first, 2))
        self.assertAlmostEqual(drill["next"], first["finished"] + 86400, 2)
        self.assertEqual([daemon.metric(f"drill_{name}") for name in ("ok", "complete", "keys", "interval_seconds")], [1, 1, 2, 86400])

    def test_it_comes_again_and_replays_each_generation_once(self):
        daemon, _ = archiver(self.space, self.server, "--drill-every", "200ms")
        next_generation(self.server, daemon)
        wait_for(lambda: "1 generation replayed by earlier drills" in last_drill(daemon)["verified"])
        self.assertEqual(daemon.text().count("1 of those bases came from the server itself"), 1)

    def test_a_difference_is_reported_without_any_key(self):
        daemon, archive = archiver(self.space, self.server)
        self.server("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('set', 'secret-key', 2)", 0)
        next_generation(self.server, daemon)
        fault, = daemon.drill()["faults"]
        self.assertIn("1 key differs", fault["message"])
        self.assertEqual((daemon.metric("drill_ok"), daemon.metric("healthy")), (0, 1))
        self.assertIn(b"older history is damaged", aofctl("status", f"127.0.0.1:{daemon.port}", code=3).stdout)
        self.assertNotIn("secret", daemon.get("/status")[1] + daemon.text() + (archive / "aofkit-drill.json").read_text())

    def test_by_default_the_checksums_of_old_history_are_read_and_then_weekly(self):
        daemon, archive = archiver(self.space, self.server)
        next_generation(self.server, daemon)
        daemon.stop()
        replace_in(incr := oldest_incr(archive), b"secret-value", b"secret-VALUE")
        os.utime(incr, (0, 0))
        daemon.start()
        last = last_drill(daemon)
        self.assertEqual((last["kind"], last["ok"]), ("checksums", False))
        self.assertIn(incr.name, last["faults"][0]["message"])
        daemon.stop()
        replace_in(incr, b"secret-VALUE", b"secret-value")
        daemon.arguments += ("--verify-every", "100ms")
        daemon.start()
        wait_for(lambda: daemon.metric("drill_ok") == 1, "the next reading")
        daemon.stop()
        daemon.arguments = daemon.arguments[:-2]
        daemon.start()
        drill = daemon.status()["drill"]
        self.assertAlmostEqual(drill["next"], drill["last"]["finished"] + 7 * 86400, 2)

    def test_without_a_scratch_server_it_verifies_what_it_can_and_says_which(self):
        daemon, _ = archiver(self.space, self.server, "--drill-every", "24h", "--redis-server", self.space.path())
        last = last_drill(daemon)
        self.assertRegex("\n".join(last["verified"]), r"^the checksums of 1 generation .*\nthe newest second restores from the archive$")
        self.assertRegex(last["skipped"][0], "loading the newest second: .*scratch server")
        self.assertEqual([daemon.metric(name) for name in ("drill_ok", "drill_complete", "healthy")], [1, 0, 1])
        self.assertIn(b"passed in part", aofctl("status", f"127.0.0.1:{daemon.port}").stdout)

    def test_a_command_that_only_the_users_server_knows_is_no_damage(self):
        server = self.space.server(None, "--rename-command", "SADD", "PUT-IN")
        server("PUT-IN", "secret-key", 1)
        daemon, _ = archiver(self.space, server, "--drill-every", "24h")
        last = last_drill(daemon)
        self.assertTrue(last["ok"])
        self.assertIn("rejected 1 command", last["skipped"][0])

    def test_a_key_that_does_not_fit_the_memory_is_no_damage_and_is_not_named(self):
        self.server("SETRANGE", "secret-key", 400 << 20, "x")
        daemon, _ = archiver(self.space, self.server, "--drill-every", "24h", "--memory", "300mb")
        last = last_drill(daemon)
        self.assertTrue(last["ok"])
        self.assertRegex(last["skipped"][0], r"needs about \d+\.\d [MG]iB of memory, and --memory allows 300")
        self.assertNotIn("secret-key", daemon.get("/status")[1])

    def test_it_runs_at_low_priority_and_never_beside_a_compaction(self):
        options, started, gate = self.gated_scratch_server()
        daemon = self.space.daemon("--replicaof", self.server.url, "--archive", self.space.path(), *options)
        daemon.catch_up(self.server)
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(started, "the compaction")
        daemon.process.send_signal(signal.SIGUSR2)
        wait_for(lambda: daemon.status()["drill"]["waiting_for"] == "a compaction")
        self.assertEqual(started(), [str(os.nice(0))])
        gate.touch()
        self.assertTrue(last_drill(daemon)["ok"])
        self.assertEqual(started()[-1], "19")

        gate.unlink()
        count = len(started())
        daemon.process.send_signal(signal.SIGUSR2)
        wait_for(lambda: len(started()) > count, "the second drill")
        daemon.process.send_signal(signal.SIGUSR1)
        daemon.catch_up(self.server)
        daemon.catch_up(self.server)
        self.assertEqual((len(started()), daemon.status()["rewrite"]["in_progress"]), (count + 1, False))
        gate.touch()
        wait_for(lambda: daemon.metric("rewrites_total") == 2, "the compaction that waited")

    def test_it_gives_way_to_the_servers_rewrite_and_stops_with_aofd(self):
        options, started, _ = self.gated_scratch_server()
        daemon = self.space.daemon(self.server.dir, "--archive", archive := self.space.path(), "--drill-every", "24h", *options)
        wait_for(started, "the drill")
        self.server("CONFIG", "SET", "rdb-key-save-delay", 600_000_000)
        self.server("BGREWRITEAOF")
        wait_for(lambda: daemon.status()["drill"]["waiting_for"] == "the server's rewrite")
        self.assertFalse((archive / ".aofkit-drill").exists())
        self.server.signal_forks(signal.SIGKILL)
        wait_for(lambda: len(started()) == 2, "the drill to go on")
        daemon.stop()
        self.assertEqual([entry.name for entry in archive.iterdir()], ["appendonlydir"])

    def shipper(self, *options):
        subprocess.run(["age-keygen", "-o", key := self.space.path()], check=True, capture_output=True)
        store = self.space.path()
        daemon, _ = archiver(self.space, self.server, "--store", f"file://{store}", "--store-interval", "100ms",
                             "--encrypt-to", re.findall(r"age1\w+", key.read_text())[0], *(option or key for option in options), env=without_cloud_settings())
        return daemon, store

    def test_without_the_private_key_it_finds_a_missing_object_in_the_store(self):
        daemon, store = self.shipper("--keep", "1ms")
        last = daemon.drill()
        self.assertEqual((last["ok"], last["verified"][-1]), (True, "the store's listing, for missing objects"))
        self.assertRegex(last["skipped"][0], "no private key")
        # What the archive still has would be shipped again.
        first_base, = store.rglob("base/*.age")
        daemon.compact()
        wait_for(lambda: daemon.status()["base"]["seq"] > 1 and len(list(store.rglob("base/*.age"))) == 2 and daemon.metric("archive_generations") == 1)
        first_base.unlink()
        self.assertIn("it is missing", daemon.drill()["faults"][0]["message"])
        aofctl("status", f"127.0.0.1:{daemon.port}", code=3)

    def test_damage_in_the_stores_newest_generation_is_unhealthy_until_the_next(self):
        daemon, store = self.shipper("--identity", None)
        self.assertEqual(daemon.drill()["verified"][-2:], ["every object in the store, read through", "the newest second restores from the store, and a server loads its 2 keys"])
        end = (piece := sorted(store.rglob("*.age"))[0]).read_bytes()[-16:]
        replace_in(piece, end, bytes(16))
        self.assertFalse(daemon.drill()["ok"])
        daemon.wait_until_unhealthy(piece.name)
        next_generation(self.server, daemon)
        daemon.wait_until_healthy()
        self.assertEqual(daemon.status()["summary"]["mood"], "warning")

    def test_a_fault_stands_until_the_step_that_found_it_has_run_again(self):
        program = self.space.script('exec redis-server "$@"')
        daemon, _ = archiver(self.space, self.server, "--redis-server", program, "--verify-every", "1d")
        self.server("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('set', 'other', 2)", 0)
        next_generation(self.server, daemon)
        faults = daemon.drill()["faults"]
        self.assertEqual(len(faults), 1)
        self.assertIn(b"next drill in", aofctl("status", f"127.0.0.1:{daemon.port}", code=3).stdout)
        program.unlink()
        self.assertEqual(daemon.drill()["faults"], faults)

    def test_a_rejected_command_makes_aofd_unhealthy_and_its_key_is_not_told(self):
        self.server("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('xgroup', 'create', 'secret-stream', 'g', 0, 'mkstream')", 0)
        self.server("XGROUP", "CREATE", "secret-stream", "other", 0)
        self.server("XGROUP", "SETID", "secret-stream", "g", 0)
        daemon, _ = archiver(self.space, self.server)
        self.assertIn("rejected", daemon.drill()["faults"][0]["message"])
        daemon.wait_until_unhealthy("drill: ")
        self.assertNotIn("secret", daemon.get("/status")[1] + daemon.text())

    def test_a_replicas_drill_has_the_primarys_settings(self):
        server = self.space.server(None, "--hash-max-listpack-entries", 77, tcp=True)
        program = self.space.scratch_server(f'cat ./*.conf >>{(seen := self.space.path())}')
        daemon = self.space.daemon("--replicaof", server.url, "--archive", self.space.path(), "--redis-server", program)
        daemon.catch_up(server)
        self.assertTrue(daemon.drill()["ok"])
        self.assertRegex(seen.read_text(), r'hash-max-listpack-entries "?77')

    def test_an_old_newest_second_fails_it(self):
        daemon, _ = archiver(self.space, self.server)
        self.server.stop()
        wait_for(lambda: time.time() - daemon.metric("archive_newest_restorable_timestamp_seconds") > 12)
        self.assertRegex(daemon.drill()["faults"][0]["message"], "the newest second in the archive is .* old")

    def test_damaged_history_leaves_the_window(self):
        daemon, archive = archiver(self.space, self.server)
        second = programs.whole_second()
        programs.whole_second(), next_generation(self.server, daemon)
        replace_in(oldest_incr(archive), b"secret-value", b"secret-VALUE")
        daemon.drill()
        has_it = lambda field: any(span["from"] <= second <= span["to"] for span in daemon.status()["archiving"][field])
        wait_for(lambda: (has_it("restorable"), has_it("damaged")) == (False, True))

    def test_a_record_that_makes_no_sense_is_replaced(self):
        daemon, archive = archiver(self.space, self.server)
        daemon.stop()
        (archive / "aofkit-drill.json").write_text('{"version": 1, "finished": [[[')
        daemon.start()
        self.assertTrue(daemon.drill()["ok"])
        self.assertIn("the next drill replaces it", daemon.text())

    def test_options_that_do_not_fit_are_refused(self):
        archive = ("--archive", self.space.path())
        for options, cause in ((("--drill-every", "24h"), "needs --archive"), ((*archive, "--drill-every", "24"), "a duration"),
                               ((*archive, "--identity", Path("key")), "needs --store")):
            code, said = aofd_refusal(self.server.dir, *options)
            self.assertEqual(code, 2)
            self.assertIn(cause, said)

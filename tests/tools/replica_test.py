import contextlib
import random
import signal
import socket
import subprocess
import time

from support.case import Case
from support.hosts import rdb
from support.load import TimedCounter, mixed_writes, repeating
from support.programs import IS_VALKEY, Client, aofctl, aofctl_json, aofd_refusal, wait_for

NO_AOF = ("--appendonly", "no")
FULL_SYNC = b"+FULLRESYNC " + b"a" * 40 + b" 0\r\n"


class Replica(Case):
    def setUp(self):
        super().setUp()
        self.archive = self.space.path()

    def attach(self, url, *options):
        return self.space.daemon("--replicaof", url, "--archive", self.archive, *options)

    def assert_in_step(self, daemon, server):
        daemon.catch_up(server)
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), server.digest())
        aofctl("check", self.archive)

    def scratch_server(self):
        """One that fails to load files for as long as the returned file exists."""
        broken = self.space.path()
        broken.touch()
        return self.space.scratch_server(f"[ -e {broken} ] && [ -d appendonlydir ] && exit 1"), broken

    def assert_kills_and_dropped_links_resume_partially(self, diskless):
        server = self.space.server(None, *NO_AOF, "--repl-diskless-sync", diskless, "--repl-backlog-size", "4mb")
        daemon = self.attach(server.url, "--auto-aof-rewrite-min-size", "40kb", "--rewrite-backoff-max", "100ms")
        daemon.catch_up(server)
        chance = random.Random(3)
        with repeating(server, mixed_writes(3), 0.0005):
            for round_number in range(10):
                time.sleep(chance.uniform(0.05, 0.6))  # Not a wait: this picks the moment.
                if round_number % 3:
                    daemon.kill()
                    daemon.start()
                else:
                    server("CLIENT", "KILL", "TYPE", "replica")
            wait_for(lambda: "the rewrite succeeded" in daemon.text())
        self.assert_in_step(daemon, server)
        self.assertEqual((server.info("sync_full"), server.info("total_forks")), ("1", "1"))

    def test_kills_and_dropped_links_resume_partially_after_a_diskless_sync(self):
        self.assert_kills_and_dropped_links_resume_partially("yes")

    def test_kills_and_dropped_links_resume_partially_after_a_sync_from_disk(self):
        self.assert_kills_and_dropped_links_resume_partially("no")

    def test_an_overflow_of_the_backlog_starts_a_generation(self):
        server = self.space.server(None, *NO_AOF, "--repl-backlog-size", "1mb")
        daemon = self.attach(server.url)
        daemon.catch_up(server)
        daemon.stop()
        for _ in range(20):
            server("SET", "overflow", bytes(500_000))
        daemon.start()
        self.assert_in_step(daemon, server)
        self.assertEqual([generation["break"] for generation in aofctl_json("inspect", self.archive)["generations"]], [None, "full-sync"])

    def test_an_expiring_field_is_synced_and_compacted(self):
        self.need(server := self.space.server(None, *NO_AOF), "HEXPIRE")
        server("HSET", "h", "f", "v")
        server("HEXPIRE", "h", 9999, "FIELDS", 1, "f")
        daemon = self.attach(server.url)
        daemon.catch_up(server)
        daemon.compact()
        self.assertGreater(self.space.ask(self.space.restored(self.archive), "HTTL", "h", "FIELDS", 1, "f")[0], 9000)
        self.assertEqual(server.info("total_forks"), "1")

    def test_a_failover_resumes_partially_and_a_replica_can_be_the_source(self):
        primary, standby = self.space.server(None, *NO_AOF, tcp=True), self.space.server(None, *NO_AOF)
        standby("REPLICAOF", "127.0.0.1", primary.port)
        wait_for(lambda: standby.info("master_link_status") == "up")
        with repeating(primary, mixed_writes(4)):
            daemon = self.attach(standby.url)
            wait_for(lambda: daemon.metric("size_bytes") > 10_000)
            daemon.stop()
            daemon = self.attach(primary.url)
            wait_for(lambda: daemon.metric("size_bytes") > 20_000)
        primary("SET", "last", 1)
        wait_for(lambda: primary("WAIT", 2, 100) == 2)
        daemon.kill()
        primary.stop(signal.SIGKILL)
        standby("REPLICAOF", "NO", "ONE")
        with repeating(standby, mixed_writes(5)):
            daemon = self.attach(standby.url)
            wait_for(lambda: daemon.metric("size_bytes") > 30_000)
        self.assert_in_step(daemon, standby)
        self.assertEqual(daemon.metric("archive_generations"), 1)

    def test_a_broken_scratch_server_backs_off_also_across_a_restart(self):
        server = self.space.server(None, *NO_AOF)
        program, broken = self.scratch_server()
        daemon = self.attach(server.url, "--redis-server", program, "--auto-aof-rewrite-min-size", "10kb")
        daemon.catch_up(server)
        server("SET", "big", "x" * 20_000)
        for _ in range(2):
            wait_for(lambda: daemon.metric("rewrite_backoff_seconds") == 60)
            self.assert_in_step(daemon, server)
            self.assertEqual(daemon.metric("incr_files"), 4)
            daemon.kill()
            daemon.start()
        broken.unlink()
        daemon.compact()
        wait_for(lambda: daemon.metric("rewrite_consecutive_failures") == 0)

    def test_compaction_keeps_a_key_that_is_persisted_later(self):
        server, held = self.space.server(None, *NO_AOF), self.space.path()
        daemon = self.attach(server.url, "--redis-server", self.space.scratch_server(f"while [ -e {held} ]; do sleep 0.05; done"))
        daemon.catch_up(server)
        held.touch()
        server("SET", "reprieved", 1, "PX", 8000)
        expired = time.time() + 8
        daemon.catch_up(server)
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.metric("incr_files") == 2)
        self.assertEqual(server("PERSIST", "reprieved"), 1)
        wait_for(lambda: time.time() > expired)
        held.unlink()
        wait_for(lambda: daemon.metric("incr_files") == 1)
        self.assert_in_step(daemon, server)

    def test_a_command_that_the_scratch_server_rejects_fails_the_compaction(self):
        server = self.space.server(None, *NO_AOF)
        daemon = self.attach(server.url, "--server-arg", 'rename-command INCR ""')
        daemon.catch_up(server)
        server("INCR", "n")
        daemon.catch_up(server)
        daemon.process.send_signal(signal.SIGUSR1)
        self.assertIn("rejected 1 command: 1 INCR", wait_for(lambda: daemon.status()["rewrite"]["last_failure"]))
        self.assert_in_step(daemon, server)

    def test_a_scratch_server_that_is_missing_stops_the_start(self):
        code, message = aofd_refusal("--replicaof", self.space.server().url, "--archive", self.archive, "--redis-server", "/no/such")
        self.assertEqual(code, 5)
        self.assertIn("no such program", message)

    def test_a_scratch_server_that_does_not_suit_the_primary_stops_the_start(self):
        server = self.space.server(None, *NO_AOF)
        if server.info("redis_version").startswith("255"):
            self.skipTest("a development build shows its format only in its snapshot")
        foreign = self.space.script(f"echo {'Redis server v=8.0.1' if IS_VALKEY else 'Valkey server v=9.0.1'} sha=0")
        code, message = aofd_refusal("--replicaof", server.url, "--archive", self.archive, "--redis-server", foreign)
        self.assertEqual(code, 4)
        self.assertIn("name a matching server with --redis-server", message)

    def test_every_write_that_wait_confirmed_outlives_both_processes(self):
        server = self.space.server(None, *NO_AOF)
        daemon = self.attach(server.url, "--appendfsync", "always")
        daemon.catch_up(server)
        confirmed = []

        def write(client):
            value = client("INCR", "n")
            if client("WAIT", 1, 1000) == 1:
                confirmed.append(value)

        with repeating(server, write, 0), repeating(server, write, 0):
            wait_for(lambda: len(confirmed) > 300)
            daemon.kill()
            server.stop(signal.SIGKILL)
        self.assertGreaterEqual(int(self.space.ask(self.space.restored(self.archive), "GET", "n")), max(confirmed))

    def test_a_primary_that_comes_back_empty_destroys_nothing(self):
        server = self.space.server(None, *NO_AOF)
        daemon = self.attach(server.url, "--keep-size", 1)
        daemon.catch_up(server)
        server("SET", "precious", "x" * 5000)
        daemon.catch_up(server)
        last_second = aofctl_json("inspect", self.archive)["restorable"][-1]["to"]
        server.stop(signal.SIGKILL)
        server.start()
        wait_for(lambda: daemon.metric("archive_generations") == 2)
        self.assert_in_step(daemon, server)
        self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", last_second), "STRLEN", "precious"), 5000)

    def test_a_stall_is_a_gap(self):
        server, counter = self.space.server(None, *NO_AOF), TimedCounter()
        daemon = self.attach(server.url)
        daemon.catch_up(server)
        with repeating(server, counter):
            for pause in (signal.SIGCONT, signal.SIGSTOP, signal.SIGCONT):
                daemon.process.send_signal(pause)
                until = time.time() + 2.5
                wait_for(lambda: time.time() > until)
        self.assert_in_step(daemon, server)
        spans = aofctl_json("inspect", self.archive)["restorable"]
        self.assertGreater(len(spans), 1)
        for second in (spans[0]["to"], spans[1]["from"]):
            value = self.space.ask(self.space.restored(self.archive, "--to", second), "GET", "n")
            self.assertIn(int(value), counter.right_to_the_second(second))

    def test_sentinel_finds_nothing_to_promote(self):
        server, folder = self.space.server(None, *NO_AOF, tcp=True), self.space.folder()
        self.attach(server.url).catch_up(server)
        (folder / "sentinel.conf").write_text(f"port {self.space.port()}\nbind 127.0.0.1\nunixsocket {folder}/sock\ndir {folder}\n"
                                              f"sentinel monitor shard 127.0.0.1 {server.port} 1\nsentinel down-after-milliseconds shard 200\n")
        with (folder / "log").open("wb") as log:
            sentinel = subprocess.Popen(["redis-server", folder / "sentinel.conf", "--sentinel"], stdout=log)
        self.addCleanup(sentinel.wait)
        self.addCleanup(sentinel.kill)
        wait_for(lambda: "+monitor" in (folder / "log").read_text())
        with contextlib.closing(Client(folder / "sock")) as ask:
            wait_for(lambda: server.info("run_id") in ask("SENTINEL", "MASTER", "shard"))
        server.stop(signal.SIGKILL)
        wait_for(lambda: "failover-abort-no-good-slave" in (folder / "log").read_text())

    def assert_reported_after(self, last_reply, problem):
        """A peer answers the handshake as a primary would, and then PSYNC with this."""
        listener = self.space.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(str(path := self.space.path()))
        listener.listen()
        listener.settimeout(90)
        daemon = self.daemon = self.attach(f"unix://{path}", "--repl-timeout", "1")

        def answer_once():
            """aofd hangs up on a peer that is slow, and then comes again."""
            with listener.accept()[0] as peer, contextlib.suppress(ConnectionError):
                for reply in (b"-NOPERM\r\n", b"+OK\r\n", last_reply):
                    peer.recv(4096)
                    peer.sendall(reply)
                while peer.recv(4096):
                    pass
            return problem in daemon.text()

        wait_for(answer_once, problem)
        self.assertEqual(daemon.get("/healthz")[0], 503)
        aofctl("check", self.archive)

    def test_a_garbled_peer_is_reported(self):
        self.assert_reported_after(b"*2000000000\r\n", "expected a reply")

    def test_a_stream_that_is_garbled_is_not_resumed(self):
        self.assert_reported_after(FULL_SYNC + b"$18\r\n" + rdb() + b"1\r\n", "cannot be archived faithfully: it is garbled")

    def test_a_full_sync_with_no_offset_counts_as_one_that_failed(self):
        self.assert_reported_after(FULL_SYNC.replace(b" 0", b" -1") + b"$18\r\n", "no replication offset")
        self.assertIn("starting a full sync", self.daemon.text())

    def test_a_peer_that_falls_silent_is_reported(self):
        self.assert_reported_after(FULL_SYNC + b"$500\r\nREDIS0010", "sent nothing for 1s")

    def test_a_snapshot_of_an_absurd_length_is_refused(self):
        self.assert_reported_after(FULL_SYNC + b"$99999999999999999\r\n", "disk has")

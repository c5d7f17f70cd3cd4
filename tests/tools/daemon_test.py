import contextlib
import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

from support.case import Case
from support.programs import BIN, contents, wait_for


def refusal(*arguments):
    done = subprocess.run([BIN / "aofd", "--listen", "127.0.0.1:0", *map(str, arguments)], capture_output=True, timeout=60)
    return done.returncode, done.stderr.decode()


class Watching(Case):
    def test_it_outlasts_the_directory_and_the_server_and_never_writes(self):
        folder = self.space.path()
        daemon = self.space.daemon(folder, "--archive", self.space.path())
        self.assertEqual(daemon.get("/healthz")[0], 503)
        folder.mkdir()
        server = self.space.server(folder)
        server("SET", "a", 1)
        wait_for(lambda: daemon.get("/healthz")[0] == 200)
        server.rewrite()
        server.stop()
        before = contents(folder)
        self.assertEqual(json.loads(daemon.get("/manifest")[1])["base"]["seq"], 2)
        self.assertEqual(json.loads(daemon.get("/status")[1])["rewrite"]["completed"], 1)
        subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics")[1].encode(), check=True)
        self.assertEqual(daemon.get("/other")[0], 404)
        self.assertEqual(contents(folder), before)
        server.start()
        self.assertEqual(daemon.metric("directory_in_use"), 1)

    def test_slow_oversized_and_numerous_requests_do_not_stall_archiving(self):
        server, archive = self.space.server(), self.space.path()
        daemon = self.space.daemon(server.dir, "--archive", archive)
        daemon.catch_up()
        with contextlib.ExitStack() as clients:
            for request in [b"GET /status HTTP/1.1\r\nX: " + b"x" * 100_000, b"POST /status HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n"] + [b"GET /"] * 150:
                with contextlib.suppress(OSError):
                    clients.enter_context(socket.create_connection(("127.0.0.1", daemon.port))).sendall(request)
            server("SET", "during", "the flood")
            wait_for(lambda: any(b"the flood" in data for data in contents(archive).values()))
            self.assertLess(len(os.listdir(f"/proc/{daemon.process.pid}/fd")), 100)
            self.assertEqual(daemon.get("/healthz")[0], 200)

    def test_requests_that_arrive_interleaved_are_each_answered(self):
        daemon = self.space.daemon(self.space.folder())
        clients = [self.space.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 60)) for _ in range(6)]
        for piece in (b"GET /metrics HTTP/1.1\r\n", b"Range: bytes=1-2\r\n", b"\r\n"):
            for client in clients:
                client.sendall(piece)
                time.sleep(0.005)  # Not a wait: this spreads the pieces over the workers.
        for client in clients:
            with client.makefile("rb") as response:
                self.assertRegex(response.read(), b"(?s)^HTTP/1.1 200 .*aofd_healthy 0")

    def test_a_config_file_reads_the_same_however_it_is_saved(self):
        server, config = self.space.server(), self.space.path()
        text = f'# aofd\nPath = {server.dir}\n\n  redis\t"{server.url}"  # the owner\nrewrite_backoff=2s\nassume-stopped = no'
        for saved in (text.encode(), text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16"), text.replace("\n", "\r").encode()):
            config.write_bytes(saved)
            daemon = self.space.daemon("--config", config)
            wait_for(lambda: daemon.metric("server_is_owner") == 1)
            daemon.stop()
        config.write_text(f"path {server.dir}\nrewrite-bakoff 1m\n")
        code, message = refusal("--config", config)
        self.assertEqual(code, 2)
        self.assertIn("line 2: unknown option rewrite-bakoff; did you mean rewrite-backoff?", message)
        config.write_text(f"path {server.dir}\narchive ~/redis\n")
        self.assertIn("line 2: only a shell knows the ~", refusal("--config", config)[1])
        self.assertIn("put --config before it", refusal(config.rename(config.with_suffix(".conf")))[1])

    def test_it_refuses_an_archive_that_is_not_its_own(self):
        server, other = self.space.server(), self.space.server()
        other.stop()
        self.assertEqual(refusal(server.dir, "--archive", server.dir)[0], 2)
        self.assertEqual(refusal(server.dir, "--archive", other.dir)[0], 4)
        self.assertIn("not an aofkit archive", refusal(other.dir, "--archive", server.dir)[1])
        self.space.daemon(server.dir, "--archive", archive := self.space.path())
        self.assertEqual(refusal(server.dir, "--archive", archive)[0], 4)


class Scheduling(Case):
    def test_it_rewrites_by_growth_by_size_and_on_request_but_only_the_owner(self):
        server, stranger = self.space.server(), self.space.server()
        wrong = self.space.daemon(server.dir, "--redis", stranger.url, "--auto-aof-rewrite-min-size", 1)
        for options in (["--auto-aof-rewrite-min-size", "10kb"], ["--auto-aof-rewrite-percentage", 0, "--rewrite-max-size", "10kb"]):
            daemon = self.space.daemon(server.dir, "--redis", server.url, *options)
            server("SET", "a", "x" * 20_000)
            wait_for(lambda: daemon.metric("rewrites_total") == 1)
            daemon.process.send_signal(signal.SIGUSR1)
            wait_for(lambda: daemon.metric("rewrites_total") == 2)
            daemon.stop()
        self.assertIn("not this directory's owner", wrong.get("/healthz")[1])
        self.assertEqual((server.info("aof_rewrites"), stranger.info("aof_rewrites")), ("4", "0"))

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
        held_back_by = lambda: json.loads(daemon.get("/status")[1])["rewrite"]["held_back_by"]
        wait_for(lambda: held_back_by() == "the server is saving")
        os.kill(int(Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text()), signal.SIGUSR1)
        wait_for(lambda: held_back_by() == "too little free disk")
        self.assertEqual(server.info("aof_rewrites"), "0")


class Connecting(Case):
    def test_tls_with_the_least_permissions_for_each_job(self):
        key, cert, password, port = self.space.path(), self.space.path(), self.space.path(), self.space.port()
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", cert,
                        "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
        server = self.space.server(None, "--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
        server("ACL", "SETUSER", "scheduler", "on", ">s3cr@t", "+info", "+bgrewriteaof")
        server("ACL", "SETUSER", "archiver", "on", ">s3cr@t", "+psync", "+replconf", "+ping")
        password.write_text("s3cr@t\n")
        tls = ["--cacert", cert, "--cert", cert, "--key", key]
        scheduler = self.space.daemon(server.dir, "--redis", f"rediss://scheduler@127.0.0.1:{port}", "--password-file", password, *tls)
        scheduler.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: scheduler.metric("rewrites_total") == 1)
        replica = self.space.daemon("--replicaof", f"rediss://archiver:s3cr%40t@127.0.0.1:{port}", "--archive", archive := self.space.path(), *tls)
        replica.catch_up(server)
        self.assertEqual(self.space.digest(self.space.restored(archive)), server.digest())

        for url, options, problem in ((f"rediss://127.0.0.1:{port}", [], "TLS handshake"), (f"rediss://scheduler:s3cr3t@127.0.0.1:{port}", tls, "WRONGPASS")):
            refused = self.space.daemon(server.dir, "--redis", url, *options)
            wait_for(lambda: problem in refused.get("/healthz")[1])
            self.assertNotIn("s3cr", refused.text() + scheduler.text() + replica.text() + refused.get("/status")[1])

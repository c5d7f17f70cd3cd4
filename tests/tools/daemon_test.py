import contextlib
import json
import os
import socket
import subprocess
import time

from support.case import Case
from support.programs import aofd_refusal, contents, wait_for


class Watching(Case):
    def test_it_waits_for_a_directory_that_is_not_there_yet(self):
        folder = self.space.path()
        daemon = self.space.daemon(folder, "--archive", self.space.path())
        self.assertEqual(daemon.get("/healthz")[0], 503)
        folder.mkdir()
        self.space.server(folder)
        daemon.wait_until_healthy()

    def test_it_outlasts_the_server_and_never_writes_in_its_directory(self):
        server = self.space.server()
        daemon = self.space.daemon(server.dir, "--archive", self.space.path())
        server.stop()
        before = contents(server.dir)
        daemon.catch_up()
        self.assertEqual((daemon.metric("directory_in_use"), contents(server.dir)), (0, before))
        server.start()
        self.assertEqual(daemon.metric("directory_in_use"), 1)

    def test_its_routes_show_a_rewrite(self):
        server = self.space.server()
        daemon = self.space.daemon(server.dir)
        daemon.wait_until_healthy()
        server.rewrite()
        self.assertEqual(json.loads(daemon.get("/manifest")[1])["base"]["seq"], 2)
        self.assertEqual(daemon.status()["rewrite"]["completed"], 1)
        self.assertEqual(daemon.get("/other")[0], 404)

    def test_prometheus_accepts_its_metrics(self):
        server = self.space.server()
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--archive", self.space.path())
        daemon.catch_up()
        subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics")[1].encode(), check=True)

    def test_a_value_that_cannot_be_read_is_left_out_of_the_metrics(self):
        daemon = self.space.daemon(self.space.path(), "--redis", f"unix://{self.space.path()}")
        shown = daemon.get("/metrics")[1]
        self.assertIn("aofd_server_up 0", shown)
        self.assertNotRegex(shown, "aofd_(size_bytes|disk_free_bytes|growth_ratio|rewrite_in_progress|server_loading)")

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

    def test_a_mistake_in_a_config_file_is_named_with_its_line(self):
        server, config = self.space.server(), self.space.path()
        config.write_text(f"path {server.dir}\nrewrite-bakoff 1m\n")
        code, message = aofd_refusal("--config", config)
        self.assertEqual(code, 2)
        self.assertIn("line 2: unknown option rewrite-bakoff; did you mean rewrite-backoff?", message)
        config.write_text(f"path {server.dir}\narchive ~/redis\n")
        self.assertIn("line 2: only a shell knows the ~", aofd_refusal("--config", config)[1])
        self.assertIn("put --config before it", aofd_refusal(config.rename(config.with_suffix(".conf")))[1])

    def test_it_refuses_an_archive_that_is_not_its_own(self):
        server, other = self.space.server(), self.space.server()
        other.stop()
        self.assertEqual(aofd_refusal(server.dir, "--archive", server.dir)[0], 2)
        self.assertEqual(aofd_refusal(server.dir, "--archive", other.dir)[0], 4)
        self.assertIn("not an aofkit archive", aofd_refusal(other.dir, "--archive", server.dir)[1])
        self.space.daemon(server.dir, "--archive", archive := self.space.path())
        self.assertEqual(aofd_refusal(server.dir, "--archive", archive)[0], 4)

    def test_a_new_archive_is_announced_and_one_that_was_there_is_not(self):
        server = self.space.server()
        daemon = self.space.daemon(server.dir, "--archive", self.space.path())
        self.assertIn("created a new archive", daemon.text())
        self.assertGreater(daemon.metric("archive_created_timestamp_seconds"), 0)
        daemon.stop()
        daemon.start()
        self.assertNotIn("archive_created", daemon.get("/metrics")[1])

    def test_it_can_be_forbidden_to_create_an_archive(self):
        server, mount_point = self.space.server(), self.space.folder()
        code, message = aofd_refusal(server.dir, "--archive", mount_point, "--require-archive")
        self.assertEqual((code, list(mount_point.iterdir())), (4, []))
        self.assertIn("mount its volume", message)
        self.space.daemon(server.dir, "--archive", mount_point).stop()
        self.space.daemon(server.dir, "--archive", mount_point, "--require-archive").wait_until_healthy()

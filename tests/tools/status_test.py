"""aofctl status, and what aofd tells it."""

import http.server
import json
import re
import signal
import socket
import subprocess
import threading

from support.case import Case
from support.histories import archiver, next_generation
from support.load import repeating
from support.programs import BIN, TESTS, aofctl, aofctl_json, wait_for, whole_second
from support.stores import without_cloud_settings


def status_of(daemon, code=0):
    return aofctl("status", f"127.0.0.1:{daemon.port}", code=code).stdout.decode()


def seconds_in(ranges):
    return {second for span in ranges for second in range(span["from"], span["to"] + 1)}


class Status(Case):
    def answering(self, body, code=200):
        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(code)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        server = self.space.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        self.space.callback(server.shutdown)
        return f"127.0.0.1:{server.server_port}"

    def test_the_exit_code_follows_the_verdict(self):
        server = self.space.server()
        daemon, _ = archiver(self.space, server)
        daemon.wait_until_healthy()
        lines = status_of(daemon).splitlines()
        self.assertEqual([line.split()[0] for line in lines], ["Protected:", "window", "archive", "store", "drill", "rewrites", "disk", "warning"])
        self.assertTrue(aofctl_json("status", f"http://127.0.0.1:{daemon.port}/")["ok"])
        server("CONFIG", "SET", "appendonly", "no")
        wait_for(lambda: daemon.get("/healthz")[0] == 503)
        self.assertRegex(status_of(daemon, 3), r"^Not protected\n  - server: .*appendonly no")
        self.assertFalse(aofctl_json("status", f"127.0.0.1:{daemon.port}", code=3)["ok"])

    def test_an_aofd_that_only_watches_protects_nothing(self):
        daemon = self.space.daemon(self.space.server().dir)
        daemon.wait_until_healthy()
        self.assertIn("give it --archive", status_of(daemon, 3))

    def test_silence_and_strangers_are_never_taken_for_health(self):
        self.assertIn(b"no aofd answers", aofctl("status", f"127.0.0.1:{self.space.port()}", code=5).stderr)
        listener = self.space.enter_context(socket.create_server(("127.0.0.1", 0)))
        aofctl("status", f"127.0.0.1:{listener.getsockname()[1]}", "--timeout", "200ms", code=5)
        for body, code in ((b"ok", 200), (b"{}", 200), (b"[" * 100_000, 200), (b'{"healthy": true, "version": 1}', 500),
                           (b'{"healthy": true, "version": 1, "summary": {"mood": "good"}}', 200)):
            aofctl("status", self.answering(body, code), code=5)
        for wrong in (self.space.folder(), "9379", "s3://bucket/prefix"):
            self.assertIn(b"HOST:PORT", aofctl("status", wrong, code=2).stderr)

    def test_an_earlier_releases_answer_is_understood_and_stays_text(self):
        earlier = {"version": "0.1.0", "healthy": False, "problems": ["\x1b[2Jbad"], "archiving": {}}
        self.assertIn(rb"  - \x1b[2Jbad", aofctl("status", self.answering(json.dumps(earlier).encode()), code=3).stdout)
        aofctl("status", self.answering(json.dumps(earlier | {"healthy": True, "problems": []}).encode()))

    def test_failing_rewrites_show_their_backoff(self):
        server = self.space.server(None, "--rdb-key-save-delay", 600_000_000)
        server("SET", "a", 1)
        daemon, _ = archiver(self.space, server, "--rewrite-backoff-after", 1, "--rewrite-backoff", "50m")
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.metric("rewrite_in_progress") == 1 and server.signal_forks(signal.SIGKILL))
        wait_for(lambda: daemon.metric("rewrite_backoff_seconds") > 0)
        self.assertRegex(status_of(daemon), r"rewrites  0 since aofd started; 1 failed in a row.*; next try in (4\d|50)m")

    def test_the_disks_outlook_goes_by_new_writes_and_by_retention(self):
        server = self.space.server()
        server("SET", "backlog", "x" * 30_000_000)
        daemon, _ = archiver(self.space, server)
        kept, _ = archiver(self.space, server, "--keep", "10m")
        for each in (daemon, kept):
            wait_for(lambda: (disk := each.status()["archiving"]["disk"]) and disk["growth_bytes_per_second"] < 10_000, "a pace without the backlog")
        server("SET", "new", "x" * 300_000)
        daemon.catch_up()
        kept.catch_up()
        archive = daemon.status()["archiving"]
        self.assertTrue(2_000 < archive["disk"]["growth_bytes_per_second"] < 110_000, archive["disk"])
        self.assertAlmostEqual(archive["disk"]["full_in_seconds"] * archive["disk"]["growth_bytes_per_second"] / archive["free_bytes"], 1, 2)
        self.assertRegex(status_of(daemon), r"disk .* free; at the pace of the last \w+ it lasts")
        wait_for(lambda: "retention holds the archive near" in status_of(kept))

    def test_what_it_says_the_store_holds_is_what_inspect_finds_there(self):
        server, store, env = self.space.server(), f"file://{self.space.path()}", without_cloud_settings()
        shipping = ("--store", store, "--store-interval", "100ms")

        def assert_agrees(daemon):
            second = whole_second()
            claimed = wait_for(lambda: second in (held := seconds_in(daemon.status()["store"]["restorable"])) and held, "the store")
            self.assertEqual(claimed, {each for each in seconds_in(aofctl_json("inspect", store, env=env)["restorable"]) if each <= max(claimed)})
            return claimed

        with repeating(server, lambda client: client("INCR", "n"), 0.02):
            daemon, _ = archiver(self.space, server, *shipping, env=env)
            next_generation(server, daemon)
            earlier = assert_agrees(daemon)
            daemon.stop()
            whole_second()
            daemon, _ = archiver(self.space, server, *shipping, env=env)
            self.assertLess(earlier, assert_agrees(daemon))

    def test_aofds_help_has_every_option_under_a_task(self):
        text = subprocess.run([BIN / "aofd", "--help"], capture_output=True, text=True, check=True).stdout
        groups = {heading: re.findall(r"^  (--[\w-]+)", body, re.M) for heading, body in re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.M)}
        self.assertEqual(groups["Prove that it restores"], ["--drill-every", "--verify-every", "--identity"])
        self.assertNotIn("Options", groups)

    def test_the_alerts_about_drills_and_rewrites_fire(self):
        subprocess.run(["promtool", "test", "rules", TESTS / "data/alerts_test.yml"], check=True, capture_output=True)

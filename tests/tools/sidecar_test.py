"""aofd as a container runs it: from the environment, on a read-only root, with probes, and stopped with its server."""

import concurrent.futures
import contextlib
import os
import signal
import socket
import subprocess
import time

from support.bucket import MemoryBucket
from support.case import Case
from support.programs import BIN, aofctl, wait_for
from support.stores import FolderStore, Key, without_cloud_settings

OF_SERVICES = {"AOFD_SERVICE_HOST": "10.0.0.1", "AOFD_SERVICE_PORT": "9379", "AOFD_SERVICE_PORT_METRICS": "9379", "AOFD_PORT": "tcp://10.0.0.1:9379",
               "AOFD_PORT_9379_TCP": "tcp://10.0.0.1:9379", "AOFD_PORT_9379_TCP_ADDR": "10.0.0.1", "AOFD_STORE_SERVICE_HOST": "10.0.0.2", "AOFD_STORE_PORT": "tcp://10.0.0.2:80"}


def environment(**variables):
    return without_cloud_settings() | {name: str(value) for name, value in variables.items()}


def checked(*arguments, **variables):
    done = subprocess.run([BIN / "aofd", "--check-config", *arguments], capture_output=True, text=True, env=environment(**variables))
    return done.returncode, done.stderr


class Environment(Case):
    def file_with(self, content):
        (file := self.space.path()).write_bytes(content)
        return file

    def test_a_flag_beats_a_variable_and_that_beats_the_config_file(self):
        folder, (of_file, of_variable, of_flag) = self.space.folder(), (self.space.path() for _ in range(3))
        config = self.file_with(f"path /nowhere\narchive {of_file}\nrequire-archive yes\n".encode())
        variables = environment(AOFD_CONFIG=config, AOFD_PATH=folder, AOFD_REQUIRE_ARCHIVE="no", AOFD_KEEP="", **OF_SERVICES)
        for wanted, arguments, more in ((of_file, (), {}), (of_variable, (), {"AOFD_ARCHIVE": str(of_variable)}), (of_flag, ("--archive", of_flag), {"AOFD_ARCHIVE": str(of_variable)})):
            status = self.space.daemon(*arguments, env=variables | more).status()
            self.assertEqual((status["archiving"]["dir"], status["dir"]), (str(wanted), str(folder)))

    def test_a_wrong_variable_is_named_and_no_secret_is_shown(self):
        for variables, said in (({"AOFD_ENCRYT_TO": "secret"}, "unknown variable AOFD_ENCRYT_TO in the environment; did you mean AOFD_ENCRYPT_TO?"),
                                ({"AOFD_PORT": "9379"}, "unknown variable AOFD_PORT"), ({"AOFD_CLUSTER": "perhaps"}, "AOFD_CLUSTER: cluster takes yes or no"),
                                ({"AOFD_REDIS_FILE": "/nonexistent"}, "AOFD_REDIS_FILE: cannot open"), ({"AOFD_REDIS": "redis://:secret@127.0.0.1:port"}, "port")):
            code, text = checked(self.space.folder(), **variables)
            self.assertIn(said, text)
            self.assertEqual((code != 0, "secret" in text), (True, False))

    def test_each_secret_can_come_from_a_file_however_that_is_saved(self):
        server, bucket, keys = self.space.server(tcp=True), MemoryBucket(self.space), (Key(self.space), Key(self.space))
        server("CONFIG", "SET", "requirepass", "open sesame")
        for index, saved in enumerate((str.encode, lambda text: f"{text}\r\n".encode("utf-8-sig"), lambda text: f"{text}\n".encode("utf-16"))):
            variables = dict(bucket.env) | {"AOFD_ARCHIVE": str(self.space.path()), "AOFD_STORE": f"{bucket.url}/{index}", "AOFD_ENCRYPT_TO": ", ".join(key.public for key in keys)}
            secrets = {name: variables.pop(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")} | {"AOFD_REPLICAOF": f"redis://:open%20sesame@127.0.0.1:{server.port}"}
            daemon = self.space.daemon(env=variables | {f"{name}_FILE": str(self.file_with(saved(value))) for name, value in secrets.items()})
            daemon.wait_until_healthy(), daemon.stop()
            aofctl("restore", variables["AOFD_STORE"], self.space.path(), *keys[1].reading, env=bucket.env)


class Running(Case):
    def test_the_last_write_is_shipped_whichever_stops_first(self):
        for is_replica in (False, True):
            for server_is_first in (signal.SIGTERM, signal.SIGKILL, None):
                server, store = self.space.server(None, "--shutdown-timeout", 10, tcp=True), FolderStore(self.space)
                daemon = self.space.daemon(*(("--replicaof", server.url) if is_replica else (server.dir, "--redis", server.url)), "--archive", self.space.path(),
                                           "--store", store.url, "--store-interval", "1h", *(() if server_is_first else ("--wait-for-server", "50s")))
                daemon.wait_until_healthy()
                if not server_is_first:
                    daemon.process.terminate()
                    wait_for(lambda: daemon.get("/readyz")[0] == 503), time.sleep(0.3)
                server("SET", "last", "write")
                if is_replica and server_is_first == signal.SIGKILL:
                    wait_for(lambda: server("WAIT", 1, 100))
                server.stop(server_is_first or signal.SIGTERM)
                if not server_is_first:
                    self.assertEqual(daemon.process.wait(40), 0)
                daemon.stop()
                self.assertEqual(self.space.ask(self.space.restored(store.url), "GET", "last"), "write", (is_replica, server_is_first))

    def test_the_store_catches_up_as_soon_as_the_archive_has(self):
        server = self.space.server()
        daemon = self.space.daemon(server.dir, "--archive", self.space.path(), "--store", FolderStore(self.space).url, "--store-interval", "1h")
        daemon.wait_until_healthy(), daemon.stop(), server.stop()
        server.dir.rename(away := self.space.path()), daemon.start()
        wait_for(lambda: daemon.status()["store"]["last_success"], "its first round")
        away.rename(server.dir), server.start(), daemon.wait_until_healthy()

    def test_it_waits_for_its_server_no_longer_than_told(self):
        daemon = self.space.daemon(self.space.server().dir, "--wait-for-server", "200ms")
        daemon.wait_until_healthy(), daemon.stop()

    def test_a_user_with_no_name_home_or_tmp_compacts_drills_and_ships(self):
        server = self.space.server(tcp=True)
        (volume := self.space.folder()).chmod(0o777)
        how = {"user": 4321, "group": 4321, "extra_groups": []} if os.geteuid() == 0 else {}
        daemon = self.space.daemon("--replicaof", server.url, "--archive", volume / "archive", "--store", f"file://{volume}/store", "--store-interval", "100ms", "--memory", "64mb",
                                   env={"PATH": os.environ["PATH"], "TMPDIR": "/nonexistent"}, cwd="/", **how)
        server("MSET", "a", 1, "b", 2), daemon.catch_up(server), daemon.compact(), daemon.wait_until_healthy()
        drill = daemon.drill()
        self.assertEqual((drill["ok"], drill["skipped"]), (True, []))

    def test_the_probes_pass_while_it_is_unhealthy(self):
        daemon = self.space.daemon(self.space.path())
        wait_for(lambda: daemon.get("/readyz")[0] == 200)
        self.assertEqual([daemon.get(route)[0] for route in ("/livez", "/readyz?verbose", "/healthz")], [200, 200, 503])

    def test_stalled_clients_give_way_and_honest_ones_are_all_answered(self):
        daemon = self.space.daemon(self.space.folder())

        def answer_to(request):
            with socket.create_connection(("127.0.0.1", daemon.port), 30) as client, client.makefile("rb") as response:
                client.sendall(request)
                return response.read()

        with contextlib.ExitStack() as clients:
            for start in [b"GET /", b""] * 250:
                clients.enter_context(socket.create_connection(("127.0.0.1", daemon.port))).sendall(start)
            self.assertEqual(daemon.get("/livez"), (200, "ok\n"))
        with concurrent.futures.ThreadPoolExecutor(40) as pool:
            self.assertEqual(set(pool.map(lambda _: daemon.get("/metrics")[0], range(200))), {200})
        self.assertRegex(answer_to(b"HEAD /livez HTTP/1.0\r\n\r\n"), rb"(?s)^HTTP/1.1 200 .*Content-Length: 3\r\n\r\n$")
        self.assertRegex(answer_to(b"DELETE /status HTTP/1.1\r\n\r\n"), rb"(?s)^HTTP/1.1 405 .*Allow: GET, HEAD")
        self.assertRegex(answer_to(b"\x16\x03\x01 hello\r\n\r\n"), rb"^HTTP/1.1 400 ")

import signal
import subprocess
import time

from support.case import Case
from support.dataset import pairs
from support.programs import Client, ServerError, aofctl, aofd_refusal, is_listening, restorable_seconds, wait_for, whole_second
from support.proxy import StreamProxy


class Sentinel:
    def __init__(self, space, primary, *lines, port=None):
        folder, self.port = space.folder(), port or space.port()
        (folder / "sentinel.conf").write_text("\n".join((
            f"port {0 if port else self.port}", "bind 127.0.0.1", f"unixsocket {folder}/sock", f"dir {folder}",
            f"sentinel monitor main 127.0.0.1 {primary.port} 1", "sentinel down-after-milliseconds main 1500",
            "sentinel failover-timeout main 60000", *lines, "")))
        self.socket = folder / "sock"
        self.process = space.enter_context(subprocess.Popen(["redis-server", folder / "sentinel.conf", "--sentinel"], stdout=subprocess.DEVNULL))
        space.callback(self.process.kill)
        wait_for(lambda: is_listening(self.socket))

    def __call__(self, *words):
        client = Client(self.socket)
        try:
            return client("SENTINEL", *words)
        finally:
            client.close()

    def fail_over(self):
        def has_begun():
            try:
                return self("FAILOVER", "main")
            except ServerError:  # It has yet to hear from the replica.
                return False

        wait_for(has_begun, "the failover")


class Failover(Case):
    def setUp(self):
        super().setUp()
        self.old = self.space.server(tcp=True)
        self.link = StreamProxy(self.old.port)
        self.space.callback(self.link.close)
        self.new = self.space.server(None, "--replicaof", "127.0.0.1", self.link.port, tcp=True)
        wait_for(lambda: self.new.info("master_link_status") == "up")
        self.sentinel = Sentinel(self.space, self.old)
        self.archive = self.space.path()
        dead_port = self.space.port()
        self.daemon = self.space.daemon("--replicaof", f"redis+sentinel://127.0.0.1:{dead_port},127.0.0.1:{self.sentinel.port}/main", "--archive", self.archive)
        self.daemon.wait_until_healthy()

    def await_promotion(self):
        """A sentinel hangs up on all clients of the server that it promotes."""
        wait_for(lambda: " MODE enabled" in self.new.log.read_text(), "the promotion")
        self.new.client.close()
        self.new.client = Client(self.new.socket)

    def write(self, server, *command):
        server(*command)
        server("SET", "barrier", barrier := time.time())
        wait_for(lambda: str(barrier).encode() in aofctl("cat", self.archive).stdout, "the write")

    def test_a_dead_primary_is_followed_by_its_replica_with_a_partial_sync(self):
        self.write(self.old, "INCR", "n")
        wait_for(lambda: self.old("WAIT", 2, 100) == 2 and self.sentinel("REPLICAS", "main"))
        self.old.stop(signal.SIGKILL)
        self.await_promotion()
        self.write(self.new, "INCR", "n")
        self.daemon.wait_until_healthy()
        self.assertEqual(self.space.digest(self.space.restored(self.archive)), self.new.digest())
        self.assertEqual(self.new.info("sync_full"), "0")

    def test_writes_of_a_deposed_primary_stay_in_history_and_are_the_state_of_no_later_second(self):
        self.write(self.old, "SET", "kept", 1)
        wait_for(lambda: self.new("GET", "kept"))
        self.link.flowing.clear()
        self.write(self.old, "SET", "orphan", 1)
        self.sentinel.fail_over()
        self.await_promotion()
        promoted = int(time.time())
        wait_for(lambda: self.new.info("connected_slaves") != "0", "aofd to move")
        self.write(self.new, "SET", "new", 1)
        last = whole_second()
        wait_for(lambda: last in restorable_seconds(self.archive))
        for second in restorable_seconds(self.archive):
            if second >= promoted:
                self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", second), "MGET", "kept", "orphan"), ["1", None])
        self.assertIn(b"SET orphan", aofctl("cat", self.archive, "--history").stdout)

    def test_the_sentinels_do_not_list_aofd_as_a_replica(self):
        self.daemon.catch_up(self.old)
        later = Sentinel(self.space, self.old)
        self.assertEqual(self.old.info("connected_slaves"), "2")
        self.assertEqual([pairs(replica)["port"] for replica in wait_for(lambda: later("REPLICAS", "main"))], [str(self.new.port)])

    def test_with_no_sentinel_aofd_goes_on_and_is_unhealthy(self):
        self.sentinel.process.kill()
        self.daemon.wait_until_unhealthy("no sentinel answers")
        self.write(self.old, "SET", "still", 1)

    def test_a_sentinel_that_is_cut_off_from_the_others_stops_the_window(self):
        absent = [f"sentinel known-sentinel main 127.0.0.1 {self.space.port()} {letter * 40}" for letter in "ab"]
        url = f"redis+sentinel://127.0.0.1:{Sentinel(self.space, self.old, *absent).port}/main"
        self.space.daemon("--replicaof", url, "--archive", archive := self.space.path()).wait_until_unhealthy("cut off from most")
        self.assertNotIn(whole_second(), restorable_seconds(archive))

    def test_a_count_that_the_sentinels_refuse_is_not_a_yes(self):
        absent = [f"sentinel known-sentinel main 127.0.0.1 {self.space.port()} {letter * 40}" for letter in "ab"]
        sentinel = Sentinel(self.space, self.old, *absent, "user default on nopass +@all -sentinel|ckquorum")
        daemon = self.space.daemon("--replicaof", f"redis+sentinel://127.0.0.1:{sentinel.port}/main", "--archive", archive := self.space.path())
        daemon.wait_until_unhealthy("+sentinel|ckquorum")
        self.assertNotIn(whole_second(), restorable_seconds(archive))

    def test_a_name_that_the_sentinels_do_not_know_is_said(self):
        url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/other"
        self.space.daemon("--replicaof", url, "--archive", self.space.path()).wait_until_unhealthy("says nothing of other")


class Access(Case):
    def test_a_sentinels_url_works_wherever_a_url_does(self):
        (server := self.space.server(tcp=True))("SET", "a", 1)
        url = f"redis+sentinel://127.0.0.1:{self.space.port()},127.0.0.1:{Sentinel(self.space, server).port}/main"
        for options in ((), ("--scan",)):
            aofctl("backup", url, backup := self.space.path(), *options)
            self.assertEqual(self.space.digest(backup), server.digest())
        server("DEL", "a")
        aofctl("diff", backup, "--against", url, "--exit-code", code=1)
        aofctl("recover", backup, "--into", url, "--match", "*", "--yes")
        self.assertEqual(server("GET", "a"), "1")
        aofctl("rewrite", server.dir, "--redis", url)
        self.space.daemon(server.dir, "--redis", url).compact()
        self.assertIn(b"says nothing of other", aofctl("backup", url.replace("/main", "/other"), self.space.path(), code=5).stderr)

    def test_sentinels_may_have_their_own_password_and_tls(self):
        key, cert, password, port = self.space.path(), self.space.path(), self.space.path(), self.space.port()
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", cert,
                        "-subj", "/CN=sentinel", "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
        password.write_text("of-sentinels\n")
        (server := self.space.server(tcp=True))("CONFIG", "SET", "requirepass", "of-server")
        Sentinel(self.space, server, "requirepass of-sentinels", f"tls-port {port}", f"tls-cert-file {cert}", f"tls-key-file {key}", f"tls-ca-cert-file {cert}", port=port)
        daemon = self.space.daemon("--replicaof", f"redis+sentinel://:of-server@127.0.0.1:{port}/main", "--archive", self.space.path(),
                                   "--sentinel-password-file", password, "--sentinel-tls", "yes",
                                   "--sentinel-cacert", cert, "--sentinel-cert", cert, "--sentinel-key", key)
        daemon.catch_up(server)
        self.assertNotRegex(daemon.text(), "of-se")

    def test_a_url_without_a_name_is_wrong_usage(self):
        code, text = aofd_refusal("--replicaof", "redis+sentinel://:secret@127.0.0.1:1", "--archive", self.space.path())
        self.assertEqual((code, "primary's name" in text, "secret" in text), (2, True, False))

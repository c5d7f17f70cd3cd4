import subprocess

from support.case import Case
from support.clock import faked_time


class Tls(Case):
    def certificate(self, name="IP:127.0.0.1", made="+0d"):
        """One that signs itself, and lasts for 30 days."""
        key, cert = self.space.path(), self.space.path()
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", cert,
                        "-subj", f"/CN={cert.name}", "-addext", f"subjectAltName={name}"], check=True, capture_output=True, env=faked_time(FAKETIME=made))
        return cert, key

    def serve(self, cert, key):
        self.port = self.space.port()
        self.options = ["--cacert", cert, "--cert", cert, "--key", key]
        self.server = self.space.server(None, "--tls-port", self.port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)

    def scheduler(self, user, *options):
        return self.space.daemon(self.server.dir, "--redis", f"rediss://{user}127.0.0.1:{self.port}", *options)

    def test_scheduling_needs_only_info_and_bgrewriteaof(self):
        self.serve(*self.certificate())
        self.server("ACL", "SETUSER", "scheduler", "on", ">s3cr@t", "+info", "+bgrewriteaof")
        self.scheduler("scheduler:s3cr%40t@", *self.options).compact()

    def test_replicating_needs_only_psync_replconf_and_ping(self):
        self.serve(*self.certificate())
        self.server("ACL", "SETUSER", "archiver", "on", ">secret", "+psync", "+replconf", "+ping")
        daemon = self.space.daemon("--replicaof", f"rediss://archiver:secret@127.0.0.1:{self.port}", "--archive", archive := self.space.path(), *self.options)
        daemon.catch_up(self.server)
        self.assertEqual(self.space.digest(self.space.restored(archive)), self.server.digest())

    def test_a_wrong_password_is_named_and_never_shown(self):
        self.serve(*self.certificate())
        daemon = self.scheduler("nobody:s3cr3t@", *self.options)
        daemon.wait_until_unhealthy("WRONGPASS")
        self.assertNotIn("s3cr", daemon.text() + daemon.get("/status")[1])

    def test_an_unknown_authority_is_named(self):
        self.serve(*self.certificate())
        self.scheduler("", "--cacert", self.certificate()[0]).wait_until_unhealthy("not signed by a trusted authority")

    def test_a_wrong_name_is_named(self):
        self.serve(*self.certificate(name="DNS:other.invalid"))
        self.scheduler("", *self.options).wait_until_unhealthy("not for the name 127.0.0.1")

    def test_an_expired_certificate_is_named(self):
        cert, key = self.certificate(made="-60d")
        # Some servers do not start on such a certificate, so OpenSSL stands in.
        self.server, self.port = self.space.server(), self.space.port()
        listen = ["openssl", "s_server", "-quiet", "-cert", cert, "-key", key, "-accept", f"127.0.0.1:{self.port}"]
        self.space.callback(self.space.enter_context(subprocess.Popen(listen, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)).kill)
        self.scheduler("", "--cacert", cert).wait_until_unhealthy("certificate has expired")


class Addresses(Case):
    def test_a_primary_may_be_given_as_host_and_port(self):
        server = self.space.server(tcp=True)
        self.space.daemon("--replicaof", f"127.0.0.1:{server.port}", "--archive", self.space.path()).catch_up(server)

    def test_the_password_file_is_read_at_each_connection(self):
        server, password = self.space.server(), self.space.path()
        password.write_text("old\n")
        server("CONFIG", "SET", "requirepass", "new")
        daemon = self.space.daemon("--replicaof", server.url, "--archive", self.space.path(), "--password-file", password)
        daemon.wait_until_unhealthy("WRONGPASS")
        password.write_text("new\n")
        daemon.catch_up(server)

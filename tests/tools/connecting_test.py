import contextlib
import socket
import ssl
import subprocess
import threading

from support.case import Case
from support.clock import faked_time
from support.clusters import SLOTS, Cluster, Node, archived_second, merged_strings, strings_on
from support.programs import aofctl, aofctl_json, wait_for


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

    def test_only_a_name_is_sent_as_sni(self):
        context, names = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
        context.load_cert_chain(*(files := self.certificate("IP:127.0.0.1,DNS:localhost")))
        context.sni_callback = lambda _, name, __: names.append(name)
        listener = self.space.enter_context(socket.create_server(("127.0.0.1", 0)))

        def shake_hands():
            with contextlib.suppress(OSError):
                context.wrap_socket(listener.accept()[0], server_side=True).close()

        for host in ("127.0.0.1", "localhost"):
            (thread := threading.Thread(target=shake_hands)).start()
            aofctl("backup", f"rediss://{host}:{listener.getsockname()[1]}", self.space.path(), "--cacert", files[0], code=5)
            thread.join()
        self.assertEqual(names, [None, "localhost"])

    def test_a_cluster_is_reached_at_its_tls_ports_though_it_announces_the_plain_ones(self):
        cert, key = self.certificate()
        ports = [self.space.port(), self.space.port()]
        nodes = [Node(self.space, "--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert) for port in ports]
        for index, node in enumerate(nodes):
            node("CLUSTER", "ADDSLOTSRANGE", index * SLOTS // 2, (index + 1) * SLOTS // 2 - 1)
        nodes[0]("CLUSTER", "MEET", "127.0.0.1", nodes[1].port, nodes[1].bus_port)
        wait_for(lambda: all(node.is_ok() for node in nodes))
        (source := self.space.server())("MSET", "a", 1, "b", 2)
        url, options = f"rediss://127.0.0.1:{ports[0]}", ("--cacert", cert, "--cert", cert, "--key", key)
        aofctl("recover", source.dir, "--into", url, "--match", "*", "--yes", *options)
        self.assertEqual([node("DBSIZE") for node in nodes], [1, 1])
        aofctl("backup", url, backup := self.space.path(), "--scan", *options)
        archived_second(self.space.daemon("--replicaof", url, "--cluster", "--archive", archive := self.space.path(), *options))
        self.assertEqual([merged_strings(backup), merged_strings(archive)], [strings_on(nodes)] * 2)


class Addresses(Case):
    def test_a_clusters_preferred_hostname_is_used(self):
        cluster = Cluster(self.space, 2, "--cluster-announce-hostname", "localhost", "--cluster-preferred-endpoint-type", "hostname")
        wait_for(lambda: cluster.nodes[0]("CLUSTER", "NODES").count("localhost") == 2)
        _, archive = cluster.attach()
        sources = [aofctl_json("inspect", shard)["generations"][0]["source"] for shard in archive.glob("shard-*")]
        self.assertEqual(sorted(source.split("/")[-1] for source in sources), sorted(f"localhost:{node.port}" for node in cluster.nodes))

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

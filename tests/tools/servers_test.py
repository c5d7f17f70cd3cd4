"""One aofd for several servers."""

import json
import os
import re
import signal
import subprocess

from support.case import Case
from support.clusters import Cluster
from support.programs import aofctl, aofctl_json, aofd_refusal, wait_for
from support.stores import FolderStore


class Servers(Case):
    def setUp(self):
        super().setUp()
        self.config, self.root = self.space.path(), self.space.folder()

    def section(self, name, server, *more):
        return "\n".join([f"[{name}]", f"path = {server.dir}", f"redis = {server.url}", f"archive = {self.root / name}", *more, ""])

    def started(self, *lines):
        self.config.write_text("\n".join(lines))
        return self.space.daemon("--config", self.config)

    def reload(self, daemon, *lines):
        self.config.write_text("\n".join(lines))
        before = len(re.findall("reloaded the|reload failed", daemon.text()))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: len(re.findall("reloaded the|reload failed", daemon.text())) > before, "the reload")

    def await_health(self, daemon, **wanted):
        wait_for(lambda: {server["name"]: server["healthy"] for server in daemon.status()["servers"]} == wanted, f"the verdicts {wanted}")

    def await_archived(self, name, server):
        count = server("INCR", "n")
        wait_for(lambda: aofctl_json("inspect", self.root / name, code=None).get("incr") and self.space.ask(self.space.restored(self.root / name), "GET", "n") == str(count), "the write")

    def test_each_has_its_own_archive_store_labels_and_verdict(self):
        one, two, cluster, store = self.space.server(), self.space.server(tcp=True), Cluster(self.space, 1), FolderStore(self.space)
        daemon = self.started("keep = 1d", "label = site=x", self.section("one", one, f"store = {store.url}", 'label = team=a "b"\\'),
                              " [ two.b ]  # a replica", f"replicaof = {two.url}", f"archive = {self.root / 'two.b'}",
                              "[three]", f"replicaof = {cluster.nodes[0].url}", "cluster = yes", f"archive = {self.root / 'three'}")
        daemon.wait_until_healthy()
        self.await_archived("one", one), self.await_archived("two.b", two), self.await_archived("two.b", two)
        metrics = daemon.get("/metrics")[1]
        subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), check=True)
        self.assertEqual(re.findall(r"^aofd_healthy(.*)", metrics, re.M), [r'{server="one",team="a \"b\"\\"} 1', '{server="three",site="x"} 1', '{server="two.b",site="x"} 1'])
        self.assertRegex(metrics, r'aofd_archive_healthy\{server="three",shard="shard-\w+",site="x"\} 1')
        address = f"127.0.0.1:{daemon.port}"
        self.assertEqual(aofctl("status", address).stdout.splitlines()[0], b"Protected: 3 of 3 servers")

        one.stop(), daemon.wait_until_unhealthy("[one] server: ")
        self.assertRegex(aofctl("status", address, code=3).stdout.decode(), r"(?s)^Not protected: 1 of 3 servers\n  - \[one\] .*\ntwo.b +Protected")
        self.assertEqual([aofctl("status", address, "--server", name, code=None).returncode for name in ("one", "two.b", "four", "a/b")], [3, 0, 5, 2])
        aofctl("status", address, "--only", "rewrites", code=3)
        self.assertEqual([daemon.get(route)[0] for route in ("/servers/one/healthz", "/servers/two.b/healthz", "/servers/two.b", "/servers/two.b/activity", "/servers/four/", "/manifest", "/readyz")],
                         [503, 200, 200, 200, 404, 404, 200])
        self.assertEqual(json.loads(daemon.get("/servers/one/manifest")[1])["dir"], str(one.dir))

    def test_one_that_cannot_start_or_hangs_holds_up_no_other_and_comes_back_by_itself(self):
        good, locked, frozen, unmounted = (self.space.server() for _ in range(4))
        rival = self.space.daemon(locked.dir, "--archive", self.root / "locked")
        (self.root / "unmounted").touch()
        frozen.process.send_signal(signal.SIGSTOP)
        daemon = self.started(*(self.section(*each) for each in dict(good=good, locked=locked, frozen=frozen, unmounted=unmounted).items()))
        self.await_health(daemon, good=True, locked=False, frozen=False, unmounted=False)
        daemon.wait_until_unhealthy("[unmounted] aofd: it is not working for this server: "), self.await_archived("good", good)
        self.assertEqual(re.findall(r'.*server="unmounted".*', daemon.get("/metrics")[1]), ['aofd_healthy{server="unmounted"} 0'])
        self.assertRegex(aofd_refusal("--config", self.config, "--check-config")[1], r"\[unmounted\]: is not a folder")
        rival.stop(), frozen.process.send_signal(signal.SIGCONT), (self.root / "unmounted").unlink()
        daemon.wait_until_healthy(), self.await_archived("locked", locked)

    def test_a_reload_adds_and_removes_servers_and_leaves_the_rest_running(self):
        stays, goes, comes, store = (*(self.space.server() for _ in range(3)), FolderStore(self.space))
        leaver = self.section("goes", goes, f"store = {store.url}", "store-interval = 1h")
        daemon = self.started(self.section("stays", stays), leaver)
        daemon.wait_until_healthy()
        threads = len(os.listdir(f"/proc/{daemon.process.pid}/task"))
        goes("SET", "last", "write")
        self.reload(daemon, self.section("stays", stays, "keep = 1d", "auto-aof-rewrite-min-size = 1"), self.section("comes", comes))
        self.await_health(daemon, stays=True, comes=True), self.await_archived("comes", comes)
        wait_for(lambda: b"write" in aofctl("get", store.url, "last", code=None).stdout, "its last write")
        wait_for(lambda: len(os.listdir(f"/proc/{daemon.process.pid}/task")) < threads, "its threads to end")
        stays("SET", "large", "x" * 1000), wait_for(lambda: stays.info("aof_rewrites") != "0", "the new trigger")
        self.assertIn("[stays] these settings have changed, and need a restart of aofd: keep", daemon.status()["warnings"])
        self.assertEqual(daemon.text().count("[stays] the archive has caught up"), 1)

        takes_a_place_in_use = (self.section("stays", stays).replace(f"{self.root}/stays", f"{self.root}/new"), leaver.replace(f"{self.root}/goes", f"{self.root}/stays"))
        for wrong in ((leaver, "keep = soon"), takes_a_place_in_use, (f"path = {stays.dir}",)):
            self.reload(daemon, *wrong)
            self.await_health(daemon, stays=True, comes=True)
            self.assertIn("the last reload failed", daemon.status()["warnings"][0])
        self.reload(daemon, leaver)
        self.await_health(daemon, goes=True), self.await_archived("goes", goes)

    def test_a_file_that_would_mix_servers_up_is_refused(self):
        one, two = (f"[{name}]\npath = /{name}" for name in ("one", "two"))
        for lines, cause in (((f"archive = {self.root}", one, two), r"\[one\] and \[two\] have the same archive"),
                             ((one, "archive /a", "store file:///s", two, "archive /b", "store file:///s/"), "have the same store"),
                             ((one, one), r"line 3: \[one\] is there twice"), (("[../x]",), "line 1: a server starts with"), (("[one",), "a server starts with"),
                             ((one, "listen = 127.0.0.1:1"), "before the first"), ((one, "[two]"), r"\[two\]: give either PATH"), ((one, "label = server=x"), "--label takes"),
                             ([f"[s{number}]" for number in range(1001)], "limit of 1000 servers")):
            self.config.write_text("\n".join(lines))
            code, said = aofd_refusal("--config", self.config)
            self.assertRegex(said, cause)
            self.assertEqual(code, 2)
        (link := self.space.path()).symlink_to(self.root)
        self.config.write_text("\n".join((one, "archive /a", f"store file://{self.root}", two, "archive /b", f"store file://{link}")))
        self.assertIn("have the same store", aofd_refusal("--config", self.config, "--check-config")[1])
        self.assertIn("would hold for every server", aofd_refusal("--config", self.config, "--check-config", self.root)[1])

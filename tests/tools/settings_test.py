"""aofd --keep-settings, and how a restore gives them back."""

import contextlib
import subprocess

from support.bucket import MemoryBucket
from support.case import Case
from support.clusters import Cluster, archived_second
from support.programs import Client, aofctl, aofctl_json, aofd_refusal, contents, is_listening, wait_for, whole_second
from support.stores import FolderStore, Key, objects


def versions(folder):
    return sorted(folder.glob("**/*settings/[0-9]*"))


class Settings(Case):
    def setUp(self):
        super().setUp()
        self.server, self.archive = self.space.server(None, "--masterauth", "top-secret", tcp=True), self.space.path()

    def keeper(self, *options, **how):
        daemon = self.space.daemon(self.server.dir, "--redis", self.server.url, "--archive", self.archive, "--keep-settings", *options, **how)
        wait_for(lambda: versions(self.archive), "the settings")
        return daemon

    def test_a_server_starts_on_them_with_the_same_settings_users_and_data(self):
        self.server("CONFIG", "SET", "maxmemory-policy", "allkeys-lfu", "save", "100 5 7 9", "masteruser", 'a "b"\n\\', "notify-keyspace-events", "Kx")
        self.server("ACL", "SETUSER", "app", "on", ">secret", "~app:*", "+@read"), self.server("SET", "a", 1)
        daemon = self.space.daemon("--replicaof", self.server.url, "--archive", self.archive, "--keep-settings")
        daemon.catch_up(self.server), wait_for(lambda: versions(self.archive), "the settings"), daemon.stop()
        words, users, digest = self.server("CONFIG", "GET", "*"), self.server("ACL", "LIST"), self.server.digest()
        self.server.stop()
        restored, socket = self.space.restored(self.archive), self.space.path()
        self.assertEqual([file.stat().st_mode & 0o777 for file in (*versions(self.archive), restored / "redis.conf", restored / "users.acl")], [0o600] * 3)
        process = self.space.enter_context(subprocess.Popen(["redis-server", restored / "redis.conf", "--unixsocket", socket], stdout=subprocess.PIPE))
        self.space.callback(process.kill)
        wait_for(lambda: is_listening(socket) or process.poll() is not None)
        self.assertIsNone(process.poll(), process.poll() and process.stdout.read())
        with contextlib.closing(Client(socket)) as client:
            wait_for(lambda: "\nloading:0" in client("INFO"))
            now = client("CONFIG", "GET", "*")
            differing = {name for name, _ in set(zip(words[::2], words[1::2])) ^ set(zip(now[::2], now[1::2]))}
            self.assertEqual((differing, client("ACL", "LIST"), client("DEBUG", "DIGEST")), ({"dir", "aclfile", "unixsocket"}, users, digest))

    def test_a_server_with_only_a_socket_keeps_that(self):
        self.server = self.space.server()
        self.keeper().stop()
        self.assertIn(f"\nunixsocket {self.server.socket}\n", (self.space.restored(self.archive) / "redis.conf").read_text())

    def test_a_restore_gets_those_of_its_time_and_the_last_change_is_kept_at_a_stop(self):
        daemon = self.keeper()
        second = whole_second()
        whole_second(), self.server("ACL", "SETUSER", "later"), daemon.stop()
        users = lambda *target: (self.space.restored(self.archive, *target) / "users.acl").read_text()
        self.assertEqual(["user later" in text for text in (users("--to", second), users())], [False, True])
        versions(self.archive)[0].unlink()
        self.assertIn("no settings of that time", aofctl_json("restore", self.archive, self.space.path(), "--to", second)["warnings"][0])
        (file := versions(self.archive)[0]).write_bytes(file.read_bytes().replace(b"later", b"LATER"))
        self.assertIn("altered", aofctl_json("restore", self.archive, copy := self.space.path())["warnings"][0])
        self.assertEqual([entry.name for entry in copy.iterdir()], ["appendonlydir"])
        daemon.start()
        wait_for(lambda: len(versions(self.archive)) == 2, "a sound version")

    def test_they_are_encrypted_in_the_store_and_come_back_with_bootstrap(self):
        store, key = FolderStore(self.space), Key(self.space)
        daemon = self.keeper("--store", store.url, *key.writing)
        wait_for(lambda: versions(store.folder), "the store"), daemon.wait_until_healthy()
        self.assertNotIn("top-secret", daemon.text() + daemon.get("/status")[1])
        daemon.stop()
        self.assertNotIn(b"top-secret", b"".join(objects(store).values()))
        aofctl("backup", store.url, (copy := FolderStore(self.space)).url, *key.reading, *key.writing), aofctl("check", copy.url, *key.reading)
        ((folder := self.space.folder()) / "users.acl").write_text("mine")
        aofctl("bootstrap", folder, "--from", copy.url, *key.reading)
        self.assertRegex((folder / "redis.conf").read_text(), f"(?s)\nmasterauth top-secret\n.*\ndir {folder}\n")
        self.assertEqual((folder / "users.acl").read_text(), "mine")

    def test_a_bucket_gets_them_unencrypted_only_when_told(self):
        bucket = MemoryBucket(self.space)
        code, said = aofd_refusal(self.server.dir, "--redis", self.server.url, "--archive", self.archive, "--keep-settings", "--store", bucket.url)
        self.assertEqual((code, "--allow-plain-settings" in said), (2, True))
        self.assertIn("needs --redis", aofd_refusal(self.server.dir, "--archive", self.archive, "--keep-settings")[1])
        self.keeper().stop()
        self.assertIn("they hold secrets", aofctl_json("backup", self.archive, bucket.url, env=bucket.env)["warnings"][0])
        self.assertNotIn(b"top-secret", b"".join(objects(bucket).values()))
        aofctl("backup", self.archive, bucket.url, "--allow-plain-settings", env=bucket.env)
        aofctl("restore", bucket.url, folder := self.space.path(), env=bucket.env)
        self.assertIn(b"top-secret", contents(folder)["redis.conf"])

    def test_old_versions_go_with_the_history(self):
        store = FolderStore(self.space)
        daemon = self.keeper("--keep", "1ms", "--store", store.url, "--store-keep", "1ms", "--store-interval", "100ms")
        first, = (file.name for file in wait_for(lambda: versions(store.folder), "the store"))
        self.server("ACL", "SETUSER", "later")
        wait_for(lambda: len(names := {file.name for file in versions(self.archive) + versions(store.folder)}) == 1 and first not in names, "the old one to go")
        daemon.stop()

    def test_a_server_that_will_not_tell_is_a_warning_and_the_rest_is_kept(self):
        self.server("ACL", "SETUSER", "default", "-acl|list")
        daemon = self.keeper()
        wait_for(lambda: "refuses ACL LIST" in "".join(daemon.status()["warnings"])), daemon.wait_until_healthy()
        self.assertEqual(sorted(entry.name for entry in self.space.restored(self.archive).iterdir()), ["appendonlydir", "redis.conf"])

    def test_each_shard_of_a_cluster_has_its_own(self):
        cluster = Cluster(self.space, 2)
        for number, node in enumerate(cluster.nodes):
            node("ACL", "SETUSER", f"of-shard-{number + 1}")
        daemon, archive = cluster.attach("--keep-settings")
        wait_for(lambda: len(versions(archive)) == 2, "the settings"), archived_second(daemon)
        for folder in self.space.restored(archive).iterdir():
            self.assertIn(f"user of-{folder.name}", (folder / "users.acl").read_text())
            self.assertIn("\ncluster-enabled yes\n", (folder / "redis.conf").read_text())

"""One aofd, and two stores."""

import re

from support import store_case
from support.bucket import MemoryBucket
from support.clusters import Cluster, merged_strings
from support.programs import aofctl, aofctl_json, aofd_refusal, wait_for
from support.stores import FolderStore, pieces


class TwoStores(store_case.StoreCase):
    def make_store(self):
        self.second = FolderStore(self.space)
        return MemoryBucket(self.space)

    def digest_of(self, store):
        self.aofctl("restore", store.url, copy := self.space.path())
        return self.space.digest(copy)

    def test_one_that_is_away_holds_up_nothing_and_is_named(self):
        server = self.space.server()
        self.ship(daemon := self.shipper(server, "--store", self.second.url, "--store-max-lag", "1s", "--keep", "1ms", archive=(archive := self.space.path())))
        for away, (down, up) in enumerate(((self.store, self.second), (self.second, self.store))):
            down.go_away()
            server("INCR", "n"), daemon.compact(), server("INCR", "n")
            daemon.wait_until_unhealthy(down.url.split("/")[-1] if away else down.url)
            wait_for(lambda: self.digest_of(up) == server.digest())
            wait_for(lambda: [store["healthy"] for store in daemon.status()["stores"]] == [bool(away), not away])
            self.assertEqual(dict(re.findall(r'aofd_store_healthy{store_url="(.*)"} (\d)', daemon.get("/metrics")[1]))[down.url], "0")
            self.assertEqual((daemon.metric("store_healthy"), len(aofctl_json("inspect", archive)["generations"])), (0, 2))
            down.come_back()
            self.ship(daemon), daemon.wait_until_healthy()
            wait_for(lambda: len(aofctl_json("inspect", archive)["generations"]) == 1)
        self.assertEqual(aofctl("status", f"127.0.0.1:{daemon.port}").stdout.count(b"\nstore "), 2)
        server("SET", "last", 1), daemon.catch_up(), daemon.stop()
        self.assertEqual([self.digest_of(store) for store in (self.store, self.second)], [server.digest()] * 2)

        self.second.go_away()
        daemon.start()
        daemon.wait_until_unhealthy("has gone")
        self.assertEqual((self.second.folder.exists(), "last shipped to" in daemon.text()), (False, False))

    def test_a_drill_says_which_one_is_damaged(self):
        (server := self.space.server())("SET", "k", 1)
        self.ship(daemon := self.shipper(server, "--store", self.second.url))
        self.assertIn("from the second store", " ".join(daemon.drill()["verified"]))
        content = self.second.read(name := pieces(self.second, "base")[0])
        self.second.write(name, content[:-1] + bytes([content[-1] ^ 1]))
        self.assertIn(self.second.folder.name, daemon.drill()["faults"][0]["message"])
        self.assertEqual([bool(store["damaged"]) for store in daemon.status()["stores"]], [False, True])

    def test_a_cluster_and_its_settings_go_to_both_from_the_environment(self):
        (cluster := Cluster(self.space, 2))("SET", "a", "1")
        daemon, _ = cluster.attach("--store-interval", "100ms", "--keep-settings", "--allow-plain-settings", env=self.store.env | {"AOFD_STORE": f"{self.store.url},{self.second.url}"})
        wait_for(lambda: all(store["restorable"] for store in daemon.status()["stores"]))
        daemon.stop()
        for store in (self.store, self.second):
            self.assertEqual((merged_strings(store.url, env=self.store.env), sum("/settings/" in name for name in store.names())), ({"a": "1"}, 2))

    def test_a_third_or_the_same_again_is_wrong_usage(self):
        root = f"file://{self.space.folder()}"
        for urls, cause in (((f"{root}/a", f"{root}/b", f"{root}/c"), "twice at most"), ((f"{root}/a", f"{root}/a/"), "the same store")):
            self.assertIn(cause, aofd_refusal(self.space.folder(), "--archive", self.space.path(), *(word for url in urls for word in ("--store", url)))[1])

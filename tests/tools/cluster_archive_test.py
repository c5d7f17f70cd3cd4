"""aofd --cluster, and the verbs on what it makes."""

import json
import os
import re
import signal
import subprocess
import time

from support.case import Case
from support.clock import faked_time
from support.clusters import Cluster, archived_second, merged_strings, restored_strings, slot_of, start_restored, strings_on
from support.programs import TESTS, Workspace, aofctl, aofctl_json, aofd_refusal, wait_for, whole_second
from support.stores import FolderStore, Key

DATA = {f"key{number}": f"secret-{number}" for number in range(30)}
LIBRARY = "#!lua name=lib\nredis.register_function('f', function() return 7 end)"


def filled(space, shards=3):
    cluster = Cluster(space, shards)
    for key, value in DATA.items():
        cluster("SET", key, value)
    return cluster


class OneArchive(Case):
    """These only read. Two flushes of the whole cluster follow `before`, and DATA and a new key lie between them."""

    @classmethod
    def setUpClass(cls):
        cls.addClassCleanup((space := Workspace()).close)
        cls.cluster = filled(space)
        cls.daemon, cls.archive = cls.cluster.attach()
        for node in cls.cluster.primaries:
            node("FUNCTION", "LOAD", LIBRARY)
        cls.cluster("SET", "brief", 1, "EX", 1000)
        cls.before = archived_second(cls.daemon)
        for node in cls.cluster.primaries:
            node("FLUSHALL")
        for key, value in (DATA | {"between": 1}).items():
            cls.cluster("SET", key, value)
        for node in cls.cluster.primaries:
            node("FLUSHALL")
            time.sleep(0.6)
        cls.cluster("SET", "after", 1)

    def test_the_newest_state_has_a_write_of_this_very_second(self):
        self.cluster("SET", "after", value := str(time.time()))
        wait_for(lambda: value.encode() in aofctl("cat", self.archive).stdout)
        self.assertEqual(merged_strings(self.archive), {"after": value})

    def test_the_newest_state_does_not_go_by_a_clock_that_is_behind(self):
        self.cluster("SET", "after", value := str(time.time()))
        archived_second(self.daemon)
        behind = faked_time(FAKETIME=f"-{int(time.time()) - self.before}s") | {"ASAN_OPTIONS": "verify_asan_link_order=0"}
        aofctl("restore", self.archive, folder := self.space.path(), env=behind)
        self.assertIn(value.encode(), b"".join(aofctl("cat", shard).stdout for shard in folder.iterdir()))

    def test_a_past_second_comes_up_as_a_cluster(self):
        self.assertEqual(restored_strings(self.archive, "--to", self.before), DATA | {"brief": "1"})

    def test_a_restore_tells_each_shards_time(self):
        said = aofctl("restore", self.archive, self.space.path(), "--to", self.before).stdout.decode()
        stamp = time.strftime("%FT%TZ", time.gmtime(self.before))
        self.assertEqual(re.findall(r"(\S+) is as of (\S+)", said), [(f"shard-{number}", stamp) for number in (1, 2, 3)])
        times = aofctl_json("restore", self.archive, self.space.path(), "--before-last", "FLUSHALL", "--merge")["shard_times"]
        self.assertGreater(len(set(times.values())), 1)

    def test_a_cluster_at_rest_is_restored_with_no_server(self):
        aofctl("restore", self.archive, self.space.path(), "--to", self.before, env={"PATH": "/nonexistent"})

    def test_a_merge_has_each_function_library_once(self):
        self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", self.before, "--merge"), "FCALL", "f", 0), 7)

    def test_expiries_can_be_dropped(self):
        self.assertEqual(self.space.ask(self.space.restored(self.archive, "--to", self.before, "--merge", "--expiry", "drop"), "TTL", "brief"), -1)

    def test_each_shard_is_cut_before_its_own_share_of_the_last_flush(self):
        self.assertEqual(restored_strings(self.archive, "--before-last", "FLUSHALL"), DATA | {"between": "1"})

    def test_cat_shows_all_shards_in_the_order_of_time(self):
        lines = [json.loads(line) for line in aofctl("cat", self.archive, "--command", "flushall", "--json").stdout.splitlines()]
        self.assertEqual(len({line["file"].split("/")[0] for line in lines}), 3)
        self.assertEqual(times := [line["time"] for line in lines], sorted(times))
        self.assertEqual(len(times), 6)

    def test_a_position_that_cat_prints_can_be_restored_to(self):
        position = aofctl("cat", self.archive, "--match", "between", "--command", "set").stdout.split()[2].decode()
        self.assertNotIn("between", merged_strings(self.archive, "--before", position))

    def test_base_keys_lists_those_of_all_shards(self):
        self.assertEqual({line.split()[-1] for line in aofctl("cat", self.archive, "--base-keys").stdout.decode().splitlines()}, DATA.keys())

    def test_recover_takes_keys_from_all_shards(self):
        server = self.space.server()
        aofctl("recover", self.archive, "--into", server.url, "--match", "key1*", "--before-last", "flushall", "--yes")
        self.assertEqual(strings_on([server]), {key: value for key, value in DATA.items() if key.startswith("key1")})

    def test_inspect_names_the_shards_and_their_shared_window(self):
        report = aofctl_json("inspect", self.archive)
        self.assertEqual([shard["slots"][0]["from"] for shard in report["shards"]], [0, 5461, 10922])
        self.assertEqual(report["restorable"][0]["from"], max(shard["restorable"][0]["from"] for shard in report["shards"]))
        self.assertIn(report["start_limited_by"], [shard["name"] for shard in report["shards"]])

    def test_status_and_metrics_have_each_shard(self):
        self.daemon.wait_until_healthy()
        names = {shard["name"] for shard in self.daemon.status()["shards"]}
        metrics = self.daemon.get("/metrics")[1]
        self.assertEqual(set(re.findall(r'^aofd_archive_size_bytes\{shard="(.*)"\}', metrics, re.M)), names)
        self.assertEqual(len(names), 3)
        subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), check=True)

    def test_check_names_the_shard_that_is_damaged(self):
        aofctl("check", copy := self.space.copy(self.archive))
        base = sorted(copy.glob("shard-*/appendonlydir/*.rdb"))[0]
        base.write_bytes(base.read_bytes()[:-3])
        self.assertIn(f"{base.parts[-3]}: needs a decision", aofctl("check", copy, code=3).stdout.decode())

    def test_a_missing_shard_is_refused_and_never_left_out(self):
        shard = sorted((copy := self.space.copy(self.archive)).glob("shard-*"))[0]
        shard.rename(self.space.path())
        for target in ((), ("--to", self.before), ("--before-last", "flushall")):
            done = aofctl("restore", copy, destination := self.space.path(), *target, code=None)
            self.assertIn(shard.name, done.stderr.decode())
            self.assertTrue(done.returncode >= 4 and not destination.exists())

    def test_what_makes_no_sense_for_a_cluster_is_wrong_usage(self):
        restore = ("restore", self.archive, self.space.path(), "--to", self.before)
        for words, cause in (((*restore, "--replicas", 1), "needs --nodes"), ((*restore, "--nodes", "a:1,b:2,c:3"), "IP:PORT"),
                             ((*restore, "--without", "a.aof:0"), "SHARD/FILE:OFFSET"), (("repair", self.archive), "shard- folders"),
                             (("cat", self.archive, "--follow"), "one stream")):
            self.assertIn(cause, aofctl(*words, code=2).stderr.decode())

    def test_aofd_refuses_to_mix_a_cluster_and_a_single_server(self):
        single = self.space.server()
        self.assertIn("add --cluster", aofd_refusal("--replicaof", single.url, "--archive", self.archive)[1])
        self.assertIn("not a node of a cluster", aofd_refusal("--replicaof", single.url, "--cluster", "--archive", self.space.path())[1])
        self.assertIn("a single server", aofd_refusal("--replicaof", self.cluster.nodes[0].url, "--cluster", "--archive", single.dir)[1])


class OwnArchive(Case):
    def test_a_stopped_archive_brings_the_cluster_back_at_its_old_addresses(self):
        daemon, archive = (cluster := filled(self.space)).attach()
        cluster("SET", "last", 1)
        wait_for(lambda: b"last" in aofctl("cat", archive).stdout)
        daemon.stop()
        for node in cluster.nodes:
            node.stop(signal.SIGKILL)
        nodes = start_restored(self.space, self.space.restored(archive))
        self.assertEqual([node.port for node in nodes], [node.port for node in cluster.nodes])
        self.assertEqual(strings_on(nodes), DATA | {"last": "1"})

    def test_full_syncs_and_compactions_come_one_at_a_time(self):
        cluster = Cluster(self.space, 3, "--rdb-key-save-delay", 20000)
        for key, value in DATA.items():
            cluster("SET", key, value)
        daemon, archive = cluster.attach()
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.text().count("the rewrite succeeded") == 3)
        self.assertEqual(re.findall("starting a full sync|committed a snapshot", daemon.text()), ["starting a full sync", "committed a snapshot"] * 3)
        self.assertEqual(re.findall("starting a rewrite|the rewrite succeeded", daemon.text()), ["starting a rewrite", "the rewrite succeeded"] * 3)
        self.assertEqual(merged_strings(archive), DATA)

    def test_a_dead_shard_makes_aofd_unhealthy_and_limits_the_window(self):
        daemon, archive = (cluster := filled(self.space)).attach()
        archived_second(daemon)
        (dead := cluster.owner_of(slot_of("a"))).stop(signal.SIGKILL)
        daemon.wait_until_unhealthy(name := f"shard-{dead.id[:8]}")
        wait_for(lambda: aofctl_json("inspect", archive)["end_limited_by"] == name)
        cluster.primaries[0]("SET", "b", "later")
        whole_second()
        daemon.stop()
        self.assertEqual(merged_strings(archive), DATA | {"b": "later"})

    def test_a_stopped_node_makes_aofd_unhealthy(self):
        daemon, _ = (cluster := filled(self.space)).attach()
        (node := cluster.nodes[1]).process.send_signal(signal.SIGSTOP)
        daemon.wait_until_unhealthy(f"shard-{node.id[:8]}")
        node.process.send_signal(signal.SIGCONT)
        daemon.wait_until_healthy()

    def test_each_shard_gets_its_share_of_the_size_limit(self):
        cluster = Cluster(self.space, 3)
        cluster("SET", "a", os.urandom(100_000))
        daemon, archive = cluster.attach("--keep-size", "500kb")
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.text().count("the rewrite succeeded") == 3)
        # Twice the value is under the limit, and over a third of it.
        kept = lambda: {node: len(aofctl_json("inspect", archive / f"shard-{node.id[:8]}")["generations"]) for node in cluster.nodes}
        wait_for(lambda: kept() == {node: 1 if node.has(slot_of("a")) else 2 for node in cluster.nodes})

    def test_two_aofd_share_the_shards_and_one_encrypted_store(self):
        cluster, store, key = filled(self.space, 4), FolderStore(self.space), Key(self.space)
        shipping = ("--store", store.url, "--store-interval", "200ms", *key.writing)
        (first, archive), (second, _) = [cluster.attach("--share", share, *shipping, env=store.env) for share in ("1/2", "2/2")]
        self.assertEqual([daemon.metric("cluster_shards") for daemon in (first, second)], [2, 2])
        for daemon in (first, second):
            wait_for(lambda: daemon.metric("store_last_success_timestamp_seconds") > 0)
        source = cluster.open_slot(slot := slot_of("key0"), target := cluster.owner_of((slot + 8192) % 16384))
        cluster.send_keys(slot, source, target)
        while_open = whole_second()
        wait_for(lambda: any(span["to"] >= while_open for span in aofctl_json("inspect", store.url, env=store.env)["restorable"]), "the store's window", 45)
        first.kill(), second.kill()
        self.assertEqual(restored_strings(store.url, "--to", while_open, *key.reading, env=store.env), DATA)
        aofctl("check", store.url, *key.reading, env=store.env)
        self.assertEqual({name.split("/")[0][:14] for name in store.names() if name.endswith(".zst")}, {"aofkit-cluster"})
        self.assertIn(b"share 2/2 is not here", aofctl("restore", archive, self.space.path(), code=4).stderr)

    def test_a_share_that_has_stopped_holds_the_newest_state_back_once_slots_move(self):
        cluster, archive = filled(self.space, 2), self.space.path()
        (first, _), (second, _) = [cluster.attach("--share", share, archive=archive) for share in ("1/2", "2/2")]
        archived_second(first), archived_second(second)
        first.kill()
        key = next(key for key in DATA if cluster.primaries[0].has(slot_of(key)))
        cluster.move(slot_of(key), cluster.primaries[1])
        archived_second(second)
        second.stop()
        self.assertIn(b"some shards have writes after", aofctl("restore", archive, self.space.path()).stderr)
        self.assertEqual(merged_strings(archive), DATA)

    def test_backup_takes_a_cluster_in_the_middle_of_a_move(self):
        cluster, store = filled(self.space), FolderStore(self.space)
        source = cluster.open_slot(slot := slot_of("key0"), target := cluster.owner_of((slot + 8192) % 16384))
        cluster.send_keys(slot, source, target)
        aofctl("backup", cluster.nodes[1].url, folder := self.space.path(), "--cluster")
        aofctl("backup", cluster.nodes[1].url, store.url, "--cluster", env=store.env)
        for node in cluster.nodes:
            node.stop(signal.SIGKILL)
        self.assertIn(b"shard-1", aofctl("inspect", folder).stdout)
        self.assertEqual(strings_on(start_restored(self.space, folder)), DATA)
        self.assertEqual(merged_strings(store.url, env=store.env), DATA)

    def test_retention_removes_a_shard_that_has_left_once_it_is_shipped(self):
        store = FolderStore(self.space)
        daemon, archive = (cluster := filled(self.space, 2)).attach("--keep", "2s", "--store", store.url, "--store-interval", "200ms", env=store.env)
        wait_for(lambda: daemon.metric("store_last_success_timestamp_seconds") > 0)
        store.go_away()
        store.folder.touch()
        newcomer = cluster.add_node()
        folder = archive / f"shard-{newcomer.id[:8]}"
        wait_for(lambda: list(folder.glob("*/*.base.rdb")), "its first base")
        newcomer("CLUSTER", "REPLICATE", cluster.nodes[0].id)
        wait_for(lambda: f"{folder.name} stays past --keep" in daemon.text(), "the refusal")
        self.assertTrue(folder.exists())
        store.folder.unlink()
        store.come_back()
        wait_for(lambda: not folder.exists(), "the archive to go")
        self.assertTrue(any(name.startswith(folder.name) for name in store.names()))
        daemon.wait_until_healthy()
        self.assertEqual(merged_strings(archive), DATA)


class Released(Case):
    def test_the_first_format_is_restored_at_rest_in_the_middle_of_a_move_and_at_its_end(self):
        archive, data = TESTS / "data/cluster-v1", {"{b}1": "one", "{b}2": "two", "a": "still"}
        self.assertEqual(merged_strings(archive, "--to", 1798123919), data)
        self.assertEqual(restored_strings(archive, "--to", 1798123923), data | {"{b}1": "changed"})
        self.assertEqual(merged_strings(archive), data | {"{b}1": "changed", "a": "last"})

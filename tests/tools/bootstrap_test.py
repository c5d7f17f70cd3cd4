"""aofctl bootstrap."""

import os
import random
import shutil
import signal

from support.bucket import MemoryBucket
from support.case import Case
from support.clusters import Cluster, archived_second
from support.histories import replace_in
from support.hosts import Host, multi_part, put, rdb
from support.programs import SAMPLES, aofctl, aofctl_json, contents, last_incr, protocol, release_of, wait_for, whole_second
from support.s3 import Mock, fault
from support.stores import FolderStore, Key, generations, pieces

NOWHERE = "file:///nonexistent/store"
SOUND = multi_part(rdb("base"), put("a", "b"))
CORRUPT = multi_part(rdb("base"), put("a") + b"junk\r\n" + put("b"))


class Bootstrap(Case):
    def store_with(self, *keys, options=(), **names):
        store = FolderStore(self.space)
        aofctl("backup", Host(self.space, multi_part(rdb(), put(*keys), **names)).dir, store.url, *options)
        return store

    def host(self, files, *settings):
        return Host(self.space, files, "appendonly yes", *settings)

    def assert_stops(self, host, store, code, cause, *options, path=None):
        before = contents(host.dir)
        self.assertRegex(aofctl("bootstrap", path or host.dir, "--from", store, *options, code=code).stderr.decode(), cause)
        self.assertEqual(contents(host.dir), before)

    def test_data_that_is_there_is_made_to_start_and_no_store_or_key_is_needed(self):
        lost_manifest = {name: content for name, content in SOUND.items() if "manifest" not in name}
        for files, keys in ((SOUND, "base a b"), (multi_part(rdb("base"), put("a", "b")[:-3]), "base a"), (multi_part(rdb("base"), put("a") + bytes(20 << 20)), "base a"),
                            ({"appendonly.aof": put("a", "b")[:-3]}, "a"), ({"dump.rdb": rdb("a")}, "a"), (SOUND | {"dump.rdb": rdb("old")}, "base a b"), (lost_manifest, "base a b")):
            for by_conf in (False, True):
                before = contents((host := self.host(files)).dir)
                command = ("bootstrap", host.conf if by_conf else host.dir, "--from", NOWHERE, "--identity", "/nonexistent/key")
                planned = aofctl_json(*command, "--dry-run")
                self.assertEqual(contents(host.dir), before)
                report = aofctl_json(*command)
                self.assertEqual((report["found"], report["restored"], bool(planned["steps"])), ("data", False, contents(host.dir) != before))
                self.assertEqual((aofctl_json(*command)["steps"], host.start()), ([], set(keys.split())))

    def test_an_empty_volume_is_restored_beside_whatever_else_is_in_it(self):
        store = self.store_with("kept")
        for files in ({}, {"lost+found/x": b"", "redis.log": b"text", "temp-1.rdb": b"REDIS"}, {"appendonlydir/temp-appendonly.aof.incr": b"x"}, None):
            host = self.host(files or {})
            if files is None:
                host.dir.rmdir()
            self.assertTrue(aofctl_json("bootstrap", host.dir, "--from", store.url, "--dry-run")["restored"])
            self.assertEqual(contents(host.dir), files or {})
            report = aofctl_json("bootstrap", host.dir, "--from", store.url)
            self.assertEqual((report["found"], report["restored"], host.start()), ("nothing", True, {"kept"}))

    def test_any_source_will_do(self):
        for files in (SOUND, {"appendonly.aof": put("base", "a", "b")}, {"dump.rdb": rdb("base", "a", "b")}):
            aofctl("bootstrap", (host := self.host({})).dir, "--from", Host(self.space, files).dir)
            self.assertEqual(host.start(), {"base", "a", "b"})

    def test_the_restore_gets_the_form_that_the_server_will_look_for(self):
        store = self.store_with("kept", folder="old-dir", name="old.aof")
        for settings in (["appendonly yes"], ["appendonly yes", "appendfilename new.aof", "appenddirname new"], ["appendonly no", "dbfilename new.rdb"], []):
            aofctl("bootstrap", (host := Host(self.space, {}, *settings)).conf, "--from", store.url)
            self.assertEqual((host.start(), aofctl_json("bootstrap", host.conf, "--from", NOWHERE)["steps"], host.start()), ({"kept"}, [], {"kept"}))
        host = self.host({}, "appendfilename old.aof", "appenddirname old-dir")
        self.assertIn("--appenddirname old-dir --appendfilename old.aof", aofctl_json("bootstrap", host.dir, "--from", store.url)["warnings"][0])
        self.assertEqual(host.start(), {"kept"})

    def test_an_aof_directory_that_is_a_volume_of_its_own_is_filled(self):
        ((host := self.host({})).dir / "appendonlydir").mkdir()
        self.mount(host.dir / "appendonlydir", "4m")
        aofctl("bootstrap", host.dir, "--from", self.store_with("kept").url)
        self.assertEqual(host.start(), {"kept"})

    def test_root_restores_for_the_volumes_owner(self):
        if os.geteuid() != 0:
            self.skipTest("it needs root")
        (host := self.host({})).hand_to(4321)
        aofctl("bootstrap", host.dir, "--from", self.store_with("kept").url)
        self.assertEqual({path.stat().st_uid for path in host.dir.rglob("*")}, {4321})

    def test_data_is_converted_for_the_target_and_never_given_up_for_it(self):
        target, folder = ("--target", release_of("redis-server")), self.space.copy(SAMPLES / "redis-7.0")
        wanted = self.space.digest(folder)
        aofctl("backup", folder, (store := FolderStore(self.space)).url)
        aofctl("bootstrap", new := self.space.folder(), "--from", store.url, *target)
        self.assertEqual(self.space.digest(new), wanted)
        for files in ({"dump.rdb": rdb("a")}, {"appendonly.aof": put("a")}, multi_part(rdb(), put("a")), {}):
            aofctl("bootstrap", (host := self.host(files)).dir, "--from", self.store_with("a").url, "--target", "redis-6.2")
            self.assertEqual(((host.dir / "appendonly.aof").exists(), list(host.dir.glob("*/*.manifest")), host.start()), (True, [], {"a"}))
        host = self.host(multi_part(rdb(), protocol("HSET", "h", "f", 1) + protocol("HPEXPIREAT", "h", 4102444800000, "FIELDS", 1, "f")))
        self.assert_stops(host, store.url, 4, "(?i)hpexpireat", "--target", "redis-7.0", "--prefer-store")

    def test_damage_stops_it_unless_the_store_is_preferred_and_the_files_stay(self):
        store = self.store_with("kept")
        no_base = {name: content for name, content in SOUND.items() if "base" not in name}
        for files in (CORRUPT, CORRUPT | {"dump.rdb": rdb("old")}, multi_part(rdb("base")[:-9], put("a")), no_base, {"appendonlydir/appendonly.aof.2.base.rdb": rdb("base")},
                      multi_part(rdb("twice", "twice"), put(*"ab" * 9000)),
                      {"dump.rdb": rdb("a")[:-3]}, {"appendonly.aof": put("a") + b"junk\r\n" + put("b")}, multi_part(rdb(), put("a") + b"x" * (17 << 20))):
            self.assert_stops(host := self.host(files), store.url, 3, "next: .*(aofctl|backup)")
            self.assert_stops(host, NOWHERE, 5, "out of reach", "--prefer-store", "--allow-empty")
            self.assert_stops(host, f"file://{self.space.folder()}", 3, "the store is empty", "--prefer-store", "--allow-empty")
            report = aofctl_json("bootstrap", host.dir, "--from", store.url, "--prefer-store")
            self.assertEqual((report["found"], host.start(), contents(host.dir / report["saved_in"])), ("damage", {"kept"}, files))

    def test_data_that_a_server_would_pass_over_stops_it(self):
        store = self.store_with("kept")
        for files, settings in ((multi_part(rdb(), b"") | {"dump.rdb": rdb("a")}, ["appendonly yes"]), ({"other.rdb": rdb("a")}, ["appendonly yes"]),
                                (multi_part(rdb("a"), folder="elsewhere"), ["appendonly yes"]), (SOUND, ["appendonly no"]), (SOUND, [])):
            host = Host(self.space, files, *settings)
            self.assert_stops(host, store.url, 3, "ignore", "--allow-empty", "--prefer-store", path=host.conf)

    def test_a_server_that_ran_without_an_aof_keeps_its_newer_snapshot(self):
        server = self.space.server(None, "--appendonly", "no")
        for count in (1, 2):
            server("INCR", "n"), whole_second(), server("SAVE"), server.stop()
            aofctl("bootstrap", server.dir, "--from", NOWHERE)
            self.assertEqual(self.space.ask(server.dir, "GET", "n"), str(count))
            server.start()

    def test_a_running_server_and_an_archive_are_left_alone(self):
        server = self.space.server()
        self.assertIn(b"in use", aofctl("bootstrap", server.dir, "--from", NOWHERE, code=4).stderr)
        (daemon := self.space.daemon(server.dir, "--archive", archive := self.space.path())).catch_up(), daemon.stop()
        self.assertIn(b"is an archive", aofctl("bootstrap", archive, "--from", NOWHERE, code=2).stderr)

    def test_only_a_store_that_is_in_reach_and_was_never_used_is_empty(self):
        def spoilt(spoil):
            spoil(store := self.store_with("kept"))
            return store.url

        unmarked = spoilt(lambda store: [store.remove(name) for name in store.names() if "marker" in name])
        cut_short = spoilt(lambda store: store.write(piece := pieces(store, "incr")[0], store.read(piece)[:-1]))
        encrypted = self.store_with("kept", options=Key(self.space).writing).url
        for url, code in ((NOWHERE, 5), (unmarked, 5), (f"{self.store_with('kept').url}/aofkit-store-1", 5), (f"file://{self.host(SOUND).dir}", 5),
                          (f"file://{self.store_with('kept').volume}", 5), (cut_short, 3), (encrypted, 2)):
            self.assert_stops(self.host({}), url, code, "aofctl: ", "--allow-empty")
        bucket = MemoryBucket(self.space)
        for answer in (fault(403, "AccessDenied"), fault(404, "NoSuchBucket")):
            self.assertNotEqual(aofctl("bootstrap", self.space.folder(), "--from", bucket.url, "--allow-empty", code=None, env=bucket.env_for(Mock(self.space, lambda _: answer))).returncode, 0)
        aofctl("bootstrap", self.space.folder(), "--from", bucket.url, code=4, env=bucket.env)
        self.assertEqual(aofctl_json("bootstrap", new := self.space.path(), "--from", bucket.url, "--allow-empty", env=bucket.env)["found"], "nothing")
        self.assertEqual(list(new.iterdir()), [])

    def test_an_aofd_that_starts_first_leaves_the_store_unused(self):
        folder, store = self.space.folder(), FolderStore(self.space)
        daemon = self.space.daemon(folder, "--archive", archive := self.space.path(), "--store", store.url)
        wait_for(store.names, "its turn")
        aofctl("bootstrap", folder, "--from", store.url, "--archive", archive, "--allow-empty")
        self.space.server(folder), daemon.wait_until_healthy()

    def test_an_archive_that_has_survived_gives_what_was_not_shipped(self):
        server, store = self.space.server(), FolderStore(self.space)
        server("SET", "shipped", 1)
        daemon = self.space.daemon(server.dir, "--archive", archive := self.space.path(), "--store", store.url, "--store-interval", "1h")
        daemon.wait_until_healthy(), server("SET", "archived", 1), whole_second(), daemon.catch_up(), daemon.kill()

        def keys_with(archive):
            aofctl("bootstrap", (host := self.host({})).dir, "--from", store.url, "--archive", archive)
            return host.start()

        self.assertEqual(keys_with(archive), {"shipped", "archived"})
        replace_in(last_incr(damaged := self.space.copy(archive)), b"archived", b"archiveD")
        self.assertEqual([keys_with(other) for other in (damaged, self.space.folder(), self.space.path())], [{"shipped"}] * 3)
        self.assert_stops(self.host({}), NOWHERE, 5, "out of reach", "--archive", archive)
        whole_second(), whole_second(), aofctl("backup", self.host(SOUND).dir, store.url)
        self.assertEqual(keys_with(archive), {"base", "a", "b"})

    def test_a_single_file_that_was_written_after_the_upgrade_stops_it(self):
        os.utime((host := self.host(SOUND | {"appendonly.aof": put("single")})).dir / "appendonly.aof", (0, 0))
        aofctl("bootstrap", host.dir, "--from", NOWHERE)
        os.utime(host.dir / "appendonly.aof", (2**32, 2**32))
        self.assert_stops(host, NOWHERE, 3, "ignore this single-file AOF")

    def test_older_data_is_not_taken_for_the_newest(self):
        store = self.store_with("old")
        whole_second(), aofctl("backup", Host(self.space, SOUND).dir, store.url)
        for name in store.names():
            if generations(store)[1] in name and "marker" in name:
                store.write(name, b"{}")
        self.assert_stops(self.host({}), store.url, 3, "the newest generation has no marker")

    def test_on_random_damage_it_exits_0_only_with_what_the_server_had(self):
        """A torn end may cost the last writes. Anything else gives all of them, or the store's."""
        server, store = self.space.server(), FolderStore(self.space)
        for count in range(1, 41):
            server("MULTI"), server("INCR", "n"), server("RPUSH", "list", count), server("EXEC")
            if count == 10:
                server.rewrite()
            if count == 5:
                aofctl("backup", server.dir, store.url), server("SAVE")
        server.stop()
        outcomes = set()
        for seed in range(int(os.environ.get("AOFKIT_SEED_COUNT", 40))):
            chance, folder = random.Random(seed), self.space.copy(server.dir)
            file = chance.choice([*sorted(folder.glob("*/*")), last_incr(folder)])
            data = file.read_bytes()
            at = chance.randrange(len(data))
            ends_torn = file == last_incr(folder)
            how = chance.choice(["remove", "cut", "zero the end", "zero a stretch"])
            file.write_bytes({"zero the end": data[:at] + bytes(len(data) - at), "zero a stretch": data[:at] + bytes(40) + data[at + 40:]}.get(how, data[:at]))
            if how == "remove":
                file.unlink()
            report = aofctl_json("bootstrap", folder, "--from", store.url, *["--prefer-store"] * (seed % 2), code=None)
            outcomes.add(report.get("found"))
            if not report["ok"]:
                self.assertEqual(seed % 2, 0, (seed, report))
                continue
            count, items = int((judge := self.space.server(folder))("GET", "n")), judge("LRANGE", "list", 0, -1)
            judge.stop(signal.SIGKILL)
            self.assertEqual(items, [str(each + 1) for each in range(count)], seed)
            self.assertIn(count, [5] if report["restored"] else range(10, 41) if ends_torn else [40], (seed, how, file.name))
        self.assertEqual(outcomes, {None, "data", "damage"})

    def test_a_clusters_node_comes_back_as_its_own_shard(self):
        cluster, store = Cluster(self.space, 3, "--cluster-node-timeout", 60000), FolderStore(self.space)
        daemon, _ = cluster.attach("--store", store.url, "--store-interval", "200ms")
        for number in range(60):
            cluster("SET", f"key{number}", number)

        def is_shipped(second):
            return any(span["to"] >= second for span in daemon.status()["store"]["restorable"])

        def bootstrap(folder, *options, code=0):
            return aofctl("bootstrap", folder, "--from", store.url, "--allow-empty", *options, code=code).stderr

        self.assertIn(b"--shard", bootstrap(self.space.folder(), code=2))
        self.assertIn(b"still answers", bootstrap(self.space.folder(), "--shard", 1, code=4))
        self.assertIn(b"no shard or primary", bootstrap(self.space.folder(), "--shard", 4, code=4))
        for node, options in zip(cluster.nodes, ((), ("--shard", 2), ("--shard", f"127.0.0.1:{cluster.nodes[2].port}"))):
            daemon.wait_until_healthy()
            second, digest = archived_second(daemon), node.digest()
            wait_for(lambda: is_shipped(second), "the store")
            node.stop(signal.SIGKILL)
            shutil.rmtree(node.dir / "appendonlydir")
            if options:
                (node.dir / "nodes.conf").unlink()
            bootstrap(node.dir, *options)
            node.start()
            wait_for(lambda: all(each.is_ok() for each in cluster.nodes), "the cluster")
            self.assertEqual((node("CLUSTER", "MYID"), node.digest()), (node.id, digest))
        cluster("SET", "key0", "later")
        second = archived_second(daemon)
        wait_for(lambda: is_shipped(second), "the store to go on")
        self.assertIn(b"later", aofctl("get", store.url, "key0").stdout)

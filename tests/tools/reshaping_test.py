"""Any source into any layout, with any of its keys."""

import fnmatch
import gzip
import lzma
import random
import subprocess

from support.case import Case
from support.clusters import Cluster, archived_second, merged_strings, start_restored, strings_on
from support.dataset import everything_in, fill
from support.hosts import rdb
from support.past import SEEDS, Stamped, lines, random_command, state_of, try_command
from support.programs import BIN, aofctl, aofctl_json, wait_for

LIBRARY = "#!lua name=mine\nredis.register_function('one', function() return 1 end)"


class Layouts(Case):
    def addresses(self, count):
        return ",".join(f"127.0.0.1:{self.space.port()}@{self.space.port()}" for _ in range(count))

    def dealt(self, source, count, *options):
        return start_restored(self.space, self.space.restored(source, "--nodes", self.addresses(count), *options))

    def folder_with(self, files):
        folder = self.space.folder()
        for name, data in files.items():
            (folder / name).write_bytes(data)
        return folder

    def cluster_with_keys(self, shards):
        cluster = Cluster(self.space, shards)
        for number in range(200):
            cluster("SET", f"key:{number}", number)
        return cluster, strings_on(cluster.nodes)

    def test_one_server_becomes_a_cluster_with_replicas_and_its_functions_on_every_node(self):
        fill(server := self.space.server(), functions=True, field_expiries=server.knows("HPEXPIRE"))
        for db in (1, 9):
            server("SELECT", db), server("FLUSHDB")
        server("SELECT", 0), server.rewrite(), server("RENAME", "list", "{set}moved"), server("PEXPIREAT", "set", 4_000_000_000_000)
        nodes = self.dealt(server.dir, 6, "--replicas", 1)
        primaries = [node for node in nodes if node.info("role") == "master"]
        self.assertEqual(len(primaries), 3)
        self.assertEqual({key: value for node in primaries for key, value in state_of(node, 1).items()}, state_of(server, 1))
        for replica in set(nodes) - set(primaries):
            primary, = (node for node in primaries if str(node.port) == replica.info("master_port"))
            wait_for(lambda: replica.info("master_link_status") == "up" and replica.digest() == primary.digest(), "the replica's sync")
        self.assertEqual({node("FCALL", "one", 0) for node in primaries}, {1})

    def test_a_replica_is_put_on_another_host_than_its_primary(self):
        source = self.folder_with({"dump.rdb": rdb("a")})
        nodes = aofctl_json("restore", source, self.space.path(), "--replicas", 1, "--nodes", ",".join(f"10.0.0.{host}:{port}" for port in (1, 2) for host in (1, 2, 3)))["nodes"]
        hosts = {node["dir"]: node["host"] for node in nodes}
        self.assertEqual([hosts[node["replica_of"]] != node["host"] for node in nodes if node["replica_of"]], [True] * 3)
        self.assertIn(b"takes 2", aofctl("restore", source, self.space.path(), "--replicas", 1, "--nodes", self.addresses(3), code=2).stderr)

    def test_a_clusters_archive_goes_into_more_shards_and_into_fewer(self):
        cluster, expected = self.cluster_with_keys(3)
        daemon, archive = cluster.attach()
        second = archived_second(daemon)
        for count in (2, 5):
            self.assertEqual(strings_on(self.dealt(archive, count, "--to", second)), expected)
        self.assertEqual(strings_on(self.dealt(archive, 3, "--exclude", "key:1*")), {key: value for key, value in expected.items() if not key.startswith("key:1")})

    def test_other_databases_are_never_dropped_silently(self):
        (server := self.space.server())("SET", "a", 0), server("SELECT", 3), server("SET", "b", 3)
        refused = aofctl("restore", server.dir, folder := self.space.path(), "--nodes", self.addresses(2), code=None)
        if refused.returncode == 0:
            self.assertIn(b"cluster-databases 4", refused.stderr)
        else:
            self.assertEqual((refused.returncode, folder.exists()), (4, False))
            self.assertIn(b"1 key in database 3", refused.stderr)
        self.assertEqual(strings_on(self.dealt(server.dir, 2, "--into-db", 0)), {"a": "0", "b": "3"})
        server("SET", "a", 3)
        self.assertIn(b"both have the key a", aofctl("restore", server.dir, self.space.path(), "--into-db", 0, code=4).stderr)
        self.assertEqual(strings_on(self.dealt(server.dir, 2, "--db", 3, "--into-db", 0)), {"a": "3", "b": "3"})

    def test_redis_clis_backup_is_one_source_and_a_missing_shard_is_refused(self):
        cluster, expected = self.cluster_with_keys(3)
        subprocess.run(["redis-cli", "--cluster", "backup", f"127.0.0.1:{cluster.nodes[0].port}", backup := self.space.folder()], capture_output=True, check=True)
        self.assertEqual(merged_strings(backup), expected)
        self.assertEqual(strings_on(self.dealt(backup, 4)), expected)
        self.assertEqual(len(aofctl_json("inspect", backup)["shards"]), 3)
        aofctl("export", backup, file := self.space.folder() / "keys.json")
        self.assertEqual(len(file.read_text().splitlines()), 200)
        subprocess.run(["tar", "-czf", packed := self.space.path(), "-C", backup, "."], check=True)
        self.assertIn(b"not of one moment", aofctl("restore", packed, self.space.path(), "--merge").stderr)
        next(backup.glob("*.rdb")).unlink()
        self.assertIn(b"a shard is missing", aofctl("restore", backup, self.space.path(), "--merge", code=3).stderr)
        self.assertIn(b"a shard is missing", aofctl("check", backup, code=3).stdout)

    def test_a_folder_of_nodes_dirs_leaves_out_the_replicas(self):
        cluster, expected = self.cluster_with_keys(2)
        cluster.add_node(replica_of=cluster.nodes[0])
        folder = self.space.folder()
        for node in cluster.nodes:
            node("CLUSTER", "SAVECONFIG")
            self.space.copy(node.dir).rename(folder / str(node.port))
        self.assertEqual(merged_strings(folder), expected)

    def test_plain_snapshots_are_shards_only_if_they_share_no_key(self):
        folder = self.folder_with({"1.rdb": rdb("a"), "2.rdb.gz": gzip.compress(rdb("b")), "third": rdb("c"), "README": b"hello"})
        self.assertEqual(merged_strings(folder), dict.fromkeys("abc", "1"))
        (folder / "old.rdb").write_bytes(rdb("a"))
        self.assertIn(b"both have the key a", aofctl("restore", folder, self.space.path(), "--merge", code=4).stderr)
        (folder / "old.rdb").write_bytes(rdb("d")[:-9])
        aofctl("restore", folder, self.space.path(), "--merge", code=3)

    def test_no_shard_among_plain_snapshots_goes_unmissed(self):
        def merging(name, content):
            folder = self.folder_with({"1.rdb": rdb("a"), "2.rdb": rdb("b")})
            (folder / name).write_bytes(content) if content is not None else (folder / name).symlink_to("gone")
            return aofctl("restore", folder, self.space.path(), "--merge", code=None)

        for name, content in (("3.rdb", None), ("3.rdb.gz", b""), ("3.rdb.xz", lzma.compress(rdb("c"))), ("dump.rdb", rdb("c"))):
            done = merging(name, content)
            self.assertGreater(done.returncode, 1, name)
            self.assertIn(name.encode(), done.stderr)
        self.assertIn(b"3.gz is left out", merging("3.gz", gzip.compress(rdb("c"))[:12]).stderr)


class Choices(Case):
    def test_all_verbs_choose_the_same_keys_as_a_real_server_holds(self):
        for seed in SEEDS:
            chance, past = random.Random(seed), Stamped(self.space)
            for _ in range(120):
                try_command(past.server, chance.randrange(2), random_command(chance, 0.01))
            past.server("SET", "n0", "kept")
            second, state = past(""), state_of(past.server)
            past("FLUSHALL")
            globs, excluded = ["n0", *chance.sample(["n*", "[ls]*", "?1", "h*", "x0"], chance.randrange(3))], chance.sample(["*2", "l*", "h1"], chance.randrange(3))
            (names := self.space.path()).write_text("z0\r\ns1\n")
            expected = {key: value for key, value in state.items()
                        if (key[1] in ("z0", "s1") or any(fnmatch.fnmatch(key[1], glob) for glob in globs)) and not any(fnmatch.fnmatch(key[1], glob) for glob in excluded)}
            source = past.source()
            choice = ["--to", second, "--keys-from", names, *(f"--match={glob}" for glob in globs), *(f"--exclude={glob}" for glob in excluded)]
            self.assertEqual(state_of(self.space.server(self.space.restored(source, *choice))), expected, seed)
            for name, settings in (("appendonly.aof", ()), ("dump.rdb", ("--appendonly", "no"))):
                aofctl("export", source, (folder := self.space.folder()) / name, *choice)
                self.assertEqual(state_of(self.space.server(folder, *settings)), expected, (seed, name))
            aofctl("export", source, listed := self.space.folder() / "keys.json", *choice)
            self.assertEqual(len(listed.read_text().splitlines()), len(expected))
            self.assertEqual({(line["db"], line["key"]) for line in lines("diff", source, "--from", *choice[1:])}, set(expected))
            aofctl("recover", source, "--into", (live := self.space.server()).url, "--yes", *choice)
            self.assertEqual(state_of(live), expected, seed)

    def test_a_choice_of_no_key_makes_no_empty_directory(self):
        (server := self.space.server())("SET", "a", 1)
        self.assertIn(b"no key is chosen", aofctl("restore", server.dir, folder := self.space.path(), "--match", "b", code=4).stderr)
        self.assertFalse(folder.exists())

    def test_recover_puts_keys_into_another_database_and_can_be_taken_back_there(self):
        (source := self.space.server())("MSET", "a", "old", "b", "old")
        (live := self.space.server())("SET", "a", "zero"), live("SELECT", 4), live("MSET", "a", "live", "extra", 1)
        before = everything_in(live)
        done = aofctl_json("recover", source.dir, "--into", live.url, "--match", "*", "--into-db", 4, "--replace", "--delete-extra", "--yes", "--save-to", self.space.folder())
        self.assertEqual({key: value[0] for key, value in everything_in(live).items()}, {(0, b"a"): "zero", (4, b"a"): "old", (4, b"b"): "old"})
        aofctl(*done["undo"].replace("'", "").split()[1:], "--yes", "--save-to", self.space.folder())
        self.assertEqual({key: value for key, value in everything_in(live).items() if key != (4, b"b")}, before)
        self.assertIn(b"no database 99", aofctl("recover", source.dir, "--into", live.url, "--match", "*", "--into-db", 99, "--yes", code=5).stderr)

    def test_recover_deals_keys_and_functions_into_a_live_cluster(self):
        (source := self.space.server())("DEBUG", "POPULATE", 3000), source("FUNCTION", "LOAD", LIBRARY), source("SELECT", 2), source("SET", "other", 1)
        source.rewrite()
        cluster = Cluster(self.space)
        command = ("recover", source.dir, "--into", cluster.nodes[0].url, "--match", "*", "--yes", "--functions")
        self.assertIn(b"1 key in database 2", aofctl(*command, code=4).stderr)
        self.assertEqual(strings_on(cluster.nodes), {})
        aofctl(*command, "--into-db", 0)
        self.assertEqual(strings_on(cluster.nodes), {f"key:{number}": f"value:{number}" for number in range(3000)} | {"other": "1"})
        self.assertEqual({node("FCALL", "one", 0) for node in cluster.nodes}, {1})

    def test_a_live_function_is_replaced_only_when_asked_and_is_saved_first(self):
        (source := self.space.server())("FUNCTION", "LOAD", LIBRARY)
        (live := self.space.server())("FUNCTION", "LOAD", LIBRARY.replace("return 1", "return 2"))
        command = ("recover", source.dir, "--into", live.url, "--functions", "--yes", "--save-to", self.space.folder())
        self.assertIn(b"left as they are", aofctl(*command).stderr)
        self.assertEqual(live("FCALL", "one", 0), 2)
        undo = aofctl_json(*command, "--replace")["undo"]
        self.assertEqual(live("FCALL", "one", 0), 1)
        aofctl(*undo.replace("'", "").split()[1:], "--yes", "--save-to", self.space.folder())
        self.assertEqual(live("FCALL", "one", 0), 2)

    def test_killed_between_two_libraries_it_can_be_run_again_or_taken_back(self):
        libraries = [LIBRARY.replace("name=", f"name=n{number}").replace("'one'", f"'f{number}'") for number in range(300)]
        source, live = self.space.server(), self.space.server()
        for library in libraries:
            source("FUNCTION", "LOAD", library)
        for goes_on in (False, True):
            for library in libraries:
                live("FUNCTION", "LOAD", "REPLACE", library.replace("return 1", "return 2"))
            command = ("recover", source.dir, "--into", live.url, "--functions", "--yes", "--replace", "--save-to", saved := self.space.folder())
            loads = live.info("rdb_changes_since_last_save")
            with subprocess.Popen([BIN / "aofctl", *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                while live.info("rdb_changes_since_last_save") == loads and process.poll() is None:
                    pass
                process.kill()
            wait_for(lambda: live.info("connected_clients") == "1")
            aofctl("recover", source.dir if goes_on else next(saved.glob("*.rdb")), *command[2:-1], self.space.folder(), code=0)
            self.assertEqual({live("FCALL", f"f{number}", 0) for number in range(300)}, {1 if goes_on else 2})

"""Every verb that reads, on every kind of source."""

import json
import subprocess
from pathlib import Path

from support.case import Case
from support.clusters import Cluster, archived_second, merged_strings, restored_strings, strings_on
from support.past import lines as lines_of
from support.programs import aofctl, aofctl_json, wait_for, whole_second
from support.stores import FolderStore

DATA = {f"key:{number}": str(number) for number in range(30)}


class Sources(Case):
    def strings_in(self, folder):
        """Of one server's dir, or of a dir for each shard."""
        if (folder / "shard-1").exists():
            return {key: value for shard in folder.iterdir() for key, value in self.strings_in(shard).items()}
        return strings_on([self.space.server(folder)])

    def piped_into_a_server(self, protocol):
        server = self.space.server()
        subprocess.run(["redis-cli", "-s", server.socket, "--pipe"], input=protocol, capture_output=True, check=True)
        return strings_on([server])

    def try_every_verb(self, source, then, *key):
        """At `then` the data was DATA, and after it came the one command SET late 1."""
        newest = DATA | {"late": "1"}
        self.assertEqual(aofctl_json("inspect", source, *key)["problems"], [])
        self.assertTrue(aofctl_json("check", source, *key)["ok"])
        self.assertEqual(aofctl_json("drill", source, "--all", *key)["keys"], len(newest))
        self.assertTrue(aofctl_json("gc", source, "--dry-run", *key)["ok"])
        lines = [json.loads(line) for line in aofctl("cat", source, "--history", "--command", "set", "--json", *key).stdout.splitlines()]
        self.assertEqual(dict(line["args"] for line in lines), newest)
        self.assertEqual(self.piped_into_a_server(aofctl("cat", source, "--resp", "--skip-base", "--history", *key).stdout), newest)
        late, = (f"{line['file']}:{line['offset']}" for line in lines if line["args"][0] == "late")
        aofctl("backup", source, copy := self.space.path(), *key)
        self.assertEqual(self.strings_in(copy), newest)
        aofctl("backup", source, store := FolderStore(self.space).url, *key)
        self.assertEqual(self.strings_in(self.space.restored(store)), newest)
        for point, data in (((), newest), (("--to", then), DATA), (("--before", late), DATA)):
            self.assertEqual(self.strings_in(self.space.restored(source, *point, *key)), data, point)
            aofctl("export", source, file := self.space.path(), *point, *key)
            self.assertEqual(self.piped_into_a_server(file.read_bytes()), data, point)
            aofctl("recover", source, "--into", (live := self.space.server()).url, "--match", "*", "--yes", *point, *key)
            self.assertEqual(strings_on([live]), data, point)
            aofctl("diff", source, "--against", live.url, "--exit-code", *point, *key)
            self.assertEqual({line["key"]: line["value"] for line in lines_of("get", source, *data, *point, *key)}, data, point)
            self.assertEqual(len(aofctl("export", source, "-", "--format", "csv", *point, *key).stdout.splitlines()), len(data) + 1, point)
        self.assertEqual([line["command"] for line in lines_of("get", source, "late", "key:3", "--versions", *key)], ["SET late 1", "SET key:3 3"])
        self.assertEqual([(line["key"], line["change"]) for line in lines_of("diff", source, "--from", then, *key)], [("late", "added")])
        report = aofctl_json("analyze", source, "--from", then, *key)
        self.assertEqual((report["keys"], report["growth"]["added"], report["growth"]["writes"]), (len(newest), 1, 1))
        live("SET", "late", 1)
        aofctl("revert", source, "--since", then + 1, "--until", "now", "--into", live.url, "--yes", "--save-to", self.space.folder(), *key)
        self.assertEqual(strings_on([live]), DATA)
        self.assertEqual(self.strings_in(self.space.restored(source, "--without", f"{late}..{late}", *key)), DATA)
        aofctl("restore", source, self.space.path(), "--without", late, "--to", then, "--dry-run", *key, code=4)
        without_last = self.strings_in(self.space.restored(source, "--without-last", "SET", "--to", then, *key))
        self.assertTrue(without_last.keys() < DATA.keys() - {"late"} and "key:29" not in without_last)
        first, = (f"{line['file']}:{line['offset']}" for line in lines if line["args"][0] == "key:0")
        self.assertEqual(self.strings_in(self.space.restored(source, "--without", first, *key)).keys(), newest.keys() - {"key:0"})

    def test_one_servers_directory_archive_and_encrypted_store(self):
        server, key = self.space.server(None, "--aof-timestamp-enabled", "yes"), self.space.path()
        public = subprocess.run(["age-keygen", "-o", key], capture_output=True, text=True, check=True).stderr.split()[-1]
        daemon = self.space.daemon(server.dir, "--archive", archive := self.space.path(), "--store", store := FolderStore(self.space).url, "--encrypt-to", public)
        daemon.catch_up()
        for pair in DATA.items():
            server("SET", *pair)
        then = whole_second()
        server("SET", "late", 1)
        daemon.catch_up(), daemon.stop()
        for source in ((server.dir,), (archive,), (store, "--identity", key)):
            with self.subTest(source[0]):
                self.try_every_verb(source[0], then, *source[1:])
        aofctl("export", archive, archive / "appendonlydir/then.aof", "--to", then, code=4)

    def test_a_snapshot(self):
        server = self.space.server(None, "--appendonly", "no")
        server("MSET", *(word for pair in DATA.items() for word in pair)), server("SAVE"), server.stop()
        dump = server.dir / "dump.rdb"
        for verb in ("inspect", "check", "drill", "analyze"):
            aofctl(verb, dump)
        self.assertEqual(len(aofctl("cat", dump, "--base-keys").stdout.splitlines()), len(DATA))
        self.assertEqual([lines_of("get", dump, "key:3", *flag)[0]["value"] for flag in ((), ("--versions",))], ["3", "3"])
        aofctl("backup", dump, store := FolderStore(self.space).url)
        aofctl("export", dump, file := self.space.path())
        aofctl("recover", dump, "--into", (live := self.space.server()).url, "--match", "*", "--yes")
        self.assertEqual([self.strings_in(self.space.restored(source)) for source in (dump, store)] + [self.piped_into_a_server(file.read_bytes()), strings_on([live])], [DATA] * 4)

    def test_a_copy_of_a_store_has_its_history_once_and_its_archive_goes_on_in_it(self):
        server, first, second = self.space.server(), FolderStore(self.space).url, FolderStore(self.space).url
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--archive", archive := self.space.path())
        daemon.catch_up()
        server("SET", "a", 1), server("DEL", "a"), daemon.catch_up(), daemon.compact(), server("SET", "b", 2), daemon.catch_up(), daemon.stop()
        aofctl("backup", archive, first), aofctl("backup", first, second)
        self.assertEqual(aofctl("cat", second, "--history").stdout, aofctl("cat", first, "--history").stdout)
        self.assertEqual(self.strings_in(self.space.restored(second, "--without-last", "DEL")), {"a": "1", "b": "2"})
        self.assertEqual([aofctl_json("backup", source, second)["objects"] for source in (first, archive)], [0, 0])
        aofctl("backup", first, first, code=2)

        public = subprocess.run(["age-keygen", "-o", key := self.space.path()], capture_output=True, text=True, check=True).stderr.split()[-1]
        piece = min(Path(first.removeprefix("file://")).glob("*/*/base/*"))  # Of a generation that is about to be an old one.
        server("SET", "c", 3), aofctl("backup", server.dir, first)
        encrypted = FolderStore(self.space).url
        self.assertEqual([aofctl_json("backup", first, encrypted, "--encrypt-to", public)["objects"] > 0 for _ in range(2)], [True, False])
        self.assertEqual(aofctl("cat", encrypted, "--history", "--identity", key).stdout, aofctl("cat", first, "--history").stdout)
        self.assertEqual(self.strings_in(self.space.restored(encrypted, "--identity", key)), {"b": "2", "c": "3"})
        aofctl("backup", first, encrypted, code=4)
        piece.write_bytes(piece.read_bytes()[:-1])
        self.assertIn(piece.name.encode(), aofctl("backup", first, third := FolderStore(self.space).url, code=3).stderr)
        self.assertEqual(self.strings_in(self.space.restored(third)), {"b": "2", "c": "3"})

    def archived_cluster(self):
        cluster = Cluster(self.space)
        daemon = self.space.daemon("--replicaof", cluster.nodes[0].url, "--cluster", "--archive", archive := self.space.path(), "--store", store := FolderStore(self.space).url)
        archived_second(daemon)
        for pair in DATA.items():
            cluster("SET", *pair)
        return cluster, daemon, archive, store

    def test_a_clusters_archive_and_store(self):
        cluster, daemon, archive, store = self.archived_cluster()
        then = whole_second()
        cluster("SET", "late", 1)
        whole_second(), archived_second(daemon), daemon.stop()
        for source in (archive, store):
            with self.subTest(source):
                self.try_every_verb(source, then)
        self.assertIn(f"export {archive} ".encode(), aofctl("cat", archive, "--resp", code=4).stderr)
        aofctl("export", archive, archive / "all.rdb", code=4)
        min(archive.glob("shard-*/*/*.incr.aof")).unlink()
        for verb, *rest in (["cat"], ["cat", "--base-keys"], ["backup", FolderStore(self.space).url]):
            aofctl(verb, archive, *rest, code=3)

    def test_a_flush_of_all_shards_is_left_out_unless_slots_have_moved_since(self):
        cluster, daemon, archive, _ = self.archived_cluster()
        for node in cluster.nodes:
            node("FLUSHALL")
        cluster("SET", "late", 1)
        whole_second(), (before_move := archived_second(daemon))
        for strings in (restored_strings, merged_strings):
            self.assertEqual(strings(archive, "--without-last", "FLUSHALL"), DATA | {"late": "1"})
        self.assertIn(b"other shards' keys", aofctl("cat", archive, "--resp", "--history", "--skip-base").stderr)
        whole_second()
        for node in (cluster.nodes[1], cluster.nodes[0], cluster.nodes[2]):
            node("CLUSTER", "SETSLOT", 0, "NODE", cluster.nodes[1].id)
        wait_for(lambda: aofctl_json("inspect", archive)["shards"][0]["slots"][0]["to"] == 0, "the move")
        archived_second(daemon)
        self.assertIn(b"slots may have moved", aofctl("restore", archive, self.space.path(), "--without-last", "FLUSHALL", code=4).stderr)
        self.assertEqual(merged_strings(archive, "--without-last", "FLUSHALL", "--to", before_move), DATA | {"late": "1"})
        self.assertIn(b"keys have moved", aofctl("cat", archive, "--resp", "--history", code=4).stderr)

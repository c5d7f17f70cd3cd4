"""aofctl drill."""

import os
import re
import subprocess

from support.case import Case
from support.clock import faked_time
from support.clusters import Cluster, archived_second
from support.dataset import YEAR_2100, fill
from support.histories import archiver, next_generation, oldest_incr, replace_in
from support.load import mixed_writes, repeating
from support.programs import SAMPLES, TESTS, aofctl, aofctl_json, contents, last_incr, protocol, wait_for
from support.stores import FolderStore, without_cloud_settings


def results(report):
    return [(generation["result"], generation["next_made_by"]) for generation in report["generations"]]


def differences(generation):
    return {(key["db"], key["key"]): key["difference"] for key in generation["examples"]}


class Newest(Case):
    def test_it_counts_the_keys_of_every_database_and_leaves_nothing_behind(self):
        server = self.space.server()
        daemon, archive = archiver(self.space, server)
        server("MSET", "a", 1, "b", 2)
        server("SELECT", 7)
        server("SET", "c", 3, "PXAT", YEAR_2100)
        daemon.catch_up()
        daemon.stop()
        before, private = contents(archive), self.space.folder()
        report = aofctl_json("drill", archive, env=os.environ | {"TMPDIR": str(private)})
        self.assertEqual((report["ok"], report["keys"], report["expiring_keys"], report["base_made_by"]), (True, 3, 1, "server"))
        self.assertEqual(report["to"], aofctl_json("inspect", archive)["restorable"][-1]["to"])
        self.assertAlmostEqual(report["recovery_seconds"], report["restore_seconds"] + report["load_seconds"])
        self.assertGreater(report["load_seconds"], 0)
        self.assertEqual((contents(archive), list(private.iterdir())), (before, []))

    def test_it_takes_a_single_file_a_snapshot_and_other_names(self):
        server = self.space.server(None, "--appendfilename", "my log", "--appenddirname", "logs")
        server("MSET", "a", 1, "b", 2)
        server("SAVE")
        (single := self.space.folder() / "appendonly.aof").write_bytes(protocol("SELECT", 0) + protocol("MSET", "a", 1, "b", 2))
        for source in (server.dir / "logs", server.dir / "dump.rdb", single, single.parent):
            self.assertEqual(aofctl_json("drill", source)["keys"], 2, source)

    def test_a_command_that_the_server_rejects_fails_it(self):
        for bad in (protocol("LPUSH", "a", 1), protocol("NO-SUCH-COMMAND", "a")):
            server = self.space.server()
            server("SET", "a", 1)
            server.stop()
            with last_incr(server.dir).open("ab") as incr:
                incr.write(bad)
            self.assertIn(b"rejected 1 command", aofctl("drill", server.dir, code=3).stderr)

    def test_without_a_scratch_server_or_data_it_does_not_pass(self):
        self.assertIn(b"--redis-server", aofctl("drill", SAMPLES / "redis-7.0", "--redis-server", self.space.path(), code=5).stderr)
        aofctl("drill", self.space.folder(), "--all", code=5)

    def test_an_old_newest_second_is_named_by_restore_and_by_drill(self):
        server = self.space.server()
        daemon, archive = archiver(self.space, server)
        daemon.stop()
        aofctl("backup", server.dir, backup := self.space.path())
        for source in (archive, backup):
            self.assertEqual(aofctl_json("restore", source, self.space.path())["warnings"], [])
            warning, = aofctl_json("restore", source, self.space.path(), "--dry-run", env=self.days_later(3))["warnings"]
            self.assertRegex(warning, r"the newest second here is \S+Z, which is 3d old")
        second = aofctl_json("inspect", archive)["restorable"][-1]["to"]
        self.assertEqual(aofctl_json("restore", archive, self.space.path(), "--to", second, env=self.days_later(3))["warnings"], [])
        self.assertRegex(aofctl("drill", TESTS / "data/archive-v1", "--redis-server", self.true_time_server(), env=self.days_later(3)).stderr, rb"which is \w+ old")

    def test_an_old_second_fails_it_where_aofd_should_be_keeping_up(self):
        daemon, archive = archiver(self.space, self.space.server())
        drill = lambda *options, code: aofctl_json("drill", archive, "--redis-server", self.true_time_server(), *options, code=code, env=self.days_later(1))
        self.assertIn("aofd was not stopped", drill(code=3)["problems"][0])
        drill("--max-age", "2d", code=0)
        daemon.stop()
        drill(code=0), drill("--max-age", "1h", code=3)

    def true_time_server(self):
        return self.space.script('unset LD_PRELOAD\nexec redis-server "$@"')

    @staticmethod
    def days_later(days):
        return faked_time(FAKETIME=f"+{days}d") | {"ASAN_OPTIONS": "verify_asan_link_order=0"}


class History(Case):
    def history(self, *server_options):
        """Two generations that are sealed, and a third that is not."""
        server = self.space.server(None, *server_options)
        daemon, archive = archiver(self.space, server)
        server("MSET", "precious", "first", "other", 1)
        next_generation(server, daemon)
        return server, daemon, archive

    def test_every_type_replays_to_the_servers_own_base_in_either_format(self):
        for preamble in ("yes", "no"):
            server, daemon, archive = self.history("--aof-use-rdb-preamble", preamble, "--hll-sparse-max-bytes", 100, "--hash-max-ziplist-entries", 4)
            fill(server, functions=True, field_expiries=server.knows("HPEXPIREAT"))
            server("PFADD", "counted", *range(500))
            server("PFCOUNT", "counted")
            server("XREADGROUP", "GROUP", "late", "idle", "STREAMS", "stream", ">")
            with repeating(server, mixed_writes(1), 0):
                next_generation(server, daemon)
                next_generation(server, daemon)
            report = aofctl_json("drill", archive, "--all")
            self.assertEqual(results(report), [("same", "server")] * 3)
            self.assertGreater(report["generations"][1]["keys"], 80)

    def test_what_expires_around_a_rewrite_is_no_difference(self):
        server, daemon, archive = self.history()
        server("DEBUG", "SET-ACTIVE-EXPIRE", 0)
        for number in range(200):
            server("SET", f"brief{number}", 1, "PX", 1 + 5 * number)
            if server.knows("HPEXPIRE"):
                server("HSET", f"hash{number % 20}", number, 1)
                server("HPEXPIRE", f"hash{number % 20}", 20 + 5 * number, "FIELDS", 1, number)
        next_generation(server, daemon)
        server("DEBUG", "SET-ACTIVE-EXPIRE", 1)
        wait_for(lambda: not server("KEYS", "brief*"))
        next_generation(server, daemon)
        self.assertEqual(results(aofctl_json("drill", archive, "--all")), [("same", "server")] * 3)

    def test_writes_that_were_never_logged_are_named_with_their_generation(self):
        server, daemon, archive = self.history()
        server("MSET", "gone", 1, "timed", 1)
        server("XADD", "stream", "1-1", "f", "v")
        server("XGROUP", "CREATE", "stream", "group", 0)
        unlogged = """redis.set_repl(redis.REPL_NONE)
            redis.call('set', 'precious', 'second') redis.call('del', 'gone') redis.call('expire', 'timed', 9999)
            redis.call('xgroup', 'setid', 'stream', 'group', '$') redis.call('select', 2) redis.call('set', '\\27[2J', 1)"""
        server("EVAL", unlogged, 0)
        next_generation(server, daemon)
        next_generation(server, daemon)
        aofctl("drill", archive)
        report = aofctl_json("drill", archive, "--all", code=3)
        self.assertEqual([result for result, _ in results(report)], ["same", "differs", "same"])
        self.assertEqual(differences(wrong := report["generations"][1]), {
            (0, "precious"): "value", (0, "gone"): "only-in-replay", (0, "timed"): "expiry", (0, "stream"): "value", (2, "\x1b[2J"): "only-in-base"})
        text = aofctl("drill", archive, "--all", code=3).stdout.decode()
        self.assertRegex(text, rf"differs: {re.escape(wrong['file'])} .*came from the server itself.*: 5 keys differ")
        self.assertNotIn("\x1b", text)

    def test_many_differences_are_counted_and_a_few_shown(self):
        server, daemon, archive = self.history()
        server("DEBUG", "POPULATE", 120_000)
        next_generation(server, daemon)
        text = aofctl("drill", archive, "--all", code=3).stdout.decode()
        self.assertIn(": 120000 keys differ", text)
        self.assertEqual(text.count("only the base has it"), 10)

    def test_old_damage_is_found_and_the_rest_is_still_proven(self):
        server, daemon, archive = self.history()
        next_generation(server, daemon)
        daemon.stop()
        for damage in (lambda incr: replace_in(incr, b"first", b"fiRst"), lambda incr: incr.unlink()):
            damage(incr := oldest_incr(copy := self.space.copy(archive)))
            report = aofctl_json("drill", copy, "--all", code=3)
            self.assertEqual(([result for result, _ in results(report)], report["keys"]), (["damaged", "same"], 3))
            self.assertIn(incr.name, report["generations"][0]["reason"])

    def test_a_scratch_servers_base_is_no_witness_and_a_gap_is_no_fault(self):
        server = self.space.server(tcp=True)
        daemon = self.space.daemon("--replicaof", server.url, "--archive", archive := self.space.path())
        daemon.catch_up(server)
        daemon.compact()
        daemon.stop()
        server("DEBUG", "CHANGE-REPL-ID")
        server("SET", "unseen", 1)
        daemon.start()
        daemon.catch_up(server)
        report = aofctl_json("drill", archive, "--all")
        self.assertEqual(results(report), [("same", "scratch-server"), ("only-loads", None)])
        self.assertEqual([generation["made_by"] for generation in report["generations"]], ["server", "scratch-server"])
        self.assertIn(b"0 of 1 comparison had an independent witness", aofctl("drill", archive, "--all").stdout)

    def test_the_history_that_a_server_kept_itself_is_proven(self):
        server = self.space.server(None, "--aof-disable-auto-gc", "yes")
        for value in ("first", "later"):
            server("SET", "precious", value)
            server.rewrite()
        self.assertEqual(results(aofctl_json("drill", server.dir, "--all")), [("same", "unknown")] * 2)
        replace_in(oldest_incr(server.dir), b"first", b"fiRst")
        wrong, right = aofctl_json("drill", server.dir, "--all", code=3)["generations"]
        self.assertEqual((differences(wrong), right["result"]), ({(0, "precious"): "value"}, "same"))

    def test_the_first_releases_archive_is_proven(self):
        report = aofctl_json("drill", TESTS / "data/archive-v1", "--all")
        self.assertIn(("same", "server"), results(report))

    def test_an_encrypted_store_is_proven_and_a_bad_object_named(self):
        server, daemon, archive = self.history()
        next_generation(server, daemon)
        daemon.stop()
        subprocess.run(["age-keygen", "-o", key := self.space.path()], check=True, capture_output=True)
        store, env = self.space.folder(), without_cloud_settings()
        aofctl("backup", archive, f"file://{store}", "--encrypt-to", re.findall(r"age1\w+", key.read_text())[0], env=env)
        self.assertIn(b"--identity", aofctl("drill", f"file://{store}", "--all", code=2, env=env).stderr)
        drill = ("drill", f"file://{store}", "--all", "--identity", key)
        report = aofctl_json(*drill, env=env)
        self.assertEqual((report["keys"], results(report)), (3, [("same", "server")] * 2))
        # The first base is the empty one.
        (piece := min(store.rglob("base/*.age"), key=lambda base: base.stat().st_size)).write_bytes(piece.read_bytes()[:-1])
        report = aofctl_json(*drill, code=3, env=env)
        self.assertEqual(([result for result, _ in results(report)], report["keys"]), (["damaged", "same"], 3))
        self.assertIn(piece.name, report["problems"][0])

    def test_a_cluster_is_drilled_as_a_whole_and_by_aofd(self):
        cluster = Cluster(self.space, 2)
        daemon, archive = cluster.attach()
        for number in range(20):
            cluster("SET", f"key{number}", number)
        archived_second(daemon)
        daemon.compact()
        wait_for(lambda: daemon.metric("rewrites_total") == 2)
        report = aofctl_json("drill", archive, "--all")
        self.assertEqual((report["keys"], results(report)), (20, [("same", "scratch-server")] * 2))
        self.assertEqual(len({generation["shard"] for generation in report["generations"]}), 2)

        replace_in(oldest_incr(shard := sorted(archive.glob("shard-*"))[0]), b"key", b"kex")
        daemon.drill()
        fault, = daemon.status()["drill"]["last"]["faults"]
        self.assertEqual((fault["shard"], daemon.metric("drill_keys")), (shard.name, 20))

    def test_a_shard_that_has_left_and_the_log_in_the_store_are_drilled_too(self):
        cluster, store = Cluster(self.space, 2), FolderStore(self.space)
        daemon, archive = cluster.attach("--store", store.url, "--store-interval", "200ms", env=store.env)
        newcomer = cluster.add_node()
        wait_for(lambda: list((archive / f"shard-{newcomer.id[:8]}").glob("*/*.base.rdb")), "its first base")
        newcomer("CLUSTER", "REPLICATE", cluster.nodes[0].id)
        wait_for(lambda: daemon.metric("cluster_shards") == 2, "it to leave")
        self.assertTrue(daemon.drill()["ok"])

        replace_in(base := next((archive / f"shard-{newcomer.id[:8]}").glob("*/*.base.rdb")), b"ctime", b"ctimE")
        self.assertIn(str(base), aofctl_json("drill", archive, "--all", code=3)["problems"][0])
        self.assertIn(str(base), daemon.drill()["faults"][0]["message"])
        daemon.wait_until_healthy()
        # With its size kept, so that aofd does not find and mend it first.
        piece = next(name for name in store.names() if re.match(r"aofkit-cluster/.*/base/", name))
        with (store.folder / piece).open("r+b") as file:
            file.write(b"garbage")
        daemon.drill()
        daemon.wait_until_unhealthy("drill: aofkit-cluster")

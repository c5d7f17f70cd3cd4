"""Every key exactly once, whatever moves while a cluster is archived."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

from support.case import Case
from support.clusters import Cluster, Counters, archived_second, merged_strings, restored_strings, slot_of
from support.programs import aofctl, restorable_seconds, wait_for, whole_second

TAGS = "abc"  # One in each of three shards: the last, the first and the second.
KEYS = [f"{{{tag}}}{number}" for tag in TAGS for number in range(8)] + [f"still{number}" for number in range(6)]
SLOT_A, SLOT_B, SLOT_C = map(slot_of, TAGS)


class Moves(Case):
    def judge(self, archive, counters, since, slack):
        """Restores each second since then, and starts it as a cluster."""
        seconds = [second for second in restorable_seconds(archive) if second > since]

        def faults_at(second):
            return [f"at {second}: {fault}" for fault in counters.faults(restored_strings(archive, "--to", second), second, slack)]

        with ThreadPoolExecutor(6) as pool:
            self.assertEqual(sum(pool.map(faults_at, seconds[::len(seconds) // 12 + 1]), []), [])
        self.assertEqual(merged_strings(archive), counters.final())
        return seconds

    def reshard(self, move, delayed):
        cluster = Cluster(self.space, proxied=True)
        counters = Counters(cluster, KEYS)
        daemon, archive = cluster.attach()
        start, (first, second, third) = archived_second(daemon), cluster.primaries
        cluster.primaries[delayed].proxy.delay = 1.2
        with counters.running():
            while time.time() < start + 7:
                for slot, target in ((SLOT_B, second), (SLOT_C, third), (SLOT_B, first), (SLOT_C, second)):
                    move(cluster, slot, target)
        end = archived_second(daemon)
        daemon.stop()
        self.assertLessEqual(set(range(start + 1, end + 1)), set(self.judge(archive, counters, start, 20)))

    def test_slots_go_back_and_forth_under_load_while_one_stream_is_late(self):
        self.reshard(lambda cluster, slot, target: cluster.move(slot, target, 0.1), 1)

    def test_slots_migrate_atomically_under_load_while_one_stream_is_late(self):
        self.need(self.space.server(), "CLUSTER|SYNCSLOTS")
        self.reshard(lambda cluster, slot, target: (cluster.move_atomically(slot, target), time.sleep(1.3)), 1)

    def test_a_shard_comes_and_goes_a_primary_dies_and_aofd_is_killed(self):
        cluster = Cluster(self.space, 3, "--cluster-node-timeout", 2000, "--cluster-replica-validity-factor", 0, "--cluster-require-full-coverage", "no")
        first, second, _ = cluster.primaries
        heir = cluster.add_node(replica_of=second)
        counters = Counters(cluster, KEYS)
        daemon, archive = cluster.attach()
        start = archived_second(daemon)
        with counters.running():
            newcomer = cluster.add_node()
            cluster.move(SLOT_B, newcomer, 0.1)
            wait_for(lambda: daemon.metric("cluster_shards") == 4)
            with_four = archived_second(daemon)
            daemon.kill()
            daemon.start()
            daemon.wait_until_healthy()
            cluster.move(SLOT_B, first, 0.1)
            for node in cluster.nodes:
                if node is not newcomer:
                    node("CLUSTER", "FORGET", newcomer.id)
            with counters.paused:
                newcomer.stop(signal.SIGKILL)
                wait_for(lambda: heir.info("master_repl_offset") == second.info("master_repl_offset"))
                second.stop(signal.SIGKILL)
            wait_for(lambda: heir.info("role") == "master", "the failover")
            cluster.primaries = [first, heir, cluster.primaries[2]]
            wait_for(lambda: daemon.metric("cluster_shards") == 3)
            after = archived_second(daemon)
        archived_second(daemon)
        self.assertEqual(heir.info("sync_full"), "1", "only the first full sync, which spared the primary")
        daemon.stop()
        self.assertIn(after, self.judge(archive, counters, start, 10))
        self.assertIn(b"4 shards", aofctl("restore", archive, self.space.path(), "--to", with_four, "--dry-run").stdout)


class HeldStream(Case):
    """A slot's keys move while one of the two streams stands still."""

    def setUp(self):
        super().setUp()
        self.cluster = Cluster(self.space, 2, proxied=True)
        self.source, self.target = self.cluster.primaries
        self.data = {"{b}1": "one", "{b}2": "two", "{b}3": "three"}
        for key, value in self.data.items():
            self.cluster("SET", key, value, "EX", 1000)
        self.daemon, self.archive = self.cluster.attach()
        self.cluster.open_slot(SLOT_B, self.target)
        self.before = archived_second(self.daemon)

    def release(self, node):
        node.proxy.flowing.set()
        archived_second(self.daemon)

    def test_a_key_that_has_left_one_stream_is_found_in_the_other(self):
        self.target.proxy.flowing.clear()
        self.source("DEL", "{b}3")
        self.cluster.send_keys(SLOT_B, self.source, self.target)
        second = whole_second()
        self.target("ASKING"), self.target("SET", "{b}later", 1)
        self.release(self.target)
        self.assertEqual(restored_strings(self.archive, "--to", second), {"{b}1": "one", "{b}2": "two"})
        self.assertGreater(self.space.ask(self.space.restored(self.archive, "--to", second, "--merge"), "TTL", "{b}1"), 0)

    def test_of_a_key_in_both_streams_the_newer_copy_stays(self):
        self.source.proxy.flowing.clear()
        self.cluster.send_keys(SLOT_B, self.source, self.target)
        self.target("ASKING"), self.target("SET", "{b}1", "changed")
        wait_for(lambda: b"changed" in aofctl("cat", self.archive).stdout)
        second = whole_second()
        self.release(self.source)
        self.assertEqual(restored_strings(self.archive, "--to", second), self.data | {"{b}1": "changed"})

    def test_a_second_in_which_a_stream_was_behind_gets_a_warning(self):
        self.target.proxy.flowing.clear()
        self.cluster.send_keys(SLOT_B, self.source, self.target)
        second = [whole_second() for _ in range(2)][-1] + 1
        whole_second()
        self.release(self.target)
        self.assertIn(b"a stream was behind", aofctl("restore", self.archive, self.space.path(), "--to", second).stderr)

    def test_a_key_is_found_though_its_source_has_taken_a_new_base_since_it_left(self):
        self.target.proxy.flowing.clear()
        self.cluster.send_keys(SLOT_B, self.source, self.target)
        self.source("DEBUG", "CHANGE-REPL-ID"), self.source("CLIENT", "KILL", "TYPE", "replica")
        wait_for(lambda: self.daemon.text().count("committed a snapshot") == 3)
        second = whole_second() + 1
        whole_second()
        self.release(self.target)
        self.assertEqual(merged_strings(self.archive, "--to", second), self.data)

    def test_a_key_that_is_made_anew_between_two_shards_flushes_keeps_its_value_from_before(self):
        self.source("FLUSHALL")
        self.target("ASKING"), self.target("SET", "{b}1", "new")
        self.cluster.close_slot(SLOT_B, self.source, self.target)
        whole_second()
        self.target("FLUSHALL")
        archived_second(self.daemon)
        self.assertEqual(merged_strings(self.archive, "--before-last", "flushall"), self.data)

    def test_a_flush_that_is_taken_for_an_earlier_event_gets_a_warning(self):
        self.source("FLUSHALL"), self.target("FLUSHALL")
        whole_second(), whole_second()
        self.target("FLUSHALL")
        archived_second(self.daemon)
        self.assertIn(b"counts as another event", aofctl("restore", self.archive, self.space.path(), "--before-last", "flushall").stderr)

    def test_a_second_whose_keys_never_arrived_is_refused_with_the_nearest_good_one(self):
        self.target.proxy.flowing.clear()
        self.cluster.send_keys(SLOT_B, self.source, self.target)
        second = whole_second()
        whole_second()
        self.daemon.kill()
        refusal = aofctl("restore", self.archive, self.space.path(), "--to", second, code=4).stderr.decode()
        self.assertRegex(refusal, "on their way between shards.*the nearest that can: 2")
        self.assertNotIn(second, restorable_seconds(self.archive))
        self.assertEqual(merged_strings(self.archive), self.data)

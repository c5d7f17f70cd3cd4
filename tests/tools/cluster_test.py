import re
import signal

from support.case import Case
from support.programs import aofctl, aofctl_json, wait_for

SLOT_OF_X = 16287
KEY_OF_THE_LAST_SLOT = "k10322"


class Cluster(Case):
    def node(self, *options):
        bus_port = self.space.port()
        node = self.space.server(None, "--cluster-enabled", "yes", "--cluster-port", bus_port, *options, tcp=True)
        node.bus_port = bus_port
        return node

    def settle(self, first, *others):
        for other in others:
            other("CLUSTER", "MEET", "127.0.0.1", first.port, first.bus_port)
        wait_for(lambda: all("cluster_state:ok" in node("CLUSTER", "INFO") for node in (first, *others)), "the cluster")

    def lone_node(self):
        (node := self.node())("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        self.settle(node)
        return node

    def pair(self, *options):
        """Two shards, of which the first is to give a slot to the second."""
        source, target = self.node(*options), self.node(*options)
        self.need(source, "CLUSTER|SYNCSLOTS")
        source("CLUSTER", "ADDSLOTSRANGE", 0, 16382)
        target("CLUSTER", "ADDSLOTS", 16383)
        self.settle(source, target)
        source("SET", "{x}moved", 1)
        source("SET", "stays", 1)
        return source, target

    def move_the_slot(self, source, target):
        if source.knows("CLUSTER|MIGRATESLOTS"):
            source("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", SLOT_OF_X, SLOT_OF_X, "NODE", target("CLUSTER", "MYID"))
        else:
            target("CLUSTER", "MIGRATION", "IMPORT", SLOT_OF_X, SLOT_OF_X)
        wait_for(lambda: source("DBSIZE") == 1, "the move")

    def attach(self, node):
        daemon = self.space.daemon("--replicaof", node.url, "--archive", archive := self.space.path())
        daemon.wait_until_healthy()
        return daemon, archive

    def test_a_node_can_be_archived_and_compacted(self):
        daemon, archive = self.attach(node := self.lone_node())
        daemon.catch_up(node)
        daemon.compact()
        self.assertEqual(self.space.digest(self.space.restored(archive)), node.digest())

    def test_the_scratch_servers_bus_is_on_loopback_and_it_has_no_other_port(self):
        node, seen = self.lone_node(), self.space.path()
        node.stop()
        program = self.space.script(f'[ "$1" = --version ] && exec redis-server "$1"\ncp "$1" {seen}\nexec redis-server "$@"')
        aofctl("rewrite", node.dir, "--redis-server", program, "--server-arg", "cluster-enabled yes", "--server-arg", "bind 127.0.0.2")
        in_force = dict(re.findall(r"^(\S+) (.*)$", seen.read_text(), re.M))
        self.assertEqual((in_force["cluster-enabled"], in_force["bind"], in_force["port"]), ("yes", "127.0.0.1", "0"))

    def test_a_slot_that_was_flushed_stays_empty_after_a_rewrite(self):
        self.need(node := self.lone_node(), "CLUSTER|FLUSHSLOT")
        for command in (("SET", "{x}gone", 1), ("SET", "stays", 1), ("CLUSTER", "FLUSHSLOT", SLOT_OF_X)):
            node(*command)
        node.stop()
        aofctl("rewrite", node.dir)
        self.assertEqual(self.space.ask(node.dir, "KEYS", "*"), ["stays"])

    def test_a_slot_that_moved_is_on_its_new_node_alone_after_their_rewrites(self):
        self.move_the_slot(*(nodes := self.pair()))
        for node, key in zip(nodes, ("stays", "{x}moved")):
            node.stop()
            aofctl("rewrite", node.dir)
            self.assertEqual(self.space.ask(node.dir, "KEYS", "*"), [key])

    def test_the_archives_of_both_nodes_can_be_compacted_after_a_slot_has_moved(self):
        attached = [(node, *self.attach(node)) for node in self.pair()]
        self.move_the_slot(attached[0][0], attached[1][0])
        for (node, daemon, archive), key in zip(attached, ("stays", "{x}moved")):
            node("INCR", key)
            wait_for(lambda: b"INCR" in aofctl("cat", archive).stdout)
            daemon.compact()
            self.assertEqual(aofctl_json("check", archive)["rdb_keys"], 1)
            self.assertEqual(self.space.ask(self.space.restored(archive), "GET", key), "2")

    def test_a_write_stays_in_its_database_after_a_slot_has_moved_in_with_keys_in_another(self):
        self.need(self.space.server(), "CLUSTER|MIGRATESLOTS")
        source, target = self.pair("--cluster-databases", 4)
        for command in (("SELECT", 1), ("SET", "{x}elsewhere", 1), ("SELECT", 0)):
            source(*command)
        daemon, archive = self.attach(target)
        target("SET", KEY_OF_THE_LAST_SLOT, "before")
        self.move_the_slot(source, target)
        target("SET", KEY_OF_THE_LAST_SLOT, "after")
        wait_for(lambda: "cannot be archived faithfully" in daemon.text())

        def has_caught_up():
            if "the next waits" in daemon.get("/healthz")[1]:  # The new snapshot fell within the move.
                daemon.process.send_signal(signal.SIGUSR1)
            return self.space.ask(self.space.restored(archive), "GET", KEY_OF_THE_LAST_SLOT) == "after"

        wait_for(has_caught_up)

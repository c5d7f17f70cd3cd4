"""Real clusters on loopback, load on them, and the judge of a restored one."""

import binascii
import contextlib
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from support.programs import Client, Daemon, Server, ServerError, Workspace, aofctl, wait_for
from support.proxy import StreamProxy

SLOTS = 16384


def slot_of(key: str) -> int:
    tag = re.search(r"\{([^}]+)\}", key)
    return binascii.crc_hqx((tag[1] if tag else key).encode(), 0) % SLOTS


class Node(Server):
    def __init__(self, space: Workspace, *options: object, folder: Path | None = None, ports: tuple[int, int] | None = None, proxied: bool = False) -> None:
        port, self.bus_port = ports or (space.port(), space.port())
        self.announced_port = port
        if proxied:
            self.proxy = StreamProxy(port)
            space.callback(self.proxy.close)
            self.announced_port = self.proxy.port
            options += ("--cluster-announce-port", self.proxy.port)
        super().__init__(folder or space.folder(), space.folder(), "--cluster-enabled", "yes", "--cluster-port", self.bus_port, *options, port=port)
        space.callback(self.stop, signal.SIGKILL)
        self.id = self("CLUSTER", "MYID")

    def line_of(self, node: "Node") -> list[str]:
        return next((line.split() for line in self("CLUSTER", "NODES").splitlines() if line.startswith(node.id)), [])

    def has(self, slot: int) -> bool:
        spans = [span.split("-") for span in self.line_of(self)[8:] if not span.startswith("[")]
        return any(int(span[0]) <= slot <= int(span[-1]) for span in spans)

    def is_ok(self) -> bool:
        return "cluster_state:ok" in self("CLUSTER", "INFO")


class Cluster:
    def __init__(self, space: Workspace, shards: int = 3, *options: object, proxied: bool = False) -> None:
        self.space, self.options = space, options
        self.nodes = [Node(space, *options, proxied=proxied) for _ in range(shards)]
        self.primaries = list(self.nodes)
        for index, node in enumerate(self.nodes):
            node("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
            node("CLUSTER", "ADDSLOTSRANGE", index * SLOTS // shards, (index + 1) * SLOTS // shards - 1)
        for index, node in enumerate(self.nodes):
            self._introduce(node, self.nodes[:index])
        wait_for(lambda: all(node.is_ok() for node in self.nodes), "the cluster")

    @staticmethod
    def _introduce(node: Node, others: list[Node]) -> None:
        for other in others:
            other("CLUSTER", "MEET", "127.0.0.1", node.announced_port, node.bus_port)

    def running(self) -> list[Node]:
        return [node for node in self.nodes if node.client]

    def add_node(self, replica_of: Node | None = None) -> Node:
        others, node = self.running(), Node(self.space, *self.options)
        self._introduce(node, others)
        wait_for(lambda: all(other.line_of(node) and node.line_of(other) for other in others), "the nodes to meet")
        wait_for(lambda: "cluster_slots_assigned:16384" in node("CLUSTER", "INFO") and node.is_ok(), "the node to join")
        self.nodes.append(node)
        if replica_of:
            node("CLUSTER", "REPLICATE", replica_of.id)
            wait_for(lambda: node.info("master_link_status") == "up" and all(replica_of.id in other.line_of(node) for other in others), "the replica")
        else:
            self.primaries.append(node)
        return node

    def owner_of(self, slot: int) -> Node:
        return wait_for(lambda: next((node for node in self.primaries if node.has(slot)), None), "the slot's owner")

    def __call__(self, command: str, key: str, *words: object) -> object:
        return self.owner_of(slot_of(key))(command, key, *words)

    def open_slot(self, slot: int, target: Node) -> Node:
        source = self.owner_of(slot)
        self._order(target, slot, "IMPORTING", source.id)
        self._order(source, slot, "MIGRATING", target.id)
        return source

    @staticmethod
    def _order(node: Node, *words: object) -> None:
        def is_obeyed() -> bool:
            try:
                return bool(node("CLUSTER", "SETSLOT", *words))
            except ServerError as error:  # Valkey waits for its replicas, and aofd is one.
                if "NOREPLICAS" not in str(error):
                    raise
                return False

        wait_for(is_obeyed, "CLUSTER SETSLOT")

    @staticmethod
    def send_keys(slot: int, source: Node, target: Node, pause: float = 0) -> None:
        while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 2):
            source("MIGRATE", "127.0.0.1", target.port, "", 0, 30000, "KEYS", *keys)
            time.sleep(pause)

    def close_slot(self, slot: int, source: Node, target: Node) -> None:
        self._order(target, slot, "NODE", target.id)
        with contextlib.suppress(ServerError):  # One that has lost its last slot is a replica by now.
            self._order(source, slot, "NODE", target.id)
        wait_for(lambda: source.line_of(target)[6] == target.line_of(target)[6], "the new epoch to be known")

    def move(self, slot: int, target: Node, pause: float = 0) -> None:
        self.send_keys(slot, source := self.open_slot(slot, target), target, pause)
        self.close_slot(slot, source, target)

    def move_atomically(self, slot: int, target: Node) -> None:
        source = self.owner_of(slot)
        if source.knows("CLUSTER|MIGRATESLOTS"):
            source("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", target.id)
        else:
            target("CLUSTER", "MIGRATION", "IMPORT", slot, slot)
        wait_for(lambda: target.has(slot) and not source.has(slot) and source("CLUSTER", "COUNTKEYSINSLOT", slot) == 0, "the move")

    def attach(self, *options: object, archive: Path | None = None, **popen: object) -> tuple[Daemon, Path]:
        archive = archive or self.space.path()
        daemon = self.space.daemon("--replicaof", self.nodes[0].url, "--cluster", "--archive", archive, *options, **popen)
        daemon.wait_until_healthy()
        return daemon, archive


def archived_second(daemon: Daemon) -> int:
    """Waits until a second that ends after this call can be restored, and returns it."""
    now = int(time.time())
    return int(wait_for(lambda: (newest := daemon.metric("archive_newest_restorable_timestamp_seconds")) >= now and newest, "the window"))


class Counters:
    """Increments keys all over a cluster, and notes when each increment was sent and confirmed."""

    def __init__(self, cluster: Cluster, keys: Iterable[str]) -> None:
        self.cluster = cluster
        self.times: dict[str, list[tuple[float, float]]] = {key: [] for key in keys}
        self.paused = threading.Lock()
        for key in self.times:
            cluster("SET", key, 0)

    def _increment(self, key: str, clients: dict[Node, Client], owners: dict[str, Node]) -> None:
        node, is_asking = owners.get(key, self.cluster.nodes[0]), False
        if not node.client:
            node = self.cluster.running()[0]
        try:
            for _ in range(3):
                client = clients[node] = clients.get(node) or Client(node.socket)
                if is_asking:
                    client("ASKING")
                try:
                    sent = time.time()
                    client("INCR", key)
                    return self.times[key].append((sent, time.time()))
                except ServerError as error:
                    if not (redirect := re.fullmatch(r"(MOVED|ASK) \d+ .*:(\d+)", str(error))):
                        return None
                    node = next(node for node in self.cluster.nodes if node.announced_port == int(redirect[2]))
                    if not (is_asking := redirect[1] == "ASK"):
                        owners[key] = node
        except OSError:  # The node was killed while the counters were paused.
            owners.pop(key, None)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        done = threading.Event()
        clients: dict[Node, Client] = {}

        def loop() -> None:
            owners: dict[str, Node] = {}
            while not done.wait(0.02):
                with self.paused:
                    for key in self.times:
                        self._increment(key, clients, owners)

        (thread := threading.Thread(target=loop)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            for client in clients.values():
                client.close()

    def faults(self, values: dict[str, str], second: int, slack: float) -> list[str]:
        """Each key must be there, with a value that it had between `slack` before that second and its end."""
        found = [f"{key} is {'extra' if key in values else 'missing'}" for key in values.keys() ^ self.times.keys()]
        for key in values.keys() & self.times.keys():
            least = sum(confirmed < second - slack for _, confirmed in self.times[key])
            most = sum(sent < second + 1 for sent, _ in self.times[key])
            if not least <= int(values[key]) <= most:
                found.append(f"{key} is {values[key]}, not {least} to {most}")
        return found

    def final(self) -> dict[str, str]:
        return {key: str(len(times)) for key, times in self.times.items()}


def start_restored(space: Workspace, folder: Path) -> list[Node]:
    """At the addresses that its nodes.conf files name, with nothing else said to them."""
    nodes = []
    for shard in sorted(folder.iterdir()):
        port, bus_port = re.findall(r":(\d+)@(\d+) myself", (shard / "nodes.conf").read_text())[0]
        nodes.append(Node(space, folder=shard, ports=(int(port), int(bus_port))))
    wait_for(lambda: all(node.is_ok() for node in nodes), "cluster_state:ok")
    check = subprocess.run(["redis-cli", "--cluster", "check", f"127.0.0.1:{nodes[0].port}"], capture_output=True, text=True)
    assert check.returncode == 0 and not re.search(r"\[(ERR|WARNING)\]", check.stdout), check.stdout
    return nodes


def strings_on(servers: Iterable[Server]) -> dict[str, str]:
    """Fails for a key that two of them have, or one that its node does not serve."""
    values: dict[str, str] = {}
    for server in servers:
        for key in server("KEYS", "*"):
            assert key not in values, f"{key} is there twice"
            values[key] = server("GET", key)
    return values


def restored_strings(source: object, *options: object, **keywords: object) -> dict[str, str]:
    """What a cluster that is started from such a restore holds."""
    with Workspace() as space:
        plan = aofctl("restore", source, space.path(), *options, "--dry-run", **keywords).stdout.decode()
        shards = int(re.findall(r": (\d+) shard", plan)[0])
        nodes = ",".join(f"127.0.0.1:{space.port()}@{space.port()}" for _ in range(shards))
        aofctl("restore", source, folder := space.path(), *options, "--nodes", nodes, **keywords)
        return strings_on(start_restored(space, folder))


def merged_strings(source: object, *options: object, **keywords: object) -> dict[str, str]:
    with Workspace() as space:
        aofctl("restore", source, folder := space.path(), *options, "--merge", **keywords)
        return strings_on([space.server(folder)])

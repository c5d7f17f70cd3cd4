"""Real servers with a counter each, an aofd, its archive and its store, as a seed sets them up."""

import contextlib
import dataclasses
import itertools
import random
import signal
import subprocess
import threading
import time
from pathlib import Path

from support.bucket import MemoryBucket
from support.clock import SteppedClock
from support.clusters import Cluster, slot_of
from support.programs import Client, Daemon, Server, ServerError, Workspace, protocol, wait_for
from support.s3 import BucketStore, Mock, S3Server
from support.stores import FolderStore
from support.volumes import Volume

MODES = ("directory", "replica", "sentinel", "cluster")
MAX_LAG = 3


@dataclasses.dataclass
class Change:
    sent: float
    confirmed: float
    state: tuple[str | None, str | None]


class FreshClient:
    """Sentinel closes every client's connection in a failover."""

    def __init__(self, socket: Path) -> None:
        self.socket = socket

    def __call__(self, *words: object) -> object:
        for is_last in (False, False, True):
            with contextlib.suppress(*(() if is_last else (ConnectionError,))), contextlib.closing(Client(self.socket)) as client:
                return client(*words)

    def close(self) -> None:
        pass


class Shard:
    """Each write counts `n` up, and sets `w` to a name of its own. So a state shows a lost or repeated command, and when it was."""

    def __init__(self, space: Workspace, primary: Server, standby: Server | None, tag: str) -> None:
        self.primary, self.standby, self.keys = primary, standby, (f"n{{{tag}}}", f"w{{{tag}}}")
        for server in filter(None, (primary, standby)):
            server.client.close()
            server.client = FreshClient(server.socket)
        self.changes = [Change(0, 0, (None, None))]
        self.lock, self.is_idle, done = threading.Lock(), False, threading.Event()
        (thread := threading.Thread(target=self._write_until, args=(done,))).start()
        space.callback(thread.join)
        space.callback(done.set)
        space.callback(lambda: self.primary.process.send_signal(signal.SIGCONT))

    def _write_until(self, done: threading.Event) -> None:
        while not done.wait(0.04):
            with self.lock, contextlib.suppress(OSError, ServerError):
                if not self.is_idle:
                    self._write()

    def _write(self) -> None:
        sent = time.time()
        with contextlib.closing(Client(self.primary.socket)) as client:
            client.socket.sendall(protocol("MULTI") + protocol("INCR", self.keys[0]) + protocol("SET", self.keys[1], sent) + protocol("EXEC"))
            try:
                count, _ = [client.read() for _ in range(4)][-1]
            except ConnectionError:  # It may have been carried out.
                return self.observe(sent)
        self.changes.append(Change(sent, time.time(), (str(count), str(sent))))

    def observe(self, since: float) -> None:
        """With the lock held, after whatever began at `since` has given the primary other data."""
        self.primary.client.close()
        self.primary.client = FreshClient(self.primary.socket)

        def state() -> list[tuple[str | None, ...]]:
            with contextlib.suppress(ServerError):  # A cluster takes a moment to be up.
                return [tuple(self.primary("MGET", *self.keys))]
            return []

        self.changes.append(Change(since, 0, wait_for(state, "the primary")[0]))
        self.changes[-1].confirmed = time.time()

    def had(self, state: tuple[str | None, ...], earliest: float, latest: float) -> bool:
        with_ends = zip(changes := self.changes[:], [change.confirmed or float("inf") for change in changes[1:]] + [float("inf")])
        return any(change.state == state and change.sent <= latest and earliest <= end for change, end in with_ends)


class World:
    def __init__(self, space: Workspace, seed: int, served_by: S3Server | None = None) -> None:
        self.space, self.chance = space, random.Random(seed)
        self.mode, self.is_s3 = MODES[seed % 4], seed // 4 % 2 == 1 or bool(served_by)
        self.store_kind = "served" if served_by else "s3" if self.is_s3 else "folder"
        self.archive_volume, self.store_volume = Volume(space, True), Volume(space, not self.is_s3)
        self.archive = self.archive_volume.path / "archive"
        self.has_own_stamps = False
        self.without_descriptors: list[list[float]] = []  # From when to when.
        self.clock, self.offsets = SteppedClock(space), [(0.0, 0)]
        self.disturbed_at, self.is_frozen = 0.0, False
        self.has_second_archive = False

        if self.is_s3:
            self.store = BucketStore(space, "p", served_by) if served_by else MemoryBucket(space, seed)
            self.judges_env = self.store.env_for(Mock(space, self.store.answer))
        else:
            self.store = FolderStore(space, self.store_volume.path)
            self.judges_env = self.store.env
        self.options = [*getattr(self, f"_start_{self.mode}")(), "--archive", self.archive, "--store", self.store.url,
                        "--store-interval", "400ms", "--store-max-lag", f"{MAX_LAG}s", *self.clock.options,
                        *self.chance.choice([(), (), ("--keep", "3s"), ("--keep", "2s", "--store-keep", "4s")])]
        self.log, self.config = space.path(), space.path()
        # Drawn apart, so that a seed which once failed keeps the rest.
        apart = random.Random(f"{seed} options")
        self.has_neighbour = apart.random() < 1 / 3
        self.keeps_settings = apart.random() < 1 / 2 and (self.mode != "directory" or "--redis" in self.options)
        self.options += ["--keep-settings", "--allow-plain-settings"] * self.keeps_settings
        self.second_volume = Volume(space, False) if apart.random() < 1 / 4 else None
        self.second_store = self.second_volume and FolderStore(space, self.second_volume.path)
        self.options += ["--store", self.second_store.url] if self.second_store else []
        self.base_offset = 0
        if apart.random() < 1 / 3 and not self.has_own_stamps:
            # A midnight falls among the faults, so that a generation is thinned. A real server refuses such a clock.
            self.base_offset = 0 if served_by else -(int(time.time()) + apart.randrange(3, 7)) % 86400 - 2 * 86400
            self.offsets = [(0.0, self.base_offset)]
            self.clock.set_offset(self.base_offset)
            self.options += ["--store-keep-daily", "2", *["--store-keep", "2s"] * ("--store-keep" not in self.options)]
        self.neighbour = f"[neighbour]\nreplicaof 127.0.0.1:{space.port()}\narchive {space.path()}\n"
        self.write_config("")
        self.daemon: Daemon | None = None
        space.callback(self.kill_daemon)
        self.start_daemon()
        self.daemon.wait_until_healthy()

    def _start_directory(self) -> list[object]:
        self.has_own_stamps = self.chance.choice([True, False])
        server = self.space.server(None, "--aof-timestamp-enabled", "yes" if self.has_own_stamps else "no", "--hz", 10)
        self.shards = [Shard(self.space, server, None, "a")]
        return [server.dir, *self.chance.choice([(), ("--redis", server.url), ("--redis", server.url)])]

    def _start_replica(self) -> list[object]:
        server = self.space.server(None, "--hz", 10, tcp=True)
        self.shards = [Shard(self.space, server, None, "a")]
        return ["--replicaof", server.url]

    def _start_sentinel(self) -> list[object]:
        primary, standby = (self.space.server(None, "--hz", 10, tcp=True) for _ in range(2))
        standby("REPLICAOF", "127.0.0.1", primary.port)
        wait_for(lambda: standby.info("master_link_status") == "up")
        folder, port = self.space.folder(), self.space.port()
        (folder / "conf").write_text(f"bind 127.0.0.1\nport {port}\nunixsocket {folder}/socket\nsentinel monitor m 127.0.0.1 {primary.port} 1\n"
                                     "sentinel down-after-milliseconds m 600000\nsentinel failover-timeout m 1000\n")
        self.space.callback(self.space.enter_context(subprocess.Popen(["redis-server", folder / "conf", "--sentinel"], stdout=subprocess.DEVNULL)).kill)
        self.sentinel = folder / "socket"
        wait_for(self.sentinel.exists)
        self.shards = [Shard(self.space, primary, standby, "a")]
        return ["--replicaof", f"redis+sentinel://127.0.0.1:{port}/m"]

    def _start_cluster(self) -> list[object]:
        cluster = Cluster(self.space, 2, "--hz", 10, "--cluster-allow-replica-migration", "no")
        standby = cluster.add_node(cluster.nodes[0])
        self.shards = [Shard(self.space, node, standby if node is cluster.nodes[0] else None, next(tag for tag in "abcd" if node.has(slot_of(tag))))
                       for node in cluster.primaries]
        return ["--replicaof", cluster.nodes[1].url, "--cluster"]

    def write_config(self, lines: str, with_neighbour: bool = True) -> None:
        """Among several servers, the options are in the file too. The neighbour's server never answers."""
        if self.has_neighbour:
            words = ["--path"] * (self.mode == "directory") + list(map(str, self.options))
            own = "".join(f"\n{word[2:]}" if word.startswith("--") else f' "{word}"' for word in words)
            lines = f"{self.neighbour * with_neighbour}[main]{own}\n{lines}"
        (new := self.config.with_suffix(".new")).write_text(lines)
        new.replace(self.config)

    def start_daemon(self) -> None:
        """As a service manager would. It may refuse to start, as on a full disk with no archive."""
        if self.daemon is None:
            faked = {name: value for name, value in self.clock.env.items() if "FAKE" in name or name == "LD_PRELOAD"}
            with contextlib.suppress(AssertionError):
                self.daemon = Daemon(self.log, *self.options * (not self.has_neighbour), "--memory", "96mb", "--config", self.config, env=self.store.env | faked)
                self.daemon.routes = "/servers/main" * self.has_neighbour
                wait_for(lambda: "still starting" not in self.daemon.get("/healthz")[1], "its first try")
            self.has_second_archive |= any(self.archive_volume.path.iterdir()) and any(self.archive_volume.hidden.iterdir())

    @property
    def sources(self) -> list[str]:
        return ["archiving", "store"] + ["second store"] * bool(self.second_store)

    def kill_daemon(self) -> None:
        if self.daemon:
            self.daemon.process.kill(), self.daemon.process.wait()
        self.daemon = None

    def step_clock(self, offset: int) -> None:
        self.offsets.append((time.time(), self.base_offset + offset))
        self.clock.set_offset(self.base_offset + offset)

    def true_times_of(self, second: int) -> list[int]:
        """The seconds in which aofd's clock showed this one or stepped over it; or the server's clock, if that stamps."""
        ends = [began for began, _ in self.offsets[1:]] + [float("inf")]
        spans = [(began, end, offset) for (began, offset), end in zip(self.offsets, ends)]
        spans += [(0, float("inf"), 0)] * self.has_own_stamps
        # libfaketime reads the offset from a file, and so cannot follow a step meanwhile.
        spans += [(began, end, offset) for began, end in self.without_descriptors for _, offset in self.offsets]
        steps = [int(at) for (_, before), (at, after) in itertools.pairwise(self.offsets) if at + before <= second <= at + after]
        return steps + [second - offset for began, end, offset in spans if began - 2 <= second - offset <= end + 2]

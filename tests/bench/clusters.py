"""What a shard costs, from 3 of them to 30."""

import signal
import time
from pathlib import Path

from bench.measure import median_of, memory_mb, report, seconds_of
from support.clusters import Cluster, Node, archived_second
from support.programs import BIN, Workspace

KEYS_A_SHARD = 100_000
FILL = "for i = 1, tonumber(ARGV[1]) do redis.call('set', KEYS[1] .. i, i) end"


def exact_cpu_seconds(pid: int) -> float:
    """In nanoseconds' steps, and with threads that have ended."""
    return time.clock_gettime((~pid << 3) | 2)


def fill(node: Node) -> None:
    tag = next(f"{{{number}}}" for number in range(100_000) if node.has(node("CLUSTER", "KEYSLOT", number)))
    node("EVAL", FILL, 1, tag, KEYS_A_SHARD)


def figures_for(space: Workspace, shards: int) -> dict[str, float]:
    nodes = Cluster(space, shards, "--hz", 10, "--appendonly", "no")
    for node in nodes.primaries:
        fill(node)
    started = time.perf_counter()
    daemon, archive = nodes.attach()
    figures = {"first sync, s": time.perf_counter() - started}
    time.sleep(5)
    before = exact_cpu_seconds(daemon.process.pid)
    time.sleep(30)
    figures["idle, % of a core"] = (exact_cpu_seconds(daemon.process.pid) - before) / 30 * 100
    figures["memory, MB"] = memory_mb(daemon.process.pid)
    figures["threads"] = len(list(Path(f"/proc/{daemon.process.pid}/task").iterdir()))
    figures["open files"] = len(list(Path(f"/proc/{daemon.process.pid}/fd").iterdir()))
    second = archived_second(daemon)
    for name, options in (("restore, s", ()), ("restore --merge, s", ("--merge",))):
        figures[name] = median_of(3, lambda: seconds_of(BIN / "aofctl", "restore", archive, space.path(), "--to", second, *options))
    assert space.ask(space.restored(archive, "--merge"), "DBSIZE") == shards * KEYS_A_SHARD
    daemon.stop()
    for node in nodes.nodes:
        node.stop(signal.SIGKILL)
    for name, value in figures.items():
        report(f"{shards} shards: {name}", value, "")
    return figures


def cluster(space: Workspace) -> None:
    few, many = figures_for(space, 3), figures_for(space, 30)
    report("memory for each further shard", (many["memory, MB"] - few["memory, MB"]) / 27, "MB", at_most=3)
    report("share of a core for each further shard", (many["idle, % of a core"] - few["idle, % of a core"]) / 27, "%", at_most=0.1)
    for name in ("first sync, s", "restore, s", "restore --merge, s"):
        report(f"ten times the shards: {name[:-3]}", many[name] / few[name], "x", at_most=12)

"""Both archive modes and a cluster for ten minutes, with stores, drills, rewrites, retention, moving slots and kills."""

import os
import random
import re
import time

from bench.measure import memory_mb, report
from bench.stores import start_gateway
from support.clusters import Cluster, Counters, archived_second, merged_strings, slot_of
from support.load import ask_for_rewrite, mixed_writes, repeating
from support.programs import Daemon, Workspace, aofctl
from support.stores import Key

SECONDS = 600
WINDOW = 60


def footprint(daemon: Daemon) -> tuple[float, int]:
    pid = daemon.process.pid
    return memory_mb(pid, "VmRSS"), len(os.listdir(f"/proc/{pid}/fd"))


def soak(space: Workspace) -> None:
    gateway, key = start_gateway(space), Key(space)
    server, cluster = space.server(None, "--repl-backlog-size", "16mb"), Cluster(space, 3, "--repl-backlog-size", "16mb")
    counters = Counters(cluster, (f"counter{number}" for number in range(30)))
    sources = {"directory": [server.dir],
               "replica": ["--replicaof", server.url, "--auto-aof-rewrite-min-size", "200kb"],
               "cluster": ["--replicaof", cluster.nodes[0].url, "--cluster", "--auto-aof-rewrite-min-size", "100kb"]}
    # One of each is killed at random. The other runs throughout, so that growth would show.
    places = {(mode, fate): (space.path(), f"s3://{gateway.bucket()}/redis") for mode in sources for fate in ("steady", "killed")}
    daemons = {name: space.daemon(*sources[name[0]], "--archive", archive, "--keep", "20s", "--store", store, "--store-interval", "2s",
                                  "--store-keep", "40s", *key.writing, *key.reading, "--drill-every", "20s")
               for name, (archive, store) in places.items()}
    samples: dict[str, list[tuple[float, int]]] = {mode: [] for mode in sources}
    chance, kills, moves = random.Random(6), 0, 0
    with repeating(server, mixed_writes(6), 0.001), repeating(server, ask_for_rewrite, 3), counters.running():
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            time.sleep(1)
            if chance.random() < 0.05:
                slot = slot_of(chance.choice(list(counters.times)))
                cluster.move(slot, chance.choice([node for node in cluster.primaries if not node.has(slot)]))
                moves += 1
            for mode in sources:
                daemons[mode, "steady"].get("/metrics")
                daemons[mode, "steady"].get("/status")
                samples[mode].append(footprint(daemons[mode, "steady"]))
                if chance.random() < 0.1:
                    kills += 1
                    daemons[mode, "killed"].kill()
                    daemons[mode, "killed"].start()
    server("SET", "last", 1)
    assert server("WAIT", 2, 30_000) == 2
    for (mode, _), daemon in daemons.items():
        if mode == "directory":
            daemon.catch_up()
        if mode == "cluster":
            daemon.wait_until_healthy()
            archived_second(daemon)
    kept = {mode: daemons[mode, "steady"].metric("archive_generations") for mode in sources}

    drills = 0
    for name, (archive, store) in places.items():
        daemons[name].stop()
        log = daemons[name].text()
        drills += log.count("the drill took")
        assert not (alarms := re.findall(r".*(?:found damage|broke off).*", log)), (name, alarms)
        for source in ((archive,), (store, *key.reading)):
            aofctl("drill", *source, "--all")
            if name[0] == "cluster":
                assert merged_strings(*source) == counters.final(), (name, source)
            else:
                assert space.digest(space.restored(*source)) == server.digest(), (name, source)
    print(f"  all six archives and six stores have the servers' data, after {kills} kills, {moves} moves of a slot and "
          f"{server.info('aof_rewrites')} rewrites of the server; none of {drills} drills raised an alarm")
    for mode, series in samples.items():
        for minute, window in (("second", series[WINDOW:2 * WINDOW]), ("last", series[-WINDOW:])):
            report(f"{mode}: least memory in the {minute} minute", min(memory for memory, _ in window), "MB")
            report(f"{mode}: fewest descriptors in the {minute} minute", min(count for _, count in window), "")
        report(f"{mode}: generations kept at the end", kept[mode], "")

"""Both archive modes for ten minutes, with rewrites, retention and kills."""

import os
import random
import time

from bench.measure import memory_mb, report
from support.load import ask_for_rewrite, mixed_writes, repeating
from support.programs import Daemon, Workspace, aofctl

SECONDS = 600
WINDOW = 60


def footprint(daemon: Daemon) -> tuple[float, int]:
    pid = daemon.process.pid
    return memory_mb(pid, "VmRSS"), len(os.listdir(f"/proc/{pid}/fd"))


def soak(space: Workspace) -> None:
    server = space.server(None, "--repl-backlog-size", "16mb")
    sources = {"directory": [server.dir], "replica": ["--replicaof", server.url, "--auto-aof-rewrite-min-size", "200kb"]}
    # One of each is killed at random. The other runs throughout, so that growth would show.
    archives = {(mode, fate): space.path() for mode in sources for fate in ("steady", "killed")}
    daemons = {key: space.daemon(*sources[key[0]], "--archive", folder, "--keep", "20s") for key, folder in archives.items()}
    samples: dict[str, list[tuple[float, int]]] = {mode: [] for mode in sources}
    chance, kills = random.Random(6), 0
    with repeating(server, mixed_writes(6), 0.001), repeating(server, ask_for_rewrite, 3):
        for _ in range(SECONDS):
            time.sleep(1)
            for mode in sources:
                daemons[mode, "steady"].get("/metrics")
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
    for key, folder in archives.items():
        aofctl("check", folder)
        assert space.digest(space.restored(folder)) == server.digest(), key
    print(f"  all four digests agree, after {kills} kills and {server.info('aof_rewrites')} rewrites of the server")
    for mode, series in samples.items():
        for minute, window in (("second", series[WINDOW:2 * WINDOW]), ("last", series[-WINDOW:])):
            report(f"{mode}: most memory in the {minute} minute", max(memory for memory, _ in window), "MB")
            report(f"{mode}: fewest descriptors in the {minute} minute", min(count for _, count in window), "")
        report(f"{mode}: generations kept at the end", daemons[mode, "steady"].metric("archive_generations"), "")

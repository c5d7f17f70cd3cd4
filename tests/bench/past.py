"""Questions about the past, beside a real server that loads the same directory."""

import json
import shutil
import signal
import statistics
import time
from pathlib import Path

from bench.files import workload
from bench.measure import report
from bench.slices import TEN_KEYS, TIGHT, measured, medians
from support.programs import Workspace, aofctl, aofctl_json, restorable_seconds


def loaded(space: Workspace, folder: Path, runs: int) -> tuple[float, int]:
    """Seconds, and the server's memory."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        server = space.server(folder, load_seconds=1200)
        times.append(time.perf_counter() - started)
        memory = int(server.info("used_memory"))
        server.stop(signal.SIGKILL)
    return statistics.median(times), memory


def questions(space: Workspace, times: int, runs: int) -> None:
    def ask(what: str, load: float, target: float, *words: object) -> None:
        results = [measured(*words, *TIGHT) for _ in range(runs)]
        report(f"{what}, against the load ({load:.1f} s)", load / medians(results)[0], "x", at_least=target)
        report("  its memory", max(memory for _, memory in results), "MiB", at_most=128)

    def estimate(name: str, folder: Path, memory: int) -> None:
        report(f"analyze of {name}: its estimate against used_memory", aofctl_json("analyze", folder)["memory"] / memory, "x", at_least=0.85, at_most=1.15)

    busy = workload(space, "busy", times=times)
    load, memory = loaded(space, busy, runs)
    lines = aofctl("cat", busy, "--command", "hincrby", "--match", "h:*7", "--json").stdout.splitlines()
    middle, key = (line := json.loads(lines[len(lines) // 2]))["time"], line["args"][0]
    names = [json.loads(line)["key"] for line in aofctl("get", busy, *TEN_KEYS, key, "--json", code=None).stdout.splitlines()]
    ask("get of ten keys", load, 30, "get", busy, *names[-10:])
    ask("get --versions of one key", load, 10, "get", busy, key, "--versions")
    ask("diff from the middle second to the last", load, 3, "diff", busy, "--from", middle, "--to", restorable_seconds(busy)[-1])
    estimate("busy", busy, memory)
    shutil.rmtree(busy)

    snapshot = workload(space, "rdb", times=times)
    load, memory = loaded(space, snapshot, runs)
    ask("analyze of rdb", load, 10, "analyze", snapshot)
    ask("export --format json of rdb, to stdout", load, 5, "export", snapshot, "-", "--format", "json")
    seconds = []
    for _ in range(runs):
        seconds.append(measured("export", snapshot, file := space.path(), "--format", "json")[0])
        size = file.stat().st_size
        file.unlink()
    report(f"  the same into a synced file of {size / 1e6:.0f} MB", load / statistics.median(seconds), "x", at_least=5)
    estimate("rdb", snapshot, memory)
    shutil.rmtree(snapshot)
    for name in ("small", "large") if times == 1 else ():
        (server := space.server(folder := workload(space, name))).rewrite(), server.stop()
        estimate(name, folder, loaded(space, folder, 1)[1])


def past(space: Workspace) -> None:
    questions(space, 1, 3)


def past_tenfold(space: Workspace) -> None:
    """A server takes about 8 GB for these workloads."""
    questions(space, 10, 1)

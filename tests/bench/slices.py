"""Replay in slices, beside a real server that loads the same directory."""

import os
import shutil
import signal
import statistics
import time
from pathlib import Path

from bench.files import AOFCTL, workload
from bench.measure import median_of, report, seconds_of
from support.memory import watched
from support.programs import Workspace

TEN_KEYS = ("key:000000000017", "key:000000100017", "key:17", "key:3999999", "h:000000000017", "h:000000090017",
            "c:000000000017", "c:000000090017", "z:000000000017", "z:000000001017")
TIGHT = ("--memory", "128mb")


def load_and_save(space: Workspace, folder: Path) -> tuple[float, float]:
    copy = space.copy(folder)
    os.sync()
    started = time.perf_counter()
    server = space.server(copy)
    loaded = time.perf_counter()
    server("SAVE")
    saved = time.perf_counter()
    server.stop(signal.SIGKILL)
    shutil.rmtree(copy)
    return loaded - started, saved - started


def medians(runs: list[tuple[float, float]]) -> tuple[float, float]:
    return statistics.median(run[0] for run in runs), statistics.median(run[1] for run in runs)


def measured(*words: object) -> tuple[float, float]:
    """Seconds, and the most MiB that aofctl and its scratch servers held at once."""
    run = watched(AOFCTL, *words, every=0.02)
    assert run.code == 0, (words, run.said)
    return run.seconds, run.memory / 2**20


def rewritten(space: Workspace, folder: Path, *options: object, runs: int = 3) -> tuple[float, float]:
    def once() -> tuple[float, float]:
        copy = space.copy(folder)
        os.sync()
        result = measured("rewrite", copy, *options)
        shutil.rmtree(copy)
        return result

    results = [once() for _ in range(runs)]
    return medians(results)[0], max(memory for _, memory in results)


def slices(space: Workspace) -> None:
    busy = workload(space, "busy")
    load, both = medians([load_and_save(space, busy) for _ in range(3)])
    report("bootstrap of busy, against the load", 100 * median_of(15, lambda: seconds_of(AOFCTL, "bootstrap", busy, "--from", "file:///none")) / load, "%", at_most=2)
    live = space.server(None, "--appendonly", "no")

    def recover() -> tuple[float, float]:
        live("FLUSHALL")
        return measured("recover", busy, "--into", live.url, "--yes", *(word for key in TEN_KEYS for word in ("--match", key)))

    seconds, memory = medians([recover() for _ in range(7)])
    assert live("DBSIZE") >= 8
    report(f"recover of ten keys, against the load ({load:.1f} s)", load / seconds, "x", at_least=30)
    report("  its memory", memory, "MiB", at_most=64)
    seconds, memory = rewritten(space, busy, *TIGHT)
    report(f"rewrite of busy, against load and save ({both:.1f} s)", both / seconds, "x", at_least=4)
    report("  its memory", memory, "MiB", at_most=128)
    seconds, memory = medians([measured("drill", busy, *TIGHT) for _ in range(3)])
    report("drill of busy, against the load", load / seconds, "x", at_least=1)
    report("  its memory", memory, "MiB", at_most=128)

    small = workload(space, "small")
    whole = median_of(3, lambda: rewritten(space, small, "--whole-replay", runs=1)[0])
    report(f"rewrite of small, against a whole replay ({whole:.1f} s)", whole / rewritten(space, small)[0], "x", at_least=1)
    seconds, memory = rewritten(space, small, *TIGHT)
    report("  the same in 128 MiB", whole / seconds, "x")
    report("  its memory", memory, "MiB", at_most=128)


def tenfold(space: Workspace) -> None:
    """Writing the larger workload takes a server about 8 GB."""
    seconds, _ = rewritten(space, workload(space, "busy"), *TIGHT)
    larger, memory = rewritten(space, workload(space, "busy", times=10), *TIGHT, runs=1)
    report(f"rewrite of ten times busy, against busy ({seconds:.1f} s)", larger / seconds, "x", at_most=11)
    report("  its memory", memory, "MiB", at_most=128)

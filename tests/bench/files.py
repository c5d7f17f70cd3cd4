"""aofctl on files, beside redis-check-aof, dd and cp."""

import os
import shutil
import signal
import statistics
import time
from pathlib import Path

from bench.measure import MB, median_of, peak_mb_of, pipelined, report, seconds_of
from support.programs import BIN, Workspace, aofctl_json, last_incr, protocol, wait_for

AOFCTL = BIN / "aofctl"
SET = protocol("SET", "key:000000000000", "x" * 12)


def workload(space: Workspace, name: str, times: int = 1) -> Path:
    server = space.server(None, "--appendfsync", "no", "--aof-timestamp-enabled", "yes")
    if name == "small":
        pipelined(server, "-t set,incr,lpush,sadd,hset -n 1000000 -r 1000000 -d 16")
    elif name == "large":
        pipelined(server, "-t set -n 120000 -r 10000 -d 4096")
    else:
        for count in range(1, times + 1):
            server("DEBUG", "POPULATE", 4_000_000, "key" if count == 1 else f"k{count:02}", 40)
        pipelined(server, f"-n {1000000 * times} -r {100000 * times} hset h:__rand_int__ f:__rand_int__ __rand_int__")
        pipelined(server, f"-n {1000000 * times} -r {2000 * times} zadd z:__rand_int__ __rand_int__ m:__rand_int__")
        server("BGREWRITEAOF")
        wait_for(lambda: server.info("aof_rewrite_in_progress") == "0", seconds=600)
    if name == "busy":
        for count, keys, command in ((1000000, 200000, "-d 40 -t set"), (1000000, 20000, "hincrby h:__rand_int__ visits 1"),
                                     (500000, 100000, "incr c:__rand_int__"), (500000, 200, "zincrby z:__rand_int__ 1 m:__rand_int__")):
            pipelined(server, f"-n {count * times} -r {keys * times} {command}")
    server.stop()
    os.sync()
    return server.dir


def check(space: Workspace) -> None:
    for name, target in (("small", 150), ("large", 12), ("rdb", 30)):
        folder = workload(space, name)
        largest = max((folder / "appendonlydir").iterdir(), key=lambda file: file.stat().st_size)
        # In turns, so that a slow spell of the machine falls on all three alike.
        rounds = [(seconds_of("redis-check-aof", folder / "appendonlydir/appendonly.aof.manifest"),
                   median_of(5, lambda: seconds_of(AOFCTL, "check", folder)),
                   median_of(5, lambda: seconds_of("dd", f"if={largest}", "of=/dev/null", "bs=1M"))) for _ in range(5)]
        theirs, ours, reading = map(statistics.median, zip(*rounds))
        report(f"{name} ({largest.stat().st_size / MB:.0f} MB): check", ours, "s")
        report(f"{name}: times as fast as redis-check-aof", theirs / ours, "x", at_least=target)
        report(f"{name}: time against dd", ours / reading, "x", at_most=2.5)
        report(f"{name}: peak memory", peak_mb_of(AOFCTL, "check", folder), "MB", at_most=32)
        shutil.rmtree(folder)


def fleet(space: Workspace) -> None:
    server = space.server()
    pipelined(server, "-t set -n 200 -r 100")
    server.rewrite()
    pipelined(server, "-t incr -n 200 -r 100")
    server.stop()
    folders = [space.copy(server.dir) for _ in range(1000)]
    each_in_turn = 'for dir; do redis-check-aof "$dir"/appendonlydir/appendonly.aof.manifest || exit; done'
    ratio = median_of(5, lambda: seconds_of("sh", "-c", each_in_turn, "sh", *folders) / seconds_of(AOFCTL, "check", *folders))
    report("1,000 directories: times as fast as redis-check-aof on each", ratio, "x", at_least=5)

    single = space.folder()
    last_incr(workload(space, "small")).rename(single / "appendonly.aof")

    def upgrade_against_check() -> float:
        seconds_of(AOFCTL, "upgrade", single, "--undo")
        return seconds_of(AOFCTL, "upgrade", single) / seconds_of(AOFCTL, "check", single)

    report("small, as a single file: upgrade against check", median_of(25, upgrade_against_check), "x", at_most=1.2)


def convert(space: Workspace) -> None:
    for name in ("small", "large", "rdb"):
        folder = workload(space, name)
        ratio = median_of(15, lambda: seconds_of(AOFCTL, "check", folder, "--target", "redis-7.0") / seconds_of(AOFCTL, "check", folder))
        report(f"{name}: check --target against check", ratio, "x", at_most=2.5)
        report(f"{name}: its peak memory", peak_mb_of(AOFCTL, "check", folder, "--target", "redis-7.0"), "MB")
        shutil.rmtree(folder)
    folder, dump = workload(space, "rdb"), space.folder() / "dump.rdb"
    export = (AOFCTL, "export", folder, dump, "--target", "redis-6.2")

    def times_as_fast() -> float:
        started = time.perf_counter()
        (server := space.server(folder))("SAVE")
        theirs = time.perf_counter() - started
        server.stop(signal.SIGKILL)
        dump.unlink(missing_ok=True)
        os.sync()
        return theirs / seconds_of(*export)

    report("rdb: export for 6.2, times as fast as a load and a save", median_of(5, times_as_fast), "x", at_least=10)
    dump.unlink()
    report("rdb: its peak memory", peak_mb_of(*export), "MB", at_most=32)


def search(space: Workspace) -> None:
    folder = workload(space, "small")
    for option, value in (("--match", "key:000000012345"), ("--match", "*12345"), ("--command", "flushall")):
        ratio = median_of(15, lambda: seconds_of(AOFCTL, "cat", folder, option, value) / seconds_of(AOFCTL, "check", folder))
        report(f"small: cat {option} {value} against check", ratio, "x", at_most=3)


def recover(space: Workspace) -> None:
    """100,000 small keys, alone and among the data of the small workload."""
    for name, folder in (("alone", space.folder()), ("among small", workload(space, "small"))):
        source = space.server(folder)
        for start in range(0, 100_000, 1000):
            source("MSET", *(word for number in range(start, start + 1000) for word in (f"user:{number}", "x" * 16)))
        source.stop()
        live, saved = space.server(None, "--appendonly", "no"), space.folder()
        command = (AOFCTL, "recover", folder, "--into", live.url, "--match", "user:*", "--yes", "--replace", "--save-to", saved)

        def added_seconds(*prepare: object) -> float:
            live(*prepare)
            return seconds_of(*command) - seconds_of(AOFCTL, "check", folder, "--trial")

        report(f"{name}: missing keys, beyond a scratch server's load", median_of(3, lambda: added_seconds("FLUSHALL")), "s", at_most=2)
        change_all = "for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('APPEND', key, 'y') end"
        report(f"{name}: replaced keys, beyond that load", median_of(3, lambda: added_seconds("EVAL", change_all, 0)), "s", at_most=2)
        assert live("DBSIZE") == 100_000


def directory_of(space: Workspace, commands: int, parts: int = 1, in_transaction: bool = False) -> Path:
    (folder := space.folder() / "appendonlydir").mkdir()
    with (folder / "a.aof.manifest").open("w") as manifest:
        for seq in range(1, parts + 1):
            manifest.write(f"file a.aof.{seq}.incr.aof seq {seq} type i\n")
            with (folder / f"a.aof.{seq}.incr.aof").open("wb") as incr:
                incr.write(protocol("MULTI") * in_transaction)
                for done in range(0, commands, 100_000):
                    incr.write(SET * min(100_000, commands - done))
                incr.write(protocol("EXEC") * in_transaction)
    assert aofctl_json("check", folder)["commands"] == parts * (commands + 2 * in_transaction)
    os.sync()
    return folder


def scale(space: Workspace) -> None:
    for name, commands, parts, in_transaction in (("a 2.5 GB incr", 45_500_000, 1, False), ("a 4.5 GB incr", 82_000_000, 1, False),
                                                  ("10,000 parts", 100, 10_000, False), ("a transaction of a million", 1_000_000, 1, True)):
        times = []
        for size, divisor in (("a tenth of it", 10), ("all of it", 1)):
            folder = directory_of(space, commands // (divisor if parts == 1 else 1), max(parts // divisor, 1), in_transaction)
            times.append(median_of(5, lambda: seconds_of(AOFCTL, "check", folder)))
            report(f"{name}: peak memory for {size}", peak_mb_of(AOFCTL, "check", folder), "MB", at_most=32)
            shutil.rmtree(folder)
        report(f"{name}: time against a tenth of it", times[1] / times[0], "x")


def parts(space: Workspace) -> None:
    """Most verbs on 1,000 and on 10,000 parts. The repairs work on damage in the first and the last."""
    times: dict[str, list[float]] = {}
    for count in (1_000, 10_000):
        folder = directory_of(space, 20, count)

        def timed(name: str, *command: object) -> None:
            times.setdefault(name, []).append(seconds_of(*command))

        timed("aofkit-check-aof", BIN / "aofkit-check-aof", folder / "a.aof.manifest")
        for verb, *operands in (["inspect"], ["cat"], ["backup", space.path()], ["export", space.path()]):
            timed(verb, AOFCTL, verb, folder, *operands)
        started = time.perf_counter()
        (daemon := space.daemon(folder, "--archive", space.path())).catch_up()
        times.setdefault("aofd --archive", []).append(time.perf_counter() - started)
        daemon.stop()
        for seq in (1, count):
            with (folder / f"a.aof.{seq}.incr.aof").open("ab") as incr:
                incr.write(b"junk")
        for option in ("--cut", "--undo", "--salvage"):
            timed(f"repair {option}", AOFCTL, "repair", folder, "--yes", option)
        timed("rewrite", AOFCTL, "rewrite", folder, "--keep-history")
        timed("gc", AOFCTL, "gc", folder)
    for name, (fewer, more) in times.items():
        report(f"{name}: time against a tenth of the parts", more / fewer, "x")


def copy(space: Workspace) -> None:
    for name in ("small", "rdb"):
        source, archive, destination = workload(space, name), space.path(), space.path()
        daemon = space.daemon(source, "--archive", archive)
        daemon.catch_up()
        daemon.stop()

        def timed(*command: object) -> float:
            shutil.rmtree(destination, ignore_errors=True)
            os.sync()
            return seconds_of(*command)

        for verb, folder in (("backup", source), ("restore", archive)):
            ratio = median_of(7, lambda: timed(AOFCTL, verb, folder, destination) / timed("sh", "-c", 'cp -r "$0" "$1" && sync', folder, destination))
            report(f"{name}: {verb} against cp and sync", ratio, "x", at_most=1.5)

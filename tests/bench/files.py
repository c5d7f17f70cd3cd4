"""aofctl on files, beside redis-check-aof, dd and cp."""

import contextlib
import os
import shutil
import socket
import threading
from pathlib import Path

from bench.measure import MB, median_of, peak_mb_of, pipelined, report, seconds_of
from support.programs import BIN, Workspace, aofctl_json, protocol

AOFCTL = BIN / "aofctl"
SET = protocol("SET", "key:000000000000", "x" * 12)


def workload(space: Workspace, name: str) -> Path:
    server = space.server(None, "--appendfsync", "no", "--aof-timestamp-enabled", "yes")
    if name == "small":
        pipelined(server, "-t set,incr,lpush,sadd,hset -n 1000000 -r 1000000 -d 16")
    elif name == "large":
        pipelined(server, "-t set -n 120000 -r 10000 -d 4096")
    else:
        server("DEBUG", "POPULATE", 4_000_000, "key", 40)
        pipelined(server, "-n 1000000 -r 100000 hset h:__rand_int__ f:__rand_int__ __rand_int__")
        pipelined(server, "-n 1000000 -r 2000 zadd z:__rand_int__ __rand_int__ m:__rand_int__")
        server.rewrite()
    server.stop()
    os.sync()
    return server.dir


def check(space: Workspace) -> None:
    for name, target in (("small", 150), ("large", 12), ("rdb", 30)):
        folder = workload(space, name)
        largest = max((folder / "appendonlydir").iterdir(), key=lambda file: file.stat().st_size)
        theirs = median_of(3, lambda: seconds_of("redis-check-aof", folder / "appendonlydir/appendonly.aof.manifest"))
        ours = median_of(15, lambda: seconds_of(AOFCTL, "check", folder))
        reading = median_of(15, lambda: seconds_of("dd", f"if={largest}", "of=/dev/null", "bs=1M"))
        report(f"{name} ({largest.stat().st_size / MB:.0f} MB): check", ours, "s")
        report(f"{name}: times as fast as redis-check-aof", theirs / ours, "x", at_least=target)
        report(f"{name}: time against dd", ours / reading, "x", at_most=2.5)
        report(f"{name}: peak memory", peak_mb_of(AOFCTL, "check", folder), "MB", at_most=32)
        shutil.rmtree(folder)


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


def limits(space: Workspace) -> None:
    """Each refusal, and the worst inputs for the search after damage, under 256 MB of address space and 20 s."""
    good = protocol("SET", "a", 1)
    for name, file, content, size, code in (
            ("a manifest of 8 GB", "a.aof.manifest", b"#", 8 << 30, 3),
            ("a redis.conf of 8 GB", "redis.conf", b"#", 8 << 30, 4),
            ("a redis.conf that includes itself", "redis.conf", b"include redis.conf\n", 0, 5),
            ("a word of 5 GB", "a.aof", good + b"*1\r\n$5000000000\r\n", 0, 1),
            ("a count of 3 billion words", "a.aof", good + b"*3000000000\r\n", 0, 1),
            ("an annotation of 16 MB", "a.aof", good + b"#" + b"x" * (16 << 20), 0, 1),
            ("an RDB string of 2^63 bytes", "a.rdb", b"REDIS0010\0\x81\x80" + bytes(7), 0, 3),
            ("300,000 hash templates", "a.rdb", b"REDIS0015" + b"".join(b"\xf2\x80%b\0" % n.to_bytes(4, "big") for n in range(300_000)), 0, 3),
            ("100,000 modules", "a.rdb", b"REDIS0010" + b"".join(b"\7\0\x81%b\0" % (n << 10).to_bytes(8, "big") for n in range(100_000)) + b"\xff" + bytes(8), 0, 0),
            ("a million damaged spans", "a.aof", (good + b"?") * 1_000_000, 0, 3),
            ("16 MB of nested false starts", "a.aof", good + b"?" + b"$8\r\n*9999999\r\n" * 1_200_000, 0, 3),
            ("16 MB of far-reaching false starts", "a.aof", good + b"?" + b"*1\r\n$70000\r\n" * 1_400_000, 0, 1)):
        (path := space.folder() / file).write_bytes(content)
        os.truncate(path, size or len(content))
        report(f"{name}: exit {code} after", seconds_of("timeout", 20, "prlimit", "--as=268435456", AOFCTL, "check", path, code=code), "s")

    capped = ("timeout", 20, "prlimit", "--as=268435456", "--nofile=64")
    (config := space.path()).touch()
    os.truncate(config, 8 << 30)
    report("an aofd config file of 8 GB: exit 4 after", seconds_of(*capped, BIN / "aofd", "--config", config, code=4), "s")
    (selects := space.folder() / "a.aof").write_bytes(protocol("SELECT", 2_000_000))
    report("database 2,000,000 in a trial: exit 3 after", seconds_of(*capped, AOFCTL, "check", selects, "--trial", code=3), "s")
    report("1,000 parts with 64 open files: exit 0 after", seconds_of(*capped, AOFCTL, "check", directory_of(space, 1, 1000)), "s")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path := space.path()))
        listener.listen()
        threading.Thread(target=reply_without_end, args=[listener], daemon=True).start()
        report("a reply without end: exit 5 after", seconds_of(*capped, AOFCTL, "rewrite", selects.parent, "--redis", f"unix://{path}", code=5), "s")


def reply_without_end(listener: socket.socket) -> None:
    with listener.accept()[0] as peer, contextlib.suppress(OSError):
        peer.sendall(b"$400000000\r\n")
        while True:
            peer.sendall(bytes(65536))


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

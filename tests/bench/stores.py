"""A store on MinIO, beside zstd and restic on the same server."""

import os
import re
import shutil
import statistics
import subprocess
import time

from bench.daemons import FOUR_MILLION_SETS, REDIS_DEFAULTS
from bench.files import AOFCTL, workload
from bench.measure import MB, cpu_seconds, median_of, memory_mb, peak_mb_of, pipelined, report, seconds_of
from support.programs import Workspace, aofctl_json, wait_for
from support.s3 import S3Server
from support.store_servers import Minio
from support.stores import Key


def start_gateway(space: Workspace) -> S3Server:
    gateway = Minio(space)
    environment = dict(os.environ)
    space.callback(lambda: (os.environ.clear(), os.environ.update(environment)))
    os.environ.clear()
    os.environ.update(gateway.env, RESTIC_PASSWORD="benchmark")
    return gateway


def store(space: Workspace) -> None:
    gateway, key = start_gateway(space), Key(space)

    def restore_seconds(*command: object) -> float:
        os.sync()
        seconds = seconds_of(*command, copy := space.path())
        shutil.rmtree(copy)
        return seconds

    for name in ("small", "rdb"):
        folder, rounds = workload(space, name), []
        for _ in range(5):
            url, restic = f"s3://{gateway.bucket()}/redis", ("restic", "--no-cache", "-r", f"s3:{gateway.endpoint}/{gateway.bucket()}")
            seconds_of(*restic, "init")
            rounds.append((seconds_of(*restic, "backup", folder), seconds_of(AOFCTL, "backup", folder, url, *key.writing),
                           restore_seconds(*restic, "restore", "latest", "--target"), restore_seconds(AOFCTL, "restore", *key.reading, url)))
        their_backup, backup, their_restore, restore = map(statistics.median, zip(*rounds))
        packed = len(subprocess.run(["zstd", "-3", "-c", *(folder / "appendonlydir").iterdir()], capture_output=True, check=True).stdout)
        report(f"{name}: stored size against zstd -3 ({packed / MB:.1f} MB)", aofctl_json("inspect", url)["store"]["size"] / packed, "x", at_most=1.1)
        report(f"{name}: backup ({backup:.2f} s), times as fast as restic", their_backup / backup, "x", at_least=3)
        report(f"{name}: restore ({restore:.2f} s), times as fast as restic", their_restore / restore, "x", at_least=2)

        incr = max((folder / "appendonlydir").glob("*.incr.aof"))
        for size in ("its size", "ten times its size"):
            url = f"s3://{gateway.bucket()}/redis"
            report(f"{name}: memory of backup, at {size}", peak_mb_of(AOFCTL, "backup", folder, url, *key.writing), "MB", at_most=64)
            report(f"{name}: memory of restore, at {size}", peak_mb_of(AOFCTL, "restore", url, copy := space.path(), *key.reading), "MB", at_most=64)
            assert aofctl_json("inspect", copy)["size"] == (total := aofctl_json("inspect", folder)["size"])
            shutil.rmtree(copy)
            if size == "its size":
                grow(incr, 9 * total, compresses=name == "small")
        shutil.rmtree(folder)


def generations(space: Workspace) -> None:
    """The newest generation is the small workload in both stores."""
    gateway, folder, server = start_gateway(space), workload(space, "small"), space.server()
    one, many = (f"s3://{gateway.bucket()}/redis" for _ in range(2))
    daemon = space.daemon(server.dir, "--archive", archive := space.path())
    while daemon.metric("archive_generations") != 999:
        server("INCR", "n"), server.rewrite(), daemon.catch_up()
    daemon.stop()
    seconds_of(AOFCTL, "backup", archive, many)
    for url in (one, many):
        seconds_of(AOFCTL, "backup", folder, url)
    assert len(aofctl_json("inspect", many)["generations"]) == 1000

    def restore_seconds(url: str) -> float:
        os.sync()
        seconds = seconds_of(AOFCTL, "restore", url, copy := space.path())
        shutil.rmtree(copy)
        return seconds

    report("restore from 1,000 generations, against from one", median_of(7, lambda: restore_seconds(many) / restore_seconds(one)), "x", at_most=1.5)
    report("  its peak memory", peak_mb_of(AOFCTL, "restore", many, space.path()), "MB", at_most=64)


def million(space: Workspace) -> None:
    """In a folder. Each generation is a real backup, and the pieces beside it are links that no restore needs."""
    store, server = space.folder(), space.server()
    url, done = f"file://{store}", set()
    for count in (100, 1000):
        for _ in range(count - len(done)):
            seconds_of(AOFCTL, "backup", server.dir, f"file://{(own := space.path())}")
            generation, = own.glob("*/1*")
            piece, = generation.glob("base/*")
            for serial in range(2, 998):
                os.link(piece, piece.with_name(re.sub(r"-\d+\.zst", f"-{serial}.zst", piece.name)))
            (store / "aofkit-store-1/turns").mkdir(parents=True, exist_ok=True)
            for path in (generation, *own.glob("*/turns/*")):
                path.replace(store / path.relative_to(own))
            done.add(generation.name)
        objects = aofctl_json("inspect", url)["store"]["objects"]
        for words in (("restore", url, space.path()), ("inspect", url), ("gc", url, "--keep-daily", 1, "--dry-run"), ("backup", server.dir, url)):
            report(f"{objects:,} objects: memory of {words[0]}", peak_mb_of(AOFCTL, *words), "MB", at_most=64)


def grow(incr: os.PathLike[str], size: int, compresses: bool) -> None:
    """By its own commands again, or by random values."""
    with open(incr, "r+b") as file:
        more = file.read() if compresses else b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n%b\r\n" % (1 << 24, os.urandom(1 << 24))
        for _ in range(size // len(more)):
            file.write(more)


def ship(space: Workspace) -> None:
    gateway, key = start_gateway(space), Key(space)
    for name in ("small", "SET"):
        server, url = space.server(None, *REDIS_DEFAULTS), f"s3://{gateway.bucket()}/redis"
        daemon = space.daemon(server.dir, "--archive", space.path(), "--store", url, *key.writing)
        pipelined(server, "-t set,incr,lpush,sadd,hset -n 1000000 -r 1000000 -d 16" if name == "small" else FOUR_MILLION_SETS)
        for part in ("commands", "commands and a new base"):
            daemon.catch_up()
            now = time.time()
            wait_for(lambda: time.sleep(0.5) or daemon.metric("store_last_success_timestamp_seconds") > now)
            report(f"{name}, {part}: CPU time against the server's", cpu_seconds(daemon.process.pid) / cpu_seconds(server.process.pid), "x", at_most=0.12)
            if part == "commands":
                server.rewrite()
        report(f"{name}: peak memory", memory_mb(daemon.process.pid), "MB", at_most=64)
        assert space.ask(space.restored(url, *key.reading), "DBSIZE") == server("DBSIZE")
        daemon.stop()
        server.stop()

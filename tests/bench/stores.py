"""A store on Ceph's gateway, beside zstd and restic on the same gateway."""

import os
import shutil
import statistics
import subprocess
import time

from bench.daemons import FOUR_MILLION_SETS, REDIS_DEFAULTS
from bench.files import AOFCTL, workload
from bench.measure import MB, cpu_seconds, memory_mb, peak_mb_of, pipelined, report, seconds_of
from support.programs import Workspace, aofctl_json, wait_for
from support.s3 import Gateway
from support.stores import Key


def start_gateway(space: Workspace) -> Gateway:
    gateway = Gateway(space)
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
        report(f"{name}: backup ({backup:.2f} s), times as fast as restic", their_backup / backup, "x", at_least=2)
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

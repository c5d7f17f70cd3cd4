"""Data into another layout, from a scan and from a packed file, each beside the tool that does the least for it."""

import os
import re
import shutil
import subprocess

from bench.files import AOFCTL, workload
from bench.measure import median_of, peak_mb_of, report, seconds_of
from bench.past import loaded
from support.programs import Server, Workspace, protocol

NODES = ",".join(f"10.0.0.{host}:7000" for host in range(1, 5))


def restore_commands(server: Server) -> bytes:
    commands, cursor = [], "0"
    while not commands or cursor != "0":
        cursor, names = server("SCAN", cursor, "COUNT", 5000)
        assert server.client
        server.client.socket.sendall(b"".join(protocol("DUMP", name) for name in names))
        commands.append(b"".join(protocol("RESTORE", name, 0, server.client.read().encode("latin-1")) for name in names))
    return b"".join(commands)


def gets_a_second(server: Server, keys: int) -> float:
    said = subprocess.run(["redis-benchmark", "-s", server.socket, "-P", "100", "-n", str(keys), "-r", str(keys), "-q", "-t", "get"], capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"([\d.]+) requests per second", said)[0])


def moving(space: Workspace) -> None:
    folder, result = workload(space, "rdb"), space.path()

    def timed(*command: object) -> float:
        shutil.rmtree(result, ignore_errors=True)
        os.sync()
        return seconds_of(*command)

    deal = (AOFCTL, "restore", folder, result, "--nodes", NODES)
    report("restore --nodes, times as fast as a server's load", loaded(space, folder, 3)[0] / median_of(5, lambda: timed(*deal)), "x", at_least=10)
    shutil.rmtree(result)
    report("  its peak memory", peak_mb_of(*deal), "MB", at_most=64)

    base, = (folder / "appendonlydir").glob("*.rdb")
    (packed := space.path()).write_bytes(subprocess.run(["gzip", "-c", base], capture_output=True, check=True).stdout)
    report("check of a gzip file against gzip -t", median_of(5, lambda: seconds_of(AOFCTL, "check", packed) / seconds_of("gzip", "-t", packed)), "x", at_most=1.2)

    source = space.server(folder)
    keys, digest = source("DBSIZE"), source.digest()
    scan = (AOFCTL, "backup", source.url, result, "--scan")
    report("backup --scan, keys a second against redis-benchmark's GETs", median_of(3, lambda: keys / timed(*scan) / gets_a_second(source, keys)), "x", at_least=0.5)
    assert space.digest(result) == digest
    shutil.rmtree(result)
    report("  its peak memory", peak_mb_of(*scan), "MB")

    (commands := space.path()).write_bytes(restore_commands(source))
    source.stop()
    live = space.server(None, "--appendonly", "no")

    def into_empty(*command: object) -> float:
        live("FLUSHALL")
        return seconds_of(*command)

    ratio = median_of(3, lambda: 1 / into_empty("sh", "-c", 'redis-cli -s "$0" --pipe <"$1"', live.socket, commands) * into_empty(AOFCTL, "recover", folder, "--into", live.url, "--match", "*", "--yes"))
    report("recover of every key against redis-cli --pipe", ratio, "x", at_most=1.2)
    assert live.digest() == digest

"""aofd beside the server that it follows, and beside a real replica."""

import contextlib
import statistics
import time

from bench.files import directory_of
from bench.measure import cpu_seconds, memory_mb, own_cpu_seconds, pipelined, report
from support.load import repeating
from support.programs import Client, Daemon, Server, Workspace, wait_for
from support.stores import FolderStore

FOUR_MILLION_SETS = "-t set -n 4000000 -r 100000000"
REDIS_DEFAULTS = ("--hz", 10, "--appendfsync", "everysec")
NO_REWRITES = ("--auto-aof-rewrite-percentage", 0)


def primary(space: Workspace) -> Server:
    return space.server(None, "--appendonly", "no", "--hz", 10, "--client-output-buffer-limit", "replica 0 0 0", tcp=True)


def idle(space: Workspace) -> None:
    server = space.server()
    daemon = space.daemon(server.dir, "--redis", server.url, "--archive", space.path())
    daemon.catch_up()
    before = cpu_seconds(daemon.process.pid)
    time.sleep(30)
    report("share of a core, with --redis and --archive", (cpu_seconds(daemon.process.pid) - before) / 30 * 100, "%", at_most=0.5)
    report("peak memory", memory_mb(daemon.process.pid), "MB", at_most=20)


def servers(space: Workspace) -> None:
    """One aofd for 1 and for 100 idle servers, watched and as their replica."""
    all_servers = [space.server(None, "--hz", 10, tcp=True) for _ in range(100)]
    for mode, lines in (("with --redis", "path {0.dir}\nredis {0.url}"), ("with --replicaof", "replicaof {0.url}")):
        costs = []
        for count in (1, 100):
            (config := space.path()).write_text("".join(f"[s{server.port}]\n{lines.format(server)}\narchive {space.path()}\n" for server in all_servers[:count]))
            (daemon := space.daemon("--config", config)).wait_until_healthy()
            time.sleep(3)
            before = own_cpu_seconds(daemon.process.pid)
            time.sleep(20)
            costs.append(((own_cpu_seconds(daemon.process.pid) - before) / 20 * 100, memory_mb(daemon.process.pid)))
            daemon.stop()
        report(f"each further idle server {mode}: share of a core", (costs[1][0] - costs[0][0]) / 99, "%", at_most=0.1)
        report("  its memory", (costs[1][1] - costs[0][1]) / 99, "MB", at_most=1)


def idle_share(daemon: Daemon) -> float:
    """In percent of a core, over two minutes, which take in all that aofd does only now and then."""
    daemon.catch_up(), daemon.wait_until_healthy()
    time.sleep(15)
    before = cpu_seconds(daemon.process.pid)
    time.sleep(120)
    return (cpu_seconds(daemon.process.pid) - before) / 120 * 100


def history(space: Workspace) -> None:
    server = space.server(None, "--hz", 500)
    options = (server.dir, "--redis", server.url, "--archive", archive := space.path(), "--store", FolderStore(space).url)
    daemon = space.daemon(*options, "--store-interval", "200ms")

    def newest_base() -> str:
        with (archive / "appendonlydir/appendonly.aof.manifest").open() as manifest:
            return manifest.readline().split()[1]

    def cost_of_adopting(count: int) -> float:
        """aofd is not asked anything meanwhile, since its answers grow with the history."""
        before = own_cpu_seconds(daemon.process.pid)
        for _ in range(count):
            base = newest_base()
            server("INCR", "n"), server.rewrite()
            wait_for(lambda: newest_base() != base)
        time.sleep(1)
        return (own_cpu_seconds(daemon.process.pid) - before) / count

    daemon.catch_up()
    cost_of_adopting(5)
    at_ten = cost_of_adopting(10)
    cost_of_adopting(980)
    time.sleep(5)
    at_a_thousand = cost_of_adopting(10)
    report("CPU time to adopt and ship a generation, at 10", at_ten * 1000, "ms")
    report("the same at 1,000, against that", at_a_thousand / at_ten, "x", at_most=1)
    daemon.stop()
    server("CONFIG", "SET", "hz", 10)
    daemon = space.daemon(*options)
    report("idle with 1,000 generations and a store, share of a core", idle_share(daemon), "%", at_most=1)
    assert daemon.metric("archive_generations") > 1000


def incrs(space: Workspace) -> None:
    folder = directory_of(space, 20, 10_000)
    daemon = space.daemon(folder, "--archive", space.path(), "--store", FolderStore(space).url)
    report("idle beside 10,000 incrs, share of a core", idle_share(daemon), "%", at_most=1)


def archive(space: Workspace) -> None:
    server = space.server(None, *REDIS_DEFAULTS)
    daemon = space.daemon(server.dir, "--archive", folder := space.path())
    pipelined(server, FOUR_MILLION_SETS)
    finished = time.perf_counter()
    daemon.catch_up()
    report("caught up after the last write in", time.perf_counter() - finished, "s", at_most=1)
    report("CPU time against the server's", cpu_seconds(daemon.process.pid) / cpu_seconds(server.process.pid), "x", at_most=0.1)
    report("peak memory", memory_mb(daemon.process.pid), "MB", at_most=32)
    assert space.ask(space.restored(folder), "DBSIZE") == server("DBSIZE")


def replica(space: Workspace) -> None:
    server = primary(space)
    peer = space.server(None, *REDIS_DEFAULTS, "--replicaof", "127.0.0.1", server.port)
    daemon = space.daemon("--replicaof", server.url, "--archive", folder := space.path(), *NO_REWRITES)
    wait_for(lambda: server("WAIT", 2, 100) == 2 and daemon.metric("replica_link_up") == 1)
    time.sleep(3)  # aofd stays eager for a while after a WAIT.
    pipelined(server, FOUR_MILLION_SETS)
    server("SET", "last", 1)
    wait_for(lambda: server("WAIT", 2, 100) == 2)
    report("the Redis replica's CPU time", cpu_seconds(peer.process.pid), "s")
    report("the Redis replica's peak memory", memory_mb(peer.process.pid), "MB")
    report("CPU time against that replica's", cpu_seconds(daemon.process.pid) / cpu_seconds(peer.process.pid), "x", at_most=0.1)
    report("peak memory", memory_mb(daemon.process.pid), "MB", at_most=32)
    peer.stop()
    server("SET", "huge", bytes(512 << 20))
    daemon.catch_up(server)
    report("peak memory after a value of 512 MiB", memory_mb(daemon.process.pid), "MB", at_most=32)
    assert space.ask(space.restored(folder), "STRLEN", "huge") == 512 << 20


def latencies_of_wait(server: Server, clients: int, seconds: float) -> list[float]:
    latencies: list[float] = []

    def write(client: Client) -> None:
        started = time.perf_counter()
        client("INCR", "n")
        assert client("WAIT", 1, 0) == 1
        latencies.append(time.perf_counter() - started)

    with contextlib.ExitStack() as threads:
        for _ in range(clients):
            threads.enter_context(repeating(server, write, 0))
        time.sleep(seconds)
    return latencies


def wait(space: Workspace) -> None:
    for policy in ("always", "everysec", "no"):
        server = primary(space)
        daemon = space.daemon("--replicaof", server.url, "--archive", space.path(), "--appendfsync", policy, *NO_REWRITES)
        daemon.catch_up(server)
        alone = latencies_of_wait(server, 1, 3)
        report(f"{policy}: INCR and WAIT 1, median", statistics.median(alone) * 1000, "ms")
        report(f"{policy}: INCR and WAIT 1, 99th percentile", statistics.quantiles(alone, n=100)[98] * 1000, "ms")
        report(f"{policy}: confirmed writes, 1 client", len(alone) / 3, "/s")
        report(f"{policy}: confirmed writes, 16 clients", len(latencies_of_wait(server, 16, 3)) / 3, "/s")
        daemon.stop()
        server.stop()

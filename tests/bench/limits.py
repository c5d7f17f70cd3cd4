"""Input at or past each stated limit, under a cap of 256 MB of address space and 20 s."""

import contextlib
import os
import resource
import socket
import threading
import time
from collections.abc import Callable, Iterator

from bench.files import AOFCTL, directory_of
from bench.measure import memory_mb, report, seconds_of
from support.programs import BIN, Daemon, Workspace, contents, protocol, wait_for

ADDRESS_SPACE = 256 << 20
SECONDS = 20


def capped(name: str, code: int, *command: object) -> None:
    elapsed = seconds_of("timeout", SECONDS, "prlimit", f"--as={ADDRESS_SPACE}", "--nofile=64", *command, code=code)
    report(f"{name}: exit {code} after", elapsed, "s")


def capped_daemon(space: Workspace, *arguments: object) -> Daemon:
    return space.daemon(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE)))


def awaited(name: str, condition: Callable[[], object]) -> None:
    started = time.perf_counter()
    wait_for(condition, name, SECONDS)
    report(f"{name} after", time.perf_counter() - started, "s")


@contextlib.contextmanager
def peer_that_sends(space: Workspace, replies: list[bytes], for_ever: bytes = b"") -> Iterator[str]:
    """The URL of a mock server that answers one client's requests in turn, and may then go on without end."""
    def serve() -> None:
        with listener.accept()[0] as peer, contextlib.suppress(OSError):
            for reply in replies:
                peer.recv(4096)
                peer.sendall(reply)
            while for_ever:
                peer.sendall(for_ever)
            peer.recv(4096)

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path := space.path()))
        listener.listen()
        threading.Thread(target=serve, daemon=True).start()
        yield f"unix://{path}"


def in_files(space: Workspace) -> None:
    good = protocol("SET", "a", 1)
    for name, file, content, size, code in (
            ("a manifest of 8 GB", "a.aof.manifest", b"#", 8 << 30, 3),
            ("a manifest of 8 million comments", "a.aof.manifest", b"#\n" * 8_000_000 + b"file a.aof.1.incr.aof seq 1 type i\n", 0, 3),
            ("a manifest line of 15 MB", "a.aof.manifest", b"file " + b"x" * 15_000_000, 0, 3),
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
        capped(name, code, AOFCTL, "check", path)

    (config := space.path()).touch()
    os.truncate(config, 8 << 30)
    capped("an aofd config file of 8 GB", 4, BIN / "aofd", "--config", config)
    (aof := space.folder() / "a.aof").write_bytes(protocol("SELECT", 2_000_000))
    capped("database 2,000,000 in a trial", 3, AOFCTL, "check", aof, "--trial")
    aof.write_bytes(protocol("SET", b"a" * 400_000_000, 1))
    capped("a glob on a key of 400 MB", 0, AOFCTL, "cat", aof, "--match", "*" + "a" * 100 + "b")
    capped("1,000 parts with 64 open files", 0, AOFCTL, "check", directory_of(space, 1, 1000))


def from_servers(space: Workspace) -> None:
    for name, reply in (("a reply without end", b"$400000000\r\n"), ("a reply of 2 billion items", b"*2000000000\r\n")):
        with peer_that_sends(space, [reply], bytes(65536)) as url:
            capped(name, 5, AOFCTL, "rewrite", space.folder(), "--redis", url)

    full_sync = b"+FULLRESYNC " + b"a" * 40 + b" 0\r\n"
    synced = full_sync + b"$18\r\nREDIS0010\xff" + bytes(8)
    for name, answer, problem in (("a primary's line without end", b"+", "expected a reply"),
                                  ("a snapshot of 100 PB", full_sync + b"$%d\r\n" % 10**17, "disk has"),
                                  ("a primary's word of 5 GB", synced + b"*1\r\n$5000000000\r\n", "limit of 4 GiB"),
                                  ("a primary's count of 3 billion", synced + b"*3000000000\r\n", "absurd")):
        with peer_that_sends(space, [b"-NOPERM\r\n", b"+OK\r\n", answer], b"x" * 65536) as url:
            daemon = capped_daemon(space, "--replicaof", url, "--archive", space.path())
            awaited(f"{name}: refused", lambda: problem in daemon.text())
        daemon.stop()


def over_http(space: Workspace) -> None:
    server, archive = space.server(), space.path()
    daemon = capped_daemon(space, server.dir, "--archive", archive)
    daemon.catch_up()

    def connect() -> socket.socket:
        return space.enter_context(socket.create_connection(("127.0.0.1", daemon.port), SECONDS))

    def is_closed_after(client: socket.socket, piece: bytes) -> bool:
        try:
            client.sendall(piece)
            return False
        except ConnectionError:
            return True

    for name, piece in (("an HTTP header without end", b"x" * 65536), ("an HTTP request sent byte by byte", b"x")):
        (client := connect()).sendall(b"GET /status HTTP/1.1\r\nX: ")
        awaited(f"{name}: closed", lambda: is_closed_after(client, piece))
    for _ in range(500):
        connect().sendall(b"GET /")
    server("SET", "during", "the flood")
    awaited("500 stalled HTTP requests: a write is archived", lambda: any(b"the flood" in data for data in contents(archive).values()))
    awaited("500 stalled HTTP requests: the next is answered", lambda: daemon.get("/livez")[0] == daemon.get("/healthz")[0] == 200)
    report("aofd's peak memory", memory_mb(daemon.process.pid), "MB", at_most=32)


def limits(space: Workspace) -> None:
    in_files(space)
    from_servers(space)
    over_http(space)

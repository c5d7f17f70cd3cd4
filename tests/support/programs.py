"""Runs real servers and aofkit's programs, each on files and sockets of its own."""

import atexit
import contextlib
import functools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

TESTS = Path(__file__).resolve().parent.parent
BIN = Path(os.environ.get("AOFKIT_BIN", TESTS.parent / "build/bin"))
SAMPLES = TESTS / "data/samples"
SNAPSHOTS = TESTS / "data/snapshots"
DRILL_SECONDS = 300  # At the lowest priority, a drill gets little of a busy machine.
LOOPBACK_ONLY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def put_first_on_path(program: str) -> None:
    """Makes this the redis-server that the tests start, and that aofkit finds as its scratch server."""
    folder = Path(tempfile.mkdtemp(prefix="aofkit-test-"))
    atexit.register(shutil.rmtree, folder)
    folder.chmod(0o755)
    (folder / "redis-server").symlink_to(program)
    os.environ["PATH"] = f"{folder}:{os.environ['PATH']}"


if "AOFKIT_SERVER" in os.environ:
    put_first_on_path(os.environ["AOFKIT_SERVER"])
IS_VALKEY = not subprocess.run(["redis-server", "--version"], capture_output=True, check=True).stdout.startswith(b"Redis")
# No server reads the newest format of the other family.
UNREADABLE_SAMPLE = SAMPLES / ("redis-8.8" if IS_VALKEY else "valkey-9.1")


def every_server() -> list[str]:
    """Those in AOFKIT_SERVERS, or else the one on PATH."""
    builds = os.environ.get("AOFKIT_SERVERS")
    return sorted(map(str, Path(builds).glob("*/*-server"))) if builds else ["redis-server"]


@functools.cache
def release_of(program: str) -> str:
    """Such as redis-7.0. A development build is known by the name of its folder."""
    said = subprocess.run([program, "--version"], capture_output=True, check=True, text=True).stdout
    number = re.findall(r"v=(\d+\.\d+)", said)[0]
    if number.startswith("255"):
        return Path(shutil.which(program) or program).resolve().parent.name
    return f"{'redis' if said.startswith('Redis') else 'valkey'}-{number}"


def wait_for(condition: Callable[[], Any], what: str = "a condition", seconds: float = 60) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return result


def protocol(*words: object) -> bytes:
    encoded = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"".join([b"*%d\r\n" % len(encoded), *(b"$%d\r\n%b\r\n" % (len(word), word) for word in encoded)])


class ServerError(Exception):
    pass


class Client:
    def __init__(self, path: Path) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        try:
            self.socket.connect(str(path))
        except OSError:
            self.socket.close()
            raise
        self.replies = self.socket.makefile("rb")

    def close(self) -> None:
        self.replies.close()
        self.socket.close()

    def __call__(self, *words: object) -> Any:
        self.socket.sendall(protocol(*words))
        return self.read()

    def read(self) -> Any:
        line = self.replies.readline()
        match line[:1], line[1:-2]:
            case b"", _:
                raise ConnectionError("the server has gone")
            case b"-", message:
                raise ServerError(message.decode())
            case b":", number:
                return int(number)
            case (b"$" | b"*"), b"-1":
                return None
            case b"$", size:
                return self.replies.read(int(size) + 2)[:-2].decode("latin-1")
            case b"*", count:
                return [self.read() for _ in range(int(count))]
            case _, text:
                return text.decode()


def is_listening(path: Path) -> bool:
    """A socket's file is there a moment before it takes connections."""
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


class Server:
    """A redis-server on `folder`, with AOF on and no tolerance for a torn file."""

    def __init__(self, folder: Path, private: Path, *options: object, port: int = 0, user: int | None = None,
                 program: str = "redis-server", load_seconds: float = 60) -> None:
        self.dir, self.socket, self.log = folder, private / "redis.sock", private / "redis.log"
        self.port = port
        self.url = f"redis://127.0.0.1:{self.port}" if port else f"unix://{self.socket}"
        self.user, self.load_seconds = user, load_seconds
        since_7 = () if re.match(r"redis-[56]", release_of(program)) else ("--enable-debug-command", "yes", "--shutdown-timeout", 0)
        self.command = [program, "--port", self.port, "--bind", "127.0.0.1", "--unixsocket", self.socket,
                        "--dir", folder, "--save", "", "--appendonly", "yes", "--aof-load-truncated", "no",
                        "--auto-aof-rewrite-percentage", 0, "--hz", 50,
                        "--appendfsync", "no",  # Under everysec, a write can be confirmed before it is in the file.
                        "--repl-diskless-sync-delay", 0, *since_7, *options]
        self.client: Client | None = None
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(list(map(str, self.command)), stdout=log, stderr=log, user=self.user)
        wait_for(self._is_ready, "the server to load", self.load_seconds)

    def _is_ready(self) -> bool:
        if self.process.poll() is not None:
            raise ServerError(self.log.read_text(errors="replace")[-600:])
        try:
            self.client = self.client or Client(self.socket)
            return self.info("loading") == "0"
        except OSError:
            return False

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self.client:
            self.client.close()
            self.client = None
        self.process.send_signal(how)
        self.process.wait()
        wait_for(lambda: not self.signal_forks(signal.SIGKILL), "the server's forks to end")

    def signal_forks(self, how: signal.Signals) -> bool:
        """A rewrite's fork outlives a killed server and goes on making files. It is known by the log it shares."""
        found = False
        for pid in filter(str.isdigit, os.listdir("/proc")):
            with contextlib.suppress(OSError):
                if int(pid) != self.process.pid and os.readlink(f"/proc/{pid}/fd/1") == str(self.log.resolve()):
                    os.kill(int(pid), how)
                    found = True
        return found

    def __call__(self, *words: object) -> Any:
        assert self.client
        return self.client(*words)

    def info(self, field: str) -> str:
        return dict(line.split(":", 1) for line in self("INFO").splitlines() if ":" in line).get(field, "")

    def knows(self, command: str) -> bool:
        return self("COMMAND", "INFO", command) != [None]

    def digest(self) -> str:
        return self("DEBUG", "DIGEST")

    def rewrite(self) -> None:
        self("BGREWRITEAOF")
        wait_for(lambda: self.info("aof_rewrite_in_progress") == "0" == self.info("aof_rewrite_scheduled"))


class Daemon:
    routes = ""  # Such as /servers/NAME, to ask about one of several.

    def __init__(self, log: Path, *arguments: object, **popen: Any) -> None:
        self.log, self.arguments, self.popen = log, arguments, popen
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            start = log.tell()
            command = [BIN / "aofd", "--listen", "127.0.0.1:0", *map(str, self.arguments)]
            self.process = subprocess.Popen(command, stderr=log, **self.popen)

        def port() -> list[bytes]:
            found = re.findall(rb"listening on 127.0.0.1:(\d+)\n", self.log.read_bytes()[start:])
            assert found or self.process.poll() is None, self.text()
            return found

        self.port = int(wait_for(port, "aofd to listen")[0])

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        was_running = self.process.poll() is None
        self.process.send_signal(how)
        code = self.process.wait(60)
        assert not was_running or code == (0 if how == signal.SIGTERM else -how), self.text()
        assert "Sanitizer" not in self.text(), self.text()

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def text(self) -> str:
        return self.log.read_text(errors="replace")

    def get(self, route: str) -> tuple[int, str]:
        try:
            with LOOPBACK_ONLY.open(f"http://127.0.0.1:{self.port}{self.routes}{route}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def status(self) -> Any:
        return json.loads(self.get("/status")[1])

    def wait_until_unhealthy(self, reason: str) -> None:
        wait_for(lambda: reason in self.get("/healthz")[1], f"/healthz to say '{reason}'")

    def wait_until_healthy(self) -> None:
        wait_for(lambda: self.get("/healthz")[0] == 200, "health")

    def compact(self) -> None:
        before = self.metric("rewrites_total")
        self.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: self.metric("rewrites_total") > before, "a new base")

    def drill(self) -> Any:
        """Starts one, and returns its result."""
        before = self.status()["drill"]["last"]
        self.process.send_signal(signal.SIGUSR2)
        return wait_for(lambda: (last := self.status()["drill"]["last"]) != before and last["kind"] == "drill" and last, "the drill", DRILL_SECONDS)

    def metric(self, name: str) -> float:
        found = re.search(rf"^aofd_{name} (\S+)$", self.get("/metrics")[1], re.M)
        return float(found[1]) if found else float("nan")

    def catch_up(self, server: Server | None = None) -> None:
        """Waits until all that was written so far is archived. `server` is the primary of a replica."""
        if server:
            wait_for(lambda: self.metric("replica_link_up") == 1, "the link")
            server("SET", "barrier", time.time())
            assert wait_for(lambda: server("WAIT", 1, 100) >= 1, "an acknowledgement")
        else:
            now = time.time()
            wait_for(lambda: self.metric("archive_last_success_timestamp_seconds") > now, "the archive")


class Workspace(contextlib.ExitStack):
    """Makes folders, servers and daemons, and removes them all when it is closed."""

    def __init__(self, parent: Path | None = None) -> None:
        super().__init__()
        self.root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="aofkit-test-", dir=parent)))
        self.root.chmod(0o755)
        self.count = 0

    def path(self) -> Path:
        self.count += 1
        return self.root / str(self.count)

    def folder(self) -> Path:
        (path := self.path()).mkdir()
        return path

    def port(self) -> int:
        """A loopback port that a server may bind, and that the kernel hands to no one else."""
        reservation = self.enter_context(socket.socket())
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind(("127.0.0.1", 0))
        return reservation.getsockname()[1]

    def script(self, text: str) -> Path:
        (path := self.path()).write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return path

    def scratch_server(self, text: str) -> Path:
        """A program that gives the real server's version, and otherwise runs `text` and then that server."""
        return self.script(f'if [ "$1" != --version ]; then\n{text}\nfi\nexec redis-server "$@"')

    def copy(self, folder: Path) -> Path:
        return Path(shutil.copytree(folder, self.path(), ignore=shutil.ignore_patterns("scratch.sock")))

    def server(self, folder: Path | None = None, *options: object, tcp: bool = False, **how: Any) -> Server:
        (private := self.folder()).chmod(0o777)
        server = Server(folder or self.folder(), private, *options, port=self.port() if tcp else 0, **how)
        self.callback(server.stop, signal.SIGKILL)
        return server

    def daemon(self, *arguments: object, **popen: Any) -> Daemon:
        daemon = Daemon(self.path(), *arguments, **popen)
        self.callback(daemon.stop)
        return daemon

    def ask(self, folder: Path, *words: object, options: tuple[object, ...] = ()) -> Any:
        """The answer of a server that has loaded a copy of `folder`."""
        copy = self.copy(folder)
        server = self.server(copy, *options)
        answer = server(*words)
        server.stop(signal.SIGKILL)
        shutil.rmtree(copy)
        return answer

    def digest(self, folder: Path, *options: object) -> str:
        return self.ask(folder, "DEBUG", "DIGEST", options=options)

    def restored(self, source: Path, *target: object) -> Path:
        aofctl("restore", source, destination := self.path(), *target)
        return destination


def aofctl(*words: object, code: int | None = 0, prefix: tuple[object, ...] = (), **keywords: Any) -> subprocess.CompletedProcess[bytes]:
    keywords.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(list(map(str, [*prefix, BIN / "aofctl", *words])), capture_output=True, timeout=300, **keywords)
    assert code in (None, done.returncode) and b"Sanitizer" not in done.stderr, (words, done.returncode, done.stdout, done.stderr)
    return done


def aofctl_json(*words: object, code: int | None = 0, **keywords: Any) -> Any:
    return json.loads(aofctl(*words, "--json", code=code, **keywords).stdout)


def aofd_refusal(*arguments: object) -> tuple[int, str]:
    done = subprocess.run([BIN / "aofd", "--listen", "127.0.0.1:0", *map(str, arguments)], capture_output=True, timeout=60)
    return done.returncode, done.stderr.decode()


def restorable_seconds(folder: Path) -> list[int]:
    return [second for span in aofctl_json("inspect", folder)["restorable"] for second in range(span["from"], span["to"] + 1)]


def whole_second() -> int:
    """Waits until a second has begun and ended, and returns it."""
    second = int(time.time()) + 1
    wait_for(lambda: time.time() > second + 1)
    return second


def contents(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def last_incr(folder: Path) -> Path:
    return folder / "appendonlydir" / aofctl_json("inspect", folder)["incr"][-1]["file"]


@contextlib.contextmanager
def small_disk(folder: Path, size: str) -> Iterator[bool]:
    """Mounts a tmpfs on `folder`, and says whether that was allowed."""
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)

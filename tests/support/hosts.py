"""A server's dir and redis.conf, written by hand, and what a real server makes of them."""

import contextlib
import os
import subprocess
from pathlib import Path

from support.programs import Client, ServerError, Workspace, protocol, wait_for

MODULE_DATA = b"\xf7\x81\0\0\0\0\0\0\x04\0\x02\x02\0"
# For the script of a scratch server: a base that an earlier one saved there gets a wrong header.
SPOIL_SAVED_BASE = 'for base in appendonlydir/aofkit-scratch.aof.*.base.rdb; do [ -e $base ] && printf X | dd of=$base conv=notrunc 2>/dev/null; done'


def checksum(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return crc.to_bytes(8, "little")


def string(text: bytes) -> bytes:
    size = len(text)
    return (bytes([size]) if size < 64 else (0x4000 | size).to_bytes(2, "big") if size < 0x4000 else b"\x80" + size.to_bytes(4, "big")) + text


def rdb(*keys: str, header: bytes = b"REDIS0009", before: bytes = b"") -> bytes:
    data = header + before + b"".join(b"\0%b\x011" % string(key.encode()) for key in keys) + b"\xff"
    return data + checksum(data)


def put(*keys: str) -> bytes:
    return b"".join(protocol("SET", key, 1) for key in keys)


def multi_part(base: bytes, *incrs: bytes, folder: str = "appendonlydir", name: str = "appendonly.aof") -> dict[str, bytes]:
    parts = {f"{name}.1.base.rdb": base} | {f"{name}.{seq}.incr.aof": incr for seq, incr in enumerate(incrs, 1)}
    manifest = "".join(f"file {part} seq {part.split('.')[-3]} type {part.split('.')[-2][0]}\n" for part in parts)
    return {f"{folder}/{file}": content for file, content in (parts | {f"{name}.manifest": manifest.encode()}).items()}


class Host:
    def __init__(self, space: Workspace, files: dict[str, bytes], *settings: str) -> None:
        self.space, self.dir, self.conf = space, space.folder(), space.folder() / "redis.conf"
        for name, content in files.items():
            (self.dir / name).parent.mkdir(exist_ok=True)
            (self.dir / name).write_bytes(content)
        self.conf.write_text("\n".join([f"dir {self.dir}", "aof-load-truncated no", *settings, ""]))

    def hand_to(self, user: int) -> None:
        for path in (self.dir, *self.dir.rglob("*")):
            os.chown(path, user, user)

    def start(self, user: int | None = None, prefix: tuple[str, ...] = ()) -> set[str] | None:
        """The keys of a server that starts on the redis.conf, or None if it does not. It may change the files."""
        (private := self.space.folder()).chmod(0o777)
        socket: Path = private / "socket"
        command = [*prefix, "redis-server", self.conf, "--port", "0", "--unixsocket", socket, "--save", ""]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=private, user=user) as process:
            def outcome() -> list[set[str] | None]:
                with contextlib.suppress(OSError, ServerError), contextlib.closing(Client(socket)) as client:
                    with contextlib.suppress(ServerError):
                        client("AUTH", "reader", "secret")
                    client("DBSIZE")  # It is refused while the server loads.
                    databases = [line.split(":")[0][2:] for line in client("INFO", "keyspace").splitlines() if line.startswith("db")]
                    return [{key for db in databases if client("SELECT", db) for key in client("KEYS", "*")}]
                return [] if process.poll() is None else [None]

            try:
                return wait_for(outcome, "the server to start or stop")[0]
            finally:
                process.kill()

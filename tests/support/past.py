"""A live server with a past, and its values as aofctl's JSON has them."""

import json
import os
import random
import re
import subprocess
import time
from pathlib import Path
from typing import Any

from support.dataset import pairs
from support.programs import BIN, Server, ServerError, Workspace, aofctl, last_incr

SEEDS = range(*map(int, os.environ.get("AOFKIT_SEED_RANGE", "0:6").split(":")))
NAMES = [f"{kind}{number}" for kind in "nlshz" for number in range(3)] + ["x0"]


class Stamped:
    """Stamps a copy of a server's AOF with seconds of its own, so that no test waits for one to pass."""

    def __init__(self, space: Workspace, *options: object) -> None:
        self.space, self.server = space, space.server(None, *options)
        self.incr, self.first, self.marks = last_incr(self.server.dir), int(time.time()) - 100, [0]

    def __call__(self, commands: str) -> int:
        """Runs them in one second, and returns that."""
        for command in filter(None, map(str.split, commands.split("|"))):
            self.server(*command)
        self.server("SELECT", 0)
        return self.end_second()

    def end_second(self) -> int:
        self.marks.append(self.incr.stat().st_size)
        return self.first + len(self.marks) - 2

    def source(self) -> Path:
        data, file = self.incr.read_bytes(), self.space.folder() / "appendonly.aof"
        file.write_bytes(b"".join(b"#TS:%d\r\n%b" % (self.first + number, data[begin:end])
                                  for number, (begin, end) in enumerate(zip(self.marks, [*self.marks[1:], None]))))
        return file


def lines(*words: object, code: int | None = 0) -> list[Any]:
    return [json.loads(line) for line in aofctl(words[0], "--json", *words[1:], code=code).stdout.splitlines()]


def run_as_printed(command: str, folder: Path, code: int = 0) -> None:
    done = subprocess.run(command.replace("aofctl", str(BIN / "aofctl"), 1) + " --yes", shell=True, capture_output=True, cwd=folder)
    assert done.returncode == code, (command, done.stdout, done.stderr)


def unspelt(text: str) -> str:
    """The bytes that it stands for, as a Client gives them."""
    return re.sub(rb"\\x([0-9a-fA-F]{2})", lambda found: bytes.fromhex(found[1].decode()), text.encode()).decode("latin-1")


def value_of(line: Any, field: str = "value") -> object:
    value = line[field]
    match line["type"] if value is not None else None:
        case "string":
            return unspelt(value)
        case "list":
            return [*map(unspelt, value)]
        case "set":
            assert len(set(value)) == len(value)
            return {*map(unspelt, value)}
        case "zset":
            return {unspelt(member): float(score) for member, score in value.items()}
        case "hash":
            return {unspelt(name): unspelt(text) for name, text in value.items()}
        case "stream":
            groups = {group["name"]: (group["last_delivered_id"], sorted((entry, one["name"]) for one in group["consumers"] for entry in one["pending"]))
                      for group in value["groups"]}
            return [[entry["id"], [*map(unspelt, entry["fields"])]] for entry in value["entries"]], value["last_id"], groups
    return value


def live_value(server: Server, key: bytes | str) -> object:
    match server("TYPE", key):
        case "string":
            return server("GET", key)
        case "list":
            return server("LRANGE", key, 0, -1)
        case "set":
            return set(server("SMEMBERS", key))
        case "zset":
            return {member: float(score) for member, score in pairs(server("ZRANGE", key, 0, -1, "WITHSCORES")).items()}
        case "hash":
            return pairs(server("HGETALL", key))
        case "stream":
            groups = {group["name"]: (group["last-delivered-id"], sorted((entry, owner) for entry, owner, *_ in server("XPENDING", key, group["name"], "-", "+", 10_000)))
                      for group in map(pairs, server("XINFO", "GROUPS", key))}
            return server("XRANGE", key, "-", "+"), pairs(server("XINFO", "STREAM", key))["last-generated-id"], groups
    return None


State = dict[tuple[int, str], tuple[object, int | None]]


def state_of(server: Server, databases: int = 2, names: list[str] | None = None) -> State:
    """Each key's value and expiry."""
    state: State = {}
    for db in range(databases):
        server("SELECT", db)
        for name in names or server("KEYS", "*"):
            if (value := live_value(server, key := name.encode("latin-1"))) is not None:
                state[db, name] = value, None if (expiry := server("PEXPIRETIME", key)) < 0 else expiry
    server("SELECT", 0)
    return state


def state_in(records: list[Any]) -> State:
    state = {(line["db"], unspelt(line["key"])): (value_of(line), line.get("expiry_ms")) for line in records}
    assert len(state) == len(records)
    return state


def random_command(chance: random.Random, wide: float = 0.03) -> tuple[object, ...]:
    """On NAMES, in two databases. `wide` is the share of flushes and swaps."""
    def key(kind: str = "nlshzx") -> str:
        return chance.choice([name for name in NAMES if name[0] in kind])

    if chance.random() < wide:
        return chance.choice([("FLUSHDB",), ("FLUSHALL",), ("SWAPDB", 0, 1)])
    word, number = chance.choice("abcdef"), chance.randrange(1, 50)
    return chance.choice([
        ("INCRBY", key("n"), number), ("DECR", key("n")), ("RPUSH", key("l"), word), ("LPUSH", key("l"), word, number),
        ("SADD", key("s"), word), ("HSET", key("h"), word, number), ("HINCRBY", key("h"), word, number),
        ("ZADD", key("z"), number, word), ("ZINCRBY", key("z"), 0.5, word)] * 2 + [
        ("SET", key("n"), number), ("SET", key(), word), ("MSET", key("n"), 1, key("n"), 2), ("DEL", key(), key()), ("LPOP", key("l")),
        ("LMOVE", key("l"), key("l"), "LEFT", "RIGHT"), ("SUNIONSTORE", key("s"), key("s"), key("s")), ("SPOP", key("s")), ("HDEL", key("h"), word),
        ("RENAME", key(), key()), ("COPY", key(), key(), "DB", 1, "REPLACE"), ("MOVE", key(), chance.randrange(2)), ("XADD", "x0", "*", word, number),
        ("PEXPIREAT", key(), 4_000_000_000_000 + number), ("PERSIST", key())])


def try_command(server: Server, db: int, command: tuple[object, ...]) -> bool:
    server("SELECT", db)
    try:
        server(*command)
        return True
    except ServerError:
        return False

"""Archives with several generations, and damage to them."""

import re
from pathlib import Path

from support.programs import Daemon, Server, Workspace, aofctl_json


def archiver(space: Workspace, server: Server, *options: object, **popen: object) -> tuple[Daemon, Path]:
    archive = space.path()
    daemon = space.daemon(server.dir, "--redis", server.url, "--archive", archive, *options, **popen)
    daemon.catch_up()
    return daemon, archive


def next_generation(server: Server, daemon: Daemon) -> None:
    """Has the server rewrite, and waits until the archive has taken that base."""
    daemon.catch_up()
    before = daemon.metric("archive_generations")
    # A rewrite that is over before aofd has seen it start counts as missed, so this one takes half a second.
    keys = sum(map(int, re.findall(r"keys=(\d+)", server("INFO", "keyspace"))))
    server("CONFIG", "SET", "rdb-key-save-delay", 500_000 // max(keys, 1))
    daemon.compact()
    server("CONFIG", "SET", "rdb-key-save-delay", 0)
    while daemon.metric("archive_generations") <= before:
        daemon.catch_up()
    server("INCR", "generations")
    daemon.catch_up()


def oldest_incr(archive: Path) -> Path:
    history = aofctl_json("inspect", archive)["history"]
    return archive / "appendonlydir" / min((part for part in history if ".incr." in part["file"]), key=lambda part: part["seq"])["file"]


def replace_in(file: Path, old: bytes, new: bytes) -> None:
    """In place, as a failing disk would."""
    assert len(old) == len(new)
    with file.open("r+b") as opened:
        opened.seek(opened.read().index(old))
        opened.write(new)

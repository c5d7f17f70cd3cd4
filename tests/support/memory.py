"""What a program and all its children hold at once."""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Run:
    code: int
    said: str
    seconds: float
    memory: int


def held_by(pid: int) -> int:
    """Without the pages of files, which the kernel can take back."""
    try:
        own = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("RssAnon"))
        children = [child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()]
    except (OSError, StopIteration):
        return 0
    return int(own.split()[1]) * 1024 + sum(held_by(int(child)) for child in children)


def watched(*command: object, every: float = 0.005) -> Run:
    with tempfile.TemporaryFile() as said:
        started, most = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=said)
        while process.poll() is None:
            most = max(most, held_by(process.pid))
            until = time.perf_counter() + every
            while process.poll() is None and time.perf_counter() < until:
                time.sleep(0.005)
        seconds = time.perf_counter() - started
        said.seek(0)
        return Run(process.returncode, said.read().decode(), seconds, most)

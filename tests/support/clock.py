"""A wall clock of its own for one process, by libfaketime."""

import os
from pathlib import Path

from support.programs import Workspace


def faked_time(**settings: str) -> dict[str, str]:
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    return os.environ | settings | {
        "LD_PRELOAD": str(library), "FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0", "NO_FAKE_STAT": "1"}


def clock_settings(time: str) -> dict[str, str]:
    """Only those that set the clock, to an offset such as -2d, or to @2026-01-31 02:00:00."""
    return {name: value for name, value in faked_time(FAKETIME=time).items() if "FAKE" in name or name == "LD_PRELOAD"} | {
        "TZ": "UTC", "ASAN_OPTIONS": "verify_asan_link_order=0"}


class SteppedClock:
    def __init__(self, space: Workspace) -> None:
        self.file = space.path()
        self.set_offset(0)
        self.env = faked_time(FAKETIME_NO_CACHE="1", FAKETIME_TIMESTAMP_FILE=str(self.file))
        # A scratch server keeps the true time.
        self.options = ("--redis-server", space.script('unset LD_PRELOAD\nexec redis-server "$@"'))

    def set_offset(self, seconds: int) -> None:
        self.file.with_suffix(".new").write_text(f"{seconds:+}\n")
        self.file.with_suffix(".new").rename(self.file)

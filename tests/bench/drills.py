"""aofctl drill, beside the real recovery that it foretells."""

import shutil
import signal
import time

from bench.daemons import REDIS_DEFAULTS
from bench.files import AOFCTL
from bench.measure import median_of, pipelined, report, seconds_of
from support.histories import archiver, next_generation
from support.programs import Workspace, aofctl_json


def drill(space: Workspace) -> None:
    server = space.server(None, *REDIS_DEFAULTS)
    daemon, archive = archiver(space, server)
    for _ in range(2):
        pipelined(server, "-t set,hset -n 1000000 -r 1000000 -d 16")
        if daemon.metric("archive_generations") == 1:
            next_generation(server, daemon)
    daemon.catch_up()
    daemon.stop()
    server.stop()

    def real_recovery() -> float:
        started = time.perf_counter()
        recovered = space.server(space.restored(archive))
        seconds = time.perf_counter() - started
        recovered.stop(signal.SIGKILL)
        shutil.rmtree(recovered.dir)
        return seconds

    real = median_of(5, real_recovery)
    report(f"the recovery that it foretells, against a real one ({real:.1f} s)", median_of(5, lambda: aofctl_json("drill", archive)["recovery_seconds"]) / real, "x")
    report("a drill's own time, against that recovery", median_of(3, lambda: seconds_of(AOFCTL, "drill", archive)) / real, "x")
    report("the same with --all, for one older generation", median_of(3, lambda: seconds_of(AOFCTL, "drill", archive, "--all")) / real, "x")

import sys
from collections.abc import Callable

from bench import clusters, daemons, drills, files, limits, moving, past, slices, soak, stores
from support.programs import Workspace

BENCHMARKS: dict[str, Callable[[Workspace], None]] = {
    "check": files.check, "fleet": files.fleet, "convert": files.convert, "search": files.search, "recover": files.recover,
    "scale": files.scale, "parts": files.parts, "limits": limits.limits, "copy": files.copy,
    "idle": daemons.idle, "servers": daemons.servers, "history": daemons.history, "incrs": daemons.incrs, "archive": daemons.archive, "replica": daemons.replica, "wait": daemons.wait,
    "store": stores.store, "generations": stores.generations, "million": stores.million, "ship": stores.ship, "cluster": clusters.cluster, "drill": drills.drill,
    "slices": slices.slices, "tenfold": slices.tenfold, "past": past.past, "past-tenfold": past.past_tenfold, "moving": moving.moving, "soak": soak.soak,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown: {' '.join(unknown)}; choose from {' '.join(BENCHMARKS)}")
    for name in names or [name for name in BENCHMARKS if name not in ("tenfold", "past-tenfold", "soak")]:
        print(f"\n{name}", flush=True)
        with Workspace() as space:
            BENCHMARKS[name](space)


if __name__ == "__main__":
    main(sys.argv[1:])

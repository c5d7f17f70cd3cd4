"""Runs schedules of random faults, each drawn from its seed: tests/faults/run FIRST-SEED COUNT."""

import argparse
import collections
import concurrent.futures
import random
import shutil
import sys
import time
import traceback
from pathlib import Path

from faults.faults import FAULTS, Fault
from faults.oracles import Oracles
from faults.world import World
from support.programs import Workspace
from support.s3 import S3Server
from support.store_servers import SERVERS

SECONDS_OF_FAULTS = 7
# After two full syncs that came to nothing, aofd waits a minute, and then two.
SECONDS_TO_RECOVER = 240


def draw(world: World, seed: int) -> list[tuple[float, int, Fault | None]]:
    """When each fault begins and ends, by its number; and, with no fault, when to check."""
    chance = world.chance
    possible = [fault for fault in FAULTS if world.mode in fault.modes and world.store_kind in fault.stores]
    events: list[tuple[float, int, Fault | None]] = [(chance.uniform(1, SECONDS_OF_FAULTS + 3), -1, None) for _ in range(3)]
    held = collections.defaultdict(list)
    together = [fault for fault in possible if not fault.is_drawn_apart]
    drawn = [(fault, chance) for fault in chance.choices(together, [fault.weight for fault in together], k=chance.randrange(3, 10))]
    apart = [(fault, random.Random(f"{seed} {fault.run.__name__}")) for fault in possible if fault.is_drawn_apart]
    for number, (fault, own) in enumerate(drawn + [(fault, own) for fault, own in apart if own.random() < fault.weight / 12]):
        begin = own.uniform(0, SECONDS_OF_FAULTS)
        end = begin + own.choice([own.uniform(0, 1), own.uniform(1, 5)])
        if all(end < earlier or later < begin for earlier, later in held[fault.holds]):
            held[fault.holds].append((begin, end))
            events += [(begin, number, fault), (end, number, fault)]
    return sorted(events, key=lambda event: event[0])


def play(world: World, seed: int, story: list[str]) -> collections.Counter[str]:
    oracles, began, running, last = Oracles(world), int(time.time()), {}, 0.0
    asking = random.Random(seed)

    def seconds_so_far() -> list[int]:
        return sorted({second + offset for second in range(began - 1, int(time.time()) + 1) for offset in {0, *dict(world.offsets).values()}})

    for at, number, fault in draw(world, seed):
        time.sleep(at - last)
        last = at
        story.append(f"{time.time():.2f} {'check' if not fault else ('end ' if number in running else 'begin ') + fault.run.__name__}")
        if not fault:
            oracles.check(asking, seconds_so_far())
            continue
        oracles.counts["faults"] += number not in running
        next(running.setdefault(number, fault.run(world, random.Random(f"{seed} {number}"))), None)

    story.append(f"{time.time():.2f} all faults have ended; offsets of the clock: {world.offsets}")
    world.start_daemon()
    assert world.daemon, "aofd does not start"
    oracles.aofd_recovers_by_itself(SECONDS_TO_RECOVER)
    oracles.check(asking, seconds_so_far(), 3)
    with oracles.without_writes():
        oracles.the_activity_is_that_of_the_archive()
    return oracles.counts


def run(seed: int, keep: Path | None, served_by: S3Server | None) -> tuple[collections.Counter[str], str]:
    """What was checked, and the report of a failure."""
    story: list[str] = []
    with Workspace() as space:
        world = None
        try:
            return play(world := World(space, seed, served_by), seed, story), ""
        except Exception as error:
            setting = f"{world.mode}, {world.store.url}: {' '.join(map(str, world.options))}" if world else "setting up"
            report = "\n".join([f"seed {seed} ({setting})", *story, "".join(traceback.format_exception(error, limit=-2))])
            if keep and world:
                for name, folder in (("archive", world.archive_volume.disk), ("store", world.store_volume.disk)):
                    shutil.copytree(folder, keep / str(seed) / name, dirs_exist_ok=True, ignore=shutil.ignore_patterns("filler", "*.sock"))
                for name in world.store.names() if world.is_s3 else ():
                    (file := keep / str(seed) / "bucket" / name).parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(world.store.read(name))
                (keep / str(seed) / "report").write_text(report)
                shutil.copy(world.log, keep / str(seed) / "log")
            return collections.Counter(), report + (world.log.read_text(errors="replace")[-4000:] if world and not keep else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("more", type=int, nargs="*", help="further seeds")
    parser.add_argument("--jobs", type=int, default=8, help="schedules at once; they mostly wait")
    parser.add_argument("--keep", type=Path, help="a folder for the files of each schedule that fails")
    parser.add_argument("--confirm", action="store_true", help="print each failure, but exit 1 only if its seed fails a second time")
    parser.add_argument("--store", choices=SERVERS, help="a real server for the store of every schedule")
    arguments = parser.parse_args()
    with Workspace() as space:
        run_all(arguments, SERVERS[arguments.store](space) if arguments.store else None)


def run_all(arguments: argparse.Namespace, served_by: S3Server | None) -> None:
    seeds = [*arguments.more, *range(arguments.first, arguments.first + arguments.count)]
    total, failed = collections.Counter(), []
    with concurrent.futures.ProcessPoolExecutor(arguments.jobs) as pool:
        jobs = {pool.submit(run, seed, arguments.keep, served_by): seed for seed in seeds}
        for job in concurrent.futures.as_completed(jobs):
            counts, report = job.result()
            total += counts
            if report:
                failed.append(jobs[job])
                print(report, flush=True)
    print(f"{len(seeds) - len(failed)} of {len(seeds)} schedules held, with {total['faults']} faults, {total['restored']} restores, "
          f"{total['refused']} refusals, {total['kept']} kept seconds and {total['healthy']} claims of health checked" + (f"; these failed: {sorted(failed)}" if failed else ""))
    if arguments.confirm:
        failed = [seed for seed in failed if run(seed, None, served_by)[1]]
        print(f"these failed again: {failed}")
    sys.exit(bool(failed) or not total["restored"] or not total["healthy"])


if __name__ == "__main__":
    main()

"""What can go wrong. A fault is a generator: up to its yield it begins, and after that it ends."""

import contextlib
import dataclasses
import random
import resource
import shutil
import signal
import time
from collections.abc import Callable, Iterator

from faults.world import MODES, World
from support.dataset import empty_oddly
from support.hosts import SPOIL_SAVED_BASE
from support.load import ask_for_rewrite
from support.programs import Client, ServerError, wait_for
from support.stores import pieces


@dataclasses.dataclass
class Fault:
    run: Callable[[World, random.Random], Iterator[None]]
    holds: str  # Two faults that hold the same thing do not overlap.
    weight: int
    modes: tuple[str, ...]
    stores: tuple[str, ...]
    is_drawn_apart: bool  # So that a seed which once failed keeps the faults that it had.


FAULTS: list[Fault] = []


def fault(holds, weight=2, modes=MODES, stores=("folder", "s3", "served"), apart=False):
    return lambda run: FAULTS.append(Fault(run, holds, weight, modes, stores, apart))


@fault("aofd", 5)
def aofd_is_killed(world, _):
    world.kill_daemon()
    yield
    world.start_daemon()


@fault("aofd")
def aofd_is_stopped(world, _):
    if world.daemon:
        world.daemon.process.terminate()
        world.daemon.process.wait(120)
    world.kill_daemon()
    yield
    world.start_daemon()


@fault("aofd", 1)
def aofd_is_frozen(world, _):
    if world.daemon:
        world.daemon.process.send_signal(signal.SIGSTOP)
    world.is_frozen = True
    yield
    world.is_frozen, world.disturbed_at = False, time.time()
    if world.daemon:
        world.daemon.process.send_signal(signal.SIGCONT)


@fault("aofd")
def aofd_runs_out_of_descriptors(world, chance):
    if not world.daemon:
        yield
        return
    limits = resource.prlimit(world.daemon.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(world.daemon.process.pid, resource.RLIMIT_NOFILE, (chance.randrange(4, 30), limits[1]))
    world.is_frozen = True  # It may be unable to take a request.
    world.without_descriptors.append(span := [time.time(), float("inf")])
    yield
    span[1] = time.time()
    world.is_frozen = False
    with contextlib.suppress(ProcessLookupError):
        resource.prlimit(world.daemon.process.pid, resource.RLIMIT_NOFILE, limits)


@fault("drill", 1)
def aofd_drills(world, _):
    if world.daemon:
        world.daemon.process.send_signal(signal.SIGUSR2)
    yield


def restart(world, chance, loses_data):
    shard = chance.choice(world.shards)
    with shard.lock:
        shard.primary.stop(chance.choice([signal.SIGKILL, signal.SIGTERM]))
    yield
    with shard.lock:
        began = time.time()
        if loses_data:
            shutil.rmtree(shard.primary.dir / "appendonlydir")
            (shard.primary.dir / "dump.rdb").unlink(missing_ok=True)
        shard.primary.start()
        shard.observe(began)


@fault("server", 3)
def the_server_restarts(world, chance):
    yield from restart(world, chance, False)


@fault("server", 3)
def the_server_restarts_empty(world, chance):
    yield from restart(world, chance, True)


@fault("server", 1)
def the_server_is_frozen(world, chance):
    (process := chance.choice(world.shards).primary.process).send_signal(signal.SIGSTOP)
    yield
    process.send_signal(signal.SIGCONT)


@fault("writes")
def nothing_is_written(world, _):
    for shard in world.shards:
        shard.is_idle = True
    yield
    for shard in world.shards:
        shard.is_idle = False


@fault("server", 4, modes=("directory",))
def the_server_rewrites(world, _):
    ask_for_rewrite(world.shards[0].primary)
    yield


@fault("server", 4, modes=("directory",))
def a_rewrite_fails(world, _):
    (server := world.shards[0].primary)("CONFIG", "SET", "rdb-key-save-delay", 60_000_000)
    ask_for_rewrite(server)
    server("CONFIG", "SET", "rdb-key-save-delay", 0)
    yield
    server.signal_forks(signal.SIGKILL)


@fault("compaction", 4, modes=MODES[1:])
def aofd_compacts(world, _):
    if world.daemon:
        world.daemon.process.send_signal(signal.SIGUSR1)
    yield


def compact_with(world, first_line):
    program = world.clock.options[1]
    sound = program.read_text()
    world.space.script(f"{first_line}\n{sound}").rename(program)
    if world.daemon:
        world.daemon.process.send_signal(signal.SIGUSR1)
    yield
    world.space.script(sound).rename(program)


@fault("compaction", 2, modes=MODES[1:])
def a_compaction_fails(world, _):
    yield from compact_with(world, '[ "$1" != --version ] && exit 1')


@fault("compaction", 3, modes=MODES[1:])
def a_compaction_runs_out_of_memory(world, _):
    """In every other scratch server, so that slices are tried again, split or refused."""
    yield from compact_with(world, '[ -d appendonlydir ] && [ $(($$ % 2)) = 0 ] && echo "Out Of Memory allocating 1 bytes" && exit 1')


@fault("compaction", 3, modes=MODES[1:], apart=True)
def a_compaction_saves_what_does_not_load(world, _):
    yield from compact_with(world, SPOIL_SAVED_BASE)


@fault("config", 4, apart=True)
def the_config_is_reloaded(world, chance):
    """With rewrites that come often, at once or after a wait; or with a mistake."""
    hold = chance.choice(["", "rewrite-jitter 500ms", "rewrite-window 00:00-23:59", "rewrite-window 03:00-03:01\nrewrite-max-size 4kb", "rewrite-window soon", "repl-timeout 9s"])
    for text in (f"auto-aof-rewrite-min-size 2kb\n{hold}\n", ""):
        world.write_config(text, with_neighbour=not text)
        if world.daemon:
            world.daemon.process.send_signal(signal.SIGHUP)
        if text:
            yield


@fault("server", 3, apart=True)
def a_user_is_added(world, chance):
    world.shards[0].primary("ACL", "SETUSER", f"user{chance.randrange(1000)}")
    yield


@fault("server", 3, apart=True)
def a_stream_is_emptied_oddly(world, _):
    """Redis 8.8 cannot load a snapshot of it. The server's own base is sound again in the end."""
    server, key = world.shards[0].primary, world.shards[0].keys[0] + "stream"
    with contextlib.suppress(ServerError):
        empty_oddly(server, key)
    if world.mode == "directory":
        ask_for_rewrite(server)
    elif world.daemon:
        world.daemon.process.send_signal(signal.SIGUSR1)
    yield
    with contextlib.suppress(ServerError):
        server("DEL", key)
    wait_for(lambda: server.info("aof_rewrite_in_progress") == "0" == server.info("aof_rewrite_scheduled"))
    server.rewrite()


@fault("server", 2, modes=MODES[1:])
def the_link_drops(world, chance):
    chance.choice(world.shards).primary("CLIENT", "KILL", "TYPE", "replica")
    yield


@fault("server", 6, modes=("sentinel", "cluster"))
def the_standby_takes_over(world, _):
    """Writes go on in the old primary until it is known to have been replaced, and are lost."""
    shard, began = world.shards[0], time.time()
    old, new = shard.primary, shard.standby
    wait_for(lambda: new.info("master_link_status") == "up", "the standby")
    if world.mode == "cluster":
        new("CLUSTER", "FAILOVER", "TAKEOVER")
    else:
        with contextlib.closing(Client(world.sentinel)) as sentinel:
            try:
                sentinel("SENTINEL", "FAILOVER", "m")
            except ServerError:  # It has not found the standby yet, or is still at the last one.
                yield
                return
            wait_for(lambda: "failover_in_progress" not in (state := sentinel("SENTINEL", "MASTER", "m"))[state.index("flags") + 1]
                     or sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m")[1] == str(new.port), "the failover")
            if sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m")[1] != str(new.port):
                new("REPLICAOF", "127.0.0.1", old.port)
                yield
                return
    with shard.lock:
        shard.primary, shard.standby = new, old
        if world.mode == "sentinel":
            old("REPLICAOF", "127.0.0.1", new.port)
        wait_for(lambda: old.info("role") == "slave", "the old primary to step down")
        shard.observe(began)
    world.disturbed_at = time.time()
    yield


def drop_out(world, volume):
    volume.toggle()
    world.disturbed_at = time.time()
    yield
    volume.toggle()
    world.disturbed_at = time.time()


@fault("archive", 5)
def the_archives_volume_drops_out(world, _):
    yield from drop_out(world, world.archive_volume)


@fault("store", 5, stores=("folder",))
def the_stores_volume_drops_out(world, _):
    yield from drop_out(world, world.store_volume)


@fault("second store", 9, apart=True)
def the_second_stores_volume_drops_out(world, _):
    yield from drop_out(world, world.second_volume) if world.second_volume else [None]


@fault("compaction", 9, apart=True)
def a_generation_ends_under_tiers(world, _):
    if world.base_offset and world.daemon:
        world.daemon.process.send_signal(signal.SIGUSR1)
    yield


def fill(volume):
    filler = volume.fill() if volume.can_fill else None
    yield
    if filler:
        filler.unlink()


@fault("archive's disk", 3)
def the_archives_disk_is_full(world, _):
    yield from fill(world.archive_volume)


@fault("store's disk", 3, stores=("folder",))
def the_stores_disk_is_full(world, _):
    yield from fill(world.store_volume)


@fault("clock", 4)
def the_clock_steps(world, chance):
    world.step_clock(chance.choice([-3600, -5, -2, 2, 5, 3600]))
    yield
    world.step_clock(0)


@fault("piece", 2)
def the_store_loses_data(world, chance):
    """A piece or its whole generation. Or a piece is cut short, and an operator soon deletes it."""
    def remove(*names):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                world.store.remove(name)

    if found := pieces(world.store):
        piece, how = chance.choice(found), chance.random()
        if how < 0.5:
            remove(piece)
        elif how < 0.75:
            remove(*(name for name in world.store.names() if name.startswith(piece.rsplit("/", 2)[0])))
        else:
            with contextlib.suppress(OSError, KeyError):
                world.store.write(piece, world.store.read(piece)[:-1])
            time.sleep(1)
            remove(piece)
    world.disturbed_at = time.time()
    yield


def set_for_a_while(world, **settings):
    before = {name: getattr(world.store, name) for name in settings}
    for values in (settings, before):
        for name, value in values.items():
            setattr(world.store, name, value)
        world.disturbed_at = time.time()
        if values is settings:
            yield


@fault("store", 2, stores=("s3", "served"))
def s3_is_out_of_reach(world, _):
    world.store.go_away()
    yield
    world.store.come_back()


@fault("requests", 4, stores=("s3", "served"))
def s3_fails_now_and_then(world, _):
    yield from set_for_a_while(world, share_that_fails=0.25)


@fault("store", 2, stores=("s3",))
def s3_shows_another_bucket(world, _):
    yield from set_for_a_while(world, objects={})


@fault("store's disk", 2, stores=("s3",))
def s3_is_full(world, _):
    yield from set_for_a_while(world, is_full=True)


@fault("listing", 2, stores=("s3",))
def s3s_tokens_lead_nowhere(world, chance):
    yield from set_for_a_while(world, page=chance.randrange(3, 12), has_dead_tokens=True)


@fault("listing", 2, stores=("s3",))
def s3s_listing_ends_early(world, chance):
    yield from set_for_a_while(world, last_listed=chance.choice(world.store.names() or [""]))

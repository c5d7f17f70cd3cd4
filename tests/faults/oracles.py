"""What must hold whatever has gone wrong. A real server loads each restore."""

import collections
import contextlib
import json
import re
import shutil
import signal
import time

from faults.world import MAX_LAG, World
from support.programs import Server, ServerError, aofctl

# A command is stamped when it is seen, which may be in the second after its own.
SLACK = 1.5
# For aofd to notice a fault that began just now, on a machine that is busy with other schedules.
GRACE = 20


class Violation(AssertionError):
    pass


class Oracles:
    def __init__(self, world: World) -> None:
        self.world = world
        self.seen: dict[tuple[str, int], list[tuple[str | None, ...]]] = {}
        self.counts: collections.Counter[str] = collections.Counter()

    def status(self):
        """Nothing while aofd is meant to be down."""
        if (daemon := self.world.daemon) and daemon.process.poll() is not None:
            raise Violation(f"aofd has ended by itself, with {daemon.process.returncode}")
        status = daemon.status() if daemon and not self.world.is_frozen else None
        return status and status | {"second store": (status["stores"][1:] or [None])[0]}

    def place_of(self, source):
        return self.world.archive if source == "archiving" else (self.world.store if source == "store" else self.world.second_store).url

    def restore(self, source, *target):
        """The state of each shard, or None for a refusal; and what aofctl said."""
        world, folder = self.world, self.world.space.path()
        done = aofctl("restore", self.place_of(source), folder, *target, code=None, env=world.judges_env)
        said = done.stderr.decode()
        if done.returncode not in (0, 2, 3, 4, 5):
            raise Violation(f"aofctl exits {done.returncode}: {said}")
        self.counts["refused" if done.returncode else "restored"] += 1
        if done.returncode:
            return None, said
        values = {}
        for dir in sorted(folder.iterdir()) if world.mode == "cluster" else [folder]:
            try:
                server = Server(dir, folder)
            except ServerError as error:
                raise Violation(f"a restore of {source} {target} does not load: {error}") from None
            values |= {key: server("MGET", key)[0] for key in server("KEYS", "*")}
            server.client.close(), server.process.send_signal(signal.SIGKILL), server.process.wait()
        shutil.rmtree(folder)
        return [tuple(values.get(key) for key in shard.keys) for shard in world.shards], said

    def has_ended_in(self, source, second):
        """Until then it may gain commands. After a step back, later seconds are shown before it has ended."""
        has_passed = all(time.time() > then + 1 + SLACK for then in self.world.true_times_of(second))
        found = aofctl("inspect", self.place_of(source), "--json", code=None, env=self.world.judges_env)
        return has_passed and second + 1 in self.shown({source: json.loads(found.stdout)}, source)

    def a_second_restores_its_own_data_or_is_refused(self, source, second):
        is_over = self.has_ended_in(source, second)
        states, said = self.restore(source, "--to", second)
        if states is None:
            return said
        slack = SLACK + sum(map(int, re.findall(r"as they were up to (\d+)s earlier", said))) + (self.world.mode == "cluster")
        for shard, state in zip(self.world.shards, states):
            if not any(shard.had(state, then - slack, then + 1 + SLACK) for then in self.world.true_times_of(second)):
                raise Violation(f"{source} gives {state} for {second}, which the server did not hold then")
        if is_over:
            self.seen.setdefault((source, second), states)
        # Two archives each stamp a command as they see it.
        if self.seen.get((source, second), states) != states and not self.world.has_second_archive:
            raise Violation(f"{source} gives {states} for {second}, and gave {self.seen[source, second]} before")
        return None

    @staticmethod
    def shown(status, source):
        return [second for span in (status[source] or {}).get("restorable", []) for second in range(span["from"], min(span["to"], span["from"] + 600) + 1)]

    def a_second_that_is_shown_restores(self, source, second):
        deadline = time.monotonic() + GRACE
        while refusal := self.a_second_restores_its_own_data_or_is_refused(source, second):
            if second not in self.shown(self.status(), source):
                return
            if time.monotonic() > deadline:
                raise Violation(f"{source} is shown to have {second}, and a restore says: {refusal}")
            time.sleep(0.5)

    def healthy_means_that_the_newest_write_restores(self, source):
        deadline = time.monotonic() + GRACE
        while True:
            asked = time.time()
            if not (status := self.status())["healthy"]:
                return
            self.counts["healthy"] += 1
            lag = MAX_LAG if source != "archiving" else status["archiving"]["lag_seconds"]
            states, said = self.restore(source)
            if states and all(shard.had(state, asked - lag - 2 * SLACK, float("inf")) for shard, state in zip(self.world.shards, states)):
                return
            # A refusal may come of retention's race with the restore; stale data has no such excuse.
            is_news = asked < self.world.disturbed_at + 2 * MAX_LAG
            if time.monotonic() > deadline or (states and not is_news):
                raise Violation(f"aofd is healthy at {asked:.1f}, and {source} gives {states}: {said}")
            time.sleep(0.5)

    def check(self, chance, seconds, count=1):
        """`seconds` are those worth asking for."""
        if self.status():
            self.world.daemon.get("/activity")  # It counts only while it is asked, and must get through the faults too.
        for source in self.world.sources:
            for second in chance.sample(seconds, min(count, len(seconds))):
                self.a_second_restores_its_own_data_or_is_refused(source, second)
            if status := self.status():
                shown = self.shown(status, source)
                kept = [each["time"] for each in (status[source] or {}).get("kept", [])]
                self.counts["kept"] += len(kept)
                for second in {*shown[-1:], *kept, *chance.sample(shown, min(count, len(shown)))}:
                    self.a_second_that_is_shown_restores(source, second)
                self.healthy_means_that_the_newest_write_restores(source)

    @contextlib.contextmanager
    def without_writes(self):
        with contextlib.ExitStack() as locks:
            for shard in self.world.shards:
                locks.enter_context(shard.lock)
            yield

    def aofd_recovers_by_itself(self, seconds):
        """Then, with the writes at an end, both must give exactly the servers' data."""
        deadline = time.monotonic() + seconds
        while not (status := self.status())["healthy"]:
            if time.monotonic() > deadline:
                raise Violation(f"aofd does not recover: {status['problems']}")
            time.sleep(0.2)
        with self.without_writes():
            wanted = [shard.changes[-1].state for shard in self.world.shards]
            for source in self.world.sources:
                while (found := self.restore(source))[0] != wanted:
                    self.healthy_means_that_the_newest_write_restores(source)
                    if time.monotonic() > deadline:
                        raise Violation(f"{source} never comes to give {wanted}, but {found}: {self.status()['problems']}")
                    time.sleep(0.5)
            self.a_lost_volume_comes_back_from_the_store()

    def the_activity_is_that_of_the_archive(self):
        deadline = time.monotonic() + GRACE
        while True:
            activity = json.loads(self.world.daemon.get("/activity")[1])
            done = aofctl("cat", self.world.archive, "--history", "--skip-base", "--json", code=None, env=self.world.judges_env)
            if done.returncode or b"lacks a file" in done.stderr:
                return
            commands = [line for line in map(json.loads, done.stdout.splitlines()) if line.get("time") is not None]
            wanted = sum(len(line["args"]) if line["command"].upper() in ("DEL", "UNLINK") else line["command"].upper() not in ("SELECT", "MULTI", "EXEC") for line in commands)
            found = sum(column["writes"] + column["deletes"] + column["flushes"] for column in activity["columns"])
            if activity["complete"] and found == wanted:
                self.counts["activity"] += 1
                return
            if time.monotonic() > deadline:
                raise Violation(f"the page counts {found} writes, and the archive has {wanted}: {activity['problem']}")
            time.sleep(0.5)

    def a_lost_volume_comes_back_from_the_store(self):
        """With the data and, if they are kept, the users of the first shard."""
        world, shard, deadline = self.world, self.world.shards[0], time.monotonic() + 3 * GRACE
        while True:
            folder = world.space.folder()
            if world.mode == "cluster":
                shutil.copy(shard.primary.dir / "nodes.conf", folder)
            done = aofctl("bootstrap", folder, "--from", world.store.url, code=None, env=world.judges_env)
            users = (folder / "users.acl").read_text().splitlines() if (folder / "users.acl").exists() else None
            if done.returncode == 0 and users == (shard.primary("ACL", "LIST") if world.keeps_settings else None):
                break
            if time.monotonic() > deadline:
                raise Violation(f"bootstrap gives the users {users}, and says: {done.stderr.decode()}")
            time.sleep(0.5)
        if (found := tuple(world.space.ask(folder, "MGET", *shard.keys))) != shard.changes[-1].state:
            raise Violation(f"bootstrap gives {found}, and the server has {shard.changes[-1].state}")

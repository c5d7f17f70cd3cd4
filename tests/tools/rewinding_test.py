"""A server that was started on a restore has stamps for seconds in which it once held other data."""

import datetime
import os
import random

from support import store_case
from support.clock import clock_settings
from support.hosts import rdb, string
from support.programs import protocol, whole_second
from support.stores import FolderStore, Key, generations

STAMPS = ("--aof-timestamp-enabled", "yes")
START = 1_770_000_000


class History:
    """The files of a server with timestamps, in made-up time, and what it held in each second."""

    def __init__(self):
        self.now, self.held, self.copies = START, {START: "first"}, []
        self.seq, self.base, self.writes = 1, (START, "first"), []

    def wait(self, seconds):
        value = (self.writes or [self.base])[-1][1]
        self.held |= {self.now + step: value for step in range(1, seconds + 1)}
        self.now += seconds

    def write(self):
        self.held[self.now] = f"at {self.now}"
        self.writes = [*self.writes, (self.now, self.held[self.now])]

    def rewrite(self):
        self.seq, self.base, self.writes = self.seq + 1, (self.now, self.held[self.now]), []

    def rewind(self, chance):
        """To a second of some copy, before a write that the newest copy has."""
        _, newest_base, newest_writes = self.copies[-1]
        last_change = (newest_writes or [newest_base])[-1][0]
        seq, base, writes = chance.choice(self.copies)
        if base[0] < last_change:
            second = chance.randrange(base[0], last_change)
            self.seq, self.base, self.writes = seq, base, [write for write in writes if write[0] <= second]
            self.held[self.now] = (self.writes or [base])[-1][1]
            self.write()

    def files(self):
        base = rdb(before=b"\xfa" + string(b"ctime") + string(b"%d" % self.base[0]) + b"\0" + string(b"k") + string(self.base[1].encode()))
        incr = b"".join(b"#TS:%d\r\n" % second + protocol("SET", "k", value) for second, value in self.writes)
        base_name, incr_name = f"appendonly.aof.{self.seq}.base.rdb", f"appendonly.aof.{self.seq}.incr.aof"
        manifest = f"file {base_name} seq {self.seq} type b\nfile {incr_name} seq {self.seq} type i\n"
        return {f"appendonlydir/{name}": content for name, content in ((base_name, base), (incr_name, incr), ("appendonly.aof.manifest", manifest.encode()))}

    def copy_to(self, folder, files):
        self.copies.append((self.seq, self.base, self.writes))
        (folder / "appendonlydir").mkdir()
        for name, content in (files or self.files()).items():
            (folder / name).write_bytes(content)
            os.utime(folder / name, (modified := (self.writes or [self.base])[-1][0], modified))
        return folder

    def clock(self):
        return clock_settings(datetime.datetime.fromtimestamp(self.now, datetime.timezone.utc).strftime("@%F %T x0.001"))


class Rewinding(store_case.StoreCase):
    def make_store(self):
        return FolderStore(self.space)

    def value_at(self, second):
        return self.space.ask(self.restored("--to", second), "GET", "k")

    def back_up(self, history, *options, files=None):
        self.aofctl("backup", history.copy_to(self.space.folder(), files), self.store.url, *options, **history.clock())

    def test_each_second_of_random_backups_is_what_the_server_held_whatever_retention_has_dropped(self):
        for seed in (*range(7), 45):
            self.store, chance, history = self.make_store(), random.Random(seed), History()
            keep = ("--store-keep", f"{chance.randint(1, 12)}s") if seed % 4 else ()
            for _ in range(5):
                for change in chance.choices([history.write, history.rewrite], [5, 1], k=chance.randint(0, 2)):
                    history.wait(chance.randint(1, 2))
                    change()
                history.wait(chance.randint(1, 2))
                self.back_up(history, *keep)
                if chance.random() < 0.5:
                    history.wait(chance.randint(1, 3))
                    history.rewind(chance)
            seconds = self.seconds()
            self.assertEqual({second: self.value_at(second) for second in seconds}, {second: history.held[second] for second in seconds}, seed)

    def test_a_copy_that_goes_on_from_the_one_before_takes_over_its_seconds(self):
        history = History()
        for _ in range(3):
            history.wait(2), history.write(), history.wait(3)
            self.back_up(history, "--store-keep", "1s")
        self.assertEqual((len(generations(self.store)), self.seconds()), (1, list(history.held)))
        self.assertEqual(self.value_at(START + 3), f"at {START + 2}")

    def rewound(self, ship):
        """With the second in which the first server held what the rewind took back."""
        (server := self.space.server(None, *STAMPS))("SET", "k", "one")
        good = whole_second()
        whole_second()
        server("SET", "k", "two")
        bad = whole_second()
        ship(server)
        whole_second()
        (server := self.space.server(self.restored("--to", good), *STAMPS))("SET", "other", "x" * 100_000)
        whole_second()
        ship(server)
        return bad

    def require_refused_once_dropped(self, second):
        self.assertEqual(self.value_at(second), "two")
        self.aofctl("gc", self.store.url, "--keep", "1s")
        self.assertEqual((len(generations(self.store)), self.space.ask(self.restored(), "GET", "k")), (1, "one"))
        self.aofctl("restore", self.store.url, self.space.path(), "--to", second, code=4)

    def test_a_real_servers_copy_does_not_take_over_the_seconds_of_a_dropped_one(self):
        self.require_refused_once_dropped(self.rewound(lambda server: self.aofctl("backup", server.dir, self.store.url)))

    def test_nor_does_a_new_archive_even_under_new_keys(self):
        archives, key = [], Key(self.space)

        def ship(server):
            archives.append(self.space.path())
            self.ship(daemon := self.shipper(server, archive=archives[-1]))
            daemon.stop()

        self.require_refused_once_dropped(second := self.rewound(ship))
        self.aofctl("backup", archives[-1], self.store.url, *key.writing)
        self.assertEqual(len(generations(self.store)), 2)
        self.aofctl("restore", self.store.url, self.space.path(), "--to", second, *key.reading, code=4)

    def test_a_rewrite_that_was_under_way_is_no_rewind(self):
        history = History()
        history.wait(1), history.write(), history.wait(1)
        before = history.files()
        history.rewrite(), history.wait(2)
        manifest = "appendonlydir/appendonly.aof.manifest"
        self.back_up(history, files=before | {manifest: before[manifest] + b"file appendonly.aof.2.incr.aof seq 2 type i\n", "appendonlydir/appendonly.aof.2.incr.aof": b""})
        history.wait(3), history.write(), history.wait(1)
        self.back_up(history)
        self.assertEqual({second: self.value_at(second) for second in self.seconds()}, history.held)

    def test_a_copy_beside_a_running_aofd_has_the_seconds_before_that_began(self):
        (server := self.space.server(None, *STAMPS))("SET", "k", "one")
        second = whole_second()
        server("SET", "k", "two")
        self.ship(daemon := self.shipper(server, replica=True), server)
        self.aofctl("backup", server.dir, self.store.url)
        whole_second()
        self.ship(daemon, server)
        daemon.stop()
        self.assertEqual(self.value_at(second), "one")

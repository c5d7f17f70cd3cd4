"""A server that was started on a restore has stamps for seconds in which it once held other data. A store never gives that history for them."""

import datetime
import os
import random

from support import store_case
from support.clock import clock_settings
from support.hosts import multi_part, rdb, string
from support.programs import protocol, whole_second
from support.stores import FolderStore, generations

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

    def copy_to(self, folder):
        self.copies.append((self.seq, self.base, self.writes))
        base = rdb(before=b"\xfa" + string(b"ctime") + string(b"%d" % self.base[0]) + b"\0" + string(b"k") + string(self.base[1].encode()))
        incr = b"".join(b"#TS:%d\r\n" % second + protocol("SET", "k", value) for second, value in self.writes)
        for name, content in multi_part(base, incr).items():
            file = folder / name.replace(".1.", f".{self.seq}.")
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(content.replace(b".1.", b".%d." % self.seq).replace(b"seq 1", b"seq %d" % self.seq) if "manifest" in name else content)
            os.utime(file, (modified := (self.writes or [self.base])[-1][0], modified))
        return folder

    def clock(self):
        return clock_settings(datetime.datetime.fromtimestamp(self.now, datetime.timezone.utc).strftime("@%F %T x0.001"))


class Rewinding(store_case.StoreCase):
    def make_store(self):
        return FolderStore(self.space)

    def value_at(self, second):
        return self.space.ask(self.restored("--to", second), "GET", "k")

    def back_up(self, history, *options):
        self.aofctl("backup", history.copy_to(self.space.folder()), self.store.url, *options, **history.clock())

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

    def test_nor_does_a_new_archive(self):
        def ship(server):
            self.ship(daemon := self.shipper(server))
            daemon.stop()

        self.require_refused_once_dropped(self.rewound(ship))

from support.case import Case
from support.clock import SteppedClock
from support.programs import aofctl, aofctl_json, wait_for, whole_second

YEAR = 365 * 86400


class Steps(Case):
    def setUp(self):
        super().setUp()
        self.server, self.archive, self.clock = self.space.server(), self.space.path(), SteppedClock(self.space)

    def start(self, *options):
        self.daemon = self.space.daemon("--replicaof", self.server.url, "--archive", self.archive, *self.clock.options, *options, env=self.clock.env)
        self.daemon.catch_up(self.server)

    def step_to(self, offset):
        steps = self.daemon.text().count("the clock has stepped")
        self.clock.set_offset(offset)
        wait_for(lambda: self.daemon.text().count("the clock has stepped") > steps)

    def second_with(self, value, offset=0):
        """A second of aofd's clock, in all of which the key had this value."""
        self.server("SET", "k", value)
        self.daemon.catch_up(self.server)
        second = whole_second() + offset
        wait_for(lambda: self.daemon.metric("archive_newest_restorable_timestamp_seconds") > second)
        return second

    def value_at(self, second):
        return self.space.ask(self.space.restored(self.archive, "--to", second), "GET", "k")

    def test_a_year_ahead_and_back_costs_no_history_and_leaves_no_stale_answer(self):
        self.start("--keep", "7d")
        first = self.second_with("first")
        self.daemon.compact()
        self.step_to(YEAR)
        false_second = self.second_with("meanwhile", YEAR)
        self.step_to(0)
        later = self.second_with("later")
        self.server("SET", "k", "last")
        self.daemon.catch_up(self.server)
        self.assertEqual((self.value_at(first), self.value_at(later)), ("first", "later"))
        aofctl("restore", self.archive, self.space.path(), "--to", false_second, code=4)

    def test_after_a_step_back_an_earlier_second_restores_what_it_did(self):
        self.start()
        before = self.second_with("before")
        self.step_to(-3600)
        self.server("FLUSHALL")
        after = self.second_with("after", -3600)
        self.assertEqual((self.value_at(before), self.value_at(after)), ("before", "after"))

    def test_a_step_while_aofd_is_away_drives_no_retention(self):
        self.start("--keep", "7d")
        self.daemon.compact()
        self.daemon.stop()
        self.clock.set_offset(YEAR)
        self.daemon.start()
        self.second_with("any", YEAR)
        self.daemon.compact()
        self.second_with("other", YEAR)
        self.assertEqual(len(aofctl_json("inspect", self.archive)["generations"]), 3)

    def test_clocks_that_disagree_give_a_warning(self):
        self.clock.set_offset(-600)
        self.start()
        self.assertAlmostEqual(self.daemon.metric("clock_skew_seconds"), 600, delta=60)
        self.assertIn("the server's clock and aofd's disagree", self.daemon.text())

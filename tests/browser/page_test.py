"""aofd's status page, in Chromium."""

import re
import shlex
import signal
import time

from selenium.webdriver import ActionChains, Keys

from support.browser import Browser
from support.case import Case
from support.clusters import Cluster, merged_strings
from support.histories import archiver, next_generation, oldest_incr, replace_in
from support.load import TimedCounter, repeating
from support.programs import LOOPBACK_ONLY, Workspace, aofctl, wait_for, whole_second
from support.stores import FolderStore, without_cloud_settings

CONTRAST = """
const parse = (colour) => colour.match(/[\\d.]+/g).map(Number);
const light = (colour) => parse(colour).slice(0, 3).map((c) => (c /= 255) <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
  .reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
const ground = (e) => parse(getComputedStyle(e).backgroundColor)[3] === 0 ? ground(e.parentElement) : getComputedStyle(e).backgroundColor;
const ratios = [...document.querySelectorAll('body *')].filter((e) => e.checkVisibility() && e.innerText?.trim())
  .map((e) => light(getComputedStyle(e).color) / light(ground(e))).map((ratio) => Math.max(ratio, 1 / ratio));
return [Math.min(...ratios), light(ground(document.body))];
"""


def utc(second):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))


class Page(Case):
    @classmethod
    def setUpClass(cls):
        cls.addClassCleanup((space := Workspace()).close)
        cls.browser = Browser(space)

    def press(self, *keys):
        ActionChains(self.browser.driver).send_keys(*keys).perform()

    def await_refresh(self):
        shown = self.browser.text("#freshness")
        wait_for(lambda: self.browser.text("#freshness") != shown, "a refresh")

    def type_moment(self, text):
        self.browser.element("#moment").send_keys(Keys.CONTROL, "a", Keys.NULL, text)

    def assert_fits_a_phone_in_light_and_dark(self, daemon):
        grounds = []
        for scheme in ("light", "dark"):
            self.browser.open(daemon, 340, scheme)
            self.assertEqual(self.browser.run("return document.documentElement.scrollWidth"), 340)
            contrast, ground = self.browser.run(CONTRAST)
            self.assertGreater(contrast, 4.5)
            grounds.append(ground)
        self.assertGreater(grounds[0], 10 * grounds[1])

    def test_several_servers_are_on_one_page_and_each_has_its_own(self):
        servers, config = {name: self.space.server() for name in ("fine", "stopped")}, self.space.path()
        config.write_text("".join(f"[{name}]\npath {server.dir}\nredis {server.url}\narchive {self.space.path()}\nlabel team=<b>x\n" for name, server in servers.items()))
        daemon = self.space.daemon("--config", config)
        daemon.wait_until_healthy(), servers["stopped"].stop(), daemon.wait_until_unhealthy("[stopped]")
        self.assert_fits_a_phone_in_light_and_dark(daemon)
        self.assertEqual(self.browser.text("#verdict"), "Not protected: 1 of 2 servers")
        self.assertRegex(self.browser.text("#servers"), r"(?s)^stopped\s+team=<b>x.*fine.*protected$")
        self.browser.element("#servers tr:last-child a").click()
        wait_for(lambda: self.browser.text("#verdict").startswith("Protected: the newest"), "its own page")
        self.assertRegex(self.browser.text("#place"), "^fine: ")
        self.browser.element("#all-servers").click()
        wait_for(lambda: self.browser.text("#servers"), "the list")

    def test_a_chosen_moment_gives_a_command_that_restores_it(self):
        server, counter, archive = self.space.server(), TimedCounter(), self.space.root / "it's an archive"
        daemon = self.space.daemon(server.dir, "--redis", server.url, "--archive", archive)
        daemon.catch_up()
        with repeating(server, counter, 0.02):
            second = whole_second()
            next_generation(server, daemon)
        self.browser.open(daemon)
        self.assertEqual(self.browser.text("#verdict"), aofctl("status", f"127.0.0.1:{daemon.port}").stdout.decode().splitlines()[0])
        oldest = daemon.status()["archiving"]["restorable"][0]["from"]

        self.press(Keys.TAB, Keys.HOME, Keys.ARROW_RIGHT * (second - oldest), Keys.TAB * 3, Keys.ENTER)
        wait_for(lambda: self.browser.text("#copied") == "Copied.")
        self.await_refresh()
        self.assertEqual(self.browser.run("return document.activeElement.id"), "copy")
        self.browser.element("#moment").send_keys(Keys.CONTROL, "a", "v")
        words = shlex.split(self.browser.element("#moment").get_property("value"))
        self.assertEqual(words, ["aofctl", "restore", str(archive), "DEST", "--to", utc(second)])
        self.assertIn(int(self.space.ask(self.space.restored(words[2], *words[4:]), "GET", "n")), counter.right_to_the_second(second))

        self.assertIn("Write the time like", self.browser.text("#advice"))
        slider = self.browser.element("#slider")
        ActionChains(self.browser.driver).move_to_element_with_offset(slider, 2 - slider.size["width"] // 2, 0).click().perform()
        self.assertTrue(self.browser.text("#command").endswith(utc(oldest)))
        self.assertEqual(self.browser.complaints(), [])

    def test_the_bad_second_can_be_seen_and_the_other_commands_go_back_before_it(self):
        server = self.space.server()
        daemon, _ = archiver(self.space, server)
        server("MSET", "secret", "hidden", "other", 1)
        good = whole_second()
        server("DEL", "secret", "other"), server("SET", "junk", 1), server("FLUSHALL")
        end = whole_second()
        daemon.catch_up()
        self.browser.open(daemon)
        wait_for(lambda: "The last flush was at" in self.browser.text("#peaks"), "the counts")
        self.assertEqual([self.browser.run(f"return document.querySelectorAll('.rates i.{kind}').length") > 0 for kind in ("writes", "deletes", "flush")], [True] * 3)
        self.assertNotRegex(self.browser.driver.page_source, "secret|junk")
        self.type_moment(utc(good))

        def run(verb, *more):
            words = {"KEY": "secret", "END": end, "URL": server.url}
            return aofctl(*(words.get(word, word) for word in shlex.split(self.browser.text(f"#{verb}-command"))[1:]), *more).stdout

        self.assertIn(b'"hidden"', run("get"))
        self.assertIn(b"removed secret", run("diff"))
        run("revert", "--yes", "--save-to", self.space.folder())
        self.assertEqual(server("GET", "secret"), "hidden")

    def test_gaps_damage_and_what_only_the_store_holds_are_shown(self):
        server, env = self.space.server(), without_cloud_settings()
        shipping = ("--store", store := f"file://{self.space.path()}", "--store-interval", "100ms")
        daemon, _ = archiver(self.space, server, *shipping, env=env)
        only_stored = whole_second()
        daemon.catch_up()
        daemon.stop()
        in_gap = whole_second()
        server("SET", "precious", "first")
        daemon, archive = archiver(self.space, server, *shipping, env=env)
        whole_second()
        next_generation(server, daemon)
        replace_in(oldest_incr(archive), b"first", b"fiRst")
        daemon.drill()
        self.browser.open(daemon)
        self.assertIn("older history is damaged", self.browser.text("#verdict"))
        self.assertEqual(len(self.browser.texts("#archive-lane .damaged")), 1)

        def gaps_in_store():
            """On a busy machine, the damage or a stall can add one."""
            ranges = sorted((each["from"], each["to"]) for kind in ("restorable", "damaged") for each in daemon.status()["store"][kind])
            return sum(later[0] > earlier[1] + 1 for earlier, later in zip(ranges, ranges[1:]))

        wait_for(lambda: len(self.browser.texts("#store-lane .gap")) == gaps_in_store() > 0, "each of the store's gaps to be drawn")
        self.type_moment(utc(only_stored))
        self.assertEqual(self.browser.text("#command"), f"aofctl restore {store} DEST --to {utc(only_stored)}")
        self.type_moment(utc(in_gap))
        self.assertEqual(self.browser.text("#command"), "")
        self.assertIn("cannot be restored. The nearest", self.browser.text("#advice"))
        self.assertNotRegex(self.browser.driver.page_source, "precious|fiRst")
        self.assert_fits_a_phone_in_light_and_dark(daemon)

    def test_names_stay_text_and_nothing_is_loaded_from_elsewhere(self):
        name = "<img src=x onerror=window.ran=1>\u202e&amp;" + "n" * 80
        server = self.space.server(None, "--appendfilename", name)
        daemon, _ = archiver(self.space, server)
        self.browser.open(daemon)
        self.assertEqual(self.browser.texts("#parts .name")[0], name.replace("\u202e", r"\u{202e}") + ".1.base.rdb")
        self.assertEqual(self.browser.run("return [document.images.length, window.ran]"), [0, None])
        loaded = self.browser.run("return performance.getEntriesByType('resource').map((entry) => new URL(entry.name).host)")
        self.assertEqual((set(loaded), self.browser.complaints()), ({f"127.0.0.1:{daemon.port}"}, []))
        self.assertEqual(self.browser.run("try { document.body.innerHTML = '<b>'; } catch (error) { return error.name; }"), "TypeError")
        with LOOPBACK_ONLY.open(f"http://127.0.0.1:{daemon.port}/") as response:
            self.assertRegex(response.headers["Content-Security-Policy"], r"^default-src 'none'(?!.*(unsafe|\*|http))")
        self.assert_fits_a_phone_in_light_and_dark(daemon)

    def test_the_backoff_counts_down_and_silence_is_said(self):
        server = self.space.server(None, "--rdb-key-save-delay", 600_000_000)
        server("SET", "a", 1)
        daemon, _ = archiver(self.space, server, "--rewrite-backoff-after", 1, "--rewrite-backoff", "50m")
        self.browser.open(daemon)
        self.assertEqual(self.browser.text("#countdown"), "")
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.metric("rewrite_in_progress") == 1 and server.signal_forks(signal.SIGKILL))

        def seconds_left():
            minutes, seconds = wait_for(lambda: re.findall(r"in (\d+)m(?:(\d+)s)?", self.browser.text("#countdown")))[0]
            return 60 * int(minutes) + int(seconds or 0)

        first = seconds_left()
        wait_for(lambda: seconds_left() < first <= 3000, "the countdown")

        daemon.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: "not answering" in self.browser.text("#silence"))
            self.assertNotIn("Protected", self.browser.text("#verdict") + self.browser.driver.title)
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: not self.browser.text("#silence") and self.browser.text("#verdict").startswith("Protected"))

    def test_a_shard_in_trouble_comes_first(self):
        cluster = Cluster(self.space, 3, "--cluster-node-timeout", 600_000)
        daemon, _ = cluster.attach()
        self.browser.open(daemon)
        self.assertEqual(self.browser.texts("#shards .state"), ["protected"] * 3)
        cluster.nodes[2].stop(signal.SIGKILL)
        wait_for(lambda: self.browser.text("#verdict") == "Not protected" and self.browser.texts("#shards tr.bad"))
        self.assertIn(f"127.0.0.1:{cluster.nodes[2].port}", self.browser.texts("#shards tr")[0])
        self.assert_fits_a_phone_in_light_and_dark(daemon)

    def test_each_shard_that_is_down_has_its_own_reason_and_all_reasons_can_be_read(self):
        cluster = Cluster(self.space, 4, "--cluster-node-timeout", 500)
        daemon, _ = cluster.attach()
        for node in cluster.nodes[1:]:
            node.stop(signal.SIGKILL)
        daemon.wait_until_unhealthy("cut off from most")
        wait_for(lambda: len(daemon.status()["summary"]["reasons"]) > 7)
        self.browser.open(daemon)
        for node, state in zip(cluster.nodes[1:], self.browser.texts("#shards .state")[1:], strict=True):
            self.assertEqual((str(node.port) in state, "cut off" in state), (True, False))
        self.browser.element("#reasons summary").click()
        self.await_refresh()
        self.assertGreater(len(self.browser.texts("#reasons details li")), 2)

    def test_a_clusters_damaged_seconds_are_drawn_and_taken_from_the_store(self):
        cluster, store = Cluster(self.space, 2), f"file://{self.space.path()}"
        daemon, archive = cluster.attach("--store", store, "--store-interval", "200ms", env=without_cloud_settings())
        cluster("SET", "precious", "first")
        second = whole_second()
        whole_second()
        daemon.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: daemon.metric("rewrites_total") == 2 and daemon.status()["store"]["restorable"][-1]["to"] > second + 2)
        incr, = (file for file in archive.glob("shard-*/*/*.1.incr.aof") if b"first" in file.read_bytes())
        replace_in(incr, b"first", b"fiRst")
        daemon.drill()
        self.browser.open(daemon)
        self.assertEqual([len(self.browser.texts(f"{lane} .damaged")) for lane in ("#archive-lane", "#shards", "#store-lane")], [1, 1, 0])
        self.type_moment(utc(second))
        self.assertEqual(self.browser.text("#command"), f"aofctl restore {store} DEST --to {utc(second)}")
        self.assertEqual(merged_strings(store, "--to", second)["precious"], "first")

    def test_every_gap_is_listed_and_an_open_one_is_drawn(self):
        server = self.space.server()
        daemon, _ = archiver(self.space, server)
        for value in range(4):
            whole_second()
            daemon.stop()
            whole_second()
            server("SET", "k", value)
            daemon.start()
            daemon.catch_up()
        whole_second()
        server.stop()
        self.browser.open(daemon)
        wait_for(lambda: "still open" in self.browser.text("#gaps"))
        self.browser.element("#gaps summary").click()
        self.assertEqual((self.browser.text("#gaps").count("Gap of"), len(self.browser.texts("#archive-lane .gap"))), (5, 5))

    def test_a_store_that_has_gone_is_offered_no_more(self):
        server, store = self.space.server(), FolderStore(self.space)
        options = ("--store", store.url, "--store-interval", "100ms")
        daemon, _ = archiver(self.space, server, *options, env=store.env)
        only_stored = whole_second()
        whole_second()
        daemon.stop()
        daemon, _ = archiver(self.space, server, *options, env=store.env)
        daemon.wait_until_healthy()
        self.browser.open(daemon)
        self.type_moment(utc(only_stored))
        self.assertIn(store.url, self.browser.text("#command"))
        store.go_away()
        wait_for(lambda: self.browser.text("#command") == "" and self.browser.texts("#store-lane i") == [])

    def test_the_newest_second_moves_on_under_a_selection_and_a_time_needs_no_date(self):
        server, archive = self.space.server(), self.space.root / "two  spaces"
        (daemon := self.space.daemon(server.dir, "--archive", archive)).catch_up()
        second = whole_second()
        self.browser.open(daemon)
        self.assertEqual((str(archive) in self.browser.text("#command"), self.browser.texts("#axis span")[-1][-4:]), (True, " UTC"))
        (field := self.browser.element("#moment")).send_keys(Keys.CONTROL, "a")
        shown = field.get_property("value")
        wait_for(lambda: field.get_property("value") != shown, "the field to move on")
        self.assertEqual((field.get_property("selectionStart"), field.get_property("selectionEnd")), (0, len(shown)))
        self.browser.element("#command").click()
        shown = self.browser.text("#command")
        wait_for(lambda: self.browser.text("#command") != shown, "the command to move on")
        self.assertRegex(self.browser.run("return getSelection().toString()"), r"^aofctl restore .*Z\s*$")
        self.type_moment(utc(second)[11:19])
        self.assertTrue(self.browser.text("#command").endswith(utc(second)))
        self.type_moment("14:00")
        self.assertEqual(field.get_attribute("aria-invalid"), "false")

    def test_an_aofd_with_nothing_to_watch_has_a_page_too(self):
        self.browser.open(self.space.daemon(self.space.path()))
        self.assertEqual((self.browser.text("#verdict"), self.browser.text("#timeline"), self.browser.complaints()), ("Not protected", "", []))

"""aofd's status page, in Chromium."""

import re
import shlex
import signal
import time

from selenium.webdriver import ActionChains, Keys

from support.browser import Browser
from support.case import Case
from support.clusters import Cluster
from support.histories import archiver, next_generation, oldest_incr, replace_in
from support.load import TimedCounter, repeating
from support.programs import LOOPBACK_ONLY, Workspace, aofctl, wait_for, whole_second
from support.stores import without_cloud_settings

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
        shown = self.browser.text("#freshness")
        wait_for(lambda: self.browser.text("#freshness") != shown, "a refresh")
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
        self.assertEqual([len(self.browser.texts(blocks)) for blocks in ("#archive-lane .damaged", "#store-lane .gap")], [1, 1])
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

    def test_an_aofd_with_nothing_to_watch_has_a_page_too(self):
        self.browser.open(self.space.daemon(self.space.path()))
        self.assertEqual((self.browser.text("#verdict"), self.browser.text("#timeline"), self.browser.complaints()), ("Not protected", "", []))

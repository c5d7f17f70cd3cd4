"""Runs the examples of docs/library.md, with a real server as the judge."""

import json
import re
import subprocess

from support.case import Case
from support.programs import BIN, SAMPLES, TESTS, aofctl_json


def run(name, *arguments, sent=""):
    return subprocess.run([BIN / f"embedding-{name}", *arguments], input=sent, capture_output=True, text=True, check=True).stdout


class Examples(Case):
    def test_the_page_shows_the_very_files_that_are_built(self):
        shown = re.findall(r"^```cpp\n(.*?)^```$", (TESTS.parent / "docs/library.md").read_text(), re.M | re.S)
        self.assertEqual(sorted(shown), sorted(file.read_text() for file in (TESTS / "embedding").glob("*.cpp")))

    def test_editing_a_manifest(self):
        before = "# mine\nfile appendonly.aof.4.incr.aof seq 4 type i\n"
        text, brace, rest = run("manifest", sent=before).partition("{")
        self.assertEqual(text, before + "file appendonly.aof.5.incr.aof seq 5 type i owner ops\n")
        self.assertEqual(json.loads(brace + rest)["incr"][1]["extra"], {"owner": "ops"})

    def test_an_upgrade(self):
        run("upgrade", folder := self.space.copy(SAMPLES / "redis-6.2"))
        self.assertEqual((aofctl_json("inspect", folder)["layout"], self.space.digest(folder)), ("multi-part", self.space.digest(SAMPLES / "redis-6.2")))

    def test_appending_and_then_a_rewrite(self):
        run("example", folder := self.space.path())
        self.assertEqual(self.space.ask(folder, "GET", "greeting"), "hello")
        run("rewrite", folder)
        self.assertEqual(self.space.ask(folder, "MGET", "greeting", "visits"), [None, "42"])

    def test_the_backoff(self):
        self.assertEqual(run("backoff"), "0 0 1 2 4 8 16 32 60 60 wait start\n")

"""Upgrades, checks and manifests as a script for many hosts has them."""

import json
import random
import re
import subprocess

from support.case import Case
from support.hosts import Host, multi_part, put, rdb
from support.programs import SAMPLES, aofctl, aofctl_json, contents, protocol

MANIFEST = b'file a.1.base.rdb seq 1 type b owner ops\n# a note\nfile "a b\\xff.2.incr.aof" seq 2 type i\n# the end\n'


def said(*words, code=None):
    done = aofctl(*words, code=code)
    return (done.stdout + done.stderr).decode()


def json_lines(*words, code=0):
    return [json.loads(line) for line in aofctl(*words, "--json", code=code).stdout.splitlines()]


def piped(sent, *options, code=0):
    return aofctl("manifest", "-", *options, input=sent, stdin=None, code=code).stdout


class OtherNames(Case):
    def upgraded_elsewhere(self, files):
        host = Host(self.space, {"appendonly.aof": put("old", "new")} | files, "appendonly yes")
        aofctl("upgrade", host.conf, "--appenddirname", "aof-6380")
        return host

    def test_no_verb_passes_over_an_aof_beside_the_configured_one_and_the_advice_loads_it(self):
        for files in ({}, {"dump.rdb": rdb("old")}, {"dump.rdb": rdb("old")} | multi_part(rdb(), b"")):
            host = self.upgraded_elsewhere({})
            for name, content in files.items():
                (host.dir / name).parent.mkdir(exist_ok=True), (host.dir / name).write_bytes(content)
            for verb, *rest in (["inspect"], ["check"], ["upgrade"], ["repair", "--dry-run"], ["cat"], ["rewrite", "--dry-run"], ["gc", "--dry-run"],
                                *([verb, self.space.path()] for verb in ("backup", "restore", "export")), ["drill"]):
                text = said(verb, host.conf, *rest)
                self.assertIn("appenddirname aof-6380", text, (verb, list(files)))
                self.assertNotIn("--from-rdb", text, (verb, list(files)))
            subprocess.run(re.findall(r"printf .* >> \S+", said("upgrade", host.conf))[0], shell=True, check=True)
            self.assertEqual(host.start(), {"old", "new"})

    def test_whatever_its_folder_is_called(self):
        for name in ("temp-aof", ".aof", "appendonlydir.6380", "aof-old"):
            host = Host(self.space, {"appendonly.aof": put("old", "new")}, "appendonly yes")
            aofctl("upgrade", host.conf, "--appenddirname", name)
            (host.dir / "dump.rdb").write_bytes(rdb("old"))
            self.assertIn(f"--appenddirname {name} --appendfilename appendonly.aof --undo", said("upgrade", host.conf, "--undo", code=4))
            subprocess.run(aofctl_json("upgrade", host.conf, code=4)["error"]["advice"], shell=True, check=True)
            self.assertIn("take the appenddirname line out", said("upgrade", host.conf, "--undo", code=0))

    def test_servers_that_name_their_own_aofs_in_one_dir_are_not_sent_to_each_others(self):
        host = Host(self.space, {"6380.aof": put("a"), "6381.aof": put("b")}, "appendonly yes", "appendfilename 6380.aof")
        self.assertEqual(aofctl_json("upgrade", host.conf)["warnings"], [])
        self.assertIn("names a server's dir", said("upgrade", host.conf.parent, code=2))

    def test_nor_one_under_another_file_name(self):
        for files in ({"shard.aof": put("new")}, multi_part(rdb("new"), name="shard.aof")):
            host = Host(self.space, files | {"dump.rdb": rdb("old")}, "appendonly yes")
            text = said("upgrade", host.conf, code=4)
            self.assertTrue("appendfilename shard.aof" in text and "--from-rdb" not in text, text)

    def test_it_warns_of_just_the_settings_that_the_conf_lacks(self):
        host = Host(self.space, {"a.aof": put("a")}, "appendonly yes", "appendfilename a.aof")
        for options in (["--dry-run"], [], []):
            warning, = aofctl_json("upgrade", host.conf, "--appenddirname", "mine", *options)["warnings"]
            self.assertTrue("'appenddirname mine'" in warning and "appendfilename" not in warning, warning)
        host.conf.write_text(host.conf.read_text() + "appenddirname mine\n")
        self.assertEqual(aofctl_json("upgrade", host.conf)["warnings"], [])

    def test_a_running_neighbour_in_the_same_dir_is_no_cause_for_a_warning(self):
        host = Host(self.space, multi_part(rdb("a"), put("b")), "appendonly yes")
        self.space.server(host.dir, "--appenddirname", "theirs")("SET", "c", 1)
        self.assertEqual(aofctl_json("check", host.conf)["findings"], [])


class Damage(Case):
    def damaged(self, chance):
        whole = put("a") + b"#TS:1700000000\r\n" + protocol("MULTI") + put("b", "c") + protocol("EXEC") + protocol("SET", "d", "x" * 30)
        cut = whole[:chance.randrange(len(put("a")), len(whole))]
        return cut + chance.choice([b"", b"", b"", bytes(chance.choice([1, 2, 8, 2000])), b"junk\r\n" + put("e"), put("e")])

    def test_starts_is_what_the_server_does_with_a_torn_end(self):
        chance, outcomes = random.Random(5), []
        for _ in range(250):
            log = self.damaged(chance)
            files = chance.choice([{"appendonly.aof": log}, multi_part(rdb("z"), log), multi_part(rdb("z"), put("y"), log), multi_part(rdb("z"), log, b"")])
            host = Host(self.space, files, "appendonly yes", f"aof-load-truncated {chance.choice(['yes', 'yes', 'no'])}")
            report = aofctl_json("check", host.conf, code=None)
            outcomes.append(report["starts"])
            self.assertEqual(report["starts"], host.start() is not None, (files, host.conf.read_text()))
        self.assertTrue(60 < sum(outcomes) < 190, sum(outcomes))

    def test_an_upgrade_warns_of_what_stops_a_server_with_these_settings(self):
        for command, setting in ((("SELECT", 40), "databases 16"), (("FLUSHDB",), 'rename-command FLUSHDB ""'), (("SEX", "a", 1), "")):
            host = Host(self.space, {"appendonly.aof": rdb("a", before=b"\xfe\x28" * (command[0] == "SELECT")) + protocol(*command)}, "appendonly yes", setting)
            report = aofctl_json("check", host.conf)
            self.assertEqual((report["starts"], bool(report["warnings"]), bool(aofctl_json("upgrade", host.conf)["warnings"]), host.start()), (False, True, True, None), command)

    def test_without_a_conf_it_takes_the_servers_default(self):
        self.assertTrue(aofctl_json("check", Host(self.space, multi_part(rdb("a"), put("b")[:-4])).dir, code=1)["starts"])

    def test_an_upgrade_exits_0_only_where_a_server_starts_and_otherwise_its_advice_works(self):
        chance, codes = random.Random(6), set()
        for _ in range(80):
            host = Host(self.space, {"appendonly.aof": self.damaged(chance)}, "appendonly yes", "aof-load-truncated yes")
            before = contents(host.dir)
            done = aofctl("upgrade", host.conf, code=None)
            codes.add(done.returncode)
            if done.returncode:
                self.assertEqual(contents(host.dir), before)
                aofctl(*re.findall(r"aofctl (repair \S+(?: --\w+)?)", done.stderr.decode())[0].split(), "--yes")
                aofctl("upgrade", host.conf)
            self.assertIn("a", host.start(), before)
        self.assertEqual(codes, {0, 1, 3})


class Undo(Case):
    def test_it_works_after_a_start_with_no_write_and_then_names_the_conversion(self):
        before = contents(folder := self.space.copy(SAMPLES / "redis-6.2"))
        aofctl("upgrade", folder)
        server = self.space.server(folder)
        self.assertIn("in use", said("upgrade", folder, "--undo", code=4))
        server.stop()
        self.assertEqual(aofctl_json("upgrade", folder, "--undo")["layout"], "legacy")
        self.assertEqual((contents(folder), (folder / "appendonlydir").exists()), (before, False))
        server.start(), server("SET", "new", 1), server.stop()
        aofctl(*re.findall(r"aofctl (repair \S+ --target \S+)", said("upgrade", folder, "--undo", code=4))[0].split(), "--yes")
        self.assertEqual((aofctl_json("inspect", folder)["layout"], self.space.ask(folder, "GET", "new")), ("legacy", "1"))


class SeveralPaths(Case):
    def test_each_gets_a_result_and_the_worst_is_the_exit_code(self):
        paths = [Host(self.space, {"appendonly.aof": log}).dir for log in (put("a"), put("a") + bytes(9) + put("b"), put("a") + bytes(9), put("a"))]
        for verb, code, results in (("inspect", 0, [True] * 4), ("check", 3, [True, False, False, True]), ("upgrade", 3, [True, False, False, True])):
            lines = json_lines(verb, *paths, code=code)
            self.assertEqual([(line["path"], line.get("ok", True)) for line in lines], list(zip(map(str, paths), results)))
        self.assertEqual([line["layout"] for line in json_lines("inspect", *paths)], ["multi-part", "legacy", "legacy", "multi-part"])
        text = said("check", missing := self.space.path(), paths[0], code=5)
        self.assertRegex(text, f"(?s)==> {missing}.*==> {paths[0]}.*sound.*1 of 2 paths did not")

    def test_a_folder_of_instances_is_not_empty(self):
        for place in ("6379/appendonly.aof", "6379/data/appendonly.aof", "6379/dump.rdb"):
            (file := (folder := self.space.folder()) / place).parent.mkdir(parents=True)
            file.write_bytes(rdb("a"))
            for verb in ("inspect", "check", "upgrade"):
                self.assertIn(f"{folder}/*/", said(verb, folder, code=2))
        (folder / "6379").rename(folder / "backup")
        aofctl("upgrade", folder)


class Warnings(Case):
    def test_each_that_is_printed_is_in_the_json(self):
        host = Host(self.space, multi_part(rdb("a"), put("b", "c")[:-4], folder="mine") | {"appendonly.aof": put("d"), "dump.rdb": rdb("e")}, "appenddirname mine")
        for verb, *rest in (["inspect"], ["check", "--redis-server", "x"], ["upgrade"], ["repair", "--dry-run"], ["cat"], ["cat", "--match", "none"],
                            ["cat", "--base-keys"], ["cat", "--since", "1m ago"], ["backup", self.space.path(), "--dry-run"]):
            text = said(verb, host.conf, *rest)
            printed = re.findall(r"^warning(?::|\[.*?\]) (.*)", re.sub(r"\n +next: ", "; next: ", text), re.M)
            output = aofctl(verb, host.conf, *rest, "--json", code=None).stdout
            results = list(map(json.loads, output.splitlines() if verb == "cat" else [output]))
            self.assertCountEqual([warning for result in results for warning in result.get("warnings", [])], printed, (verb, rest))
            self.assertTrue(printed, (verb, rest))
        self.assertEqual([line["command"] for line in json_lines("cat", host.dir / "mine")], ["SET"])

    def test_an_error_has_those_that_came_before_it(self):
        self.assertIn("no effect", aofctl_json("check", self.space.path(), "--redis-server", "x", code=5)["warnings"][0])


class ManifestFilter(Case):
    def test_every_samples_manifest_comes_back_byte_for_byte_also_from_inspect(self):
        for file in SAMPLES.glob("*/appendonlydir/*.manifest"):
            for as_json in (aofctl("manifest", file).stdout, aofctl("inspect", file, "--json").stdout):
                self.assertEqual(piped(as_json, "--from-json"), file.read_bytes())
        self.assertEqual(piped(piped(MANIFEST), "--from-json"), MANIFEST)
        self.assertEqual(json.loads(piped(MANIFEST))["base"], {"file": "a.1.base.rdb", "seq": 1, "type": "base", "extra": {"owner": "ops"}})

    def test_what_an_editor_saves_is_read_and_the_server_does_as_it_says(self):
        files = multi_part(rdb("a"), put("b"))
        plain = b"# mine\n" + files[name := "appendonlydir/appendonly.aof.manifest"]
        for saved in (plain.replace(b"\n", b"\r\n"), b"\xef\xbb\xbf" + plain, plain + b"\n", plain[:-1], plain.decode().encode("utf-16"), plain.replace(b"\n", b"\r")):
            result = json.loads(as_json := piped(saved))
            self.assertEqual(piped(as_json, "--from-json"), plain)
            self.assertIn("server", result["warnings"][0])
            self.assertEqual(result["server_reads"], Host(self.space, files | {name: saved}, "appendonly yes").start() == {"a", "b"}, saved)
        self.assertEqual(piped(piped(plain).decode().encode("utf-16"), "--from-json"), plain)

    def test_bad_input_exits_3_and_prints_no_half_result(self):
        self.assertEqual(json.loads(piped(MANIFEST + b"file x seq 1 type i\n", "--json", code=3))["error"]["line"], 5)
        for sent, options in ((MANIFEST + b"junk\n", ()), (piped(MANIFEST), ()), (MANIFEST, ("--from-json",)), (b"{}", ("--from-json",)), (b"[" * 100_000, ("--from-json",)),
                              (piped(MANIFEST).replace(b'"type": "incr"', b'"type": "history"'), ("--from-json",))):
            self.assertEqual(piped(sent, *options, code=3), b"")
        self.assertIn("limit of 16", said("manifest", "/dev/zero", code=3))

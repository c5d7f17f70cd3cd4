import random

from support.case import Case
from support.hosts import MODULE_DATA, Host, multi_part, put, rdb
from support.programs import aofctl, aofctl_json, protocol


def random_host(space, chance):
    """Each file holds one key, which is its own name."""
    def spoilt(content):
        return chance.choice([content] * 12 + [content[:-3], content[:12] + b"?" * 3 + content[12:]])

    def snapshot(name):
        return spoilt(rdb(name, before=chance.choice([b""] * 10 + [b"\xfe\x14", MODULE_DATA])))

    def log(name):
        return spoilt(put(name) + chance.choice([b"", b"", protocol("INCR", name)]))

    folder, name, dump = chance.choice([("appendonlydir", "appendonly.aof", "dump.rdb")] * 3 + [("logs", "my.aof", "my.rdb")])
    files = {}
    if chance.random() < 0.6:
        incrs = [log(f"{name}.{seq}.incr.aof") for seq in range(1, chance.randint(1, 3))]
        files = multi_part(snapshot(f"{name}.1.base.rdb"), *incrs, folder=folder, name=name)
        if chance.random() < 0.2:
            del files[chance.choice(sorted(files))]
        elif chance.random() < 0.1:
            files[f"{folder}/{name}.manifest"] += b"\n"
    if chance.random() < 0.3:
        files[name] = log(name)
    for each in (dump, "other.rdb"):
        if chance.random() < 0.6:
            files[each] = snapshot(each) + chance.choice([b"", b"a" * 40])
    if chance.random() < 0.2:
        files |= multi_part(rdb("copy"), folder="appendonlydir.bak")
    settings = chance.choice([["appendonly yes"]] * 3 + [["appendonly no"], []])
    settings += chance.choice([[], [], ["databases 32"], ['rename-command INCR ""']])
    if chance.random() < 0.8:
        settings += [f"appenddirname {folder}", f"appendfilename {name}", f"dbfilename {dump}"]
    return Host(space, files, *settings), files


class Prediction(Case):
    def test_a_server_does_what_check_says(self):
        chance, outcomes = random.Random(11), []
        for _ in range(300):
            host, files = random_host(self.space, chance)
            report = aofctl_json("check", host.conf, code=None)
            starts, loads = report.get("starts", True), set(report.get("loads", []))
            story = (host.conf.read_text(), files, report)
            outcomes.append(loaded := host.start())
            self.assertEqual(loaded, loads if starts else None, story)
        self.assertTrue(all(outcomes.count(kind) > 30 for kind in (None, set())) and sum(map(bool, outcomes)) > 100)


class Report(Case):
    def test_check_opens_with_what_would_be_loaded(self):
        host = Host(self.space, multi_part(rdb("a"), put("b")), "appendonly yes")
        lines = aofctl("check", host.conf).stdout.decode().splitlines()
        self.assertEqual(lines[0], "a server would load appendonly.aof.1.base.rdb and appendonly.aof.1.incr.aof")
        self.assertTrue(lines[-1].startswith("sound: "))

    def test_its_last_line_does_not_say_sound_above_a_warning_that_stops_a_start(self):
        host = Host(self.space, multi_part(rdb("a", before=MODULE_DATA)), "appendonly yes")
        self.assertTrue(aofctl("check", host.conf).stdout.splitlines()[-1].startswith(b"undamaged, but a server would not start"))

    def test_check_inspect_repair_and_upgrade_give_the_same_warning(self):
        host = Host(self.space, multi_part(rdb("a")) | {"monday.rdb": rdb("b")}, "appendonly yes")
        finding, = aofctl_json("check", host.conf)["findings"]
        for verb in ("inspect", "repair", "upgrade"):
            done = aofctl(verb, host.conf)
            self.assertIn(f"{finding['message']}; next: {finding['advice']}", (done.stdout + done.stderr).decode())

    def test_a_servers_own_snapshot_raises_no_warning(self):
        for options in ((), ("--dbfilename", "mine.rdb")):
            server = self.space.server(None, "--rdbcompression", "no", *options)
            server("SETRANGE", "large", 200_000, "x")
            server("SAVE")
            self.assertEqual(aofctl_json("check", server.dir)["findings"], [])

    def test_a_transaction_stops_a_server_whose_exec_is_disabled(self):
        host = Host(self.space, multi_part(rdb(), protocol("MULTI") + put("a") + protocol("EXEC")), "appendonly yes", 'rename-command EXEC ""')
        self.assertEqual((aofctl_json("check", host.conf)["starts"], host.start()), (False, None))

    def test_a_library_for_valkey_stops_redis(self):
        source = b"#!lua name=l\nserver.register_function('f', f)"
        host = Host(self.space, multi_part(rdb("a", header=b"REDIS0010", before=b"\xf5%c%b" % (len(source), source))))
        self.assertFalse(aofctl_json("check", host.dir, "--target", "redis-7.4", code=3)["starts"])

    def test_redis_6_loads_the_single_file_beside_the_parts_and_no_repair_replaces_that(self):
        host = Host(self.space, multi_part(rdb("a"), put("b")) | {"appendonly.aof": put("new")})
        self.assertEqual(aofctl_json("check", host.dir, "--target", "redis-6.2", code=3)["loads"], ["appendonly.aof"])
        self.assertIn(b"holds other data", aofctl("repair", host.dir, "--target", "redis-6.2", "--yes", code=4).stderr)

    def test_a_url_is_never_taken_for_a_folder(self):
        host = Host(self.space, multi_part(rdb("a")))
        aofctl("backup", host.dir, "s3://bucket/copy", code=2, cwd=(here := self.space.folder()))
        self.assertEqual(list(here.iterdir()), [])

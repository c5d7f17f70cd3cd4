from support.case import Case
from support.dataset import fill
from support.programs import aofctl

NO_AOF = ("--appendonly", "no")


class RemoteBackup(Case):
    def test_a_snapshot_is_taken_over_replication_with_one_fork(self):
        for diskless in ("yes", "no"):
            server = self.space.server(None, *NO_AOF, "--repl-diskless-sync", diskless, tcp=True)
            fill(server, functions=True, field_expiries=server.knows("HPEXPIREAT"))
            aofctl("backup", server.url, copy := self.space.path())
            self.assertEqual((self.space.digest(copy), server.info("total_forks")), (server.digest(), "1"))

    def test_a_dry_run_and_a_full_folder_cost_the_server_no_fork(self):
        server = self.space.server(None, *NO_AOF)
        aofctl("backup", server.url, copy := self.space.path(), "--dry-run")
        aofctl("backup", server.url, self.space.root, code=4)
        self.assertEqual((copy.exists(), server.info("total_forks")), (False, "0"))

    def test_a_refusal_is_named_and_leaves_nothing(self):
        server = self.space.server(None, *NO_AOF, "--replicaof", "127.0.0.1", self.space.port())
        self.assertIn(b"NOMASTERLINK", aofctl("backup", server.url, (folder := self.space.folder()) / "copy", code=5).stderr)
        self.assertEqual(list(folder.iterdir()), [])

    def test_a_wrong_password_is_not_printed(self):
        server = self.space.server(None, *NO_AOF)
        done = aofctl("backup", server.url.replace("://", "://:hunter2@"), self.space.path(), "--json", code=5)
        self.assertNotIn(b"hunter2", done.stdout + done.stderr)

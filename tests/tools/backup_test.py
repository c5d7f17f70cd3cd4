from support.case import Case
from support.load import ask_for_rewrite, repeating
from support.programs import aofctl, last_incr


class Backup(Case):
    def test_two_hundred_backups_during_constant_rewrites_each_hold_a_state_that_the_server_had(self):
        server = self.space.server()

        def transfer(client):
            for command in (["MULTI"], ["INCR", "n"], ["INCR", "twin"], ["EXEC"]):
                client(*command)

        transfer(server)
        with repeating(server, transfer, 0.001), repeating(server, ask_for_rewrite, 0.01):
            for _ in range(200):
                before = int(server("GET", "n"))
                aofctl("backup", server.dir, backup := self.space.path())
                after = int(server("GET", "n"))
                counter, twin = self.space.ask(backup, "MGET", "n", "twin")
                self.assertEqual(counter, twin)
                self.assertIn(int(counter), range(before, after + 1))
        self.assertGreater(int(server.info("aof_rewrites")), 20)

    def test_a_write_protected_source_gives_a_copy_that_a_server_can_append_to(self):
        server = self.space.server()
        server.stop()
        last_incr(server.dir).chmod(0o400)
        aofctl("backup", server.dir, backup := self.space.path())
        self.assertEqual(last_incr(backup).stat().st_mode & 0o777, 0o600)

    def test_it_says_how_many_databases_the_copy_needs(self):
        server = self.space.server(None, "--databases", 64)
        server("SELECT", 40)
        server("SET", "a", 1)
        self.assertIn(b"--databases 41", aofctl("backup", server.dir, self.space.path()).stdout)

    def test_a_destination_that_is_named_like_an_aof_directory_gets_a_warning(self):
        self.assertIn(b"would start empty", aofctl("backup", self.space.server().dir, self.space.path() / "appendonlydir").stderr)

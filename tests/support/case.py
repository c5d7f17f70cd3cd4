import unittest

from support.programs import Workspace, small_disk


class Case(unittest.TestCase):
    def setUp(self):
        self.space = Workspace()
        self.addCleanup(self.space.close)

    def mount(self, folder, size):
        if not self.space.enter_context(small_disk(folder, size)):
            self.skipTest("mounting is not allowed here")
        return folder

    def need(self, server, command):
        if not server.knows(command):
            self.skipTest(f"this server has no {command}; AOFKIT_SERVERS can name one that has")

    @staticmethod
    def fill(folder):
        filler = folder / "filler"
        with filler.open("wb", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(4096))
            except OSError:
                return filler

"""A host as the guide describes it, within a test's own folder and ports."""

import os
import re
import shlex
import signal
import subprocess

from support.programs import BIN, Daemon, Workspace, wait_for
from support.stores import without_cloud_settings


class StageHost:
    def __init__(self, space: Workspace, bucket: str) -> None:
        self.space, self.root, self.port = space, space.folder(), space.port()
        self.real_names = {"s3://backups/redis": bucket, "127.0.0.1:6379": f"127.0.0.1:{self.port}"}
        self.real_names |= {top: f"{self.root}{top}" for top in ("/var/", "/etc/")}
        for folder in ("var/lib/redis", "var/lib/aofkit", "var/log/redis", "var/backups", "etc/redis", "etc/aofkit"):
            (self.root / folder).mkdir(parents=True)
        self.dir = self.root / "var/lib/redis"
        self.server: subprocess.Popen[bytes] | None = None
        self.aofd: Daemon | None = None
        space.callback(self.stop_server, signal.SIGKILL)

    def to_real(self, text: str) -> str:
        return re.sub("|".join(map(re.escape, self.real_names)), lambda found: self.real_names[found[0]], text)

    def to_shown(self, text: str) -> str:
        for shown, real in self.real_names.items():
            text = text.replace(real, shown)
        return text

    def write(self, path: str, text: str) -> None:
        (self.root / path).write_text(self.to_real(text))

    def configure_server(self, appendonly: str = "yes") -> None:
        self.write("etc/redis/redis.conf", f"port {self.port}\nbind 127.0.0.1\ndir /var/lib/redis\nappendonly {appendonly}\nappendfsync always\n"
                                           "logfile /var/log/redis/redis-server.log\nrepl-diskless-sync-delay 0\n")

    def cli(self, *words: object) -> str:
        return subprocess.run(["redis-cli", "-p", str(self.port), *map(str, words)], capture_output=True, text=True).stdout.strip()

    def start_server(self) -> None:
        self.server = server = subprocess.Popen(["redis-server", self.root / "etc/redis/redis.conf"])
        wait_for(lambda: server.poll() is not None or self.cli("PING") == "PONG", "the server")

    def stop_server(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self.server:
            self.server.send_signal(how)
            self.server.wait()

    def start_aofd(self) -> None:
        self.aofd = self.space.daemon("--config", self.root / "etc/aofkit/aofd.conf", env=without_cloud_settings())
        self.aofd.wait_until_healthy()

    def run(self, command: str) -> tuple[int, str]:
        """Its exit code, and what a terminal would show."""
        services = {"systemctl start redis-server": self.start_server, "systemctl stop redis-server": self.stop_server,
                    "systemctl enable --now aofd": self.start_aofd}
        if command in services:
            services[command]()
            return 0, ""
        command, _, filtered_by = command.partition(" | ")
        words = shlex.split(self.to_real(command).replace("-o redis -g redis", ""))
        if words[0] == "redis-cli":
            words[1:1] = ["-p", str(self.port), "--no-raw"]
        if words[:2] == ["aofctl", "status"]:
            words.append(f"127.0.0.1:{self.aofd.port}")
        done = subprocess.run(["stdbuf", "-oL", *words] if words[0] == "aofctl" else words, cwd=self.root, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE if filtered_by else subprocess.STDOUT, text=True,
                              env=without_cloud_settings() | {"PATH": f"{BIN}:{os.environ['PATH']}", "TZ": "UTC", "ASAN_OPTIONS": "verify_asan_link_order=0"})
        output = subprocess.run(shlex.split(filtered_by), input=done.stdout, capture_output=True, text=True, check=True).stdout if filtered_by else done.stdout
        return done.returncode, self.to_shown((done.stderr or "") + output)

"""A podman of its own, with no network, and images that are made from this machine's programs."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from support.programs import TESTS, Workspace
from support.stores import without_cloud_settings

PACKAGING = TESTS.parent / "tools/packaging"
IMAGE_CONTEXT = TESTS.parent / "build/image"


class Podman:
    def __init__(self, space: Workspace) -> None:
        self.space, home = space, space.folder()
        (home / "containers.conf").write_text(f"""[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
netns = "none"
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
pull_policy = "never"
tmp_dir = "{home}/tmp"
[network]
network_config_dir = "{home}/networks"
""")
        (home / "storage.conf").write_text(f'[storage]\ndriver = "vfs"\ngraphroot = "{home}/graph"\nrunroot = "{home}/run"\n')
        (home / "registries.conf").write_text("unqualified-search-registries = []\n")
        self.env = without_cloud_settings() | {"CONTAINERS_CONF": str(home / "containers.conf"), "CONTAINERS_STORAGE_CONF": str(home / "storage.conf"),
                                               "CONTAINERS_REGISTRIES_CONF": str(home / "registries.conf"), "DISABLE_HC_SYSTEMD": "true"}
        space.callback(self.remove_all)

    def run(self, *command: object, code: int | None = 0, **more: object) -> str:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **{"env": self.env} | more)
        assert code in (None, done.returncode), (command, done.returncode, done.stdout, done.stderr)
        return (done.stdout + done.stderr * (done.returncode != 0)).strip()

    def __call__(self, *words: object, **how: object) -> str:
        return self.run("podman", *words, **how)

    def remove_all(self) -> None:
        """podman may take an init container to be running still, or leave a pod's memory mounted. So no two tests share a name."""
        self("ps", "--all", "--sync", code=None)
        for _ in range(2):
            self("pod", "rm", "--all", "--force", "--time", 0, code=None), self("rm", "--all", "--force", "--time", 0, code=None)
            for mount in re.findall(rf" ({self.space.root}/\S+) ", Path("/proc/mounts").read_text()):
                self.run("umount", "--lazy", mount, code=None)
        self("volume", "rm", "--all", "--force", "--time", 0, code=None)

    def image(self, name: str, programs: list[str], files: tuple[str, ...] = ()) -> str:
        """aofkit's image, on a base that has a shell, these programs with their libraries, and these files."""
        root = self.space.folder()
        for folder in ("bin", "usr/local/bin", "tmp", "data", "etc"):
            (root / folder).mkdir(parents=True)
        os.chown(root / "data", 999, 999), (root / "tmp").chmod(0o1777)
        shutil.copy("/bin/busybox", root / "bin")
        for tool in ("sh", "grep", "id"):
            (root / "bin" / tool).symlink_to("busybox")
        for program in map(shutil.which, programs):
            shutil.copy(program, root / "usr/local/bin")
            files += tuple(re.findall(r"(/\S+) \(0x", self.run("ldd", program)))
        for file in map(Path, files):
            (root / file.parent.relative_to("/")).mkdir(parents=True, exist_ok=True)
            shutil.copy(file, root / file.relative_to("/"))
        self.run("tar", "-cf", tarball := self.space.path(), "-C", root, ".")
        self("import", "--change", "ENV PATH=/usr/local/bin:/bin", "--change", "WORKDIR /data", tarball, f"localhost/{name}-base")
        self("build", "--pull=never", "--network", "none", "--build-arg", f"BASE=localhost/{name}-base", "-t", f"localhost/{name}", "-f", PACKAGING / "Containerfile", IMAGE_CONTEXT)
        return f"localhost/{name}"

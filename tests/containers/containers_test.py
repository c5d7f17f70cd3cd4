"""The image, the Compose file and the chart, under podman. It needs root, tools/package's programs, and helm on PATH."""

import contextlib
import json
import platform
import shutil
import subprocess

import yaml

from bench.files import workload
from containers.podman import PACKAGING, Podman
from support.case import Case
from support.programs import SAMPLES, Workspace, wait_for
from support.stores import Key


def rendered(*settings):
    done = subprocess.run(["helm", "template", "cache", PACKAGING / "chart", *(f"--set={setting}" for setting in settings)], capture_output=True, text=True)
    return {each["kind"]: each for each in yaml.safe_load_all(done.stdout) if each} if done.returncode == 0 else done.stderr


def pod_of(stateful_set):
    """What Kubernetes would make of it."""
    spec = stateful_set["spec"]["template"]["spec"]
    claims = [claim["metadata"]["name"] for claim in stateful_set["spec"]["volumeClaimTemplates"]]
    volumes = (spec["volumes"] or []) + [{"name": name, "persistentVolumeClaim": {"claimName": f"{name}-cache-0"}} for name in claims]
    for container in spec["containers"]:
        container.pop("ports")  # podman would publish them.
    # Otherwise podman removes an init container, and may try that too early.
    metadata = {"name": "cache-0", "annotations": {"io.podman.annotations.init.container.type": "always"}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec | {"volumes": volumes}}


def command_of(probe):
    if "httpGet" in probe:
        return ["busybox", "wget", "-Y", "off", "-qO-", "http://127.0.0.1:{port}{path}".format(**probe["httpGet"])]
    return probe["exec"]["command"] if "exec" in probe else ["redis-cli", "-p", probe["tcpSocket"]["port"], "PING"]


class Containers(Case):
    @classmethod
    def setUpClass(cls):
        cls.addClassCleanup((space := Workspace()).close)
        cls.podman = Podman(space)
        cls.image = cls.podman.image("aofkit", ["redis-server", "redis-cli"])

    def setUp(self):
        super().setUp()
        self.addCleanup(self.podman.remove_all)

    def count_up(self, server, aofd):
        """Once aofd says that the data is protected."""
        self.await_protection(aofd)
        return self.podman("exec", server, "redis-cli", "INCR", "starts")

    def await_protection(self, aofd):
        with contextlib.suppress(AssertionError):
            return wait_for(lambda: self.podman("exec", aofd, "aofctl", "status", code=None).startswith("Protected"), seconds=90)
        self.fail("\n".join(self.podman.run("sh", "-c", f"podman logs {name} 2>&1") for name in self.podman("ps", "-aq").split()))

    def test_the_compose_file_comes_back_from_a_lost_volume(self):
        def compose(*words):
            self.podman.run("podman-compose", "--podman-path", offline, "-p", "cache", "-f", PACKAGING / "compose.yaml", *words, env=self.podman.env | {"AOFKIT_IMAGE": self.image})

        # This podman-compose gives every container a network, whatever the file says.
        offline = self.space.script("""for word; do
            shift
            case $word in --net) word=--network=none ;; --network-alias) word=--label ;; cache_default) [ "$last" != --network=none ] || continue ;; esac
            set -- "$@" "$word"; last=$word
            done; exec podman "$@" """)
        for start in ("1", "2", "3"):
            compose("up", "-d")
            self.assertEqual(self.count_up("cache_server_1", "cache_aofd_1"), start)
            self.assertEqual([self.podman("exec", f"cache_{name}_1", "id", "-u") for name in ("server", "aofd")], ["999", "999"])
            compose("down")
            self.podman("volume", "rm", "cache_data", *["cache_archive"] * (start == "2"))

    def test_the_charts_pod_comes_back_from_a_lost_volume_and_an_encrypted_store(self):
        key = Key(self.space)
        pod = pod_of(rendered(f"image={self.image}", "imagePullPolicy=Never", "store.claim=backups", f"store.encryptTo={key.public}", "store.identitySecret=key",
                              "aofd.options.keep-settings=true")["StatefulSet"])
        # A folder stands in for the Secret.
        (secret := self.space.folder()).chmod(0o755)
        shutil.copyfile(key.file, secret / "key.txt")
        pod["spec"]["volumes"] = [{"name": "identity", "hostPath": {"path": str(secret)}} if "secret" in volume else volume for volume in pod["spec"]["volumes"]]
        for start in ("1", "2", "3"):
            name = pod["metadata"]["name"] = f"cache-{start}"
            (file := self.space.path()).write_text(yaml.safe_dump(pod))
            self.podman("kube", "play", "--network", "none", file)
            self.assertEqual(self.count_up(f"{name}-server", f"{name}-aofd"), start)
            for container in pod["spec"]["containers"]:
                for probe in (value for field, value in container.items() if field.endswith("Probe") and start == "3"):
                    self.podman("exec", f"{name}-{container['name']}", *command_of(probe))
            self.podman("stop", "--time", 60, f"{name}-server"), self.podman("stop", "--time", 60, f"{name}-aofd")
            for claim in (volume["persistentVolumeClaim"] for volume in pod["spec"]["volumes"] if volume["name"] in ("data", "archive" * (start == "2"))):
                shutil.rmtree(self.podman("volume", "inspect", "--format", "{{.Mountpoint}}", claim["claimName"]))
                claim["claimName"] += "-anew"

    def test_the_chart_runs_aofd_alone_for_another_server(self):
        values = rendered(f"image={self.image}", "imagePullPolicy=Never", "store.claim=others", "server.enabled=false", "aofd.replicaof=redis://127.0.0.1:7000", "prometheus.enabled=true")
        pod = pod_of(values["StatefulSet"])
        self.assertEqual(([container["name"] for container in pod["spec"]["containers"]], pod["spec"].get("initContainers")), (["aofd"], None))
        pod["spec"]["volumes"][-1]["persistentVolumeClaim"]["claimName"] = "archive-alone"
        (file := self.space.path()).write_text(yaml.safe_dump(pod))
        self.podman("kube", "play", "--network", "none", file)
        self.podman("run", "-d", "--pod", "cache-0", "--name", "other", self.image, "redis-server", "--port", 7000, "--repl-diskless-sync-delay", 0)
        self.await_protection("cache-0-aofd")
        self.podman("exec", "other", "redis-cli", "-p", 7000, "SET", "greeting", "hello")
        self.podman("stop", "other"), self.podman("stop", "--time", 60, "cache-0-aofd")
        self.assertIn("hello", self.podman("run", "--rm", "-v", "others:/store:ro", self.image, "aofctl", "get", "file:///store", "greeting"))
        file.write_text(yaml.safe_dump(values["PrometheusRule"]["spec"]))
        self.assertRegex(self.podman.run("promtool", "check", "rules", file), r"SUCCESS: \d\d rules")

    def test_the_chart_refuses_values_with_which_nothing_would_come_back(self):
        for settings, cause in ((["image=x"], "set store.url"), (["store.claim=c"], "set image"), (["image=x", "store.claim=c", "store.encryptTo=age1"], "identitySecret"),
                                (["image=x", "store.claim=c", "server.enabled=false"], "set aofd.replicaof")):
            self.assertIn(cause, rendered(*settings))
        spec = pod_of(rendered("image=x", "store.url=s3://b/p", "store.secret=s3", "passwordSecret=p", "aofd.options.label={a=b,c=d}")["StatefulSet"])["spec"]
        self.assertEqual(["envFrom" in container for container in spec["initContainers"] + spec["containers"]], [True, False, True])
        self.assertIn({"name": "AOFD_LABEL", "value": "a=b\nc=d"}, spec["containers"][1]["env"])

    def test_the_programs_need_nothing_of_a_base_that_has_only_musl(self):
        image = self.podman.image("musl", [], (f"/lib/ld-musl-{platform.machine()}.so.1",))
        data = self.space.copy(SAMPLES / "redis-7.0")
        self.podman("run", "-d", "--name", "aofd", "--read-only", "--read-only-tmpfs=false", "-v", f"{data}:/data:ro", "-v", "archive:/archive",
                    image, "aofd", "/data", "--archive", "/archive", "--listen", "localhost:9379")
        self.await_protection("aofd")

    def test_busy_is_compacted_and_drilled_in_192_mb(self):
        busy = workload(self.space, "busy")
        self.podman.run("chown", "-R", "999:999", busy)
        (scratch := self.space.folder()).chmod(0o777)

        def limited(*words):
            return json.loads(self.podman("run", "--rm", "--memory", "192m", "--memory-swap", "192m", "--read-only", "-v", f"{busy}:/data", "-v", f"{scratch}:/tmp",
                                          self.image, "aofctl", *words, "--json"))

        keys = limited("drill", "/data")["keys"]
        limited("rewrite", "/data")
        report = limited("check", "/data")
        self.assertEqual((report["rdb_keys"], report["commands"]), (keys, 0))
        self.assertGreater(keys, 4_000_000)

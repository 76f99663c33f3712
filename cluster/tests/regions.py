"""One region's gateway and endpoint, worked with the guide's own commands."""

import json
import os
import shutil
import subprocess

import guide
from commands import run, until
from gateways import CLASSIC, SHOP

RATE = 100
# The default.
BURST = 10 * RATE
ADMIN = "127.0.0.1:7947"
ENDPOINT = {"app.kubernetes.io/name": "tidegate-gossip"}


def flood_config():
    """The guide's config, for a gateway of two pods and with a budget large enough to measure."""
    (config,) = guide.step(2)
    config = guide.edited(config, "expected_proxies: 5", "expected_proxies: 2")
    return guide.edited(config, "rpm: 120\n    burst: 40", f"rpm: {RATE * 60}")


class Region:
    def __init__(self, cluster, gateway):
        self.cluster, self.gateway, self.name = cluster, gateway, cluster.name
        self.folder = cluster.network.home / self.name / gateway.namespace
        self.folder.mkdir()
        self.env = {**os.environ, "KUBECONFIG": str(cluster.api.kubeconfig)}
        # Each gateway has a fleet of its own, and so its own names.
        self.domain = (
            "" if gateway == CLASSIC else f"{gateway.namespace}."
        ) + "example.com"
        self.gossip_host = f"gossip.{self.name}.{self.domain}"
        self.flags = gateway.flags
        crt, key = cluster.network.certificate(self.gossip_host)
        shutil.copy(crt, self.folder / "gossip.crt")
        shutil.copy(key, self.folder / "gossip.key")

    def shell(self, commands):
        """Runs the guide's commands, with this region's names for the guide's."""
        commands = commands.replace("-n istio-system", f"-n {self.gateway.namespace}")
        for prefix in ["--region ", "tidegate-gossip-"]:
            commands = commands.replace(f"{prefix}eu-west", f"{prefix}{self.name}")
        for region in ["eu-west", "us-east"]:
            commands = commands.replace(
                f"{region}.example.com", f"{region}.{self.domain}"
            )
        script = f"exec 2>&1\n{commands}"
        return run(
            "bash", "-euo", "pipefail", "-c", script, cwd=self.folder, env=self.env
        )

    def kubectl(self, *arguments):
        return self.cluster.api.kubectl("-n", self.gateway.namespace, *arguments)

    def apply(self, config=None, flags="", image=None):
        """The guide's step 4. It gives what that printed."""
        (self.folder / "tidegate.yaml").write_text(config or flood_config())
        (commands,) = guide.step(4)
        if image:
            commands = guide.edited(
                commands, "registry.example.com/tidegate:0.2.0", image
            )
        more = f"tidegate.yaml {self.flags} {flags}"
        return self.shell(guide.edited(commands, "tidegate.yaml", more))

    def patch_as_the_header_says(self):
        lines = (self.folder / "tidegate-resources.yaml").read_text().splitlines()
        at = next(
            i for i, line in enumerate(lines) if " patch " in line and "kubectl" in line
        )
        command = "\n".join(line.removeprefix("#") for line in lines[at : at + 2])
        self.shell(command.replace("GATEWAY_DEPLOYMENT", self.gateway.deployment))

    def edit_plugin(self, *operations):
        patch = json.dumps(operations)
        self.kubectl("patch", "wasmplugin", "tidegate", "--type=json", "--patch", patch)

    def publish(self, host):
        """Points a name at the gateway."""
        field = "-o=jsonpath={.spec.clusterIP}"
        address = until(
            "the Service",
            lambda: self.kubectl("get", "service", self.gateway.deployment, field),
        )
        self.cluster.network.name(host, address)

    def pods(self):
        return self.cluster.pods(self.gateway.namespace, self.gateway.labels)

    def endpoints(self):
        return self.cluster.pods(self.gateway.namespace, ENDPOINT)

    def targets(self):
        pods = self.cluster.last_seen(self.gateway.namespace, self.gateway.labels)
        return [(pod.address, self.gateway.port) for pod in pods]

    def scale(self, replicas):
        """Gives the pod that is then the youngest."""
        self.kubectl(
            "scale", "deployment", self.gateway.deployment, f"--replicas={replicas}"
        )
        until(f"{replicas} gateway pods", lambda: len(self.pods()) == replicas)
        return self.pods()[-1]

    def await_rollouts(self):
        for workload in self.kubectl(
            "get", "deployments,statefulsets", "-o=name"
        ).split():
            self.kubectl("rollout", "status", workload, "--timeout=120s")

    def serving(self):
        """The endpoint that serves, and its status."""
        for pod in self.endpoints():
            status = json.loads(pod.run("tidegate", "status", "--json", ADMIN))
            if status["state"] == "serving":
                return pod, status
        raise RuntimeError(f"no endpoint serves {self.name}")

    def status(self):
        """What `tidegate status` prints."""
        return self.serving()[0].run("tidegate", "status", ADMIN)

    def doctor(self, *flags):
        command = ["tidegate", "doctor", "--json", *flags]
        done = subprocess.run(
            command, env=self.env, capture_output=True, text=True, check=False
        )
        assert done.stdout, done.stderr
        report = json.loads(done.stdout)
        assert done.returncode == (0 if report["ok"] else 1)
        return report["checks"]

    def await_fault(self, check, subject, *words):
        """Waits until `doctor` fails a check of `subject`, in those words."""

        def is_named():
            checks = self.doctor()
            assert any(
                (it["outcome"], it["check"]) == ("fail", check)
                and subject in it["subject"]
                and all(word in f"{it['message']} {it['fix']}" for word in words)
                for it in checks
            ), checks
            return True

        until(f"doctor to fail {check}", is_named)

    def await_health(self):
        """Waits until `doctor` has nothing to say against any pod, the endpoint or a route."""

        def is_healthy():
            checks = self.doctor("--namespace", self.gateway.namespace)
            # A rolling update runs more proxies for a while, and those that have left are missed.
            faults = [
                it
                for it in checks
                if it["outcome"] != "ok"
                if (it["outcome"], it["check"]) != ("warn", "status")
            ]
            assert not faults, faults
            passed = [it["check"] for it in checks if it["outcome"] == "ok"]
            return passed.count("roster") == len(self.pods()) and "route" in passed

        until(f"{self.name} to be healthy", is_healthy)

    def await_roster(self):
        """Waits until pods that have left are struck off, so that the rest can have their shares."""
        until(
            f"{self.name}'s roster to hold only its pods",
            lambda: len(self.serving()[1]["proxies"]) == len(self.pods()),
        )

    def statuses(self, pod, count):
        """The answers to a run of requests that have no class."""
        return [pod.get(self.gateway.port, "/", host=SHOP)[0] for _ in range(count)]

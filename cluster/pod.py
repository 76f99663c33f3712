"""A pod's life, as a kubelet would lead it: start, readiness, restarts and the grace period."""

import contextlib
import http.client
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

from commands import Json, run
from container import Container, Machine, PullError
from network import NODE


class Pod:
    def __init__(self, machine: Machine, cluster: str, resource: Json) -> None:
        self.api, self.resource = machine.api, resource
        self.container = Container(machine, resource)
        self.name, self.namespace = self.container.name, self.container.namespace
        self.address = self.container.address
        self.path = f"/api/v1/namespaces/{self.namespace}/pods/{self.name}"
        self.log = machine.network.home / f"{cluster}-{self.namespace}-{self.name}.log"
        self.ready = False
        self.process: subprocess.Popen[bytes] | None = None
        binding = {"metadata": {"name": self.name}, "target": {"name": "node"}}
        self.api.call("POST", f"{self.path}/binding", binding)
        threading.Thread(target=self.live, daemon=True).start()

    @property
    def stopping(self) -> bool:
        return "deletionTimestamp" in self.resource["metadata"]

    def has_labels(self, labels: dict[str, str]) -> bool:
        own: dict[str, str] = self.resource["metadata"].get("labels", {})
        return labels.items() <= own.items()

    def port(self, name: str | int) -> int:
        ports = self.container.spec["ports"]
        return int(
            {it.get("name"): it["containerPort"] for it in ports}.get(name, name)
        )

    def get(self, port: int, path: str, **headers: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection(self.address, port, timeout=5)
        with contextlib.closing(connection):
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def run(self, *command: object) -> str:
        """Runs one of this machine's programs in the pod's network, where loopback is its own."""
        return run("ip", "netns", "exec", self.container.netns, *command)

    def live(self) -> None:
        while not self.stopping:
            try:
                self.tend()
            except RuntimeError as error:
                with self.log.open("a") as log:
                    print(f"waiting: {error}", file=log)
            time.sleep(1 if self.ready else 0.3)
        self.ready = False
        if self.process:
            self.signal(signal.SIGTERM)
            try:
                self.process.wait(
                    self.resource["spec"]["terminationGracePeriodSeconds"]
                )
            except subprocess.TimeoutExpired:
                self.signal(signal.SIGKILL)
        self.api.call("DELETE", f"{self.path}?gracePeriodSeconds=0")

    def tend(self) -> None:
        if not self.process or self.process.poll() is not None:
            try:
                self.process = self.container.start(self.log.stem)
            except PullError:
                self.report(False, {"waiting": {"reason": "ErrImagePull"}})
                raise
            self.report(False, {"running": {}})
        if (ready := self.probe()) != self.ready:
            self.report(ready, {"running": {}})

    def signal(self, number: int) -> None:
        """Signals the container's own process, which is the sandbox's child."""
        if self.process:
            pid = self.process.pid
            with contextlib.suppress(OSError):
                for child in (
                    Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
                ):
                    os.kill(int(child), number)

    def probe(self) -> bool:
        probe = self.container.spec.get("readinessProbe", {}).get("httpGet")
        try:
            return (
                not probe or self.get(self.port(probe["port"]), probe["path"])[0] == 200
            )
        except (OSError, http.client.HTTPException):
            return False

    def report(self, ready: bool, state: Json) -> None:
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        spec = self.container.spec
        status = {
            "phase": "Running" if "running" in state else "Pending",
            "podIP": self.address,
            "podIPs": [{"ip": self.address}],
            "hostIP": NODE,
            "conditions": [
                {"type": kind, "status": str(ready), "lastTransitionTime": now}
                for kind in ("Ready", "ContainersReady")
            ],
            "containerStatuses": [
                {
                    "name": spec["name"],
                    "image": spec["image"],
                    "ready": ready,
                    "state": state,
                }
            ],
        }
        self.api.call("PATCH", f"{self.path}/status", {"status": status})
        self.ready = ready

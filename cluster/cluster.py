"""A Kubernetes cluster with Istio: the real control planes, and a stand-in for the node."""

import json
import os
import random
import threading
import time
from functools import partial
from pathlib import Path

from api import Api
from commands import Json, run
from container import Machine
from network import NODE, Address, Network
from pod import Pod

ISTIO = [
    "hub=istio.example.com",
    "tag=1.31.0",
    "values.gateways.istio-ingressgateway.autoscaleEnabled=false",
    "values.gateways.istio-ingressgateway.replicaCount=2",
    # Upstream Envoy lacks Istio's own telemetry, ALPN and metadata filters.
    "values.telemetry.enabled=false",
    "values.pilot.env.PILOT_ENABLE_METADATA_EXCHANGE=false",
    "values.pilot.env.PILOT_ENABLE_ALPN_FILTER=false",
    "values.pilot.env.PILOT_FILTER_GATEWAY_CLUSTER_CONFIG=true",
]


class Cluster:
    def __init__(self, network: Network, name: str, number: int) -> None:
        self.network, self.name = network, name
        self.api = Api(network, name, number)
        self.machine = Machine(
            network,
            self.api,
            dns=f"10.99.{100 + number}.10",
            namespaces=network.home / name / "namespaces",
            programs=Path(os.environ["CLUSTER_PROGRAMS"]),
            envoy=Path(os.environ["ENVOY"]),
        )
        self.started: dict[str, Pod] = {}
        self.backends: dict[Address, list[Address]] = {}
        self.names = network.home / name / "names"
        self.names.mkdir()
        run("ip", "addr", "add", f"{self.machine.dns}/32", "dev", "br0")
        network.serve_names(self.machine.dns, self.names)
        self.add_node(10250 + number)
        threading.Thread(target=self.act_as_node, daemon=True).start()

        definitions = self.machine.programs / "definitions"
        self.api.kubectl("apply", "--server-side", "-f", definitions)
        config = f"--kubeconfig={self.api.kubeconfig}"
        settings = [f"--set={setting}" for setting in ISTIO]
        run("istioctl", config, "install", "-y", "--force", *settings)

    def add_node(self, port: int) -> None:
        """Of a kubelet's API, it serves only the forwarding of ports."""
        crt, key = self.network.certificate(f"node.{self.name}")
        forwarder = ["portforward", f"{NODE}:{port}", crt, key, self.machine.namespaces]
        self.network.start(f"{self.name}-portforward", *forwarder)
        status = {
            "addresses": [{"type": "InternalIP", "address": NODE}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": port}},
        }
        node = {"metadata": {"name": "node"}, "status": status}
        self.api.call("POST", "/api/v1/nodes", node)

    def apply(self, namespace: str, *resources: Json) -> None:
        text = json.dumps({"apiVersion": "v1", "kind": "List", "items": resources})
        self.api.kubectl("-n", namespace, "apply", "-f-", stdin=text)

    def pods(self, namespace: str, labels: dict[str, str]) -> list[Pod]:
        """Those that are ready and not being deleted, the oldest first.

        It asks the API server, so a deletion that `kubectl` has reported shows at once.
        """
        staying = {
            it["metadata"]["name"]
            for it in self.api.items(f"/api/v1/namespaces/{namespace}/pods")
            if "deletionTimestamp" not in it["metadata"]
        }
        return [it for it in self.last_seen(namespace, labels) if it.name in staying]

    def last_seen(self, namespace: str, labels: dict[str, str]) -> list[Pod]:
        """`pods` as of the node's last look. It costs no call, and lags as a load balancer does."""
        return [
            pod
            for pod in list(self.started.values())
            if pod.namespace == namespace and pod.has_labels(labels)
            if pod.ready and not pod.stopping
        ]

    def act_as_node(self) -> None:
        while True:
            try:
                for resource in self.api.items("/api/v1/pods"):
                    uid = resource["metadata"]["uid"]
                    if uid not in self.started:
                        self.started[uid] = Pod(self.machine, self.name, resource)
                    self.started[uid].resource = resource
                self.route_services()
            except (OSError, RuntimeError) as error:
                print(f"{self.name}: {error}", flush=True)
            time.sleep(0.5)

    def route_services(self) -> None:
        slices = self.api.items("/apis/discovery.k8s.io/v1/endpointslices")
        for service in self.api.items("/api/v1/services"):
            name, namespace = (service["metadata"][it] for it in ("name", "namespace"))
            address = service["spec"]["clusterIP"]
            own = [
                it
                for it in slices
                if it["metadata"]["namespace"] == namespace
                if it["metadata"]["labels"]["kubernetes.io/service-name"] == name
            ]
            for port in service["spec"]["ports"] if address != "None" else []:
                front = (address, port["port"])
                if front not in self.backends:
                    host = f"{name}.{namespace}.svc.cluster.local"
                    (self.names / host).write_text(f"{address} {host}\n")
                    self.network.relay(front, partial(self.backend, front))
                self.backends[front] = ready_backends(own, port.get("name", ""))

    def backend(self, front: Address) -> Address:
        return random.choice(self.backends.get(front, []))


def ready_backends(slices: list[Json], port_name: str) -> list[Address]:
    return [
        (endpoint["addresses"][0], port["port"])
        for part in slices
        for port in part["ports"] or []
        for endpoint in part["endpoints"] or []
        if port["name"] == port_name and endpoint["conditions"]["ready"]
    ]

"""A real Prometheus, set up from the clusters' PodMonitors and PrometheusRules as the Operator would."""

import json
import threading
import urllib.parse
import urllib.request

from commands import Json, until
from network import Network

from cluster import Cluster

GROUP = "/apis/monitoring.coreos.com/v1"
ADDRESS = "127.0.0.1:9090"
# Shorter than the monitors ask for, to keep the tests short. The rules' own delays stay.
INTERVAL = "3s"


class Prometheus:
    def __init__(self, network: Network, clusters: list[Cluster]) -> None:
        self.network, self.clusters = network, clusters
        first = clusters[0].api
        (rules,) = first.items(f"{GROUP}/prometheusrules")
        monitors = first.items(f"{GROUP}/podmonitors")
        self.scrapes: list[Json] = [
            it["spec"]["podMetricsEndpoints"][0] for it in monitors
        ]
        config = {
            "global": {"scrape_interval": INTERVAL, "evaluation_interval": "1s"},
            "rule_files": [str(network.write("rules.json", json.dumps(rules["spec"])))],
            "scrape_configs": [self.job(scrape) for scrape in self.scrapes],
        }
        self.stopping = threading.Event()
        self.discovery = threading.Thread(target=self.discover, daemon=True)
        self.discovery.start()
        network.start(
            "prometheus",
            "prometheus",
            f"--config.file={network.write('prometheus.json', json.dumps(config))}",
            f"--storage.tsdb.path={network.home}/prometheus",
            f"--web.listen-address={ADDRESS}",
        )
        until("Prometheus to scrape", lambda: self.query("tidegate_endpoint_info"))

    def stop_discovery(self) -> None:
        """It writes files, so it must end before their folder is removed."""
        self.stopping.set()
        self.discovery.join()

    def job(self, scrape: Json) -> Json:
        targets = self.network.write(f"targets/{scrape['port']}.json", "[]")
        return {
            "job_name": scrape["port"],
            "metrics_path": scrape.get("path", "/metrics"),
            "honor_labels": scrape.get("honorLabels", False),
            "file_sd_configs": [{"files": [str(targets)]}],
            "metric_relabel_configs": [
                {
                    "action": rule["action"],
                    "source_labels": rule["sourceLabels"],
                    "regex": rule["regex"],
                }
                for rule in scrape.get("metricRelabelings", [])
            ],
        }

    def discover(self) -> None:
        while not self.stopping.is_set():
            targets: dict[str, list[Json]] = {it["port"]: [] for it in self.scrapes}
            for cluster in self.clusters:
                for monitor in cluster.api.items(f"{GROUP}/podmonitors"):
                    spec, namespace = monitor["spec"], monitor["metadata"]["namespace"]
                    port = spec["podMetricsEndpoints"][0]["port"]
                    targets[port] += [
                        {
                            "targets": [f"{pod.address}:{pod.port(port)}"],
                            "labels": {"namespace": namespace, "pod": pod.name},
                        }
                        for pod in cluster.last_seen(
                            namespace, spec["selector"]["matchLabels"]
                        )
                    ]
            for port, found in targets.items():
                partial = self.network.write("targets.partial", json.dumps(found))
                partial.replace(self.network.home / f"targets/{port}.json")
            self.stopping.wait(1)

    def get(self, path: str) -> Json:
        with urllib.request.urlopen(
            f"http://{ADDRESS}/api/v1/{path}", timeout=10
        ) as reply:
            return dict(json.load(reply)["data"])

    def query(self, expression: str) -> list[Json]:
        """The labels of each series in the result."""
        result = self.get(f"query?{urllib.parse.urlencode({'query': expression})}")
        return [series["metric"] for series in result["result"]]

    def alerts(self, name: str, **labels: str) -> list[Json]:
        """Those that are pending or firing."""
        wanted = {"alertname": name, **labels}.items()
        return [
            it for it in self.get("alerts")["alerts"] if wanted <= it["labels"].items()
        ]

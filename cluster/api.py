"""Kubernetes' own control plane, and a client for it."""

import http.client
import json
import secrets
import ssl

from commands import Json, run, until
from network import NODE, Network


class Api:
    def __init__(self, network: Network, name: str, number: int) -> None:
        self.token, self.port = secrets.token_hex(16), 6440 + number
        self.tls = ssl.create_default_context(cafile=network.ca)
        server = {
            "server": f"https://{NODE}:{self.port}",
            "certificate-authority": str(network.ca),
        }
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": name,
            "clusters": [{"name": name, "cluster": server}],
            "users": [{"name": name, "user": {"token": self.token}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
        }
        self.kubeconfig = network.write(f"{name}/kubeconfig", json.dumps(config))

        etcd = f"http://127.0.0.1:{2300 + number}"
        network.start(
            f"{name}-etcd",
            "etcd",
            f"--data-dir={network.home}/{name}/etcd",
            "--unsafe-no-fsync",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls=http://127.0.0.1:{2400 + number}",
        )
        crt, key = network.certificate(f"api.{name}")
        admin = f"{self.token},admin,admin,system:masters\n"
        network.start(
            f"{name}-api",
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            f"--bind-address={NODE}",
            f"--advertise-address={NODE}",
            f"--secure-port={self.port}",
            f"--tls-cert-file={crt}",
            f"--tls-private-key-file={key}",
            f"--token-auth-file={network.write(f'{name}/tokens', admin)}",
            "--authorization-mode=RBAC",
            f"--service-account-key-file={crt}",
            f"--service-account-signing-key-file={key}",
            "--service-account-issuer=https://kubernetes.default.svc.cluster.local",
            f"--service-cluster-ip-range=10.99.{110 + number}.0/24",
            "--enable-aggregator-routing",
        )
        # It answers before it is ready, and the controllers wait only 10 s for that.
        until("the API server", lambda: self.send("GET", "/readyz"))
        network.start(
            f"{name}-controllers",
            "kube-controller-manager",
            f"--kubeconfig={self.kubeconfig}",
            "--secure-port=0",
            "--leader-elect=false",
            "--controllers=*,-node-lifecycle-controller",
            f"--root-ca-file={network.ca}",
            f"--flex-volume-plugin-dir={network.home}/unused",
        )

    def call(self, method: str, path: str, body: Json | None = None) -> Json:
        return dict(json.loads(self.send(method, path, body)))

    def send(self, method: str, path: str, body: Json | None = None) -> bytes:
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {
            "authorization": f"Bearer {self.token}",
            "content-type": f"application/{kind}",
        }
        connection = http.client.HTTPSConnection(
            NODE, self.port, context=self.tls, timeout=30
        )
        try:
            connection.request(method, path, body and json.dumps(body) or None, headers)
            reply = connection.getresponse()
            if reply.status >= 300:
                raise RuntimeError(f"{method} {path}: {reply.read().decode()}")
            return reply.read()
        finally:
            connection.close()

    def items(self, path: str) -> list[Json]:
        return list(self.call("GET", path)["items"])

    def kubectl(self, *arguments: object, stdin: str | None = None) -> str:
        return run(
            "kubectl", f"--kubeconfig={self.kubeconfig}", *arguments, stdin=stdin
        )

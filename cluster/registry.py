"""A real image registry, over TLS."""

import json
import socket
from pathlib import Path

from commands import Json, run, until
from network import NODE, Network

USER, PASSWORD = "ci", "secret"
PASSWORD_HASH = "$2b$04$abcdefghijklmnopqrstuu2r9OfJnfCsdneAXAGHnS4UpFFP8WIrW"


class Registry:
    def __init__(
        self, network: Network, host: str, port: int = 443, basic_auth: bool = False
    ) -> None:
        self.network, self.address = network, (host, port)
        self.name = host if port == 443 else f"{host}:{port}"
        network.name(host, NODE)
        crt, key = network.certificate(host)
        config: Json = {
            "version": 0.1,
            "storage": {"filesystem": {"rootdirectory": f"{network.home}/{host}"}},
            "http": {
                "addr": f"{NODE}:{port}",
                "tls": {"certificate": str(crt), "key": str(key)},
            },
        }
        if basic_auth:
            users = network.write(f"{host}.users", f"{USER}:{PASSWORD_HASH}\n")
            config["auth"] = {"htpasswd": {"realm": "Registry", "path": str(users)}}
        self.config = network.write(f"{host}.json", json.dumps(config))
        self.start()

    def start(self) -> None:
        command = ("docker-registry", "serve", self.config)
        self.process = self.network.start(self.address[0], *command)
        until("the registry", lambda: socket.create_connection(self.address)).close()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def push(self, archive: Path, repository: str) -> str:
        """Pushes an OCI archive, and gives the image's full name."""
        image = f"{self.name}/{repository}"
        login = f"--dest-creds={USER}:{PASSWORD}"
        run("skopeo", "copy", login, f"oci-archive:{archive}", f"docker://{image}")
        return image

"""A private network for test clusters: a bridge, DNS and a CA. It has no way out."""

import asyncio
import itertools
import os
import subprocess
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from commands import T, run

NODE = "10.99.0.1"
ROOTS = "/etc/ssl/certs/ca-certificates.crt"
NEW_CERTIFICATE = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes"]

Address = tuple[str, int]


class Network:
    """It takes over the namespaces that it runs in, so there can be only one."""

    def __init__(self, home: Path) -> None:
        if os.getpid() != 1:
            raise RuntimeError("run this through scripts/test-istio.sh")
        self.home = home
        self.numbers = itertools.count(2)
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

        run("mount", "-t", "tmpfs", "none", "/run")
        run("ip", "link", "set", "lo", "up")
        # A bridge with no address of its own takes its lowest port's, which changes.
        run(
            "ip", "link", "add", "br0", "address", "02:00:00:00:00:01", "type", "bridge"
        )
        run("ip", "addr", "add", f"{NODE}/16", "dev", "br0")
        run("ip", "link", "set", "br0", "up")
        resolver = self.write("resolv.conf", f"nameserver {NODE}\n")
        run("mount", "--bind", resolver, "/etc/resolv.conf")
        (home / "hosts").mkdir()
        self.serve_names(NODE)

        # It stands for the public roots, here and in every pod.
        self.ca, self.ca_key = home / "ca.crt", home / "ca.key"
        run(*NEW_CERTIFICATE, "-subj=/CN=CA", "-keyout", self.ca_key, "-out", self.ca)
        run("mount", "--bind", self.ca, ROOTS)

    def write(self, name: str, text: str) -> Path:
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def start(
        self, name: str, *command: object, env: dict[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        with (self.home / f"{name}.log").open("a") as log:
            words = [str(word) for word in command]
            return subprocess.Popen(words, stdout=log, stderr=log, env=env)

    def spawn(self, task: Coroutine[Any, Any, T]) -> "Future[T]":
        return asyncio.run_coroutine_threadsafe(task, self.loop)

    def certificate(self, name: str) -> tuple[Path, Path]:
        """A certificate for a host and for the node's address, and its key."""
        crt, key = self.home / f"{name}.crt", self.home / f"{name}.key"
        run(
            *NEW_CERTIFICATE,
            f"-subj=/CN={name}",
            f"-addext=subjectAltName=DNS:{name},IP:{NODE}",
            "-addext=basicConstraints=CA:FALSE",
            *("-CA", self.ca, "-CAkey", self.ca_key, "-keyout", key, "-out", crt),
        )
        return crt, key

    def name(self, host: str, address: str) -> None:
        """Makes a name known to every cluster."""
        self.write(f"hosts/{host}", f"{address} {host}\n")

    def serve_names(self, address: str, *own_names: Path) -> None:
        folders = [self.home / "hosts", *own_names]
        self.start(
            f"dns-{address}",
            *("dnsmasq", "--no-daemon", "--no-resolv", "--no-hosts", "--local=/#/"),
            *("--bind-interfaces", f"--listen-address={address}"),
            *(f"--hostsdir={folder}" for folder in folders),
        )

    def host(self) -> tuple[str, str]:
        """A new network namespace on the bridge: its name and address."""
        number = next(self.numbers)
        name, address = f"pod{number}", f"10.99.{number // 250}.{number % 250 + 2}"
        outside = [
            f"netns add {name}",
            f"link add name {name} type veth peer name eth0 netns {name}",
            f"link set {name} master br0 up",
        ]
        inside = [
            "link set lo up",
            f"addr add {address}/16 dev eth0",
            "link set eth0 up",
        ]
        run("ip", "-batch", "-", stdin="\n".join(outside))
        run("ip", "-n", name, "-batch", "-", stdin="\n".join(inside))
        return name, address

    def relay(self, front: Address, choose: Callable[[], Address]) -> None:
        """Passes each connection to the address that `choose` gives, as kube-proxy would."""

        async def serve(
            reader: asyncio.StreamReader, writer: asyncio.StreamWriter
        ) -> None:
            try:
                far = await asyncio.open_connection(*choose())
            except (OSError, IndexError):
                writer.close()
            else:
                await asyncio.gather(pipe(reader, far[1]), pipe(far[0], writer))

        run("ip", "addr", "replace", f"{front[0]}/32", "dev", "br0")
        self.spawn(asyncio.start_server(serve, *front)).result()


async def pipe(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        while data := await reader.read(65536):
            writer.write(data)
            await writer.drain()
    except OSError:
        pass
    writer.close()

"""An origin, steady streams of requests, and the tokens that class them."""

import asyncio
import base64
import itertools
import json
import subprocess
import time
from collections import Counter, defaultdict
from collections.abc import Callable

from commands import run
from network import NODE, Address, Network

ORIGIN_PORT = 8000
# A test that hangs must not leave its load running.
LONGEST_STREAM = 400

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Origin:
    """Answers every request, and notes when it came."""

    def __init__(self, network: Network) -> None:
        self.arrivals: list[float] = []
        network.spawn(asyncio.start_server(self.serve, NODE, ORIGIN_PORT)).result()

    async def serve(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            while await reader.readuntil(b"\r\n\r\n"):
                self.arrivals.append(time.monotonic())
                writer.write(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")
        except (OSError, asyncio.IncompleteReadError):
            writer.close()

    def since(self, start: float) -> list[float]:
        return [arrival for arrival in self.arrivals if arrival >= start]


def excess(arrivals: list[float], rate: float) -> float:
    """The most by which any window's arrivals pass `rate` times its length."""
    most = level = 0.0
    for earlier, later in itertools.pairwise(arrivals):
        level = max(level - (later - earlier) * rate, 0) + 1
        most = max(most, level)
    return most


class Stream:
    """Even requests, spread over the addresses that are ready, as by a load balancer."""

    def __init__(
        self,
        network: Network,
        targets: Callable[[], list[Address]],
        rate: float,
        headers: dict[str, str],
    ) -> None:
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self.request = f"GET / HTTP/1.1\r\n{lines}\r\n".encode()
        self.idle: defaultdict[Address, list[Connection]] = defaultdict(list)
        # By status, and 0 for a request that got no answer.
        self.outcomes: Counter[int] = Counter()
        # When each that was not served was sent, and where.
        self.losses: list[tuple[float, Address]] = []
        self.stopping = False
        self.done = network.spawn(self.flow(targets, rate))

    def stop(self) -> None:
        self.stopping = True
        self.done.result()

    async def flow(self, targets: Callable[[], list[Address]], rate: float) -> None:
        start = time.monotonic()
        async with asyncio.TaskGroup() as requests:
            for number in range(int(rate * LONGEST_STREAM)):
                await asyncio.sleep(start + number / rate - time.monotonic())
                if self.stopping:
                    break
                if ready := targets():
                    requests.create_task(self.send(ready[number % len(ready)]))
                else:
                    self.outcomes[0] += 1
        for _, writer in itertools.chain(*self.idle.values()):
            writer.close()

    async def send(self, target: Address) -> None:
        sent = time.monotonic()
        try:
            status = await asyncio.wait_for(self.exchange(target), 10)
        except (OSError, asyncio.IncompleteReadError):
            status = 0
        self.outcomes[status] += 1
        if status != 200:
            self.losses.append((sent, target))

    async def exchange(self, target: Address) -> int:
        idle = self.idle[target]
        idle[:] = [connection for connection in idle if not connection[0].at_eof()]
        reader, writer = idle.pop() if idle else await asyncio.open_connection(*target)
        writer.write(self.request)
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        await reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
        if b"connection: close" in head:
            writer.close()
        else:
            idle.append((reader, writer))
        return int(head.split()[1])


class Issuer:
    """Signs JWTs with RS256."""

    NAME = "https://login.example.com"

    def __init__(self, network: Network) -> None:
        self.key = network.home / "issuer.key"
        run("openssl", "genrsa", "-out", self.key, 2048)
        said = run("openssl", "rsa", "-in", self.key, "-noout", "-modulus")
        modulus = encode(bytes.fromhex(said.split("=")[1]))
        public = {"kty": "RSA", "alg": "RS256", "e": "AQAB", "n": modulus}
        self.jwks = json.dumps({"keys": [public]})

    def token(self, **claims: str) -> str:
        parts = [
            {"alg": "RS256", "typ": "JWT"},
            {"iss": self.NAME, "sub": "a", **claims},
        ]
        signed = ".".join(encode(json.dumps(part).encode()) for part in parts)
        sign = ["openssl", "dgst", "-sha256", "-sign", str(self.key)]
        return (
            f"{signed}.{encode(subprocess.check_output(sign, input=signed.encode()))}"
        )


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")

"""Starts a pod's first container, with its image, environment, volumes and user."""

import base64
import json
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from api import Api
from commands import Json, run
from network import NODE, ROOTS, Network

# Istio's images are stood in for by their programs.
ISTIO_PROGRAMS = {"pilot": "pilot-discovery", "proxyv2": "pilot-agent"}
SYSTEM = ["/usr/bin", "/usr/lib", "/lib", "/lib64"]


class Machine(NamedTuple):
    """What the pods of one cluster share."""

    network: Network
    api: Api
    dns: str
    # Holds NAMESPACE/POD, a link to the network namespace of each.
    namespaces: Path
    programs: Path
    envoy: Path


class Mount(NamedTuple):
    source: Path
    target: str
    writable: bool = False


class PullError(RuntimeError):
    pass


class Container:
    def __init__(self, machine: Machine, pod: Json) -> None:
        self.machine, self.pod = machine, pod
        self.spec: Json = pod["spec"]["containers"][0]
        self.name: str = pod["metadata"]["name"]
        self.namespace: str = pod["metadata"]["namespace"]
        self.netns, self.address = machine.network.host()
        self.home = machine.network.home / self.netns
        self.home.mkdir()
        link = machine.namespaces / self.namespace / self.name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(f"/run/netns/{self.netns}")
        # The environment of its latest start, which a Secret's later edits do not change.
        self.started_with: dict[str, str] = {}

    def start(self, log: str) -> "subprocess.Popen[bytes]":
        mounts, program = self.image()
        mounts += self.volumes() + self.node_files()
        self.started_with = environment = self.environment()
        arguments = [
            re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], argument)
            for argument in self.spec.get("args", [])
        ]
        security = self.pod["spec"].get("securityContext", {})
        inside = ["/usr/sbin/ip", "netns", "exec", self.netns]
        for setting in security.get("sysctls", []):
            run(*inside, "sysctl", f"{setting['name']}={setting['value']}")

        sandbox: list[object] = ["bwrap", "--unshare-uts", "--hostname", self.name[:63]]
        # bwrap would make a mount's missing parents for root alone.
        for parent in sorted({p for m in mounts for p in Path(m.target).parents[:-1]}):
            sandbox += ["--dir", parent]
        for source, target, writable in mounts:
            sandbox += ["--bind" if writable else "--ro-bind", source, target]
        sandbox += ["--proc", "/proc", "--dev", "/dev", "--remount-ro", "/"]
        sandbox += ["--chdir", "/", "--cap-add", "ALL"]
        user = security.get("runAsUser", 1337)
        sandbox += ["setpriv", f"--reuid={user}", f"--regid={user}"]
        sandbox += ["--clear-groups", "--inh-caps=-all"]
        command = [*inside, *sandbox, program, *arguments]
        return self.machine.network.start(log, *command, env=environment)

    def image(self) -> tuple[list[Mount], str]:
        """The image's files, and its program."""
        image, programs = self.spec["image"], self.machine.programs
        if program := ISTIO_PROGRAMS.get(image.rsplit("/", 1)[-1].split(":")[0]):
            template = "/var/lib/istio/envoy/envoy_bootstrap_tmpl.json"
            return [
                Mount(programs / program, f"/usr/local/bin/{program}"),
                Mount(self.machine.envoy, "/usr/local/bin/envoy"),
                Mount(programs / "envoy_bootstrap.json", template),
            ], f"/usr/local/bin/{program}"

        blobs, root, login = (
            self.home / "blobs",
            self.home / "root",
            self.home / "login",
        )
        login.write_text("{}")
        for secret in self.pod["spec"].get("imagePullSecrets", []):
            login.write_bytes(self.data("secrets", secret)[".dockerconfigjson"])
        try:
            run(
                "skopeo",
                "copy",
                "--authfile",
                login,
                f"docker://{image}",
                f"dir:{blobs}",
            )
        except RuntimeError as error:
            raise PullError(error) from error

        def blob(descriptor: Json) -> Path:
            return blobs / str(descriptor["digest"]).removeprefix("sha256:")

        manifest = json.loads((blobs / "manifest.json").read_text())
        root.mkdir(exist_ok=True)
        for layer in manifest["layers"]:
            run("tar", "-xf", blob(layer), "-C", root)
        files = [file for file in root.rglob("*") if file.is_file()]
        config = json.loads(blob(manifest["config"]).read_text())["config"]
        mounts = [Mount(file, f"/{file.relative_to(root)}") for file in files]
        return mounts, config["Entrypoint"][0]

    def node_files(self) -> list[Mount]:
        resolver, hosts = self.home / "resolv.conf", self.home / "hosts"
        resolver.write_text(
            f"nameserver {self.machine.dns}\noptions ndots:5\n"
            f"search {self.namespace}.svc.cluster.local svc.cluster.local cluster.local\n"
        )
        hosts.write_text(f"127.0.0.1 localhost\n{self.address} {self.name}\n")
        return [
            Mount(resolver, "/etc/resolv.conf"),
            Mount(hosts, "/etc/hosts"),
            Mount(self.machine.network.ca, ROOTS),
            *(Mount(Path(path), path) for path in SYSTEM if Path(path).exists()),
        ]

    def volumes(self) -> list[Mount]:
        volumes = {it["name"]: it for it in self.pod["spec"].get("volumes", [])}
        mounts = []
        for mount in self.spec.get("volumeMounts", []):
            folder = self.home / "volumes" / mount["name"]
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o777)
            for name, content in self.files(volumes[mount["name"]]).items():
                (folder / name).write_bytes(content)
            mounts.append(Mount(folder, mount["mountPath"], not mount.get("readOnly")))
        return sorted(mounts, key=lambda mount: mount.target)

    def files(self, volume: Json) -> dict[str, bytes]:
        if source := volume.get("projected"):
            parts = [self.files(part) for part in source["sources"]]
            return {name: part[name] for part in parts for name in part}
        if source := volume.get("configMap"):
            return self.data("configmaps", source)
        if source := volume.get("secret"):
            return self.data("secrets", {"name": source.get("secretName"), **source})
        if source := volume.get("downwardAPI"):
            return {it["path"]: self.field(it).encode() for it in source["items"]}
        if source := volume.get("serviceAccountToken"):
            return {source["path"]: self.token(source.get("audience")).encode()}
        return {}

    def token(self, audience: str | None) -> str:
        account = self.pod["spec"]["serviceAccountName"]
        path = f"/api/v1/namespaces/{self.namespace}/serviceaccounts/{account}/token"
        request = {
            "audiences": [audience] if audience else [],
            "expirationSeconds": 43200,
            "boundObjectRef": {"kind": "Pod", "apiVersion": "v1", "name": self.name},
        }
        reply = self.machine.api.call("POST", path, {"spec": request})
        return str(reply["status"]["token"])

    def data(self, kind: str, reference: Json) -> dict[str, bytes]:
        path = f"/api/v1/namespaces/{self.namespace}/{kind}/{reference['name']}"
        try:
            data = self.machine.api.call("GET", path).get("data", {})
        except RuntimeError:
            if reference.get("optional"):
                return {}
            raise
        decode = base64.b64decode if kind == "secrets" else str.encode
        return {key: decode(value) for key, value in data.items()}

    def environment(self) -> dict[str, str]:
        found = {
            "PATH": "/usr/bin:/bin",
            "HOSTNAME": self.name,
            # Without this, Istio's agent looks for a cloud's metadata service.
            "CLOUD_PLATFORM": "none",
            "KUBERNETES_SERVICE_HOST": NODE,
            "KUBERNETES_SERVICE_PORT": str(self.machine.api.port),
        }
        for entry in self.spec.get("env", []):
            source = entry.get("valueFrom")
            if not source:
                found[entry["name"]] = entry.get("value", "")
            elif not (secret := source.get("secretKeyRef")):
                found[entry["name"]] = self.field(source)
            elif value := self.data("secrets", secret).get(secret["key"]):
                found[entry["name"]] = value.decode()
        return found

    def field(self, source: Json) -> str:
        """What the downward API gives."""
        if resource := source.get("resourceFieldRef"):
            return "2" if resource["resource"].endswith("cpu") else str(2**30)
        path = source["fieldRef"]["fieldPath"]
        placed = {
            "status.podIP": self.address,
            "status.hostIP": NODE,
            "spec.nodeName": "node",
        }
        if path in placed:
            return placed[path]
        path, _, key = path.removesuffix("']").partition("['")
        part, name = path.split(".")
        value = self.pod[part].get(name, {})
        if key:
            return str(value.get(key, ""))
        if isinstance(value, str):
            return value
        return "\n".join(f"{key}={json.dumps(text)}" for key, text in value.items())

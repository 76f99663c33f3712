"""Packs one file as an OCI image archive, with no daemon. The same file gives the same digest.

python3 scripts/image.py filter MODULE VERSION ARCHIVE
python3 scripts/image.py gossip STATIC_PROGRAM VERSION ARCHIVE
"""

import argparse
import gzip
import hashlib
import io
import json
import struct
import sys
import tarfile
from pathlib import Path
from typing import Any, NamedTuple

MEDIA = "application/vnd.oci.image"
# Numeric, so that Kubernetes can see that it is not root.
USER = "65532:65532"
ARCHITECTURES = {62: "amd64", 183: "arm64"}
PT_INTERP = 3

Json = dict[str, Any]


class File(NamedTuple):
    name: str
    content: bytes
    mode: int = 0o644


class Image(NamedTuple):
    architecture: str
    files: list[File]
    config: Json


def filter_image(module: bytes) -> Image:
    if not module.startswith(b"\0asm"):
        raise ValueError("it is not a WebAssembly module; give dist/tidegate.wasm")
    # Istio reads plugin.wasm from the last layer, whatever platform a lone manifest names.
    return Image("amd64", [File("plugin.wasm", module)], {})


def gossip_image(program: bytes) -> Image:
    # The program carries Mozilla's CA roots, and uses them where a system has none.
    files = [
        File("tidegate-gossip", program, 0o755),
        # The two resolvers that a static glibc has without loading a library.
        File("etc/nsswitch.conf", b"hosts: files dns\n"),
    ]
    config = {
        "Entrypoint": ["/tidegate-gossip"],
        "User": USER,
        "ExposedPorts": {"7946/tcp": {}, "7947/tcp": {}},
    }
    return Image(static_architecture(program), files, config)


def static_architecture(program: bytes) -> str:
    elf = program.startswith(b"\x7fELF\x02\x01")
    architecture = elf and ARCHITECTURES.get(struct.unpack_from("<H", program, 18)[0])
    if not architecture:
        raise ValueError(
            "it is not a Linux program for amd64 or arm64; build it on one of those"
        )
    table, size, count = struct.unpack_from("<Q14xHH", program, 32)
    segments = (
        struct.unpack_from("<I", program, table + size * n)[0] for n in range(count)
    )
    if PT_INTERP in segments:
        raise ValueError(
            "it needs a dynamic loader, and the image has none; link it statically"
        )
    return architecture


def tar(files: list[File]) -> bytes:
    """Owned by root and dated 1970, which are a new entry's defaults."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        parents = {parent for file in files for parent in Path(file.name).parents[:-1]}
        for parent in sorted(parents):
            entry = tarfile.TarInfo(str(parent))
            entry.type, entry.mode = tarfile.DIRTYPE, 0o755
            archive.addfile(entry)
        for file in files:
            entry = tarfile.TarInfo(file.name)
            entry.size, entry.mode = len(file.content), file.mode
            archive.addfile(entry, io.BytesIO(file.content))
    return buffer.getvalue()


def digest(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def pack(image: Image, version: str) -> bytes:
    files = [File("oci-layout", b'{"imageLayoutVersion":"1.0.0"}')]

    def blob(kind: str, content: bytes | Json) -> Json:
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        files.append(File("blobs/" + digest(data).replace(":", "/"), data))
        return {
            "mediaType": f"{MEDIA}.{kind}",
            "digest": digest(data),
            "size": len(data),
        }

    layer = tar(image.files)
    labels = {
        "org.opencontainers.image.version": version,
        "org.opencontainers.image.licenses": "Apache-2.0",
    }
    config = {
        "architecture": image.architecture,
        "os": "linux",
        "config": {**image.config, "Labels": labels},
        "rootfs": {"type": "layers", "diff_ids": [digest(layer)]},
    }
    manifest = {
        "schemaVersion": 2,
        "mediaType": f"{MEDIA}.manifest.v1+json",
        "config": blob("config.v1+json", config),
        "layers": [blob("layer.v1.tar+gzip", gzip.compress(layer, mtime=0))],
    }
    entry = blob("manifest.v1+json", manifest)
    entry["annotations"] = {"org.opencontainers.image.ref.name": version}
    index = {"schemaVersion": 2, "manifests": [entry]}
    return tar([*files, File("index.json", json.dumps(index).encode())])


def main() -> None:
    kinds = {"filter": filter_image, "gossip": gossip_image}
    parser = argparse.ArgumentParser(
        description="Pack one file as an OCI image archive."
    )
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("file", type=Path)
    parser.add_argument("version")
    parser.add_argument("archive", type=Path)
    args = parser.parse_args()
    try:
        image = kinds[args.kind](args.file.read_bytes())
        args.archive.write_bytes(pack(image, args.version))
    except (OSError, ValueError, struct.error) as error:
        sys.exit(f"error: cannot pack {args.file}: {error}")


if __name__ == "__main__":
    main()

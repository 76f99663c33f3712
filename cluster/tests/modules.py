"""Images of modules that differ from the one that ships."""

import os
import sys
from pathlib import Path

import guide
from commands import run
from trim_exports import EXPORT_SECTION, exports, read_number, sections

SHIPPED = Path(os.environ["TIDEGATE_WASM"])
IMPORT_SECTION, CODE_SECTION = 2, 10
UNREACHABLE, NOP, END = b"\x00", b"\x01", b"\x0b"


def push(registry, module, tag):
    file = registry.network.home / f"{tag}.wasm"
    file.write_bytes(module)
    archive = file.with_suffix(".tar")
    run(
        sys.executable,
        guide.CHECKOUT / "scripts/image.py",
        "filter",
        file,
        tag,
        archive,
    )
    return registry.push(archive, f"tidegate:{tag}")


def upgraded():
    """Envoy knows a module by its hash, so one more custom section makes it start new VMs."""
    return SHIPPED.read_bytes() + b"\x00\x05\x04next"


def trapping():
    """It traps on each request's headers."""
    module = SHIPPED.read_bytes()
    parts = dict(sections(module))
    entry = dict(exports(parts[EXPORT_SECTION]))[b"proxy_on_request_headers"]
    function, _ = read_number(entry, len(b"proxy_on_request_headers") + 2)
    # All that the module imports is functions, and they are numbered first.
    imported, _ = read_number(parts[IMPORT_SECTION], 0)
    code = parts[CODE_SECTION]
    _, end = read_number(code, 0)
    for _ in range(function - imported + 1):
        size, start = read_number(code, end)
        end = start + size
    no_locals = b"\x00"
    body = no_locals + UNREACHABLE + NOP * (size - 3) + END
    return module.replace(code, code[:start] + body + code[end:])

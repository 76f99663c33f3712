"""Copies the module without the exports of the callbacks that the filter does not use.

The proxy-wasm crate exports every callback, and the linker cannot be told otherwise. Envoy enters
the VM for each one that is exported, for a body's every chunk too, and skips those that are not.

    trim_exports.py MODULE PLAIN BODY

PLAIN is never shown a response's body, and BODY is.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

USED = {
    b"proxy_on_configure",
    b"proxy_on_context_create",
    b"proxy_on_delete",
    b"proxy_on_http_call_response",
    b"proxy_on_memory_allocate",
    b"proxy_on_request_headers",
    b"proxy_on_response_headers",
    b"proxy_on_tick",
}
# The module learns that it is the second kind from the call to `proxy_on_vm_start`.
FOR_BODIES = {b"proxy_on_response_body", b"proxy_on_vm_start"}
HEADER = b"\0asm\1\0\0\0"
EXPORT_SECTION = 7


def read_number(data: bytes, at: int) -> tuple[int, int]:
    """An unsigned LEB128 number, and where it ends."""
    end = at + 1
    while data[end - 1] & 0x80:
        end += 1
    return sum((byte & 0x7F) << (7 * i) for i, byte in enumerate(data[at:end])), end


def number(value: int) -> bytes:
    if value < 0x80:
        return bytes([value])
    return bytes([value & 0x7F | 0x80]) + number(value >> 7)


def exports(section: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each export's name, and its whole entry: the name, a kind and an index."""
    count, at = read_number(section, 0)
    for _ in range(count):
        length, name = read_number(section, at)
        _, end = read_number(section, name + length + 1)
        yield section[name : name + length], section[at:end]
        at = end


def sections(module: bytes) -> Iterator[tuple[int, bytes]]:
    """Each section's kind and content."""
    at = len(HEADER)
    while at < len(module):
        size, start = read_number(module, at + 1)
        yield module[at], module[start : start + size]
        at = start + size


def trim(module: bytes, used: set[bytes]) -> bytes:
    trimmed = HEADER
    for kind, section in sections(module):
        if kind == EXPORT_SECTION:
            kept = [
                entry
                for name, entry in exports(section)
                if name in used or not name.startswith(b"proxy_on_")
            ]
            section = number(len(kept)) + b"".join(kept)
        trimmed += bytes([kind]) + number(len(section)) + section
    return trimmed


def main() -> None:
    source, plain, body = map(Path, sys.argv[1:])
    module = source.read_bytes()
    if not module.startswith(HEADER):
        sys.exit(f"error: {source} is not a WebAssembly module")
    for target, used in [(plain, USED), (body, USED | FOR_BODIES)]:
        # A test may be loading the last one.
        partial = target.with_suffix(f".{os.getpid()}.partial")
        partial.write_bytes(trim(module, used))
        partial.replace(target)


if __name__ == "__main__":
    main()

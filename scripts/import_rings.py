"""Fails if some Rust files import each other, directly or through others.

A file may use what its own parent module defines. A name that is re-exported counts as coming from
the file that defines it.

    import_rings.py FILE...
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Segments = tuple[str, ...]

IGNORED = re.compile(
    r"^\s*//[^\n]*|^#\[cfg\(test\)\]\nmod \w+ \{.*", re.MULTILINE | re.DOTALL
)
USE = re.compile(r"^\s*(pub(?:\([^)]*\))? )?use ([\w\s:,{}*]+);", re.MULTILINE)
CHILD = re.compile(r"^(?:pub(?:\([^)]*\))? )?mod (\w+);", re.MULTILINE)
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
INNERMOST_GROUP = re.compile(r"([\w:]+)::\{([^{}]*)\}")


def used_paths(tree: str) -> Iterator[Segments]:
    """The paths in the tree of one `use`."""

    def flatten(group: re.Match[str]) -> str:
        items = filter(None, map(str.strip, group[2].split(",")))
        return ",".join(f"{group[1]}::{item}" for item in items)

    while INNERMOST_GROUP.search(tree):
        tree = INNERMOST_GROUP.sub(flatten, tree)
    for path in tree.split(","):
        yield tuple(path.split()[0].removesuffix("::self").split("::"))


class Module:
    def __init__(self, file: Path) -> None:
        self.file = file
        self.parent: Module | None = None
        self.children: dict[str, Module] = {}
        self.text = IGNORED.sub("", file.read_text())
        self.bindings: dict[str, Segments] = {}
        self.imports = [
            tuple(path.split("::")) for path in PATH.findall(USE.sub("", self.text))
        ]
        for is_reexport, tree in USE.findall(self.text):
            for path in used_paths(tree):
                self.bindings[path[-1]] = path
                if not is_reexport:
                    self.imports.append(path)

    def adopt_children(self, modules: dict[Path, "Module"]) -> None:
        is_index = self.file.stem in ("lib", "main", "mod")
        folder = self.file.parent if is_index else self.file.with_suffix("")
        for name in CHILD.findall(self.text):
            for file in (folder / f"{name}.rs", folder / name / "mod.rs"):
                if file in modules:
                    self.children[name], modules[file].parent = modules[file], self

    def resolve(self, path: Segments) -> "Module":
        """The module that defines what `path` names. It is this one for another crate's."""
        match path:
            case ("crate" | "super" as first, *rest) if self.parent:
                return self.parent.resolve(path if first == "crate" else tuple(rest))
            case ("crate" | "self", *rest):
                return self.resolve(tuple(rest))
            case (first, *rest) if first in self.children:
                return self.children[first].resolve(tuple(rest))
            case (first, *rest) if self.bindings.get(first, path)[0] != first:
                return self.resolve((*self.bindings[first], *rest))
        return self


def main() -> None:
    modules = {file: Module(file) for file in map(Path, sys.argv[1:])}
    for module in modules.values():
        module.adopt_children(modules)
    graph = {
        module: set(map(module.resolve, module.imports)) - {module, module.parent}
        for module in modules.values()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        ring = "\n  imports ".join(str(it.file) for it in reversed(error.args[1]))
        sys.exit(f"error: these files import each other:\n  {ring}")


if __name__ == "__main__":
    main()

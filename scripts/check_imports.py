"""Fails if the modules of a crate import each other in a circle, or if one does not open with what it is for.

Two things are checked for circles: files, and the folders and files that stand side by side in a folder. A name
counts for the file that defines it, however it is re-exported. Unit tests may import anything.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Name = tuple[str, ...]
Graph = dict[Name, set[Name]]

NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\(test\)\]\n(?:pub\S* )?mod \w+(?:;| \{.*?^\})", re.DOTALL | re.MULTILINE)
USE = re.compile(r"\buse\s+([^;]+);")
DECLARATION = re.compile(r"\bmod (\w+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


@dataclass
class Module:
    declared: set[str]
    imports: dict[str, Name] = field(default_factory=dict)
    mentions: list[Name] = field(default_factory=list)


def leaves(tree: str) -> Iterator[tuple[Name, str]]:
    """Each path of a `use`, with the name that it goes by."""
    prefixes: list[Name] = [()]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(part for part in written.split("::") if part and part != "self")
        if mark == "{":
            prefixes.append(path)
        elif written:
            yield path, alias or path[-1]
        if mark == "}":
            prefixes.pop()


def read(file: Path) -> Module:
    code = UNIT_TESTS.sub("", NOT_CODE.sub("", file.read_text()))
    body = USE.sub("", code)
    words = set(re.findall(r"\w+", DECLARATION.sub("", body)))
    module = Module(set(DECLARATION.findall(body)), mentions=[tuple(path.split("::")) for path in PATH.findall(body)])
    for use in USE.finditer(code):
        is_export = re.search(r"\bpub\S*\s+$", code[: use.start()][-20:])
        for path, alias in leaves(use[1]):
            module.imports[alias] = path
            if not is_export or alias in words:
                module.mentions.append(path)
    return module


def modules_of(source: Path) -> dict[Name, Module]:
    modules = {}
    for file in sorted(source.rglob("*.rs")):
        name = file.relative_to(source).with_suffix("").parts
        if name[0] != "bin" and name[-1] != "tests":
            modules[name[:-1] if name[-1] == "mod" or name in [("lib",), ("main",)] else name] = read(file)
    return modules


def definer(modules: dict[Name, Module], at: Name, path: Name) -> Name | None:
    """The module that defines what `path` names in the module `at`, or None if it is another crate's."""
    for position, part in enumerate(path):
        imported = modules[at].imports.get(part)
        if part == "crate":
            at = ()
        elif part == "super":
            at = at[:-1]
        elif (*at, part) in modules:
            at = (*at, part)
        elif imported and part != "*" and imported[0] != part:
            return definer(modules, at, imported + path[position + 1 :])
        else:
            is_declared_here = part in modules[at].declared  # But its file is elsewhere.
            return at if position and not imported and not is_declared_here else None
    return at


def graphs(modules: dict[Name, Module]) -> tuple[Graph, Graph]:
    """What each file imports, and what each file or folder imports of its neighbours."""
    files: Graph = defaultdict(set)
    neighbours: Graph = defaultdict(set)
    for name, module in modules.items():
        for target in {definer(modules, name, path) for path in module.mentions}:
            if target is None or target == name:
                continue
            files[name].add(target)
            for depth, (ours, theirs) in enumerate(zip(name, target, strict=False), start=1):
                if ours != theirs:
                    neighbours[name[:depth]].add(target[:depth])
                    break
    return files, neighbours


def faults(source: Path) -> Iterator[str]:
    for file in sorted(source.rglob("*.rs")):
        if not file.read_text().startswith(("//!", "#![doc")):
            yield f"{file} does not open with a //! comment"
    for graph in graphs(modules_of(source)):
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = " -> ".join("::".join(name) or "crate" for name in reversed(error.args[1]))
            yield f"{source} has a circle of imports: {circle}"


def main(root: Path) -> int:
    sources = [root / "src", *sorted(manifest.with_name("src") for manifest in root.glob("*/Cargo.toml"))]
    found = [fault for source in sources for fault in faults(source)]
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else ".")))

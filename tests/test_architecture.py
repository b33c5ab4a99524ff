"""The floors of the package, and what each may use."""

import ast
import functools
import re

import pytest

from helpers import ROOT

PACKAGE = ROOT / "fem/crossdiff"
_BELOW_STEPPING = {"runtime", "model", "case", "analysis", "mesh", "discrete"}
MAY_IMPORT = {
    "runtime": set(),
    "model": set(),
    "case": {"model"},
    "analysis": {"model", "case"},
    "mesh": {"runtime", "case"},
    "discrete": {"runtime", "model", "case", "analysis", "mesh"},
    "linear": {"runtime", "model", "case", "mesh", "discrete"},
    "stepping": _BELOW_STEPPING | {"linear"},
    "branches": _BELOW_STEPPING | {"linear", "stepping"},
    "results": _BELOW_STEPPING | {"stepping", "branches"},
    "claims": {"model", "case", "analysis", "branches", "results"},
    "figures": {"model", "case", "analysis", "mesh", "branches", "results", "claims"},
}
MAY_IMPORT["api"] = set(MAY_IMPORT) - {"mesh", "linear"}
MAY_IMPORT["explore"] = set(MAY_IMPORT) - {"linear", "branches", "claims"}
MAY_IMPORT["cli"] = {"runtime", "model", "case", "analysis", "results", "api", "explore"}


@functools.cache
def nodes(folder):
    paths = (PACKAGE / folder).rglob("*.py")
    return [(path, node) for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def imports(folder):
    for _, node in nodes(folder):
        if isinstance(node, ast.ImportFrom | ast.Import):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


def test_the_floors_are_those_of_the_manual_in_its_order_and_each_has_its_tests():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    floors = list(MAY_IMPORT)
    assert re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE) == floors
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(floors)
    for height, floor in enumerate(floors):
        assert MAY_IMPORT[floor] <= set(floors[:height])
        assert list((ROOT / "tests" / floor).glob("test_*.py"))


@pytest.mark.parametrize("floor", MAY_IMPORT)
def test_imports_point_one_way(floor):
    imported = set(imports(floor))
    floors = {name.split(".")[1] for name in imported if name.startswith("crossdiff.")}
    assert floors & set(MAY_IMPORT) <= MAY_IMPORT[floor] | {floor}
    elements = {name for name in imported if re.search(r"\b(dolfinx|ufl|basix)\b", name)}
    if floor == "linear":  # its 1D matrices need a quadrature rule
        elements -= {"basix"}
    assert floor in ("runtime", "mesh", "discrete") or not elements


@pytest.mark.parametrize("floor", ["claims", "figures", "api"])
def test_the_upper_floors_read_as_serial_code(floor):
    words = {getattr(node, "attr", None) or getattr(node, "id", None) for _, node in nodes(floor)}
    assert not words & {"rank", "is_root", "on_root", "together", "MPI", "Barrier", "allreduce"}


def test_private_names_of_libraries_are_used_in_one_place():
    # SymPy documents the methods `_print...` as the way to write a printer.
    ours = {node.name for _, node in nodes("") if isinstance(node, ast.FunctionDef)} | {"_files"}
    users = {
        path.name
        for path, node in nodes("")
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_(?!_|print)\w+", node.attr)
        and getattr(node.value, "id", "") != "self"
        and node.attr not in ours
    }
    assert users == {"internals.py"}
    assert not [name for name in imports("") if re.search(r"\._[a-z]|groebnertools", name)]


def test_the_manual_names_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    named = re.findall(r"`([\w/]+/\w+\.(?:py|c))`", page)
    assert named and not [
        n for n in named if not any((top / n).exists() for top in (PACKAGE, ROOT))
    ]

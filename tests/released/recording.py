"""Describes what a release promises. At a release, record it in a new folder:

PYTHONPATH=tests python tests/released/recording.py tests/data/COMMIT
"""

import dataclasses
import inspect
import json
import os
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import click

import crossdiff
from crossdiff.cli.main import crossdiff as group
from helpers import cli, cli_json, write_case
from models import BRATU, LI_WANG, interval

HEAT = {
    "equations": {"u": "laplace(u)", "v": "-rate*v"},
    "parameters": {"rate": 1},
    "time": {"end": 0.2, "every": 0.1},
}
CASES = {
    "line": HEAT | {"domain": interval(2), "initial": {"u": "1 + cos(pi*x/2)", "v": 1}},
    "disk": HEAT
    | {
        "equations": {"u": "laplace(u) - 4", "v": "-rate*v"},
        "domain": {"shape": "disk", "radius": 1, "cells": 4, "degree": 2},
        "boundary": {"all": {"u": {"value": "2 + x^2 + y^2"}}},
        "initial": {"u": "2 + x^2 + y^2", "v": 1},
        "solver": {"path": "general"},
    },
    "decay": HEAT | {"equations": {"v": "-rate*v"}, "initial": {"v": 1}},
    "bratu": BRATU | {"domain": interval(1) | {"cells": 4, "degree": 4}},
    "refuge": LI_WANG
    | {"claims": [{"where": "Eq. 1", "value": "J11", "printed": "0", "relation": ">"}]},
}
_BRANCH = ("bratu.toml", "--parameter", "lam", "--range", 1, 4, "--max-steps", 5)
_PLANE = ("--parameter", "p", "--range", 0.05, 0.08, "--parameter", "d22", "--range", 0.4, 0.6)
# By the folder that it writes, and its number of ranks.
STORED = {
    ("run-line", 1): ("run", "line.toml"),
    ("run-disk", 2): ("run", "disk.toml"),
    ("steady", 1): ("steady", "bratu.toml"),
    ("branches", 1): ("continue", *_BRANCH, "--set", "lam=3.5"),
    ("sweep", 1): ("sweep", "decay.toml", "--vary", "rate=1,2"),
}
COMMANDS = {
    "run": [("line.toml", "--check", "--no-plots", "--out", "run")],
    "plot": [("decay-run",)],
    "analyze": [("refuge.toml", "--latex", "--no-plots"), ("example-4-1", "--no-plots")],
    "scan": [
        ("refuge.toml", *_PLANE, "--no-plots"),
        ("example-4-1", "--parameter", "alpha", "--range", 0.1, 12, "--no-plots"),
    ],
    "floquet": [("refuge.toml", "--no-plots")],
    "steady": [("bratu.toml", "--deflate", 1, "--no-plots")],
    "continue": [(*_BRANCH, "--set", "lam=3.5", "--no-plots")],
    "sweep": [("decay.toml", "--vary", "rate=1,2", "--no-plots")],
    "verify": [("refuge.toml",)],
    "report": [("refuge.toml",)],
    "list": [(), ("schnakenberg",)],
    "new": [("mine.toml",)],
}


def arguments(function):
    """Each as its name, how it is passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _classes_in(annotation, found):
    if dataclasses.is_dataclass(annotation) and annotation not in found:
        found.append(annotation)
        for hint in typing.get_type_hints(annotation).values():
            _classes_in(hint, found)
    for part in typing.get_args(annotation):
        _classes_in(part, found)


def python_interface():
    """The functions' arguments, the errors' bases, and the members of all that they return."""
    functions, errors, returned = {}, {}, []
    for name in crossdiff.__all__:
        thing = getattr(crossdiff, name)
        if inspect.isfunction(thing):
            functions[name] = arguments(thing)
            _classes_in(typing.get_type_hints(thing)["return"], returned)
        elif issubclass(thing, Exception):
            errors[name] = [base.__name__ for base in thing.__mro__]
    members = {}
    for kind in returned:
        names = {field.name for field in dataclasses.fields(kind)} | set(vars(kind))
        members[kind.__name__] = sorted(name for name in names if not name.startswith("_"))
        for name in members[kind.__name__]:
            if inspect.isfunction(method := getattr(kind, name, None)):
                functions[f"{kind.__name__}.{name}"] = arguments(method)
    return {"functions": functions, "errors": errors, "members": members}


def flags():
    """By command and spelling: how many values it takes, and whether it repeats or is required."""
    context = click.Context(group)
    commands = {"": group} | {
        n: group.get_command(context, n) for n in group.list_commands(context)
    }
    return {
        name: {
            spelling: [0 if getattr(p, "is_flag", False) else p.nargs, p.multiple, p.required]
            for p in command.params
            for spelling in (*p.opts, *p.secondary_opts)
        }
        for name, command in commands.items()
    }


def key_paths(document, prefix=""):
    if isinstance(document, list):
        return {path for entry in document for path in key_paths(entry, f"{prefix}[]")}
    if isinstance(document, dict):
        paths = {f"{prefix}.{key}": entry for key, entry in document.items()}
        return set(paths).union(*(key_paths(entry, path) for path, entry in paths.items()))
    return set()


def write_cases():
    for name, tables in CASES.items():
        write_case(".", name, **tables)


def json_keys(name):
    """Those that a command prints, when run in an empty working directory."""
    write_cases()
    if name == "plot":
        cli("run", "decay.toml", "--out", "decay-run", "--no-plots")
    return sorted(set().union(*(key_paths(cli_json(name, *words)) for words in COMMANDS[name])))


def record(folder):
    interface = python_interface() | {"flags": flags(), "json": {}}
    for name in COMMANDS:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            interface["json"][name] = json_keys(name)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_cases()
        for (name, ranks), words in STORED.items():
            cli(*words, "--out", name, "--no-plots", ranks=ranks)
            shutil.copytree(name, folder / name, ignore=shutil.ignore_patterns(".lock"))
    tables = (
        f' "{key}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in table.items())
        + "\n }"
        for key, table in interface.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(tables) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())

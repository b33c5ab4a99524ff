"""Finds the cases that come with the package."""

import os
from pathlib import Path

from crossdiff.errors import InputError, unknown


def shipped_folder() -> Path:
    """The folder `cases`: inside an installed package, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "shipped" / "cases"
    return installed if installed.is_dir() else package.parents[1] / "cases"


def shipped_cases() -> dict[str, Path]:
    """Case files by name, such as 'benchmarks/turing-square'."""
    paths = sorted(shipped_folder().glob("*/*.toml"))
    return {f"{path.parent.name}/{path.stem}": path for path in paths}


def find_case(spelling: str | Path) -> Path:
    """A case file by its path, or a shipped case by its name with or without its folder."""
    try:
        if Path(spelling).is_file():
            return Path(spelling)
    except OSError as error:
        raise InputError(f"{spelling}: cannot be read: {error.strerror}.") from None
    cases = shipped_cases()
    name = str(spelling).removeprefix("cases/")
    name = name.removesuffix(".toml") if "/" in name else name
    matches = [full for full in cases if name in (full, full.partition("/")[2])]
    if len(matches) == 1:
        return cases[matches[0]]
    if matches:
        raise InputError(f"several shipped cases are called {name!r}: {', '.join(matches)}.")
    if Path(spelling).is_dir():
        raise InputError(f"{spelling} is a folder. Give a case file.")
    if name.endswith(".toml"):
        nearby = (str(path) for path in Path(spelling).parent.glob("*.toml"))
        hint = unknown("case file", name, nearby)
    else:
        hint = unknown("case", name, cases if "/" in name else (p.stem for p in cases.values()))
    ending = hint[hint.index(" Did you mean") :] if hint.endswith("?") else ""
    raise InputError(
        f"{spelling}: no such file or shipped case.{ending} `crossdiff list` shows them all."
    )


def find_cases(target: str | os.PathLike[str] | None) -> list[Path]:
    """The case files of a folder or of a shipped paper; one case; or with None, all shipped."""
    if target is None:
        return list(shipped_cases().values())
    name = Path(target).name
    papers = [
        f
        for f in shipped_folder().iterdir()
        if name in (f.name, f.name.rpartition("-")[0]) and f.is_dir()
    ]
    if not (Path(target).is_dir() or (papers and not Path(target).exists())):
        return [find_case(os.fspath(target))]
    folder = Path(target) if Path(target).is_dir() else papers[0]
    if all((folder / own).is_file() for own in ("summary.json", "case.toml")):
        return [folder / "case.toml"]
    # A results folder has a case.toml too, which only repeats the case that it came from.
    found = (p for p in sorted(folder.rglob("*.toml")) if not p.with_name("summary.json").exists())
    cases = [
        p
        for p in found
        if p.name != "pyproject.toml"
        and not any(part.startswith(".") for part in p.relative_to(folder).parts)
    ]
    if not cases:
        raise InputError(f"{target} holds no case file.")
    return cases

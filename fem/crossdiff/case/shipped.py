"""Finds the cases that come with the package."""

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

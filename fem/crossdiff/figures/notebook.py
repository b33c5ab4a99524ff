"""How a case or a result shows itself in Jupyter. The template escapes all text."""

import base64
import contextlib
import dataclasses
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.display import origin_of
from crossdiff.errors import CrossdiffError
from crossdiff.figures.by_result import figures_of
from crossdiff.figures.report.page import describe_case
from crossdiff.figures.style import as_picture, write_png
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result

_MOST_ROWS, _MOST_ENTRIES, _MOST_COLUMNS = 20, 6, 9
_DOTS_PER_INCH, _SCREEN_DOTS_PER_INCH = 130, 90
# These have their own places on the page, or are too long for it.
_NO_FACTS = ("title", "warnings", "latex")
_REMARKS = ("verdict", "message", "text", "statement", "remedy")


@dataclass(frozen=True)
class _Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[str] = ()
    """Below each row, across all columns."""
    more: int = 0


def as_html(shown: Any) -> str:
    case, warnings, picture = None, list(getattr(shown, "warnings", ())), None
    try:
        case = _case_of(shown)
        picture = _picture(shown)
    except (CrossdiffError, OSError, ValueError, OverflowError) as error:
        warnings.append(f"there is no picture: {error}")
    section = case and describe_case(case)
    if isinstance(shown, Case):
        assert section
        tables = [_Table("", ("parameter", "value", ""), section.parameters)] * bool(
            section.parameters
        )
        facts, notes = dict[str, str](), list(section.setting)
        notes += [f"End time: {shown.time.end:g}"] if shown.time else []
    else:
        (facts, tables), notes = _contents(shown), []
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8")).render(
        kind=type(shown).__name__,
        section=section,
        facts=facts,
        notes=notes,
        tables=tables,
        warnings=warnings,
        picture=picture,
    )


def _case_of(shown: Any) -> Case | None:
    if isinstance(shown, Case):
        return shown
    if hasattr(shown, "folder"):
        return load_case(shown.folder / CASE)
    case: Case | None = origin_of(shown).get("case")
    return case


def _picture(shown: Any) -> tuple[str, bytes, int] | None:
    """Its name, its PNG, and its width on the screen."""
    for name, draw in figures_of(shown).items():
        write_png(picture := as_picture(draw(None), _DOTS_PER_INCH), file := io.BytesIO())
        return name, file.getvalue(), picture.width * _SCREEN_DOTS_PER_INCH // _DOTS_PER_INCH
    return None


def _entries(record: Any) -> dict[str, Any]:
    fields = dataclasses.fields(record)
    entries = {field.name: getattr(record, field.name) for field in fields if field.repr}
    return entries | ({"stable": "undecided"} if entries.get("stable", True) is None else {})


def _contents(shown: Any) -> tuple[dict[str, str], list[_Table]]:
    """A field is a fact, or a table if it lists records."""
    entries, tables = _entries(shown), []
    if isinstance(shown, Result):
        entries["error_estimate"] = shown.error_estimate
        with contextlib.suppress(CrossdiffError):
            entries = {"outcome": f"{shown.outcome.kind} ({shown.outcome.evidence})"} | entries
            columns = ("min", "max", "mean")
            last = [
                [n, *(_text(shown.series[f"{n}_{c}"][-1]) for c in columns)] for n in shown.species
            ]
            tables.append(_Table(f"at t = {shown.time:g}", ("species", *columns), last))
    for name, value in entries.items():
        if isinstance(value, tuple) and value and dataclasses.is_dataclass(value[0]):
            tables.append(_records(name, value))
    facts = {name: _text(value) for name, value in entries.items() if name not in _NO_FACTS}
    return {name: text for name, text in facts.items() if text}, [
        t for t in tables if len(t.header) > 1
    ]


def _records(caption: str, records: Sequence[Any]) -> _Table:
    """The first columns that say something briefly, and the verdict."""
    rows = [
        {
            name: _text(value)
            for name, value in _entries(record).items()
            if not isinstance(value, tuple | Path)
        }
        for record in records[:_MOST_ROWS]
    ]
    names = [name for name in rows[0] if any(row.get(name) for row in rows)]
    if "second_value" in names:
        names.insert(names.index("value") + 1, names.pop(names.index("second_value")))
    header = [name for name in names if name not in _REMARKS][:_MOST_COLUMNS]
    cells = [[row.get(name, "") for name in header] for row in rows]
    remarks = [" ".join(filter(None, map(row.get, _REMARKS))) for row in rows]
    return _Table(caption, header, cells, remarks, len(records) - len(rows))


def _text(value: Any) -> str:
    """Empty for what does not apply, and for what is too large for a cell."""
    if value is None or dataclasses.is_dataclass(value):
        return ""
    if isinstance(value, complex):
        return f"{value.real:.5g}" + f"{value.imag:+.5g}i" * bool(value.imag)
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {text}" for key in value if (text := _text(value[key])))
    if isinstance(value, tuple | list):
        if any(isinstance(entry, tuple) for entry in value) and len(value) > _MOST_ENTRIES:
            return ""
        texts = [_text(entry) for entry in value[:_MOST_ENTRIES]]
        more = [f"… ({len(value)} in all)"] * (len(value) > _MOST_ENTRIES)
        return ", ".join([text or "–" for text in texts] + more) if any(texts) else ""
    return str(value)

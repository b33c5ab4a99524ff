"""Reads text as editors and spreadsheets save it. Every text input comes through here."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from crossdiff import limits
from crossdiff.errors import InputError
from crossdiff.model.tokens import error_at

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Strings and comments pass unchanged; what lies between them is TOML's own syntax.
_PIECES = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""(?!")|\'\'\'[\s\S]*?\'\'\'(?!')'''
    r"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)"""
    r"""|[“„”](?P<double>[^“”"\n]*)[“”"]|[‘’](?P<single>[^‘’'\n]*)[‘’']"""
    r"|(?P<key>(?<![\w-])[\w-]++(?=[^\S\n]*[=.\]]))"
    r"|(?P<minus>[−–—‐‑‒])|(?P<space>[^\S\n])|(?P<invisible>[\u200b\u2060\ufeff\x1a])"
)


def read_text(path: Path, limit: int) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16 or UTF-32."""
    try:
        if not path.is_file():
            raise InputError("this is a folder." if path.is_dir() else "there is no such file.")
        if path.stat().st_size > limit:
            raise InputError(f"the file is larger than the limit of {limit:,} bytes.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return re.sub(r"\r+\n|\r", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not UTF-8 or UTF-16 text, and its code page cannot be told. "
            "Save the file as UTF-8."
        ) from None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML that may have Greek keys, curly quotes and typographic minus signs."""
    text = _PIECES.sub(_plain_piece, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(text, str(error)) from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply, or is too long a number.") from None


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limits.CASE_FILE_BYTES))


def _plain_piece(match: re.Match[str]) -> str:
    match match.lastgroup:
        case "double" | "single":
            return f'"{match[match.lastgroup]}"'
        case "key" if not match[0].isascii():
            return f'"{match[0]}"'
        case "minus":
            return "-"
        case "space":
            return " "
        case "invisible":
            return ""
    return match[0]


def _syntax_error(text: str, report: str) -> InputError:
    lines = text.rstrip("\n").split("\n")
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", report, re.S)
    if found is None:
        return InputError(f"not valid TOML: {report}.")
    number = min(int(found[2] or len(lines)), len(lines))
    line = lines[number - 1]
    column = int(found[3] or len(line) + 1) - 1
    value = line.partition("=")[2].partition("#")[0].strip()
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        advice = f"use a decimal point: write {value.replace(',', '.')}."
    elif "overwrite" in report or "twice" in report:
        advice = "this is given twice."
    elif value and value[0] not in "\"'[{":
        advice = f'this value is not a TOML number. Put it in quotes: "{value[:60]}".'
    else:
        advice = f"not valid TOML: {found[1][0].lower()}{found[1][1:]}."
    return error_at(line, column, f"line {number}: {advice}")

"""The HTML report. Everything is embedded, and the template escapes all text."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib import mathtext, rc_context
from matplotlib.font_manager import FontProperties

from crossdiff import __version__
from crossdiff.analysis.stability import Equilibrium
from crossdiff.case.case import Case
from crossdiff.claims.verdicts import CheckedClaim
from crossdiff.model.catalogue import catalogue_model
from crossdiff.model.latex import equations_in_latex
from crossdiff.model.names import find_name


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes


@dataclass(frozen=True)
class Section:
    """One case on the page. `findings` are sentences, from the analysis and from the run."""

    label: str
    title: str
    description: str
    source: str
    assumed: tuple[str, ...]
    equations: tuple[tuple[str, bytes | None], ...]
    parameters: tuple[tuple[str, str, str], ...]
    setting: tuple[str, ...]
    equilibria: tuple[Equilibrium, ...] = ()
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    pictures: tuple[Picture, ...] = ()
    claims: tuple[CheckedClaim, ...] = ()
    commands: tuple[str, ...] = ()


def typeset(latex: str) -> bytes | None:
    """An SVG of outlines, which needs no font; None if Matplotlib's TeX does not know a symbol."""
    drawing = io.BytesIO()
    try:
        with rc_context({"mathtext.fontset": "cm", "svg.hashsalt": "crossdiff"}):
            text = latex.replace(r"\frac", r"\dfrac")
            mathtext.math_to_image(f"${text}$", drawing, FontProperties(size=14), format="svg")
    except (ValueError, RecursionError):
        return None
    return drawing.getvalue()


def describe_case(case: Case) -> Section:
    document = case.document
    meanings = catalogue_model(document["model"]).parameters if "model" in document else {}
    texts = (
        f"0 = {text}" if name in case.model.constraints else f"d{name}/dt = {text}"
        for name, text in zip(case.species, case.model.equations, strict=True)
    )
    domain = case.domain
    if domain is None:
        setting = ["No domain: an ordinary differential equation."]
    else:
        size = (
            domain.mesh.name
            if domain.mesh
            else " × ".join(f"{length:.6g}" for length in domain.size)
        )
        kind = (
            "the mesh"
            if domain.mesh
            else f"{domain.shape} of {'size' if domain.is_box else 'radius'}"
        )
        walls = f"with zero flux{'' if case.has_zero_flux else ' except as follows'}"
        if domain.periodic:
            wraps = f"periodic in {' and '.join('xyz'[axis] for axis in domain.periodic)}"
            closed = domain.is_box and len(domain.periodic) == len(domain.size)
            walls = wraps if closed else f"{wraps}, and elsewhere {walls}"
        setting = [f"Domain: {kind} {size}, {walls}."]
        table = document["domain"]
        setting += [f"Its {key}: {table[key]}" for key in ("origin", "growth") if key in table]
    setting += [f"{name} = {text}" for name, text in document.get("definitions", {}).items()]
    setting += [f"Kernel {name} = {text}" for name, text in document.get("kernels", {}).items()]
    setting += [f"History of {name}: {text}" for name, text in document.get("history", {}).items()]
    setting += [f"{name}: data from {file}" for name, file in document.get("fields", {}).items()]
    setting += [
        f"On {side}: {name} has the {kind} {formula}"
        for side, table in document.get("boundary", {}).items()
        for name, entry in table.items()
        for kind, formula in entry.items()
    ]
    setting += [
        f"{region} is where {x}"
        if n == "where" and region in case.shapes
        else f"In {region}: {n} = {x['value'] if isinstance(x, dict) else x}"
        for region, table in document.get("region", {}).items()
        for n, x in table.items()
    ]
    setting += [f"Initial {key}: {value}" for key, value in document.get("initial", {}).items()]
    return Section(
        case.label,
        case.title,
        document.get("description", ""),
        document.get("source", ""),
        tuple(document.get("assumed", ())),
        tuple(zip(texts, map(typeset, equations_in_latex(case.model)), strict=True)),
        tuple(
            (n, f"{x:.7g}", meanings.get(find_name(n, meanings) or "", ""))
            for n, x in case.parameters.items()
        ),
        tuple(setting),
    )


def render_page(title: str, sections: Sequence[Section], command: str) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(title=title, sections=sections, command=command, version=__version__)

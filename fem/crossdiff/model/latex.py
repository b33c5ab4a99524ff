"""A model and its linearisation, typeset."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix
from sympy.printing.conventions import split_super_sub

from crossdiff.model.inputs import Input
from crossdiff.model.model import Model
from crossdiff.model.names import spelled_out
from crossdiff.model.symbols import DISTANCE, SPACE, TIME, Slope, slopes_of, without_slopes

_GREEK = re.compile(
    "(var)?(alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lamb?da|mu|nu|xi|omicron|pi|rho"
    "|sigma|tau|upsilon|phi|chi|psi|omega)",
    re.IGNORECASE,
)


def name_in_latex(name: str) -> str:
    """alpha1 becomes α₁. A word is set upright, and never becomes a command or an accent."""
    stem, raised, lowered = split_super_sub(spelled_out(name))

    def word(text: str) -> str:
        if _GREEK.fullmatch(text) and (letter := sympy.latex(sympy.Symbol(text))) != text:
            return str(letter)
        return text if len(text) < 2 or text.isdigit() else f"\\mathrm{{{text}}}"

    index = ",".join(map(word, (*lowered, *raised)))
    return word(stem) + (f"_{{{index}}}" if index else "")


def latex(expression: Any, names: Mapping[sympy.Symbol, str] | None = None) -> str:
    """`names` has the text of the symbols that stand for derivatives."""
    given = dict(names or {}) | {s: s.name for s in expression.atoms(Typeset)}
    given |= {s: name_in_latex(s.name) for s in expression.free_symbols if s not in given}
    # Words that are multiplied would run together.
    gap = "\\," if any("\\mathrm" in given[s] for s in expression.free_symbols) else None
    style = {"mul_symbol": gap, "mat_str": "pmatrix", "mat_delim": ""}
    return str(sympy.latex(expression, symbol_names=given, **style))


def derivative_names(model: Model) -> dict[sympy.Symbol, str]:
    """Of the slopes, and of the auxiliaries, which are written out."""
    names: dict[sympy.Symbol, str] = {}
    inputs = {term.field: term for term in model.inputs}
    for field, u in enumerate(model.state_symbols):
        if u.name in inputs:
            names[u] = _input(inputs[u.name], names)
        elif field >= len(model.species):
            names[u] = f"\\left({_divergence(model, field, names)}\\right)"
        text = names.get(u) or latex(u)
        if field < len(model.species) and "_" not in text:
            names |= {s: f"{text}_{{{axis}}}" for s, axis in zip(slopes_of(u), "xyz", strict=True)}
        else:
            slopes = zip(slopes_of(u), "xyz", strict=True)
            names |= {s: f"\\left(\\partial_{axis} {text}\\right)" for s, axis in slopes}
    return names


def _input(term: Input, names: Mapping[sympy.Symbol, str]) -> str:
    argument = _operand(term.argument, names)
    if term.kind == "delay":
        lag = _factor(term.shape).strip() or "1"
        return f"{argument}\\left({latex(TIME)} - {lag}\\right)".strip()
    if term.kind == "convolve":
        return f"\\left[{_factor(term.shape, {DISTANCE: '|x|'})}\\ast{argument}\\right]"
    if term.kind == "mean":
        return f"\\langle {latex(term.argument, names)}\\rangle"
    return f"\\left(\\int{argument}\\,dx\\right)"


def _divergence(model: Model, field: int, names: Mapping[sympy.Symbol, str]) -> str:
    terms, parts = model.transport[field], []
    if any(t.coefficient.has(*model.state_symbols, *SPACE, Slope) for t in terms):
        fluxes = (
            f"{_factor(t.coefficient, names)}\\nabla {_factor(t.potential, names) or 1}"
            for t in terms
        )
        parts.append(f"\\nabla\\cdot\\left({_sum(fluxes)}\\right)")
    elif terms:
        potential = sympy.Add(*(t.coefficient * t.potential for t in terms))
        parts.append(f"\\Delta{_operand(potential, names)}")
    parts += [
        f"\\partial_{axis}{_operand(g, names)}"
        for axis, g in zip("xyz", model.flow[field], strict=True)
        if g != 0
    ]
    return _sum(parts)


def _operand(expression: sympy.Expr, names: Mapping[sympy.Symbol, str]) -> str:
    text = latex(expression, names)
    return f" {text}" if expression.is_Symbol else f"\\left({text}\\right)"


def equations_in_latex(model: Model) -> list[str]:
    """One for each species."""
    lines, names = [], derivative_names(model)
    for species, u in enumerate(model.state_symbols[: len(model.species)]):
        sources = (model.advection[species], model.kinetics[species])
        right = _sum(
            [_divergence(model, species, names), *(latex(f, names) for f in sources if f != 0)]
        )
        left = f"\\partial_t {latex(u)}" if species < model.evolving else "0"
        lines.append(f"{left} = {right or 0}")
    return lines


def _factor(expression: sympy.Expr, names: Mapping[sympy.Symbol, str] | None = None) -> str:
    if expression in (1, -1):
        return "" if expression == 1 else "-"
    text = latex(expression, names)
    return f"\\left({text}\\right)" if expression.is_Add else text + " "


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(filter(None, terms)).replace("+ - ", "- ").replace("+ -", "- ")


def spare_symbols(model: Model) -> tuple[sympy.Symbol, sympy.Symbol]:
    """Symbols for the growth rate and the wavenumber that the model does not use itself."""
    taken = {spelled_out(name) for name in (*model.species, *model.parameters)}
    choices = (("lambda", "sigma", "omega", "lambda_0"), ("k", "q", "kappa", "k_0"))
    rate, wavenumber = (next((n for n in names if n not in taken), names[-1]) for names in choices)
    return sympy.Symbol(rate), sympy.Symbol(wavenumber)


def characteristic_polynomial(model: Model, kinetics: Any, diffusion: Any) -> str:
    """det(λI - J + k²D), by powers of λ and k², for matrices of symbols or of numbers."""
    rate, k = spare_symbols(model)
    matrix = DomainMatrix.from_Matrix(sympy.Matrix(kinetics) - k**2 * sympy.Matrix(diffusion))
    coefficients = [matrix.domain.to_sympy(c) for c in matrix.charpoly()]
    terms = []
    for power, coefficient in zip(range(len(coefficients))[::-1], coefficients, strict=True):
        parts = [
            _factor(c if not c.is_number else sympy.S.One if float(c) == 1 else c.evalf(7))
            + (latex(k**p) if p else "")
            or "1"
            for (p,), c in sympy.Poly(coefficient, k).terms()
        ]
        inner = f"\\left[{_sum(parts)}\\right]" if parts != ["1"] else ""
        terms.append(inner + (latex(rate**power) if power else "") if coefficient != 0 else "")
    return _sum(terms)


def wave_matrix(model: Model) -> Any:
    """L(k) over the species at a uniform state. Where directions differ, k has components."""
    k, count, axes = spare_symbols(model)[1], len(model.species), range(model.axes)
    parts = [k] if model.axes == 1 else sympy.symbols([f"{k}_{'xyz'[a]}" for a in axes])
    whole = model.jacobian - k**2 * model.isotropic
    for a in axes:
        whole += sympy.I * parts[a] * model.carrying(a).applyfunc(without_slopes)
        for b in axes:
            flow = model.spreading(a, b) - model.isotropic * int(a == b)
            whole -= parts[a] * parts[b] * flow.applyfunc(without_slopes)
    # An auxiliary's own equation is 0 = (L u) - w, and holds only those before it.
    whole, follows, values = sympy.Matrix(whole), sympy.eye(count), dict[sympy.Symbol, Any]()
    inputs = {term.field: term for term in model.inputs}
    for field, w in list(enumerate(model.state_symbols))[count:]:
        factor, values[w] = sympy.S.One, sympy.S.Zero
        if term := inputs.get(w.name):
            gain, factor = input_factors(model, term)
            values[w] = gain * term.argument.xreplace(values)
        follows = follows.col_join(factor * whole[field, :field] * follows)
    return (whole[:count, :] * follows).xreplace(values)


class Typeset(sympy.Symbol):
    """Its name is its LaTeX."""


def input_factors(model: Model, term: Input) -> tuple[sympy.Expr, sympy.Expr]:
    """On a steady uniform state, and on a wave."""
    rate, k = spare_symbols(model)
    if term.kind == "delay":
        return sympy.S.One, sympy.exp(-rate * term.shape)
    if term.kind == "convolve":
        hat = f"\\hat{{K}}_{{{kernel_shapes(model).index(term.shape) + 1}}}"
        return Typeset(f"{hat}(0)"), Typeset(f"{hat}({latex(k)})")
    gain = Typeset("|\\Omega|") if term.kind == "integral" else sympy.S.One
    return gain, gain * Typeset(f"\\delta_{{{latex(k)},0}}")


def kernel_shapes(model: Model) -> list[sympy.Expr]:
    return list(dict.fromkeys(term.shape for term in model.inputs if term.kind == "convolve"))


def transforms_in_latex(model: Model) -> list[str]:
    k = latex(spare_symbols(model)[1])
    return [
        f"\\hat{{K}}_{{{number}}}({k}) = \\int {_factor(shape, {DISTANCE: '|x|'})}e^{{-i {k} \\cdot x}}\\,dx"
        for number, shape in enumerate(kernel_shapes(model), 1)
    ]


def entry_symbols(matrix: Any, letter: str) -> Any:
    """The matrix with each entry that is not zero replaced by its name, such as J₁₂."""
    return sympy.Matrix(
        *matrix.shape,
        lambda i, j: 0 if matrix[i, j] == 0 else sympy.Symbol(f"{letter}_{i + 1}{j + 1}"),
    )

"""A model and its linearisation, typeset."""

import re
from collections.abc import Iterable
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix
from sympy.printing.conventions import split_super_sub

from crossdiff.model.model import Model
from crossdiff.model.names import spelled_out
from crossdiff.model.symbols import SPACE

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


def latex(expression: Any) -> str:
    names = {s: name_in_latex(s.name) for s in expression.free_symbols}
    return str(sympy.latex(expression, symbol_names=names, mat_str="pmatrix", mat_delim=""))


def equations_in_latex(model: Model) -> list[str]:
    lines = []
    for species, u in enumerate(model.state_symbols):
        terms = model.transport[species]
        if all(not t.coefficient.has(*model.state_symbols, *SPACE) for t in terms):
            potential = sympy.Add(*(t.coefficient * t.potential for t in terms))
            transport = f"\\Delta\\left({latex(potential)}\\right)" if terms else ""
        else:
            fluxes = (f"{_factor(t.coefficient)}\\nabla {_factor(t.potential) or 1}" for t in terms)
            transport = f"\\nabla\\cdot\\left({_sum(fluxes)}\\right)"
        kinetics = (
            latex(model.kinetics[species]) if model.kinetics[species] != 0 or not terms else ""
        )
        lines.append(f"\\partial_t {latex(u)} = {_sum([transport, kinetics])}")
    return lines


def _factor(expression: sympy.Expr) -> str:
    if expression in (1, -1):
        return "" if expression == 1 else "-"
    return f"\\left({latex(expression)}\\right)" if expression.is_Add else latex(expression) + " "


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(filter(None, terms)).replace("+ -", "- ")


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


def entry_symbols(matrix: Any, letter: str) -> Any:
    """The matrix with each entry that is not zero replaced by its name, such as J₁₂."""
    return sympy.Matrix(
        *matrix.shape,
        lambda i, j: 0 if matrix[i, j] == 0 else sympy.Symbol(f"{letter}_{i + 1}{j + 1}"),
    )

"""The LaTeX export of `analyze`."""

from collections.abc import Mapping, Sequence

import sympy

from crossdiff.analysis.stability import Equilibrium
from crossdiff.model import latex as typeset
from crossdiff.model.model import Model
from crossdiff.model.symbols import symbol

# The expanded determinant of a larger matrix of symbols fills pages.
_MOST_SPECIES_EXPANDED = 3


def linearization_in_latex(
    model: Model, parameters: Mapping[str, float], equilibria: Sequence[Equilibrium]
) -> str:
    """A fragment for \\input: the equations and their linearisation, in symbols and in numbers."""
    is_plain = model.evolving == len(model.fields) and not (
        model.has_gradient_terms or model.has_drift
    )
    usable = [found for found in equilibria if found.linearization.is_finite]
    blocks = _by_diffusion(model, usable) if is_plain else _by_waves(model, parameters, usable)
    displays = (
        "\\begin{gather*}\n" + " \\\\\n".join(lines) + "\n\\end{gather*}\n"
        for lines in (typeset.equations_in_latex(model), *blocks)
    )
    return "% Needs \\usepackage{amsmath}.\n" + "".join(displays)


def _state(found: Equilibrium) -> str:
    return ", \\quad ".join(
        f"{typeset.name_in_latex(n)}^* = {typeset.latex(sympy.Float(x, 7))}"
        for n, x in found.state.items()
    )


def _by_waves(
    model: Model, parameters: Mapping[str, float], equilibria: Sequence[Equilibrium]
) -> list[list[str]]:
    """L(k), whose eigenvalues are the growth rates."""
    rate, k = map(typeset.latex, typeset.spare_symbols(model))
    matrix, count = typeset.wave_matrix(model), len(model.species)
    named = typeset.entry_symbols(matrix, "L")
    mass = sympy.diag(*(int(i < model.evolving) for i in range(count)))
    letter, defined = (
        ("M", f", \\qquad M = {typeset.latex(mass)}") if model.constraints else ("I", "")
    )
    general = [
        f"\\det({rate} {letter} - L) = 0 \\quad \\text{{for waves }} e^{{i {k} \\cdot x + {rate} t}}",
        f"L = {typeset.latex(named)}{defined}",
        *(
            f"{typeset.latex(name)} = {typeset.latex(e)}"
            for name, e in zip(named, matrix, strict=True)
            if name != 0
        ),
        *typeset.transforms_in_latex(model),
    ]
    blocks = [general]
    for found in equilibria:
        values = {symbol(n): sympy.Float(x) for n, x in {**parameters, **found.state}.items()}
        if given := found.linearization.inputs:
            gains = (typeset.input_factors(model, term)[0] for term in model.inputs)
            pairs = zip(gains, given.gains.tolist(), strict=True)
            values |= {gain: sympy.Float(x) for gain, x in pairs if gain.is_Symbol}
        numbers = matrix.xreplace(values).applyfunc(lambda entry: sympy.expand(entry).evalf(7))
        blocks.append([_state(found), f"L = {typeset.latex(numbers)}"])
    return blocks


def _by_diffusion(model: Model, equilibria: Sequence[Equilibrium]) -> list[list[str]]:
    """J, D and the characteristic polynomial."""
    rate, k = map(typeset.latex, typeset.spare_symbols(model))
    determinant = f"\\det({rate} I - J + {k}^2 D)"
    matrices = {"J": model.jacobian, "D": model.diffusion}
    named = [typeset.entry_symbols(matrix, letter) for letter, matrix in matrices.items()]
    entries = [
        f"{typeset.latex(name)} = {typeset.latex(entry)}"
        for names, matrix in zip(named, matrices.values(), strict=True)
        for name, entry in zip(names, matrix, strict=True)
        if name != 0
    ]
    general = [f"J = {typeset.latex(named[0])}, \\qquad D = {typeset.latex(named[1])}", *entries]
    if len(model.species) <= _MOST_SPECIES_EXPANDED:
        general += [f"{determinant} =", typeset.characteristic_polynomial(model, *named)]
    blocks = [general]
    for found in equilibria:
        kinetics, diffusion = sympy.Matrix(found.jacobian), sympy.Matrix(found.diffusion)
        blocks.append(
            [
                _state(found),
                f"J = {typeset.latex(kinetics.evalf(7))}, \\qquad D = {typeset.latex(diffusion.evalf(7))}",
                f"{determinant} =",
                typeset.characteristic_polynomial(model, kinetics, diffusion),
            ]
        )
    return blocks

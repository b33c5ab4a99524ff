"""The LaTeX export of `analyze`."""

from collections.abc import Sequence

import sympy

from crossdiff.analysis.stability import Equilibrium
from crossdiff.model import latex as typeset
from crossdiff.model.model import Model

# The expanded determinant of a larger matrix of symbols fills pages.
_MOST_SPECIES_EXPANDED = 3


def linearization_in_latex(model: Model, equilibria: Sequence[Equilibrium]) -> str:
    """A fragment for \\input: J, D and the characteristic polynomial, in symbols and in numbers."""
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
    blocks = [typeset.equations_in_latex(model), general]
    for found in (e for e in equilibria if e.linearization.is_finite):
        kinetics, diffusion = sympy.Matrix(found.jacobian), sympy.Matrix(found.diffusion)
        state = (
            f"{typeset.name_in_latex(n)}^* = {typeset.latex(sympy.Float(x, 7))}"
            for n, x in found.state.items()
        )
        blocks.append(
            [
                ", \\quad ".join(state),
                f"J = {typeset.latex(kinetics.evalf(7))}, \\qquad D = {typeset.latex(diffusion.evalf(7))}",
                f"{determinant} =",
                typeset.characteristic_polynomial(model, kinetics, diffusion),
            ]
        )
    displays = (
        "\\begin{gather*}\n" + " \\\\\n".join(lines) + "\n\\end{gather*}\n" for lines in blocks
    )
    return "% Needs \\usepackage{amsmath}.\n" + "".join(displays)

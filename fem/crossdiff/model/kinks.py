"""The functions with a kink or a jump, whose derivatives hold almost everywhere.

SymPy's own Abs, Min, Max and Heaviside are not used: they differentiate in the complex plane, give
Dirac's delta, and take exponential time in their nesting to simplify.
"""

from typing import Any

import numpy as np
import sympy


class _Kink(sympy.Function):
    in_numpy: Any
    is_real = True

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        if not all(argument.is_number and argument.is_real for argument in arguments):
            return None
        return sympy.Rational(repr(float(cls.in_numpy(*map(float, arguments)))))

    def _printed(self, printer: Any) -> str:
        return ", ".join(map(printer._print, self.args))


class step(_Kink):
    in_numpy = staticmethod(lambda a: np.heaviside(a, 0.5))

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"H\\left({self._printed(printer)}\\right)" + (f"^{{{exp}}}" if exp else "")


class fabs(_Kink):
    in_numpy = staticmethod(np.abs)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 * step(self.args[0]) - 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"\\left|{self._printed(printer)}\\right|" + (f"^{{{exp}}}" if exp else "")


class fmax(_Kink):
    in_numpy = staticmethod(np.maximum)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return step(self.args[argindex - 1] - self.args[2 - argindex])

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = type(self).__name__[1:]
        return f"\\{name}\\left({self._printed(printer)}\\right)" + (f"^{{{exp}}}" if exp else "")


class fmin(fmax):
    in_numpy = staticmethod(np.minimum)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 - super().fdiff(argindex)


IN_NUMPY = {kink.__name__: kink.in_numpy for kink in (step, fabs, fmax, fmin)}

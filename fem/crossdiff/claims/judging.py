"""Decides one claim. The verdict comes from computation alone, never from the file's record."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sympy

from crossdiff.case.case import Case
from crossdiff.case.claims import Claim, Verdict
from crossdiff.case.loading import load_case
from crossdiff.case.tables import species_name
from crossdiff.claims.evidence import Absent, Evidence, Quantities, Unclear
from crossdiff.claims.verdicts import ACCURACY, compare
from crossdiff.errors import InputError, SolverError, located
from crossdiff.model.parser import Vocabulary
from crossdiff.model.symbols import derivative, numeric, symbols_of
from crossdiff.model.tokens import clean
from crossdiff.results.reading import Result
from crossdiff.results.run.outcome import late_part

# Whether the claim holds by one method (None if it cannot tell), and what that method found.
type Finding = tuple[bool | None, str]

# A run's values are good to about this many times its tolerance.
_RUN_ERROR = 3
# A run has reached an equilibrium if it is within this share of it.
_REACHED = 1e-2
# What should be zero comes out within this share of the sizes that it is computed from.
_ROUND_OFF = 1e-13


def judge(case: Case, claim: Claim, evidence: Evidence) -> tuple[Verdict, str, float | None]:
    """The verdict, the evidence for it, and the computed number if there is one."""
    if not (claim.behaviour or claim.trend):
        return _judge_number(case, claim, evidence)
    methods = (_trend_by_analysis, _trend_by_run) if claim.trend else (_by_analysis, _by_run)
    (theory, said), (run, seen) = (_attempt(method, case, claim, evidence) for method in methods)
    text = f"Analysis: {said}. Simulation: {seen}."
    if theory is None or theory != run:
        return "undetermined", text + (" They disagree." if None not in (theory, run) else ""), None
    return ("confirmed" if theory else "refuted"), text, None


def _attempt(
    method: Callable[[Case, Claim, Evidence], Finding], case: Case, claim: Claim, evidence: Evidence
) -> Finding:
    try:
        return method(case, claim, evidence)
    except Absent as reason:
        return False, str(reason)
    except (Unclear, SolverError) as reason:
        return None, str(reason).split(" The ")[0].rstrip(".")


def _expression(case: Case, text: str, names: Iterable[str]) -> sympy.Expr:
    """The case's [definitions] hide the names that a claim adds."""
    named = case.parameters.named
    with located("value"):
        return Vocabulary(symbols_of(n for n in names if n not in named), {}, named).expression(
            text
        )


def _evaluate(case: Case, text: str, quantities: Mapping[str, float | None]) -> float:
    expression = _expression(case, text, quantities)
    used = sorted(expression.free_symbols, key=str)
    if missing := [s.name for s in used if quantities[s.name] is None]:
        raise Absent(f"there is no {missing[0]} here")
    if not math.isfinite(
        value := float(numeric([expression], used)(*(quantities[s.name] for s in used))[0])
    ):
        raise Unclear(f"{text} has no finite value")
    return value


def _round_off(case: Case, text: str, quantities: Quantities) -> float:
    """To first order in the round-off of each name."""
    expression = _expression(case, text, quantities.values)
    used = sorted(expression.free_symbols, key=str)
    values = [quantities.values[s.name] or 0.0 for s in used]
    slopes = numeric([derivative(expression, s) for s in used], used)(*values)
    sizes = np.maximum(np.abs(values), [quantities.scales.get(s.name, 0) for s in used])
    known = np.isfinite(slopes) & np.isfinite(sizes)
    return _ROUND_OFF * float(np.abs(slopes[known]) @ sizes[known])


def _judge_number(
    case: Case, claim: Claim, evidence: Evidence
) -> tuple[Verdict, str, float | None]:
    assert claim.value is not None and claim.printed is not None
    with located("printed"):
        printed = case.parameters.evaluate(claim.printed)
    try:
        quantities = evidence.quantities(case, claim)
        computed = _evaluate(case, claim.value, quantities.values)
        accuracy = (
            _RUN_ERROR * _trusted_run(case, evidence).summary["tolerance"]
            if claim.of == "run"
            else ACCURACY
        )
    except (Absent, Unclear, SolverError) as reason:
        text = str(reason).rstrip(".")
        return (
            ("refuted" if isinstance(reason, Absent) else "undetermined"),
            f"{text[0].upper()}{text[1:]}.",
            None,
        )
    round_off = _round_off(case, claim.value, quantities)
    error = accuracy * abs(computed) + round_off
    verdict = compare(computed, error, claim.relation, clean(claim.printed), printed, round_off)
    return verdict, f"Computed: {computed:.7g}.", computed


def _trusted_run(case: Case, evidence: Evidence) -> Result:
    result = evidence.run(case)
    doubts = ("too coarse", "ill-posed", "nothing disturbs")
    if doubtful := [
        warning for warning in result.warnings if any(doubt in warning for doubt in doubts)
    ]:
        raise Unclear(doubtful[0].split(". ")[0])
    return result


def _bounds(case: Case, claim: Claim) -> dict[str, list[float]]:
    with located("bounds"):
        return {
            species_name(n, case.species): list(map(case.parameters.evaluate, pair))
            for n, pair in claim.bounds.items()
        }


def _by_analysis(case: Case, claim: Claim, evidence: Evidence) -> Finding:
    if claim.behaviour in ("periodic", "orbit-turing"):
        orbit = evidence.orbit(case)
        largest = max(orbit.modes[1:], key=lambda mode: mode.multiplier, default=None)
        alone = "stable" if orbit.stable_without_diffusion else "unstable"
        text = f"the orbit has period {orbit.period:.6g} and is {alone} without diffusion"
        text += (
            f", and mode {largest.label} has the largest multiplier, {largest.multiplier:.5g}"
            if largest
            else ""
        )
        if orbit.stable is None:
            return None, text
        return (
            orbit.stable
            if claim.behaviour == "periodic"
            else orbit.stable_without_diffusion and not orbit.stable
        ), text
    if claim.behaviour in ("extinct", "bounded"):
        return _by_all_equilibria(case, claim, evidence)
    found = evidence.equilibrium(case)
    stable = found.stable_on_domain if case.domain else found.stable_without_diffusion
    text = f"a{'n' * found.type.startswith('u')} {found.type.replace('set by', 'state set by')}"
    if found.unstable_modes is not None:
        text += f", with {found.unstable_modes} growing mode(s) and top rate {found.max_growth_rate:.4g}"
    if stable is None or found.stable_without_diffusion is None:
        return None, text
    return (
        stable if claim.behaviour == "stable" else found.stable_without_diffusion and not stable
    ), text


def _by_all_equilibria(case: Case, claim: Claim, evidence: Evidence) -> Finding:
    equilibria = evidence.equilibria(case)
    if claim.behaviour == "bounded":
        bounds = _bounds(case, claim)
        states = [e.state for e in equilibria if e.is_interior or e.stable_without_diffusion]
        inside = all(
            low - 1e-12 * abs(s[n]) <= s[n] <= high + 1e-12 * abs(s[n])
            for s in states
            for n, (low, high) in bounds.items()
        )
        return (
            inside,
            f"the positive and the stable equilibria are {'' if inside else 'not all '}within the bounds",
        )
    name = species_name(claim.species or "", case.species)
    without = [e.stable_without_diffusion for e in equilibria if e.state[name] == 0]
    if not any(without) and None in without:
        return None, f"an equilibrium without {name} is degenerate"
    return any(without), f"{'an' if any(without) else 'no'} equilibrium without {name} is stable"


def _by_run(case: Case, claim: Claim, evidence: Evidence) -> Finding:
    result = _trusted_run(case, evidence)
    outcome = result.outcome
    text = f"{outcome.kind} at t = {result.time:g}" + (
        f" ({', '.join(outcome.extinct)})" if outcome.extinct else ""
    )
    if claim.behaviour == "bounded":
        return _stays_within(result, _bounds(case, claim))
    if claim.behaviour in ("turing", "orbit-turing"):
        if claim.shape and outcome.patterned:
            return _has_shape(result, claim.shape, text)
        growing = ", with a pattern that lasts or grows" * (
            outcome.kind == "not yet settled" and bool(outcome.patterned)
        )
        return (False if outcome.extinct else outcome.patterned), text + growing
    if outcome.kind == "not yet settled":
        return (False if outcome.patterned and claim.behaviour != "extinct" else None), text
    if claim.behaviour == "periodic":
        return outcome.kind == "uniform oscillation", text
    if claim.behaviour == "extinct":
        return species_name(claim.species or "", case.species) in outcome.extinct, text
    try:
        state = evidence.equilibrium(case).state
    except Absent:
        return False, text
    gaps = (
        abs(result.series[f"{n}_{k}"][-1] - x) / (abs(x) or _peak(result, n) or 1)
        for n, x in state.items()
        for k in ("min", "max")
    )
    reached = bool(max(gaps) < _REACHED)
    if outcome.kind in ("uniform steady", "extinct"):
        return reached, text + ", at another state" * (not reached)
    return False, text


def _peak(result: Result, name: str) -> float:
    return float(np.abs([result.series[f"{name}_min"], result.series[f"{name}_max"]]).max())


def _stays_within(result: Result, bounds: Mapping[str, list[float]]) -> Finding:
    ranges = {
        n: (late_part(result.series, f"{n}_min").min(), late_part(result.series, f"{n}_max").max())
        for n in bounds
    }
    slack = {n: _RUN_ERROR * result.summary["tolerance"] * max(map(abs, ranges[n])) for n in bounds}
    inside = all(
        low - slack[n] <= ranges[n][0] and ranges[n][1] <= high + slack[n]
        for n, (low, high) in bounds.items()
    )
    text = ", ".join(
        f"{n} ends in [{ranges[n][0]:.4g}, {ranges[n][1]:.4g}] against [{low:.4g}, {high:.4g}]"
        for n, (low, high) in bounds.items()
    )
    return (None if result.outcome.kind == "not yet settled" else inside), text


def _has_shape(result: Result, shape: str, text: str) -> Finding:
    from crossdiff.results.run.shapes import pattern_shape

    if not (result.summary["box"] and result.summary["dimension"] == 2):
        raise InputError("shape: shapes are told apart on a rectangle only.")
    found, share = pattern_shape(result)
    return found == shape, f"{text}; the pattern is of the kind '{found}' ({share:.0%} of it round)"


def _trend(
    case: Case, claim: Claim, measure: Callable[[Case], Mapping[str, float | None]], accuracy: float
) -> Finding:
    assert claim.parameter is not None and claim.value is not None
    places = sorted(map(case.parameters.evaluate, claim.values))
    cases = [load_case(case, {claim.parameter: place}) for place in places]
    values = np.array([_evaluate(case, claim.value, measure(each)) for each in cases])
    steps = np.diff(values) * (1 if claim.trend == "increasing" else -1)
    noise = accuracy * np.abs(values).max()
    shown = ", ".join(f"{0 if abs(value) <= noise else value:.4g}" for value in values)
    # A value may level off, as a density does at zero, but it must move somewhere.
    return bool(
        (steps >= -noise).all() and (steps > noise).any()
    ), f"{shown} at {claim.parameter} = {', '.join(f'{p:g}' for p in places)}"


def _trend_by_analysis(case: Case, claim: Claim, evidence: Evidence) -> Finding:
    def attractor(each: Case) -> dict[str, float | None]:
        """The positive equilibrium, or where there is none, the stable one that takes its place."""
        found = evidence.equilibria(each)
        stable = [e for e in found if e.stable_without_diffusion]
        vanished = not any(e.is_interior for e in found) and len(stable) == 1
        return {**each.parameters, **(stable[0] if vanished else evidence.equilibrium(each)).state}

    return _trend(case, claim, attractor, ACCURACY)


def _trend_by_run(case: Case, claim: Claim, evidence: Evidence) -> Finding:
    name = case.parameters.name(claim.parameter or "")

    def means(each: Case) -> dict[str, float | None]:
        """Over space, and over the second half of the run."""
        result = _trusted_run(each, evidence)
        if result.outcome.kind == "not yet settled":
            raise Unclear(f"not yet settled at {name} = {each.parameters[name]:g}")
        late = np.linspace(result.time / 2, result.time, 5000)
        columns = {
            n: float(np.interp(late, result.series["t"], result.series[f"{n}_mean"]).mean())
            for n in each.species
        }
        return {**each.parameters, **columns}

    return _trend(case, claim, means, 3e-4)

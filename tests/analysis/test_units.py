"""No result of the analysis depends on the units of the species, of length or of time."""

import numpy as np
import pytest

import crossdiff
from helpers import close
from models import BRUSSELATOR, KELLER_SEGEL, LI_WANG, MA_MENG, WANG_MA, XU_FU, changed, interval
from rescaling import Units, fault

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

IVLEV = {
    "equations": {
        "u": "0.01*laplace(u) + u*(1 - u/K) - v*(1 - exp(-u))",
        "v": "laplace(v - 0.2*u) + v*(1 - exp(-u) - 0.5)",
    },
    "parameters": {"K": 4},
    "domain": interval(3),
}
# Its powers of 1e20 leave the range of floats.
REPRESSORS = {
    "equations": {
        "u": "laplace(u) + a/(1 + w^8) - u",
        "v": "0.1*laplace(v + u) + u - v",
        "w": "3*laplace(w) + v - w^0.4",
    },
    "parameters": {"a": 4},
    "domain": {"shape": "disk", "radius": 2},
}
TWO_STATES = changed(WANG_MA, a=0.9, b=40, c=2, d=0.3, e=0.01, m=20) | {
    "equilibrium": {"u": 0.02, "v": 0.1}
}
ONLY_CROSS = {
    "equations": {"u": "-c*laplace(v) + 1 - u", "v": "u - v"},
    "parameters": {"c": 2},
    "domain": interval(4),
}
ILL_POSED = {"equations": {"u": "laplace(u + 2*v) + 1 - u", "v": "laplace(v + u) + u - v"}}
FOLDS = {"equations": {"u": "p + (u - 2) - (u - 2)^3"}, "parameters": {"p": 0}}
SLOW = pytest.mark.slow
SEEDS = [1, *(pytest.param(seed, marks=SLOW) for seed in range(2, 8))]


def assert_same(first, second, place="result"):
    if isinstance(first, dict):
        assert list(first) == list(second), place
        for key in first:
            assert_same(first[key], second[key], f"{place}.{key}")
    elif isinstance(first, list | tuple):
        assert len(first) == len(second), place
        for index, pair in enumerate(zip(first, second, strict=True)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(first, float | complex):
        assert second == pytest.approx(first, rel=1e-5, abs=1e-9), place
    else:
        assert first == second, place


def times(value, factor):
    return None if value is None else value * factor


@pytest.fixture
def in_both_units(case_file):
    """Compares `results(path, units)`, which converts what it returns to the first units."""

    def compare(results, tables, seed, parameters=()):
        units = Units.drawn(tables, seed, parameters)
        same = Units(dict.fromkeys(units.species, 1.0), 1.0, 1.0, {})
        expected = results(case_file(tables), same)
        assert_same(expected, results(case_file(units.rescaled(tables)), units))
        return expected

    return compare


def analysis(path, units):
    result, area = crossdiff.analyze(path), units.length**2
    return [result.method, result.summary, result.warnings] + [
        {
            "state": units.original(e.state),
            "words": [e.type, e.verdict, e.instability, e.cross_diffusion],
            "counts": [e.stable_on_domain, e.unstable_modes, e.sigma],
            "eigenvalues": [value * units.time for value in e.eigenvalues],
            "rate": times(e.max_growth_rate, units.time),
            "bands": [(b.low * area, b.high * area, b.rate * units.time) for b in e.bands],
            "modes": [(m.label, m.growth_rate * units.time) for m in e.modes],
        }
        for e in result.equilibria
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "tables",
    [XU_FU, KELLER_SEGEL, IVLEV, ONLY_CROSS, ILL_POSED]
    + [pytest.param(tables, marks=SLOW) for tables in (LI_WANG, TWO_STATES, REPRESSORS)],
)
def test_analyze(in_both_units, tables, seed):
    assert in_both_units(analysis, tables, seed)[3:]


def long_waves(found, units):
    limits = [(t.parameter, t.value, t.unstable_side, t.well_posed) for t in found.thresholds or ()]
    return [times(found.period_derivative, units.length**-2), limits]


def bifurcation(point, units, unit):
    first = next(iter(units.species))
    size, form, numbers = units.species[first], point.amplitude_equations, point.sotomayor
    return {
        "words": [point.kind, point.verdict, point.side, point.mode, point.orbit_stable],
        "value": point.value / unit,
        "state": units.original(point.state),
        "frequency": times(point.frequency, units.time),
        "period": times(point.period, 1 / units.time),
        "k2": times(point.k2, units.length**2),
        "curvature": times(point.curvature, size**2 / unit),
        # c1 and Sotomayor's numbers belong to vectors of length 1 in the units at hand.
        "c1": point.c1 and point.c1 * units.time * abs(size / point.eigenvector[0]) ** 2,
        "sotomayor": numbers and point.kind != "fold" and numbers.w_dfp_v * units.time * unit,
        "long waves": long_waves(point, units),
        "planforms": form
        and [form.verdict, form.a * size * units.time, form.h * size**2 * units.time],
    }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("tables", "name", "ends", "kinds"),
    [
        (BRUSSELATOR, "b", (2, 5.5), {"turing", "hopf"}),
        pytest.param(MA_MENG, "m", (0.5, 0.99), {"transcritical"}, marks=SLOW),
        (FOLDS, "p", (-1, 1), {"fold"}),
        pytest.param(XU_FU, "d2", (0.2, 1), {"turing", "mode"}, marks=SLOW),
        pytest.param(IVLEV, "K", (0.5, 4), {"transcritical", "hopf"}, marks=SLOW),
        pytest.param(REPRESSORS, "a", (0.5, 6), {"hopf"}, marks=SLOW),
        pytest.param(LI_WANG, "p", (0.05, 0.07), {"hopf", "mode"}, marks=SLOW),
        pytest.param(fault("food-chain"), "b1", (2, 2.6), {"orbit-fold"}, marks=SLOW),
    ],
)
def test_scan(in_both_units, tables, name, ends, kinds, seed):
    def diagram(path, units):
        result = crossdiff.scan(path, name, units.values(name, ends))
        (unit,) = units.values(name, [1])
        return {
            "points": [bifurcation(point, units, unit) for point in result.points],
            "warnings": len(result.warnings),
            "curves": [sorted(set(branch.stability)) for branch in result.branches],
            "orbits": [
                [f.end, last.value / unit, last.period / units.time, units.original(last.maximum)]
                for f in result.orbits
                for last in f.points[-1:]
            ],
        }

    found = in_both_units(diagram, tables, seed, [name])
    assert kinds <= {point["words"][0] for point in found["points"]}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("tables", "ranges"),
    [
        (BRUSSELATOR, {"b": (3, 6.1), "d2": (1.5, 6)}),
        pytest.param(TWO_STATES, {"m": (10, 30), "s": (0.01, 0.4)}, marks=SLOW),
    ],
)
@pytest.mark.slow
def test_scan_in_two_parameters(in_both_units, tables, ranges, seed):
    def plane(path, units):
        first, second = ((name, units.values(name, ends)) for name, ends in ranges.items())
        found = crossdiff.scan(path, *first, second=second, orbits=False).plane
        scale = [units.values(name, [1])[0] for name in ranges]
        return [
            {
                name: (np.concatenate(rings) / scale).tolist()
                for name, rings in found.regions.items()
            },
            [
                [*np.divide([*p.values.values()], scale), p.wavenumber * units.length]
                for p in found.turing_hopf
            ],
            found.has_several_equilibria,
        ]

    assert len(in_both_units(plane, tables, seed, ranges)[0]) > 2


def orbit(path, units):
    result = crossdiff.floquet(path)
    return {
        "period": result.period / units.time,
        "extremes": [units.original(result.minimum), units.original(result.maximum)],
        "multipliers": [result.stable, result.multipliers, [m.multiplier for m in result.modes]],
        "bands": (np.array(result.unstable_bands) * units.length**2).tolist(),
        "long waves": long_waves(result, units),
        "hopf": {n: bifurcation(p, units, 1) for n, p in (result.hopf_limits or {}).items()},
    }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "tables",
    [LI_WANG, fault("relaxation"), *(pytest.param(t, marks=SLOW) for t in (IVLEV, REPRESSORS))],
)
def test_floquet(in_both_units, tables, seed):
    assert in_both_units(orbit, tables, seed)["period"] > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_claims(case_file, seed):
    tables = changed(BRUSSELATOR, b=5.5) | {"domain": interval(4)}
    # The predator's own rate is zero at this equilibrium, but is computed as round-off.
    for model, claims in ((tables, _brusselators_claims), (LI_WANG, _predators_claims)):
        units = Units.drawn(model, seed)
        given, verdicts = zip(*claims(units), strict=True)
        path = case_file(units.rescaled(model), claims=[{"where": ""} | c for c in given])
        assert tuple(claim.verdict for claim in crossdiff.verify(path).claims) == verdicts


def _brusselators_claims(units):
    u, rate = units.species["u"], 1 / units.time
    hopf = {"of": "hopf", "parameter": "b", "range": [4, 6], "value": "frequency"}
    for share, verdict in ((1, "confirmed"), (1.01, "refuted")):
        yield {"value": "u", "printed": f"{share}*a*{u!r}"}, verdict
        yield {"value": "J11", "printed": f"{share}*(b - 1)*{rate!r}"}, verdict
        yield hopf | {"printed": f"{share}*a*{rate!r}"}, verdict
    yield {"value": "u", "relation": ">", "printed": f"{1.9 * u!r}"}, "confirmed"
    yield {"value": f"u - a*{u!r}", "relation": "<", "printed": "0"}, "undetermined"
    yield {"of": "orbit", "value": "u_min", "relation": ">", "printed": f"{2 * u!r}"}, "refuted"


def _predators_claims(units):
    yield {"value": "J22", "relation": "<", "printed": "0"}, "undetermined"
    yield {"value": "J21", "relation": ">", "printed": "0"}, "confirmed"


def test_the_brusselator_in_si_units_has_its_orbits_to_the_end_of_the_range(case_file):
    result = crossdiff.scan(case_file(fault("si-units")), "b", (2, 6), "out")
    onsets = {p.kind: p.value for p in result.points if "mode" not in p.kind}
    assert onsets == close({"turing": (1 + 0.5**0.5) ** 2, "hopf": 5})
    assert [family.points[-1].value for family in result.orbits] == [6]


def test_a_coefficient_below_the_range_of_floats_is_refused_and_not_dropped(case_file):
    with pytest.raises(crossdiff.InputError, match="too small"):
        crossdiff.analyze(case_file(equations={"u": "1 - (u/1e20)^20"}))
    path = case_file(equations={"u": "1 - (u/K)^20"}, parameters={"K": 1e20})
    (found,) = crossdiff.analyze(path).equilibria
    assert (found.state["u"] / 1e20, found.eigenvalues[0] * 1e20) == close((1, -20))


def test_a_minute_equilibrium_can_be_out_of_bounds(case_file):
    claim = {"where": "", "behaviour": "bounded", "bounds": {"u": [0, 1e-20]}}
    path = case_file(equations={"u": "2e-20 - u"}, claims=[claim])
    assert "not all within" in crossdiff.verify(path).claims[0].evidence

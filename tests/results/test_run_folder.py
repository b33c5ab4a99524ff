"""What a run writes, and reading it back."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
import pyvista

import crossdiff
from helpers import SCHNAKENBERG, cli_json, scattered
from models import DECAY, DOMAINS


@pytest.mark.parametrize(("shape", "ranks"), [*((shape, 1) for shape in DOMAINS), ("rectangle", 2)])
def test_pyvista_reads_every_time_and_species(case_file, shape, ranks):
    path = case_file(DECAY, domain=DOMAINS[shape] | {"degree": 4 if shape == "sphere" else 3})
    summary = cli_json("run", path, "--out", "run", "--no-plots", ranks=ranks)
    reader = pyvista.get_reader(summary["solution"])
    assert reader.time_values == [0, 0.25, 0.5, 0.75, 1]
    for time in reader.time_values:
        reader.set_active_time_value(time)
        mesh = reader.read()[0]
        assert mesh["α"] == pytest.approx((1 + mesh.points[:, 0]) * np.exp(-time), abs=1e-4)
        assert mesh["prey"] == pytest.approx(mesh.points[:, 0] ** 2, abs=1e-8)
    sizes = mesh.compute_cell_sizes()
    total = sum(sizes[kind].sum() for kind in ("Length", "Area", "Volume"))
    assert total == pytest.approx(summary["measure"], rel=0.01 if shape == "sphere" else 1e-12)


def test_the_run_folder_has_the_documented_entries(run):
    result = run(SCHNAKENBERG)
    summary = json.loads((result.folder / "summary.json").read_text())
    assert {"format", "status", "versions", "ranks", "timings", "warnings"} <= set(summary)
    assert list(result.series)[:5] == ["t", "u_min", "u_max", "u_mean", "u_total"]
    assert set(result.times) <= set(result.series["t"]) and result.times == (0, 2.5, 5, 7.5, 10)
    assert [path.name for path in result.folder.glob("solution.*")] == ["solution.pvd"]
    again, points = crossdiff.simulate(result.folder / "case.toml"), scattered([16, 12])
    assert again.sample(points)["u"] == pytest.approx(result.sample(points)["u"], rel=1e-12)


def test_sampling_refuses_what_is_not_stored(run):
    result = run(SCHNAKENBERG)
    assert np.isfinite(result.sample([[0, 0], [16, 12]])["u"]).all()
    with pytest.raises(crossdiff.InputError, match="outside"):
        result.sample([[16.01, 3]])
    with pytest.raises(crossdiff.InputError, match="no frame at t = 3"):
        result.sample([[1, 1]], time=3)
    with pytest.raises(crossdiff.InputError, match="holds no results"):
        crossdiff.open_result(".")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_frames(run):
    def peak(frames):
        gc.collect()
        tracemalloc.start()
        run(
            DECAY, domain=DOMAINS["rectangle"] | {"cells": 24}, time={"end": 1, "every": 1 / frames}
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    frame_bytes = 49 * 49 * 2 * 8
    assert peak(300) - peak(10) < 10 * frame_bytes

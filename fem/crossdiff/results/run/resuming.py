"""Decides whether a stored run can go on under a case, and restores its state."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.case.stage_cases import case_during
from crossdiff.discrete.inputs.past import Past
from crossdiff.discrete.problem import prepare
from crossdiff.errors import InputError
from crossdiff.results.layout import CASE, SUMMARY, read_json
from crossdiff.results.meshes import read_layout
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.run.checkpoint import Checkpoint
from crossdiff.runtime.ranks import together
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.mass_balance import Balance
from crossdiff.stepping.mesh_control import SpaceError
from crossdiff.stepping.run_state import RunState, empty_ledgers, still_densities


def mesh_digest(case: Case) -> str | None:
    if case.domain is None or case.domain.mesh is None or not case.domain.mesh.is_file():
        return None
    return _digest(case.domain.mesh)


def field_digests(case: Case) -> dict[str, str]:
    return {name: data.digest() for name, data in case.fields.items()}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _meaning(case: Case) -> dict[str, Any]:
    """What a resumed run must share with the stored one, by the table that gives it."""
    initial, domain = case.initial, case.domain
    return {
        "[equations]": (case.model.fields, case.model.evolving, case.model.source, case.model.flux),
        **{f"[parameters] {name}": value for name, value in case.parameters.items()},
        "[domain]": domain and replace(domain, mesh=None, parameters=frozenset(), tolerance=None),
        "[equations] or [kernels]": case.model.inputs,
        "[history]": str(dict(case.history)),
        "[noise]": case.noise,
        "[[stages]]": case.stages,
        "[boundary]": case.boundary,
        "[region]": (dict(case.regions), dict(case.shapes), case.held),
        "[initial]": initial and (str(initial.expressions), initial.seed, initial.source_time),
    }


def same_case(case: Case, folder: Path) -> Case:
    """`case` on the stored run's mesh. Only its times and solver settings may be new."""
    stored, summary = load_case(folder / CASE), read_json(folder / SUMMARY)
    settled: dict[str, Any] = {}
    if case.domain and stored.domain and case.domain.shape == stored.domain.shape:
        for key in ("cells", "degree"):
            settled[f"domain.{key}"] = getattr(case.domain, key) or getattr(stored.domain, key)
        if case.domain.adapts:
            settled["domain.tolerance"] = case.domain.tolerance or stored.domain.tolerance
    case = load_case(case, settled)
    old, new = _meaning(stored), _meaning(case)
    old["[domain] mesh"], new["[domain] mesh"] = summary.get("mesh_sha256"), mesh_digest(case)
    old["[fields]"], new["[fields]"] = summary.get("fields_sha256", {}), field_digests(case)
    for place in sorted(new, key=lambda place: place != "[fields]"):
        if place in old and old[place] != new[place]:
            values = f" ({old[place]!r} there, {new[place]!r} here)" if "[param" in place else ""
            raise InputError(
                f"{place}: this differs from the run in {folder}{values}, so the run cannot be "
                'resumed. To start a changed model from its end, set from = "FOLDER" in [initial].'
            )
    return case


def continued_case(case: Case, folder: Path, checkpoint: Checkpoint) -> Case:
    case = same_case(case, folder)
    assert case.time is not None
    if case.time.end < checkpoint.progress["time"]:
        raise InputError(
            f"[time] end: the run in {folder} is already at t = {checkpoint.progress['time']:g}."
        )
    return case


def resumed_state(case: Case, folder: OutputFolder, checkpoint: Checkpoint) -> RunState:
    case = continued_case(case, folder.path, checkpoint)
    problem = prepare(case_during(case, 0), folder.comm, in_time=True)
    stored = checkpoint.progress
    with together(folder.comm):
        layout = read_layout(checkpoint.field.folder)
    # A checkpoint of the first release knows only which species started non-negative.
    sizes = stored.get("sizes", [0.0 if density else None for density in stored["densities"]])
    problem = (problem.on(layout) if layout else problem).with_densities(
        still_densities(case.model.fields, sizes, stored["worst"])
    )
    space = problem.system.space
    with together(folder.comm):
        values = checkpoint.field.on_same_mesh(problem.system.patch_at(stored["time"]))
        if values is None:
            raise InputError(f"[domain]: the mesh differs from that of the run in {folder.path}.")
    arrays: dict[str, Any] = {
        key: np.array(stored[key]) for key in ("motion", "peak", "bounds") if key in stored
    }
    progress = Progress(
        **arrays, **{key: stored[key] for key in ("time", "step", "steps", "rejected")}
    )
    notes = (*problem.warnings, *stored["notes"])
    error, balance = empty_ledgers(len(sizes))
    if "balance" in stored:
        errors = _arrays(stored["space_error"])
        error, balance = (
            SpaceError(**{"avoidable": errors["worst"]} | errors),
            Balance(**_arrays(stored["balance"])),
        )
    values, earlier = np.split(values[: space.owned], [problem.system.width], axis=1)
    past = None
    if "past" in stored:
        listed = stored["past"]
        past = Past(tuple(listed["times"]), tuple(listed["segments"]), ()).with_stacked(earlier)
    kept = stored.get(
        "kept", ((problem.system.largest(-values) <= 0) & stored["densities"]).tolist()
    )
    return RunState(
        problem,
        np.ascontiguousarray(values),
        progress,
        sizes,
        kept,
        notes,
        error,
        balance,
        stored["worst"],
        past=past,
    )


def _arrays(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(x) if isinstance(x, list) else x for key, x in entries.items()}

"""A stored solution at one time. Reading it starts no MPI."""

import contextlib
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.sampling import INSIDE, Patch, evaluate, locate
from crossdiff.errors import InputError
from crossdiff.results.layout import flush_to_disk, replacing

# Two meshes of one curved domain differ at its edge. Off a box, a point that is this fraction of
# a cell's radius outside the mesh takes the value of the nearest point on it.
_CURVED_GAP = 0.25


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, EOFError, zlib.error, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged.") from None


def write_patch(folder: Path, rank: int, patch: Patch) -> None:
    with replacing(path := folder / f"mesh_{rank}.npz") as draft, draft.open("wb") as file:
        np.savez(file, cell=patch.cell, degree=patch.degree, points=patch.points, cells=patch.cells)
    flush_to_disk(path)


def _read_patch(path: Path) -> Patch:
    with reading(path):
        return _patch_at(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _patch_at(path: Path, stamp: int) -> Patch:
    with np.load(path) as file:
        return Patch(str(file["cell"]), int(file["degree"]), file["points"], file["cells"])


@dataclass(frozen=True)
class StoredField:
    """`folder` holds each rank's mesh; `values` gives a rank's (nodes, species) array."""

    folder: Path
    values: Callable[[int], Array]
    width: int
    is_box: bool
    is_whole: bool = False
    """Known to be in one piece, which spares listing a folder of many frames."""
    ends: Sequence[Sequence[float]] | None = None
    """Of a front or a pulse, which goes on beyond them as it ends."""

    def ranks(self) -> list[int]:
        if self.is_whole:
            return [0]
        if ranks := sorted(int(path.stem[5:]) for path in self.folder.glob("mesh_*.npz")):
            return ranks
        raise InputError(f"{self.folder} is missing or damaged.")

    def patches(self) -> Iterator[Patch]:
        return (_read_patch(self.folder / f"mesh_{rank}.npz") for rank in self.ranks())

    def pieces(self) -> Iterator[tuple[Patch, Array]]:
        """One at a time, so that no reader holds a large solution whole."""
        return zip(self.patches(), map(self.values, self.ranks()), strict=True)

    def at_nodes(self) -> Array:
        """The values of one piece after another."""
        return np.concatenate([self.values(rank) for rank in self.ranks()])

    def sample(self, points: Array) -> Array:
        values = self.sampler(points)(self)
        if (outside := np.isnan(values[:, 0])).any():
            point = ", ".join(f"{x:.6g}" for x in points[outside.argmax()])
            raise InputError(f"the point ({point}) is outside the stored solution's domain.")
        return values

    def sampler(self, points: Array) -> Callable[["StoredField"], Array]:
        """Finds the points once, for all fields on this mesh. Those outside it get NaN."""
        if self.ends and points.shape[1] >= len(self.ends[0]):
            points = points[:, : len(self.ends[0])].copy()
            points[:, 0] = np.clip(points[:, 0], self.ends[0][0], self.ends[1][0])
        gaps, places = np.full(len(points), np.inf), []
        for patch in self.patches():
            if patch.cell == "point":
                return lambda field: np.tile(field.at_nodes(), (len(points), 1))
            axes = patch.points.shape[1]
            if points.shape[1] < axes or np.any(points[:, axes:]):
                raise InputError(
                    f"the points have {points.shape[1]} coordinates; the mesh has {axes}."
                )
            (waiting,) = np.nonzero(gaps > INSIDE)
            found = locate(patch, points[waiting, :axes])
            better = found.gaps < gaps[waiting]
            gaps[waiting[better]] = found.gaps[better]
            places.append((waiting[better], found.cells[better], found.reference[better]))

        def sample(field: StoredField) -> Array:
            result = np.zeros((len(points), self.width))
            for (patch, values), (rows, cells, reference) in zip(
                field.pieces(), places, strict=True
            ):
                result[rows] = evaluate(patch, values, cells, reference)
            result[gaps > (1e-5 if self.is_box else _CURVED_GAP)] = np.nan
            return result

        return sample

    def on_same_mesh(self, target: Patch) -> Array | None:
        """The values at the nodes of `target`, if it has the stored cells, however distributed."""
        from scipy.spatial import KDTree

        result, done = np.zeros((len(target.points), self.width)), np.zeros(len(target.cells), bool)
        for patch, values in self.pieces():
            if (patch.cell, patch.degree) != (target.cell, target.degree):
                return None
            if patch.cell == "point":
                return values
            if patch.points.shape[1] != target.points.shape[1]:
                return None
            close = 1e-12 * np.abs(patch.points).max()
            distances, cells = KDTree(patch.centres()).query(
                target.centres(), distance_upper_bound=close
            )
            here = np.isfinite(distances)
            theirs, ours = patch.cells[cells[here]], target.cells[here]
            if not np.allclose(patch.points[theirs], target.points[ours], rtol=0, atol=close):
                return None
            result[ours], done[here] = values[theirs], True
        return result if done.all() else None

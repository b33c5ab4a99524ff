"""Any format that meshio reads. What it says on the way becomes a warning, or a refusal."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from crossdiff.errors import InputError
from crossdiff.mesh.formats.contents import FileContents
from crossdiff.runtime.signals import processor_limit

# Several of meshio's readers loop for ever at the end of a file that is cut short. A whole file
# takes a small part of this time.
_SECONDS, _SECONDS_A_MEGABYTE = 10.0, 20.0
# meshio goes on after these, without the cells that they speak of.
_LOSSES = re.compile(
    r"cannot handle|could not parse|not closed"
    r"|(?i:triangles|quadrilaterals|tetrahedra|prisms|pyramids|hexahedra|polygons|polyhedra)"
)
# And these it passes over without a word: by suffix, a pattern and what it finds.
_UNSEEN = {
    (".dat", ".tec"): {rb"(?s)^\s*ZONE\b.*\n\s*ZONE\b": "several zones"},
    (".bdf", ".fem", ".nas"): {
        rb"^INCLUDE\b": "an INCLUDE",
        rb"^CORD[12][RCS]\b": "coordinate systems of its own",
        rb"^(CQUADX?|CTRIAX|CPLST[NS]\d|CQUADX\d|CTRAX3)\b": "plane or axisymmetric elements",
    },
}


def read_with_meshio(path: Path, file_format: str | None = None) -> tuple[Any, list[str]]:
    """meshio's mesh, and its warnings, which it only prints."""
    failed, warned = io.StringIO(), io.StringIO()
    seconds = _SECONDS + _SECONDS_A_MEGABYTE * path.stat().st_size / 1e6
    try:
        with (
            contextlib.redirect_stdout(failed),
            contextlib.redirect_stderr(warned),
            warnings.catch_warnings(action="ignore"),
            processor_limit(0 if file_format == "xdmf" else seconds),  # whose data lie elsewhere
        ):
            mesh = meshio.read(path, file_format)
    except TimeoutError:
        raise _refusal("it finds no end, so the file may be cut short") from None
    except (Exception, SystemExit) as error:  # meshio exits, or fails however the bytes make it
        cause = failed.getvalue() + warned.getvalue() if isinstance(error, SystemExit) else error
        raise _refusal(str(cause).replace(str(path), path.name) or type(error).__name__) from None
    notes = list(dict.fromkeys(filter(None, map(_one_line, warned.getvalue().split("Warning:")))))
    if loss := next(filter(_LOSSES.search, notes), None):
        raise _refusal(loss)
    return mesh, [f"meshio says of the mesh file: {note}" for note in notes]


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"\x1b\[[\d;]*m", "", text).split())[:200]


def _refusal(cause: str) -> InputError:
    return InputError(
        f"meshio cannot read this file ({_one_line(cause)}). Export it again, for example as "
        "Gmsh .msh or VTK .vtu."
    )


def read_other(path: Path) -> FileContents:
    for suffixes, patterns in _UNSEEN.items():
        for pattern, what in patterns.items() if path.suffix.lower() in suffixes else ():
            if re.search(pattern, path.read_bytes(), re.I | re.M):
                raise _refusal(f"it has {what}")
    mesh, notes = read_with_meshio(path)
    # An OBJ file may follow the coordinates with a colour.
    contents = FileContents(np.asarray(mesh.points, dtype=float)[..., :3], warnings=notes)
    add_mesh(contents, mesh)
    return contents


def add_mesh(contents: FileContents, mesh: Any) -> None:
    """The cells, sets and tags of a meshio mesh on the points of `contents`."""
    numbers = [contents.add_cells(_kind(block), block.data) for block in mesh.cells]
    for name, blocks in mesh.cell_sets.items():
        for of_block, members in zip(numbers, blocks, strict=False):
            if members is not None and len(members):
                contents.add_group(name, of_block[np.asarray(members, dtype=int)])
    for name, nodes in mesh.point_sets.items():
        contents.point_sets[name] = np.asarray(nodes, dtype=int)
    if not numbers:
        return
    arrays = {key: np.concatenate(blocks) for key, blocks in mesh.cell_data.items()}
    contents.add_tags(arrays, np.concatenate(numbers))
    # A mesh converted from Gmsh's keeps its names.
    names = {
        tuple(entry): name for name, entry in mesh.field_data.items() if np.shape(entry) == (2,)
    }
    physical = mesh.cell_data.get("gmsh:physical", ())
    for block, of_block, tags in zip(mesh.cells, numbers, physical, strict=False):
        for tag in np.unique(tags):
            if name := names.get((tag, block.dim)):
                contents.add_group(name, of_block[tags.ravel() == tag])


def _kind(block: Any) -> str:
    if block.type.startswith("polyhedron"):
        raise InputError("cells of the type 'polyhedron' are not supported.")
    if block.type == "polygon":
        return {3: "triangle", 4: "quad"}.get(block.data.shape[1], "polygon")
    return str(block.type)

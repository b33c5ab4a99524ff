"""Initial data from a CSV file of points: columns x, y, z as needed, and one a species."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array
from crossdiff.case.textfile import read_text
from crossdiff.errors import InputError, located
from crossdiff.model.names import find_name

# A point may lie this many spacings of the data outside them, and takes the nearest value.
_REACH = 2.0
# A spreadsheet's #N/A or #DIV/0! is a missing number, and no comment.
_COMMENT = re.compile(r"#(?!(N/A|[A-Z/0]+[!?])\s*$)")


def read_points(path: Path, axes: int, species: Sequence[str]) -> tuple[Array, Array]:
    """The points (n, axes), and the values (n, species) there."""
    with located(path.name):
        lines = read_text(path, limits.DATA_FILE_BYTES).split("\n")
        wanted = [*"xyz"[:axes], *species]
        start, delimiter, header, columns = _find_header(lines, wanted)
        reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
        places, rows = dict(zip(wanted, columns, strict=True)), []
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells) and not _COMMENT.match(cells[0]):
                    with located(f"line {start + 1 + reader.line_num}"):
                        rows.append(_read_row(cells, len(header), places))
        except csv.Error as error:
            raise InputError(f"line {start + 1 + reader.line_num}: {error}.") from None
        table = np.unique(np.reshape(rows, (-1, len(wanted))), axis=0)
        if len(table) <= axes:
            raise InputError(f"{len(table)} point(s) are too few to interpolate between.")
        if (repeated := (np.diff(table[:, :axes], axis=0) == 0).all(axis=1)).any():
            point = ", ".join(f"{x:g}" for x in table[repeated.argmax(), :axes])
            raise InputError(f"the point ({point}) is given twice, with different values.")
    return table[:, :axes], table[:, axes:]


def column_names(path: Path) -> list[str]:
    """Those of the first line that has a column x."""
    with located(path.name):
        return _find_header(read_text(path, limits.DATA_FILE_BYTES).split("\n", 30), ["x"])[2]


def _find_header(lines: list[str], wanted: list[str]) -> tuple[int, str, list[str], list[int]]:
    """The header's line, its delimiter, its names, and the columns of the `wanted` names."""
    for number, line in enumerate(lines[:30]):
        for delimiter in ",;\t| ":
            text = [line[:10_000].lstrip("# ")]
            cells = next(csv.reader(text, delimiter=delimiter, skipinitialspace=True))
            names = [cell.strip() for cell in cells]
            found = [_columns_called(name, names) for name in wanted]
            if all(found):
                columns = [column for matches in found for column in matches]
                if len(set(columns)) != len(wanted) or len(columns) != len(wanted):
                    raise InputError(f"line {number + 1}: two columns have the same name.")
                return number, delimiter, names, columns
    raise InputError(f"no line names the columns {', '.join(wanted)}. Add that header.")


def _columns_called(wanted: str, names: list[str]) -> list[int]:
    exact = [i for i, name in enumerate(names) if find_name(name, [wanted])]
    return exact or [i for i, name in enumerate(names) if name.lower() == wanted.lower()]


def _read_row(cells: list[str], width: int, columns: dict[str, int]) -> list[float]:
    if any(cell.strip() for cell in cells[width:]) or len(cells) <= max(columns.values()):
        raise InputError(
            f"there are {len(cells)} fields under a header of {width}. Decimals take a point."
        )
    row = []
    for name, column in columns.items():
        text = cells[column].strip().replace("−", "-")
        if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
            raise InputError(
                f"{name} is {text!r}. Use a decimal point, and no thousands separator."
            )
        try:
            row.append(float(text))
        except ValueError:
            row.append(math.nan)
        if not math.isfinite(row[-1]):
            raise InputError(f"{name} is {text[:30]!r}, which is not a finite number.")
    return row


def interpolator(points: Array, values: Array, is_surface: bool) -> Callable[[Array], Array]:
    """Linear between the points, and the nearest value just outside them or on a surface."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    tree = KDTree(points)
    reach = _REACH * tree.query(points, [min(2 * points.shape[1], len(points) - 1) + 1])[0].max()
    linear = None
    if points.shape[1] > 1 and not is_surface:
        try:
            linear = LinearNDInterpolator(points, values)
        except QhullError:
            raise InputError("the points lie on one line or plane, and fill no domain.") from None

    def interpolate(where: Array) -> Array:
        if points.shape[1] == 1:
            columns = [np.interp(where[:, 0], points[:, 0], v, np.nan, np.nan) for v in values.T]
            result = np.column_stack(columns)
        else:
            result = linear(where) if linear else np.full((len(where), values.shape[1]), np.nan)
        (outside,) = np.nonzero(np.isnan(result[:, 0]))
        distances, nearest = tree.query(where[outside])
        if (distances > reach).any():
            point = ", ".join(f"{x:.6g}" for x in where[outside[distances.argmax()]])
            raise InputError(f"the points do not cover the domain: none is near ({point}).")
        result[outside] = values[nearest]
        return np.asarray(result)

    return interpolate

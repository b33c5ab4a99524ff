"""Reads a picture or a GeoTIFF as numbers."""

import contextlib
import logging
import math
import warnings
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array
from crossdiff.errors import InputError

PICTURES, TIFFS = (".png", ".jpg", ".jpeg", ".bmp", ".pgm"), (".tif", ".tiff", ".geotiff")
_NO_DATA, _TRANSFORMATION = 42113, 34264
_LUMINANCE = (0.299, 0.587, 0.114)


def read_image(path: Path) -> tuple[Array, list[str]]:
    """The values by x and then y, which runs upwards; and warnings. Gaps take the nearest value."""
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = _tiff(path) if path.suffix.lower() in TIFFS else _picture(path)
    except InputError:
        raise
    except Exception as error:  # each decoder has its own errors for a damaged file
        raise InputError(f"it cannot be read as an image ({str(error)[:120]}).") from None
    notes = []
    if rows.ndim == 3:
        is_grey = np.array_equal(rows[..., :1].repeat(3, axis=2), rows, equal_nan=True)
        notes += ["it has colours, of which only the brightness counts."] * (not is_grey)
        rows = rows[..., 0] if is_grey else rows @ _LUMINANCE
    if (gaps := ~np.isfinite(rows)).all():
        raise InputError("no pixel has a value.")
    if gaps.any():
        from scipy.ndimage import distance_transform_edt

        rows = rows[
            tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))
        ]
        notes.append(
            f"{100 * gaps.mean():.2g}% of its pixels have no value, and take the nearest one."
        )
    return np.ascontiguousarray(rows[::-1].T), notes


def _check_size(pixels: float) -> None:
    if pixels > limits.PIXELS:
        raise InputError(f"it has {pixels:,} pixels; the limit is {limits.PIXELS:,}.")


def _picture(path: Path) -> Array:
    """Black is 0 and white is 1. A transparent pixel has no value."""
    from PIL import Image

    with Image.open(path, formats=("PNG", "JPEG", "BMP", "PPM")) as image:
        _check_size(math.prod(image.size))
        if image.mode.startswith("I"):
            return np.asarray(image, float) / 65535
        colours = np.asarray(image.convert("RGBA"))
    return np.where(colours[..., 3:] > 0, colours[..., :3] / 255, np.nan)


def _tiff(path: Path) -> Array:
    """The numbers as they are stored."""
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(page.size)
        if page.samplesperpixel != 1 or len(page.shape) != 2:
            raise InputError("it has several bands. Export the one that is meant.")
        try:
            stored = page.asarray()
        except (ValueError, KeyError, ImportError):  # Pillow has LZW and the other usual codecs
            from PIL import Image

            with Image.open(path, formats=("TIFF",)) as image:
                stored = np.asarray(image)
        gap, turn = (page.tags.valueof(code) for code in (_NO_DATA, _TRANSFORMATION))
    rows = stored.astype(float)
    with contextlib.suppress(ValueError, TypeError):
        rows[np.isclose(rows, float(gap), rtol=1e-6, atol=0)] = np.nan
    return rows[::-1] if turn is not None and np.ravel(turn)[5] > 0 else rows

"""Ends `make demo`: paints the last frame of a run on a rectangle into the terminal."""

import shutil
import sys
from pathlib import Path

from matplotlib import colormaps

import crossdiff


def painted(folder: Path) -> str:
    """A character holds two pixels: its upper half and its background."""
    columns, lines = shutil.get_terminal_size()
    side = max(min(columns, 2 * lines - 10, 120) // 2 * 2, 16)
    result = crossdiff.open_result(folder)
    field = result.to_xarray(grid=(side, side))[result.species[0]].values[-1].T[::-1]
    pixels = colormaps["viridis"]((field - field.min()) / (field.max() - field.min()), bytes=True)
    return "\n".join(
        "".join(
            "\033[38;2;{};{};{};48;2;{};{};{}m▀".format(*top[:3], *bottom[:3])
            for top, bottom in zip(upper, lower, strict=True)
        )
        + "\033[0m"
        for upper, lower in zip(pixels[::2], pixels[1::2], strict=True)
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if sys.stdout.isatty() and sys.stdout.encoding.lower() == "utf-8":
        print(painted(folder))
    print(f"\nThe picture: {folder / 'figures' / 'snapshots.png'}")
    print("To play with this model: .venv/bin/crossdiff explore turing-square")

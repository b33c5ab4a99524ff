"""Lines, text and images on Matplotlib's renderer. Places are in points, from the lower left."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from crossdiff.arrays import Array

# Of the font's size: a line of text, and a digit.
LINE_HEIGHT, _DIGIT_HEIGHT = 1.2, 0.73
_DASHES = np.array([3.7, 1.6])


@cache
def _font(size: float) -> FontProperties:
    return FontProperties(family="DejaVu Sans", size=size)


@lru_cache(maxsize=1000)
def _width(text: str, size: float, dots_per_inch: float) -> float:
    """In pixels."""
    renderer = RendererAgg(1, 1, dots_per_inch)
    return float(renderer.get_text_width_height_descent(text, _font(size), False)[0])


class Canvas:
    def __init__(self, width: float, height: float, dots_per_inch: float) -> None:
        self.width, self.height, self.scale = width, height, dots_per_inch / 72
        self._pixels = round(width * self.scale), round(height * self.scale)
        self._renderer: Any = RendererAgg(*self._pixels, dots_per_inch)
        self._to_pixels = Affine2D().scale(self.scale)
        np.asarray(self._renderer.buffer_rgba()).fill(255)
        self.clip: Array | None = None
        """The lower left and the upper right corner of where lines and areas show."""

    def _pen(self, colour: Any, width: float = 0) -> Any:
        pen = self._renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        if self.clip is not None:
            pen.set_clip_rectangle(Bbox(self.clip * self.scale))
        return pen

    def line(self, points: Any, colour: Any, width: float, is_dashed: bool = False) -> None:
        pen = self._pen(colour, width)
        if is_dashed:
            pen.set_dashes(0, _DASHES * width)
        self._renderer.draw_path(pen, Path(points), self._to_pixels)

    def area(self, points: Any, fill: Any = None, edge: Any = "black", width: float = 0) -> None:
        outline = Path(np.vstack([points, points[:1]]), closed=True)
        pen = self._pen(edge, width)
        pen.set_joinstyle("miter")
        self._renderer.draw_path(pen, outline, self._to_pixels, fill and to_rgba(fill))

    def image(self, colours: Any, corner: Array) -> None:
        """RGBA bytes whose rows run upwards."""
        self._renderer.draw_image(self._pen("black"), *np.round(corner * self.scale), colours)

    def text_width(self, text: str, size: float) -> float:
        return _width(text, size, self._renderer.dpi) / self.scale if text else 0.0

    def text(
        self, text: str, x: float, y: float, size: float, share: float = 0.5, upwards: bool = False
    ) -> None:
        """(x, y) is at half the text's height, and at this `share` of its length."""
        if text:
            along, across = share * self.text_width(text, size), _DIGIT_HEIGHT * size / 2
            x, y = (x + across, y - along) if upwards else (x - along, y - across)
            place = round(x * self.scale), self._pixels[1] - round(y * self.scale)
            self._renderer.draw_text(self._pen("black"), *place, text, _font(size), 90 * upwards)

    def picture(self) -> Image.Image:
        return Image.frombytes("RGB", self._pixels, self._renderer.buffer_rgba(), "raw", "RGBX")

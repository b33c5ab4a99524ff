"""The class of the figures that crossdiff makes, as against those of a user."""

import io

from matplotlib.figure import Figure


class OwnFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows it even if pyplot has never been imported."""
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()

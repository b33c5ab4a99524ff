"""The pieces that the page draws tile what can be seen, and carry the solution's own values."""

import numpy as np
import pytest

import crossdiff
from crossdiff.discrete.space import Space
from crossdiff.explore.drawing import Drawing
from crossdiff.runtime.ranks import THIS_RANK

BOX = {"shape": "box", "size": [1, 2, 4], "cells": 4}


@pytest.mark.parametrize(
    ("domain", "cut", "area"),
    [
        ({"shape": "rectangle", "size": [2, 3], "cells": 3}, 1, 6),
        ({"shape": "disk", "radius": 1, "cells": 8}, 1, np.pi),
        ({"shape": "sphere", "radius": 1, "cells": 8}, 1, 4 * np.pi),
        (BOX, 1, 28),
        (BOX, 0.5, 16),
        (BOX | {"periodic": True}, 1, 28),
    ],
)
def test_area_and_values(domain, cut, area):
    case = crossdiff.load_case({"equations": {"u": "laplace(u)"}, "domain": domain | {"degree": 2}})
    drawing = Drawing(space := Space(case.domain, THIS_RANK), cut)
    corners = np.pad(drawing.points, ((0, 0), (0, 3 - space.axes)))[drawing.pieces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(normals, axis=1).sum() / 2 == pytest.approx(area, rel=2e-3)
    if not space.is_periodic:
        (drawn,) = drawing.values(space.points[:, :1] + 2 * space.points[:, 1:2])
        assert drawn == pytest.approx(drawing.points[:, :2] @ [1, 2], abs=1e-12)

"""The modes of a domain in closed form."""

import numpy as np

from crossdiff.analysis.modes import box_modes


def test_modes_of_a_cube_have_their_multiplicities():
    assert [(round(m.k2), m.multiplicity) for m in box_modes([np.pi] * 3, 9)[:9]] == [
        (0, 1), (1, 3), (2, 3), (3, 1), (4, 3), (5, 6), (6, 3), (8, 3), (9, 6),
    ]  # fmt: skip

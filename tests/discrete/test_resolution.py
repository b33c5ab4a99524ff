"""A mesh that is too coarse is reported."""

from helpers import SCHNAKENBERG


def test_a_mesh_too_coarse_for_the_band_or_the_solution_is_reported(run):
    coarse = run(
        SCHNAKENBERG, domain={"shape": "interval", "size": 40, "cells": 10}, time={"end": 80}
    )
    assert "too coarse for the unstable band" in coarse.warnings[0]
    assert "too coarse for the solution" in coarse.warnings[-1]
    assert not run(
        SCHNAKENBERG, domain={"shape": "interval", "size": 40}, time={"end": 80}
    ).warnings

import pytest

import crossdiff


@pytest.fixture
def analyze(case_file):
    return lambda base=None, **tables: crossdiff.analyze(case_file(base, **tables))


@pytest.fixture
def floquet(case_file):
    return lambda tables: crossdiff.floquet(case_file(tables))

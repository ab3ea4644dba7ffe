import pytest

from benchmarks.measure import SHARED


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which a fresh clone does not have."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the development data (../shared) is absent")
    return SHARED

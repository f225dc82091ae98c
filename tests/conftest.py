import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

matplotlib.use("agg")

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data and results, which is not part of the project."""
    if not REFERENCE.is_dir():
        pytest.skip("needs the reference data in ../shared, which cannot be redistributed")
    return REFERENCE


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

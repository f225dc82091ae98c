import warnings

import pytest

from crformula import read
from crformula.errors import DataWarning


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture
def load(tmp_path):
    """Read text or bytes from a file whose suffix says nothing."""

    def load(content, **options):
        path = tmp_path / "study.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load

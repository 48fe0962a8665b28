import os

import pytest
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that its threads are limited too)
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
# Tests run side by side, and some compare bits with those of a job, which has one thread.
threadpool_limits(1)
# The tables fit the terminal, which must not be that of whoever runs the tests.
os.environ["COLUMNS"] = "100"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path

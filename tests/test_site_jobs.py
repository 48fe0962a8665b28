"""Whole jobs of DMFT with several impurities: kills, other numbers of ranks, the log and the figures."""

from pathlib import Path

import numpy as np
import pytest
from support import exported, run, run_with_two_kills, write

import hallmpi
from hallmpi.cli import main
from hallmpi.errors import InputError

pytestmark = pytest.mark.usefixtures("folder")
JOB = """
output = { checkpoint_interval = 0 }
interaction = { shells = [["A"], ["B"]], relative_U = [1, 0.6] }
lattice = { geometry = "kagome", t = 1 }
scan = { methods = "dmft", U = 4, n = 2.4, T = 0.4 }
"""
# Every sum over the zone is shared, and every checkpoint is followed by time for a kill.
SLOWED = """
import time
from hallmpi.bands import local_green, mesh
from hallmpi.iteration import loop
local_green.SHARED_FROM, checkpoint = 1, loop.Calculation.checkpoint
loop.Calculation.checkpoint = lambda *arguments: checkpoint(*arguments) or time.sleep(0.3)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    [
        'dmft = { solver = "hirsch-fye" }',
        'dmft = { solver = "ed" }',
        pytest.param("transport = { scattering_rate = 0.1 }", marks=pytest.mark.slow),
    ],
)
def test_a_killed_point_resumes_on_other_ranks_to_the_same_bits(more):
    run_with_two_kills(JOB + more, SLOWED)
    unbroken = hallmpi.run(write("unbroken.toml", JOB + more))
    assert exported("job.h5") == exported("unbroken.h5") and list(unbroken["status"]) == ["ok"]
    np.testing.assert_equal(hallmpi.load("job.h5").arrays(), unbroken.arrays())


@pytest.mark.long
def test_the_log_names_the_impurities_and_the_double_counting_and_the_figures_are_drawn():
    finished = run(write("in.toml", JOB))
    assert "one impurity for A, and one for B with 0.6 U. No Sigma acts on C" in finished.stderr
    assert "fully localised limit" in finished.stderr and "double counting" in finished.stdout
    assert float(exported("in.h5")[0]["double_counting"]) == pytest.approx(0.8 * 4 * (0.8 - 0.5), abs=1e-5)
    assert main(["plot", "in.h5", "--points"]) == 0 and Path("in_plots/scan1-dmft-point-01.png").exists()
    with pytest.raises(InputError, match=r"interaction\.relative_U was"):
        hallmpi.run(write("in.toml", JOB.replace("0.6", "0.7")))


@pytest.mark.slow
def test_transport_can_be_added_to_a_stored_point():
    before = hallmpi.run(write("in.toml", JOB))
    after = hallmpi.run(write("in.toml", JOB + "transport = { scattering_rate = 0.02 }"))
    assert after["hall"] == before["hall"] and after["resistivity_error"] < 0.02 * after["resistivity"]

"""The errors of `nrg` where the end of the band lies within a few T of the Fermi level, against second order in U."""

import golden_rule
import numpy as np
import pytest
from test_cold_transport import pull
from test_transport_validation import log_uniform, table

from hallmpi import solve

U = 0.015  # in a dilute band, the third order lowers the resistivity by U / 2


def pulls_at(lattice, n, T):
    result = solve("dmft", U=U, n=n, T=T, lattice=lattice.keys, transport={"spectra": False})
    return np.array([pull(result, *pair) for pair in golden_rule.coefficients(lattice, U, n, T).items()])


def test_the_errors_cover_the_ripples_of_the_rate():
    """These make the thermopower 1.4% too large, and the Nernst coefficient 9% too small."""
    assert np.abs(pulls_at(golden_rule.square(-0.3), 0.0735, 0.16)).max() < 3


@pytest.mark.long
def test_the_error_of_the_nernst_coefficient_does_not_vanish_by_accident():
    """A wave that is too short would hardly change it here."""
    assert np.abs(pulls_at(golden_rule.triangular(), 1.85, 0.87)).max() < 3


@pytest.mark.slow
def test_seeded_dilute_and_warm_points():
    generator = np.random.default_rng(31)
    pulls = []
    for lattice in 8 * [golden_rule.square(), golden_rule.square(-0.3), golden_rule.triangular()]:
        carriers, T = log_uniform(generator, 0.03, 0.6), log_uniform(generator, 0.08, 1.5)
        n = round(generator.choice([carriers, 2 - carriers]), 3)
        pulls.append(pulls_at(lattice, n, T))
        table(lattice.keys, n, T, np.round(pulls[-1], 1))
    rms = np.sqrt(np.mean(np.square(pulls), axis=0))
    table("rms", rms, "largest", np.abs(pulls).max(axis=0))
    assert rms.max() < 1.3 and np.abs(pulls).max() < 3.5

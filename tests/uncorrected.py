"""`nrg` on its own. A usual run reweights its spectrum to meet `ed`, so comparing that with `ed` tests little."""

from unittest import mock

from hallmpi import solve
from hallmpi.methods.dmft.nrg import equations, variants


def solve_uncorrected(spoilt_by=1.0, transport=None, **point):
    """`spoilt_by` multiplies the spectrum of Sigma, to show that a comparison can fail."""
    with (
        mock.patch.object(equations, "corrected", lambda axis, weights, *data: spoilt_by * weights),
        mock.patch.object(variants, "DISTANT_BIAS", 0),  # whose error would hide what these tests look for
    ):
        return solve("dmft", transport=transport or {}, **point)


def hall_of_the_chains(result):
    """Return R_H at the highest real frequency, and its error. The column `hall` is usually `ed`'s."""
    return tuple(result.arrays[f"transport/hall{suffix}"][-1].real for suffix in ("", "_error"))

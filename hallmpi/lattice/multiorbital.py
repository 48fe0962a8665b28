"""One isolated band of a Hamiltonian with several orbitals, written as hoppings of its own."""

from __future__ import annotations

import numpy as np

from .. import limits
from ..errors import InputError
from .band import Band

# All relative to the bandwidth.
SMALLEST_GAP = 1e-3
ASYMMETRY = 1e-3
NEGLIGIBLE = 1e-11
CONVERGED_TAIL = 1e-4


def _energies(vectors: np.ndarray, matrices: np.ndarray, k: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(np.tensordot(np.exp(1j * k @ vectors.T), matrices, 1))


def _direct_gap(vectors: np.ndarray, matrices: np.ndarray, k: np.ndarray, levels: np.ndarray, lower: int) -> float:
    """Return the least distance of bands `lower` and `lower` + 1, zooming in between the mesh points."""
    gaps = (levels[..., lower + 1] - levels[..., lower]).ravel()
    centres, step = k.reshape(-1, 2)[np.argsort(gaps)[:6]], 2 * np.pi / len(k)
    around = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    for _ in range(12):
        trials = centres[:, None] + step * around
        gaps = np.diff(_energies(vectors, matrices, trials))[..., lower]
        centres, step = trials[np.arange(len(trials)), gaps.argmin(axis=1)], step / 2
    return float(gaps.min())


def isolated_band(vectors: np.ndarray, matrices: np.ndarray, index: int) -> tuple[Band, bool]:
    """Return the band of H(k) = sum_R exp(i k.R) H(R), and whether others overlap it in energy."""
    orbitals, mesh = matrices.shape[1], 2 * limits.HOPPING_RANGE + 4
    k = 2 * np.pi / mesh * np.indices((mesh, mesh)).transpose(1, 2, 0)
    levels = np.array([_energies(vectors, matrices, row) for row in k])
    energy = levels[..., index]
    width, overlaps = np.ptp(energy), False
    if not width > 1e-9:
        raise InputError(f"band {index} is flat, and has no Hall coefficient.")
    for lower in {index - 1, index} & set(range(orbitals - 1)):
        gap = _direct_gap(vectors, matrices, k, levels, lower)
        if gap < SMALLEST_GAP * width:
            raise InputError(
                f"band {index} touches band {2 * lower + 1 - index} (they come within {1e3 * gap:.2g} meV), so it "
                "is no single-band model. Choose an isolated band."
            )
        overlaps |= bool(levels[..., lower].max() > levels[..., lower + 1].min())
    amplitudes = np.fft.fft2(energy) / mesh**2
    odd = np.abs(np.fft.ifft2(amplitudes.imag)).max() * 2 * mesh**2
    if odd > ASYMMETRY * width:
        raise InputError(
            f"band {index} differs between k and -k by {1e3 * odd:.3g} meV, as with spin-orbit coupling or a "
            "magnetic field. The Hall formula needs ε(k) = ε(-k)."
        )
    reach = range(-limits.HOPPING_RANGE, limits.HOPPING_RANGE + 1)
    # The file holds H, and H = -t.
    bonds = [(n1, n2, -amplitudes[n1, n2].real) for n1 in reach for n2 in reach if (n2, n1) > (0, 0)]
    tail = max(abs(t) * (n1**2 + n2**2) for n1, n2, t in bonds if max(abs(n1), n2) == limits.HOPPING_RANGE)
    if orbitals > 1 and tail > CONVERGED_TAIL * width:
        raise InputError(
            f"band {index} nearly touches another: its own hoppings have not died out after "
            f"{limits.HOPPING_RANGE} cells. Choose a better isolated band."
        )
    kept = (bond for bond in bonds if abs(bond[2]) > NEGLIGIBLE * width)
    return Band.of(kept, float(amplitudes[0, 0].real)), overlaps

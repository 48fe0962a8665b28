"""Reading one band from a Wannier90 `_hr.dat` file."""

from __future__ import annotations

import io
import re
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError
from ..lattice.band import Band
from ..lattice.multiorbital import isolated_band
from ..text import DASHES, read_text

OUT_OF_PLANE_TOLERANCE = 1e-3  # eV
HERMITICITY_TOLERANCE = 1e-4  # eV


def _header(lines: io.StringIO) -> tuple[int, np.ndarray]:
    """Return the number of orbitals and the degeneracy of each lattice vector."""
    numbers: list[int] = []
    lines.readline()
    while len(numbers) < 2 or len(numbers) < 2 + numbers[1]:
        line = lines.readline()
        if not numbers and line.lstrip()[:1] in ("#", "!"):
            continue
        if not line or not re.fullmatch(r"[0-9\s]*", line) or max(map(len, line.split()), default=0) > 9:
            raise InputError(
                "after one comment line come the number of orbitals, the number of lattice vectors and their "
                f"degeneracies, but {f'{line.strip()[:40]!r} is not that' if line else 'the file ends first'}."
            )
        numbers += map(int, line.split())
    if len(numbers) != 2 + numbers[1] or min(numbers) < 1:
        raise InputError(f"there must be {numbers[1]} positive degeneracies, one for each lattice vector.")
    if numbers[0] > limits.WANNIER_ORBITALS:
        raise InputError(f"{numbers[0]} orbitals are past the limit of {limits.WANNIER_ORBITALS}.")
    return numbers[0], np.array(numbers[2:])


def parse_hamiltonian(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the lattice vectors (count, 3) and H(R) (count, orbitals, orbitals), divided by degeneracy."""
    lines = io.StringIO(text)
    orbitals, degeneracies = _header(lines)
    body = lines.read().translate(DASHES).replace("D", "e").replace("d", "e")
    try:
        rows = np.loadtxt(io.StringIO(body), ndmin=2) if re.search(r"^\s*[^\s#]", body, re.M) else np.zeros((0, 7))
    except ValueError as error:
        raise InputError(f"the matrix elements are not rows of seven numbers ({str(error).split(';')[0]}).") from None
    if rows.shape != (len(degeneracies) * orbitals**2, 7):
        raise InputError(
            f"the header promises {len(degeneracies) * orbitals**2} rows of 7 numbers, but there are "
            f"{rows.shape[0]} of {rows.shape[1]}. The file may be cut short."
        )
    if not np.all(np.abs(rows) < 1e6) or np.any(rows[:, :5] % 1):
        raise InputError("a row holds a number that is not finite, or an index that is not whole.")
    index = rows[:, :5].astype(int).reshape(len(degeneracies), -1, 5)
    vectors, pairs = index[:, 0, :3], (index[..., 3] - 1) * orbitals + index[..., 4] - 1
    complete = index[..., 3:].min() >= 1 and index[..., 3:].max() <= orbitals
    if not complete or np.any(index[..., :3] != vectors[:, None]) or np.any(np.sort(pairs) != np.arange(orbitals**2)):
        raise InputError("each lattice vector must list every pair of orbitals once, on consecutive rows.")
    values = (rows[:, 5] + 1j * rows[:, 6]).reshape(pairs.shape) / degeneracies[:, None]
    matrices = np.take_along_axis(values, np.argsort(pairs), 1).reshape(-1, orbitals, orbitals)
    place = {tuple(vector): i for i, vector in enumerate(vectors.tolist())}
    if len(place) < len(vectors):
        raise InputError("a lattice vector is given twice.")
    for (n1, n2, n3), i in place.items():
        mirror = matrices[place[-n1, -n2, -n3]].conj().T if (-n1, -n2, -n3) in place else 0
        if np.abs(matrices[i] - mirror).max() > HERMITICITY_TOLERANCE:
            raise InputError(f"H is not Hermitian: R = ({n1}, {n2}, {n3}) does not match -R.")
    return vectors, matrices


def read_band(path: Path, index: int | None, tolerance: float) -> tuple[Band, list[str]]:
    """Return band `index`, counted upwards from 0, in eV, and remarks for the user."""
    text = read_text(path, limits.WANNIER_BYTES)
    try:
        vectors, matrices = parse_hamiltonian(text)
        orbitals, in_plane = matrices.shape[1], vectors[:, 2] == 0
        if (index is None and orbitals > 1) or (index or 0) >= orbitals:
            raise InputError(
                f"it has {orbitals} orbitals. Choose a band in [lattice], from band = 0 to {orbitals - 1}."
            )
        largest = np.abs(matrices[~in_plane]).max(initial=0)
        if largest > tolerance:
            raise InputError(
                f"hopping out of the plane reaches {1e3 * largest:.3g} meV, above the tolerance of "
                f"{1e3 * tolerance:.3g} meV. To drop it anyway, raise `out_of_plane_tolerance`."
            )
        if not in_plane.any() or np.abs(vectors[in_plane]).max() > limits.HOPPING_RANGE:
            raise InputError(f"hoppings must lie in the plane, within the limit of {limits.HOPPING_RANGE} cells.")
        band, overlaps = isolated_band(vectors[in_plane, :2], matrices[in_plane], index or 0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    remarks = [f"{path.name}: hopping out of the plane, up to {1e3 * largest:.3g} meV, is dropped"] * bool(largest)
    return band, remarks + [f"{path.name}: other bands share this band's energies, and are left out"] * overlaps

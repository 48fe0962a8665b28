"""`_wsvec.dat`: the images of each bond that are the shortest between the centres of its two orbitals.

H_mn(R) is shared equally among the vectors R + T that the file lists for R, m and n.
"""

from __future__ import annotations

import io
import re

import numpy as np

from ...errors import InputError
from ...text import DASHES
from .elements import CUT_SHORT, LARGEST_NUMBER, Elements, labels

KEY = 5  # numbers that open an entry: R, m and n. The count of the shifts follows them.
CURE = "Use the file that Wannier90 wrote together with the Hamiltonian."


def reason_to_ignore(text: str) -> str | None:
    """Quote the words of the first line by which the shifts are absent, or already in the Hamiltonian."""
    pattern = r"use_ws_distance\s*=\s*\.?f[a-z.]*|write_ndegen_applied\s*=\s*\.?t[a-z.]*"
    found = re.search(pattern, text.lstrip().partition("\n")[0], re.I)
    return found[0] if found else None


def _numbers(text: str) -> np.ndarray:
    body = re.sub(r"(?m)[#!].*|\A\s*.*[A-Za-z].*", "", text).translate(DASHES)
    try:
        numbers = np.fromiter((int(word) for line in io.StringIO(body) for word in line.split()), np.int64)
    except (ValueError, OverflowError):
        raise InputError(f"after its first line it must hold whole numbers alone. {CURE}") from None
    if np.any((numbers < -LARGEST_NUMBER) | (numbers > LARGEST_NUMBER)):
        raise InputError(f"it holds a number beyond {LARGEST_NUMBER:g}. {CURE}")
    return numbers.astype(np.int32)


def _entries(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (R, m, n) of each entry, how many shifts it has, and all the shifts."""
    is_shift, starts, position = np.ones(len(numbers), bool), [], 0
    while position + KEY < len(numbers) and (count := int(numbers[position + KEY])) > 0:
        starts.append(position)
        position += KEY + 1 + 3 * count
    if position != len(numbers) or not starts:
        raise InputError(f"each entry must be R, two orbitals, a count, and so many shifts. {CUT_SHORT}")
    heads = np.array(starts)[:, None] + np.arange(KEY + 1)
    is_shift[heads] = False
    return numbers[heads[:, :KEY]], numbers[heads[:, KEY]], numbers[is_shift].reshape(-1, 3)


def applied(text: str, elements: Elements) -> Elements:
    keys, counts, shifts = _entries(_numbers(text))
    of_entry, of_element = np.split(labels(np.concatenate([keys, elements.indices])), [len(keys)])
    if len(np.unique(of_entry)) < len(keys) or keys[:, 3:].min() < 1 or keys[:, 3:].max() > elements.orbitals:
        raise InputError(f"it repeats an entry, or names an orbital outside 1 to {elements.orbitals}. {CURE}")
    if (is_missing := ~np.isin(of_element, of_entry) & (elements.values != 0)).any():
        *vector, m, n = elements.indices[is_missing.argmax()].tolist()
        raise InputError(f"it has no entry for R = {tuple(vector)} and the orbitals {m} and {n}. {CUT_SHORT} {CURE}")
    values = np.zeros(len(keys) + len(of_element), complex)
    values[of_element] = elements.values
    indices = np.repeat(keys, counts, axis=0)
    indices[:, :3] += shifts
    return Elements(elements.orbitals, indices, np.repeat(values[of_entry] / counts, counts))

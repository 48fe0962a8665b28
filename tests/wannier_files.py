"""Writing invented models in the formats of Wannier90."""

import numpy as np


def hermitian(elements, on_site):
    """Return H(R) for all R, from one of each pair R and -R."""
    mirrors = {tuple(-n for n in vector): np.conj(np.atleast_2d(H)).T for vector, H in elements.items()}
    return dict(
        sorted(
            ({v: np.atleast_2d(H) for v, H in elements.items()} | mirrors | {(0, 0, 0): np.atleast_2d(on_site)}).items()
        )
    )


def _head(hamiltonian, degeneracy):
    weights = [degeneracy if any(vector) else 1 for vector in hamiltonian]
    rows = (" ".join(map(str, weights[i : i + 15])) for i in range(0, len(weights), 15))
    return [str(len(hamiltonian[0, 0, 0])), str(len(weights)), *rows], weights


def _elements(matrix, weight):
    for j, i in np.ndindex(np.shape(matrix)):
        value = complex(matrix[i][j]) * weight
        yield f"{i + 1} {j + 1} {value.real:.6f} {value.imag:.6f}"


def hr_text(hamiltonian, degeneracy=1):
    lines, weights = _head(hamiltonian, degeneracy)
    for (vector, matrix), weight in zip(hamiltonian.items(), weights, strict=True):
        lines += ["{} {} {} {}".format(*vector, row) for row in _elements(matrix, weight)]
    return "\n".join(["model", *lines]) + "\n"


def tb_text(hamiltonian, cell, degeneracy=1):
    lines, weights = _head(hamiltonian, degeneracy)
    for positions in ("", " 0.0 0.0 0.0 0.0"):
        for (vector, matrix), weight in zip(hamiltonian.items(), weights, strict=True):
            lines += ["", "{} {} {}".format(*vector), *(row + positions for row in _elements(matrix, weight))]
    return "\n".join(["model", *("{:.8f} {:.8f} {:.8f}".format(*row) for row in cell), *lines]) + "\n"


def win_text(cell, unit="ang", more=""):
    rows = "\n".join("{:.10f} {:.10f} {:.10f}".format(*row) for row in cell)
    return f"num_wann = 1\n{more}\nbegin unit_cell_cart\n{unit}\n{rows}\nend unit_cell_cart\n"


def wsvec_text(hamiltonian, shifts, setting="use_ws_distance=.true."):
    """`shifts` gives the list of T for those R at which it is not just zero."""
    lines = [f"## written on  1Jan2026 at 12:00:00 with {setting}"]
    for vector, matrix in hamiltonian.items():
        for i, j in np.ndindex(np.shape(matrix)):
            own = shifts.get(vector, [(0, 0, 0)])
            lines += [
                "{} {} {} {} {}".format(*vector, i + 1, j + 1),
                str(len(own)),
                *("{} {} {}".format(*T) for T in own),
            ]
    return "\n".join(lines) + "\n"

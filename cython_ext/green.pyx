"""Sums over lattice Green's functions."""

import numpy as np


def hilbert(const double complex[::1] zeta, const double[::1] energies, const double[:, ::1] weights):
    """Return sum_i weights[w, i] / (zeta_j - energies_i)^p for p = 1 and 2, each shaped (w, j)."""
    cdef Py_ssize_t count = zeta.shape[0], i, j
    terms = np.empty((2, count, 2, energies.shape[0]))
    cdef double[:, :, :, ::1] out = terms
    cdef double x, y, norm
    with nogil:
        for j in range(count):
            for i in range(energies.shape[0]):
                x, y = zeta[j].real - energies[i], zeta[j].imag
                norm = 1 / (x * x + y * y)
                x, y = x * norm, -y * norm
                out[0, j, 0, i], out[0, j, 1, i] = x, y
                out[1, j, 0, i], out[1, j, 1, i] = x * x - y * y, 2 * x * y
    sums = (np.asarray(weights) @ terms.reshape(4 * count, -1).T).view(complex)
    return sums[:, :count], sums[:, count:]


def occupation_shift(const double[::1] xi, const double[:, :, ::1] sigma, const double[::1] omega,
                     const double complex[::1] rule):
    """Return sum_j Re rule_j [1 / (i omega_j - xi_k - sigma_jk) - 1 / (i omega_j - xi_k)].

    `sigma` is (frequencies, 2, k): real and imaginary parts. The cost is O(frequencies * k).
    """
    result = np.zeros(xi.shape[0])
    cdef double[::1] out = result
    cdef double a, b, w, x, y
    cdef Py_ssize_t j, k
    with nogil:
        for j in range(omega.shape[0]):
            a, b, w = rule[j].real, rule[j].imag, omega[j]
            for k in range(xi.shape[0]):
                x, y = -xi[k] - sigma[j, 0, k], w - sigma[j, 1, k]
                out[k] += (a * x + b * y) / (x * x + y * y) - (b * w - a * xi[k]) / (xi[k] * xi[k] + w * w)
    return result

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


cdef enum:
    SERIES = 10  # side by side; a fixed number, so that the sums stay in registers

cdef double LEAST_POWER = 1e-36  # of |w|^2, at which a series has ended to the last bit of its first terms


def power_series(const double complex[::1] w, const double[:, ::1] coefficients):
    """Return sum_m coefficients[m, s] w_j^m for ten series s and |w| <= 1, shaped (j, s).

    The cost is O(len(w) * terms), and less where w is small.
    """
    assert coefficients.shape[1] == SERIES
    result = np.empty((w.shape[0], SERIES), complex)
    cdef double complex[:, ::1] out = result
    cdef double real[SERIES]
    cdef double imaginary[SERIES]
    cdef double x, y, a, b, least
    cdef const double* row
    cdef Py_ssize_t j, m, s
    with nogil:
        for j in range(w.shape[0]):
            a, b, x, y = w[j].real, w[j].imag, 1, 0
            least = LEAST_POWER * (a * a + b * b) ** 3
            for s in range(SERIES):
                real[s] = imaginary[s] = 0
            for m in range(coefficients.shape[0]):
                row = &coefficients[m, 0]
                for s in range(SERIES):
                    real[s] += row[s] * x
                    imaginary[s] += row[s] * y
                x, y = x * a - y * b, x * b + y * a
                if x * x + y * y <= least:
                    break
            for s in range(SERIES):
                out[j, s].real, out[j, s].imag = real[s], imaginary[s]
    return result

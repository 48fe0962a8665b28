"""Slow and plain calculations that share no code with the package."""

import functools
import itertools

import numpy as np
import scipy.linalg
import scipy.optimize


def triangular_mesh(size):
    """Cartesian momenta that cover the zone of the triangular lattice."""
    i, j = np.meshgrid(np.arange(size), np.arange(size), indexing="ij")
    return 2 * np.pi * i / size, 2 * np.pi * (2 * j - i) / (size * np.sqrt(3))


def dispersion(t, t_prime, kx, ky):
    return -2 * t * np.cos(kx) - 4 * t_prime * np.cos(kx / 2) * np.cos(ky * np.sqrt(3) / 2)


def paper_hall(t, t_prime, kx, ky, occupation):
    """Eqs (9) and (10) of the paper."""
    C = np.cos(kx / 2) * np.cos(ky * np.sqrt(3) / 2)
    A = C * np.cos(kx) + t_prime / t / 4 * (np.cos(kx) + np.cos(ky * np.sqrt(3)))
    B = 2 * np.cos(kx) + t_prime / t * C
    return -np.mean(A * occupation) / (np.mean(B * occupation) * np.mean(C * occupation))


def fermi(x, T):
    return 0.5 - 0.5 * np.tanh(x / (2 * T))


def free_hall(t, t_prime, n, T, size):
    kx, ky = triangular_mesh(size)
    eps = dispersion(t, t_prime, kx, ky)
    mu = scipy.optimize.brentq(lambda mu: 2 * fermi(eps - mu, T).mean() - n, -200, 200, xtol=1e-13)
    return paper_hall(t, t_prime, kx, ky, fermi(eps - mu, T))


def double_sum(xi, U, T, iw):
    """Eq. (18) of the paper on the mesh of `xi`, shaped (frequencies, size, size)."""
    size, f = len(xi), fermi(xi, T)
    sigma = np.zeros((len(iw), size, size), complex)
    shift = np.subtract.outer(np.arange(size), np.arange(size))
    x1, f1 = xi[:, :, None, None], f[:, :, None, None]
    for i, j in np.ndindex(size, size):
        third = ((i + shift) % size)[:, None, :, None], ((j + shift) % size)[None, :, None, :]
        numerator = f * (f1 - f[third]) - f1 * (1 - f[third])
        energy = x1 - xi - xi[third]
        sigma[:, i, j] = [-(U**2) * np.mean(numerator / (w + energy)) for w in iw]
    return sigma


def field_weight(g0, coupling, field):
    """The weight of one Ising field, and g(l, m) for both spins."""
    identity, weight, greens = np.eye(len(field)), 1.0, []
    for spin in (1, -1):
        matrix = identity + (identity - g0) * np.expm1(spin * coupling * field)
        weight *= np.linalg.det(matrix)
        greens.append(np.linalg.solve(matrix, g0))
    return weight, np.array(greens)


def weiss_matrix(energies, weights, beta, slices):
    lag = np.subtract.outer(np.arange(slices), np.arange(slices))
    tau = (lag % slices * beta / slices)[..., None]
    return np.where(lag < 0, -1, 1) * (np.exp(-tau * energies - np.logaddexp(0, -beta * energies)) @ weights)


def averaged_green(greens):
    """G(tau) from g(l, m), over both spins and all origins."""
    g, slices = greens.mean(axis=0), greens.shape[1]
    return np.array([np.trace(g, slices - lag) - np.trace(g, -lag) for lag in range(slices)]) / slices


def sum_over_fields(energies, weights, beta, U, slices):
    """G(tau) and the double occupancy, summed over all 2^L fields."""
    g0, coupling = weiss_matrix(energies, weights, beta, slices), np.arccosh(np.exp(beta * U / slices / 2))
    total, partition = np.zeros(slices + 1), 0.0
    for field in itertools.product((1, -1), repeat=slices):
        weight, greens = field_weight(g0, coupling, np.array(field))
        double = np.mean((1 - np.diag(greens[0])) * (1 - np.diag(greens[1])))
        total += weight * np.append(averaged_green(greens), double)
        partition += weight
    return total / partition


def trotter_trace(bath_energies, bath_weights, mu, beta, U, slices):
    """G at the L + 1 times and the double occupancy, from the Trotterised trace in Fock space."""
    sites = len(bath_energies) + 1
    lower, parity = np.array([[0, 1.0], [0, 0]]), np.diag([1.0, -1])
    c = [functools.reduce(np.kron, [parity] * i + [lower] + [np.eye(2)] * (sites - i - 1)) for i in range(sites)]
    hop = (U / 2 - mu) * c[0].T @ c[0]
    for site, energy, weight in zip(c[1:], bath_energies, bath_weights, strict=True):
        hop += energy * site.T @ site + np.sqrt(weight) * (site.T @ c[0] + c[0].T @ site)
    step, n, one = scipy.linalg.expm(-beta / slices * hop), np.diag(c[0].T @ c[0]), np.ones(2**sites)
    half = np.exp(-beta / slices / 2 * U * (np.kron(n, n) - np.kron(n, one) / 2 - np.kron(one, n) / 2))
    values, vectors = np.linalg.eigh(half[:, None] * np.kron(step, step) * half)
    values = np.abs(values) / values.max()
    d = np.kron(c[0], np.diag(one))
    elements = (vectors.T @ (half[:, None] * d / half) @ vectors) * (vectors.T @ (d * half / half[:, None]) @ vectors)
    powers = values ** np.arange(slices + 1)[:, None]
    green = -np.sum((powers[::-1] @ elements) * powers, axis=1)
    return np.append(green, np.kron(n, n) @ vectors**2 @ powers[-1]) / powers[-1].sum()


def bulk_sums(vectors, hoppings, field, size):
    """eps_k on a plain mesh, and the Hall coefficient of any n_k there, from Cartesian bonds normal to the field."""
    bonds, t = np.array(hoppings)[:, :3], np.array(hoppings)[:, 3]
    x, y = (bonds @ vectors @ scipy.linalg.null_space([field])).T
    waves = np.cos(2 * np.pi / size * np.indices((size,) * 3).reshape(3, -1).T @ bonds.T)
    xx, yy, xy = (waves @ (2 * t * product) for product in (x * x, y * y, x * y))

    def hall(n_k):
        return -np.mean((xx * yy - xy**2) * n_k) / (
            2 * (np.mean(xx * n_k) * np.mean(yy * n_k) - np.mean(xy * n_k) ** 2)
        )

    return waves @ (-2 * t), hall


def bulk_free(vectors, hoppings, field, n, T, size):
    eps, hall = bulk_sums(vectors, hoppings, field, size)
    mu = scipy.optimize.brentq(lambda mu: 2 * fermi(eps - mu, T).mean() - n, -200, 200, xtol=1e-13)
    return hall(fermi(eps - mu, T)), mu


def cubic_ground_state(n, size):
    """hall and mu of the simple cubic lattice at T = 0, with the integral along k_z done exactly."""
    cos_x = np.cos(np.pi * (np.arange(size) + 0.5) / size)[:, None]
    cos_y = np.cos(np.pi * (np.arange(size + 1) + 0.5) / (size + 1))

    def filled(mu):
        return np.arccos(np.clip(-mu / 2 - cos_x - cos_y, -1, 1)) / np.pi

    mu = scipy.optimize.brentq(lambda mu: 2 * filled(mu).mean() - n, -6, 6, xtol=1e-12)
    share = filled(mu)
    return -np.mean(cos_x * cos_y * share) / (2 * np.mean(cos_x * share) * np.mean(cos_y * share)), mu

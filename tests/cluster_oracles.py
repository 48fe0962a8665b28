"""Exact answers for small clusters, which share no code with determinant QMC."""

import itertools
from functools import cache

import numpy as np
from scipy import linalg, optimize, sparse

AVERAGED = [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]


def k_points(size, twist):
    return 2 * np.pi / size * (np.array(list(itertools.product(range(size), repeat=2))) + twist)


def band_terms(hoppings, k):
    """Return eps_k, and the Hessian's xx, yy and xy."""
    bonds, t = np.array(hoppings)[:, :2], np.array(hoppings)[:, 2]
    x, y = bonds.T
    return np.array([-np.ones_like(x), x * x, y * y, x * y]) @ (2 * t * np.cos(k @ bonds.T)).T


def hall_and_kinetic_energy(hoppings, k, n_k):
    energy, xx, yy, xy = band_terms(hoppings, k)
    denominator = 2 * (np.mean(xx * n_k) * np.mean(yy * n_k) - np.mean(xy * n_k) ** 2)
    return -np.mean((xx * yy - xy**2) * n_k) / denominator, 2 * np.mean(energy * n_k)


def sum_over_fields(hoppings, size, twist, U, T, mu, slices):
    """Return the mean sign, the double occupancy and n_k of the Trotterised model, from all its Ising fields.

    The time step is split symmetrically, with half of the hopping on either side.
    """
    k, sites, dtau = k_points(size, twist), size**2, 1 / (T * slices)
    waves = np.exp(1j * np.array(list(itertools.product(range(size), repeat=2))) @ k.T) / size
    hopping = ((waves * band_terms(hoppings, k)[0]) @ waves.conj().T).real
    half_step = linalg.expm(-dtau / 2 * (hopping + (U / 2 - mu) * np.eye(sites)))
    coupling = np.arccosh(np.exp(dtau * U / 2))
    potentials = np.exp(coupling * np.array(list(itertools.product((1, -1), repeat=sites))))
    products = np.eye(sites)[None]
    for _ in range(slices):
        products = half_step @ (potentials[:, None, :, None] * (half_step @ products)).reshape(-1, sites, sites)
    determinants = np.linalg.det(np.eye(sites) + products)
    up = np.eye(sites) - np.linalg.inv(np.eye(sites) + products)
    # The list of fields, read backwards, is that of their negatives.
    weights, down = determinants * determinants[::-1], up[::-1]
    pairs = np.einsum("f,fii,fii", weights, up, down) / sites / weights.sum()
    density = np.tensordot(weights, up, 1) / weights.sum()
    return weights.sum() / np.abs(weights).sum(), pairs, np.einsum("ik,ij,jk->k", waves.conj(), density, waves).real


@cache
def _one_spin(size, electrons):
    """Return the occupations and the momentum of each state, and the operators sum_k c+_(k+q) c_k."""
    cells = list(itertools.product(range(size), repeat=2))
    states = list(itertools.combinations(range(size**2), electrons))
    index = {state: number for number, state in enumerate(states)}
    occupations = np.array([[k in state for k in range(size**2)] for state in states], float)
    operators = {}
    for q in cells:
        matrix = np.zeros((len(states), len(states)))
        for state in states:
            for place, k in enumerate(state):
                target = cells.index(tuple(np.add(cells[k], q) % size))
                rest = state[:place] + state[place + 1 :]
                if target not in rest:
                    crossings = place + sum(other < target for other in rest)
                    matrix[index[tuple(sorted((*rest, target)))], index[state]] += (-1) ** crossings
        operators[q] = sparse.csr_array(matrix)
    return occupations, (occupations @ np.array(cells)).astype(int), operators


def diagonalised(hoppings, size, U, n, T, most_electrons):
    """Return hall, mu, the kinetic energy and the double occupancy of a periodic cluster, and the weight left out.

    The states are those of plane waves, in blocks of fixed momentum. The weight is that of `most_electrons`.
    """
    k, sites = k_points(size, (0, 0)), size**2
    energies = band_terms(hoppings, k)[0]
    levels = []
    for up, down in itertools.combinations_with_replacement(range(sites + 1), 2):
        if up + down > most_electrons:
            continue
        (n_up, k_up, of_up), (n_down, k_down, of_down) = _one_spin(size, up), _one_spin(size, down)
        pairs = sum(sparse.kron(of_up[q], of_down[q].T, "csr") for q in of_up) / sites
        occupations = (n_up[:, None] + n_down).reshape(-1, sites)
        momenta = ((k_up[:, None] + k_down) % size @ [size, 1]).ravel()
        for momentum in np.unique(momenta):
            block = np.flatnonzero(momenta == momentum)
            kinetic = occupations[block] @ energies
            values, vectors = np.linalg.eigh(U * pairs[block][:, block].toarray() + np.diag(kinetic))
            n_k = vectors.T**2 @ occupations[block] / 2
            copies = np.full(len(block), 1 + (up != down))
            levels.append(np.column_stack([values, copies, np.full(len(block), up + down), n_k]))
    values, copies, electrons, *n_k = np.vstack(levels).T

    def weights(mu):
        exponents = (mu * electrons - values) / T
        boltzmann = copies * np.exp(exponents - exponents.max())
        return boltzmann / boltzmann.sum()

    mu = optimize.brentq(lambda mu: weights(mu) @ electrons - n * sites, -100, 100, xtol=1e-12)
    hall, kinetic = hall_and_kinetic_energy(hoppings, k, np.array(n_k) @ weights(mu))
    pairs = (weights(mu) @ values / sites - kinetic) / U
    return np.array([hall, mu, kinetic, pairs]), weights(mu)[electrons == most_electrons].sum()

"""The spectral lines of the impurity from the full density matrix (Weichselbaum and von Delft 2007).

The multiplets that the shells discard form a complete basis, and each has its Boltzmann weight. Two details differ
from the usual scheme:

- The sites beyond a discarded state count with the partition function of the free chain, and not as 4 states each.
  That matters once T is comparable with the bandwidth.
- A line of the kept states has the amplitude sqrt(rho) d, so that each line is a positive matrix, as Sigma needs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._kernels.chain import Blocks, Density, Histogram, Shell
from .shells import IMPURITY, Atom, Site, diagonalise

NEGLIGIBLE = 1e-14  # the weight of a state that gives no lines, even beside the T^2 of the coldest metal
VECTOR_BYTES = 1.5e8  # of all shells; beyond it their discarded vectors are found a second time, and not stored


def _free_log_partitions(sites: Sequence[Site], T: float) -> np.ndarray:
    """Return log Z of the bath without the impurity, up to each site."""
    matrix = np.diag([site.energy for site in sites])
    for index, site in enumerate(sites):
        if site.partner != IMPURITY:
            matrix[index, site.partner] = site.hopping
    ends = range(1, len(sites) + 1)
    return np.array([2 * np.logaddexp(0, -np.linalg.eigvalsh(matrix[:end, :end]) / T).sum() for end in ends])


def _is_kept(shell: Shell) -> np.ndarray:
    return np.asarray(shell.all.energies) <= np.max(shell.kept.energies, initial=-np.inf)


def _multiplicities(shell: Shell) -> np.ndarray:
    return np.repeat(np.asarray(shell.all.spins), np.asarray(shell.all.counts)) + 1


class _Chain:
    """All shells of one chain, and the weights of their states."""

    def __init__(self, atom: Atom, sites: Sequence[Site], T: float, multiplets: int) -> None:
        self.sites, self.multiplets = sites, [multiplets] * (len(sites) - 1) + [0]
        self.shells: list[Shell] = []
        self.links: list[Blocks] = []
        self.whole_shells = 0  # the first so many have all their vectors
        self._diagonalise(atom)
        self.weights = self._boltzmann_weights(T)

    def _diagonalise(self, atom: Atom) -> None:
        previous, open_ends, stored = atom.multiplets, {IMPURITY: atom.d}, 0
        for index, site in enumerate(self.sites):
            self.links.append(open_ends[site.partner])
            shell = diagonalise(previous, self.links[index], site, self.multiplets[index])
            wanted = {later.partner for later in self.sites[index + 1 :] if later.partner <= index}
            open_ends = {
                end: shell.site_operator() if end == index else shell.carried_on(open_ends[end]) for end in wanted
            }
            previous, stored = shell.kept, stored + shell.vectors.nbytes
            if stored < VECTOR_BYTES:
                self.whole_shells += 1
            else:
                shell.forget_discarded_vectors()
            self.shells.append(shell)

    def whole(self, index: int) -> Shell:
        """Return a shell with all its vectors."""
        shell = self.shells[index]
        if index < self.whole_shells:
            return shell
        return diagonalise(shell.previous, self.links[index], self.sites[index], self.multiplets[index])

    def _boltzmann_weights(self, T: float) -> list[np.ndarray]:
        """Return those of the discarded states of each shell, with zeros for the kept ones."""
        grounds = np.array([shell.ground for shell in self.shells])
        later_grounds = np.append(np.cumsum(grounds[:0:-1])[::-1], 0)
        offsets = later_grounds / T - _free_log_partitions(self.sites, T)
        logs = [
            np.where(_is_kept(shell), -np.inf, offset - np.asarray(shell.all.energies) / T)
            for shell, offset in zip(self.shells, offsets, strict=True)
        ]
        largest = max(own.max() for own in logs)
        weights = [np.exp(own - largest) for own in logs]
        total = sum(_multiplicities(shell) @ own for shell, own in zip(self.shells, weights, strict=True))
        return [own / total for own in weights]

    def kept_density_matrices(self) -> list[Blocks]:
        none_kept = self.shells[-1].kept.counts
        matrices = [Blocks(none_kept, none_kept)]
        for index in range(len(self.shells) - 1, 0, -1):
            weights = self.weights[index]
            shell = self.whole(index) if weights.max() > NEGLIGIBLE else self.shells[index]
            matrices.append(Density(shell, weights, matrices[-1], NEGLIGIBLE).reduced())
        return matrices[::-1]


def collect_lines(lines: Histogram, atom: Atom, sites: Sequence[Site], T: float, multiplets: int) -> None:
    """Add the spectra of <<d; d+>>, <<q; d+>> and <<q; q+>> for one spin."""
    chain, d, q = _Chain(atom, sites, T, multiplets), atom.d, atom.q
    for index, kept in enumerate(chain.kept_density_matrices()):
        d, q = Density(chain.whole(index), chain.weights[index], kept, NEGLIGIBLE).add_lines(lines, d, q)

"""Where no mesh resolves the temperature: the weighted densities of states, by the method that suits the band."""

from __future__ import annotations

from ..machine.mpi import Team
from .band import Band
from .bulk import BulkBand
from .dispersion import Dispersion
from .smoothed import smoothed_density_of_states
from .triangles import DensityOfStates, triangle_density_of_states
from .zone import largest_mesh, meshes_from, resolving_mesh

TRIANGLE_MESHES = [1024, 2048, 4096]
LEAST_DIGITS = 6  # that a plain mesh must resolve


def outruns_meshes(band: Dispersion, T: float) -> bool:
    """Whether LEAST_DIGITS at this T need more than half the largest mesh, which leaves no room to check them."""
    return resolving_mesh(band, T, LEAST_DIGITS) > largest_mesh(band) / 2


def density_meshes(band: Dispersion) -> list[int]:
    """Return three meshes, whose densities of states show how far the last has converged."""
    largest = largest_mesh(band)
    return TRIANGLE_MESHES if band.dimensions == 2 else meshes_from(largest, largest, 3)


def density_of_states(band: Dispersion, mesh: int, team: Team) -> DensityOfStates:
    if isinstance(band, BulkBand):
        return smoothed_density_of_states(band, mesh, team)
    assert isinstance(band, Band)
    return triangle_density_of_states(band, mesh, team)

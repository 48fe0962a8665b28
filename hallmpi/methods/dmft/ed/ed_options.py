"""The key of [dmft] that exact diagonalisation reads, and the baths that it takes without one."""

from __future__ import annotations

from dataclasses import dataclass

from .... import limits
from ....parsing.keys import Options, key, whole

# The ladder starts one short of FEWEST_SITES, which gives that bath its error.
FEWEST_SITES = 4
USUAL_SITES, AGREEMENT = 5, 3e-6  # it goes on to so many, which are cheap, unless smaller baths agree this well


@dataclass(frozen=True)
class EdOptions(Options):
    table = "dmft"

    bath_sites: int | None = key(None, whole(2, limits.BATH_SITES))

"""The settings of the renormalisation group, from a cheap stage that converges the loop to those that give errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .... import limits
from ....parsing.keys import Options, between, key, whole

FEWEST_MULTIPLETS = 40  # half of them still hold the impurity with its first site
COARSER_RATIO = 1.15  # times a Lambda that the user fixed, in the stage that gives the error

WORK_POWER = 2.1  # of the multiplets, as measured; it is below 3 since larger blocks are more efficient
FIRST_ITERATIONS = 3  # that the first stage usually takes; the others take one


class Stage(NamedTuple):
    multiplets: int
    discretisation: float  # Lambda
    shifts: int
    broadening: float  # in the coordinate u of the axis, which is log omega away from T and the Hubbard bands

    @property
    def work(self) -> float:
        """Of one iteration, in chains of the USUAL stage."""
        return self.shifts * (self.multiplets / USUAL.multiplets) ** WORK_POWER


STAGES = (
    Stage(110, 3.0, 4, 0.16),
    Stage(200, 2.5, 6, 0.14),
    Stage(400, 2.2, 8, 0.13),
    Stage(800, 2.0, 8, 0.12),
)
USUAL = STAGES[1]


@dataclass(frozen=True)
class NrgOptions(Options):
    table = "dmft"

    multiplets: int | None = key(None, whole(FEWEST_MULTIPLETS, limits.MULTIPLETS))
    discretisation: float | None = key(None, between(1.5, 4))
    shifts: int | None = key(None, whole(2, limits.SHIFTS))
    broadening: float | None = key(None, between(0.08, 0.6))

    @property
    def stages(self) -> tuple[Stage, ...]:
        """With any key fixed they end in that stage, after one with half of its multiplets."""
        fixed = {name: value for name, value in vars(self).items() if value is not None}
        if not fixed:
            return STAGES
        nearest = max([USUAL, *(stage for stage in STAGES if stage.multiplets <= (self.multiplets or 0))])
        last = nearest._replace(**fixed)
        coarser = last._replace(multiplets=last.multiplets // 2, discretisation=COARSER_RATIO * last.discretisation)
        return (*(stage for stage in STAGES if 2 * stage.multiplets <= coarser.multiplets), coarser, last)

    @property
    def expected_stages(self) -> int:
        """So many always run. The first gives no errors, and a user's own is never left out."""
        return 2 if self == NrgOptions() else len(self.stages)


def planned_work(options: NrgOptions) -> list[float]:
    """Return that of each stage that always runs."""
    first, *later = options.stages[: options.expected_stages]
    return [FIRST_ITERATIONS * first.work, *(stage.work for stage in later)]

"""Measure each modelled part of an error bar against a better answer, and print the table of docs/validation.md.

Every section draws two seeded sets of points. The first sizes its terms: a term alone covers the truth where its
factor is at most one. The second judges the error bars, and the exit status is 1 if they do not hold there.
Never tune anything on the second set. If you have, give that section a new seed in JUDGING_SEEDS.
"""

import argparse
import multiprocessing
import sys
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that its threads are limited too)
from threadpoolctl import threadpool_limits

from hallmpi.errors import NumericalError
from hallmpi.model.point import Point

from . import (
    bath,
    chains,
    clusters,
    continuation,
    fermi_liquid,
    folded_chains,
    held_mu,
    long_runs,
    luttinger,
    rare_fields,
    ripples,
    scattering,
    several_bands,
    shells,
    sites,
    slices,
    three_sites,
    time_step,
)
from .cases import Sample

SECTIONS = {
    module.__name__.split(".")[-1]: module
    for module in (
        *(
            rare_fields,
            time_step,
            bath,
            long_runs,
            held_mu,
            chains,
            scattering,
            fermi_liquid,
            ripples,
            luttinger,
            slices,
            clusters,
        ),
        *(several_bands, continuation, sites, folded_chains, shells, three_sites),
    )
}
SIZING_SEED = 1
JUDGING_SEEDS = dict.fromkeys(SECTIONS, 103) | {
    "long_runs": 104,
    "chains": 104,
    "scattering": 104,
    "fermi_liquid": 104,
    "ripples": 105,
    "three_sites": 106,
}
LARGEST_RMS = 1.3  # of the pulls; true error bars have 1, and a dozen cases measure that to 0.2
LARGEST_LOSS = 0.25  # of the points, at which the better answer may fail to converge


class Measured(NamedTuple):
    samples: list[Sample]
    is_whole: bool


def measured(section: str, point: Point) -> Measured:
    """A point at which the better answer cannot be found is named, and gives what it had by then."""
    samples = []
    try:
        for sample in SECTIONS[section].measure(point):
            samples.append(sample)
    except NumericalError as error:
        print(f"{section}: {error}", file=sys.stderr, flush=True)
        return Measured(samples, False)
    return Measured(samples, True)


def pulls_of(samples: list[Sample]) -> np.ndarray:
    return np.abs(np.concatenate([np.ravel(sample.pulls) for sample in samples]))


def holds(samples: list[Sample]) -> bool:
    """A pull that is not a number fails."""
    is_typical = np.sqrt(np.mean(pulls_of(samples) ** 2)) <= LARGEST_RMS
    return bool(is_typical and all(np.all(np.abs(sample.pulls) <= sample.limit) for sample in samples))


def by_name(found: list[Measured]) -> dict[str, list[Sample]]:
    groups = defaultdict(list)
    for sample in (sample for each in found for sample in each.samples):
        groups[sample.name].append(sample)
    return groups


def report(sizing: list[Measured], judging: list[Measured], verbose: bool) -> bool:
    """Print a row for each term, and return whether all error bars hold."""
    sized, judged = by_name(sizing), by_name(judging)
    verdicts = [sum(not each.is_whole for each in judging) <= LARGEST_LOSS * len(judging)]
    for name in sorted({*sized, *judged}):
        needed = [sample.needed for sample in sized[name] if not np.isnan(sample.needed)]
        figures = [np.median(needed), max(needed)] if needed else [np.nan] * 2
        if judged[name]:
            pulls = pulls_of(judged[name])
            figures += [np.sqrt(np.mean(pulls**2)), pulls.max()]
        verdicts.append(holds(judged[name]) if judged[name] else not judging)
        cells = ["" if np.isnan(value) else f"{float(f'{value:.2g}'):g}" for value in figures]
        remark = "" if verdicts[-1] else " DOES NOT HOLD"
        print(f"| {name} | {len(sized[name])} + {len(judged[name])} | {' | '.join(cells)} |{remark}", flush=True)
        for kind, samples in (("sizing", sized[name]), ("judging", judged[name])) if verbose else ():
            for sample in sorted(samples, key=lambda sample: -pulls_of([sample]).max()):
                print(f"    {kind}: factor {sample.needed:<8.2g} pull {pulls_of([sample]).max():<8.2g} {sample.case}")
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--seed", type=int, default=SIZING_SEED, help="draws the points that size the terms")
    parser.add_argument("--points", type=int, help="in each set, in place of the section's default")
    parser.add_argument("--size-only", action="store_true", help="leave the second set unseen, while tuning")
    parser.add_argument("--verbose", action="store_true", help="list every case, as lattice (U, n, T)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    if arguments.seed in JUDGING_SEEDS.values():
        parser.error(f"the seed {arguments.seed} draws the points that judge")
    print("| Term | Cases | Median factor | Largest factor | rms pull | Largest pull |\n" + "|---" * 6 + "|")
    verdicts = []
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in arguments.sections or SECTIONS:
            count, region = arguments.points or SECTIONS[name].POINTS, SECTIONS[name].REGION
            points = region.draw(count, arguments.seed)
            points += [] if arguments.size_only else region.draw(count, JUDGING_SEEDS[name])
            found = pool.starmap(measured, [(name, point) for point in points], chunksize=1)
            verdicts.append(report(found[:count], found[count:], arguments.verbose))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())

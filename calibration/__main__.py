"""Measure each term of the DMFT error model against an exact answer, and print the table of docs/validation.md.

A term alone covers the truth where its factor is at most one. To calibrate anew, scale its constants by the factor,
run this again with another --seed, and then run `make validate`, which tests the whole error bar.
"""

import argparse
import multiprocessing
import sys
from collections import defaultdict

import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that its threads are limited too)
from threadpoolctl import threadpool_limits

from hallmpi.errors import NumericalError
from hallmpi.model.point import Point

from . import bath, held_mu, rare_fields, time_step
from .cases import Sample

SECTIONS = {"rare_fields": rare_fields, "time_step": time_step, "bath": bath, "held_mu": held_mu}


def measured(section: str, point: Point) -> list[Sample]:
    """A point at which the exact answer cannot be found is named, and gives what it had by then."""
    samples = []
    try:
        for sample in SECTIONS[section].measure(point):
            samples.append(sample)
    except NumericalError as error:
        print(f"{section}: {error}", file=sys.stderr, flush=True)
    return samples


def print_rows(samples: list[Sample], verbose: bool) -> None:
    by_name = defaultdict(list)
    for sample in samples:
        by_name[sample.name].append(sample)
    for name, own in sorted(by_name.items()):
        needed, pull = [sample.needed for sample in own], np.max([sample.pull for sample in own])
        figures = [
            "" if np.isnan(value) else f"{float(f'{value:.2g}'):g}" for value in (np.median(needed), max(needed), pull)
        ]
        print(f"| {name} | {len(own)} | {' | '.join(figures)} |", flush=True)
        for sample in sorted(own, key=lambda sample: -sample.needed) if verbose else ():
            print(f"    factor {sample.needed:<8.2g} pull {sample.pull:<8.2g} (U, n, T) on {sample.case}")


def main() -> None:
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--seed", type=int, default=1, help="draws the points")
    parser.add_argument("--points", type=int, help="per section, in place of its default")
    parser.add_argument("--verbose", action="store_true", help="list every case")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    print("| Term | Cases | Median factor | Largest factor | Largest pull |\n" + "|---" * 5 + "|")
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in arguments.sections or SECTIONS:
            section = SECTIONS[name]
            points = section.REGION.draw(arguments.points or section.POINTS, arguments.seed)
            found = pool.starmap(measured, [(name, point) for point in points], chunksize=1)
            print_rows([sample for samples in found for sample in samples], arguments.verbose)


if __name__ == "__main__":
    main()

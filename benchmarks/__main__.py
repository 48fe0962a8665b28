import argparse
import os
import platform
import sys
from pathlib import Path

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# These pin OpenBLAS to an older kernel, which would flatter us against dgemm.
PINS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
SECTIONS = (
    "kernels",
    "estimators",
    "dmft",
    "cold",
    "estimates",
    "waiting",
    "fits",
    "transport",
    "dqmc",
    "dqmc_scaling",
    "zone",
    "bulk",
    "several_bands",
    "shells",
    "scaling",
    "memory",
    "checkpoints",
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Run on an otherwise idle machine.")
    parser.add_argument("--alps", type=Path, default=Path(".venv-alps"), help="an environment that holds pyalps")
    parser.add_argument("--wannier", type=Path, help="for `bulk`: a file of one band, in place of the example")
    parser.add_argument("--dqmc", type=Path, help="for `dqmc`: the folder of edwnh/dqmc, with build/dqmc in it")
    parser.add_argument(
        "--plain-sums", type=Path, help="for `several_bands`: the folder of multiband.py and bands.json"
    )
    parser.add_argument("--wannierberri", type=Path, help="for `several_bands`: an environment that holds it")
    parser.add_argument("--ruthenate", type=Path, help="for `shells`: the _hr.dat file of Sr2RuO4")
    parser.add_argument("--triqs", type=Path, help="for `shells`: an environment that holds triqs_cthyb")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    for name in PINS:
        os.environ.pop(name, None)
    os.environ.update(dict.fromkeys(THREADS, "1"))

    from threadpoolctl import threadpool_info

    from hallmpi.machine.simd import instruction_set

    from . import (
        alps,
        bulk,
        cold,
        dmft,
        dqmc,
        dqmc_scaling,
        fits,
        jobs,
        kernels,
        prompt,
        several_bands,
        shells,
        transport,
        zone,
    )

    blas = {info.get("architecture") for info in threadpool_info()}
    print(f"{platform.machine()}, {os.cpu_count()} cores, kernel {instruction_set()}, OpenBLAS {blas}")
    sections = {
        "kernels": lambda: kernels.sweeps(alps.Alps(arguments.alps)),
        "estimators": kernels.estimators,
        "dmft": lambda: dmft.time_to_error(alps.Alps(arguments.alps)),
        "cold": cold.survey,
        "estimates": prompt.estimates,
        "waiting": prompt.waiting,
        "fits": fits.density_and_rate,
        "transport": transport.points,
        "dqmc": lambda: dqmc.against_the_peer(arguments.dqmc),
        "dqmc_scaling": dqmc_scaling.scaling,
        "zone": zone.sums,
        "bulk": lambda: bulk.points(arguments.wannier),
        "several_bands": lambda: several_bands.points(arguments.plain_sums, arguments.wannierberri),
        "shells": lambda: shells.points(arguments.ruthenate, arguments.triqs),
        "scaling": jobs.scaling,
        "memory": jobs.memory,
        "checkpoints": jobs.checkpoints,
    }
    for name in arguments.sections or SECTIONS:
        print(f"\n== {name}")
        sections[name]()
        sys.stdout.flush()


main()

import argparse
import os
import platform
import sys
from pathlib import Path

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# These pin OpenBLAS to an older kernel, which would flatter us against dgemm.
PINS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
SECTIONS = ("kernels", "estimators", "dmft", "zone", "scaling", "memory", "checkpoints")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Run on an otherwise idle machine.")
    parser.add_argument("--alps", type=Path, required=True, help="a virtual environment that holds pyalps")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    for name in PINS:
        os.environ.pop(name, None)
    os.environ.update(dict.fromkeys(THREADS, "1"))

    from threadpoolctl import threadpool_info

    from hallmpi.impurity.chains import instruction_set

    from . import alps, dmft, jobs, kernels, zone

    peer = alps.Alps(arguments.alps)
    blas = {info.get("architecture") for info in threadpool_info()}
    print(f"{platform.machine()}, {os.cpu_count()} cores, kernel {instruction_set()}, OpenBLAS {blas}")
    sections = {
        "kernels": lambda: kernels.sweeps(peer),
        "estimators": kernels.estimators,
        "dmft": lambda: dmft.time_to_error(peer),
        "zone": zone.sums,
        "scaling": jobs.scaling,
        "memory": jobs.memory,
        "checkpoints": jobs.checkpoints,
    }
    for name in arguments.sections or SECTIONS:
        print(f"\n== {name}")
        sections[name]()
        sys.stdout.flush()


main()

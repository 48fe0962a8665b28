"""`hallmpi doctor`: what this installation runs on, and whether its parts work together."""

from __future__ import annotations

import socket
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from ..errors import BAD_INPUT, DONE
from ..impurity.anderson import Impurity, Poles
from ..impurity.sampling import KERNELS, Sampling
from ..machine import mpi
from ..machine.mpi import Team
from ..machine.simd import instruction_set
from ..monte_carlo.chains import BUNDLE, Chains
from ..storage.publish import has_mpio, try_writing
from ..storage.writer import versions


def _kernels_agree() -> bool:
    impurity, sums = Impurity(1.0, 4.0, 3.0, Poles(np.array([-2.0, 0.0, 2.0]), np.ones(3))), []
    for kernel in KERNELS:
        sampling = Sampling.plan(impurity, 16, kernel, longest_block=2)
        chains = Chains.start(BUNDLE, 16, np.random.SeedSequence(1)).with_sums(sampling.sums_per_chain)
        chains.advance(sampling, 4)
        sums.append(chains.sums)
    linear, dense = sums
    return bool(np.allclose(linear, dense, atol=1e-6))


def examine(world: Team) -> int:
    """Print the report on rank 0, and return the exit status."""
    ranks = world.each(lambda: (socket.gethostname(), instruction_set(), _kernels_agree()))
    hosts, builds, agreements = zip(*ranks, strict=True)
    checks = {
        "Kernel check": all(agreements),
        "Reduction": world.sum(float, range(1000)) == 499_500,
    }
    note = try_writing(Path(), world)
    found, driver = versions(), "parallel (mpio)" if has_mpio(world) else "serial, so rank 0 gathers and writes"
    blas = [
        f"{info['internal_api']} {info['version']} ({info.get('architecture', 'generic')}), "
        f"{info['num_threads']} thread(s)"
        for info in threadpool_info()
        if info["user_api"] == "blas"
    ]
    lines = {
        "hallmpi": f"{found['hallmpi']} on Python {found['python']}, NumPy {found['numpy']}, SciPy {found['scipy']}",
        "MPI": f"{mpi.library()}, mpi4py {found['mpi4py']}; {world.size} rank(s) on {len(set(hosts))} node(s)",
        "HDF5": f"{found['hdf5']}, h5py {found['h5py']}: {driver}",
        "BLAS": "; ".join(dict.fromkeys(blas)) or "not recognised",
        "Kernel": f"linear in L ({', '.join(sorted(set(builds)))}), and dense on BLAS",
        **{name: "ok" if passed else "FAILED" for name, passed in checks.items()},
        "Parallel write" if has_mpio(world) else "Gathered write": note or "ok",
    }
    world.lead(lambda: print(*(f"{name:<15} {text}" for name, text in lines.items()), sep="\n", flush=True))
    return DONE if all(checks.values()) else BAD_INPUT

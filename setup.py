"""Build the Cython kernels.

The lane kernels are compiled once per instruction set and chosen at run time, so a package built on
a login node runs on any compute node of the same architecture. Never add -march=native here.
"""

import platform

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]


def kernel(name: str, lanes: int = 1, flags: tuple[str, ...] = ()) -> Extension:
    return Extension(
        f"hallmpi._kernels.{name}",
        [f"cython_ext/{name}.pyx"],
        include_dirs=["cython_ext"],
        depends=["cython_ext/simd.h", "cython_ext/columns.h", "cython_ext/combine.h"],
        define_macros=[("LANES", str(lanes))],
        extra_compile_args=[*FLAGS, *flags],
    )


kernels = [
    *map(kernel, ("cpu", "watchdog", "zone", "green", "lines", "chain", "dense", "bath", "wedge", "orbitals_blas"))
]
vector_units: dict[str, tuple[int, tuple[str, ...]]] = {"portable": (2, ())}
if platform.machine().lower() in ("x86_64", "amd64"):
    vector_units |= {"avx2": (4, ("-mavx2", "-mfma")), "avx512": (8, ("-mavx512f", "-mavx512dq", "-mfma"))}
kernels += [
    kernel(f"{name}_{unit}", *build)
    for name in ("linear", "cluster", "star", "orbitals")
    for unit, build in vector_units.items()
]

setup(
    packages=[*find_packages(include=["hallmpi*"]), "hallmpi.inputs", "hallmpi.inputs.paper"],
    package_dir={"hallmpi.inputs": "inputs"},
    package_data={"": ["*.pyi", "py.typed", "*.toml", "*.dat", "*.csv"]},
    ext_modules=cythonize(
        kernels,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    options={"build_ext": {"parallel": 2}},
)

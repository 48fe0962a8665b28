"""The vector unit that the kernels use."""

import os

from .._kernels import cpu
from ..errors import InputError


def instruction_set() -> str:
    """Name the build of the vectorised kernels to use. HALLMPI_SIMD overrides the choice."""
    available = cpu.instruction_sets()
    chosen = os.environ.get("HALLMPI_SIMD") or available[0]
    if chosen not in available:
        raise InputError(f"HALLMPI_SIMD={chosen} does not run on this CPU. Choose from {', '.join(available)}.")
    return chosen

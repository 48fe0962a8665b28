"""One BLAS thread per rank, unless the user says otherwise."""

import os

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in VARIABLES)


def default_to_one_thread() -> None:
    """Call this before NumPy is imported, so that no rank even starts a pool of threads."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(VARIABLES, "1"))

"""The Hall coefficient of the Hubbard model: at dc, at finite and at infinite frequency.

The names in `__all__` are the public API; the submodules are internal. They load on first use, so
importing the package starts no MPI and changes no global state.
"""

from typing import TYPE_CHECKING, Any

from .errors import InputError
from .version import __version__

if TYPE_CHECKING:
    from .api import PointResult, Results, load, run, solve

__all__ = ["InputError", "PointResult", "Results", "__version__", "load", "run", "solve"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hallmpi' has no attribute {name!r}")
    from . import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__

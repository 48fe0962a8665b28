import numpy as np

from ..cluster.kernel_tables import KernelTables

QUANTITY_PLACES: dict[str, int]
COUNTER_PLACES: dict[str, int]

def layout(tables: KernelTables) -> dict[str, slice]: ...
def sample(
    fields: np.ndarray,
    random: np.ndarray,
    sums: np.ndarray,
    tables: KernelTables,
    coupling: float,
    level: float,
    electrons: float,
    segments: int,
    measuring_period: int,
    blocks: int,
    sweeps: int,
    global_moves: int,
    measure: bool,
) -> float: ...

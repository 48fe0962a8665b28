import numpy as np

class Histogram:
    sums: np.ndarray
    def __init__(self, nodes: np.ndarray, knee: float) -> None: ...
    def add(
        self,
        d: np.ndarray,
        q: np.ndarray,
        after: np.ndarray,
        before: np.ndarray,
        weight_after: np.ndarray,
        weight_before: np.ndarray,
        negligible: float,
    ) -> None: ...

def quotient_poles(x: np.ndarray, g: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

import numpy as np

def spread(
    terms: np.ndarray, row_weights: np.ndarray, centre: float, radius: float, out: np.ndarray
) -> None: ...
def fill_triangles(
    corners: np.ndarray, edges: np.ndarray, partial: np.ndarray, whole: np.ndarray
) -> None: ...

import numpy as np

def nearest_minimum(
    omega: np.ndarray, metric: np.ndarray, target: np.ndarray, centre: float, radius: float, parameters: np.ndarray
) -> np.ndarray: ...

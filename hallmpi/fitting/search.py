"""The search for the factor on the input's hoppings, of either sign, that fits best."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

FACTORS = np.geomspace(1e-2, 1e2, 17)  # among which the search starts
FACTOR_ACCURACY = 1e-7  # relative; the curves themselves are no better
NEAR_THE_EDGE = 1.01  # a factor this close to an end of the range has run against it
SIGN_PREFERENCE = 1e-6  # by this share the other sign must fit better, since a symmetric band fits both alike
RULED_OUT = 10  # times the least misfit so far
FLAT = 2  # misfits within this factor at neighbouring FACTORS hide no deep minimum between them

RAN_AWAY = "not converged: t ran to 100 times or 1/100 of the input's"

Misfit = Callable[[float], float]


def best_factor(misfit: Misfit, rough: Misfit) -> tuple[float, str]:
    """Return it with a remark. A lattice with a symmetric band keeps the input's sign.

    Large factors make the data cold, which needs fine meshes. The cheaper `rough` misfit rules most of them out.
    """
    best, least = [], np.inf
    for sign in (1, -1):
        values = np.zeros(len(FACTORS))
        for i, factor in enumerate(sign * FACTORS):
            values[i] = rough(factor)
            if not values[i] > RULED_OUT * least:
                values[i] = misfit(factor)
                least = np.fmin(least, values[i])
        i = int(np.argmin(np.nan_to_num(values, nan=np.inf)))
        around = slice(max(i - 1, 0), i + 2)
        if values[i] > RULED_OUT * least and values[around].max() < FLAT * values[i]:
            continue
        low, *_, high = FACTORS[around]
        found = minimize_scalar(
            lambda x, s=sign: misfit(s * x), bounds=(low, high), options={"xatol": FACTOR_ACCURACY * low}
        )
        best.append((found.fun * (1 if sign > 0 else 1 + SIGN_PREFERENCE), sign * found.x))
    _, factor = min(best)
    at_edge = not FACTORS[0] * NEAR_THE_EDGE < abs(factor) < FACTORS[-1] / NEAR_THE_EDGE
    return float(factor), RAN_AWAY if at_edge else ""

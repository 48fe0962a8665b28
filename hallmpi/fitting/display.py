"""The fits as text, and as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..report.layout import aligned, with_error, wrapped
from ..report.table import USUAL_WIDTH
from ..storage.files import writing
from .assessment import Estimate, Fit
from .parameters import given_values
from .problem import Problem

INDENT = "  "
DIGITS = 7


def unit_of(name: str, problem: Problem) -> str:
    return "" if name == "n" else f" {problem.unit}"


def heading(problem: Problem, varied: Sequence[str]) -> str:
    held = {name: value for name, value in given_values(problem).items() if name not in varied}
    values = [f"{name} = {value:.12g}{unit_of(name, problem)}" for name, value in held.items() if value or name == "U"]
    symbols = ", ".join(dict.fromkeys(curve.quantity.symbol for curve in problem.curves))
    span = f"{len(problem.T)} points of {symbols} from {problem.T.min():g} to {problem.T.max():g} K"
    return span + (f", at {', '.join(values)}" if values else "")


def format_hoppings(problem: Problem, fits: Sequence[Fit]) -> str:
    """A row for each model, where t alone is fitted to one curve of R_H."""
    weighted = problem.curves[0].error is not None
    rows = [
        ["model", f"t/{problem.unit}", f"error/{problem.unit}", "chi²/dof" if weighted else "rms/(cm³/C)", "remark"]
    ]
    for fit in fits:
        t = fit.parameters.get("t", Estimate(np.nan, np.nan, np.nan))
        rms = np.sqrt(fit.deviations @ fit.deviations / fit.freedom) if fit.parameters else np.nan
        rows.append(
            [fit.model, f"{t.value:.6g}", f"{t.error:.2g}", f"{fit.chi_squared if weighted else rms:.3g}", fit.remark]
        )
    return "\n".join([heading(problem, ["t", "scattering_rate"]), *aligned(rows, (0, 4))])


def _lines_of(problem: Problem, fit: Fit) -> list[str]:
    remark = [INDENT + line for line in wrapped(fit.remark, USUAL_WIDTH - len(INDENT))]
    if not fit.parameters:
        return [f"{fit.model}:", *remark]
    varied = list(fit.parameters)[: len(fit.correlations)]
    rows = [["parameter", "value", *(f"corr. with {name}" for name in varied[:-1])]]
    for row, (name, estimate) in enumerate(fit.parameters.items()):
        value = with_error(estimate.value, estimate.error, DIGITS) if name in varied else f"{estimate.value:g}"
        earlier = [f"{fit.correlations[row, i]:z.2f}" if i < row < len(varied) else "" for i in range(len(varied) - 1)]
        rows.append([name, value + unit_of(name, problem), *earlier])
    table = [INDENT + line for line in aligned(rows, (0, 1))]
    return [f"{fit.model}: χ²/dof = {fit.chi_squared:.3g}, with {fit.freedom} degrees of freedom", *table, *remark]


def format_fits(problem: Problem, fits: Sequence[Fit], varied: Sequence[str]) -> str:
    lines = wrapped(heading(problem, varied), USUAL_WIDTH)
    if unweighted := [curve.quantity.symbol for curve in problem.curves if curve.error is None]:
        lines.append(
            f"There are no error bars for {', '.join(dict.fromkeys(unweighted))}, so the scatter stands for them."
        )
    return "\n".join(lines + [line for fit in fits for line in ("", *_lines_of(problem, fit))])


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def write_json(problem: Problem, fits: Sequence[Fit], path: Path) -> Path:
    def record(fit: Fit) -> dict[str, object]:
        varied = list(fit.parameters)[: len(fit.correlations)]
        return {
            "parameters": {name: [_number(own.value), _number(own.error)] for name, own in fit.parameters.items()},
            "chi2_per_dof": _number(fit.chi_squared),
            "remark": fit.remark,
            "degrees_of_freedom": fit.freedom,
            "correlations": {
                name: dict(zip(varied, map(_number, row), strict=True))
                for name, row in zip(varied, fit.correlations.tolist(), strict=True)
            },
            "energy_unit": problem.unit,
        }

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({fit.model: record(fit) for fit in fits}, indent=2) + "\n", encoding="utf-8")
    return path

"""Draw the paper's ten figures, and three that go beyond it, from the results of inputs/paper/*.toml.

The last is drawn only if FOLDER has the results of inputs/na07_three_bands.toml too.

python scripts/paper_figures.py FOLDER [MEASURED.csv]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hallmpi
from hallmpi import Results
from hallmpi.impurity.anderson import Poles
from hallmpi.measurements import read_measurements
from hallmpi.report import style

T_LABEL, N_LABEL, U_LABEL = "$T/|t|$", "$n$ (electrons per site)", "$U/|t|$"
GUIDE = {"color": "0.35", "linestyle": "--", "linewidth": 1}


def solid(index: int) -> dict:
    return style.look(index, markers=False) | {"linestyle": "-"}


def both_bands(panel: Axes, rows: Results, y: np.ndarray, **look: object) -> None:
    """Draw a curve against n without joining it across its pole at n = 1."""
    gap = int(np.searchsorted(rows["n"], 1))
    panel.plot(np.insert(rows["n"], gap, 1), np.insert(y, gap, np.nan), **look)


def density_of_states(results: Results) -> Figure:
    figure, (panel,) = style.new_figure(title="1. Density of states")
    for index, (scan, label) in enumerate((("isotropic", "$t = t' = -1$"), ("anisotropic", "$t = 2t' = 1$"))):
        row = results.select(scan=scan)
        omega, value = (row.arrays()[f"density_of_states/{name}"] for name in ("omega", "value"))
        panel.plot(omega + row["mu"], value, label=label, **style.look(index, markers=False))
    panel.set(xlabel=r"$\varepsilon/|t|$", ylabel=r"$D(\varepsilon)\,|t|$, per spin", ylim=(0, 0.6))
    return figure


def free_versus_n(results: Results) -> Figure:
    figure, (panel,) = style.new_figure(title="2. Free electrons at $T = 0$")
    rows = results.select(scan="versus_n")
    n = rows["n"]
    panel.plot(n, rows["hall"], label="$U = 0$", **solid(0))
    panel.plot(n[n < 0.8], -1 / n[n < 0.8], label="electrons, $-1/n$", **GUIDE)
    panel.plot(n[n > 0.3], 1 / (2 - n[n > 0.3]), label="holes, $1/(2 - n)$", **GUIDE | {"linestyle": ":"})
    panel.set(xlabel=N_LABEL, ylabel=style.HALL, ylim=(-10, 10))
    return figure


def versus_T(panel: Axes, results: Results, method: str) -> None:
    for index, n in enumerate(np.unique(results["n"])):
        rows, law = (results.select(method=name, n=n) for name in (method, f"{method}-high-T"))
        panel.plot(rows["T"], rows["hall"], label=f"$n = {n:g}$", markevery=5, **style.look(index))
        panel.plot(law["T"], law["hall"], label="high-$T$ law" if index == 3 else "", **GUIDE)
    panel.set(xlabel=T_LABEL, ylabel=style.HALL)


def free_versus_T(results: Results) -> Figure:
    figure, (panel, mu) = style.new_figure(2, title="3. Free electrons against temperature", width=5)
    results = results.select(scan="versus_T")
    versus_T(panel, results, "free")
    for index, n in enumerate(np.unique(results["n"])):
        rows = results.select(method="free", n=n)
        mu.plot(rows["T"], rows["mu"], label=f"$n = {n:g}$", markevery=5, **style.look(index))
    mu.set(xlabel=T_LABEL, ylabel=r"$\mu/|t|$")
    return figure


def self_energy(results: Results) -> Figure:
    figure, panels = style.new_figure(2, title="4. Self-energy at $U = 4|t|$, $n = 1.54$, $T = 0.1|t|$", width=5)
    second, dmft = (results.select(method=method).arrays() for method in ("perturbation", "dmft"))
    omega, hartree = second["omega"][:64], results["n"][0] * results["U"][0] / 2
    for panel, part, label in zip(
        panels, (np.real, np.imag), (r"(Re $\Sigma - nU/2)/|t|$", r"Im $\Sigma/|t|$"), strict=True
    ):
        mean, spread = part(second["sigma"][:64] - hartree), part(second["sigma_std"][:64])
        panel.plot(omega, mean, label="order $U^2$, zone average", **solid(1))
        panel.fill_between(
            omega, mean - spread, mean + spread, color=style.COLOURS[1], alpha=0.25, label="its spread over the zone"
        )
        values, errors = part(dmft["sigma"][:64] - hartree), part(dmft["sigma_error"][:64])
        panel.errorbar(omega, values, errors, label="DMFT", capsize=1.5, **solid(2) | {"linewidth": 1})
        panel.set(xlabel=r"$\omega_n/|t|$", ylabel=label)
    return figure


def versus_U(results: Results) -> Figure:
    figure, (panel,) = style.new_figure(title="5. All methods at $n = 1.54$, $T = |t|$")
    for index, method in ((0, "free"), (1, "perturbation"), (3, "atomic")):
        rows = results.select(method=method)
        panel.plot(rows["U"], rows["hall"], label=method, **style.look(index, markers=False))
    exact, sampled = results.select(scan="ed"), results.select(scan="hirsch_fye")
    panel.plot(exact["U"], exact["hall"], label="dmft, exact diagonalisation", **solid(2))
    panel.errorbar(
        sampled["U"],
        sampled["hall"],
        sampled["hall_error"],
        linestyle="none",
        label="dmft, Hirsch-Fye",
        **style.look(2),
    )
    panel.set(xlabel=U_LABEL, ylabel=style.HALL, xlim=(0, 40), ylim=(2.4, 3.45))
    return figure


def atomic_versus_T(results: Results) -> Figure:
    figure, (panel,) = style.new_figure(title="6. Atomic limit at $U = 500|t|$")
    versus_T(panel, results.select(scan="versus_T"), "atomic")
    return figure


def slopes(results: Results) -> Figure:
    figure, (panel,) = style.new_figure(title="7. High-temperature slope, taken at $T = 40|t|$")
    for index, U in enumerate((0, 100, 500)):
        rows = results.select(scan="slope", U=U)
        panel.plot(
            rows["n"],
            rows["hall"] / rows["T"],
            label=f"$U = {U}$$|t|$" if U else "$U = 0$",
            markevery=6,
            **style.look(index),
        )
    for method, label, look in (("atomic-high-T", r"$U = \infty$", solid(3)), ("t-J", "$t$-$J$ model", GUIDE)):
        rows = results.select(scan="slope_at_infinite_U", method=method)
        both_bands(panel, rows, rows["hall"] / rows["T"], label=label, **look)
    panel.set(xlabel=N_LABEL, ylabel=style.HALL + r" $\times\ |t|/T$", ylim=(0, 8))
    return figure


def hubbard_bands(results: Results) -> Figure:
    figure, (panel, *bands) = style.new_figure(
        3, title="8. Atomic limit at $T = 0$, $U = 500|t|$; occupied states are shaded", width=4
    )
    rows = results.select(scan="versus_n")
    both_bands(panel, rows, rows["hall"], label="atomic", **solid(0))
    panel.set(xlabel=N_LABEL, ylabel=style.HALL, ylim=(-12, 12))
    for index, n in enumerate((0.2, 0.8, 1.2, 1.8)):
        row = rows.select(n=n)
        omega, value = (row.arrays()[f"density_of_states/{name}"].reshape(2, -1) for name in ("omega", "value"))
        for band, x, y, origin in zip(bands, omega, value, (0, 500), strict=True):
            energy, base = x + row["mu"] - origin, 0.6 * index
            band.plot(energy, base + np.minimum(y, 0.55), **solid(index))
            band.fill_between(energy, base, base + np.minimum(y, 0.55), x < 0, color=style.COLOURS[index], alpha=0.3)
            band.text(6, base + 0.35, f"$n = {n}$", horizontalalignment="right")
    for band, name, label in zip(bands, ("Lower", "Upper"), ("$E/|t|$", "$(E - U)/|t|$"), strict=True):
        band.set(title=f"{name} Hubbard band", xlabel=label, ylabel=r"$D(E)\,|t|$, offset by 0.6", xlim=(-3.3, 6.3))
    return figure


def with_measurement(panel: Axes, measured: Path | None) -> None:
    if measured:
        data = read_measurements(measured)
        errors = None if data.error is None else 1e4 * data.error
        panel.errorbar(data.T, 1e4 * data.values, errors, fmt="ko", markersize=4, label=style.literal(measured.name))
    panel.set(xlabel="$T$ (K)", ylabel=style.BULK_HALL)


def cobaltate(results: Results, measured: Path | None) -> Figure:
    figure, (panel,) = style.new_figure(title="9. Na$_{0.7}$CoO$_2$: $t = -10$ meV, $U = 5$ eV, $n = 1.54$")
    curves = {
        "free": style.look(0, False),
        "atomic": solid(3),
        "dmft": style.look(2),
        "atomic-high-T": GUIDE | {"linestyle": ":"},
        "t-J": GUIDE,
    }
    for method, look in curves.items():
        rows = results.select(method=method)
        panel.plot(rows["T_kelvin"], 1e4 * rows["hall_cm3_per_C"], label=method, **look)
    with_measurement(panel, measured)
    return figure


def at_three_frequencies(panel: Axes, results: Results) -> None:
    kelvin, scale = results["T_kelvin"], 1e4 * results["hall_cm3_per_C"] / results["hall"]
    infrared = [
        np.array([results.arrays(row).get(f"transport/probe/{name}", [np.nan])[0].real for row in range(len(kelvin))])
        for name in ("hall", "hall_error")
    ]
    curves = {
        r"$\omega = \infty$": (results["hall"], results["hall_error"]),
        "1100 cm$^{-1}$, real part": infrared,
        "dc": (results["hall_dc"], results["hall_dc_error"]),
    }
    for index, (label, (values, errors)) in enumerate(curves.items()):
        panel.errorbar(kelvin, scale * values, scale * errors, label=label, capsize=2, **style.look(index))


def three_frequencies(results: Results, measured: Path | None) -> Figure:
    figure, (panel,) = style.new_figure(title="11. Na$_{0.7}$CoO$_2$ in DMFT, at three frequencies")
    at_three_frequencies(panel, results)
    with_measurement(panel, measured)
    panel.set_ylim(bottom=0)
    return figure


def propagators(results: Results) -> Figure:
    figure, panels = style.new_figure(
        2, title=r"10. DMFT propagators at $\beta|t| = 1$, $n = 1.54$, $L = 128$; lines are the pole fits", width=5
    )
    rows, fine = results.select(scan="propagators"), np.linspace(0, 1, 300)
    for panel, name, label in zip(panels, ("green", "weiss"), (r"$G(\tau)$", r"$\mathcal{G}_0(\tau)$"), strict=True):
        for index, U in enumerate(rows["U"]):
            arrays = rows.arrays(index)
            poles = Poles(arrays[f"poles/{name}/energies"], arrays[f"poles/{name}/weights"])
            panel.plot(fine, poles.in_time(fine, 1.0), **solid(index))
            legend = f"$U = {U:g}|t|$, {len(poles.energies)} poles"
            tau, values, errors = (arrays[key][::4] for key in ("tau", f"{name}_tau", f"{name}_tau_error"))
            panel.errorbar(tau, values, errors, linestyle="none", label=legend, **style.look(index))
        panel.set(xlabel=r"$\tau|t|$", ylabel=label)
    return figure


def where_dmft_holds(results: Results) -> Figure:
    figure, panels = style.new_figure(2, 2, title="12. DMFT against determinant QMC at $U = 8|t|$", width=5)
    for scan, above, below in zip(("triangular", "square"), panels[:2], panels[2:], strict=True):
        for index, T in enumerate(np.unique(results["T"])):
            dmft, exact = (results.select(scan=scan, method=method, T=T) for method in ("dmft", "dqmc"))
            n, look, label = exact["n"], style.look(index), f"$T = {T:g}|t|$"
            above.plot(n, dmft["hall"], label=f"DMFT, {label}", **solid(index))
            above.errorbar(n, exact["hall"], exact["hall_error"], linestyle="none", label=f"exact, {label}", **look)
            error = np.hypot(dmft["hall_error"], exact["hall_error"])
            below.errorbar(n, dmft["hall"] - exact["hall"], error, capsize=2, label=label, **look)
        above.set(ylabel=style.HALL, title=f"{scan.capitalize()} lattice")
        below.axhline(0, **GUIDE)
        below.set(xlabel=N_LABEL, ylabel="DMFT less exact")
    return figure


def one_band_or_three(one: Results, three: Results, measured: Path | None) -> Figure:
    figure, panels = style.new_figure(2, title="13. Na$_{0.7}$CoO$_2$ in DMFT, with one band and with three", width=5)
    panels[1].sharey(panels[0])
    for panel, results, title in zip(panels, (one, three), ("One band", "Three $t_{2g}$ bands"), strict=True):
        at_three_frequencies(panel, results)
        with_measurement(panel, measured)
        panel.axhline(0, **GUIDE)
        panel.set(title=title, xlim=(0, 420))
    style.legend_below(figure)
    return figure


def main(folder: Path, measured: Path | None = None) -> None:
    figures = {
        "density_of_states": ("density_of_states", density_of_states),
        "free_versus_n": ("free", free_versus_n),
        "free_versus_T": ("free", free_versus_T),
        "self_energy": ("self_energy", self_energy),
        "versus_U": ("interaction", versus_U),
        "atomic_versus_T": ("atomic", atomic_versus_T),
        "slopes": ("atomic", slopes),
        "hubbard_bands": ("atomic", hubbard_bands),
        "cobaltate": ("cobaltate", lambda results: cobaltate(results, measured)),
        "propagators": ("interaction", propagators),
        "three_frequencies": ("transport", lambda results: three_frequencies(results, measured)),
        "where_dmft_holds": ("exact", where_dmft_holds),
    }
    for number, (name, (source, draw)) in enumerate(figures.items(), 1):
        results = hallmpi.load(folder / f"{source}.h5")
        if set(results["status"]) != {"ok"}:
            raise hallmpi.InputError(f"{folder / source}.h5 has points that are not ok; see `hallmpi show`.")
        figure = draw(results)
        for panel in figure.axes:
            style.legend_under(panel)
        print(style.save(figure, folder, f"{number:02d}_{name}")[0])
    if (path := folder / "na07_three_bands.h5").exists():
        figure = one_band_or_three(hallmpi.load(folder / "transport.h5"), hallmpi.load(path), measured)
        print(style.save(figure, folder, "13_one_band_or_three")[0])


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:3]))
    except hallmpi.InputError as error:
        sys.exit(str(error))

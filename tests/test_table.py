"""The table of `show`, and what a finished job prints."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import hallmpi
from hallmpi.cli import main
from hallmpi.config import read_job
from hallmpi.model.columns import NUMBERS
from hallmpi.model.result import Result
from hallmpi.report.layout import with_error
from hallmpi.report.table import format_run, format_summary
from hallmpi.storage.layout import Run


@given(st.floats(-1, 1), st.floats(0.1, 1), st.integers(-12, 12), st.integers(-6, 3))
def test_every_error_has_one_style_and_reads_back(value, error, power, relative_power):
    value, error = value * 10.0**power, error * 10.0 ** (power + relative_power)
    digits, shown, exponent = re.fullmatch(
        r"(-?\d+\.?\d*)\((\d\d)\)(?:e(-?\d+))?", with_error(value, error, 9)
    ).groups()
    scale = 10.0 ** int(exponent or 0)
    last_digit = scale * 10.0 ** -len(digits.partition(".")[2])
    assert (float(digits) * scale, int(shown) * last_digit) == pytest.approx((value, error), abs=0.51 * last_digit)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.5534927, 9.99e-6, "0.553493(10)"),
        (7.35e-6, 1.1e-7, "7.35(11)e-6"),
        (260.4, 1.3, "260.4(13)"),
        (2.5, 0, "2.5"),
        (2.5473, float("inf"), "2.5(∞)"),
    ],
)
def test_examples_of_errors(value, error, text):
    assert with_error(value, error) == text


@pytest.fixture(scope="module")
def cobaltate():
    """The rows of the first example, with invented numbers that are as wide as real ones."""
    job = read_job(ROOT / "inputs/na07.toml")
    numbers = {column.name: 0.0012 if "error" in column.name else 12.3456789 for column in NUMBERS}
    at_infinity = Result(**{name: numbers[name] for name in ("hall", "hall_error", "mu", "mu_error")})
    entries = [replace(own, result=Result(**numbers) if own.scan == "dc" else at_infinity) for own in job.entries()]
    return Run(job.title, job.text, job.unit, "", entries)


def test_the_first_example_ends_with_one_screen(cobaltate):
    lines = format_summary(cobaltate, 200, Path("na07.h5")).splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 100
    text = "\n".join(lines)
    assert all(
        part in text for part in ("122 points", "versus_U", "T = 20 to 500 K", "R_H(dc)", "hallmpi show na07.h5")
    )


@pytest.mark.parametrize("width", [60, 80, 100, 160])
def test_the_table_fits_the_terminal_and_names_what_it_left_out(cobaltate, width):
    entries = [*cobaltate.entries]
    entries[-1] = replace(entries[-1], result=replace(entries[-1].result, status="a long complaint " * 9))
    text = format_run(replace(cobaltate, entries=entries), width)
    assert width - 20 < max(map(len, text.splitlines())) <= width
    assert "[1] a long complaint" in text and "--columns" in text and "R_H(dc)" in text


def test_scans_columns_and_probes_can_be_chosen(folder, capsys):
    scans = [{"name": name, "methods": "free", "n": 1.54, "T": 1} for name in ("first", "second")]
    transport = {"scattering_rate": 0.1, "omega": 4, "spectra": False}
    rows = hallmpi.run({"lattice": {"t": -1}, "transport": transport, "scan": scans}, "out.h5")

    def shown(*flags, status=0):
        assert main(["show", "out.h5", *flags]) == status
        return "".join(capsys.readouterr())

    probe = rows.arrays(0)["transport/probe/hall"][0].real
    assert "R_H(ω=4)" in shown() and f"{probe:.5f}"[:-1] in shown()
    text = shown("--scan", "second", "--columns", "lorenz,mesh,seebeck_error")
    assert "first" not in text and re.search(r"method +U +n +T +Γ +κ/σT +mesh +S +status", text)
    assert "Nernst" in shown("--columns", "all")
    assert "Did you mean `lorenz`" in shown("--columns", "lorentz", status=2)
    assert "Did you mean `second`" in shown("--scan", "secnd", status=2)

"""The calibration of DMFT's error model, at one cheap point of each section. `make calibrate` is the whole."""

import numpy as np
import pytest

from calibration import bath, held_mu, rare_fields, time_step
from calibration.__main__ import main
from calibration.cases import BANDS
from hallmpi.methods.dmft import error_model
from hallmpi.model.point import Point

CASES = [
    (rare_fields, (3, 1.99, 2), "Filter: Σ", ["UNRESOLVED_SIGMA"]),
    (time_step, (6, 0.8, 0.5), "Time step: `hall`", ["NEXT_TO_LAST_TERM", "NATURAL_SIZE"]),
    (bath, (4, 1.54, 1), "Bath of Hirsch-Fye: Σ", ["SAMPLED_BATH_SIGMA"]),
    (held_mu, (20, 1, 1), "Held μ: `hall` per density", ["HALL_PER_DENSITY"]),
]


@pytest.mark.parametrize(("section", "where", "name", "constants"), CASES, ids=[case[2] for case in CASES])
def test_constants_scaled_by_the_factor_found_just_cover_the_truth(monkeypatch, section, where, name, constants):
    monkeypatch.setattr(rare_fields, "SEEDS", 3)
    monkeypatch.setattr(bath, "SMALL_BATHS", (3,))
    monkeypatch.setattr(bath, "REFERENCE_SITES", 5)
    point = Point("dmft", BANDS["triangular"], *where)
    samples = {sample.name: sample for sample in section.measure(point)}
    assert not any(sample.pull > 3 for sample in samples.values())
    for constant in constants:
        monkeypatch.setattr(error_model, constant, samples[name].needed * getattr(error_model, constant))
    assert next(sample.needed for sample in section.measure(point) if sample.name == name) == pytest.approx(1)


def test_a_table_is_printed(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["calibration", "time_step", "--points", "1"])
    main()
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(rows) == 4 and np.isfinite([float(row[3]) for row in rows]).all()

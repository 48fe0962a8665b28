"""Tables of the resistivity and the thermopower, alone or beside R_H."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hallmpi import InputError
from hallmpi.measurements import Flags, read_all, read_measurements


def read(text, **flags):
    Path("data.csv").write_text(text, encoding="utf-8")
    found = read_all([Path("data.csv")], Flags(**flags))
    return {
        own.quantity.symbol: (own.T[0], own.values[0], None if own.error is None else own.error[0]) for own in found
    }


@pytest.mark.parametrize(
    ("header", "symbol", "factor"),
    [
        ("rho (uOhm cm)", "ρ", 1),
        ("ρ_xx [mΩ·cm]", "ρ", 1e3),
        (r"$\rho_{ab}$ ($\mu\Omega$ cm)", "ρ", 1),
        (r"\g(r) (\g(mW) cm)", "ρ", 1),
        ("Resistivity (Ohm-m)", "ρ", 1e8),
        ("Res. ch1 (ohm-cm)", "ρ", 1e6),
        ("Bridge 2 Resistivity (Ohm-m)", "ρ", 1e8),
        ("rho_uOhm_cm", "ρ", 1),
        ("resistivity (1e-8 Ohm m)", "ρ", 1),
        ("y (nΩ m)", "ρ", 0.1),
        ("S (uV/K)", "S", 1),
        ("Seebeck Coef. (µV/K)", "S", 1),
        ("Thermopower [mV K^-1]", "S", 1e3),
        ("TEP (V/K)", "S", 1e6),
        ("seebeck_uV_per_K", "S", 1),
        ("alpha (μV/°C)", "S", 1),
    ],
)
def test_names_and_units(folder, header, symbol, factor):
    assert read(f"T (K)\t{header}\n100\t2\n200\t3") == {symbol: (100, pytest.approx(2 * factor), None)}


@given(
    st.permutations(["R_H (cm3/C)", "rho (uOhm cm)", "S (uV/K)"]),
    st.lists(st.booleans(), min_size=3, max_size=3),
    st.booleans(),
)
def test_each_error_goes_with_its_own_quantity(folder, order, has_error, is_named):
    header, cells, expected = ["T (K)"], [], {}
    for number, (name, has) in enumerate(zip(order, has_error, strict=True), 1):
        symbol = name.split()[0]
        header += [name, *([f"d{symbol}" if is_named else "error"] if has else [])]
        cells += [number, *([number / 10] if has else [])]
        expected[symbol.replace("rho", "ρ")] = (100, number, number / 10 if has else None)
    assert read("\n".join(",".join(map(str, row)) for row in (header, [100, *cells], [200, *cells]))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "T (K),R_H (cm3/C),rho (uOhm cm)\n100,1,\n150,,2\n200,1,2\n250,1,2",
        "T (K),R_H (cm3/C),T (K),rho (uOhm cm)\n100,1,150,2\n200,1,250,2\n,,300,2",
        "T (K),R_H (cm3/C)\n100,1\n200,1\n\nT (K),rho (uOhm cm)\n150,2\n250,2",
        "T (K),R_H (cm3/C),S (uV/K),rho (uOhm cm),rho_xy (uOhm cm)\n100,1,,,7\n150,1,,2,7\n200,1,,2,7",
    ],
    ids=["gaps", "own temperatures", "two tables", "idle and other columns"],
)
def test_quantities_need_not_share_their_temperatures(folder, text):
    assert read(text) == {"R_H": (100, 1, None), "ρ": (150, 2, None)}


def test_flags_say_what_a_bare_table_holds(folder):
    assert read("100 2\n200 3", T_unit="K", resistivity_unit="mOhm cm") == {"ρ": (100, 2000, None)}
    assert read("T (K),a,S (uV/K)\n100,1,2\n200,1,3", columns="1,3") == {"S": (100, 2, None)}


@pytest.mark.parametrize(
    ("header", "flags", "message"),
    [
        ("rho (Ohm)", {}, "is not clear, or measures something else"),
        ("rho", {}, "--resistivity-unit"),
        ("S (MV/K)", {}, "is not clear"),
        ("rho_xy (uOhm cm)", {}, "is not ρ along x"),
        ("rho_c (mOhm cm)", {}, "is not ρ along x"),
        ("Hall resistivity (uOhm cm)", {}, "is not ρ along x"),
        ("S_xy (uV/K)", {}, "is not S along x"),
        ("S/T (uV/K^2)", {}, "is not clear"),
        ("y", {"hall_unit": "cm3/C", "seebeck_unit": "uV/K"}, "could be R_H or S"),
    ],
)
def test_what_might_be_another_quantity_is_refused(folder, header, flags, message):
    with pytest.raises(InputError, match=message):
        read(f"T (K),{header}\n100,2\n200,3", **flags)


def test_a_fit_of_the_hall_coefficient_alone_is_not_stopped_by_other_columns(folder):
    Path("data.csv").write_text("T (K),rho (a.u.),R_H (cm3/C)\n100,x,1\n200,5,2")
    data = read_measurements(Path("data.csv"))
    assert data.values.tolist() == [1, 2] and "only R_H is used" in data.notes[0]

"""The units of measured tables, against conversions done by hand."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hallmpi import InputError
from hallmpi.measurements import parse_measurements
from hallmpi.measurements.quantities import HALL

# 1 Ω m/T is 1 m³/C, and a gauss is 1e-4 T.
IN_CM3_PER_C = {
    1: ["cm3/C", "cm^3/coul", r"cm\+(3)/C", r"cm\+(3)C\+(-1)", "cm³ C⁻¹", "CM3/C", "cc/coulomb", "cm**3/(A*s)"],
    1e6: ["m³/(A s)", "m3/As", "m^3/A/s", "m3 A-1 s-1", "Ω m/T", "Ωm/T", "ohm.m per tesla", "V m/(A T)"],
    1e4: ["Ω cm/T", "Ohm-cm/T", "ohm*cm/Tesla", "(Ω/T) cm", "Ω cm T^(-1)"],
    1e8: ["Ω cm/G", "ohm-cm/Oe", "V cm/A G", "Vcm/AG"],
    1e-2: ["uOhm cm/T", "µΩ·cm/T", "μΩcm/T", r"\g(mW) cm/T", r"$\mu\Omega\,\mathrm{cm\,T^{-1}}$", "micro-ohm cm/T"],
    10: ["mΩ cm/T", "mOhm cm/T", "m Ω cm/T"],
    1e11: ["MΩ cm/kG"],
    1e13: ["megaohm mm/G"],
    1e-3: ["mm3/C", "nΩ m/T", "1e-9 m3/C", "10^-3 cm3/C", "×10⁻⁹ m³/C", "10<sup>-3</sup> cm<sup>3</sup>/C"],
}
NOT_HALL = ["mΩ/T", "m Ω/T", "Ω/T", "Ω cm", "cm2/(V s)", "mm2/C", "cm-3", "a.u.", "cm3/C/furlong", "MOHM CM/T", "%"]


def read(header, *flags, between=""):
    return parse_measurements(f"{header}\n{between}100\t2\n200\t3", *flags).values[0] / 2


@pytest.mark.parametrize(("unit", "factor"), [(unit, f) for f, units in IN_CM3_PER_C.items() for unit in units])
def test_a_unit_counts_in_the_header_in_its_own_row_and_as_a_flag(unit, factor):
    assert read(f"T (K)\tR_H ({unit})") == pytest.approx(factor)
    assert read("T\tR_H", between=f"K\t{unit}\n") == pytest.approx(factor)
    assert read("T\tR_H", "K", unit) == pytest.approx(factor)


@pytest.mark.parametrize("unit", NOT_HALL)
@pytest.mark.parametrize("flags", [(), ("K", "cm3/C"), ("K", "cm3/C", "1,2")])
def test_no_flag_overrules_a_stated_unit(unit, flags):
    for header in (f"T (K)\tR_H ({unit})", f"T (K)\ty [{unit}]", f"T\tR_H\nK\t{unit}", f"T (K) R_H ({unit})"):
        with pytest.raises(InputError, match=r"is not clear.*No flag overrules") as refusal:
            read(header, *flags)
        assert "--hall-unit" not in str(refusal.value)


@pytest.mark.parametrize(
    "header",
    [
        "T (°F)\tR_H",
        "T\tR_H\n°F\tin3/C",
        "T\tR_H (uOhm cm/T)",
        "Temperature (K)\tHall (uOhm cm/T)\nT\tRH",
        "T\t-R_H (cm3/C)",
        "T\t1000 R_H (cm3/C)",
        "T\t1/R_H (cm3/C)",
        "1000/T\tR_H",
        "T\tR_H (cm3/C) x 1000",
        "T\tR_H (cm3/C) (x1e-3)",
        "T\ty/furlong",
        "T R_H uOhm cm/T",
        "T R_H cubic in/C",
        "# T (K)  R_H  in  Ohm cm/G at 9 T",
    ],
)
@pytest.mark.parametrize("columns", [None, "1,2"])
def test_whatever_contradicts_the_flags_is_refused(header, columns):
    with pytest.raises(InputError):
        read(header, "K", "cm3/C", columns)


@pytest.mark.parametrize(
    "name", ["R_H (sample A)", "Hall ch2", "R_H at 9 T", "RH_ab", "R_H (B = 10 T)", "R_H 1", "y", "R_H (x = 0.7)"]
)
def test_a_label_is_no_unit(name):
    assert read(f"T (K)\t{name}", None, "mm3/C") == pytest.approx(1e-3)
    assert read(f"T (K)\t{name} (mm3/C)") == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "header",
    [
        "T/K R_H/uOhm cm/T",
        "T (K) R_H uOhm cm/T",
        "T (K) R_H (1e-8 m3/(A s))",
        "T (K)\trho_xy/B (uOhm cm/T)",
        "T (K)\tHall coefficient of NaCoO2 (uOhm cm/T)",
        "\\i(T)\t\\i(R)\\-(H)\nK\t\\g(m)\\g(W) cm/T\ncooled\tfirst run",
        "$T$ (K)\t$R_\\mathrm{H}$ ($10^{-2}$ cm$^3$/C)",
    ],
)
def test_headers_as_plotting_programs_write_them(header):
    assert read(header) == pytest.approx(1e-2)


PREFIXES = {"": 1, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3, "k": 1e3}


@settings(max_examples=200)
@given(
    ohm=st.sampled_from(list(PREFIXES)),
    length=st.sampled_from([("m", 1), ("cm", 1e-2), ("mm", 1e-3), ("nm", 1e-9)]),
    field=st.sampled_from([("T", 1), ("mT", 1e-3), ("G", 1e-4), ("kG", 0.1), ("kOe", 0.1)]),
    form=st.sampled_from(["{}Ω {}/{}", "{}Ohm*{}/{}", "{}Ω{}/{}", "{}Ω·{}·{}⁻¹", "({}ohm {})/({})"]),
)
def test_any_product_of_prefixed_units(ohm, length, field, form):
    assert HALL.factor(form.format(ohm, length[0], field[0])) == pytest.approx(
        1e6 * PREFIXES[ohm] * length[1] / field[1]
    )


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"mcCTΩAs3/()^-1 \\$", "10", "cm", "1e"]), max_size=10))
def test_no_unit_raises_anything_but_a_message(pieces):
    with contextlib.suppress(InputError):
        assert read(f"T (K)\tR_H {''.join(pieces)}", None, "cm3/C") == 1

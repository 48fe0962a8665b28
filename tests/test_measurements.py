"""Measured tables as people save them. All numbers here are synthetic."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hallmpi import InputError
from hallmpi.measurements import Flags, parse_measurements

T, HALL = [100.5, 200, 300], [1e-3, 1.5e-3, -2.25e-3]


@pytest.mark.parametrize(
    "text",
    [
        "T (K),R_H (cm3/C)\n100.5,0.001\n200,0.0015\n300,-0.00225",
        "T [K];RH [cm³/C]\n100,5;0,001\n200;0,0015\n300;−0,00225\n",
        "Temperature/K\tHall coefficient (mm^3/C)\n100,5\t1\n200\t1,5\n300\t-2,25",
        "# sample 3, run 2\n# T (K)   R_H (m3/C)\n 100.5  1.0D-9\n\n 200  1.5d-9 # warm\n 300 -2.25E-9",
        "T (K) Hall coefficient (1e-3 cm3/C)\n100,5 1\n200 1,5\n300 -2,25",
        'Sample 7 at 9 T\n,,\nid,"R_H","T",note\n,cm^3/C,K,\n'
        '1,0.001,100.5,a b\n2,,150,\n,,,\n3,1.5e-3,200,\n4,-2.25e-3,300,"x, y"',
        '"T (K)","R_H (10⁻³ cm³/C)"\n"100,5","1"\n"200","1,5"\n"300","-2,25"\nend of data',
        "sep=;\nT_kelvin;hall_cm3_per_C;Hall voltage (V);T err (K)\n"
        "100.5;.001;1;1\n200;.0015;2;1\n250;NaN;2;1\n300;-.00225;3;1",
        "T R_H\n(K) (cm3/C)\n100.5 0.001\n200 0.0015\n300 -0.00225",
        "T (K), R_H (cm3/C)\n100.5, 0.001\n200, 0.0015\nT (K), R_H (cm3/C)\n300, -0.00225",
    ],
)
def test_every_form_gives_the_same_numbers(text):
    data = parse_measurements(text)
    assert (*data.T, *data.values) == pytest.approx((*T, *HALL))
    assert data.error is None


def test_flags_stand_in_for_a_header():
    data = parse_measurements("7 100.5 1 0.1\n8 200 1.5 0.2", "K", "mm3/C", "2,3,4")
    assert (*data.T, *data.values, *data.error) == pytest.approx((100.5, 200, 1e-3, 1.5e-3, 1e-4, 2e-4))


def test_error_bars_take_their_own_unit_or_that_of_the_hall_column():
    assert parse_measurements("T (K),R_H (cm3/C),error\n1,2,3\n2,2,3").error == pytest.approx([3, 3])
    assert parse_measurements("T (K),R_H (cm3/C),dR_H (mm3/C)\n1,2,3\n2,2,3").error == pytest.approx([3e-3, 3e-3])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("T,R_H\n1,2\n3,4", (), "T column has no unit"),
        ("100 2\n200 3", ("K",), "hall column has no unit"),
        ("T (K),R_H (cm3/C)\n1,2", (None, "m3/C"), "different units"),
        ("T (K),R_H x 10^4 (cm3/C)\n1,2", (), "is not clear"),
        ("T (K),R_H (cm3/C),R_H (m3/C)\n1,2,3", (), "several columns"),
        ("1 2 3\n4 5 6", ("K", "cm3/C"), "no header names"),
        ("T (K),R_H (cm3/C)\n100,5,2,3\n200,5,2,4", (), "line 2 has 4 cells"),
        ("T (K);R_H (cm3/C)\n1.200;2,5", (), "mixes decimal commas and points"),
        ("T (K)\tR_H (cm3/C)\n1,200\t2\n900\t3", (), "may mark thousands"),
        ("T (K),R_H (cm3/C)\n1,2\n2,3x\n3,4", (), "line 3: '3x' is not a number"),
        ("T (K),R_H (cm3/C)\n1,2\n2,<3\n3,4", (), "line 3"),
        ("T (K) B R_H (cm3/C) x\n1 2 3 4\n2 3 4\n3 4 5 6", (), "line 3 has 3 cells"),
        ("T (K),R_H (cm3/C)\n1,2\nT (K),R_H (m3/C)\n3,4", (), "second table"),
        ("T (K),R_H (cm3/C),error (%)\n1,2,3", (), "error column"),
        ("nothing here", (), "no row with two numbers"),
    ],
)
def test_what_is_ambiguous_is_refused(text, flags, message):
    with pytest.raises(InputError, match=message):
        parse_measurements(text, *flags)


@settings(max_examples=300)
@given(
    rows=st.lists(st.tuples(st.floats(0, 2000), st.floats(-50, 50)), min_size=2, max_size=6),
    delimiter=st.sampled_from([",", ";", "\t", "  ", ", ", " | "]),
    form=st.sampled_from(["{:.3f}", "{:.0f}", "{:.4e}", "{:g}"]),
    comma=st.booleans(),
    swapped=st.booleans(),
    title=st.sampled_from(["", "Run 12 of 30\n\n", "# 5, 6; 7\n"]),
)
def test_a_table_is_read_right_or_refused(rows, delimiter, form, comma, swapped, title):
    cells = [[form.format(value) for value in row] for row in rows]
    table = [["T (K)", "R_H (cm3/C)"], *([cell.replace(".", "," if comma else ".") for cell in row] for row in cells)]
    text = title + "\n".join(delimiter.join(row[:: -1 if swapped else 1]) for row in table)
    try:
        data = parse_measurements(text, *Flags(curve="all"))
    except InputError:
        assert comma and delimiter != ";"
    else:
        assert np.array_equal(np.transpose([data.T, data.values]), np.array(cells, float))


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from(["T (K)", "R_H (cm3/C)", "err", "K", "1", "2,5", "3.5", "1e999", *',;\t \n\n"#(['])
        | st.sampled_from(["[Data]", "[Header]", "B (T)", "sample", "Hall ch1", "\n1,2,3", "\n4 5", "\\+(3)", "/"]),
        max_size=25,
    )
)
def test_no_text_raises_anything_but_a_message(pieces):
    for flags in ((), ("K", "cm3/C"), ("K", "cm3/C", "1,3,2")):
        with contextlib.suppress(InputError):
            data = parse_measurements("".join(pieces), *flags)
            assert np.isfinite([data.T, data.values]).all()

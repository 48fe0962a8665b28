"""Instrument files, workbooks, and files with several curves. All numbers here are synthetic."""

import contextlib
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from support import ROOT, run

from hallmpi import InputError, limits
from hallmpi.measurements import Flags, parse_measurements, read_measurements

HEADER = "T (K),R_H (cm3/C)\n"
FIRST, SECOND = "100,1\n200,2\n300,3\n", "110,4\n210,5\n310,6\n"
PPMS_COLUMNS = (
    "Comment,Time Stamp (sec),Status (code),Temperature (K),Magnetic Field (Oe),Sample Position (deg),V Std.Dev. ch1,"
    "Res. ch1 (ohm-cm),Hall ch1 (cm^3/coul),Hall ch2 (cm^3/coul),Hall Std.Dev. ch1,Hall Std.Dev. ch2,"
    "Quad.Error ch1 (ohm-cm-rad),Temp. Status (code),Map 20 ()"
)


def ppms(*readings):
    """A file of the AC transport option. Each reading is a channel, T, the field and R_H."""
    lines = [
        "[Header]",
        "; a comment",
        "TITLE,T,Hall",
        "FILEOPENTIME,3600.5,12,21",
        "INFO,0.05,0.2",
        "[Data]",
        PPMS_COLUMNS,
    ]
    lines += ["Sequence started" + "," * 14]
    for channel, T, field, hall in readings:
        pair, errors = (",".join([str(value), ""][:: 1 if channel == 1 else -1]) for value in (hall, hall / 100))
        lines.append(f",3601,4449,{T},{field},0,1e-9,,{pair},{errors},1e-7,1,")
    return "\n".join(lines)


@pytest.mark.parametrize("channel", [1, 2])
def test_a_ppms_file_gives_the_channel_with_data_and_its_errors(channel):
    data = parse_measurements(ppms((channel, 100, 9e4, 1), (channel, 100.1, -89999.7, 2), (channel, 200, 90000.2, 3)))
    assert (*data.T, *data.values, *data.error) == pytest.approx((100, 100.1, 200, 1, 2, 3, 0.01, 0.02, 0.03))


def test_two_channels_are_two_curves():
    text = ppms((1, 100, 9e4, 1), (2, 100, 9e4, 4), (1, 200, 9e4, 2), (2, 200, 9e4, 5))
    with pytest.raises(InputError, match=r"--columns 4,9,11 for .*Hall ch1.*--columns 4,10,12 for .*Hall ch2"):
        parse_measurements(text)
    data = parse_measurements(text, *Flags(columns="4,10,12"))
    assert (*data.values, *data.error) == pytest.approx((4, 5, 0.04, 0.05))


def test_a_ppms_file_of_resistances_is_refused_with_the_reason():
    text = "[Header]\n[Data]\nComment,Temperature (K),Field (Oe),Bridge 1 Resistance (Ohms)\n,100,9e4,1\n,200,9e4,2"
    with pytest.raises(InputError, match="must first be turned into R_H"):
        parse_measurements(text)
    with pytest.raises(InputError, match="Ohms"):
        parse_measurements(text, *Flags("K", "cm3/C", "2,4"))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("x,A\n" + FIRST + "\nx,B\n" + SECOND, "'x, B' on line 6"),
        (HEADER + FIRST + "R_H (cm3/C),T (K)\n4,410\n5,510\n6,610", "'R_H .cm3/C., T .K.' on line 5"),
        (HEADER + FIRST + "# T (K),R_H (cm^3/C),note\n410,4,a\n510,5,b\n610,6,c", "on line 5"),
        ("Sample A\n" + HEADER + FIRST + "Sample B\n410,4\n510,5\n610,6", "'Sample B' on line 6"),
        ("# x = 0.7\n" + FIRST + "# x = 0.8\n410,4\n510,5\n610,6", "'x = 0.8' on line 5"),
        (HEADER + FIRST + "annealed\n" + HEADER + "410,4\n510,5\n610,6", "'annealed'"),
        ("x,A\n" + FIRST + HEADER + SECOND, "on line 5"),
        (HEADER + FIRST + HEADER + SECOND, "same range"),
        (HEADER + FIRST + SECOND, "same range"),
        (HEADER + FIRST + "\n\n310,4\n210,5\n110,6", "same range"),
        ("sample," + HEADER + "A,100,1\nB,100,4\nA,200,2\nB,250,5\nA,300,3\nB,350,6", "sample = B"),
        ("sample," + HEADER + "A,100,1\n,200,2\n,300,3\nB,400,4\n,500,5\n,600,6", "sample = B"),
        ("kind," + HEADER + "p,100,1\nq,100,4\np,200,2\nq,200,5\np,300,3\nq,300,6", "kind = q"),
        (ppms(*((1, 100 * (i % 3 + 1), 3e4 * (i // 3 + 1), i + 1) for i in (0, 3, 1, 4, 2, 5))), r"\(Oe\) = 6e\+04"),
        (
            ppms(*((1, 100 * i, 9e4, i) for i in (1, 2, 3))) + "\n" + ppms(*((1, 100 * i, 9e4, i) for i in (4, 5, 6))),
            "Data",
        ),
    ],
    ids=range(15),
)
def test_two_curves_are_never_merged_unasked(text, named):
    flags = Flags("K", "cm3/C")
    with pytest.raises(InputError, match=rf"The file holds 2: .*curve 2 .*{named}.*--curve 1"):
        parse_measurements(text, *flags)
    for choice, hall in (("1", [1, 2, 3]), ("2", [4, 5, 6]), ("all", [1, 2, 3, 4, 5, 6])):
        assert parse_measurements(text, *flags._replace(curve=choice)).values.tolist() == hall
    with pytest.raises(InputError, match="there is no --curve 3"):
        parse_measurements(text, *flags._replace(curve="3"))


def test_each_curve_has_its_own_units():
    text = HEADER + FIRST + "T (mK),R_H (m3/C)\n" + SECOND
    data = parse_measurements(text, *Flags(curve="2"))
    assert (data.T[0], data.values[0]) == pytest.approx((0.11, 4e6))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "100,1\n200,2\n\n# refilled\n300,3\n400,4",
        HEADER + "100,1\n200,2\nthe magnet was refilled\n200,3\n400,4",
        HEADER + "100,1\n\n300,2\n\n200,3\n\n400,4",
        HEADER + "100,1\n200,2\n300,3\n150,4",
        "note," + HEADER + ",100,1\n,200,2\n,300,3\n,400,4\nTotal,1000,10",
        "run," + HEADER + "1,100,1\n2,200,2\n3,300,3\n4,400,4",
        "note," + HEADER + "ok,100,1\ncheck,200,2\nok,300,3\ncheck,400,4",
        "B (T)," + HEADER + "9,100,1\n-9,100,2\n9.01,300,3\n-9,300,4",
    ],
)
def test_one_curve_is_not_cut(text):
    assert parse_measurements(text).values.tolist() == [1, 2, 3, 4]


TABLE = [
    ["Sample 7"],
    [],
    [None, "T", "R_H", "error"],
    [None, "K", "µΩ cm/T"],
    [None, 100, 2, 0.1],
    [None, 200.5, "3", 0.2],
]


def save(name="data.xlsx", **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name)


@pytest.mark.parametrize("name", ["data.xlsx", "data.csv"])
def test_a_workbook_is_read_whatever_its_name(folder, name):
    data = read_measurements(save(name, notes=[["thickness", 0.1, 0.01]], Hall=TABLE))
    assert (*data.T, *data.values, *data.error) == pytest.approx((100, 200.5, 0.02, 0.03, 0.001, 0.002))
    assert data.notes == ["the sheet 'Hall' is read"]


def test_of_two_sheets_one_must_be_chosen(folder):
    path = save(A=TABLE, B=[["T (K)", "RH (cm3/C)"], [1, 5], [2, "#DIV/0!"], [3, 6]])
    with pytest.raises(InputError, match=r"'A', 'B'.*--sheet 'A'"):
        read_measurements(path)
    for choice in ("B", "b", "3"):
        assert read_measurements(path, *Flags(sheet=choice)).values.tolist() == [5, 6]
    with pytest.raises(InputError, match="there is no sheet 'Hall'"):
        read_measurements(path, *Flags(sheet="Hall"))


def test_what_is_no_readable_workbook_is_refused_with_the_reason(folder, monkeypatch):
    whole, archive = save(A=TABLE).read_bytes(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("content.xml", "")
    formulas = save(A=[["T (K)", "RH (cm3/C)"], [1, 2], [2, "=B2*2"]]).read_bytes()
    for data, message in (
        (whole[:-300], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old \.xls"),
        (archive.getvalue(), r"\.ods"),
        (formulas, "line 3: 'a formula with no saved value'"),
    ):
        Path("bad.xlsx").write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_measurements(Path("bad.xlsx"))
    for limit in ("WORKBOOK_CELLS", "WORKBOOK_BYTES"):
        monkeypatch.setattr(limits, limit, 10)
        with pytest.raises(InputError, match="past the limit"):
            read_measurements(save(A=TABLE))


@settings(max_examples=25)
@given(rows=st.lists(st.tuples(st.floats(0, 2000), st.floats(-50, 50)), min_size=1, max_size=6), data=st.data())
def test_a_workbook_is_read_right_and_a_damaged_one_is_too_or_is_refused(folder, rows, data):
    path = save(A=[["T (K)", "R_H (cm3/C)"], *rows])

    def check():
        read = read_measurements(path, *Flags(curve="all"))
        assert np.transpose([read.T, read.values]) == pytest.approx(np.array(rows), rel=1e-14)

    check()
    damaged = bytearray(path.read_bytes())
    damaged[data.draw(st.integers(0, 4000))] ^= 0xFF
    path.write_bytes(damaged)
    with contextlib.suppress(InputError):
        check()


@pytest.mark.long
def test_the_command_converts_the_unit_of_the_chosen_sheet_and_curve(folder):
    # R_H = -T S d / (2 |e| t δ (1 - δ)) at t = -7 meV and n = 1.54, in µΩ cm/T.
    slope = 100 * 2.3637e-4 * 8.617333e-2 / (2 * 7 * 0.54 * 0.46)
    curve = [["T (K)", "R_H (uOhm cm/T)"], [200, 200 * slope], [300, 300 * slope]]
    save(A=TABLE, B=[*curve, [], ["x", "B"], [200, 1], [300, 2]])
    printed = run("fit", "data.xlsx", ROOT / "inputs/na07.toml", "--sheet", "B", "--curve", "1").stdout
    t = next(line for line in printed.splitlines() if line.startswith("atomic-high-T")).split()[1]
    assert float(t) == pytest.approx(-7, rel=1e-4)


@pytest.mark.parametrize("remark", ["#2 contact", "% of range", "! noisy", "// again", "contact # 2", '"#2, left"'])
def test_a_remark_in_the_comment_column_strikes_no_reading_out(remark):
    text = ppms((1, 100, 9e4, 1), (1, 200, 9e4, 2), (1, 300, 9e4, 3))
    data = parse_measurements(text.replace("\n,3601,4449,100", f"\n{remark},3601,4449,100"))
    assert list(data.T) == [100, 200, 300]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (HEADER + "100,1\n# 150,7\n200,2\n300,3", 3),
        (HEADER + "#50,7\n" + FIRST, 2),
        ("sample,T (K),R_H (cm3/C)\na,100,1\n#2,150,7\na,200,2\na,300,3", 3),
        ("Comment,T (K),R_H (cm3/C)\n,100,1\n#,150,7\n,200,2\n,300,3", 3),
        ("50,\n" + FIRST, 1),
        ("50,7\n" + HEADER + FIRST, 1),
    ],
)
def test_no_row_is_dropped_without_a_note(text, line):
    data = parse_measurements(text, *Flags("K", "cm3/C"))
    assert list(data.T) == [100, 200, 300] and data.notes[-1].endswith(f": {line}")


def test_columns_with_unknown_names_are_taken_with_a_note():
    assert "'T, S' on line 1 are taken for T and R_H" in parse_measurements("T,S\n" + FIRST, "K", "cm3/C").notes[0]


def edited_workbook(change=lambda sheet: None, stored=None, is_calculated=False):
    """A program that calculates nothing has `stored` this value for a formula."""
    book = Workbook()
    for row in (["T (K)", "R_H (cm3/C)", "other"], [100, 1, 5], [200, 2 if stored is None else "=1+1", 5], [300, 3, 5]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = None if is_calculated else True
    change(book.active)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile("data.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{stored}</v>", source.read(name).decode()))
    return read_measurements(Path("data.xlsx"))


def test_formulas_that_no_spreadsheet_has_calculated(folder):
    with pytest.raises(InputError, match=r"line 3: .* only the 0 .* recalculate it, and save it"):
        edited_workbook(stored=0)
    assert edited_workbook(stored=2).notes[0].endswith("may be out of date: line(s) 3")
    calculated = edited_workbook(stored=0, is_calculated=True)
    assert list(calculated.values) == [1, 0, 3] and not calculated.notes


@pytest.mark.parametrize(("kind", "place", "lines"), [("row", 3, "3"), ("column", "B", "2, 3, 4"), ("column", "C", "")])
def test_hidden_cells_are_used_only_with_a_note(folder, kind, place, lines):
    data = edited_workbook(lambda sheet: setattr(getattr(sheet, f"{kind}_dimensions")[place], "hidden", True))
    assert list(data.values) == [1, 2, 3]
    assert [note.split("line(s) ")[1] for note in data.notes if "hidden" in note] == ([lines] if lines else [])

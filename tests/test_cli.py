"""The commands, and the file that they write."""

import csv
import io
import os
import pty
import subprocess
import sys

import h5py
import oracles
import pytest
from support import ENVIRONMENT, FREE, QUICK, ROOT, datasets, exported, long_input, run, write

import hallmpi
from hallmpi.cli import main
from hallmpi.lattice.band import Band
from hallmpi.lattice.tight_binding import TightBinding
from hallmpi.model.entry import Entry, Settings
from hallmpi.model.result import Result
from hallmpi.report import point_plots

K_RESOLVED = "\n[output]\nk_resolved = true\nk_mesh = 24\n"
ODD_TEXT = '=cmd|"x"/../$HOME$ \\ ü 温度'


@pytest.mark.long
def test_one_two_and_five_ranks_write_the_same_bits(folder):
    write("in.toml", QUICK + K_RESOLVED + '[[scan]]\nmethods = "free"\nn = 0.7\nT = 0\nnumerics = {mesh = 256}')
    write(
        "one.toml",
        "lattice = {t = -1}\n[[scan]]\nmethods = 'dmft'\nU = 8\nn = 1.3\nT = 1\ndmft = {sweeps = 15000, chains = 32}",
    )
    for name in ("in", "one"):
        for ranks in (0, 2, 5):
            log = run(f"{name}.toml", "-o", f"{name}{ranks}.h5", ranks=ranks).stderr
            assert name == "in" or " in 1 team(s)" in log
        assert datasets(f"{name}0.h5") == datasets(f"{name}2.h5") == datasets(f"{name}5.h5")


@pytest.mark.parametrize("parallel", ["true", "false"])
def test_four_ranks_write_three_rows_under_a_non_ascii_title(folder, parallel):
    text = 'title = "Na₀.₇CoO₂ 温度"\nlattice = {t = -1}\n'
    text += f'output = {{parallel = {parallel}, k_resolved = "energy", k_mesh = 3}}\n'
    log = run(write("in.toml", text + "[[scan]]\nmethods = 'free'\nn = 1.54\nT = [0.1, 1, 20]"), ranks=4).stderr
    mpio = h5py.get_config().mpi and parallel == "true"
    with h5py.File("in.h5") as file:
        assert file.attrs["title"].decode() == "Na₀.₇CoO₂ 温度"
        assert file.attrs["hdf5_driver"] == (b"mpio" if mpio else b"serial") and ("mpio" in log) == mpio
        assert file["results/hall"][()] == pytest.approx([2.17479286, 2.44574342, 28.2824986])
        assert file["points/000002/k_resolved/3/energy"][()] == pytest.approx(
            oracles.dispersion(-1, -1, *oracles.triangular_mesh(3))
        )


def test_plain_h5py_finds_the_input_the_units_and_what_lies_behind_the_results(folder):
    text = (
        QUICK.replace("t = -1", 't = "-10 meV"').replace("[2, 8]", '"4 t"').replace("T = 1", 'T = "1 t"') + K_RESOLVED
    )
    run(write("in.toml", text))
    kx, ky = oracles.triangular_mesh(24)
    with h5py.File("in.h5") as file:
        assert file["input"][()].decode() == text and file.attrs["format_version"] == 3
        assert file["results/mu"].attrs["units"] == b"meV" and file["points/000002/green"].attrs["units"] == b"meV^-1"
        assert file["points/000002/sigma"][0] == pytest.approx(32.7265885 - 1.56200888j, abs=0.05)
        assert {"weiss", "poles", "history", "levels", "green_tau"} <= set(file["points/000002"])
        assert file["points/000001/k_resolved/24/sigma"][()].mean() == pytest.approx(32.4378869 - 1.97215087j, abs=1e-5)
        for row, hall in enumerate(file["results/hall"]):
            n_k = file[f"points/{row:06d}/k_resolved/24/n_k"][()]
            assert (2 * n_k.mean(), oracles.paper_hall(-1, -1, kx, ky, n_k)) == pytest.approx(
                (1.54, hall), abs=1e-3 if row == 2 else 1e-6
            )


def test_export_and_show(folder, capsys):
    text = QUICK.replace("t = -1", 't = "-10 meV"\na = "2.83 Å"\nlayer_spacing = "5.46 Å"').replace("[2, 8]", '"4 t"')
    hallmpi.run(write("in.toml", text.replace("T = 1", 'T = "300 K"')))
    assert main(["export", "in.h5"]) == 0
    free, _, dmft, _ = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (
        ",".join(list(free)[:13])
        == "scan,method,U,n,T,hall,hall_error,mu,kinetic_energy,double_occupancy,iterations,sweeps,status"
    )
    assert (free["U"], free["T_kelvin"], free["sweeps"], dmft["status"]) == ("40.0", "300.0", "", "ok")
    assert int(dmft["sweeps"]) > 0 and float(dmft["hall"]) == hallmpi.load("in.h5")["hall"][2]
    assert float(free["hall_cm3_per_C"]) == pytest.approx(2.3637e-4 * float(free["hall"]), rel=1e-4)
    assert main(["show", "in.h5"]) == 0 and f"{float(free['hall']):.7g}" in capsys.readouterr().out


def test_users_text_stays_text(folder, capsys):
    text = QUICK.replace('"quick"', f"'{ODD_TEXT}'").replace('"a"', f"'{ODD_TEXT}'").replace('"dmft", ', "")
    assert set(hallmpi.run(write("in.toml", text))["scan"]) == {ODD_TEXT}
    assert exported("in.h5")[0]["scan"] == "'" + ODD_TEXT
    assert main(["plot", "in.h5"]) == 0
    assert sorted(str(path.relative_to(folder)) for path in folder.rglob("*.p*")) == [
        "in_plots/cmd_x_HOME_u-band.pdf",
        "in_plots/cmd_x_HOME_u-band.png",
        "in_plots/cmd_x_HOME_u.pdf",
        "in_plots/cmd_x_HOME_u.png",
    ]


@pytest.mark.long
def test_plot_draws_points_curves_maps_and_dmft(folder):
    scans = """
    [[scan]]
    name = "map"
    methods = "free"
    n = [0.2, 0.8, 1.5]
    T = [0.1, 1, 10, 100]
    [[scan]]
    name = "point"
    methods = ["atomic", "dmft"]
    U = 4
    n = 1
    T = 1
    dmft = {max_iterations = 1}
    """
    hallmpi.run(write("in.toml", QUICK + "[scan.dmft]\nsolver = 'ed'" + scans))
    expected = {"a", "a-band", "map-free", "map-free-map", "point", "point-dmft-point-01"}
    for flags, more in (([], set()), (["--points"], {"a-dmft-point-01", "a-dmft-point-02"})):
        assert main(["plot", "in.h5", "-o", "out", *flags]) == 0
        for suffix in ("png", "pdf"):
            assert {path.stem for path in folder.glob(f"out/*.{suffix}")} == expected | more


def test_check_lists_the_work_and_writes_nothing(folder):
    printed = run(ROOT / "inputs/na07.toml", "--check").stdout
    assert "versus_U: 44 points" in printed and "Rough estimate" in printed
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bad.toml"], "Did you mean `methods`"),
        (["absent.toml"], "cannot be read"),
        (["in.toml", "-o", "no/such/folder.h5"], "cannot be written"),
        (["in.toml", "-o", "in.toml", "--fresh"], "would replace the input"),
        (["in.toml", "--wall-time", "soon"], "is not a duration"),
        (["in.toml", "--frsh"], "unrecognized arguments"),
    ],
)
def test_a_mistake_is_reported_once_with_status_2(folder, arguments, message):
    write("in.toml", QUICK)
    write("bad.toml", QUICK.replace("methods", "metods"))
    assert run(*arguments, ranks=2, status=2).stderr.count(message) == 1
    assert sorted(path.name for path in folder.iterdir()) == ["bad.toml", "in.toml"]


@pytest.mark.long
def test_what_people_type_for_a_command(folder):
    write("in.toml", FREE)
    run("run", "in.toml", "-o", "out.h5", ranks=2)
    for arguments, cure in (
        (["out.h5"], "`hallmpi show out.h5`"),
        (["shwo", "out.h5"], "Did you mean `show`"),
        (["check", "in.toml"], "Did you mean `--check`"),
        (["in"], "Did you mean `in.toml`"),
        (["show", "in.toml"], "Give the .h5 file"),
    ):
        assert cure in run(*arguments, status=2).stderr
    assert "The input is valid" in run(write("run", FREE), "--check").stdout


def test_rows_are_printed_with_the_digits_that_tell_them_apart(folder, capsys):
    densities, temperatures = ["1", "1.0000001", "1.999999", "1.9999999"], ["1", "1.00000001"]
    text = FREE.replace("1.54", f"[{', '.join(densities)}]").replace("T = 1", f"T = [{', '.join(temperatures)}]")
    hallmpi.run(write("in.toml", text))
    assert main(["show", "in.h5"]) == 0
    rows = [line.split()[2:4] for line in capsys.readouterr().out.splitlines() if line.startswith("free")]
    assert rows == [[n, T] for n in densities for T in temperatures]
    assert ", ".join(densities) in run("in.toml", "--check").stdout


@pytest.mark.long
def test_the_example_in_three_dimensions_runs_and_is_drawn(folder):
    outcome = run(ROOT / "inputs/body_centred.toml", ranks=2)
    assert "a1 + a3 and a2 + a3" in outcome.stderr and "along (0, 0, 1)" in outcome.stderr
    assert "R_H |e| / V" in outcome.stdout and "cm³/C" in outcome.stdout
    assert main(["plot", "body_centred.h5", "-o", "out"]) == 0
    assert {path.stem for path in folder.glob("out/*-band.png")} == {"doping-band", "field_along_x-band"}


def test_an_unconverged_point_gives_status_3_also_when_run_again(folder):
    write("in.toml", QUICK + "[dmft]\nmax_iterations = 1")
    assert "not converged" in run("in.toml", status=3).stdout
    assert "0 of 8 points to compute" in run("in.toml", status=3).stderr


@pytest.mark.long
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(folder):
    write("in.toml", long_input(5000).replace("[4, 8]", "4"))
    log = run("in.toml").stderr
    assert "100% 3/3 points" in log and "left" in log and "\r" not in log
    reader, terminal = pty.openpty()
    command = [ROOT / "scripts/mpirun.sh", sys.prefix, "2", "-m", "hallmpi", "in.toml", "--fresh"]
    subprocess.run(
        command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=terminal, check=True
    )
    assert "% |" in os.read(reader, 4096).decode(errors="replace")


def test_doctor_reports_and_tries_the_installation(folder):
    report = run("doctor", ranks=3, env={"OMP_NUM_THREADS": ""}).stdout
    assert "3 rank(s)" in report and "1 thread(s)" in report and report.count(" ok\n") == 3
    assert ("parallel (mpio)" in report) == h5py.get_config().mpi
    assert not list(folder.iterdir())


def test_examples_never_overwrite(folder):
    write("na07.toml", "mine")
    assert main(["examples", "."]) == 0
    assert (folder / "na07.toml").read_text() == "mine" and (folder / "paper/free.toml").is_file()


def test_every_point_in_trouble_gets_a_figure_and_the_others_keep_their_numbers():
    settings = Settings(TightBinding.of_band(Band.triangular(-1, -1)))
    entries = [Entry("a", "dmft", U, 1, 1, settings, Result(status="ok" if U != 1 else "failed")) for U in range(47)]
    numbers = {entry.U: number for number, entry in point_plots.numbered(entries)}
    assert numbers == {2 * index: index + 1 for index in range(24)} | {1: 25}

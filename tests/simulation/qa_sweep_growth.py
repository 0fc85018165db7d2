# SPDX-License-Identifier: GPL-3.0-or-later
"""A finished sweep takes more SNRs, draws and systems, also if version 0.1.0 stored it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfsftn import ChannelSpec, FrameConfig
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation import Sweep, System, engine, run_sweep

SYSTEM = System(FrameConfig(16, 4), ChannelSpec("eva", 5e3))
SWEEP = Sweep({"ftn": SYSTEM}, [0, 12], frames=4, errors=6, min_draws=2, max_draws=4)
# What version 0.1.0 wrote when it was given these flags.
RELEASED = Path(__file__).with_name("released_sweep")
FLAGS = "sweep -M 16 -N 4 --beta 0.35 --doppler 5e3 --frames 4 --snr 0,12 --errors 6 --min-draws 2"
FLAGS += " --max-draws 4 --workers 1"


@pytest.fixture
def simulated(monkeypatch):
    """The scheme, SNR and draw of all that is computed."""
    calls, simulate = [], engine.simulate

    def counting(system, draw, snr_db, *effort):
        calls.append((system.scheme, snr_db, draw))
        return simulate(system, draw, snr_db, *effort)

    monkeypatch.setattr(engine, "simulate", counting)
    return calls


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_growing_in_steps_repeats_no_draw_and_ends_where_one_run_does(tmp_path, simulated):
    sweep = SWEEP
    for more in (
        {},
        {"snr_db": [0, 6, 12]},
        {"max_draws": 7},
        {"errors": 14, "min_draws": 3, "snr_db": [12, 6, 3, 0]},
        {"systems": {"ofdm": replace(SYSTEM, scheme="ofdm"), "ftn": SYSTEM}},
    ):
        sweep, before = replace(sweep, **more), len(simulated)
        grown = run_sweep(sweep, tmp_path / "steps.csv", workers=1)
        assert len(simulated) > before
    in_steps = sorted(simulated)
    simulated.clear()
    at_once = run_sweep(sweep, tmp_path / "once.csv", workers=1)
    assert in_steps == sorted(simulated)
    assert all(np.array_equal(grown[label].tallies, at_once[label].tallies) for label in at_once)
    assert (tmp_path / "steps.csv").read_text() == (tmp_path / "once.csv").read_text()


def test_workers_that_run_ahead_grow_a_sweep_alike(tmp_path):
    larger = replace(SWEEP, snr_db=[0, 6, 12], errors=12, max_draws=9)
    run_sweep(SWEEP, tmp_path / "a.csv", workers=1)
    grown = run_sweep(larger, tmp_path / "a.csv", workers=2)["ftn"]
    assert np.array_equal(grown.tallies, run_sweep(larger, workers=1)["ftn"].tallies)


@pytest.mark.parametrize(
    ("less", "cause"),
    [
        ({"snr_db": [0, 6]}, "also has snr_db of 12"),
        ({"max_draws": 3}, "max_draws is 4, not 3"),
        ({"errors": 5}, "errors is 6, not 5"),
        ({"systems": {"other": SYSTEM}}, "it has 'ftn', not 'other'"),
    ],
)
def test_a_finished_table_is_not_replaced_by_a_smaller_one(tmp_path, less, cause):
    run_sweep(SWEEP, tmp_path / "a.csv", workers=1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=cause):
        run_sweep(replace(SWEEP, **less), tmp_path / "a.csv", workers=1)
    assert contents(tmp_path) == before


def test_an_unfinished_sweep_may_settle_for_the_draws_that_it_has(tmp_path, simulated):
    run_sweep(SWEEP, tmp_path / "a.csv", workers=1)
    (tmp_path / "a.csv").unlink()
    before = contents(tmp_path)["a.draws.csv"], len(simulated)
    curve = run_sweep(replace(SWEEP, max_draws=3), tmp_path / "a.csv", workers=1)["ftn"]
    assert curve.total("draws").max() == 3
    assert (contents(tmp_path)["a.draws.csv"], len(simulated)) == before


@pytest.fixture
def released(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.otfsftn.command.sweep.plot_curves", lambda *_: None)  # slow
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    return [*FLAGS.split(), "-o", str(tmp_path / "a.csv")]


def test_a_released_sweep_opens_without_work_in_a_later_version(tmp_path, released, simulated):
    assert main(released) == 0 and not simulated
    now, then = contents(tmp_path), contents(RELEASED)
    assert now["a.draws.csv"] == then["a.draws.csv"]
    assert now["a.csv"].splitlines()[2:] == then["a.csv"].splitlines()[2:]


def test_a_released_sweep_resumes_to_the_released_results(tmp_path, released, simulated):
    (tmp_path / "a.csv").unlink()
    lines = (RELEASED / "a.draws.csv").read_text().splitlines(keepends=True)
    (tmp_path / "a.draws.csv").write_text("".join(lines[:6]) + lines[6][:9])
    assert main(released) == 0
    assert [draw for _, _, draw in simulated] == [1, 2, 3]
    assert (tmp_path / "a.draws.csv").read_text().startswith("".join(lines[:6]))
    tables = [contents(folder)["a.csv"].splitlines()[2:] for folder in (tmp_path, RELEASED)]
    assert tables[0] == tables[1]


def test_a_released_sweep_grows_into_format_2_with_all_its_draws(tmp_path, released, simulated):
    grown = [*released, "--snr", "0:6:12", "--max-draws", "5"]
    assert main(grown) == 0
    assert [call[1:] for call in simulated if call[1] != 6] == [(12, 4)]
    lines = (tmp_path / "a.draws.csv").read_text().splitlines()
    assert lines[0] == "# otfsftn sweep draws, format 2"
    assert lines[2:9] == (RELEASED / "a.draws.csv").read_text().splitlines()[2:]
    simulated.clear()
    assert main(grown) == 0 and not simulated


def test_a_released_sweep_of_the_modem_goes_on_in_air_format_1(tmp_path, released, capsys):
    lines = (RELEASED.parent / "released_modem.draws.csv").read_text().splitlines(keepends=True)
    journal = tmp_path / "b.draws.csv"
    journal.write_text("".join(lines[:5]))
    flags = "sweep -M 32 -N 6 --precoder fast --csi estimated --doppler 50 --feedback-delay 1e-3"
    flags += f" --snr 6,15 --frames 6 --max-draws 3 --workers 1 --no-rate -o {tmp_path}/b.csv"
    for name in ("air_version", "retries"):
        assert main([*flags.split(), f"--{name.replace('_', '-')}=2"]) == 2
        assert f"{name} is absent, not 2" in capsys.readouterr().err
    assert main(flags.split()) == 0 and "air format 1" in capsys.readouterr().err
    resumed = journal.read_text().splitlines(keepends=True)
    assert resumed[:5] == lines[:5] and "air_version" not in (tmp_path / "b.csv").read_text()
    then, now = (
        np.loadtxt(rows[3:], delimiter=",", usecols=(-8, -6, -1)) for rows in (lines, resumed)
    )
    assert now == pytest.approx(then)  # the frames, their bits and their airtime


def test_a_sweep_of_the_modem_never_mixes_air_formats(tmp_path):
    modem = System(FrameConfig(32, 6), ChannelSpec("awgn"), precoder="none")
    sweep = Sweep({"a": modem}, [20], frames=1, max_draws=1, information_rate=False)
    first = replace(sweep, systems={"a": replace(modem, air_version=1)})
    run_sweep(first, tmp_path / "1.csv", workers=1)
    more = replace(sweep, systems={"b": modem, "a": modem}, max_draws=2)
    grown = run_sweep(more, tmp_path / "1.csv", workers=1)
    airtimes = [curve.total("airtime")[0] for curve in grown.values()]
    assert airtimes == pytest.approx([2 * 490] * 2)
    run_sweep(sweep, tmp_path / "2.csv", workers=1)
    with pytest.raises(ValueError, match="air_version is 3, not absent"):
        run_sweep(first, tmp_path / "2.csv", workers=1)


@pytest.mark.parametrize("damage", [("format 1", "format 3"), ('"snr_db"', '"snr"'), ("# {", "{")])
def test_a_header_that_is_not_understood_is_left_alone(tmp_path, released, damage, capsys):
    journal = tmp_path / "a.draws.csv"
    journal.write_text(journal.read_text().replace(*damage))
    before = contents(tmp_path)
    assert main(released) == 2 and "a.draws.csv" in capsys.readouterr().err
    assert contents(tmp_path) == before

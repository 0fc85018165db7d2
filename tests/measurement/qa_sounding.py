# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sound, on drives through the tests' own channel."""

import json
import shutil
import subprocess

import numpy as np
import pandas
import pytest
import scipy.io
from air_channel import StreamChannel
from drive import Drive, Replay, Street, auto_goodput, path_errors, snapshots, spread
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link import RecordingWriter, open_recording
from gnuradio.otfsftn.measurement import sound, sounding
from link_runs import FRAME, RATE
from manual import ROOT, snippets
from spreadsheets import SAVED, formulas

DRAW, SECONDS = 41, 0.4
NAME = '=1+1,"@SUM(A1);-x $\\frac$ é,'


@pytest.fixture
def no_page(monkeypatch):
    """It takes longer than a short sounding."""
    monkeypatch.setattr(sounding, "draw_page", lambda *_: None)


def assert_paths_found(trace, truth, but=lambda time: False):
    errors = [path_errors(rest, truth(time)) for time, *rest in snapshots(trace) if not but(time)]
    assert len(errors) > 5 and (np.concatenate(errors) < [40e-9, 15]).all()


def assert_spreads(summary, truth, seconds):
    moments = [truth(time) for time in np.linspace(0, seconds, 9)]
    for k, name in ((1, "delay_spread_s"), (2, "doppler_spread_hz")):
        true = np.mean([spread(moment[k], moment[0]) ** 2 for moment in moments]) ** 0.5
        assert summary[name] == pytest.approx(true, rel=0.05)


def test_a_drive_whose_payload_is_lost_gives_its_paths_and_replays_as_well(
    tmp_path, no_page, capsys
):
    recording = Drive(DRAW).record(tmp_path / "drive.sigmf-meta", SECONDS, "256qam")
    summary, truth = sound(recording, trace := tmp_path / "trace.csv"), Drive(DRAW).truth
    assert_paths_found(trace, truth)
    assert_spreads(summary, truth, SECONDS)
    powers, _, dopplers = truth(SECONDS / 2)
    assert summary["k_factor_db"] == pytest.approx(
        10 * np.log10(1 / (1 / powers.max() - 1)), abs=0.3
    )
    assert summary["carrier_offset_hz"] == pytest.approx(17e3 + powers @ dopplers, abs=3)
    samples = next(open_recording(recording).read())
    assert summary["snr_db"] == pytest.approx(20, abs=1)
    assert summary["level_dbfs"] == pytest.approx(10 * np.log10(np.mean(abs(samples) ** 2)), abs=1)
    assert summary["prediction_s"] >= 0.05 and summary["tracked_share"] == 1

    true, played = (auto_goodput(c, 0.2, 0.15) for c in (Drive(DRAW), Replay(trace, 20, 0)))
    assert played == pytest.approx(true, rel=0.05)

    with RecordingWriter(short := tmp_path / "short.cf32", RATE, {}) as writer:
        writer.write(np.fromfile(tmp_path / "drive.sigmf-data", "c8", 130_000))
    main(["rx", str(short), str(tmp_path / "file"), "--json"])
    counts = json.loads(capsys.readouterr().out)
    assert counts["bad_payloads"] > 20 and counts["frames_ok"] == 0


def test_a_path_that_comes_and_one_that_goes_are_in_the_trace_while_they_last(tmp_path, no_page):
    drive = Drive(DRAW)
    paths = [(1, 0, 100), (0.5j, 0.5e-6, -300), (0.4, 1.2e-6, 420), (0.3, 2e-6, -50)]
    drive.delays = np.array([delay for _, delay, _ in paths])
    drive.paths = StreamChannel(
        paths, RATE, envelope=lambda t: np.hstack([t >= 0, t >= 0, t < 0.15, t > 0.3])
    )
    sound(drive.record(tmp_path / "a.sigmf-meta", 0.5), trace := tmp_path / "trace.csv")
    assert_paths_found(trace, drive.truth, but=lambda t: min(abs(t - 0.15), abs(t - 0.3)) < 0.03)
    for time, powers, delays, _ in snapshots(trace):
        late = delays - delays[powers.argmax()]
        assert not 0.18 < time < 0.27 or powers[late > 0.8e-6].sum() < 0.003


def test_a_car_that_passes_a_mast_keeps_its_tracks_while_all_of_them_change(tmp_path, no_page):
    street, trace = Street(start=0.8), tmp_path / "trace.csv"
    summary = sound(street.record(tmp_path / "a.sigmf-meta", 0.2), trace)
    assert_paths_found(trace, street.truth)
    assert_spreads(summary, street.truth, 0.2)
    rows = pandas.read_csv(trace, skiprows=2)
    assert rows.track.value_counts().head(4).min() == summary["snapshots"]


def test_a_trace_that_reaches_its_limit_is_kept_and_short_bursts_get_a_warning(
    tmp_path, no_page, monkeypatch, capsys
):
    sender, drive = kernels.transmitter(otfsftn.AirFormat(FRAME).open_loop_plan()), Drive(DRAW)
    bursts = (np.r_[sender.send_burst(bytes, 0, 1), np.zeros(30_000)] for _ in range(12))
    (0.1 * np.concatenate([drive(burst) for burst in bursts])).astype("c8").tofile(
        tmp_path / "a.cf32"
    )
    monkeypatch.setattr(sounding, "_MOST_ROWS", 40)
    assert main(["sound", f"{tmp_path}/a.cf32", "-o", f"{tmp_path}/t.csv"]) == 1
    out, error = capsys.readouterr()
    assert "short and far apart" in out and "sound the rest with --start 0.0" in error
    assert 0 < otfsftn.read_trace(tmp_path / "t.csv").duration < 0.04


def response(gains_at, delays, times):
    return gains_at(times) @ np.exp(-2j * np.pi * np.outer(delays, np.linspace(-1.8e6, 1.8e6, 25)))


@pytest.mark.parametrize(("doppler", "seconds"), [(500, 0.15), (20, 0.25)])
def test_rich_scattering_is_replayed_as_it_was(tmp_path, no_page, doppler, seconds):
    drive = Drive(DRAW, doppler, rays=20, drift=0)
    summary = sound(drive.record(tmp_path / "a.sigmf-meta", seconds), trace := tmp_path / "t.csv")
    trace, times = otfsftn.read_trace(trace), np.linspace(0.002, seconds - 0.002, 200)
    true = abs(response(drive.paths.gains_at, drive.delays, times))
    moments = (trace.after(time - summary["start_s"]) for time in times)
    played = abs(np.array([response(lambda _, p=p: p.gains, p.delays, 0) for p in moments]))
    played *= np.linalg.norm(true) / np.linalg.norm(played)
    assert np.sum((played - true) ** 2) < 0.01 * np.sum(true**2)
    # The paths do not cancel, and the clocks' offset has not added up.
    assert abs(trace.level_db) < 0.6 and trace.delay_range[1] < 2.85e-6
    assert summary["prediction_s"] < 0.02 and summary["k_factor_db"] < 3
    if doppler == 500:
        assert summary["tracked_share"] == 0
        assert summary["doppler_spread_hz"] == pytest.approx(
            spread(drive.truth(0)[2], drive.truth(0)[0]), 0.05
        )


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A recording of a sparse channel and then a rich one, and its sounding with one thread."""
    folder = tmp_path_factory.mktemp("mixed")
    parts = [Drive(DRAW, rays=rays).record(folder / f"{rays}.cf32", 0.04) for rays in (1, 20)]
    (recording := folder / f"{NAME}.cf32").write_bytes(b"".join(p.read_bytes() for p in parts))
    (one := folder / "one").mkdir()
    assert (
        main(
            [
                "sound",
                str(recording),
                "-o",
                f"{one}/trace.csv",
                "--threads",
                "1",
                "--save",
                "pdf,svg",
            ]
        )
        == 0
    )
    return recording, one


def test_any_number_of_threads_gives_the_same_bytes(mixed, tmp_path, capsys):
    recording, one = mixed
    assert (
        main(
            [
                "sound",
                str(recording),
                "-o",
                f"{tmp_path}/trace.pdf",
                "--threads",
                "5",
                "--save",
                "svg",
            ]
        )
        == 0
    )
    files = sorted(path.name for path in one.iterdir())
    assert len(files) == 10 and files == sorted(path.name for path in tmp_path.iterdir())
    assert not [
        name for name in files if (one / name).read_bytes() != (tmp_path / name).read_bytes()
    ]
    said = capsys.readouterr().out
    assert "told apart if they differ by 260 ns" in said and "free-running radios cannot" in said
    assert "are not its echoes" in said


def test_the_files_load_in_pandas_and_scipy_and_a_name_stays_text(mixed):
    trace = mixed[1] / "trace.csv"
    for table in mixed[1].glob("*.csv"):
        text, read = table.read_text(), pandas.read_csv(table, skiprows=2)
        assert text.startswith("# otfsftn ") and ", format 1\n" in text and not formulas(text)
        assert json.loads(text.splitlines()[1][1:])["recording"] == f"{NAME}.cf32"
        assert len(read) == text.count("\n") - 3 and all(kind.kind in "fi" for kind in read.dtypes)
    rows, stored = (
        pandas.read_csv(trace, skiprows=2),
        scipy.io.loadmat(trace.with_suffix(".mat"), simplify_cells=True),
    )
    assert all(rows[name].to_numpy() == pytest.approx(stored[name], abs=1e-12) for name in rows)
    assert stored["map"]["power_db"].shape == (stored["delay"]["delay_s"].size, 201)
    assert np.sum(10 ** (stored["doppler"]["power_db"] / 10)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("form", SAVED)
def test_a_trace_reads_alike_from_a_spreadsheet(mixed, tmp_path, form):
    trace = mixed[1] / "trace.csv"
    (tmp_path / "saved.csv").write_bytes(SAVED[form](trace.read_text()))
    one, other = (otfsftn.read_trace(file) for file in (trace, tmp_path / "saved.csv"))
    assert one.cue.stored.digest == other.cue.stored.digest


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_manuals_lines_load_a_trace_and_a_log_in_octave(mixed, tmp_path):
    for name in ("trace.csv", "trace.mat"):
        shutil.copy(mixed[1] / name, tmp_path)
    main(["rx", str(mixed[0]), str(tmp_path / "file"), "--log", str(tmp_path / "log.csv")])
    [code] = snippets(ROOT / "docs" / "reference" / "traces.md", "octave")
    code += "disp(jsonencode({trace(:, 4), sounding.delay_s, frames{5}, frames{12}}))"
    out = subprocess.check_output(
        ["octave-cli", "--eval", code], cwd=tmp_path, stderr=subprocess.DEVNULL
    )
    delays, stored, snrs, outcomes = json.loads(out)
    rows, log = (pandas.read_csv(tmp_path / name, skiprows=2) for name in ("trace.csv", "log.csv"))
    assert delays == pytest.approx(list(rows.delay_s), abs=1e-12) and stored == pytest.approx(
        delays, abs=1e-12
    )
    assert np.array(snrs, float) == pytest.approx(log.snr_db.to_numpy(), nan_ok=True)
    assert outcomes == list(log.outcome)


def test_an_overflow_keeps_the_time_and_a_part_can_be_sounded_alone(tmp_path, no_page):
    Drive(DRAW).record(meta := tmp_path / "a.sigmf-meta", 0.25)
    samples = np.fromfile(data := meta.with_suffix(".sigmf-data"), "c8")
    np.delete(samples, slice(700_000, 853_001)).tofile(data)
    document = json.loads(meta.read_text())
    document["captures"].append({"core:sample_start": 700_000, "core:global_index": 853_001})
    meta.write_text(json.dumps(document))
    summary = sound(meta, trace := tmp_path / "trace.csv")
    assert_paths_found(trace, Drive(DRAW).truth)
    assert summary["end_s"] == pytest.approx(samples.size / RATE, abs=1e-3)
    assert summary["tracked_share"] == 1 and 0.85 < summary["covered_share"] < 0.93
    part = sound(meta, trace, start=0.1, duration=0.14)
    assert (part["start_s"], part["end_s"]) == pytest.approx((0.115, 0.237), abs=0.005)
    assert_paths_found(trace, Drive(DRAW).truth)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_sounding_signal_of_any_air_format_needs_no_file(tmp_path, no_page, capsys, version):
    sent, frame = str(tmp_path / "sent.sigmf"), ["-M", "64", "--air-version", str(version)]
    assert main(["tx", "--sound", *frame, sent, "--duration", "0.05"]) == 0
    recording, rate = open_recording(sent), FRAME.sample_rate / 2
    samples = np.concatenate(list(recording.read()))
    assert 0.05 <= samples.size / rate < 0.08
    with RecordingWriter(tmp_path / "heard.sigmf", rate, recording.parameters) as writer:
        writer.write(StreamChannel([(1, 0, 0), (0.5, 2e-6, 0)], rate)(samples))
    capsys.readouterr()
    assert main(["sound", f"{tmp_path}/heard.sigmf", "-o", f"{tmp_path}/t", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["delay_spread_s"] == pytest.approx(0.8e-6, 0.05)
    assert summary["covered_share"] > 0.85


def test_each_sender_has_a_channel_of_its_own(tmp_path, no_page, capsys):
    plan, parts = otfsftn.AirFormat(FRAME).open_loop_plan(), []
    for sender, echo in ((3, 0), (9, 1)) * 2:
        source = kernels.transmitter(plan, settings=kernels.link_settings(sender=sender))
        parts.append(StreamChannel([(1, 0, 0), (echo, 1e-6, 0)], RATE)(source.send_burst(bytes)))
    (0.1 * np.concatenate(parts)).astype("c8").tofile(recording := tmp_path / "two.cf32")
    words = ["sound", str(recording), "-o", f"{tmp_path}/t.csv", "--json"]
    for flags, wanted in (([], 0), (["--sender", "9"], 0.5e-6)):
        assert main(words + flags) == 0
        out, error = capsys.readouterr()
        assert json.loads(out)["delay_spread_s"] == pytest.approx(wanted, abs=3e-8)
        assert ("--sender 9" in error) == (not flags)
    assert main([*words, "--sender", "4"]) == 1
    assert "no burst of sender 4, but some of 3, 9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("sound noise.cf32 -o t.csv", 1, "0 detections"),
        ("sound noise.cf32 -o nowhere/t.csv", 2, "No such file"),
        ("sound noise.cf32 -o t.csv --interval 0", 2, "interval must be"),
        ("sound noise.cf32 -o t.csv --start nan", 2, "start must be"),
        ("sound noise.cf32 -o t.csv --threads 0", 2, "threads"),
        ("sound noise.cf32 -o -", 2, "several files"),
        ("sound t.mat -o t.csv --format cf32", 2, "both read and written"),
        ("sound soapy:driver=otfsftn -o t.csv", 2, "otfsftn record"),
        ("tx noise.cf32", 2, "required: SINK"),
        ("tx --sound noise.cf32 out.cf32", 2, "sends no file"),
        ("tx --sound out.cf32 --duration 0", 2, "above 0"),
        ("tx --sound out.cf32 --duration inf", 2, "fill the disk"),
    ],
)
def test_what_gives_no_channel_is_named_and_leaves_no_file(
    tmp_path, monkeypatch, capsys, words, status, cause
):
    monkeypatch.chdir(tmp_path)
    for name in ("noise.cf32", "t.mat"):
        np.random.default_rng(0).normal(0, 0.01, 40_000).astype("f4").tofile(name)
    assert main(words.split()) == status and cause in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["noise.cf32", "t.mat"]


def test_paths_that_fade_in_turn_do_not_pass_for_a_clock_offset(tmp_path, no_page):
    """At 55 ms, the pilots of this draw line up as if the clocks differed by 95 ppm."""
    recording = Drive(100, 100).record(tmp_path / "a.sigmf-meta", 0.25)
    assert sound(recording, tmp_path / "trace.csv")["tracked_share"] == 1
    assert_paths_found(tmp_path / "trace.csv", Drive(100, 100).truth)


def test_a_first_burst_that_was_resampled_in_error_is_left_out(tmp_path, no_page):
    """Its pilots line up as if the clocks differed by 50 ppm, and no earlier burst says better."""
    recording = Drive(200, 100).record(tmp_path / "a.sigmf-meta", 0.25)
    summary = sound(recording, tmp_path / "trace.csv")
    assert summary["tracked_share"] == 1 and 0.007 < summary["start_s"] < 0.009
    assert_paths_found(tmp_path / "trace.csv", Drive(200, 100).truth)

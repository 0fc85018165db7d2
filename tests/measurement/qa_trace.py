# SPDX-License-Identifier: GPL-3.0-or-later
"""Traces: how they are read, and how they play in the kernel, the block, the link and a sweep."""

import json
import pickle
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn import ChannelSchedule, ChannelSpec, FrameConfig, Paths, read_trace
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation import Sweep, System, run_sweep
from spreadsheets import SAVED

FRAME = FrameConfig(M=32, N=4)
RATE = FRAME.sample_rate
HEADER = "time_s,gain_re,gain_im,delay_s,doppler_hz"


def size_of(t):
    return 1 - 4 * t


def delay_of(t):
    return 0.4e-6 + 0.3e-6 * t


def phase_of(t):
    return 2 * np.pi * (333 * t + 900 * t**2)


def gliding(t):
    """One path whose size, delay and Doppler all change."""
    gain = size_of(t) * np.exp(1j * phase_of(t))
    return t, gain.real, gain.imag, delay_of(t), 333 + 1800 * t


@pytest.fixture
def write(tmp_path):
    def write_trace(rows, header=HEADER, name="trace.csv"):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write_trace


def through_block(channel, samples):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    block = otfsftn.dd_channel(FRAME, channel, time_zero=0)
    graph.connect(blocks.vector_source_c(samples), block, sink)
    graph.start()
    streams.finish(graph)
    truths = [otfsftn.paths_from_pmt(tag.value) for tag in sink.tags()]
    return np.array(sink.data()), truths


@pytest.mark.usefixtures("each_instruction_set")
def test_a_path_glides_between_snapshots_as_its_formula_does(write):
    trace, t = read_trace(write(map(gliding, np.arange(6) * 0.02))), np.arange(0.1 * RATE) / RATE
    played = trace.apply(np.exp(2j * np.pi * 400e3 * t), RATE)
    sent_at = t - delay_of(t)
    expected = size_of(t) * np.exp(1j * phase_of(sent_at) + 2j * np.pi * 400e3 * sent_at)
    assert abs(played - expected)[30:-30].max() < 2e-3
    now = trace.after(0.037)
    assert now.gains == pytest.approx([size_of(0.037) * np.exp(1j * phase_of(0.037))])
    assert (now.delays[0], now.dopplers[0]) == pytest.approx(gliding(0.037)[3:])


def test_the_block_plays_what_the_kernel_does_however_the_stream_is_cut(write):
    file = write(map(gliding, np.arange(6) * 0.004))
    tone = np.exp(0.3j * np.arange(round(0.03 * RATE)))
    played, truths = through_block(str(file), tone)
    assert abs(played - read_trace(file).apply(tone, RATE)).max() < 2e-3
    seconds = np.arange(40) * FRAME.frame_samples / RATE
    assert [abs(paths.gains[0]) for paths in truths[:40]] == pytest.approx(size_of(seconds))


def test_frames_that_repeat_a_draw_step_through_the_trace_and_are_planned_for_it(write):
    schedule = ChannelSchedule(write(map(gliding, np.arange(3) * 0.05)), 8, repeat=True)
    _, truths = through_block(schedule, np.ones(24 * FRAME.frame_samples))
    sizes = size_of(np.arange(24) // 8 * 8 * FRAME.frame_samples / RATE)
    assert [abs(paths.gains[0]) for paths in truths] == pytest.approx(sizes)
    plans = otfsftn.PlanSchedule(FRAME, schedule, 10)
    assert plans(7) is plans(0) and plans(8) is not plans(7)


RAY_HEADER = "Time (ms),Delay (ns),Power (dB),Doppler (Hz)"


def ray_traced():
    """Without phases, in any order, and with a path that lasts from 20 to 60 ms."""
    for ms in range(0, 110, 10):
        rows = [(ms, 3000, -100, 130), (ms, 3400, -106, -70)][:: 1 if ms % 20 else -1]
        yield from rows + [(ms, 3900, -103, 210)] * (20 <= ms <= 60)


def test_a_ray_tracers_paths_keep_their_doppler_and_come_and_go_smoothly(write):
    trace = read_trace(write(ray_traced(), RAY_HEADER))
    t = np.arange(0.1 * RATE) / RATE
    played = 1e5 * trace.apply(np.ones(t.size), RATE)[20:-20]
    lasting = np.exp(2j * np.pi * 130 * (t - 3e-6)) + 10**-0.3 * np.exp(
        -2j * np.pi * 70 * (t - 3.4e-6)
    )
    envelope = np.interp(t, [0.01, 0.02, 0.06, 0.07], [0, 10**-0.15, 10**-0.15, 0])
    assert abs(played - lasting[20:-20]) == pytest.approx(envelope[20:-20], abs=1e-3)
    assert trace.level_db == pytest.approx(-100 + 10 * np.log10(1 + 10**-0.6 + 0.5 * 10**-0.3))
    assert trace.at_unit_power().level_db == pytest.approx(0, abs=1e-9)


def test_it_leads_back_to_its_start_without_a_jump(write):
    trace = read_trace(write(ray_traced(), RAY_HEADER), unit_power=True)
    played = trace.apply(np.ones(round(0.25 * RATE)), RATE)[20:-20]
    assert abs(np.diff(played)).max() < 3 * 2 * np.pi * 210 / RATE
    assert trace.after(0.11 + 0.033).gains == pytest.approx(trace.after(0.033).gains)


def test_rows_of_different_tracks_are_not_one_path(write):
    rows = [(0, 1, 0, 0, 0, 1), (0.01, -1, 0, 0, 0, 1), (0.02, 1, 0, 0, 0, 2)]
    trace = read_trace(write(rows, HEADER + ",track"))
    assert abs(trace.after(0.005).gains.sum()) == pytest.approx(1)
    assert abs(trace.after(0.015).gains.sum()) == pytest.approx(0, abs=1e-9)


def test_an_outage_is_silence_and_a_long_gap_is_named(write, caplog):
    times = [*np.arange(30) * 0.01, 2]
    trace = read_trace(write((t, int(not 0.095 < t < 0.205), 0, 0, 0) for t in times))
    assert abs(trace.after(0.15).apply(np.ones(100), RATE)).max() == 0
    otfsftn.check_paths(FRAME, trace.after(0.15))
    assert "1.71 s from 0.29 s on have no snapshot" in caplog.text


@pytest.mark.parametrize("form", [*SAVED, "sorted by delay", "merged times"])
def test_it_reads_alike_however_it_is_saved(write, form):
    rows = [(f"{t:.3f}", f"{g:.4f}", "0.25", f"{d:.9f}", "-71.5") for t in np.arange(900) * 0.002
            for g, d in ((1 - t / 4, 0), (0.5, 31e-9), (t / 9, 2.5e-6))]  # fmt: skip
    file = write(rows, '# otfsftn trace, format 1\n# {"a": "gain, delay", "b": 1}\n' + HEADER)
    if form in SAVED:
        file.with_name("other.csv").write_bytes(SAVED[form](file.read_text()))
    elif form == "merged times":
        write([("", *row[1:]) if k % 3 else row for k, row in enumerate(rows)], name="other.csv")
    else:
        write(sorted(rows, key=lambda row: row[3]), name="other.csv")
    one, other = (System(FRAME, ChannelSpec(f)) for f in (file, file.with_name("other.csv")))
    assert one == other and list(one.paths(5).gains) == list(other.paths(5).gains)


def test_only_the_first_link_is_played(write, caplog):
    rows = [
        (t, gain, 0, 0, 0, rx, k) for k, t in enumerate((0, 1)) for gain, rx in ((1, "a"), (5, "b"))
    ]
    assert read_trace(write(rows, HEADER + ",rx,snapshot")).after(0.5).gains == pytest.approx([1])
    assert "where rx is 'a' (2 of 4 rows)" in caplog.text


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ('"# otfsftn trace";" format 2";;\n' + HEADER, [(0, 1, 0, 0, 0)], "format 2.*reads 1"),
        (HEADER, [(0, 1, 0, 0, 0), ("soon", 1, 0, 0, 0)], "line 3: time_s is 'soon'"),
        (HEADER, [(0, 1, 0, 0, 0), (1e-8, 1, 0, 0, 0)], "check the time's unit"),
        (HEADER, [(0, 1, 0, 0, 0), (1e9, 1, 0, 0, 0)], "check the time's unit"),
        (HEADER, [(0, 1, 0, 0, 0), (1, 1, 0, 300, 0)], "at 1 s a delay is 300 s"),
        (HEADER, [(0, 0, 0, 0, 0), (1, 0, 0, 0, 0)], "gains are 0"),
        (HEADER, [(0, 1, 0, 0, 0)] + [(1, 1, 0, 0, 0)] * 2049, "limit of 2048 paths"),
        (HEADER + ",time_ms", [(0, 1, 0, 0, 0, 0)], "both time_s and time_ms"),
        (HEADER.replace("delay_s", "delay_taps"), [(0, 1, 0, 0, 0)], "delay_taps needs a frame"),
    ],
)
def test_a_fault_is_named(write, header, rows, cause):
    with pytest.raises(ValueError, match=f"^paths file .*{cause}"):
        read_trace(write(rows, header))


def test_a_file_past_the_limit_is_refused_before_its_rows_are_read(write):
    file = write([("broken",), *[(0, 1, 0, 0, 0)] * 9000])
    with file.open("ab") as grown:
        grown.truncate((256 << 20) + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB for a trace"):
        read_trace(file)


def test_a_longer_trace_takes_no_more_memory(write):
    def peak(snapshots):
        rows = ((k / 100, 1, 0, p * 1e-7, p) for k in range(snapshots) for p in range(30))
        file = write(rows, name=f"{snapshots}.csv")
        tracemalloc.start()
        read_trace(file)
        most = tracemalloc.get_traced_memory()[1] - min(file.stat().st_size, 1 << 20)
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(1500) < 1.2 * peak(300)


def test_a_worker_elsewhere_reads_the_same_file_or_says_that_it_cannot(write):
    file = write(map(gliding, [0, 0.1, 0.2]))
    system = System(FRAME, ChannelSpec(file))
    sent = pickle.dumps(system)
    assert list(pickle.loads(sent).paths(1).gains) == list(system.paths(1).gains)
    write(map(gliding, [0, 0.1]))
    with pytest.raises(ValueError, match="each worker needs the same trace"):
        pickle.loads(sent).paths(1)
    assert type(replace(system.paths(), gains=[1])) is Paths


def staircase(write):
    """A flat channel that falls by 3 dB in each 0.1 s."""
    rows = [(k / 10 + late, 2 ** (-k / 2), 0, 2e-6, 0) for k in range(5) for late in (0, 0.0999)]
    return write([*rows, (0.5, 0.25, 0, 2e-6, 0)])


def capacities(channel, **settings):
    system = System(FRAME, channel, scheme="capacity", **settings)
    sweep = Sweep({"c": system}, [20], errors=None, duration=0.1, settle=0)
    assert sweep.max_draws == 5
    return run_sweep(sweep, workers=1)["c"].tallies[:, 0, 1]


def test_a_sweeps_draws_are_stretches_that_do_not_overlap_at_the_level_asked_for(write):
    file = staircase(write)
    snr = 2 ** capacities(ChannelSpec(file)) - 1
    assert sorted(snr / snr[0]) == pytest.approx(2.0 ** np.arange(-4, 1), rel=0.01)
    assert 2 ** capacities(ChannelSpec(file), unit_power=True) - 1 == pytest.approx(snr[0], 0.01)
    scaled = 2 ** capacities(ChannelSpec(file, unit_power=True)) - 1
    assert scaled.mean() == pytest.approx(snr[0], 0.01) and scaled == pytest.approx(
        snr * scaled[0] / snr[0], 1e-4
    )
    with pytest.raises(ValueError, match=r"lasts 0\.5 s, and one draw takes 0\.6 s"):
        Sweep({"c": System(FRAME, ChannelSpec(file), scheme="capacity")}, [0], duration=0.6)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"csi_age": 1e-3, "predict": True},
        {"scheme": "otfs"},
        {"scheme": "ofdm"},
        {"precoder": "fast"},
        {"precoder": "none", "csi": "estimated"},
        {"scheme": "nr-ofdm", "modulation": "qpsk"},
        {"scheme": "nr-ofdm", "retries": 2},
        {"scheme": "nr-ofdm", "retries": 2, "csi": "perfect"},
    ],
    ids=str,
)
def test_each_scheme_meets_the_trace_and_not_its_first_snapshot(write, settings):
    rows = [(t, gain, 0, 1e-6, 40) for t, gain in ((0, 1), (0.05, 1), (0.051, 1e-3), (0.1, 1e-3))]
    system = System(FRAME, ChannelSpec(write(rows)), **settings)
    times = {"duration": 0.004, "settle": 0.012} if system.runs_in_time else {}
    sweep = Sweep({"s": system}, [20], 2, None, 3, 3, information_rate=False, **times)
    tallies = run_sweep(sweep, workers=1)["s"].tallies[:, 0]
    starts = [sweep.systems["s"].channel.start(draw) for draw in range(3)]
    assert [bool(delivered) for delivered in tallies[:, -2]] == [start < 0.05 for start in starts]
    assert starts[0] < 0.05 < starts[2]


def test_the_report_says_which_level_and_a_sweep_resumes(write, tmp_path, capsys):
    file, output = write(ray_traced(), RAY_HEADER), tmp_path / "curve.csv"
    words = f"sweep -M 32 -N 4 --snr 20 --frames 0 --workers 1 --json --channel {file}".split()
    for flags, level, said in (
        ([], "kept", "path loss"),
        (["--unit-power"], "normalised in each draw", "flight time of 3000 ns"),
        (["--mean-power", "-o", str(output)], "normalised", "its level of -98.2 dB is normalised"),
    ):
        assert main([*words, "--max-draws", "2", *flags]) == 0
        out, error = capsys.readouterr()
        report = json.loads(out)
        assert report["trace"]["level"] == level and said in error
        assert (report["bits_per_s_per_hz"][0] > 4) == bool(flags)
    assert main([*words, "--max-draws", "3", *flags]) == 0
    assert re.search('"level": "scaled to a mean of 0.000 dB"', output.read_text())
    write(list(ray_traced())[:-1], RAY_HEADER)
    assert main([*words, "--max-draws", "3", *flags]) == 2
    assert "holds another sweep" in capsys.readouterr().err


def test_a_sweep_that_was_stored_with_the_first_snapshot_goes_on_with_it(write, tmp_path):
    file, output = write(map(gliding, [0, 0.1, 0.2])), tmp_path / "curve.csv"

    def rates(channel, snrs):
        sweep = Sweep({"s": System(FRAME, ChannelSpec(channel))}, snrs, 0, None, 2, 2)
        return list(run_sweep(sweep, output, workers=1)["s"].tallies[:, 0, 1])

    assert rates(otfsftn.read_paths(file, FRAME), [0]) == rates(file, [0, 3])


@pytest.mark.parametrize(
    "flags",
    [
        "--frames-per-draw 4",
        "--precoder none --csi estimated",
        "--precoder none --csi estimated --flowgraph",
    ],
)
def test_a_link_loses_its_frames_where_the_trace_goes_deaf(write, tmp_path, capsys, flags):
    (tmp_path / "in").write_bytes(bytes(2000))
    for level, status in ((-100, 0), (-170, 1)):
        rows = [(ms, 9000, db, 50) for ms, db in ((0, -100), (5, -100), (6, level), (900, level))]
        words = (
            f"link {tmp_path}/in {tmp_path}/out -M 32 -N 4 --json {flags} --snr {20 - 22 * status}"
        )
        assert (
            main([*words.split(), "--unit-power", "--channel", str(write(rows, RAY_HEADER))])
            == status
        )
        report = json.loads(capsys.readouterr().out)
        assert report["frames_ok"] > 3 and report["trace"]["level"] == "normalised"

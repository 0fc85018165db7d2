# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings of a radio, their gaps, and the virtual radio on a trace."""

import json
import os
import signal
import subprocess
import sys
import time
from datetime import datetime

import numpy as np
import pmt
import pytest
import sigmf
import streams
from gnuradio import blocks, gr
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link import open_recording
from gnuradio.otfsftn.link.recording import recorder
from gnuradio.otfsftn.link.sample_blocks import chunk_sink, chunk_source
from gnuradio.otfsftn.measurement import read_log, sound
from private_network import isolated, shared_files

OTFSFTN = [sys.executable, "-c", "import sys, otfsftn_launcher; sys.exit(otfsftn_launcher.main())"]
TUNING = ["--frequency", "915e6", "--spacing", "2e3"]
RATE = 512_000
RAMP = (np.arange(50_000) / 2**16 * (1 - 1j)).astype("c8")
GAPS = [(1, 7), (8192, 123_456_789), (30_001, 1)]


def samples_of(name):
    return np.concatenate([np.zeros(0), *open_recording(name).read()])


@pytest.mark.parametrize("name", ["a", "a.sigmf-data", "a.sigmf"])
@pytest.mark.parametrize("sample_type", recorder.RECORDED_TYPES)
def test_each_gap_is_a_capture_and_the_files_are_whole_before_they_are_closed(
    tmp_path, name, sample_type
):
    made = recorder.Recorder(str(tmp_path / name), RATE, {"M": 8}, 2.4e9, sample_type)
    ends = chunk_source(iter([RAMP]), GAPS, RATE), chunk_sink(made.write, made.note_time)
    graph = gr.top_block()
    graph.connect(*ends)
    graph.start()
    streams.finish(graph)
    for step in (made.close, None):
        assert open_recording(tmp_path / name).gaps() == GAPS
        assert abs(samples_of(tmp_path / name) - RAMP).max() < 3e-5
        step and step()
    theirs = sigmf.fromfile(str(tmp_path / name))
    theirs.validate()
    assert theirs.read_samples() == pytest.approx(RAMP, abs=3e-5)
    first, _, late, _ = theirs.get_captures()
    dates = [
        datetime.fromisoformat(c["core:datetime"].replace("Z", "+00:00")) for c in (first, late)
    ]
    assert (dates[1] - dates[0]).total_seconds() == pytest.approx(123_464_988 / RATE, abs=2e-6)
    assert abs(dates[0].timestamp() - time.time()) < 600 and late["core:frequency"] == 2.4e9


def test_an_archive_whose_metadata_outgrows_its_room_keeps_it_all(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_METADATA_ROOM", 1024)
    made = recorder.Recorder(str(tmp_path / "a.sigmf"), RATE, {}, None)
    for k in range(20):
        made.note_time(k, 0)
        made.write(RAMP[:100])
    made.close()
    assert open_recording(tmp_path / "a.sigmf").gaps() == [
        (100 * k, RATE - 100) for k in range(1, 20)
    ]
    assert samples_of(tmp_path / "a.sigmf").size == 2000


def test_a_file_meta_sinks_times_show_its_gaps(tmp_path):
    graph, source = gr.top_block(), chunk_source(iter([RAMP]), GAPS[1:], RATE)
    sink = blocks.file_meta_sink(
        8, str(tmp_path / "a"), RATE, 1, blocks.GR_FILE_FLOAT, True, 7000, pmt.make_dict()
    )
    graph.connect(source, sink)
    graph.start()
    streams.finish(graph)
    sink.close()
    assert open_recording(tmp_path / "a").gaps() == GAPS[1:]
    assert open_recording(tmp_path / "a").gaps(2 * RATE)[0] == (16384, 246_913_578)


def wait_for(condition, process):
    while process.poll() is None and not condition():
        time.sleep(0.02)


def record_until(number, address, file):
    words = [
        *OTFSFTN,
        "record",
        f"uhd:{address}",
        file,
        *TUNING,
        "--gain",
        "12",
        "--description",
        "Köln",
    ]
    with subprocess.Popen(words) as process:
        wait_for(lambda: file.exists() and open_recording(file).gaps()[1:], process)
        process.send_signal(number)
    return process.returncode


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_an_interrupted_recording_has_its_settings_and_its_overflows(
    radio_address, tmp_path, number, status
):
    file = tmp_path / "a.sigmf-meta"
    assert (
        isolated(record_until, number, radio_address + ",noise=-40,overflow_every=0.1", file)
        == status
    )
    recording, fields = open_recording(file), json.loads(file.read_text())["global"]
    assert (recording.sample_rate, recording.frequency) == (RATE, 915e6)
    assert recording.parameters["gain_db"] == 12 and recording.parameters["spacing"] == 2e3
    assert fields["core:description"] == "Köln" and radio_address in fields["core:hw"]
    assert [lost for _, lost in recording.gaps()[:2]] == [1000, 1000]
    assert samples_of(file).size >= recording.gaps()[1][0] and samples_of(file).std() > 0


def hear_a_sounding(address, trace, folder):
    heard = f"uhd:{address},noise=-60,channel={trace},unit_power=1"
    kept = "--record", folder / "a.sigmf-meta", "--log", folder / "log.csv", "--annotate"
    with subprocess.Popen(
        [*OTFSFTN, "rx", heard, folder / "none", *TUNING, *kept, "--idle", "0.6"]
    ) as rx:
        wait_for(lambda: shared_files(address), rx)
        subprocess.check_call(
            [*OTFSFTN, "tx", "--sound", f"uhd:{address}", *TUNING, "--duration", "1.2"]
        )
    return rx.returncode


def test_a_trace_on_the_virtual_radio_is_recorded_and_sounded_back(radio_address, tmp_path):
    rows = [f"{t},{-90 - 5 * t},0,0\n{t},{-96 - 5 * t},20000,{10 + 4 * t}" for t in (0, 0.5, 1, 2)]
    (trace := tmp_path / "rays.csv").write_text(
        "\n".join(["time_s,power_db,delay_ns,doppler_hz", *rows])
    )
    assert isolated(hear_a_sounding, radio_address, trace, tmp_path) == 1  # it is no file
    log, marks = (
        read_log(tmp_path / "log.csv"),
        json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"],
    )
    assert (
        sum(int(mark["core:label"].split("/")[0]) for mark in marks if "/" in mark["core:label"])
        == sum(log["outcome"] == "ok")
        > 100
    )
    summary = sound(tmp_path / "a", tmp_path / "back.csv")
    assert summary["delay_spread_s"] == pytest.approx(8e-6, 0.05)
    assert summary["doppler_spread_hz"] == pytest.approx(0.4 * 12.5, 0.1)
    over = np.genfromtxt(tmp_path / "back.statistics.csv", delimiter=",", skip_header=2, names=True)
    assert np.polyfit(over["time_s"], over["level_dbfs"], 1)[0] == pytest.approx(-5, abs=0.5)


def log_a_peer(address, log):
    ends = "--address", "1", "--peer", "2", "--receive-frequency", "915e6", "--frequency", "920e6"
    words = [*OTFSFTN, "station", f"uhd:{address},noise=-60", *TUNING, *ends, "--log", log]
    peer = "--sender", "2", "--destination", "1", "--duration", "0.3", "--json"
    with subprocess.Popen(words) as station:
        wait_for(log.exists, station)
        sent = subprocess.check_output(
            [*OTFSFTN, "tx", "--sound", f"uhd:{address}", *TUNING, *peer]
        )
        station.send_signal(signal.SIGINT)
    return json.loads(sent)["frames"]


def test_a_station_logs_its_peers_frames(radio_address, tmp_path):
    sent = isolated(log_a_peer, radio_address, tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv")
    assert list(log["sequence"][log["outcome"] == "ok"]) == list(range(sent))
    assert set(log["sender"][log["outcome"] == "ok"]) == {2} and sent > 30


def status_and_error(words, folder):
    os.chdir(folder)
    done = subprocess.run([*OTFSFTN, *words], capture_output=True, text=True)
    return done.returncode, done.stderr


def test_a_bad_trace_keeps_the_radio_from_opening_and_an_earlier_recording_stays(
    radio_address, tmp_path
):
    (tmp_path / "bad.csv").write_text("time_s,gain,delay_s,doppler_hz\n0,1,0,0\n1,x,0,0\n")
    (tmp_path / "a.sigmf").write_text("earlier")
    words = ["record", f"uhd:{radio_address},channel=bad.csv", "a.sigmf", *TUNING]
    status, error = isolated(status_and_error, words, tmp_path)
    assert status == 2 and "line 3: gain is 'x'" in error
    assert (tmp_path / "a.sigmf").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.cf32 b.sigmf", "uhd:ARGS or soapy:ARGS"),
        ("soapy:driver=otfsftn b.cf32", "recorded as SigMF"),
        ("soapy:driver=otfsftn b --duration 0", "above 0"),
        ("soapy:driver=otfsftn b --sample-rate 1e3", "cover the band"),
        ("soapy:driver=otfsftn nowhere/b", "No such file"),
    ],
)
def test_bad_flags_are_refused_before_a_radio_is_opened(
    tmp_path, monkeypatch, capsys, words, cause
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.otfsftn.command.record.RadioSource", None)
    assert main(["record", *words.split(), *TUNING]) == 2 and cause in capsys.readouterr().err

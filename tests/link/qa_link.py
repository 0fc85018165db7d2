# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn link on the paper's chain."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn.command.main import main

ROOT = Path(__file__).parents[2]
TEXT = (ROOT / "LICENSE").read_bytes()


@pytest.fixture
def link(tmp_path, capfd, monkeypatch):
    """Sends data over an existing output. Gives the status, stdout, stderr and the output."""
    monkeypatch.chdir(tmp_path)

    def run(data, flags=""):
        Path("in").write_bytes(data)
        Path("out").write_bytes(b"old")
        status = main(f"link in out -M 32 -N 8 --doppler 7500 --json {flags}".split())
        assert not list(tmp_path.glob(".*"))
        return status, *capfd.readouterr(), Path("out").read_bytes()

    return run


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--precoder optimal --target-rate 3 --snr 25",
        "--precoder evd-uniform --modulation 256qam --code-rate 5/6 --snr inf --channel tdl-d",
    ],
)
def test_a_real_file_arrives_whole(link, flags):
    status, out, err, output = link(TEXT, flags)
    figures = json.loads(out)
    assert (status, err, output) == (0, "", TEXT)
    assert figures["frames"] == figures["frames_ok"]
    assert figures["evm_db"] < -15
    frame = otfsftn.FrameConfig(32, 8)
    # At alpha = 1/(1+beta) the band is as wide as the symbol rate.
    symbols = figures["frames"] * frame.frame_samples / frame.sps
    assert figures["bits_per_s_per_hz"] == pytest.approx(8 * len(TEXT) / symbols)


@pytest.mark.parametrize("data", [b"", b"x"])
def test_a_tiny_file_takes_one_frame(link, data):
    status, out, _, output = link(data)
    assert (status, output, json.loads(out)["frames"]) == (0, data, 1)


@pytest.mark.parametrize("flags", ["--sps 32", "-M 512 -N 128 --doppler 0"])
def test_frames_longer_than_the_buffers_pass(link, flags):
    status, _, _, output = link(TEXT[:15000], flags + " --snr 30 --modulation 16qam")
    assert (status, output) == (0, TEXT[:15000])


def test_lost_bytes_are_named_and_the_old_output_stays(link):
    status, out, err, output = link(TEXT[:3000], "--snr 12 --modulation 16qam --frames-per-draw 8")
    figures = json.loads(out)
    assert (status, output, figures["whole"]) == (1, b"old", False)
    assert 0 < figures["frames_ok"] < figures["frames"]
    assert sum(b - a + 1 for a, b in figures["missing"]) + figures["bytes_ok"] == 3000
    assert "missing: {}-{}".format(*figures["missing"][0]) in err


@pytest.mark.parametrize(("data", "loss"), [(b"x" * 50, "missing: 0-49"), (b"", "no part")])
def test_an_snr_that_leaves_few_modes_is_a_loss_and_no_error(link, data, loss):
    status, _, err, output = link(data, "--snr -30")
    assert (status, output) == (1, b"old")
    assert loss in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alpha 0.7", "alpha"),
        ("--channel etu --prefix 2", "beyond the prefix"),
        ("--snr nan", "SNR"),
        ("--doppler nan", "Doppler"),
        ("--beta nan", "beta"),
        ("--target-rate 9", "unreachable"),
        ("--channel in", "gain_re"),
        ("-M 512 -N 16", "limit is 4096"),
        ("-M 8 -N 2", "too small"),
        ("--code-rate 99/100", "rate"),
        ("--frames-per-draw -1", "frames per draw"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output(link, flags, cause):
    status, out, err, output = link(b"1,2\n3,4\n", flags)
    assert (status, out, output) == (2, "", b"old")
    assert cause in err
    assert err.count("\n") == 1


@pytest.mark.parametrize("files", ["absent out", ". out", "in .", "in absent/out"])
def test_unusable_files_get_one_line(link, capfd, files):
    link(b"x")
    assert main(["link", *files.split()]) == 2
    assert capfd.readouterr().err.count("\n") == 1


def test_the_report_keeps_out_of_a_file_sent_to_stdout():
    program = "import sys; from gnuradio.otfsftn.command.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "link", "/dev/stdin", "/dev/stdout"]
    result = subprocess.run(command, input=TEXT, capture_output=True, timeout=120)
    assert (result.returncode, result.stdout) == (0, TEXT)
    assert b"file checked" in result.stderr


def test_partial_keeps_what_arrived_apart_from_the_output(link):
    status, report, _, output = link(TEXT, "--snr 3 --frames-per-draw 20 --partial parts")
    expected = bytearray(TEXT)
    for first, last in json.loads(report)["missing"]:
        expected[first : last + 1] = bytes(last + 1 - first)
    assert (status, output) == (1, b"old")
    assert any(expected) and Path("parts").read_bytes() == expected


@pytest.mark.parametrize("snr, status", [(30, 0), (-20, 1)])
def test_partial_is_left_alone_when_all_or_nothing_arrives(link, snr, status):
    Path("parts").write_bytes(b"kept")
    assert link(TEXT[:500], f"--snr {snr} --precoder evd-uniform --partial parts")[0] == status
    assert Path("parts").read_bytes() == b"kept"


@pytest.mark.parametrize("name", ["in", "out", "nowhere/parts"])
def test_partial_may_replace_neither_end(link, name):
    status, _, errors, output = link(TEXT, f"--snr 3 --partial {name}")
    assert (status, output, errors.count("\n")) == (2, b"old", 1)
    assert Path("in").read_bytes() == TEXT

# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn link through the modem: each precoder, and frames of every shape."""

import itertools
import json
from pathlib import Path

import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn.command.main import main

TEXT = (Path(__file__).parents[2] / "LICENSE").read_bytes() * 3


@pytest.fixture
def link(tmp_path, capfd):
    """Gives the status and the figures. The output is the input, or absent."""

    def run(size, flags):
        source, target = tmp_path / "in", tmp_path / "out"
        source.write_bytes(TEXT[:size])
        status = main(["link", str(source), str(target), "--json", *flags.split()])
        out, err = capfd.readouterr()
        assert status < 2, err
        assert not target.exists() if status else target.read_bytes() == TEXT[:size]
        return status, json.loads(out)

    return run


@pytest.mark.parametrize("precoder", otfsftn.AIR_PRECODERS)
def test_each_precoder_carries_a_file_on_the_channel_that_it_measures(link, precoder):
    status, figures = link(15000, f"--csi estimated --precoder {precoder} --doppler 5 --snr 18")
    assert status == 0
    assert (figures["closed_loop_frames"] > 10) == (precoder != "none")


@pytest.mark.parametrize(
    ("precoder", "csi", "retries", "least_rate"),
    [
        ("fast", "estimated", 0, 1.01),
        ("fast", "estimated", 32, 1.01),
        ("fast", "perfect", 0, 0.84),
        ("auto", "estimated", 0, 2.88),
        ("auto", "estimated", 32, 2.72),
        ("auto", "perfect", 0, 3.19),
        ("auto", "perfect", 32, 3.56),
    ],
)
def test_a_moving_channel_does_not_break_a_loop_that_cannot_follow_it(
    link, precoder, csi, retries, least_rate
):
    """Retries deliver every frame at any SNR, so the rate is held too: to 5% below its own."""
    flags = f"--csi {csi} --precoder {precoder} --retries {retries} --doppler 7500 --snr 25"
    figures = link(100_000 if precoder == "auto" else 15000, flags)[1]
    print(figures["bits_per_s_per_hz"], "bit/s/Hz")
    assert figures["frames_ok"] >= 0.95 * figures["frames"]
    assert figures["bits_per_s_per_hz"] >= least_rate


@pytest.mark.parametrize("precoder", ["fast", "cyclic"])
def test_a_plan_for_the_true_channel_fits_the_largest_frame(link, precoder):
    flags = f"--csi perfect --precoder {precoder} -M 256 -N 256 --channel awgn --snr 20"
    status, figures = link(100, flags)
    assert status == 0 and figures["closed_loop_frames"] == 1


def test_the_flowgraphs_evm_is_that_of_the_noise_when_frames_share_a_burst(link):
    figures = link(
        8000, "--csi estimated --precoder none --flowgraph --retries 3 --channel awgn --snr 25"
    )[1]
    assert -26 < figures["evm_db"] < -22


@pytest.mark.parametrize("precoder", ["fast", "evd", "optimal"])
def test_bit_loading_reaches_its_rate_once_the_loop_closes(link, precoder):
    flags = f"--csi estimated --precoder {precoder} --target-rate 3 --snr 28 --feedback-delay 0"
    status, figures = link(20000, flags)
    assert status == 0
    # 3 bit/s/Hz of the payload's symbols are 576 bytes, with the CRC and the file's header.
    assert figures["frames"] - figures["closed_loop_frames"] <= 5
    assert figures["closed_loop_frames"] == pytest.approx((20000 - 5 * 274) / 562, abs=2)


FRAMES = [
    "-M 128 -N 12 --alpha 1",
    "-M 64 -N 30 --alpha 0.82",
    "-M 256 -N 6 --alpha 0.9",
    "-M 8 -N 4",
    "-M 1 -N 100",
    "-M 100 -N 1",
    "-M 37 -N 29",
    "-M 129 -N 1",
    "-M 1537 -N 1 --spacing 2e3",
    "-M 65 -N 1 --slot 128",
    "--alpha 1 --beta 0",
    "--alpha 1 --beta 1",
    "--alpha 0.5 --beta 1",
    "--alpha 0.953 --beta 0.05",
    "--sps 3",
    "--sps 32",
    "--span 2",
    "--span 4",
    "--span 128",
    "--slot 32 --guard 4 --spacing 10e3",
    "--guard 48",
    "--guard 48 --slot 1024 -M 16 -N 4",
    "--spacing 1",
]
FRAMES_TOO_LARGE_FOR_A_QUICK_DESIGN = ["-M 512 -N 128", "--slot 1024"]


@pytest.mark.parametrize(
    ("frame", "precoder"),
    [
        *itertools.product(FRAMES, ["none", "fast", "auto", "optimal"]),
        *itertools.product(FRAMES_TOO_LARGE_FOR_A_QUICK_DESIGN, ["none", "fast", "auto"]),
    ],
)
def test_a_frame_of_any_shape_carries_a_file(link, frame, precoder):
    shape = {"-M": 128, "-N": 12} | dict(zip(frame.split()[::2], frame.split()[1::2], strict=True))
    size = int(shape["-M"]) * int(shape["-N"]) * 3 // 2
    flags = f"--csi estimated --precoder {precoder} --snr 30 --feedback-delay 0 --seed 3 {frame}"
    status, figures = link(size, flags)
    assert status == 0
    assert figures["closed_loop_frames"] or precoder in ("none", "auto")


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
@pytest.mark.parametrize("precoder", ["none", "fast", "auto"])
@pytest.mark.parametrize(("snr", "outcome"), [("-300", 1), ("-30", 1), ("inf", 0)])
def test_an_extreme_snr_is_no_error(link, csi, precoder, snr, outcome):
    assert link(600, f"--csi {csi} --precoder {precoder} --snr {snr} -M 32 -N 8")[0] == outcome


@pytest.mark.parametrize("channel", ["awgn", "epa", "etu", "tdl-a", "tdl-e"])
def test_each_profile_gets_a_guard_that_covers_it(link, channel):
    flags = f"--csi estimated --precoder none --channel {channel} --doppler 1000 --snr 25"
    assert link(3000, flags + " --frames-per-draw 3")[0] == 0

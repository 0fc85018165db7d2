# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn tx and rx as two programs, through gr-uhd and gr-soapy on the virtual radio."""

import contextlib
import io
import json
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio.otfsftn.command.main import main
from private_network import isolated, shared_files
from radio_graph import soapy

OTFSFTN = [sys.executable, "-c", "import sys, otfsftn_launcher; sys.exit(otfsftn_launcher.main())"]
TUNING = ["--frequency", "915e6", "--spacing", "2e3", "--json"]
CONTENT = np.random.default_rng(0).bytes(5000)


def send_and_receive(address, folder, both=(), tx=()):
    """Each program's figures, and the status of rx."""
    (folder / "sent").write_bytes(CONTENT)
    radio = address if address.startswith("soapy:") else f"uhd:{address}"
    listen = [*OTFSFTN, "rx", radio, folder / "received", "--duration", "60", *TUNING, *both]
    with subprocess.Popen(listen, stdout=subprocess.PIPE) as receiver:
        while receiver.poll() is None and not shared_files(address):
            time.sleep(0.05)
        sent = subprocess.check_output(
            [*OTFSFTN, "tx", folder / "sent", radio, *TUNING, *both, *tx]
        )
        received, _ = receiver.communicate()
    return json.loads(sent), json.loads(received), receiver.returncode


def test_a_file_crosses(radio_address, tmp_path):
    sent, received, status = isolated(send_and_receive, radio_address + ",noise=-45", tmp_path)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert received["frames_ok"] == sent["frames"]
    assert not any(sent["radio"].values()) and not any(received["radio"].values())


def test_the_faults_of_a_virtual_radio_are_survived_and_named(radio_address, tmp_path):
    address = radio_address + ",noise=-45,invert=1,tone=-10,tone_frequency=40e3"
    _, received, status = isolated(send_and_receive, address, tmp_path)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert {"inverted", "tone"} <= set(received["faults"])


def test_a_file_crosses_through_gr_soapy(radio_address, tmp_path):
    address = soapy(radio_address) + ",noise=-45,buffer=65536"
    flags = ["--lo-offset", "-1e6", "--clock-source", "external", "--time-source", "gpsdo"]
    sent, _, status = isolated(send_and_receive, address, tmp_path, flags)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert sent["radio"] == {"clipped_samples": 0}


def test_acknowledged_bursts_leave_a_hackrfs_buffer_whole(radio_address, tmp_path):
    """tx waits for the acknowledgement, so nothing but padding pushes the burst out."""
    address = soapy(radio_address) + ",noise=-45,buffer=131072"
    both = ["--feedback", "5555", "--retries", "6"]
    sent, received, status = isolated(send_and_receive, address, tmp_path, both)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert received["repaired"] == sent["retransmission"]["unconfirmed"] == 0


def test_a_file_crosses_a_b210_that_is_slow_to_come_on(radio_address, tmp_path):
    address = radio_address + ",noise=-45,b210=1,settling=550e-6,lock=0.05"
    sent, received, status = isolated(send_and_receive, address, tmp_path)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert received["frames_ok"] == sent["frames"] and not received["faults"]


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--settling", "2e-3"], 0)])
def test_a_slower_start_needs_the_flag(tmp_path, flags, status):
    sent, recording = tmp_path / "sent", tmp_path / "air.cf32"
    sent.write_bytes(CONTENT[:200])
    assert main(["tx", str(sent), str(recording), *flags]) == 0
    samples = np.fromfile(recording, np.complex64)
    samples[: round(2e-3 * 7.68e6)] = 0
    samples.tofile(recording)
    assert main(["rx", str(recording), str(tmp_path / "received")]) == status


def test_repeats_fill_what_overflows_cut_out(radio_address, tmp_path):
    address = radio_address + ",overflow_every=0.061"
    # A stronger code often mends a frame with a gap.
    tx = ["--repeat", "8", "--code-rate", "14/15"]
    _, received, status = isolated(send_and_receive, address, tmp_path, tx=tx)
    assert status == 0 and (tmp_path / "received").read_bytes() == CONTENT
    assert received["radio"]["overflows"] > 0 and received["frames_ok"] < received["frames"]


def test_feedback_over_zeromq_reaches_the_transmitter(radio_address, tmp_path):
    both, tx = ["--precoder", "fast", "--feedback", "5555"], ["--repeat", "12"]
    sent, _, status = isolated(send_and_receive, radio_address + ",noise=-45", tmp_path, both, tx)
    assert status == 0 and sent["feedback"]["followed"] > 0


@pytest.mark.parametrize("arguments", [["tx", __file__, "RADIO"], ["rx", "RADIO", "received"]])
def test_a_radio_needs_a_frequency(radio_address, tmp_path, arguments):
    command = OTFSFTN + [f"uhd:{radio_address}" if word == "RADIO" else word for word in arguments]
    result = isolated(subprocess.run, command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1 and "frequency" in result.stderr


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--lo-offset", "40e6", "LO offset of 4e+07"),
        ("--clock-source", "x", "clock sources"),
        ("--time-source", "x", "time sources"),
        ("--analog-bandwidth", "0", "analog bandwidth must be"),
        ("--settling", "1", "settling time must be"),
    ],
)
def test_the_flags_reach_the_radio(radio_address, flag, value, cause):
    assert cause in isolated(
        refusal, ["tx", __file__, f"uhd:{radio_address}", *TUNING, flag, value]
    )


def test_both_commands_name_the_spacing_that_a_hackrf_takes(radio_address, tmp_path):
    radio = soapy(radio_address) + ",rates=7e6/8e6/9e6"
    for arguments in (["tx", __file__, radio], ["rx", radio, str(tmp_path / "received")]):
        assert "makes it 31250 Hz" in isolated(refusal, [*arguments, "--frequency", "915e6"])


def refusal(arguments):
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        assert main(arguments) == 2
    return printed.getvalue()


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_a_radios_lead_in_passes_for_no_burst_and_no_fault(tmp_path, capsys, version):
    sent, recording = tmp_path / "sent", tmp_path / "air.cf32"
    sent.write_bytes(CONTENT)
    main(["tx", str(sent), str(recording), "--settling", "600e-6", "--air-version", version])
    samples = np.fromfile(recording, np.float32)
    (samples + 0.01 * np.random.default_rng(1).standard_normal(samples.size, "f")).tofile(recording)
    capsys.readouterr()
    assert main(["rx", str(recording), str(tmp_path / "received"), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["bad_headers"], figures["faults"]) == (0, {})

# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn tx and rx on recordings."""

import fcntl
import gzip
import json
import os
import re
import resource
import signal
import subprocess
import sys
import termios
from pathlib import Path

import air_channel
import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
import streams
from air_reference import Transmitter
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link import RecordingWriter
from modem_loop import air_format, transmit_all

TEXT = (Path(__file__).parents[2] / "LICENSE").read_bytes()[:3000]
PROGRAM = [sys.executable, "-m", "gnuradio.otfsftn"]


@pytest.fixture
def run(tmp_path, capfd, monkeypatch):
    """Runs a command beside the files in, a.cf32 and out. Gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def command(words):
        status = main(words.split())
        assert not list(tmp_path.glob(".*"))
        return status, *capfd.readouterr()

    Path("in").write_bytes(TEXT)
    Path("out").write_bytes(b"old")
    assert command("tx in a.cf32")[0] == 0
    return command


def clean():
    return np.fromfile("a.cf32", np.complex64)


def assert_arrives(run, words, data=TEXT):
    status, out, err = run(f"rx {words} --json")
    assert status == 0, err
    assert Path("out").read_bytes() == data
    return json.loads(out)


@pytest.mark.parametrize("data", [b"", b"x", TEXT], ids=["empty", "byte", "text"])
def test_a_file_arrives_and_both_ends_count_alike(run, data):
    Path("in").write_bytes(data)
    sent = json.loads(run("tx in a.cf32 --json")[1])
    seen = assert_arrives(run, "a.cf32 out", data)
    assert sent["frames"] == seen["frames"] == seen["frames_ok"] == 1 + len(data) // 275
    assert sent["samples"] == seen["samples"] == clean().size
    assert sent["bits_per_s_per_hz"] == pytest.approx(8 * len(data) / (clean().size / 2))
    assert seen["bits_per_s_per_hz"] == pytest.approx(sent["bits_per_s_per_hz"])


@pytest.mark.parametrize("name", ["b.sigmf-meta", "b.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.mat"])
def test_sigmf_and_mat_need_no_flags(run, name):
    frame = "-M 48 -N 9 --alpha 0.9 --beta 0.3 --spacing 15e3 --sps 3 --span 9 --slot 32 --guard 5"
    assert run(f"tx in {name.removesuffix('.gz')} {frame} --modulation 64qam")[0] == 0
    if name.endswith(".gz"):
        Path(name).write_bytes(gzip.compress(Path("b.sigmf").read_bytes(), 1))
    assert_arrives(run, f"{name} out")


@pytest.mark.parametrize(
    ("name", "kind", "flags"),
    [
        ("b.sc16", "<i2", ""),
        ("usrp_samples.dat", "<i2", ""),
        ("b.bin", "<f4", ""),
        ("b.cf64", "<f8", ""),
        ("b.raw", "i1", "--format sc8"),
    ],
)
def test_raw_files_of_each_type_are_read_also_when_cut_off(run, name, kind, flags):
    scale = np.iinfo(kind).max if "i" in kind else 1
    parts = np.pad(clean(), 999).view("f4") * scale
    Path(name).write_bytes(parts.astype(kind).tobytes()[:-1])
    assert_arrives(run, f"{name} out {flags}")


@pytest.mark.parametrize(("up", "down"), [(125, 96), (125, 192), (4, 1)])
@pytest.mark.parametrize("form", ["raw", "sigmf"])
def test_a_recording_at_another_rate_is_resampled(run, up, down, form):
    rate, samples = 7.68e6 * up / down, scipy.signal.resample_poly(clean(), up, down)
    if form == "raw":
        samples.astype("c8").tofile("b.cf32")
        assert assert_arrives(run, f"b.cf32 out --sample-rate {rate}")["evm_db"] < -25
    else:
        (samples.astype("c8").view("f4") * 2**14).astype(">i2").tofile("b.sigmf-data")
        fields = {"core:datatype": "ci16_be", "core:sample_rate": rate, "core:version": "1.0.0"}
        Path("b.sigmf-meta").write_text(json.dumps({"global": fields, "captures": []}))
        assert assert_arrives(run, "b.sigmf-meta out")["evm_db"] < -25


@pytest.mark.parametrize("name", ["b.npy", "b.wav"])
def test_the_other_forms_that_tx_writes_arrive(run, name):
    assert run(f"tx in {name}")[0] == 0
    assert_arrives(run, f"{name} out")


def test_a_wav_file_at_another_rate_arrives(run):
    parts = scipy.signal.resample_poly(clean(), 125, 96).astype("c8").view("f4")
    scipy.io.wavfile.write("b.wav", 10_000_000, (parts * 2**14).astype("i2").reshape(-1, 2))
    assert assert_arrives(run, "b.wav out")["evm_db"] < -25


@pytest.mark.parametrize("offset", [-5.1e6, 2.3e6])
def test_a_signal_off_centre_arrives_beside_a_stronger_one(run, offset):
    wide = scipy.signal.resample_poly(clean(), 2, 1)
    carrier = np.exp(2j * np.pi * offset / 15.36e6 * np.arange(wide.size))
    neighbour = np.exp(-2j * np.pi * np.sign(offset) * 0.25 * np.arange(wide.size)) / 2
    with RecordingWriter("b.sigmf-meta", 15.36e6, {}, 2.4e9) as writer:
        writer.write(wide * carrier + neighbour)
    tuning = f"--frequency {2.4e9 + offset}"
    assert assert_arrives(run, f"b.sigmf-meta out {tuning}")["evm_db"] < -25
    Path("b.sigmf-data").rename("b.cf32")
    assert_arrives(run, f"b.cf32 out {tuning} --centre 2.4e9 --sample-rate 15.36e6")


def test_floats_that_hold_integers_are_not_called_clipped(run):
    np.round(200 * clean()).tofile("b.cf32")
    status, out, err = run("rx b.cf32 out --json")
    assert (status, json.loads(out)["full_scale_samples"]) == (0, 0)
    assert "full scale" not in err


def test_the_output_may_not_be_a_file_that_the_recording_names(run):
    fields = {"core:datatype": "cf32_le", "core:dataset": "a.cf32"}
    Path("b.sigmf-meta").write_text(json.dumps({"global": fields}))
    status, _, err = run("rx b.sigmf-meta a.cf32")
    assert status == 2 and "both read and written" in err


def test_lost_bytes_are_named_and_a_repeat_fills_them_in(run):
    assert run("tx in a.cf32 --repeat 2 --air-version 1")[0] == 0
    samples = clean()
    samples[5000:6000] = 0
    samples[: samples.size // 2 - 3000].tofile("b.cf32")
    status, out, err = run("rx b.cf32 out --json")
    assert (status, Path("out").read_bytes()) == (1, b"old")
    assert json.loads(out)["missing"][-1][1] == 2999
    assert "2751-2999" in err
    samples[5000:8000] = 0
    samples.tofile("b.cf32")
    seen = assert_arrives(run, "b.cf32 out")
    assert (seen["frames"], seen["frames_ok"]) == (22, 21)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("lost", [(0, 0.4), (0.3, 0.7), (0.6, 1)], ids=["start", "middle", "end"])
def test_rx_counts_the_frames_and_the_airtime_that_it_never_heard(run, lost, version):
    Path("in").write_bytes(8 * TEXT)
    sent = json.loads(run(f"tx in a.cf32 --json --air-version {version}")[1])
    samples = clean()
    samples[slice(*(int(share * samples.size) for share in lost))] = 0
    np.trim_zeros(samples).tofile("b.cf32")
    status, out, _ = run("rx b.cf32 out --json")
    seen = json.loads(out)
    assert (status, seen["frames_ok"] < 0.62 * sent["frames"]) == (1, True)
    assert seen["frames"] == pytest.approx(sent["frames"], abs=1)
    share = seen["bytes_ok"] / seen["bytes"]
    assert seen["bits_per_s_per_hz"] == pytest.approx(share * sent["bits_per_s_per_hz"], rel=0.03)


def test_link_may_write_over_its_input_with_the_same_bytes(run):
    for snr_db, status in ((-10, 1), (25, 0)):
        assert run(f"link in in --precoder none --snr {snr_db}")[0] == status
        assert Path("in").read_bytes() == TEXT


def noise(size=50000):
    return air_channel.gaussian(np.random.default_rng(0), size)


def saturated(full_scale):
    return full_scale * np.clip(noise().view(float), -1, 1).view(complex)


def foreign(plan_id=0, version=1):
    sender = Transmitter()
    return sender.burst(sender.open_loop()._replace(id=plan_id), b"", version=version) / 8


def first_format():
    assert main(["tx", "in", "a.cf32", "--air-version", "1"]) == 0
    return clean()


def at_snr(samples, snr_db):
    return air_channel.add_noise(np.random.default_rng(0), samples, snr_db, 2 * 10**-1.15)


@pytest.mark.parametrize(
    ("samples", "flags", "said"),
    [
        (lambda: noise(0), "", "saw 0 samples.*record for longer"),
        (lambda: 0 * noise(), "", "of silence.*check the cable"),
        (lambda: 0.01 * noise(), "", "at -40.0 dBFS.* 0 detections.*--sample-rate"),
        (lambda: saturated(1), "", "lower the gain"),
        (lambda: np.nan * noise(), "--format cf32", "50000 invalid.*--format"),
        (lambda: at_snr(clean(), 1) / 4, "", "headers arrive, at an SNR of .*lower modulation"),
        (lambda: foreign(version=2), "", "another version"),
        (lambda: foreign(plan_id=5), "", "plans that this receiver did not ask for"),
        (first_format, "--slot 256", "11 detections, 11 failed headers.*--slot"),
        (clean, "-N 13", "-N"),
        (clean, "--sample-rate 10e6", "recorded at 10000000 S/s(?!.*--sample-rate)"),
        (noise, "--centre 912e6", r"is at 912 MHz \(or pass --frequency"),
        (noise, "--frequency 915e6", "--frequency is not used.*or pass --centre"),
        (lambda: np.round(30 * noise()), "", " 0 clipped.*--sample-rate"),
        (lambda: np.round(0.4 * noise()), "--format cf32", " 0 clipped.*--sample-rate"),
        (lambda: np.round(saturated(2047)), "", "lower the gain"),
        (lambda: saturated(1), "--sample-rate 10e6", "lower the gain"),
        (lambda: clean() * np.exp(1.5j * np.arange(clean().size)), "", "carrier is within"),
        (lambda: transmit_all(air_format(), [b"?"] * 2) / 8, "", "not sent by otfsftn tx"),
    ],
)
def test_rx_says_what_it_saw_when_no_file_arrives(run, samples, flags, said):
    samples().astype("c8").tofile("b.cf32")
    status, _, err = run(f"rx b.cf32 out {flags}")
    assert (status, Path("out").read_bytes()) == (1, b"old")
    assert re.search(said, err, re.DOTALL), err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("tx absent out", "absent"),
        ("tx . out", "directory"),
        ("tx in .", "directory"),
        ("tx in absent/b.cf32", "absent"),
        ("tx in in", "both read and written"),
        ("tx in ./link", "both read and written"),
        ("tx c.sigmf-data c.sigmf-meta", "both read and written"),
        ("tx in b.sc16", "cf32"),
        ("tx in /dev/full", "No space"),
        ("tx in out --alpha 0.5", "alpha"),
        ("tx in out -M 4 -N 2", "too small"),
        ("tx in out --slot 100", "multiple of 64"),
        ("tx in out --slot -64", "slot"),
        ("tx in out --guard 49", "guard"),
        ("tx in out --code-rate 7/8 --air-version 1", "one of 1/4"),
        ("tx in out --code-rate 1/5", "one of 1/4"),
        ("tx in out --max-doppler 100 --air-version 1", "air format 2"),
        ("tx in out --max-doppler 1e6", "Doppler"),
        ("tx in out --sender 256", "sender"),
        ("tx in out --sender 1 --air-version 1", "air format 2"),
        ("tx in out --retries 3", "--feedback"),
        ("rx a.cf32 out --threads 0", "threads"),
        ("tx in out --backoff nan", "back-off"),
        ("tx in out --backoff -1", "back-off"),
        ("tx in out --lead-in 99999999999", "lead-in"),
        ("tx in out --repeat 0", "--repeat"),
        ("tx in b.sigmf --frequency nan", "frequency"),
        ("tx in out --target-rate 2", "bit loading"),
        ("tx in out --precoder evd", "--feedback"),
        ("tx in out --feedback 5555 --retries 0", "--precoder"),
        ("tx in out --precoder fast --feedback 70000", "feedback address"),
        ("tx in uhd:type=soapy,driver=otfsftn", "--frequency"),
        ("rx absent.cf32 out", "absent"),
        ("rx . out", "folder"),
        ("rx in out", "--format"),
        ("rx a.cf32 .", "directory"),
        ("rx a.cf32 absent/out", "absent"),
        ("rx a.cf32 a.cf32", "both read and written"),
        ("rx c.sigmf-meta c.sigmf-data", "both read and written"),
        ("rx a.cf32 /dev/full", "No space"),
        ("rx a.cf32 out --format sc16", "look like cf32"),
        ("rx a.cf32 out --format wav", "wav"),
        ("rx a.cf32 out --sample-rate 0", "rate"),
        ("rx a.cf32 out --sample-rate 1", "1000"),
        ("rx a.cf32 out --centre 912e6 --frequency 917e6", "covers 908.16 to 915.84 MHz"),
        ("rx a.cf32 out --centre 912e6 --frequency nan", "frequency"),
        ("rx a.cf32 out --centre inf", "centre"),
        ("rx a.cf32 out --select x", "--select"),
        ("rx a.cf32 - --partial -", "another name"),
        ("tx in b.npz", "not written"),
        ("rx a.cf32 out -M 0", "M must"),
        ("rx a.cf32 out --idle nan", "--idle"),
        ("rx a.cf32 out --precoder auto --target-rate 2", "bit loading"),
        ("rx a.cf32 out --precoder fast --feedback ipc://absent/socket", "feedback"),
        ("link in out --precoder none --channel etu --guard 8", "beyond the guard"),
        ("link in out --precoder fast --target-rate 7", "unreachable"),
        ("link in out --precoder auto --feedback-delay nan", "feedback delay"),
        ("link in out --precoder auto --feedback-delay 1e308", "feedback delay"),
        ("link in out --precoder none --code-rate 0.71", "one of 1/4"),
        ("link in out --precoder none -M 4 -N 2", "too small"),
        ("link in out --csi estimated -M 512 -N 128", "limit"),
        ("link in /dev/full --precoder none", "No space"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(run, words, cause):
    Path("link").symlink_to("in")
    Path("c.sigmf-data").write_bytes(bytes(8))
    Path("c.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [("air_version", 4, "air format 4"), ("M", "128", "number"), ("slot", 1e99, "slot")],
)
def test_stored_parameters_are_checked(run, field, value, cause):
    run("tx in b.sigmf-meta")
    metadata = json.loads(Path("b.sigmf-meta").read_text())
    metadata["global"][f"otfsftn:{field}"] = value
    Path("b.sigmf-meta").write_text(json.dumps(metadata))
    status, _, err = run("rx b.sigmf-meta out")
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err


@pytest.mark.parametrize("words", ["tx in out", "rx a.cf32 out"])
def test_a_disk_that_fills_leaves_the_old_output(run, words):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        status, _, err = run(words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, err.count("\n"), Path("out").read_bytes()) == (2, 1, b"old")


def test_a_dash_is_standard_input_or_output(tmp_path):
    (log := tmp_path / "log").write_bytes(b"before")
    with log.open("ab") as appended:
        sent = subprocess.run([*PROGRAM, "tx", "-", "-"], input=TEXT, capture_output=True)
        assert len(sent.stdout) == 8 * int(re.search(rb"(\d+) samples", sent.stderr)[1])
        subprocess.run([*PROGRAM, "rx", "-", "-"], input=sent.stdout, stdout=appended, check=True)
    assert log.read_bytes() == b"before" + TEXT


def test_tx_and_rx_work_in_a_pipeline():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 60}
    sending = [*PROGRAM, "tx", "/dev/stdin", "/dev/stdout", "--air-version", "1"]
    sent = subprocess.run(sending, input=TEXT, **pipes)
    assert len(sent.stdout) == 11 * 4182 * 8
    receiving = [*PROGRAM, "rx", "/dev/stdin", "/dev/stdout", "--format", "cf32"]
    assert subprocess.run(receiving, input=sent.stdout, **pipes).stdout == TEXT


@pytest.mark.parametrize(
    ("words", "stop"),
    [
        ("tx in out --repeat 1000000 -M 8 -N 8", signal.SIGINT),
        ("tx in pipe.cf32 --repeat 1000", signal.SIGINT),
        ("rx pipe.cf32 out", signal.SIGTERM),
    ],
)
def test_an_interrupt_ends_the_program_and_leaves_the_old_output(run, words, stop):
    """Also while it waits on a pipe whose other end does nothing."""
    os.mkfifo("pipe.cf32")
    pipe = os.open("pipe.cf32", os.O_RDWR)
    program = subprocess.Popen([*PROGRAM, *words.split()], stderr=subprocess.PIPE)

    def waiting_bytes():
        return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)

    try:
        if words.startswith("rx"):
            os.write(pipe, bytes(8000))
            streams.wait_until(lambda: not waiting_bytes())
        elif "pipe" in words:
            streams.wait_until(lambda: waiting_bytes() > 60000)
        else:
            streams.wait_until(lambda: any(path.stat().st_size for path in Path().glob(".*")))
        program.send_signal(stop)
        assert (program.communicate(timeout=20)[1], program.returncode) == (b"", 130)
    finally:
        program.kill()
        os.close(pipe)
    assert Path("out").read_bytes() == b"old"
    assert not list(Path().glob(".*"))

# SPDX-License-Identifier: GPL-3.0-or-later
"""How the commands end: on live pipes, on signals, with a full disk and between two transfers."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfsftn.atomic import replacing
from gnuradio.otfsftn.command import interrupts
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link import listening
from modem_graph import free_port
from streams import wait_until

DATA, OTHER = (np.random.default_rng(seed).bytes(2500) for seed in (0, 1))
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
QUIET = np.random.default_rng(2).normal(0, 1e-3, 20_000).astype("f4").tobytes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """With the file in, an old output, and a FIFO. No hidden file may be left."""
    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)
    Path("out").write_bytes(b"old")
    os.mkfifo("air")
    yield
    assert not list(tmp_path.glob(".*"))


def run(words):
    return main(words.split())


def bursts(data=DATA):
    Path("sent").write_bytes(data)
    assert run("tx sent sent.cf32") == 0
    return Path("sent.cf32").read_bytes()


def halves(samples):
    cut = len(samples) // 16 * 8
    return samples[:cut], samples[cut:]


@contextlib.contextmanager
def recorder(samples, endless=b"", then=lambda: None):
    """Writes samples into the FIFO, and then endless over and over. It never closes it."""
    done = threading.Event()

    def record():
        with contextlib.suppress(BrokenPipeError), open("air", "wb", 0) as pipe:
            pipe.write(samples)
            then()
            while not done.wait(0.01):
                pipe.write(endless)

    with ThreadPoolExecutor() as pool:
        recording = pool.submit(record)
        try:
            yield
        finally:
            done.set()
            os.close(os.open("air", os.O_RDONLY | os.O_NONBLOCK))  # if it still waits for a reader
        recording.result()


def sending(number):
    return lambda: os.kill(os.getpid(), number)


@pytest.mark.parametrize(
    ("number", "data", "endless", "flags"),
    [
        (signal.SIGINT, DATA, QUIET, "--format cf32"),
        (signal.SIGTERM, DATA, b"", "--format cf32"),
        (signal.SIGHUP, b"too short to tell its type yet", b"", ""),
    ],
    ids=["noise", "silence", "short"],
)
def test_a_signal_keeps_the_file_that_a_live_pipe_has_given(number, data, endless, flags):
    with recorder(bursts(data), endless, sending(number)):
        assert run(f"rx air out {flags}") == 0
    assert Path("out").read_bytes() == data


def test_a_signal_keeps_the_file_of_a_form_that_is_decoded_after_its_pipe():
    assert run("tx in a.wav") == 0
    with recorder(Path("a.wav").read_bytes(), then=sending(signal.SIGINT)):
        assert run("rx air out") == 0
    assert Path("out").read_bytes() == DATA


def test_a_signal_keeps_the_parts_and_names_the_rest(capfd):
    with recorder(halves(bursts())[0], QUIET, sending(signal.SIGINT)):
        assert run("rx air out --partial parts") == 1
    assert Path("out").read_bytes() == b"old" and Path("parts").read_bytes()[:800] == DATA[:800]
    assert "-2499" in capfd.readouterr().err


def test_the_file_is_written_while_the_pipe_is_still_open(monkeypatch):
    monkeypatch.setattr(listening, "DEFAULT_IDLE_SECONDS", 1e9)

    def interrupt_once_written():
        try:
            wait_until(lambda: Path("out").read_bytes() == DATA)
        finally:
            sending(signal.SIGINT)()

    with recorder(bursts() + QUIET, then=interrupt_once_written):
        assert run("rx air out") == 0


@pytest.mark.parametrize("endless", [QUIET, b""], ids=["noise", "silence"])
@pytest.mark.parametrize("flag", ["--duration 0.3", "--idle 0.3"])
def test_the_limits_end_a_live_pipe(flag, endless):
    with recorder(halves(bursts())[0] + QUIET, endless):
        assert run(f"rx air out {flag}") == 1


@pytest.mark.parametrize("flags", ["--duration 0.1", "--idle 0.1 --format cu8"])
def test_the_limits_end_a_pipe_without_a_writer(capfd, flags):
    assert run(f"rx air out {flags}") == 1
    assert "saw 0 samples" in capfd.readouterr().err


def test_the_default_idle_time_ends_a_pipe_only_once_the_file_is_whole(monkeypatch):
    monkeypatch.setattr(listening, "DEFAULT_IDLE_SECONDS", 0.01)
    first, second = bursts(), bursts(OTHER)

    def pause_and_go_on():
        threading.Event().wait(0.3)
        Path("air").write_bytes(second + QUIET)

    with recorder(halves(first)[0] + QUIET, then=pause_and_go_on):
        assert run("rx air out") == 0
    assert Path("out").read_bytes() == OTHER


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_and_its_echo_leave_no_hidden_file(number):
    tidied = []
    with pytest.raises(KeyboardInterrupt), interrupts.handled(), replacing("out"):
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)
            tidied.append(True)
    assert tidied and Path("out").read_bytes() == b"old"


def test_a_hangup_stays_ignored_under_nohup():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interrupts.handled():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


def test_a_hangup_ends_tx_without_a_hidden_file():
    def hang_up():
        wait_until(lambda: any(path.stat().st_size for path in Path().glob(".*")))
        sending(signal.SIGHUP)()

    threading.Thread(target=hang_up).start()
    assert run("tx in out --repeat 1000000") == 130
    assert Path("out").read_bytes() == b"old"


@pytest.mark.parametrize("order", ["tail whole", "head whole tail", "whole other"])
def test_the_first_whole_file_of_a_recording_is_kept(capfd, order):
    other = bursts(OTHER)
    pieces = {"whole": bursts(), "other": other, "head": halves(other)[0]}
    pieces["tail"] = halves(bursts(OTHER * 4))[1]
    Path("both.cf32").write_bytes(b"".join(pieces[name] + QUIET for name in order.split()))
    assert run("rx both.cf32 out") == 0
    assert Path("out").read_bytes() == DATA
    assert "frames of other files" in capfd.readouterr().err


@contextlib.contextmanager
def disk_of(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


SWEEP = "sweep -M 8 -N 4 --snr 0:9 --frames 0 --workers 1"


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *(
            (f"tx in full.{form}", f"full.{form}")
            for form in ("cf32", "npy", "mat", "wav", "sigmf")
        ),
        ("tx in full.sigmf-meta", "full.sigmf-data"),
        ("rx sent.cf32 full.cf32", "full.cf32"),
        ("rx half.cf32 out --partial full.cf32", "full.cf32"),
        ("link in full.cf32 --precoder none", "full.cf32"),
        (f"{SWEEP} --max-draws 1 -o full.csv", "full.png"),
    ],
)
def test_a_device_that_is_full_is_named(capfd, words, name):
    Path("half.cf32").write_bytes(halves(bursts())[0])
    Path(name).symlink_to("/dev/full")
    assert run(words) == 2
    assert capfd.readouterr().err.endswith(f"error: {name}: No space left on device\n")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("link in out --precoder none", "out"),
        ("link in /dev/null --precoder none", "TMPDIR)"),
        (f"{SWEEP} -o a.csv", "a.draws.csv"),
    ],
)
def test_a_disk_that_fills_is_named(capsys, words, name):
    with disk_of(2000):
        assert run(words) == 2
    assert capsys.readouterr().err.endswith(f"{name}: File too large\n")
    assert Path("out").read_bytes() == b"old"


def test_a_full_standard_output_is_named():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "gnuradio.otfsftn", "rate", "-M", "8"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.stderr == "otfsftn rate: error: standard output: No space left on device\n"
    assert done.returncode == 2


def transfers(output, *inputs):
    """The statuses of rx and of each tx, on one pipe with feedback."""
    feedback = f"--feedback {free_port()}"
    with ThreadPoolExecutor() as pool:
        receiving = pool.submit(run, f"rx air {output} --format cf32 {feedback}")
        with open("air", "wb"):
            sent = [run(f"tx {name} air {feedback} --json") for name in inputs]
        return receiving.result(), *sent


def test_tx_hears_that_the_last_step_of_writing_failed(capfd):
    assert transfers("/dev/full", "in") == (2, 1)
    assert "the receiver cannot keep the file: No space left on device" in capfd.readouterr().err


def test_tx_hears_that_rx_has_its_file_already(capfd):
    Path("other").write_bytes(OTHER)
    assert transfers("out", "in", "other") == (0, 0, 1)
    said = capfd.readouterr()
    assert json.loads(said.out.splitlines()[0])["retransmission"]["unconfirmed"] == 0
    assert "it has received another" in said.err and Path("out").read_bytes() == DATA

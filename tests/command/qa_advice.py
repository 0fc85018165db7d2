# SPDX-License-Identifier: GPL-3.0-or-later
"""What rx says of a recording's level, its clipping and its sample type."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link.clipping import ClipCounter
from gnuradio.otfsftn.link.recording.format import SampleFormat

NOISE = np.random.default_rng(0).normal(size=40_000)
# Each converter's bits, and how its codes are stored.
CONVERTERS = {
    "an RTL-SDR through SoapySDR": (8, "cf32", lambda codes: (codes + 128 - 127.4) / 128),
    "an RTL-SDR's bytes": (8, "cu8", lambda codes: codes + 128),
    "a HackRF's bytes": (8, "sc8", lambda codes: codes),
    "symmetric bytes": (8, "sc8", lambda codes: np.maximum(codes, -127)),
    "bytes around their middle": (8, "cf32", lambda codes: codes + 0.5),
    "12 bits at the bottom of 16": (12, "sc16", lambda codes: codes),
    "12 bits at the top of 16": (12, "sc16", lambda codes: 16 * codes),
    "14 bits as unscaled floats": (14, "cf32", lambda codes: codes),
    "16 bits": (16, "sc16", lambda codes: codes),
}


def converted(name, parts):
    """The type and the bytes of these values of I and Q, and the samples that were clipped."""
    bits, kind, stored = CONVERTERS[name]
    top = 2 ** (bits - 1)
    codes = np.clip(np.round(parts * top), -top, top - 1)
    clipped = np.isin(codes, (-top, top - 1)).reshape(-1, 2).any(axis=1).sum()
    return kind, stored(codes).astype(SampleFormat.parse(kind).component).tobytes(), clipped


def watched(kind, data):
    sample_format = SampleFormat.parse(kind)
    counter = ClipCounter(sample_format)
    for chunk in np.array_split(sample_format.decode(data), 5):
        counter.watch(chunk)
    return counter


@pytest.mark.parametrize("name", CONVERTERS)
def test_each_converters_rails_are_counted(name):
    for rms in (0.4, 1, 30):
        kind, data, clipped = converted(name, rms * NOISE)
        assert watched(kind, data).clipped == pytest.approx(clipped, rel=0.12)
    for rms in np.geomspace(1e-3, 0.2, 60):
        counter = watched(*converted(name, rms * NOISE)[:2])
        assert (counter.clipped, counter.true_format) == (0, None), rms


@pytest.mark.parametrize("rms", [0.002, 0.02, 0.3])
@pytest.mark.parametrize(("true", "read"), [("sc8", "cu8"), ("cu8", "sc8"), ("sc16", "cu16")])
def test_a_misread_sign_is_told_from_clipping(true, read, rms):
    name = {"sc8": "a HackRF's bytes", "cu8": "an RTL-SDR's bytes", "sc16": "16 bits"}[true]
    counter = watched(read, converted(name, rms * NOISE)[1])
    assert (counter.clipped, str(counter.true_format)) == (0, true)


@pytest.fixture
def advise(tmp_path, capfd, monkeypatch):
    """Gives rx's figures and its advice for these bytes."""
    monkeypatch.chdir(tmp_path)

    def receive(kind, data):
        Path("air").write_bytes(data)
        capfd.readouterr()
        assert main(["rx", "air", "out", "--format", kind, "--json"]) == 1
        out, err = capfd.readouterr()
        return json.loads(out), err

    return receive


def bursts():
    Path("in").write_bytes(NOISE.tobytes()[:3000])
    assert main(["tx", "in", "a.cf32", "--modulation", "256qam", "--code-rate", "5/6"]) == 0
    return np.fromfile("a.cf32", "f4")


@pytest.mark.parametrize("dbfs", [-110, -70, -30])
def test_noise_alone_draws_a_word_on_gain(advise, dbfs):
    _, said = advise("cf32", (NOISE * 10 ** (dbfs / 20)).astype("f4").tobytes())
    assert "raise the gain" in said


def test_a_few_steps_of_unscaled_noise_draw_it_too(advise):
    assert "raise the gain" in advise("cf32", np.round(2 * NOISE).astype("f4").tobytes())[1]


@pytest.mark.parametrize("name", ["an RTL-SDR through SoapySDR", "12 bits at the bottom of 16"])
def test_clipped_bursts_draw_the_advice_to_lower_the_gain(advise, name):
    kind, data, clipped = converted(name, 12 * bursts())
    figures, said = advise(kind, data)
    assert figures["full_scale_samples"] == pytest.approx(clipped, rel=0.02)
    assert "lower the gain" in said and "raise the gain" not in said


def test_signed_bytes_read_as_unsigned_draw_the_right_format(advise):
    figures, said = advise("cu8", converted("a HackRF's bytes", bursts())[1])
    assert "pass --format sc8" in said and "gain" not in said
    assert not (figures["full_scale_samples"] or figures["faults"])

# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, File Meta Sink, NumPy and MATLAB files, as other programs write and read them."""

import os
import struct
import threading
import tracemalloc
import wave

import numpy as np
import pmt
import pytest
import scipy.io
from gnuradio import blocks, gr
from gnuradio.otfsftn.link import open_recording
from gnuradio.otfsftn.link.recording import arrays
from recordings import RATE, SIGNAL, as_sc16, read, write
from scipy.io import wavfile

PAIRS = as_sc16(SIGNAL).reshape(-1, 2)
EXACT = (PAIRS / 32768).view(complex).ravel()
COARSE = (PAIRS // 256 / 128).view(complex).ravel()


def wav(path, data=PAIRS):
    wavfile.write(path, 8_000_000, data)
    return path


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (PAIRS, EXACT),
        ((PAIRS // 256 + 128).astype("u1"), COARSE),
        (PAIRS.astype("i4") << 16, EXACT),
        (PAIRS.astype("f4"), EXACT * 32768),
        (PAIRS / 32768, EXACT),
        (np.hstack([PAIRS, -PAIRS]), EXACT),
    ],
    ids=["16", "8", "32", "float", "double", "two pairs"],
)
def test_wav_of_each_type_whatever_its_name(tmp_path, data, expected):
    path = wav(tmp_path / "capture.dat", data)
    assert open_recording(path).sample_rate == 8e6
    np.testing.assert_array_equal(read(path), expected)


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(path := tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, 3, 2_000_000, 0, "NONE", ""))
        file.writeframes((PAIRS.astype("<i4") << 16).view("u1").reshape(-1, 4)[:, 1:].tobytes())
    np.testing.assert_array_equal(read(path), EXACT)


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


FORMAT_CHUNK = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8_000_000, 32_000_000, 4, 16))


def test_rf64_between_other_chunks(tmp_path):
    rest = FORMAT_CHUNK + chunk(b"auxi", bytes(164)) + chunk(b"data", PAIRS.tobytes(), 2**32 - 1)
    rest += chunk(b"note", b"not samples!")
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(rest) + 40, PAIRS.nbytes, len(PAIRS), 0))
    (path := tmp_path / "x.wav").write_bytes(chunk(b"RF64", b"WAVE" + sizes + rest, 2**32 - 1))
    np.testing.assert_array_equal(read(path), EXACT)


@pytest.mark.parametrize("stated", [0, 2**31, 2**32 - 1])
def test_wav_from_a_recorder_that_was_killed(tmp_path, stated):
    body = b"WAVE" + FORMAT_CHUNK + chunk(b"data", PAIRS.tobytes() + b"\1", stated)
    (path := tmp_path / "x.wav").write_bytes(chunk(b"RIFF", body, min(36 + stated, 2**32 - 1)))
    np.testing.assert_array_equal(read(path), EXACT)


def meta_sink(path, detached=False, kind="float", tags=()):
    """Segments of 30,000 samples, and a new one at each tag."""
    source, size, file_type, is_complex = {
        "float": (blocks.vector_source_c(EXACT, False, 1, tags), 8, blocks.GR_FILE_FLOAT, True),
        "short": (blocks.vector_source_s(PAIRS.ravel(), False, 2), 4, blocks.GR_FILE_SHORT, False),
        "real": (blocks.vector_source_f(EXACT.real), 4, blocks.GR_FILE_FLOAT, False),
    }[kind]
    extra = pmt.to_pmt({"operator": "a name"})
    sink = blocks.file_meta_sink(
        size, str(path), 8e6, 1, file_type, is_complex, 30_000, extra, detached
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return path


def real_tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": pmt.to_pmt(value)})


@pytest.mark.parametrize("kind", ["float", "short"])
@pytest.mark.parametrize("given", ["inline", "x.dat", "x.dat.hdr"])
def test_file_meta_sink(tmp_path, given, kind):
    tags = [real_tag(0, "rx_freq", 915e6), real_tag(77, "note", "x" * 99)]
    path = meta_sink(tmp_path / "x.dat", given != "inline", kind, tags)
    path = path if given == "inline" else tmp_path / given
    recording = open_recording(path)
    assert (recording.sample_rate, recording.frequency) == (8e6, 915e6 if kind == "float" else None)
    np.testing.assert_array_equal(read(path), EXACT)


@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_sinks_tags_give_the_rate_and_each_retune(tmp_path, detached):
    tags = [real_tag(0, "rx_rate", 1e6), real_tag(0, "rx_freq", 1e9)]
    tags += [real_tag(40_000, "rx_freq", 1e9 + 250e3)]
    recording = open_recording(meta_sink(tmp_path / "x.dat", detached, tags=tags))
    turned = EXACT * 1j ** (np.maximum(np.arange(EXACT.size) - 40_000, 0) % 4)
    np.testing.assert_allclose(np.concatenate(list(recording.chunks(1e6, 1e9))), turned, atol=1e-6)


def test_a_file_meta_sink_that_was_killed_or_cut_off(tmp_path):
    data = (path := meta_sink(tmp_path / "x.dat")).read_bytes()
    size = data.rindex(b"bytes") + 6
    path.write_bytes(data[:size] + bytes(8) + data[size + 8 :])
    np.testing.assert_array_equal(read(path), EXACT)
    for end, count in ((size, 60_000), (size + 140, 60_000), (len(data) - 11, EXACT.size - 2)):
        path.write_bytes(data[:end])
        np.testing.assert_array_equal(read(path), EXACT[:count])


def saved(path, array):
    with open(path, "wb") as file:
        np.save(file, array)
    return path


def mat(path, compressed=False, **variables):
    scipy.io.savemat(path, variables, do_compression=compressed, appendmat=False)
    return path


@pytest.mark.parametrize(
    "array",
    [EXACT, EXACT.astype(">c8"), EXACT[:, None], EXACT[None], PAIRS, (PAIRS / 32768).T],
    ids=["vector", "big-endian", "column", "row", "integer pairs", "two rows"],
)
def test_arrays_of_each_shape(tmp_path, array):
    np.testing.assert_array_equal(read(saved(tmp_path / "x.npy", array)), EXACT)
    np.testing.assert_array_equal(read(mat(tmp_path / "x.mat", x=array)), EXACT)


def test_a_matlab_workspace_gives_its_signal_rate_and_centre(tmp_path):
    others = {"t": np.arange(9.0), "note": "text", "setup": {"gain": 3}, "limits": [1, 2]}
    path = mat(tmp_path / "x.mat", True, rx=EXACT, Fs=10_000_000, fc=2.4e9, **others)
    assert (open_recording(path).sample_rate, open_recording(path).frequency) == (1e7, 2.4e9)
    np.testing.assert_array_equal(read(path), EXACT)


@pytest.mark.parametrize("name", ["x.mat", "x.npz"])
def test_one_of_several_arrays_must_be_selected(tmp_path, name):
    save = mat if name == "x.mat" else np.savez_compressed
    save(path := tmp_path / name, tx=EXACT[:9], rx=EXACT[:999])
    with pytest.raises(ValueError, match="pass --select with one of 'tx', 'rx'"):
        open_recording(path)
    np.testing.assert_array_equal(read(path, select="rx"), EXACT[:999])


@pytest.mark.parametrize("count", [0, SIGNAL.size])
def test_numpy_and_scipy_read_what_is_written(tmp_path, count):
    samples = SIGNAL[:count]
    np.testing.assert_array_equal(np.load(write(tmp_path / "x.npy", samples)), samples)
    variables = scipy.io.loadmat(write(tmp_path / "x.mat", samples))
    np.testing.assert_array_equal(variables["samples"].ravel(), samples)
    rate, pairs = wavfile.read(write(tmp_path / "x.wav", samples))
    np.testing.assert_array_equal(pairs[:, 0] + 1j * pairs[:, 1], samples)
    assert rate == variables["sample_rate"] == RATE


@pytest.mark.parametrize("name", ["x.wav", "x.npy", "x.mat"])
def test_raw_samples_under_these_names_still_open(tmp_path, name):
    SIGNAL.tofile(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), SIGNAL)


def test_what_is_held_in_memory_has_a_limit(tmp_path, monkeypatch):
    path = mat(tmp_path / "x.mat", a=np.tile(EXACT, 2), b=EXACT[:9])
    monkeypatch.setattr(arrays, "MAX_IN_MEMORY", 1000)
    with pytest.raises(ValueError, match=r"160011 numbers, and the limit for \.mat is 1000"):
        open_recording(path)
    assert read(path, select="b").size == 9
    with pytest.raises(ValueError, match="may have 1000 samples"):
        write(tmp_path / "y.mat")


def put(path, data):
    path.write_bytes(data)
    return path


def with_an_unknown_element(path):
    doubles = struct.pack("<II", 9, 8 * EXACT.size)
    return put(path, mat(path, x=EXACT).read_bytes().replace(doubles, b"\x09\xc3" + doubles[2:]))


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("x.wav", lambda p: wav(p, PAIRS[:, 0].copy()), "1 channel.*I and Q"),
        ("x.wav", lambda p: put(p, wav(p).read_bytes()[:30]), "WAV file cannot be read"),
        ("x.wav", lambda p: put(p, PAIRS.tobytes()), "no .wav header"),
        ("x.dat", lambda p: meta_sink(p, kind="real"), "real"),
        ("x.dat", lambda p: meta_sink(p, tags=[real_tag(9, "rx_rate", 1e6)]), "rx_rate changes"),
        ("x.dat", lambda p: put(p, meta_sink(p).read_bytes().replace(b"strt", b"????")), "damaged"),
        ("x.npy", lambda p: saved(p, EXACT.real), "complex vector"),
        ("x.npy", lambda p: saved(p, PAIRS.T[[0, 1, 1]]), r"shape \(3, 80001\)"),
        ("x.npy", lambda p: saved(p, EXACT[1:].reshape(-1, 2)), "complex vector"),
        ("x.npy", lambda p: saved(p, np.array([{}, 1j])), "object"),
        ("x.npy", lambda p: put(p, saved(p, EXACT).read_bytes()[:50]), "cut off"),
        ("x.mat", lambda p: mat(p, x=EXACT.real), "no complex vectors"),
        ("x.mat", lambda p: mat(p, x=EXACT, fs=1e6, Fs=2e6), "fs and Fs disagree"),
        ("x.mat", lambda p: mat(p, x=EXACT, fs=-1), "fs must be"),
        ("x.mat", lambda p: put(p, mat(p, x=EXACT).read_bytes()[:999]), "cut off"),
        ("x.mat", with_an_unknown_element, "damaged"),
        ("x.mat", lambda p: put(p, b"MATLAB 7.3 MAT-file".ljust(512)), "save with -v7"),
        ("x.mat", lambda p: put(p, b"# Created by Octave 8.1.0"), "save with -v7"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, make, cause):
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        open_recording(make(tmp_path / name))


MAKERS = {
    "x.wav": wav,
    "x.dat": meta_sink,
    "x.npy": lambda path: saved(path, EXACT),
    "x.mat": lambda path: mat(path, x=EXACT),
    "x.sigmf": lambda path: write(path, EXACT),
}


@pytest.mark.parametrize("name", MAKERS)
def test_each_form_comes_through_a_pipe(tmp_path, name):
    data = MAKERS[name](tmp_path / name).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True).start()
    np.testing.assert_array_equal(read(pipe), EXACT)


@pytest.mark.parametrize("name", ["x.wav", "x.dat", "x.npy"])
def test_any_damage_to_a_header_is_read_or_refused_in_one_line(tmp_path, name):
    data = (path := MAKERS[name](tmp_path / name)).read_bytes()[:2000]
    for place in range(150):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0xC3]) + data[place + 1 :])
        try:
            assert read(path).size <= 2000
        except ValueError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)


@pytest.mark.parametrize("name", ["x.wav", "x.npy"])
def test_memory_does_not_grow_with_length(tmp_path, name):
    path, count = tmp_path / name, 5_000_000
    wav(path, np.zeros((count, 2), "i2")) if name == "x.wav" else saved(path, np.zeros(count, "c8"))
    recording = open_recording(path, centre=1e9)
    tracemalloc.start()
    assert sum(chunk.size for chunk in recording.chunks(8e6, 1.001e9)) == count
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000

# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample files, against the sigmf library and against signals known in closed form."""

import json
import os
import tarfile
import threading
import tracemalloc

import numpy as np
import pytest
import sigmf
from gnuradio.otfsftn.atomic import replacing
from gnuradio.otfsftn.link import RecordingWriter, open_recording
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import PARAMETERS, RATE, SIGNAL, as_sc16, read, write

FORMS = ["x.cf32", "x.sigmf-meta", "x.sigmf-data", "x.sigmf", "x.mat"]


def foreign_pair(folder, data, fields, captures=({"core:sample_start": 0},)):
    fields = {"core:datatype": "cf32_le", "core:version": "1.0.0", **fields}
    meta = folder / "foreign.sigmf-meta"
    meta.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    meta.with_suffix(".sigmf-data").write_bytes(data)
    return meta


@pytest.mark.parametrize("name", [*FORMS, "名前 v1.2.sigmf", "n" * 120 + ".sigmf"])
@pytest.mark.parametrize("length", [0, SIGNAL.size])
def test_what_is_written_is_read_back(tmp_path, name, length):
    path = write(tmp_path / name, SIGNAL[:length])
    recording = open_recording(path)
    stored = (None, None) if name.endswith("cf32") else (RATE, PARAMETERS)
    assert (recording.sample_rate, recording.parameters) == stored
    np.testing.assert_array_equal(read(path, RATE), SIGNAL[:length])


@pytest.mark.filterwarnings("error::DeprecationWarning:sigmf")
@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
def test_the_sigmf_library_validates_and_reads_what_is_written(tmp_path, name):
    theirs = sigmf.fromfile(write(tmp_path / name))
    theirs.validate()
    assert theirs.get_global_field("otfsftn:alpha") == 0.9
    assert theirs.get_captures()[0]["core:frequency"] == 2.4e9
    np.testing.assert_array_equal(theirs.read_samples(), SIGNAL)


@pytest.mark.parametrize("name", [*FORMS, "x.npy", "x.wav"])
def test_a_failed_run_leaves_the_old_recording(tmp_path, name):
    write(tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), RecordingWriter(tmp_path / name, 1e6, {}) as writer:
        writer.write(np.ones(10))
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_replacing_follows_a_link_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as temporary:
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640
    with pytest.raises(FileNotFoundError, match="absent/out"), replacing(tmp_path / "absent/out"):
        pass


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("x.sc16", (RATE, {}), "cf32"),
        ("x.sigmf.gz", (RATE, {}), "compressed"),
        ("x.sigmf", (float("nan"), {}), "sample rate"),
        ("x.sigmf", (RATE, {}, float("inf")), "frequency"),
        ("x.sigmf", (RATE, {"a b": 1}), "name"),
    ],
)
def test_the_writer_refuses(tmp_path, name, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        RecordingWriter(tmp_path / name, *arguments)


WIDE_TYPES = ["f32", "f64", "i16", "i32", "u16", "u32"]


@pytest.mark.parametrize(
    "datatype", ["ci8", "cu8", *(f"c{t}_{order}" for t in WIDE_TYPES for order in ("le", "be"))]
)
def test_every_complex_sigmf_type(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = np.array([-1, -0.5, 0, 0.25, 0.75, -0.125])
    stored = values if kind == "f" else (values + (kind == "u")) * 2.0 ** (bits - 1)
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    meta = foreign_pair(tmp_path, stored.astype(dtype).tobytes(), {"core:datatype": datatype})
    np.testing.assert_array_equal(read(meta), values.view(complex))


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_from_the_sigmf_library(tmp_path, suffix):
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 10_000_000}
    theirs = sigmf.fromfile(foreign_pair(tmp_path, as_sc16(SIGNAL).tobytes(), fields))
    path = tmp_path / f"packed{suffix}"
    theirs.archive(path)
    recording = open_recording(path)
    assert (recording.sample_rate, recording.parameters) == (1e7, None)
    np.testing.assert_array_equal(read(path), theirs.read_samples())


@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (7000, 7000), (7000, 0)])
def test_headers_and_trailing_bytes_in_a_named_dataset(tmp_path, offset, origin):
    data = b"abc" + SIGNAL[:500].tobytes() + b"hello" + SIGNAL[500:].tobytes() + b"a long footer"
    (tmp_path / "capture.dat").write_bytes(data)
    fields = {"core:dataset": "capture.dat", "core:trailing_bytes": 13, "core:offset": offset}
    captures = [
        {"core:sample_start": origin + start, "core:header_bytes": length}
        for start, length in [(0, 3), (100, 0), (500, 5)]
    ]
    np.testing.assert_array_equal(read(foreign_pair(tmp_path, b"", fields, captures)), SIGNAL)


def test_the_first_of_several_channels_is_read_with_a_note(tmp_path):
    meta = foreign_pair(tmp_path, SIGNAL.tobytes(), {"core:num_channels": 3})
    np.testing.assert_array_equal(read(meta), SIGNAL[::3])
    assert "first of 3" in open_recording(meta).notes[0]


@pytest.mark.parametrize("name", ["x.cf32", "x.sigmf-data", "x.sigmf"])
def test_a_cut_off_file_gives_every_whole_sample(tmp_path, name):
    path = write(tmp_path / name)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(SIGNAL[:4].tobytes()) + 8 * 70_001 + 5])
    np.testing.assert_array_equal(read(path), SIGNAL[:70_001])


def test_a_cut_off_compressed_archive_gives_its_beginning(tmp_path):
    meta, path = write(tmp_path / "x.sigmf-meta"), tmp_path / "x.sigmf.gz"
    with tarfile.open(path, "w:gz") as archive:
        archive.add(meta, "x/._x.sigmf-meta")
        archive.add(meta, "x/x.sigmf-meta")
        archive.add(meta.with_suffix(".sigmf-data"), "x/x.sigmf-data")
    os.truncate(path, path.stat().st_size // 2)
    samples = read(path)
    assert samples.size > 0.49 * SIGNAL.size
    np.testing.assert_array_equal(samples, SIGNAL[: samples.size])


@pytest.mark.parametrize("level", [3e-3, 0.1, 1, 2])
@pytest.mark.parametrize("true_format", ["sc16", "cf32", "cf64"])
def test_raw_types_are_told_by_their_contents(tmp_path, true_format, level):
    integers = as_sc16(np.pad(SIGNAL * np.float32(level), (100_000, 0)))
    expected = (integers / 32768).view(complex)
    data = {"sc16": integers, "cf32": expected.astype("<c8"), "cf64": expected}[true_format]
    path = tmp_path / "usrp_samples.dat"
    data.tofile(path)
    assert true_format in open_recording(path).notes[0]
    np.testing.assert_array_equal(read(path), expected)
    for wrong in {"sc16", "cf32", "cf64"} - {true_format}:
        with pytest.raises(ValueError, match=f"pass --format {true_format}"):
            open_recording(path.rename(path := path.with_suffix(f".{wrong}")))
    np.testing.assert_array_equal(read(path, sample_format=true_format), expected)


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(9000),
        np.full(9000, np.nan),
        np.full(9000, 0.5 + 0.5j),
        np.full(9000, 0.5j),
        0.6 * np.exp(0.3j * np.arange(9000)),
        SIGNAL * 1e-20,
        SIGNAL * 1e4,
        SIGNAL.real,
        np.sign(SIGNAL.real) * (0.5 + 0.5j),
    ],
)
def test_unusual_signals_are_not_taken_for_the_wrong_type(tmp_path, samples):
    samples = samples.astype(np.complex64)
    np.testing.assert_array_equal(read(write(tmp_path / "x.cf32", samples)), samples)
    as_sc16(np.nan_to_num(samples).view(np.float32).clip(-0.9, 0.9)).tofile(tmp_path / "x.sc16")
    assert read(tmp_path / "x.sc16").size == samples.size


@pytest.mark.parametrize("data", [b"", bytes(9000), (as_sc16(SIGNAL) >> 8).astype("i1").tobytes()])
def test_a_doubtful_raw_file_asks_for_its_format(tmp_path, data):
    (tmp_path / "x.bin").write_bytes(data)
    with pytest.raises(ValueError, match=r"x\.bin.*pass --format"):
        open_recording(tmp_path / "x.bin")
    assert read(tmp_path / "x.bin", sample_format="sc8").size == len(data) // 2


@pytest.mark.parametrize("name", ["pipe.cf32", "pipe"])
def test_a_pipe_carries_samples(tmp_path, name):
    os.mkfifo(path := tmp_path / name)
    threading.Thread(target=write, args=(path,), daemon=True).start()
    np.testing.assert_array_equal(read(path), SIGNAL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_as_editors_save_it(tmp_path, encoding):
    meta = foreign_pair(tmp_path, SIGNAL.tobytes(), {"core:sample_rate": 1e6, "core:hw": "@"})
    meta.write_bytes((meta.read_text().replace("@", "5 µs") + "\r\n").encode(encoding))
    assert open_recording(meta).sample_rate == 1e6


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"core:datatype": "rf32_le"}, "real"),
        ({"core:datatype": "cf16_le"}, "cf16_le"),
        ({"core:datatype": None}, "core:datatype"),
        ({"core:sample_rate": "7,68"}, "core:sample_rate"),
        ({"core:sample_rate": float("nan")}, "core:sample_rate"),
        ({"core:num_channels": 0}, "core:num_channels"),
        ({"core:trailing_bytes": 1.5}, "core:trailing_bytes"),
        ({"core:dataset": "../other.dat"}, "without a folder"),
        ({"core:dataset": "absent.dat"}, "absent.dat, are missing"),
        ({"core:metadata_only": True}, "without its samples"),
        ({"core:extensions": [{"name": "spread", "optional": False}]}, "requires.*'spread'"),
        ({"otfsftn:M": 8}, "version"),
        ({"otfsftn:M": 8, "core:extensions": [{"name": "otfsftn", "version": "2.0.0"}]}, "2.0.0"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, cause):
    with pytest.raises(ValueError, match=f"foreign.sigmf-meta: .*{cause}"):
        open_recording(foreign_pair(tmp_path, bytes(80), fields))


def test_an_optional_extension_is_ignored_and_a_required_one_of_ours_is_read(tmp_path):
    ours = {"name": "otfsftn", "version": "1.0.0", "optional": False}
    fields = {"core:extensions": [{"name": "antenna", "optional": True}, ours], "otfsftn:M": 8}
    assert open_recording(foreign_pair(tmp_path, bytes(8), fields)).parameters == {"M": 8}


def test_tuning_follows_each_capture(tmp_path):
    """A tone at 100.2 MHz, from a recorder that is retuned twice, the last time too far."""
    centres, count = np.array([100e6, 100.5e6, 101.2e6]), 70_001
    turns = np.repeat((100.2e6 - centres) / 1e6, count)
    data = np.exp(2j * np.pi * np.cumsum(turns)).astype("<c8").tobytes()
    captures = [{"core:sample_start": k * count, "core:frequency": centres[k]} for k in range(3)]
    recording = open_recording(foreign_pair(tmp_path, data, {"core:sample_rate": 1e6}, captures))
    tuned = np.concatenate(list(recording.chunks(1e6, 100.2e6))).reshape(3, count)
    np.testing.assert_allclose(tuned[:2] / tuned[:2, :1], 1, atol=1e-4)
    assert recording.frequency == 100e6 and not tuned[2].any()
    with pytest.raises(ValueError, match=r"covers 100\.7 to 101\.7 MHz"):
        recording.chunks(1e6, 102e6)


def collection(folder):
    """Of two recordings, as the sigmf library writes it."""
    for name, samples in (("b", SIGNAL[:100]), ("a.1", SIGNAL[100:300])):
        write(folder / f"{name}.sigmf-meta", samples)
    theirs = sigmf.SigMFCollection(["b.sigmf-meta", "a.1.sigmf-meta"], base_path=folder)
    theirs.tofile(folder / "both")
    return folder / "both.sigmf-collection"


@pytest.mark.parametrize("form", ["files", "tuples", "archive"])
def test_a_collection_gives_its_first_recording_or_the_selected_one(tmp_path, form):
    path = collection(tmp_path)
    if form == "tuples":
        path.write_text(json.dumps({"collection": {"core:streams": [["b", "0"], ["a.1", "0"]]}}))
    if form == "archive":
        with tarfile.open(tmp_path / "both.sigmf", "w") as archive:
            archive.add(path, path.name)
            for file in sorted(tmp_path.glob("[ab].*sigmf-????")):
                archive.add(file, f"{file.stem}/{file.name}")
        path = tmp_path / "both.sigmf"
    np.testing.assert_array_equal(read(path), SIGNAL[:100])
    assert "first of 2" in open_recording(path).notes[0]
    np.testing.assert_array_equal(read(path, select="a.1"), SIGNAL[100:300])
    with pytest.raises(ValueError, match=r"'c' is not among its recordings: 'b', 'a\.1'"):
        open_recording(path, select="c")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "no recordings"),
        ({"core:streams": [{"hash": "0"}]}, "core:streams"),
        ({"core:streams": 3}, "core:streams"),
        ({"core:streams": [{"name": "gone"}]}, "gone.sigmf-meta' is missing"),
        ({"core:extensions": [{"name": "array", "optional": False}]}, "requires.*'array'"),
    ],
)
def test_a_bad_collection_is_named(tmp_path, fields, cause):
    (path := tmp_path / "x.sigmf-collection").write_text(json.dumps({"collection": fields}))
    with pytest.raises(ValueError, match=cause):
        open_recording(path)


def test_an_archive_of_several_recordings_needs_a_choice(tmp_path):
    collection(tmp_path).unlink()
    with tarfile.open(path := tmp_path / "two.sigmf", "w") as archive:
        for file in tmp_path.glob("*.sigmf-????"):
            archive.add(file, file.name)
    with pytest.raises(ValueError, match="2 recordings, so pass --select"):
        open_recording(path)
    np.testing.assert_array_equal(read(path, select="b"), SIGNAL[:100])


def test_whole_numbers_written_with_a_point_stay_whole(tmp_path):
    meta = write(tmp_path / "x.sigmf-meta")
    meta.write_text(json.dumps(json.loads(meta.read_text(), parse_int=float)))
    assert repr(open_recording(meta).parameters) == repr(PARAMETERS)


def test_a_repeated_field_must_agree(tmp_path):
    meta = write(tmp_path / "x.sigmf-meta")
    meta.write_text(meta.read_text().replace('"core:version"', '"otfsftn:M": 8, "core:version"'))
    with pytest.raises(ValueError, match="'otfsftn:M' twice"):
        open_recording(meta)


def test_flags_against_metadata(tmp_path):
    data = write(tmp_path / "x.sigmf-data")
    overridden = open_recording(data, "fc32", 1e7)
    assert overridden.sample_rate == 1e7 and "7680000" in overridden.notes[0]
    with pytest.raises(ValueError, match="says cf32"):
        open_recording(data, "sc16")
    data.with_suffix(".sigmf-meta").unlink()
    with pytest.raises(ValueError, match=r"x\.sigmf-meta is missing"):
        open_recording(data)
    np.testing.assert_array_equal(read(data, sample_format="cf32"), SIGNAL)


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("name"), inner),
    max_leaves=3,
)
KEYS = "datatype sample_rate dataset num_channels offset trailing_bytes extensions"
KEYS += " sample_start header_bytes frequency"
FIELDS = st.dictionaries(
    st.sampled_from(["otfsftn:M", *(f"core:{key}" for key in KEYS.split())]),
    JSON_VALUES,
    max_size=2,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(FIELDS, st.lists(FIELDS, max_size=2) | JSON_VALUES)
def test_any_metadata_is_read_or_refused_in_one_line(tmp_path_factory, fields, captures):
    meta = foreign_pair(tmp_path_factory.getbasetemp(), bytes(800), fields, captures)
    try:
        assert read(meta).size <= 100
    except ValueError as error:
        assert str(error).startswith(str(meta)) and "\n" not in str(error)


@pytest.mark.parametrize("rate", [5e6, 200e6 / 26, 10e6, 30.72e6, 7_777_777.7])
def test_resampling_gives_the_same_tones_at_the_new_rate(tmp_path, rate):
    def tones(count, at_rate, frequencies=(-1.9e6, 0.31e6, 1.92e6)):
        return sum(np.exp(2j * np.pi * f / at_rate * np.arange(count)) for f in frequencies)

    count = 250_000
    aliasing = tones(count, rate, [4.3e6]) if rate >= 10e6 else 0
    samples = read(write(tmp_path / "x.sigmf", tones(count, rate) + aliasing, rate), RATE)
    assert abs(samples.size - count * RATE / rate) <= 1
    # The last rate has no small ratio, and its approximation drifts by a fraction of a sample.
    tolerance = 3e-3 if rate != 7_777_777.7 else 2e-2
    assert np.abs(samples - tones(samples.size, RATE))[50:-50].max() < tolerance


def test_absurd_resampling_is_refused(tmp_path):
    with pytest.raises(ValueError, match="factor of 1000"):
        open_recording(write(tmp_path / "x.sigmf", rate=7.68)).chunks(RATE)


@pytest.mark.parametrize("rate", [RATE, 2 * RATE])
def test_memory_does_not_grow_with_length(tmp_path, rate):
    read(path := write(tmp_path / "x.cf32"), RATE, sample_rate=rate)
    os.truncate(path, 40_000_000)
    tracemalloc.start()
    count = sum(chunk.size for chunk in open_recording(path, sample_rate=rate).chunks(RATE))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5_000_000 * RATE / rate
    assert peak < 8_000_000

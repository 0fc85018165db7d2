# SPDX-License-Identifier: GPL-3.0-or-later
"""The log of frames, the annotations, and messages that count samples."""

import json
import time
from collections import Counter

import numpy as np
import pandas
import pmt
import pytest
import scipy.signal
import sigmf
import streams
from air_channel import add_noise
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link import RecordingWriter
from gnuradio.otfsftn.link.recording import annotations
from gnuradio.otfsftn.link.sample_blocks import chunk_source
from gnuradio.otfsftn.measurement import read_log
from link_runs import FRAME, RATE, Fading, deliveries
from spreadsheets import SAVED, formulas

AIR = otfsftn.AirFormat(FRAME)
NAME = '+cmd,"=1;@x,'


@pytest.fixture(scope="module")
def bursts():
    """Six of four frames each, at 20 dB and 9 kHz off. The second is gone, and the fourth has lost
    its third frame."""
    sender = kernels.transmitter(
        AIR.open_loop_plan("16qam", "2/3"), settings=kernels.link_settings(sender=7)
    )
    sent = [sender.send_burst(bytes, 0, 4) for _ in range(6)]
    first = 2 * (24 + AIR.kernel.frame_origin + 2 * AIR.kernel.stride)
    sent[1][:], sent[3][first + 200 : first + 3000] = 0, 0
    stream = np.concatenate([*sent, np.zeros(500)])
    stream *= np.exp(2j * np.pi * 9e3 / RATE * np.arange(stream.size))
    return 0.1 * add_noise(np.random.default_rng(0), stream, 20), sent[0].size


def receive(folder, samples, *flags, name=NAME + ".sigmf-meta", rate=RATE):
    if not (folder / name).exists():
        with RecordingWriter(folder / name, rate, {}, 915e6) as writer:
            writer.write(samples)
    return main(["rx", str(folder / name), str(folder / "file"), *map(str, flags)])


def test_every_frame_has_a_row_with_any_number_of_threads(tmp_path, bursts):
    (samples, length), log = bursts, tmp_path / "log.csv"
    receive(tmp_path, samples, "--log", log, "--threads", 1)
    receive(tmp_path, samples, "--log", tmp_path / "other.csv", "--threads", 4)
    assert log.read_bytes() == (tmp_path / "other.csv").read_bytes()
    rows = pandas.read_csv(log, skiprows=2)
    assert list(rows.sequence) == list(range(24)) and set(rows.sender) == {7}
    lost = dict(rows[rows.outcome != "ok"][["sequence", "outcome"]].to_numpy())
    assert lost == dict.fromkeys(range(4, 8), "missed") | {14: "bad_payload"}
    starts = rows.sequence // 4 * length + 2 * (
        rows.sequence % 4 * AIR.kernel.stride + 24 + AIR.kernel.frame_origin
    )
    assert abs(rows.time_s - starts / RATE).max() < 2e-4
    good = rows[(rows.outcome == "ok") & (rows.sequence // 4 != 3)]
    assert abs(good.time_s - starts / RATE).max() < 2e-6
    assert (
        set(good.modulation) == {"16qam"}
        and set(good.code_rate) == {0.6667}
        and good.passes.min() == 1
    )
    for name, value, within in (
        ("snr_db", 20, 1),
        ("evm_db", -19.5, 1.5),
        ("level_dbfs", -23, 0.5),
    ):
        assert abs(good[name] - value).max() < within, name
    assert good.carrier_offset_hz.median() == pytest.approx(9e3, abs=50)
    assert rows[rows.outcome == "missed"].snr_db.isna().all()

    text = log.read_text()
    assert text.startswith("# otfsftn frame log, format 1\n") and not formulas(text)
    assert json.loads(text.splitlines()[1][1:])["source"] == NAME + ".sigmf-meta"
    for save in (str.encode, *SAVED.values()):
        log.write_bytes(save(text))
        read = pandas.DataFrame(read_log(log))
        pandas.testing.assert_frame_equal(read, rows.fillna({"modulation": ""}), check_dtype=False)
    log.write_text(text.replace("format 1", "format 2"))
    with pytest.raises(ValueError, match="format 2"):
        read_log(log)


def test_with_retransmission_each_frame_is_delivered_in_one_row():
    modem, fading = otfsftn.Loopback(FRAME, "none", "64qam", retries=32), Fading(3, 500, 19)
    modem.receiver.keep_log()
    deaf = lambda samples, start: 0 * fading(samples, start)  # noqa: E731
    sent = deliveries(lambda t: deaf if 0.01 < t < 0.02 else fading, 0.05, modem=modem)
    rows = modem.receiver.take_log()
    fates = Counter(row.fate.name for row in rows)
    delivered = [row.sequence for row in rows if row.fate.name in ("ok", "repaired")]
    assert sorted(delivered) == list(range(len(sent))) and not modem.receiver.take_log()
    assert min(fates[name] for name in ("ok", "repaired", "repair", "bad_payload", "missed")) > 0
    assert fates["repair"] == modem.receiver.counts().repair_frames


def test_an_overflow_in_a_recording_keeps_the_frames_times_and_is_recorded_again(tmp_path, bursts):
    samples, length = bursts
    receive(tmp_path, samples, "--log", tmp_path / "whole.csv", name="a.sigmf-meta")
    gap = slice(2 * length + 5000, 2 * length + 6500)
    np.delete(samples, gap).astype("c8").tofile(tmp_path / "a.sigmf-data")
    document = json.loads((tmp_path / "a.sigmf-meta").read_text())
    document["captures"].append({"core:sample_start": gap.start, "core:global_index": gap.stop})
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(document))
    receive(
        tmp_path,
        None,
        "--log",
        tmp_path / "cut.csv",
        "--record",
        tmp_path / "b",
        name="a.sigmf-meta",
    )
    whole, cut = (read_log(tmp_path / name) for name in ("whole.csv", "cut.csv"))
    assert cut["time_s"] == pytest.approx(whole["time_s"], abs=1e-6)
    assert list(np.flatnonzero(cut["outcome"] != whole["outcome"])) == [9]
    assert otfsftn.link.open_recording(tmp_path / "b").gaps() == [(gap.start, 1500)]


def test_annotations_mark_the_bursts_at_the_recordings_rate_and_keep_all_else(
    tmp_path, bursts, monkeypatch
):
    (samples, length), meta = bursts, tmp_path / "a.sigmf-meta"
    receive(tmp_path, scipy.signal.resample_poly(samples, 3, 2), name=meta.name, rate=1.5 * RATE)
    document = json.loads(meta.read_text())
    document["annotations"] = [own := {"core:sample_start": 40_000, "core:label": "a bus"}]
    meta.write_text(json.dumps(document))
    for _ in range(2):
        receive(tmp_path, None, "--annotate", name=meta.name)
    sigmf.fromfile(str(meta)).validate()
    marked = json.loads(meta.read_text())
    assert marked | {"annotations": [own]} == document and marked["annotations"].pop(1) == own
    assert [mark["core:label"] for mark in marked["annotations"]] == ["4/4 ok"] * 2 + ["3/4 ok"] + [
        "4/4 ok"
    ] * 2
    for mark, burst in zip(marked["annotations"], (0, 2, 3, 4, 5), strict=True):
        place = mark["core:sample_start"], mark["core:sample_count"]
        assert place == pytest.approx((1.5 * burst * length, 1.5 * length), abs=100)
        band = mark["core:freq_lower_edge"], mark["core:freq_upper_edge"]
        assert band == pytest.approx(915.009e6 + np.array([-0.5, 0.5]) * FRAME.bandwidth, abs=1e3)

    monkeypatch.setattr(annotations, "_MOST_ANNOTATIONS", 4)
    receive(tmp_path, None, "--annotate", name=meta.name)
    labels = [mark["core:label"] for mark in json.loads(meta.read_text())["annotations"]]
    assert labels == ["8/8 ok", "a bus", "7/8 ok", "4/4 ok"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--annotate", "add --record NAME.sigmf-meta"),
        ("--log a.cf32", "both read and written"),
        ("--log file", "written twice"),
        ("--log b.sigmf-data --record b", "written twice"),
        ("--log -", "a file of its own"),
        ("--log /dev/full", "/dev/full: No space"),
    ],
)
def test_an_output_that_cannot_be_kept_is_refused(
    tmp_path, monkeypatch, capsys, bursts, flags, cause
):
    monkeypatch.chdir(tmp_path)
    assert receive(tmp_path, bursts[0], *flags.split(), name="a.cf32") == 2
    assert (
        cause in capsys.readouterr().err
        and (tmp_path / "a.cf32").stat().st_size == 8 * bursts[0].size
    )


def heard_by(chain, samples, pause):
    """The first sample of the burst behind each message on the ports `channel` and `symbols`."""

    def chunks():
        for piece in np.array_split(samples.astype("c8"), 6):
            time.sleep(pause)
            yield piece

    graph, source, sinks = (
        gr.top_block(),
        chunk_source(chunks()),
        [blocks.message_debug() for _ in "cs"],
    )
    graph.connect(source, *chain)
    graph.msg_connect(chain[-1], "symbols", sinks[1], "store")
    if len(chain) == 1:
        graph.msg_connect(chain[0], "channel", sinks[0], "store")
    graph.start()
    streams.finish(graph)
    channel, symbols = ([sink.get_message(k) for k in range(sink.num_messages())] for sink in sinks)
    return [
        pmt.to_python(pmt.dict_ref(m, pmt.intern("sample"), pmt.PMT_NIL))
        for m in channel + list(map(pmt.car, symbols))
    ]


@pytest.mark.parametrize("pause", [0, 0.02])
def test_messages_are_thinned_out_by_samples_whatever_the_pace(bursts, pause):
    samples, length = bursts
    interval, wanted = 1.5 * length / RATE, [0, 2, 4]
    box = [otfsftn.receiver(FRAME, view_interval=interval)]
    assert [sample // length for sample in heard_by(box, samples, pause)] == 2 * wanted
    stages = (
        otfsftn.frame_synchronizer(FRAME),
        otfsftn.matched_filter(FRAME),
        otfsftn.channel_estimator(FRAME),
    )
    decoder = otfsftn.iterative_decoder(view_interval=interval)
    assert [sample // length for sample in heard_by([*stages, decoder], samples, pause)] == wanted


def test_a_display_alone_is_also_served_by_the_clock_on_the_wall(bursts):
    class Listener(gr.basic_block):
        def __init__(self, name):
            super().__init__(name, None, None)
            self.heard = []
            self.message_port_register_in(pmt.intern("in"))
            self.set_msg_handler(pmt.intern("in"), self.take)

        def take(self, message):
            self.heard.append(message)

    samples, length = bursts
    box, view, sink = (
        otfsftn.receiver(FRAME, view_interval=0.02),
        Listener("mode_view"),
        Listener("file"),
    )

    def chunks():
        yield samples[: 2 * length].astype("c8")
        streams.wait_until(lambda: view.heard)
        time.sleep(0.025)
        yield samples[2 * length :].astype("c8")

    graph, source = gr.top_block(), chunk_source(chunks())
    graph.connect(source, box)
    graph.msg_connect(box, "plan", view, "in")
    graph.msg_connect(box, "channel", sink, "in")
    graph.start()
    streams.finish(graph)
    assert source.error is None and len(view.heard) >= 2 and len(sink.heard) == 1

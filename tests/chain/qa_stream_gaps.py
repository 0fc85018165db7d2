# SPDX-License-Identifier: GPL-3.0-or-later
"""A box with a byte stream warns of each kind of gap, and of no other."""

import numpy as np
import pytest
import stage_graph
import streams
from gnuradio import blocks, gr, otfsftn
from repair_link import SMALL, Sender, numbered_pdus
from stage_graph import StageGraph, random_pdus
from upheaval import relock

FRAME = otfsftn.FrameConfig(64, 8)
SILENCED = {"nothing": (0, 0), "start": (0, 0.1), "middle": (0.5, 0.6), "end": (0.95, 1)}


@pytest.mark.parametrize("where", SILENCED)
@pytest.mark.parametrize("size", [50, 400])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_receiver_warns_if_and_only_if_bytes_are_missing(capfd, where, version, size):
    air, sent = otfsftn.AirFormat(FRAME, version=version), random_pdus(10, size)
    sender = stage_graph.sending_box(air, flush=0, gather=False)
    samples = stage_graph.transmit(sender, sent)
    samples[slice(*np.multiply(SILENCED[where], samples.size).astype(int))] = 0
    receiver, sink = otfsftn.receiver(air, stream=True), blocks.vector_sink_b()
    stage_graph.receive({"box": receiver, "sink": sink}, samples).carry()
    assert (bytes(sink.data()) == b"".join(sent)) == (where == "nothing")
    assert ("the byte stream has a gap" in streams.logged(capfd)) == (where != "nothing")


@pytest.mark.parametrize("lost", [None, 0, 4])
def test_the_receiver_warns_of_frames_that_retries_never_brought(capfd, lost):
    sender = Sender(sent := numbered_pdus(300))
    bursts = [sender.burst(0) for _ in range(6)]
    samples = np.concatenate([burst * (number != lost) for number, burst in enumerate(bursts)])
    receiver, sink = otfsftn.receiver(SMALL, stream=True, retries=8), blocks.vector_sink_b()
    stage_graph.receive({"box": receiver, "sink": sink}, samples).carry()
    assert sink.data() and b"".join(sent).startswith(bytes(sink.data())) == (lost is None)
    assert ("the byte stream has a gap" in streams.logged(capfd)) == (lost is not None)


def test_the_transmitter_warns_of_the_bytes_that_a_lock_drops(capfd):
    row = {
        "source": blocks.null_source(1),
        "box": otfsftn.transmitter(FRAME, stream=True),
        "throttle": blocks.throttle(gr.sizeof_gr_complex, 1e6),
        "sink": blocks.null_sink(gr.sizeof_gr_complex),
    }
    (graph := StageGraph(row)).start()
    streams.wait_until(lambda: row["sink"].nitems_read(0))
    assert "gap" not in streams.logged(capfd)
    relock(graph)
    graph.stop()
    graph.wait()
    assert "the byte stream has a gap" in streams.logged(capfd)

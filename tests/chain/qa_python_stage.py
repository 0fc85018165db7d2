# SPDX-License-Identifier: GPL-3.0-or-later
"""The block for a user's own function of a frame. qa_joints.py has it in place of real stages."""

import gc
import weakref

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from stage_graph import frames_in

ITEMS = np.arange(50_000, dtype=np.complex64)


def starts(*frames):
    return [streams.tag(offset, "packet_len", length) for offset, length in frames]


def test_frames_longer_than_a_buffer_change_their_length_and_keep_their_tags():
    def repeat(items, tags):
        tags["seen"] = pmt.from_long(items.size)
        return np.tile(items, 2)

    tags = [*starts((0, 30_000), (30_000, 20_000)), streams.tag(41_000, "own", "late")]
    first, second = frames_in(streams.through(ITEMS, otfsftn.python_stage(repeat), tags=tags))
    np.testing.assert_array_equal(first[0], np.tile(ITEMS[:30_000], 2))
    np.testing.assert_array_equal(second[0], np.tile(ITEMS[30_000:], 2))
    assert {key: pmt.to_python(value) for key, value in second[1].items()} == {
        "packet_len": 40_000,
        "seen": 20_000,
        "own": "late",
    }
    assert "own" not in first[1]


def test_it_skips_what_is_no_whole_frame_and_what_the_function_drops(caplog):
    stage = otfsftn.python_stage(lambda items, _: None if items.size == 3 else items)
    tags = starts((5, 10), (20, 100), (30, 3), (33, 4))
    sink = streams.through(ITEMS[:60], stage, tags=tags)
    assert [list(items.real) for items, _ in frames_in(sink)] == [[*range(5, 15)], [33, 34, 35, 36]]
    assert "shorter than its packet_len" in caplog.text


def test_a_stream_without_frames_is_named(caplog):
    assert not streams.through(ITEMS, otfsftn.python_stage(lambda items, _: items)).data()
    assert "no packet_len tag" in caplog.text


@pytest.mark.parametrize(
    ("change", "length", "cause"),
    [
        (lambda items, tags: 1 / 0, 10, "ZeroDivisionError"),
        (lambda items, tags: items.reshape(2, 5), 10, "shape (2, 5)"),
        (lambda items, tags: tags.update(own=1) or items, 10, "the tag own must be a PMT"),
        (lambda items, tags: items, -1, "whole number from 1"),
    ],
)
def test_a_fault_ends_the_run_with_its_cause(change, length, cause):
    stage = otfsftn.python_stage(change)
    assert not streams.through(ITEMS, stage, tags=starts((0, length))).data()
    assert cause in stage.failure()


def test_it_lasts_as_long_as_its_flowgraph():
    def another():
        otfsftn.python_stage(print)
        gc.collect()

    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(ITEMS[:10], False, 1, starts((0, 10)))
    graph.connect(source, stage := otfsftn.python_stage(lambda items, _: -items), sink)
    stage = weakref.ref(stage)
    another()
    assert stage()
    streams.run(graph)
    np.testing.assert_array_equal(sink.data(), -ITEMS[:10])
    del graph
    another()
    assert not stage()

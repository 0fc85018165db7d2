# SPDX-License-Identifier: GPL-3.0-or-later
"""Short flowgraphs for the tests of the blocks."""

import ctypes
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr

DEADLINE_SECONDS = 120


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def tags_of(sink, key):
    return [found for found in sink.tags() if pmt.to_python(found.key) == key]


def gaussian(size):
    return np.random.default_rng(size).normal(size=(size, 2)) @ [1, 1j]


def run(graph, *limit):
    """Runs a flowgraph to its end, and fails where it would hang."""
    graph.start(*limit)
    finish(graph)


def finish(graph):
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(DEADLINE_SECONDS)
    if waiter.is_alive():
        graph.stop()
        raise AssertionError("the flowgraph did not end")


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph has stalled"
        time.sleep(0.002)


def through(items, *chain, tags=(), most_items=100000):
    """The vector sink after complex items have passed a chain, at most so many in one call."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(items, False, 1, list(tags)), *chain, sink)
    run(graph, most_items)
    return sink


def messages_in(store):
    return [store.get_message(k) for k in range(store.num_messages())]


def pdus_in(store):
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages_in(store)]


def logged(capfd):
    """What has been printed since the last call, by GNU Radio's buffered logger too."""
    ctypes.CDLL(None).fflush(None)
    return "".join(capfd.readouterr())

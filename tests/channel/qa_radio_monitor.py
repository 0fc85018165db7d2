# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio monitor on made-up streams. qa_virtual_radio.py has it on gr-uhd's own."""

import functools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfsftn

RATE = 7.68e6
EPOCH = 1_800_000_000  # a double cannot resolve one sample at such a time


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})


def stamp(offset, sample, rate=RATE):
    whole, fraction = divmod(0.9999 + sample / RATE, 1)
    time = pmt.make_tuple(pmt.from_uint64(EPOCH + int(whole)), pmt.from_double(fraction))
    return [tag(offset, "rx_time", time), tag(offset, "rx_rate", pmt.from_double(rate))]


def event(*names):
    """As a USRP sink publishes it."""
    codes = functools.reduce(pmt.list_add, map(pmt.intern, names), pmt.PMT_NIL)
    details = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), codes)
    return pmt.cons(pmt.intern("uhd_async_msg"), details)


def watch(samples, tags=(), messages=()):
    flowgraph, monitor = gr.top_block(), otfsftn.radio_monitor(warn=False)
    flowgraph.connect(blocks.vector_source_c(samples, False, 1, list(tags)), monitor)
    for message in messages:
        monitor.to_basic_block()._post(pmt.intern("async_msgs"), message)
    flowgraph.run()
    return {name: count for name, count in monitor.counts().items() if count}


def test_only_a_jump_in_time_is_an_overflow():
    retune, lost_one, lost_many = stamp(100, 100), stamp(9000, 9001), stamp(20000, 20501)
    new_rate = stamp(25000, 90000, RATE / 2)
    tags = stamp(0, 0) + retune + lost_one + lost_many + new_rate
    assert watch(np.zeros(30000), tags) == {"overflows": 2, "dropped_samples": 501}


def test_clipping_is_judged_on_i_and_q_not_on_magnitude():
    samples = [0.9 + 0.9j, 1, -1j, 0.5, complex(0, np.nan), 2047 / 2048]
    assert watch(np.tile(samples, 5000)) == {"clipped_samples": 20000}


def test_the_rails_of_radios_with_8_bits_count_and_the_step_below_does_not():
    rtl_sdr, hackrf = (np.array([0, 255, 1, 254]) - 127.4) / 128, np.array([-128, 127, 126]) / 128
    assert watch(np.append(rtl_sdr, 1j * hackrf)) == {"clipped_samples": 4}


def test_foreign_messages_and_tags_are_ignored():
    real = event("burst_ack", "underflow", "time_error")
    foreign = [pmt.PMT_NIL, pmt.from_long(3), pmt.cons(pmt.PMT_T, pmt.PMT_T)]
    tags = [tag(5, "rx_time", pmt.PMT_T), tag(5, "rx_rate", pmt.PMT_T), *stamp(9, 50)]
    assert watch(np.zeros(100), tags, [*foreign, real]) == {"underflows": 1, "late_bursts": 1}


def test_both_kinds_of_sequence_error_count():
    messages = [event("seq_error"), event("seq_error_in_burst")]
    assert watch(np.zeros(100), messages=messages) == {"sequence_errors": 2}


def test_the_first_fault_is_published_at_once():
    flowgraph, monitor = gr.top_block(), otfsftn.radio_monitor(warn=False)
    log = blocks.message_debug()
    flowgraph.connect(blocks.vector_source_c([2, 0, 2]), monitor)
    flowgraph.msg_connect(monitor, "status", log, "store")
    flowgraph.run()
    assert pmt.to_python(log.get_message(0))["clipped_samples"] == 2


def test_a_bad_clip_level_is_refused():
    with pytest.raises(ValueError, match="clip_level"):
        otfsftn.radio_monitor(float("nan"))

# SPDX-License-Identifier: GPL-3.0-or-later
"""Flowgraphs around the virtual radio. Those that open one must run through isolated()."""

import time

import numpy as np
import pmt
import streams
from gnuradio import blocks, gr
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource

RATE, FREQUENCY = 250e3, 2.4e9
UNIT_GAIN = 30  # of the receiver, which makes up for the default loss
BURST = (0.5 * np.exp(2j * np.pi * np.random.default_rng(1).random(12000))).astype(np.complex64)


def burst_source(bursts, times=None):
    tags, offset = [], 0
    for index, burst in enumerate(bursts):
        values = {"packet_len": pmt.from_long(len(burst))}
        if times and times[index] is not None:
            whole, fraction = divmod(times[index], 1)
            values["tx_time"] = pmt.make_tuple(
                pmt.from_uint64(int(whole)), pmt.from_double(fraction)
            )
        values["tx_sob"] = pmt.PMT_T
        tags.append(streams.tag(offset + len(burst) - 1, "tx_eob", True))
        tags += [
            gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})
            for key, value in values.items()
        ]
        offset += len(burst)
    return blocks.vector_source_c(np.concatenate(bursts), False, 1, tags)


def timed_pdu(payload, seconds=None):
    metadata = pmt.make_dict()
    if seconds is not None:
        when = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
        metadata = pmt.dict_add(metadata, pmt.intern("tx_time"), when)
    return pmt.cons(metadata, pmt.init_u8vector(len(payload), list(payload)))


def record(flowgraph, source, seconds):
    head = blocks.head(gr.sizeof_gr_complex, int(seconds * RATE))
    recording = blocks.vector_sink_c()
    flowgraph.connect(source, head, recording)
    flowgraph.start()
    while head.nitems_written(0) < int(seconds * RATE):
        time.sleep(0.02)
    return recording


def finish(flowgraph, recording):
    flowgraph.stop()
    flowgraph.wait()
    return np.array(recording.data(), np.complex64)


def loop_back(address, bursts, delays=None, seconds=1.0, gains=(0, UNIT_GAIN), offset=0):
    """Samples heard, where in them the bursts were due, and each side's faults."""
    sink = RadioSink(address, RATE, FREQUENCY + offset, gains[0])
    source = RadioSource(address, RATE, FREQUENCY, gains[1])
    now = sink.usrp.get_time_now().get_real_secs() + 100
    sink.usrp.set_time_now(type(sink.usrp.get_time_now())(now))
    times = delays and [delay and now + delay for delay in delays]
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source(bursts, times), sink)
    recording = record(flowgraph, source, seconds)
    samples = finish(flowgraph, recording)
    stamp = next(pmt.to_python(t.value) for t in recording.tags() if str(t.key) == "rx_time")
    due = [(t - sum(stamp)) * RATE for t in times or [] if t]
    return samples, due, sink.monitor.counts(), source.monitor.counts()


def heard(samples):
    return samples[np.flatnonzero(samples)]


def soapy(address):
    return "soapy:" + address.removeprefix("type=soapy,")

# SPDX-License-Identifier: GPL-3.0-or-later
"""A long burst survives another sample clock, and a gap whose size is known."""

import re

import air_channel
import numpy as np
import pmt
import pytest
import stage_graph
import streams
from clean_link import Run, figures_of
from faulty_link import receive, sent, through
from gnuradio import gr, otfsftn
from gnuradio.otfsftn import kernels
from modem_loop import ECHOES, FLAT, FRAME
from radio_faults import RATE, tone

EVA = air_channel.eva(np.random.default_rng(1), 7500)


@pytest.mark.parametrize(
    ("ppm", "modulation", "paths", "snr_db"),
    [
        (200, "256qam", ECHOES, 35),
        (-500, "256qam", ECHOES, 35),
        (500, "qpsk", FLAT, 7),
        (-350, "16qam", EVA, 22),
        (2000, "16qam", FLAT, 22),
    ],
)
def test_a_clock_offset_is_undone_from_the_first_burst_and_named(ppm, modulation, paths, snr_db):
    air, pdus, samples = sent("many frames", modulation, 32)
    heard, counts = receive(air, through(air_channel.other_clock(samples, ppm), paths, snr_db))
    assert heard == pdus
    size, way = re.search(r"(\d+) ppm (\w+)", counts["faults"]["clock_offset"]).groups()
    assert int(size) * {"faster": 1, "slower": -1}[way] == pytest.approx(ppm, abs=15)


def test_a_large_frame_of_format_1_survives_it_too():
    air = otfsftn.AirFormat(otfsftn.FrameConfig(128, 128), version=1)
    modem, rng = otfsftn.Loopback(air, modulation="16qam"), np.random.default_rng(0)
    pdu = rng.bytes(modem.capacity())
    samples = air_channel.other_clock(np.pad(modem.transmit(pdu), 600), 500)
    assert receive(air, through(samples, ECHOES, 20))[0] == [pdu]


def test_fading_is_not_taken_for_another_clock():
    # The power moves from one path to the next and back, about once in a burst.
    paths = [(1, 0, 0), (1, 0, 130), (1, 0.26e-6, 0), (-1, 0.26e-6, 130)]
    run = Run(otfsftn.AirFormat(), "none", "qpsk", paths, 20, 0, 96, "random")
    assert figures_of(run, np.random.default_rng(0))["faults"] == {}


def test_how_the_stream_is_cut_changes_nothing():
    air, _, samples = sent("many frames", "16qam", 32)
    samples = through(air_channel.other_clock(samples, 900), ECHOES, 25)

    def bursts(piece):
        synchronizer = kernels.frame_synchronizer(air.kernel)
        synchronizer.expect_gap(20_000, 5)
        for start in range(0, samples.size, piece):
            synchronizer.push(samples[start : start + piece])
        return np.concatenate([burst.symbols for burst in iter(synchronizer.pop_burst, None)])

    np.testing.assert_array_equal(bursts(samples.size), bursts(333))


def time_tag(offset, seconds):
    stamp = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    return gr.python_to_tag((offset, pmt.intern("rx_time"), stamp, pmt.PMT_F))


def frames_touched(air, first, end):
    """Of two full bursts after 1501 samples, with the pilots on both sides of each frame."""
    burst, stride = air.burst_samples + 30 * air.kernel.stride, 2 * air.kernel.stride
    start = 1501 + 2 * (24 + air.payload_runs[0][0])
    starts = [start + k // 16 * burst + k % 16 * stride for k in range(32)]
    return {k for k, at in enumerate(starts) if at - 60 < end and first < at + stride + 20}


def carry(receiving, samples, tags):
    graph = stage_graph.receive(receiving(FRAME), samples, tags)
    return graph.carry(), graph.metadata()


def box(frame):
    return stage_graph.receiving_box(frame, real_time=False)


RECEIVERS = pytest.mark.parametrize("receiving", [box, stage_graph.receiving])


@RECEIVERS
@pytest.mark.parametrize(
    "gaps", [[(9000, 777)], [(20_000, 1)], [(5000, 30_001)], [(9000, 363), (40_000, 4080)]]
)
def test_a_gap_costs_only_the_frames_that_it_touches(receiving, gaps):
    air, pdus, samples = sent("many frames", "64qam", 32)
    samples = through(samples, ECHOES, 30, receiver=[tone(-6, 0)])
    kept, tags, touched, lost = np.ones(samples.size, bool), [time_tag(0, 5.99)], set(), 0
    for first, size in gaps:
        kept[first : first + size] = False
        tags.append(time_tag(first - lost, 5.99 + (first + size) / RATE))
        touched |= frames_touched(air, first, first + size)
        lost += size
    heard, metadata = carry(receiving, samples[kept], tags)
    assert {k for k, pdu in enumerate(pdus) if pdu not in heard} <= touched
    second = 1501 + 48 + air.burst_samples + 30 * air.kernel.stride
    assert metadata[-1]["sample"] == pytest.approx(second - lost, abs=2)
    assert sum(metadata[-1]["rx_time"]) == pytest.approx(5.99 + second / RATE, abs=2 / RATE)


@RECEIVERS
def test_times_that_show_no_gap_cost_nothing(receiving):
    _, pdus, samples = sent("many frames", "64qam", 32)
    # By the frame's rate, each time would show a gap.
    rate = RATE * (1 - 2e-4)
    tags = [streams.tag(0, "rx_rate", rate), time_tag(0, 100)]
    tags += [time_tag(k, 100 + k / rate) for k in range(4999, 70_000, 4999)]
    tags += [time_tag(80_000, 3), time_tag(90_000, 3 + 10_000 / rate)]
    assert carry(receiving, through(samples, ECHOES, 30), tags)[0] == pdus


@RECEIVERS
def test_huge_gaps_end_only_the_burst_that_they_fall_in(receiving):
    air, pdus, samples = sent("many frames", "64qam", 32)
    tags = [time_tag(0, 0)] + [time_tag(30_000 + k, 2**50 * (k + 1)) for k in range(2000)]
    heard = carry(receiving, through(samples, ECHOES, 30), tags)[0]
    assert heard == pdus[: min(frames_touched(air, 30_000, 30_001))] + pdus[16:]

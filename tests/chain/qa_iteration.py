# SPDX-License-Identifier: GPL-3.0-or-later
"""The iterative receiver in flowgraphs: as a stage, on several threads, and behind a radio."""

import functools

import air_channel
import numpy as np
import pmt
import pytest
import stage_graph
import streams
from gnuradio import otfsftn

FRAME = otfsftn.FrameConfig()
COUNT = 48
# The receiver sheds nothing until it is some milliseconds behind.
REPEATS = 8


@functools.cache
def hard_signal(version=2, snr_db=12.5):
    """PDUs, and their samples after a fast channel on which one pass loses many."""
    air, rng = otfsftn.AirFormat(FRAME, version=version), np.random.default_rng(5)
    sent = stage_graph.random_pdus(COUNT, air.open_loop_plan("16qam").payload_bytes)
    clean = stage_graph.transmit(stage_graph.sending_box(air, modulation="16qam"), sent)
    faded = air_channel.propagate(clean, air_channel.eva(rng, 5e3), FRAME.sample_rate)
    faded *= np.linalg.norm(clean) / np.linalg.norm(faded)
    return sent, air_channel.add_noise(rng, np.pad(faded, 500), snr_db)


def received(stages, samples, tags=()):
    """The PDUs, and what the port `frames` said."""
    graph = stage_graph.receive(stages, samples, tags)
    frames = graph.listen("decoder", "frames")
    return graph.carry(), [pmt.to_python(message) for message in streams.messages_in(frames)]


@pytest.mark.parametrize(("version", "snr_db"), [(1, 15), (2, 13.5)])
def test_the_stage_delivers_what_one_pass_loses_and_what_the_box_does(version, snr_db):
    sent, samples = hard_signal(version, snr_db)
    once, _ = received(stage_graph.receiving(FRAME), samples)
    iterated, frames = received(stage_graph.iterating(FRAME), samples)
    boxed, _ = received(stage_graph.receiving_box(FRAME), samples)
    print(f"of {COUNT}: one pass {len(once)}, the stage {len(iterated)}, the box {len(boxed)}")
    assert iterated == boxed
    assert set(once) < set(iterated) <= set(sent)
    assert len(iterated) >= len(once) + COUNT // 4
    assert max(frame["passes"] for frame in frames) > 2


def test_an_easy_frame_takes_one_pass_and_none_takes_more_than_it_may():
    stages, (sent, samples) = stage_graph.iterating(FRAME), hard_signal(snr_db=30)
    assert received(stages, samples)[0] == sent
    assert stages["decoder"].passes() == stages["decoder"].frames_ok() == COUNT
    for receiving in (stage_graph.iterating, stage_graph.receiving_box):
        _, frames = received(receiving(FRAME, max_passes=2), hard_signal(2, 15)[1])
        assert max(frame["passes"] for frame in frames) == 2


def test_the_kernel_keeps_to_its_passes():
    air = otfsftn.AirFormat(FRAME).kernel
    detector, receiver = otfsftn.kernels.frame_synchronizer(air), otfsftn.kernels.receiver(air)
    receiver.set_max_passes(2)
    detector.push(hard_signal(2, 15)[1])
    assert max(receiver.receive(burst).report.passes for burst in iter(detector.pop, None)) == 2


def test_a_later_pass_starts_from_the_last_and_so_takes_fewer_steps():
    air, (_, samples) = otfsftn.AirFormat(FRAME).kernel, hard_signal(2, 15)
    totals = []
    for passes in (1, 12):
        detector, receiver = otfsftn.kernels.frame_synchronizer(air), otfsftn.kernels.receiver(air)
        receiver.set_max_passes(passes)
        detector.push(samples)
        reports = [receiver.receive(burst).report for burst in iter(detector.pop, None)]
        totals.append(np.sum([(report.solver_steps, report.passes) for report in reports], axis=0))
    first, later = (steps / passes for steps, passes in (totals[0], totals[1] - totals[0]))
    print(f"{first:.2f} steps in the first pass, and {later:.2f} in each later one")
    assert later < 0.45 * first  # from the prior alone, it is 0.58


@pytest.mark.parametrize("version", [1, 2])
def test_any_number_of_threads_gives_the_same_pdus_and_metadata(version):
    _, samples = hard_signal(version, 13.5)
    alone, *others = (
        received(stage_graph.receiving_box(FRAME, threads=threads), samples)
        for threads in (1, 2, 7)
    )
    assert 0 < len(alone[0]) < COUNT
    for outcome in others:
        np.testing.assert_equal(outcome, alone)


def shedding(tags=(), **options):
    """A frame whose samples would come a thousand times faster than any processor takes them."""
    fast = otfsftn.FrameConfig(spacing=1000 * FRAME.spacing)
    usual = otfsftn.AirFormat(FRAME)
    stages = stage_graph.receiving_box(otfsftn.AirFormat(fast, usual.slot, usual.guard), **options)
    pdus, frames = received(stages, np.tile(hard_signal(2, 15)[1], REPEATS), tags)
    passes = sum(frame["passes"] for frame in frames)
    return stages["decoder"].counts()["shed_bursts"], passes, len(frames), pdus


@pytest.mark.parametrize("threads", [1, 2])
def test_behind_a_radio_passes_are_shed_and_frames_are_not(threads, capfd):
    radio = streams.tag(0, "rx_time", 0)
    radio.value = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0))
    count = REPEATS * COUNT
    shed, all_passes, heard, pdus = shedding(threads=threads)
    assert (shed, heard) == (0, count)
    assert shedding([radio], threads=threads, real_time=False) == (0, all_passes, count, pdus)
    assert "behind" not in streams.logged(capfd)
    for options in ({"tags": [radio]}, {"real_time": True}):
        shed, passes, heard, fewer = shedding(threads=threads, **options)
        assert (heard, shed > count / 4, passes < 0.8 * all_passes) == (count, True, True)
        assert len(fewer) < len(pdus) and set(fewer) <= set(pdus)
        assert "the processor is behind the radio" in streams.logged(capfd)

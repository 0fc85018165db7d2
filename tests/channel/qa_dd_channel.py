# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block: streaming, time, draws, truth and setters."""

import numpy as np
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn import _kernels

FRAME = otfsftn.FrameConfig(16, 4)
SPEC = otfsftn.ChannelSpec("etu", 5000, seed=3)


def at_once(samples, paths, **settings):
    rate = FRAME.sample_rate
    delays, dopplers = paths.delays * rate, paths.dopplers / rate
    return _kernels.apply_channel(samples, paths.gains, delays, dopplers, **settings)


def truths(sink):
    return [otfsftn.paths_from_pmt(found.value) for found in streams.tags_of(sink, "true_paths")]


@pytest.mark.parametrize("size", [1, 11, 20000])
def test_an_untagged_stream_comes_out_whole_with_time_running_on(size):
    samples = streams.gaussian(size)
    sink = streams.through(samples, otfsftn.dd_channel(FRAME, SPEC, 10, time_zero=5))
    expected = at_once(samples, SPEC.paths(FRAME), time_zero=5, noise_variance=0.1, seed=3)
    np.testing.assert_allclose(sink.data(), expected, atol=1e-5)


@pytest.mark.parametrize("starts", [(), (40, 340, 900)])
def test_the_output_does_not_depend_on_the_scheduler(starts):
    tags = [streams.tag(start, "packet_len", 300) for start in starts]
    outputs = [
        streams.through(
            streams.gaussian(1500), otfsftn.dd_channel(FRAME, SPEC, 10), tags=tags, most_items=most
        ).data()
        for most in (1, 77, 5000)
    ]
    assert len(outputs[0]) == 1500
    assert outputs[0] == outputs[1] == outputs[2]


@pytest.mark.parametrize("repeat", [False, True])
def test_each_burst_meets_the_paths_that_it_is_tagged_with(repeat):
    length, starts = 200, [30, 300, 500, 777, 1000]
    burst, samples = np.r_[streams.gaussian(length - 30), np.zeros(30)], np.zeros(1200, complex)
    for start in starts:
        samples[start : start + length] = burst
    channel = otfsftn.dd_channel(FRAME, otfsftn.ChannelSchedule(SPEC, 2, repeat), time_zero=9)
    tags = [streams.tag(start, "packet_len", length) for start in starts]
    sink = streams.through(samples, channel, tags=tags)

    assert [found.offset for found in streams.tags_of(sink, "packet_len")] == starts
    for number, (start, truth) in enumerate(zip(starts, truths(sink)[1:], strict=True)):
        elapsed = 0 if repeat else (start - starts[number // 2 * 2]) / FRAME.sample_rate
        paths = SPEC.paths(FRAME, number // 2).after(elapsed)
        for name in ("gains", "delays", "dopplers"):
            np.testing.assert_allclose(getattr(truth, name), getattr(paths, name))
        expected = at_once(burst, paths, time_zero=9)
        np.testing.assert_allclose(sink.data()[start : start + length], expected, atol=1e-5)


def test_paths_are_published_for_each_frame():
    graph, channel, store = gr.top_block(), otfsftn.dd_channel(FRAME, SPEC), blocks.message_debug()
    source = blocks.vector_source_c(np.zeros(3 * FRAME.frame_samples))
    graph.connect(source, channel, blocks.null_sink(gr.sizeof_gr_complex))
    graph.msg_connect(channel, "paths", store, "store")
    streams.run(graph)
    assert store.num_messages() == 3
    last = SPEC.paths(FRAME).after(2 * FRAME.frame_samples / FRAME.sample_rate)
    np.testing.assert_allclose(otfsftn.paths_from_pmt(store.get_message(2)).gains, last.gains)


def test_a_lone_burst_passes_and_setters_act_on_the_next():
    plans = otfsftn.PlanSchedule(otfsftn.FrameConfig(64, 16), "awgn", 20)
    graph, encoder = gr.top_block(), otfsftn.frame_encoder(plans)
    channel, sink = otfsftn.dd_channel(FRAME, SPEC), blocks.vector_sink_c()
    graph.connect(encoder, otfsftn.qam_mapper(), blocks.multiply_const_cc(0), channel, sink)
    graph.start()
    encoder.send(b"")
    streams.wait_until(lambda: len(sink.data()) == 1024)
    channel.set_snr_db(-10)
    channel.set_doppler(50)
    encoder.send(b"")
    encoder.close()
    graph.wait()
    quiet, noisy = np.mean(np.abs(np.reshape(sink.data(), (2, -1))) ** 2, axis=1)
    assert (quiet, noisy) == (0, pytest.approx(10, rel=0.15))
    before, after = truths(sink)
    np.testing.assert_allclose(after.dopplers, before.dopplers / 100)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"snr_db": np.nan}, "SNR"),
        ({"seed": -1}, "seed"),
        ({"time_zero": np.nan}, "NaN"),
        ({"channel": "evb"}, "neither"),
        ({"channel": otfsftn.Paths(1, -1e-6, 0)}, "delay"),
        ({"channel": otfsftn.Paths(1, 1, 0)}, "65536 samples"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        otfsftn.dd_channel(FRAME, **settings)

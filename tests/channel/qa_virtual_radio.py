# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio and link.radio, through the real gr-uhd, libuhd and gr-soapy."""

import contextlib
import io
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource
from private_network import isolated, shared_files
from radio_graph import (
    BURST,
    FREQUENCY,
    RATE,
    UNIT_GAIN,
    burst_source,
    finish,
    heard,
    loop_back,
    record,
    soapy,
)


def test_timed_bursts_arrive_whole_at_their_time(radio_address):
    samples, due, sent, received = isolated(
        loop_back, radio_address, [BURST, BURST[:1]], [0.6, 0.8]
    )
    places = np.flatnonzero(samples)
    np.testing.assert_array_equal(heard(samples), np.append(BURST, BURST[0]))
    np.testing.assert_array_equal(np.diff(places[:-1]), 1)
    np.testing.assert_allclose(places[[0, -1]], due, atol=1)
    assert not any(sent.values()) and not any(received.values())


def test_a_late_burst_is_dropped_and_counted(radio_address):
    samples, _, sent, _ = isolated(loop_back, radio_address, [BURST, BURST[:500]], [-1, 0.7])
    np.testing.assert_array_equal(heard(samples), BURST[:500])
    assert sent["late_bursts"] == 1


@pytest.mark.parametrize(("gap", "late"), [(0, 1), (5, 0)])
def test_a_timed_burst_needs_a_gap_after_the_last(radio_address, gap, late):
    delays = [0.4, 0.4 + (500 + gap) / RATE]
    samples, _, sent, _ = isolated(loop_back, radio_address, [BURST[:500]] * 2, delays, 0.5)
    assert (heard(samples).size, sent["late_bursts"]) == (500 * (2 - late), late)


def test_with_length_tags_an_untimed_burst_inherits_a_stale_time(radio_address):
    samples, _, sent, _ = isolated(loop_back, radio_address, [BURST[:500]] * 2, [0.4, None], 0.6)
    assert (heard(samples).size, sent["late_bursts"]) == (500, 1)


def timed_then_untimed_without_length_tags(address):
    source = RadioSource(address, RATE, FREQUENCY, UNIT_GAIN)
    from gnuradio import uhd

    sink = uhd.usrp_sink(address, uhd.stream_args("fc32"), "")
    sink.set_samp_rate(RATE)
    sink.set_center_freq(FREQUENCY, 0)
    times = [sink.get_time_now().get_real_secs() + 0.4, None, None]
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source([BURST[:500]] * 3, times), sink)
    return finish(flowgraph, record(flowgraph, source, 0.7))


def test_a_start_of_burst_tag_clears_the_stale_time(radio_address):
    samples = isolated(timed_then_untimed_without_length_tags, radio_address)
    np.testing.assert_array_equal(heard(samples), np.tile(BURST[:500], 3))


def test_packets_lost_on_the_way_to_the_radio_are_counted(radio_address):
    address = radio_address + ",drop_every=0.04"
    samples, _, sent, _ = isolated(loop_back, address, [BURST] * 2, seconds=0.6)
    assert sent["sequence_errors"] == 2 and heard(samples).size < 2 * BURST.size


def cross(sink_address, source_address, sink_offset, source_offset):
    """What is heard, and how far each end's oscillator is from the centre."""
    sink = RadioSink(sink_address, RATE, FREQUENCY, lo_offset=sink_offset)
    source = RadioSource(source_address, RATE, FREQUENCY, UNIT_GAIN, lo_offset=source_offset)
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source([BURST]), sink)
    samples = finish(flowgraph, record(flowgraph, source, 0.7))
    return samples, [oscillator(end.device) - FREQUENCY for end in (sink, source)]


def oscillator(device):
    if hasattr(device, "list_frequencies"):
        return device.get_frequency(0, "RF")
    from gnuradio import uhd

    keep = uhd.tune_request(FREQUENCY)
    keep.rf_freq_policy = keep.dsp_freq_policy = uhd.tune_request.POLICY_NONE
    return device.set_center_freq(keep, 0).actual_rf_freq


@pytest.mark.parametrize("soapy_sends", [False, True])
def test_lo_offsets_move_the_oscillators_and_not_the_signal(radio_address, soapy_sends):
    ends = ["uhd:" + radio_address, soapy(radio_address)][:: -1 if soapy_sends else 1]
    samples, offsets = isolated(cross, *ends, 3e6, -2e6)
    np.testing.assert_array_equal(heard(samples), BURST)
    assert offsets == [3e6, -2e6]


def test_the_last_burst_leaves_a_radio_that_sends_only_whole_buffers(radio_address):
    address = soapy(radio_address)
    samples, _ = isolated(cross, address + ",buffer=16384", address, 0, 0)
    np.testing.assert_array_equal(heard(samples), BURST)


def overflows(address):
    source, flowgraph = RadioSource(address, RATE, FREQUENCY), gr.top_block()
    finish(flowgraph, record(flowgraph, source, 0.15))
    return source.counts()


def test_through_gr_soapy_only_known_faults_are_reported(radio_address):
    counts = isolated(overflows, soapy(radio_address) + ",overflow_every=0.05")
    assert set(counts) == {"clipped_samples", "overflows", "dropped_samples"}


def references(address):
    device = RadioSource(
        address, RATE, FREQUENCY, clock_source="gpsdo", time_source="external"
    ).device
    if address.startswith("soapy:"):
        return device.get_clock_source(), device.get_time_source(), 0
    last_pulse = device.get_time_last_pps().get_real_secs()
    return device.get_clock_source(0), device.get_time_source(0), last_pulse % 1


@pytest.mark.parametrize("through", [str, soapy], ids=["uhd", "soapy"])
def test_the_references_are_set_and_whole_seconds_fall_on_the_pulse(radio_address, through):
    assert isolated(references, through(radio_address)) == ("gpsdo", "external", 0)


def complaint(address, rate):
    """The error or the warning about this rate."""
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            RadioSource(address, rate, FREQUENCY)
        except ValueError as error:
            return str(error)
    return printed.getvalue()


@pytest.mark.parametrize(
    ("rate", "said"),
    [(7.68e6, "gives 7692307.69 samples/s"), (100e6 / 13, "by 13. An odd divisor")],
)
def test_the_advice_for_an_n210s_clock_leads_to_an_even_divisor(radio_address, rate, said):
    address = radio_address + ",master_clock_rate=100e6"
    advice = isolated(complaint, address, rate)
    advised = rate * float(re.search(r"spacing by ([\d.]+)", advice)[1])
    assert said in advice and 100e6 / advised == pytest.approx(12)
    assert isolated(complaint, address, advised) == ""


def test_gains_loss_noise_and_tuning_act_as_set(radio_address):
    radio_address += ",loss=36,noise=-50"
    samples, (due,), _, _ = isolated(
        loop_back,
        radio_address,
        [np.full(20000, 0.5, np.complex64)],
        [0.6],
        gains=(4, 26),
        offset=5e3,
    )
    tone = samples[int(due) + 2 :][:19990]
    assert np.var(samples[:20000]) == pytest.approx(1e-5, rel=0.05)
    coherent = np.mean(tone * np.exp(-2j * np.pi * 5e3 / RATE * np.arange(len(tone))))
    assert abs(coherent) == pytest.approx(0.5 * 10 ** (-6 / 20), rel=0.01)


def test_a_receiver_tuned_elsewhere_hears_nothing(radio_address):
    samples, *_ = isolated(loop_back, radio_address, [BURST], seconds=0.6, offset=RATE)
    assert not samples.any()


def test_both_converters_clip_and_both_monitors_count_it(radio_address):
    burst = np.array([0.1, 3, 0.6j, -0.2], np.complex64)
    samples, _, sent, received = isolated(
        loop_back, radio_address, [burst], gains=(0, UNIT_GAIN + 6)
    )
    np.testing.assert_allclose(heard(samples), [0.2, 1, 1j, -0.4], rtol=3e-3)
    assert (sent["clipped_samples"], received["clipped_samples"]) == (1, 2)


def test_injected_overflows_are_counted_with_their_gaps(radio_address):
    *_, received = isolated(loop_back, radio_address + ",overflow_every=0.1", [BURST], seconds=0.45)
    assert received["overflows"] >= 4
    assert received["dropped_samples"] == 1000 * received["overflows"]


def starve(address):
    sink = RadioSink(address.replace("latency=0.25", "latency=0.005"), RATE, FREQUENCY)
    flowgraph = gr.top_block()
    slow = blocks.throttle(gr.sizeof_gr_complex, RATE / 4)
    flowgraph.connect(burst_source([np.tile(BURST, 3)]), slow, sink)
    flowgraph.run()
    return sink.monitor.counts()


def test_a_starved_transmitter_counts_underflows(radio_address):
    assert isolated(starve, radio_address)["underflows"] > 0


def transmit(address):
    sink = RadioSink(address, RATE, FREQUENCY)
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source([BURST, BURST]), sink)
    flowgraph.run()


def listen_to_another_process(address):
    flowgraph = gr.top_block()
    source, recording = RadioSource(address, RATE, FREQUENCY, UNIT_GAIN), blocks.vector_sink_c()
    flowgraph.connect(source, recording)
    flowgraph.start()
    script = "import sys, qa_virtual_radio; qa_virtual_radio.transmit(sys.argv[1])"
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script, address], env=settings, check=True)
    enough = recording.nitems_read(0) + RATE
    while recording.nitems_read(0) < enough:
        time.sleep(0.02)
    return finish(flowgraph, recording)


def test_bursts_cross_between_processes_and_leave_no_file(radio_address):
    samples = isolated(listen_to_another_process, radio_address)
    np.testing.assert_array_equal(heard(samples), np.tile(BURST, 2))
    assert not shared_files(radio_address)


@pytest.mark.parametrize(
    ("options", "settings", "cause"),
    [
        ("", {"frequency": None}, "centre frequency"),
        ("", {"frequency": float("nan")}, "centre frequency"),
        ("", {"frequency": 9e9}, "nearest is 6"),
        ("", {"gain": 71}, "gain must be from 0 to 70"),
        ("", {"antenna": "J9"}, "antennas are TX/RX, RX2"),
        ("", {"clock_source": "mimo"}, "clock sources are internal, external, gpsdo"),
        ("", {"time_source": "sundial"}, "time sources are internal"),
        ("", {"lo_offset": float("nan")}, "LO offset"),
        ("", {"lo_offset": 50e6}, "with an LO offset of 5e"),
        ("", {"frequency": 6e9, "lo_offset": 5e6}, "oscillator stays at 6e"),
        (",master_clock_rate=100e6", {"sample_rate": 7.68e6}, "gives 7692307.69 samples/s"),
        (",noise=loud", {}, "noise must be a number"),
        ("", {"analog_bandwidth": -1.0}, "analog bandwidth must be a positive"),
        (",rates=2e6/", {}, "rate must be a number from 1000 to"),
        (",rates=2e6:1e6", {}, "rate must be a number from 2e"),
        (",air=a/b", {}, "air must be a name"),
        (",driver=absent", {}, "cannot open the radio"),
    ],
)
@pytest.mark.parametrize("radio", [RadioSink, RadioSource])
@pytest.mark.parametrize("through", [str, soapy], ids=["uhd", "soapy"])
def test_what_a_radio_cannot_do_is_refused(radio_address, through, radio, options, settings, cause):
    merged = dict(item.split("=") for item in (radio_address + options).split(","))
    radio_address = through(",".join(f"{key}={value}" for key, value in merged.items()))
    with pytest.raises(ValueError, match=cause) as refusal:
        isolated(radio, radio_address, **{"sample_rate": RATE, "frequency": FREQUENCY, **settings})
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("through", "setting", "cause"),
    [
        (str, "clock_source", "not lock"),
        (soapy, "clock_source", "not lock"),
        (str, "time_source", "PPS"),
    ],
)
def test_a_missing_reference_is_refused(radio_address, through, setting, cause):
    address = through(radio_address + ",reference=0")
    with pytest.raises(ValueError, match=cause):
        isolated(RadioSink, address, RATE, FREQUENCY, **{setting: "external"})


def test_a_soapy_address_without_a_driver_starts_no_search():
    with pytest.raises(ValueError, match="names its driver"):
        isolated(RadioSource, "soapy:serial=1", RATE, FREQUENCY)


def test_a_radio_that_is_never_closed_leaves_no_file(radio_address):
    script = (
        "import ctypes, sys; from gnuradio.otfsftn.link.radio import RadioSource; "
        "ctypes.pythonapi.Py_IncRef(ctypes.py_object(RadioSource(sys.argv[1], 1e6, 1e9)))"
    )
    isolated(subprocess.check_call, [sys.executable, "-c", script, radio_address])
    assert not shared_files(radio_address)

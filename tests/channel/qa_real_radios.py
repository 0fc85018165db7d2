# SPDX-License-Identifier: GPL-3.0-or-later
"""link.radio on a virtual radio with the limits of real ones: rates, buffers and slow starts."""

import contextlib
import io
import re
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, pdu
from gnuradio.otfsftn import FrameConfig
from gnuradio.otfsftn.link.radio import (
    RadioSink,
    RadioSource,
    buffered_address,
    radio_lead_in,
    require_tuning,
    settings,
)
from gnuradio.otfsftn.link.radio.padding import closing_zeros, zero_padding
from private_network import isolated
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

ROOT = Path(__file__).parents[2]
HACKRF = "/".join(f"{rate}e6" for rate in range(1, 21))
# Each row of the manual's table, as the virtual radio's options. The lists are the drivers'.
RADIOS = {
    "B200, B210": "master_clock_rate=61.44e6",
    "X300, X310": "master_clock_rate=200e6",
    "N200, N210": "master_clock_rate=100e6",
    "HackRF": f"rates={HACKRF}",
    "RTL-SDR": "rates=225001:300000/900001:3.2e6",
    "Pluto": "rates=260417:61.44e6",
    "LimeSDR": "rates=1e5:61.44e6",
    "bladeRF": "rates=520834:61.44e6",
    "Airspy R2": "rates=2.5e6/10e6",
    "Airspy Mini": "rates=3e6/6e6",
}
both_ways = pytest.mark.parametrize("through", [str, soapy], ids=["uhd", "soapy"])


def complaint(address, frame):
    """The error or the warning on opening a radio for this frame."""
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            RadioSource(address, frame.sample_rate, FREQUENCY, spacing=frame.spacing)
        except ValueError as error:
            return str(error)
    return printed.getvalue()


def address_of(name, radio_address):
    return (soapy if "rates" in RADIOS[name] else str)(f"{radio_address},{RADIOS[name]}")


@pytest.mark.parametrize("name", RADIOS)
def test_the_spacing_in_the_manual_gives_its_rate_and_is_taken(radio_address, name):
    manual = (ROOT / "docs/usrp.md").read_text()
    row = re.search(rf"^\| {name} \|[^|]*\| `(.*?)` \| ([\d.]+) MS/s", manual, re.MULTILINE)
    frame = FrameConfig(spacing=float(row[1]))
    assert frame.sample_rate == pytest.approx(1e6 * float(row[2]))
    assert isolated(complaint, address_of(name, radio_address), frame) == ""


@pytest.mark.parametrize("name", [name for name in RADIOS if not name.startswith(("Airspy", "B2"))])
def test_one_spacing_joins_radios_of_different_kinds(radio_address, name):
    assert isolated(complaint, address_of(name, radio_address), FrameConfig(spacing=7812.5)) == ""


@pytest.mark.parametrize(
    ("name", "frame", "rate"),
    [
        ("HackRF", FrameConfig(), 8e6),
        ("HackRF", FrameConfig(M=100, sps=3, spacing=15e3), 5e6),
        ("HackRF", FrameConfig(spacing=1e3), 1e6),
        ("RTL-SDR", FrameConfig(), 2e6),
        ("RTL-SDR", FrameConfig(spacing=3e3), 1e6),
        ("Airspy R2", FrameConfig(), 10e6),
        ("Airspy Mini", FrameConfig(), 6e6),
        ("N200, N210", FrameConfig(), 100e6 / 12),
        ("X300, X310", FrameConfig(), 200e6 / 28),
    ],
)
def test_a_refused_rate_names_a_spacing_that_works(radio_address, name, frame, rate):
    address = address_of(name, radio_address)
    refusal = isolated(complaint, address, frame)
    spacing = float(re.search(r"makes it ([\d.]+) Hz", refusal)[1])
    advised = FrameConfig(M=frame.M, sps=frame.sps, spacing=spacing)
    assert advised.sample_rate == pytest.approx(rate) and len(refusal) < 250
    assert isolated(complaint, address, advised) == ""


def bandwidths(address, **chosen):
    ends = [end(address, 1e6, FREQUENCY, **chosen) for end in (RadioSink, RadioSource)]
    return [end.device.get_bandwidth(0) for end in ends]


@both_ways
@pytest.mark.parametrize(
    ("chosen", "width"),
    [({}, 1e6), ({"lo_offset": -2e6}, 5e6), ({"analog_bandwidth": 700e3}, 700e3)],
)
def test_the_analog_filter_passes_what_is_sampled(radio_address, through, chosen, width):
    assert isolated(bandwidths, through(radio_address), **chosen) == [width] * 2


def test_a_filter_with_steps_takes_the_next_wider_and_none_is_said(capsys):
    steps = [(width, width) for width in (1.75e6, 2.5e6, 3.5e6)]
    assert settings.Settings(2e6, FREQUENCY).bandwidth_from(steps) == 2.5e6
    assert settings.Settings(2e6, FREQUENCY, analog_bandwidth=1e6).bandwidth_from([(0, 0)]) is None
    assert "no analog bandwidth" in capsys.readouterr().err


def is_locked_once_open(address):
    device = RadioSink(address, RATE, FREQUENCY).device
    if address.startswith("soapy:"):
        return device.read_sensor(0, "lo_locked")
    device.set_center_freq(915e6, 0)
    require_tuning(device, RATE, 915e6)  # as the examples do
    return device.get_sensor("lo_locked", 0).to_bool()


@both_ways
def test_opening_waits_for_the_oscillator(radio_address, through):
    assert isolated(is_locked_once_open, through(radio_address + ",lock=0.15")) is True


def impatient_complaint(address):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settings, "_LOCK_SECONDS", 0.05)
        return complaint(address, FrameConfig())


@both_ways
def test_an_oscillator_that_never_locks_is_named(radio_address, through):
    said = isolated(impatient_complaint, through(radio_address + ",lock=1000"))
    assert "oscillator has not locked at 2.4e+09 Hz" in said
    assert said.startswith("warning") == (through is soapy)


def test_the_buffers_grow_with_the_rate_and_yield_to_the_address():
    assert buffered_address("", 7.68e6) == "num_recv_frames=377,num_send_frames=189"
    assert buffered_address("serial=1", 1e5) == "serial=1,num_recv_frames=32,num_send_frames=32"
    assert buffered_address(" num_recv_frames=9", 61e6) == " num_recv_frames=9,num_send_frames=512"
    assert buffered_address("resource=RIO0", 1e6) == "resource=RIO0"


class stall(gr.sync_block):
    """Takes nothing for so long, once."""

    def __init__(self, seconds):
        super().__init__("stall", [np.complex64], None)
        self.seconds = seconds

    def work(self, inputs, _):
        time.sleep(self.seconds)
        self.seconds = 0
        return len(inputs[0])


def overflows_in_a_stall(address):
    source, flowgraph, slow = RadioSource(address, 50e3, FREQUENCY), gr.top_block(), stall(1.0)
    flowgraph.connect(source, slow)
    finish(flowgraph, record(flowgraph, source, 0.08))
    return source.monitor.counts()["overflows"]


@pytest.mark.parametrize(("through", "overflows"), [(soapy, 1), (str, 0)], ids=["soapy", "uhd"])
def test_a_b210_is_given_the_buffers_to_outlast_a_stall(radio_address, through, overflows):
    """Its own 16 frames last 0.65 s at this rate, and only through UHD does it get more."""
    assert isolated(overflows_in_a_stall, through(radio_address + ",b210=1")) == overflows


def late_through_a_stock_sink(address):
    source = RadioSource(address, RATE, FREQUENCY, UNIT_GAIN)
    from gnuradio import uhd

    sink = uhd.usrp_sink(address, uhd.stream_args("fc32"), "packet_len")
    sink.set_samp_rate(RATE)
    sink.set_center_freq(FREQUENCY, 0)
    sink.set_time_now(uhd.time_spec(100.0))
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source([BURST[:6000]], [99]), sink)
    return finish(flowgraph, record(flowgraph, source, 0.5))


def test_a_b210_sends_the_rest_of_a_late_burst_unless_told_not_to(radio_address):
    address = radio_address + ",b210=1,num_send_frames=64,num_recv_frames=512"
    rest = heard(isolated(late_through_a_stock_sink, address))
    assert 0 < rest.size < 6000
    np.testing.assert_array_equal(rest, BURST[6000 - rest.size : 6000])
    samples, _, sent, _ = isolated(loop_back, address, [BURST, BURST[:500]], [-1, 0.5], 0.6)
    np.testing.assert_array_equal(heard(samples), BURST[:500])
    assert sent["late_bursts"] == 1


def test_settling_silences_the_start_of_each_burst(radio_address):
    samples, *_ = isolated(
        loop_back, radio_address + ",settling=400e-6", [BURST[:500]] * 2, None, 0.5
    )
    np.testing.assert_array_equal(heard(samples), np.tile(BURST[100:500], 2))


def test_the_lead_in_covers_the_settling_time_as_far_as_a_burst_can():
    assert radio_lead_in(FrameConfig()) == 24 + 2304
    assert radio_lead_in(FrameConfig(), 0) == 24
    assert radio_lead_in(FrameConfig(spacing=240e3)) == 16384
    for settling in (-1e-6, 0.005, float("nan")):
        with pytest.raises(ValueError, match=r"from 0 to 0\.00426 seconds"):
            radio_lead_in(FrameConfig(), settling)


@pytest.mark.parametrize(("rate", "buffers"), [(64e3, 1), (1e6, 20), (2e6, 20), (8e6, 20)])
def test_the_closing_zeros_outlast_what_a_hackrf_holds(rate, buffers):
    padding, sink = zero_padding(rate), blocks.null_sink(gr.sizeof_gr_complex)
    flowgraph = gr.top_block()
    flowgraph.connect(burst_source([BURST]), padding.inlet, padding, sink)
    flowgraph.run()
    assert sink.nitems_read(0) - BURST.size >= max(closing_zeros(rate), buffers * 131072)


def test_a_pause_fills_the_buffer_after_a_burst_and_never_within_one():
    bursts, slow = pdu.pdu_to_tagged_stream(gr.types.complex_t), blocks.throttle(8, 50e3)
    slow.set_max_noutput_items(500)
    flowgraph, padding, sink = gr.top_block(), zero_padding(RATE), blocks.vector_sink_c()
    flowgraph.connect(bursts, slow, padding.inlet, padding, sink)
    flowgraph.start()
    for count in (1, 2):
        bursts._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(BURST[:3000])))
        deadline = time.monotonic() + 30
        while sink.nitems_read(0) < count * 131072 and time.monotonic() < deadline:
            time.sleep(0.01)
    buffer = np.append(BURST[:3000], np.zeros(131072 - 3000))
    np.testing.assert_array_equal(finish(flowgraph, sink)[: 2 * 131072], np.tile(buffer, 2))


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*usrp*.grc")), ids=lambda p: p.stem)
def test_the_examples_set_their_usrps_as_the_commands_do(path):
    described = yaml.safe_load(path.read_text())["blocks"]
    usrps = [block for block in described if block["id"].startswith("uhd_usrp")]
    assert usrps
    for usrp in usrps:
        given = usrp["parameters"]
        assert "buffered_address" in given["dev_addr"] and given["bw0"] == given["samp_rate"]
        assert "sink" not in usrp["id"] or given["stream_args"] == "underflow_policy=next_burst"

# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's air: several transmitters, their bands, a radio's own signal, and fading."""

import contextlib
import functools
import os
import subprocess
import sys
from ctypes import c_double

import numpy as np
import pmt
import pytest
from bare_radio import TX, BareRadio, HeldUp, schedule
from gnuradio import gr
from gnuradio.otfsftn import PROFILES
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource
from private_network import isolated, shared_files
from radio_graph import BURST, FREQUENCY, UNIT_GAIN, burst_source, finish, record, soapy
from radio_graph import RATE as SLOW_RATE
from scipy.special import j0

RATE = 1_000_000
PLACES = 8
WEAK = BURST / 4


def in_namespace(test):
    """Runs the whole test through isolated(), and again if a busy computer held it up."""

    @functools.wraps(test)
    def wrapper(**arguments):
        isolated(_unwrapped, test.__name__, arguments)

    return wrapper


def _unwrapped(name, arguments):
    test = globals()[name].__wrapped__
    for _ in range(10):
        with contextlib.suppress(HeldUp):
            return test(**arguments)
    return test(**arguments)


def placed(samples, first, size):
    return np.pad(samples, (first, size - first - len(samples)))


def carrier(cycles, start, size):
    """So many cycles a sample, with phase 0 at the host's time 0."""
    return np.exp(2j * np.pi * (cycles * start % 1 + cycles * np.arange(size)))


def listeners(address, seeds, rate=RATE):
    return [BareRadio(f"{address},seed={seed}", rate, sends=False) for seed in seeds]


def assert_close(heard, expected, tolerance=1e-5):
    np.testing.assert_allclose(heard, expected, rtol=0, atol=tolerance)


@in_namespace
def test_transmitters_add_up_each_with_its_time_gain_and_frequency(radio_address):
    # The first sample, the gain in dB, and the offset in cycles a sample.
    plans = [(100, 0, 0), (777, 6, 1 / 64), (1500, 3, -1 / 128), (0, 20, 1), (0, 20, -2.5)]
    senders = [BareRadio(radio_address, RATE, 1e9 + f * RATE, gain) for _, gain, f in plans]
    (receiver,), bursts = listeners(radio_address, [0]), WEAK[:10000].reshape(5, -1)

    def send(start):
        for sender, burst, (first, *_) in zip(senders, bursts, plans, strict=True):
            sender.send(burst, start + first)

    start = schedule([receiver], send)
    expected = sum(
        10 ** (gain / 20) * placed(burst, first, 4000) * carrier(offset, start, 4000)
        for burst, (first, gain, offset) in zip(bursts[:3], plans, strict=False)
    )
    assert_close(receiver.receive(4000), expected)


@in_namespace
def test_only_the_part_of_a_signal_within_the_band_is_heard(radio_address):
    offsets, tones = [1 / 16, -0.25, 0.625, -0.875], np.arange(-0.46, 0.461, 0.005)
    sender = BareRadio(radio_address, RATE)
    receivers = [BareRadio(radio_address, RATE, 1e9 - f * RATE, sends=False) for f in offsets]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(tones.size))
    signal = np.exp(2j * np.pi * np.outer(np.arange(5200), tones)) @ phases / 100
    start = schedule(receivers, lambda start: sender.send(signal, start))
    for receiver, offset in zip(receivers, offsets, strict=True):
        heard = receiver.receive(5200) / carrier(offset, start, 5200)
        gains = np.fft.fft(heard[200:5000])[np.rint(tones * 4800).astype(int)] / 48 / phases
        inside = 0.5 - abs(tones + offset)
        assert_close(gains[inside > 0.04], 1, 3e-4)
        assert_close(gains[inside < -0.04], 0, 3e-4)


def megabytes(address):
    return sum(file.stat().st_blocks for file in shared_files(address)) * 512 / 1e6


@in_namespace
def test_only_transmitters_take_memory_and_one_too_many_is_refused(radio_address):
    radios = listeners(radio_address, range(PLACES + 1))
    assert megabytes(radio_address) < 3
    radios += [BareRadio(radio_address, RATE) for _ in range(3)]
    assert 50 < megabytes(radio_address) < 64
    radios += [BareRadio(radio_address, RATE) for _ in range(PLACES - 3)]
    for address in (radio_address, soapy(radio_address)):
        with pytest.raises(ValueError, match="already has 8 transmitters"):
            RadioSink(address, RATE, FREQUENCY)
        RadioSource(address, RATE, FREQUENCY)
    radios.pop().close()
    BareRadio(radio_address, RATE)


# It sends a burst at each time that it is given.
STATION = """
import sys, private_network
assert private_network.enter_namespace()
import bare_radio
radio = bare_radio.BareRadio(sys.argv[1], 1e6)
print(flush=True)
for start in sys.stdin:
    print(radio.send([0.25] * 500, int(start)), flush=True)
"""


@in_namespace
def test_a_process_in_another_namespace_is_heard_and_frees_its_place_when_killed(radio_address):
    radios = [BareRadio(radio_address, RATE) for _ in range(PLACES - 1)]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", STATION, radio_address]
    with subprocess.Popen(command, env=settings, **pipes) as station:
        station.stdout.readline()

        def send(start):
            print(start + 100, file=station.stdin, flush=True)
            assert station.stdout.readline() == "500\n"
            radios[1].send(WEAK[:1000], start)

        schedule(radios[:1], send)
        with pytest.raises(ValueError, match="its limit"):
            BareRadio(radio_address, RATE)
        station.kill()
    successor = BareRadio(radio_address, RATE)
    assert_close(radios[0].receive(1000), WEAK[:1000] + placed([0.25] * 500, 100, 1000))
    schedule(radios[:1], lambda start: successor.send(WEAK[:1000], start))
    assert_close(radios[0].receive(1000), WEAK[:1000])


@in_namespace
def test_a_burst_written_ahead_outlasts_its_radio(radio_address):
    sender, (receiver,) = BareRadio(radio_address, RATE), listeners(radio_address, [0])
    start = schedule([receiver], lambda start: sender.send(WEAK, start), lead=0.05)
    sender.close()
    BareRadio(radio_address, RATE).send(WEAK[::-1], start)
    assert_close(receiver.receive(WEAK.size), WEAK)


@pytest.mark.parametrize("lead", [0.005, 0.1])
@in_namespace
def test_a_timed_burst_is_queued_at_once_and_leaves_on_time(radio_address, lead):
    radio = BareRadio(radio_address.replace("latency=0.25", "latency=0.002"), RATE)
    taken = []
    schedule([radio], lambda start: taken.append(radio.send(WEAK[:3000], start + 7, wait=0)), lead)
    assert taken == [3000]
    np.testing.assert_array_equal(radio.receive(4000), placed(WEAK[:3000], 7, 4000))


@in_namespace
def test_timed_bursts_fill_a_b210s_queue_and_their_pauses_do_not(radio_address):
    radio, taken = BareRadio(radio_address + ",b210=1,num_send_frames=4", RATE), []

    def send(start):
        taken[:] = [radio.send(WEAK[:2040], start + 5000 * n, wait=0) for n in range(5)]

    schedule([radio], send)
    assert taken == [2040] * 4 + [0]


@in_namespace
def test_isolation_replaces_the_loss_and_the_fading_of_the_own_signal_alone(radio_address):
    address = radio_address + ",loss=36,channel=eva,doppler=300,rays=4"
    plain, station = BareRadio(address, RATE), BareRadio(address + ",isolation=50", RATE, gain=6)
    (other,) = listeners(address, [0])

    def send(start):
        plain.send(WEAK[:1000], start + 100)
        station.send(WEAK[:1000], start + 2100)

    schedule([plain, station, other], send)
    faded, heard = other.receive(4000), station.receive(4000)
    assert np.std(abs(faded[200:1000])) > 1e-4
    assert_close(plain.receive(4000), faded)
    assert_close(heard[:2000], faded[:2000])
    assert_close(heard[2000:], 10 ** ((6 + 30 - 50) / 20) * placed(WEAK[:1000], 100, 2000))


@in_namespace
def test_leak_is_the_carriers(radio_address):
    radio = BareRadio(radio_address + ",level=0,leak=-20", RATE)
    schedule([radio], lambda start: radio.send(np.zeros(500), start))
    assert_close(radio.receive(600), placed([0.1] * 500, 0, 600))


def talk_over(address, station, own, size=6000):
    """What the station hears while another radio sends throughout. own() sends its bursts."""
    other = BareRadio(address, RATE)
    schedule([station], lambda start: (other.send(WEAK[:size], start), own(start)))
    return station.receive(size)


@pytest.mark.parametrize("antenna", ["RX2", "TX/RX"])
@in_namespace
def test_on_one_port_others_are_not_heard_during_a_burst(radio_address, antenna):
    station = BareRadio(radio_address + ",isolation=50", RATE, antenna=antenna)
    burst = placed(BURST[-300:], 400, 1111)
    heard = talk_over(
        radio_address, station, lambda start: [station.send(burst, start + n) for n in (501, 1700)]
    )
    is_on = sum(placed(np.ones(1111), n, 6000) for n in (501, 1700))
    leak = 0.1 * sum(placed(burst, n, 6000) for n in (501, 1700))
    assert_close(heard, leak + WEAK[:6000] * (1 - is_on * (antenna == "TX/RX")))


@pytest.mark.parametrize("stops", [False, True])
@in_namespace
def test_a_stream_without_an_end_keeps_the_port_until_it_is_stopped(radio_address, stops):
    station = BareRadio(radio_address, RATE, antenna="TX/RX")

    def own(start):
        station.send(np.zeros(1000), start + 500, ends=False)
        if stops:
            station.stop_sending()

    heard = talk_over(radio_address, station, own)
    assert_close(heard, WEAK[:6000] * np.repeat([1, 0, stops], [500, 1000, 4500]))


@in_namespace
def test_the_port_is_taken_at_any_frequency_and_rate_and_the_noise_stays(radio_address):
    station = BareRadio(radio_address + ",noise=-60", RATE, antenna="TX/RX")
    station.set("Frequency", TX, c_double(2e9), None)
    station.set("SampleRate", TX, c_double(2 * RATE))
    heard = talk_over(radio_address, station, lambda start: station.send(BURST[:8000], start + 500))
    noise = heard - WEAK[:6000] * (1 - placed(np.ones(4000), 500, 6000))
    assert abs(noise).max() < 5e-3 and np.var(noise[500:4500]) == pytest.approx(1e-6, rel=0.1)


@in_namespace
def test_two_stations_take_turns_through_gr_uhd(radio_address):
    """Both send at once, and then the second alone. A lone ray only turns the phase."""
    address = radio_address + ",isolation=50,channel=rayleigh,doppler=50"
    flowgraph, addresses = gr.top_block(), [f"{address},seed={seed}" for seed in (1, 2)]
    sinks = [RadioSink(each, SLOW_RATE, FREQUENCY) for each in addresses]
    source = RadioSource(addresses[0], SLOW_RATE, FREQUENCY, UNIT_GAIN, "TX/RX")
    assert source.device.get_antenna(0) == "TX/RX"
    own, other = (sink.device.get_time_now().get_real_secs() + 0.5 for sink in sinks)
    flowgraph.connect(burst_source([BURST], [own]), sinks[0])
    flowgraph.connect(burst_source([np.tile(BURST, 4)], [other - 0.06]), sinks[1])
    recording = record(flowgraph, source, 0.7)
    sizes = abs(finish(flowgraph, recording))
    stamp = next(pmt.to_python(t.value) for t in recording.tags() if str(t.key) == "rx_time")
    leak = np.flatnonzero(np.isclose(sizes, 0.05, rtol=1e-4))
    assert leak.size == BURST.size and abs(leak[0] - (own - sum(stamp)) * SLOW_RATE) <= 1
    assert np.isclose(sizes, 0.5, rtol=1e-4).sum() == 3 * BURST.size


@pytest.mark.parametrize(
    ("name", "option", "unit"),
    [("eva", "", 1e-9), ("ntn-tdl-b", ",delay_spread=1e-6", 1e-6), ("ntn-tdl-d", "", 100e-9)],
)
@in_namespace
def test_the_echoes_have_the_delays_and_powers_of_the_table(radio_address, name, option, unit):
    rate, size, table = 20_000_000, 512, PROFILES[name]
    address = f"{radio_address},channel={name}{option},doppler=0.01,rays=16"
    sender, heard = BareRadio(radio_address, rate), []
    bins = np.arange(-180, 180)
    spectrum = np.zeros(size, complex)
    spectrum[bins] = BURST[: bins.size] * 4
    # A few at a time, since the air holds only 78 ms at this rate.
    for seeds in np.arange(200).reshape(-1, 20):
        receivers = listeners(address, seeds, rate)
        schedule(receivers, lambda at: sender.send(np.tile(np.fft.ifft(spectrum), 3), at), 0.01)
        heard += [each.receive(2 * size, 2 * size)[size:] for each in receivers]
    responses = np.fft.fft(heard)[:, bins] / spectrum[bins]
    delays, taps = np.unique(table.delays, return_inverse=True)
    echoes = np.exp(-2j * np.pi * np.outer(bins / size, delays * unit * rate))
    gains = np.linalg.lstsq(echoes, responses.T, rcond=None)[0]
    assert_close(echoes @ gains, responses.T, 3e-4)
    np.testing.assert_allclose(np.mean(abs(gains) ** 2, 1), np.bincount(taps, table.powers), 0.25)


def fades(address, seeds, size):
    """The gain of a flat channel at each sample, for each seed."""
    sender, receivers = BareRadio(address, 100_000), listeners(address, seeds, 100_000)
    schedule(receivers, lambda start: sender.send(np.full(size, 0.125), start))
    return np.array([8 * receiver.receive(size) for receiver in receivers])


@in_namespace
def test_many_rays_have_jakes_spread_and_unit_power(radio_address):
    gains = fades(radio_address + ",channel=rayleigh,doppler=5000,rays=128", range(16), 8000)
    lags = np.arange(40)
    correlation = [np.mean(gains[:, lag:] * gains[:, : 8000 - lag].conj()) for lag in lags]
    assert_close(correlation, j0(2 * np.pi * 0.05 * lags), 0.1)
    assert np.mean(abs(gains) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)
    powers = abs(np.fft.fft(gains * np.hanning(8000))) ** 2
    assert powers[:, abs(np.fft.fftfreq(8000, 1e-5)) > 5100].sum() < 1e-5 * powers.sum()


@in_namespace
def test_a_line_of_sight_has_its_power_and_doppler(radio_address):
    gains = fades(radio_address + ",channel=rician,doppler=5000,rays=64", range(8), 2000)
    direct = abs(gains @ carrier(-0.7 * 0.05, 0, 2000) / 2000) ** 2
    assert direct.mean() == pytest.approx(10 / 11, abs=0.08)


@in_namespace
def test_each_draw_has_unit_power_and_follows_both_seeds(radio_address):
    address, rate = radio_address + ",channel=etu", 10_000_000
    senders = [BareRadio(f"{address},seed={seed}", rate) for seed in (0, 0, 1)]
    receivers = listeners(address, [0, 0, 1, 2, 3], rate)
    schedule(
        receivers, lambda at: [s.send([0.5], at + 50 + 200 * n) for n, s in enumerate(senders)]
    )
    responses = np.array([2 * each.receive(600).reshape(3, 200) for each in receivers])
    # The delay filters lose a little at the band's edges.
    assert_close(np.sum(abs(responses) ** 2, -1), 1, 0.2)
    assert_close(responses[0], responses[1])
    assert_close(responses[:, 0], responses[:, 1])
    distinct = responses[1:, 1:].reshape(8, 200)
    assert np.triu(abs(distinct @ distinct.conj().T), 1).max() < 0.95


@in_namespace
def test_the_channel_moves_on_through_pauses_and_overflows(radio_address):
    """One radio hears a steady carrier. The others hear bursts, or lose samples, or read few."""
    address = radio_address + ",channel=eva,doppler=2000,rays=3"
    steady, pausing = BareRadio(address, RATE, 2e9), BareRadio(address, RATE)
    whole = BareRadio(address, RATE, 2e9, sends=False)
    broken, piecemeal = listeners(address + ",overflow_every=0.004", [0]) + listeners(address, [0])

    def send(start):
        steady.send(np.full(15000, 0.125), start)
        for first in (0, 8000):
            pausing.send(np.full(5000, 0.125), start + first)

    schedule([whole, broken, piecemeal], send)
    expected, within = whole.receive(13000), np.r_[30:4970, 8030:12970]
    assert np.std(expected[within]) > 0.05
    assert_close(piecemeal.receive(13000, packet=37)[within], expected[within])
    heard = broken.receive(13000)[within]
    kept = ~np.isnan(heard)
    assert 1000 < np.sum(~kept) <= 2000
    assert_close(heard[kept], expected[within][kept])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("doppler=10", "doppler does nothing without a channel"),
        ("rays=4", "rays does nothing without a channel"),
        ("delay_spread=1e-7", "delay_spread does nothing without a channel"),
        ("channel=eva,rays=4", "rays does nothing without doppler"),
        ("channel=eva,delay_spread=1e-7", "does nothing without a TDL"),
        ("channel=tdl-a,delay_spread=30", "delay_spread must be a number from 0 to 5e-05"),
        ("channel=moon", f"one of {', '.join(sorted(PROFILES))}, not 'moon'"),
        ("channel=eva,doppler=-1", "doppler must be a number from 0"),
        ("channel=eva,doppler=1,rays=129", "rays must be a number from 1 to 128"),
        ("channel=eva,doppler=1,rays=1.5", "rays must be a whole number"),
        ("isolation=-3", "isolation must be a number from 0 to 200"),
    ],
)
def test_a_bad_option_is_refused(radio_address, options, cause):
    with pytest.raises(ValueError, match=cause):
        isolated(RadioSource, f"{radio_address},{options}", RATE, FREQUENCY)


def test_an_unknown_antenna_is_refused(radio_address):
    with pytest.raises(ValueError, match="antennas are TX/RX and RX2, not 'RX1'"):
        isolated(BareRadio, radio_address, RATE, antenna="RX1")


@pytest.mark.parametrize(
    ("options", "rate"),
    [("tdl-e,delay_spread=50e-6", 61_440_000), ("tdl-c,doppler=1e6,rays=128", RATE)],
)
@in_namespace
def test_the_longest_delay_and_the_most_rays_are_taken(radio_address, options, rate):
    radio = BareRadio(f"{radio_address},channel={options}", rate)
    schedule([radio], lambda start: radio.send(WEAK[:500], start), 0.01)
    assert radio.receive(1000).any()

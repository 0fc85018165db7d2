# SPDX-License-Identifier: GPL-3.0-or-later
"""Each simulated system against theory, the waveform model or the real flowgraph."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn import ChannelSpec, FrameConfig, Paths, _kernels
from gnuradio.otfsftn.link.chain_link import ChainLink
from gnuradio.otfsftn.simulation import Sweep, System, run_sweep
from gnuradio.otfsftn.simulation.schemes.differential import (
    DifferentialDetector,
    encode_differentially,
)
from gnuradio.otfsftn.simulation.schemes.eigenmodes import eigenmode_link
from gnuradio.otfsftn.simulation.schemes.multicarrier import Subcarriers, dmftn_link, ofdm_link
from gnuradio.otfsftn.simulation.schemes.randomness import complex_noise
from gnuradio.otfsftn.simulation.schemes.sounding import sound
from scipy import special, stats

FRAME = FrameConfig(64, 4, alpha=0.85, spacing=60e3)
AWGN = ChannelSpec("awgn")


def measure(system, snr_db, frames=20, draws=5, **options):
    sweep = Sweep({"it": system}, snr_db, frames, errors=None, max_draws=draws, **options)
    return run_sweep(sweep, workers=1)["it"]


def qpsk_ber(snr):
    return stats.norm.sf(np.sqrt(snr))


def random_qpsk(rng, shape):
    bits = rng.integers(2, size=(*shape, 2), dtype=np.uint8)
    symbols = _kernels.qam_map(bits.ravel(), np.full(bits.size // 2, 2, np.uint8))
    return bits, symbols.reshape(shape)


@pytest.mark.parametrize(("scheme", "band"), [("nyquist", 1.25), ("rectangular", 1), ("ofdm", 1)])
def test_nyquist_schemes_meet_shannon_and_qpsk_theory_in_white_noise(scheme, band):
    curve = measure(System(FRAME, AWGN, scheme, model="paper"), [0, 6])
    snr = 10 ** (curve.snr_db / 10)
    assert curve.estimate("bits_per_s_per_hz").value == pytest.approx(np.log2(1 + snr) / band, 1e-3)
    assert curve.estimate("uncoded_ber").value == pytest.approx(qpsk_ber(snr), 0.07)
    assert curve.estimate("fer").value[0] == 1 and curve.estimate("fer").value[1] < 0.2


def test_goodput_counts_code_checksum_prefixes_and_roll_off():
    payload_bits = 512 * 3 // 4 - 32
    for scheme, band, prefixes in (("otfs-ftn", 1.25 * 0.85, 1), ("ofdm", 1, 4)):
        curve = measure(System(FRAME, AWGN, scheme), [np.inf], frames=1)
        expected = payload_bits / band / (256 + prefixes * FRAME.prefix)
        assert curve.estimate("goodput").value[0] == pytest.approx(expected)


def test_keeping_the_rate_erases_the_modes_without_power():
    system = System(FRAME, ChannelSpec("eva", 7.5e3))
    loaded = eigenmode_link(system, 0, 0).bits_per_symbol > 0
    link = eigenmode_link(replace(system, keep_rate=True), 0, 0)
    rng = np.random.default_rng(0)
    llrs = link.carry(random_qpsk(rng, (1, 256))[1], rng).reshape(256, 2)
    assert 0 < loaded.sum() < 256 and np.array_equal(llrs.any(axis=1), loaded)


def test_evd_ftn_is_the_papers_scheme_until_the_channel_moves():
    still = System(FRAME, ChannelSpec("eva"))
    ours, theirs = (measure(replace(still, scheme=s), [4, 8], 4) for s in ("otfs-ftn", "evd-ftn"))
    assert ours.total("coded_bit_errors").min() > 100
    assert theirs.tallies == pytest.approx(ours.tallies, 0.02)


def test_evd_ftn_and_ofdm_lose_what_theory_says_to_one_doppler_shift():
    paths = ChannelSpec(Paths(1, 0, 3e3))
    for scheme, symbols in (("evd-ftn", 256), ("evd-ftn-slots", 64), ("ofdm", 64)):
        system = System(replace(FRAME, alpha=1, prefix=0), paths, scheme)
        kept = np.sinc(3e3 * symbols / FRAME.symbol_rate) ** 2
        expected = np.log2(1 + kept / (1 - kept)) / (1 + system.frame.beta)
        rate = measure(system, [np.inf], 0, 1).estimate("bits_per_s_per_hz").value[0]
        assert rate == pytest.approx(expected, 0.01)


@pytest.mark.parametrize(
    ("scheme", "build"),
    [("ofdm", ofdm_link), ("dmftn", dmftn_link), ("evd-ftn-slots", eigenmode_link)],
)
def test_the_benchmarks_llrs_predict_their_own_errors(scheme, build):
    rng = np.random.default_rng(3)
    wrong = predicted = 0
    for draw in range(6):
        link = build(System(FRAME, ChannelSpec("eva", 7.5e3), scheme), draw, 8)
        bits, symbols = random_qpsk(rng, (20, link.bits_per_symbol.size))
        llrs = link.carry(symbols, rng)
        wrong += np.sum((llrs < 0) != bits[:, link.bits_per_symbol > 0].reshape(llrs.shape))
        predicted += special.expit(-np.abs(llrs)).sum()
    assert wrong == pytest.approx(predicted, 0.12)


def test_subcarriers_see_the_channel_that_the_waveform_does():
    frame = FrameConfig(256, 1, alpha=0.85, spacing=15e3, prefix=80)
    paths = ChannelSpec("eva", 1.5e3).paths(frame)
    model = otfsftn.channel_model(frame, paths)
    # A window that starts early has cyclic samples on both sides, as a perfect prefix gives.
    early = otfsftn.channel_model(
        frame, Paths(paths.gains, paths.delays + 32 / 3.84e6, paths.dopplers)
    )
    column = model.G[0] + np.roll(model.G[0, ::-1], 1)
    scale = np.fft.fftshift(np.fft.fft(column).real - 1) ** -0.5
    sent = random_qpsk(np.random.default_rng(4), (1, 256))[1]
    symbols = np.roll(np.fft.ifft(np.fft.ifftshift(sent[0] * scale)), -32)
    expected = scale * np.fft.fftshift(np.fft.fft(early.receive(symbols)))
    channel = Subcarriers(frame, paths.after(-32 / 3.84e6))
    error = np.mean(np.abs(channel.receive(sent) - expected) ** 2)
    assert error < 0.05 * channel.interference.mean()


def test_interference_is_the_power_that_leaks_between_subcarriers():
    channel = Subcarriers(FRAME, ChannelSpec("eva", 12e3).paths(FRAME))
    one_at_a_time = np.broadcast_to(np.eye(64)[:, None], (64, 4, 64))
    leaked = channel.receive(one_at_a_time) - channel.gains * one_at_a_time
    assert channel.interference == pytest.approx(np.sum(np.abs(leaked) ** 2, axis=0))


def test_differential_detection_lies_between_dqpsk_and_coherent_theory():
    rng, snr = np.random.default_rng(5), 10**0.9
    bits, symbols = random_qpsk(rng, (400, 255))
    gains = np.exp(2j * np.pi * rng.random((400, 1))) * np.ones(256)
    received = gains * encode_differentially(symbols) + complex_noise(rng, gains.shape, 1 / snr)
    conventional, ours = (
        np.mean((DifferentialDetector(gains, 1 / snr, *window).llrs(received) < 0) != bits)
        for window in ([2], [])
    )
    a, b = (np.sqrt(snr * (1 + sign / np.sqrt(2))) for sign in (-1, 1))
    dqpsk = stats.ncx2.sf(b**2, 2, a**2) - special.i0(a * b) * np.exp(-snr) / 2
    assert conventional == pytest.approx(dqpsk, 0.06)
    assert 2 * qpsk_ber(snr) < ours < 2 * qpsk_ber(snr / 10**0.1) < conventional


def test_dmftn_pays_nothing_for_packing_in_white_noise():
    packed, nyquist = (
        measure(System(replace(FRAME, alpha=alpha), AWGN, "dmftn"), [6, 10], 4)
        for alpha in (0.85, 1)
    )
    assert packed.total("coded_bit_errors") == pytest.approx(
        nyquist.total("coded_bit_errors"), 0.01
    )
    assert packed.total("frame_errors")[1] == 0


def test_the_pilots_estimate_is_as_good_as_its_energy_allows():
    frame, noise = FrameConfig(32, 12, alpha=0.82), 0.01
    paths = Paths([0.8, 0.5j, -0.33], np.array([0, 1.4, 3.7]) / 960e3, [12e3, -4.1e3, 900])
    channel = otfsftn.channel_model(frame, paths)
    errors = []
    for seed in range(12):
        estimate = sound(frame, channel, noise, np.random.default_rng(seed))
        difference = otfsftn.channel_model(frame, estimate).H - channel.H
        errors.append(np.sum(np.abs(difference) ** 2) / np.sum(channel.G**2))
    # Each path has four real unknowns, and each takes half the noise over the pilot's energy.
    bound = 2 * len(paths) * noise / ((2 * frame.prefix + 1) * frame.N)
    assert 0.6 * bound < np.mean(errors) < 1.6 * bound


@pytest.mark.parametrize("model", ["waveform", "paper"])
def test_reciprocal_csi_costs_more_as_the_pilot_gets_weaker(model):
    perfect = System(FRAME, ChannelSpec("eva", 7.5e3), precoder="evd-uniform", model=model)
    systems = [replace(perfect, csi="reciprocal", sounding_snr_db=snr) for snr in (0, 40)]
    weak, strong, exact = (
        measure(system, [12], 10, 2).total("coded_bit_errors")[0] for system in (*systems, perfect)
    )
    assert strong == pytest.approx(exact, 0.05) and weak > 1.3 * exact


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("precoder", "csi"), [("none", "estimated"), ("fast", "perfect"), ("evd", "estimated")]
)
def test_the_modem_delivers_its_bursts_and_counts_those_that_it_misses(precoder, csi, version):
    system = System(FRAME, ChannelSpec("eva"), precoder=precoder, csi=csi, feedback_delay=1e-4)
    system = replace(system, air_version=version)
    # The first bursts of a closed loop are short.
    curve = measure(system, [-30, 40], frames=3, draws=1, settle=0.06)
    assert curve.estimate("fer").value.tolist() == [1, 0]
    assert curve.estimate("ber").value.tolist() == [0.5, 0]
    rate = otfsftn.information_rate(FRAME, system.paths(), precoder, 40)
    assert curve.estimate("bits_per_s_per_hz").value[1] == pytest.approx(rate)
    air = system.air_format()
    goodput = air.goodput(curve.total("bits")[1] / 8, 3)
    if csi == "estimated":
        full = air.kernel.max_frames
        shared = air.burst_samples + (full - 1) * air.kernel.stride * FRAME.sps
        goodput *= full * air.burst_samples / shared
    assert curve.estimate("goodput").value.tolist() == pytest.approx([0, goodput])


def test_the_modem_counts_the_wrong_bits_of_frames_that_fail():
    system = System(FRAME, AWGN, precoder="none", csi="estimated")
    curve = measure(system, [1], frames=40, draws=1, information_rate=False)
    assert curve.estimate("fer").value[0] > 0.8
    assert curve.estimate("ber").value[0] == pytest.approx(qpsk_ber(10**0.1), 0.5)


def test_retries_lose_no_frame_and_pay_for_their_airtime():
    plain = System(FRAME, AWGN, precoder="none", csi="estimated", feedback_delay=1e-3)
    without, repaired = (
        measure(system, [1, 20], frames=200, draws=1, information_rate=False)
        for system in (plain, replace(plain, retries=8))
    )
    assert without.total("frame_errors")[0] > 160 and not repaired.total("frame_errors").any()
    weak, strong = repaired.estimate("goodput").value
    assert strong == pytest.approx(without.estimate("goodput").value[1])
    # QPSK at 1 dB holds 1.13 bits a symbol, of the 1.5 that are sent.
    assert 0.4 * strong < weak < 1.13 / 1.5 * strong


def test_sparser_pilots_carry_more():
    usual = System(FrameConfig(), AWGN, precoder="none")
    goodputs = [
        measure(system, [20], 2, 1, information_rate=False).estimate("goodput").value[0]
        for system in (replace(usual, air_version=1), usual, replace(usual, max_doppler=5))
    ]
    # From the tables of the air formats. The last has 24 spares a frame.
    assert goodputs == pytest.approx([2272 / 2091, 36352 / 30101, 36352 / (25941 + 16 * 24)])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"retries": 2}, "retries need the modem"),
        ({"scheme": "capacity", "retries": 2}, "retries need the modem"),
        ({"precoder": "fast", "retries": 2}, "estimated CSI"),
        ({"precoder": "auto", "retries": 256}, "the retries"),
        ({"precoder": "auto", "retries": 2, "air_version": 1}, "need air format 2"),
        ({"precoder": "none", "air_version": 4}, "version"),
        ({"max_doppler": 5}, "needs the modem"),
    ],
)
def test_what_the_air_format_cannot_do_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        System(FRAME, AWGN, **settings)


def test_auto_is_measured_after_its_loop_has_closed():
    system = System(FrameConfig(), AWGN, precoder="auto", csi="estimated")
    fixed, adapted = (
        measure(replace(system, precoder=precoder), [25], 4, 1, information_rate=False)
        for precoder in ("none", "auto")
    )
    assert adapted.total("delivered_bits") > 2.5 * fixed.total("delivered_bits") > 0


@pytest.mark.parametrize(
    ("frame", "precoder", "target_rate", "snrs"),
    [
        (FrameConfig(), "evd", None, (5.75, 6.0, 6.25)),
        (FrameConfig(64, 6, alpha=0.9), "optimal", 3.0, (13.0, 13.25, 13.5)),
    ],
)
def test_the_flowgraph_agrees_within_the_intervals(frame, precoder, target_rate, snrs):
    frames, rng = 400, np.random.default_rng(6)
    channel = ChannelSpec(ChannelSpec("eva", 7.5e3).paths(frame))
    system = System(frame, channel, precoder=precoder, target_rate=target_rate)
    curve = measure(system, snrs, frames // 20, draws=20)
    modes = otfsftn.design(frame, system.paths(), precoder)
    for point, snr_db in enumerate(snrs):
        plan = modes.plan(snr_db, target_rate=target_rate)
        schedule = otfsftn.ChannelSchedule(replace(channel, seed=point), repeat=True)
        delivered = []
        with ChainLink(otfsftn.PlanSchedule(frame, schedule, snr_db), delivered.append) as link:
            for _ in range(frames):
                link.send(rng.bytes(otfsftn.frame_encoder.capacity(plan)), plan)
        lost = stats.binomtest(frames - len(delivered), frames)
        limits = lost.proportion_ci()
        value, low, high = (column[point] for column in curve.estimate("fer"))
        uncoded = curve.estimate("uncoded_ber").value[point]
        print(
            f"{precoder} at {snr_db} dB: FER {value:.3f} [{low:.3f}, {high:.3f}] simulated, "
            f"{lost.statistic:.3f} [{limits.low:.3f}, {limits.high:.3f}] in the flowgraph; "
            f"uncoded BER {uncoded:.4f} and {link.meter.ber():.4f}"
        )
        assert 0.01 < value < 0.99
        assert low <= limits.high and limits.low <= high
        assert link.meter.ber() == pytest.approx(uncoded, 0.02)

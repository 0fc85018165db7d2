# SPDX-License-Identifier: GPL-3.0-or-later
"""Intervals, and averaging over the channel's level, against theory."""

import numpy as np
import pytest
from gnuradio.otfsftn import ChannelSpec, FrameConfig
from gnuradio.otfsftn.simulation import Curve, EqualTaps, SteadyLevel, Sweep, System, run_sweep
from gnuradio.otfsftn.simulation.figures.comparisons import rate_gain, snr_gain
from gnuradio.otfsftn.simulation.tally import COLUMN
from scipy import stats


def curve_of(snr_db, unseen="draws", **fields):
    """Each field is indexed by draw and SNR."""
    tallies = np.zeros((*np.broadcast(*fields.values()).shape, len(COLUMN)))
    for name, values in {"draws": 1, "frames": 1, "bits": 1, **fields}.items():
        tallies[..., COLUMN[name]] = values
    return Curve(np.array(snr_db, float), tallies, unseen)


@pytest.mark.parametrize("failed", [0, 1, 30])
def test_draws_that_fail_as_a_whole_get_the_binomial_interval_of_draws(failed):
    errors = 50 * (np.arange(200) < failed)[:, None]
    _, low, high = curve_of([0], frames=50, frame_errors=errors).estimate("fer")
    exact = stats.binomtest(failed, 200).proportion_ci()
    assert high[0] == pytest.approx(exact.high, 0.1)
    assert low[0] == pytest.approx(exact.low, 0.1, abs=1e-4)


def test_on_a_fixed_channel_every_frame_counts():
    curve = curve_of([0], "frames", frames=50, frame_errors=np.zeros((200, 1)))
    exact = stats.binomtest(0, 200 * 50).proportion_ci()
    assert curve.estimate("fer").high[0] == pytest.approx(exact.high, 0.1)


def test_intervals_cover_the_truth_without_being_idle():
    rng = np.random.default_rng(1)
    trials = np.arange(400)  # side by side, as SNRs
    errors = rng.binomial(10, rng.beta(0.1, 0.9, (20, trials.size)))
    rates = rng.normal(3, 1, errors.shape)
    curve = curve_of(trials, frames=10, frame_errors=errors, information_rate=rates)
    _, low, high = curve.estimate("fer")
    assert np.mean((low <= 0.1) & (high >= 0.1)) >= 0.95
    _, low, high = curve.estimate("bits_per_s_per_hz")
    assert 0.92 < np.mean((low <= 3) & (high >= 3)) < 0.98


def test_too_few_draws_give_no_interval():
    value, low, high = curve_of([0], information_rate=[[1], [3]]).estimate("bits_per_s_per_hz")
    assert value == 2 and np.isnan(low) and np.isnan(high)


def test_comparisons_are_paired():
    snr_db = np.arange(20)
    fades = np.random.default_rng(2).normal(0, 2, (30, 1))
    curves = [
        curve_of(snr_db, bit_errors=10 ** (-(x + fades + 5) / 5), information_rate=(x + fades) / 3)
        for x in (snr_db + 1.5, snr_db)
    ]
    assert snr_gain("", *curves)[1:4] == pytest.approx([1.5] * 3)
    assert rate_gain("", *curves, 7.5)[1:4] == pytest.approx([0.5] * 3)
    floor = curve_of(snr_db, bit_errors=np.full((30, 20), 0.01))
    assert snr_gain("", curves[0], floor).low == np.inf
    assert str(snr_gain("It", floor, floor)).endswith(
        "not found, since a curve stays above that BER"
    )


def test_a_steady_level_averages_to_flat_rayleigh_fading():
    channel = SteadyLevel(EqualTaps(count=1, max_doppler_tap=0))
    system = System(FrameConfig(256, 4), channel, "ofdm")
    sweep = Sweep({"flat": system}, range(-20, 36, 2), frames=2, errors=None, max_draws=5)
    curve = channel.average(run_sweep(sweep, workers=1)["flat"])
    shown = (curve.snr_db >= 0) & (curve.snr_db <= 24)
    per_bit = 10 ** (curve.snr_db[shown] / 10) / 2
    theory = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    assert curve.estimate("uncoded_ber").value[shown] == pytest.approx(theory, 0.03)


def test_a_steady_level_averages_to_the_outage_of_plain_eva_draws():
    frame, eva = FrameConfig(), ChannelSpec("eva", 1e3)
    snr_db = np.arange(-15, 15, 0.5)

    def outage(channel, draws):
        powers = [np.sum(np.abs(channel.paths(frame, draw).gains) ** 2) for draw in range(draws)]
        return curve_of(snr_db, frame_errors=10 * np.log10(powers)[:, None] + snr_db < 0)

    averaged = SteadyLevel(eva).average(outage(SteadyLevel(eva), 500))
    plain = outage(eva, 8000).total("frame_errors") / 8000
    common = plain > 0.02
    assert averaged.total("frame_errors")[common] / 500 == pytest.approx(plain[common], 0.15)


def test_averaging_refuses_what_it_would_get_wrong():
    for name in ("awgn", "tdl-d"):
        with pytest.raises(ValueError, match="Rayleigh"):
            SteadyLevel(ChannelSpec(name))
    with pytest.raises(ValueError, match="Rayleigh"):
        SteadyLevel(ChannelSpec("eva", k_factor_db=0))
    steady = SteadyLevel(ChannelSpec("eva"))
    for snr_db in ([0, 1, 3], [0, 5, 10], [2, 1, 0]):
        with pytest.raises(ValueError, match="equal steps"):
            steady.average(curve_of(snr_db, draws=np.ones((2, 3))))
    with pytest.raises(ValueError, match="every draw"):
        steady.average(curve_of([0, 1], draws=[[1, 1], [0, 1]]))

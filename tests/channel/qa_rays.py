# SPDX-License-Identifier: GPL-3.0-or-later
"""Many rays in a tap and Dopplers that drift, against theory and against the formula itself."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.special
import streams
from gnuradio import otfsftn
from gnuradio.otfsftn import PROFILES, ChannelSpec, FrameConfig, Paths, _kernels
from gnuradio.otfsftn.blocks.tags import plan_from_pmt, plan_to_pmt
from gnuradio.otfsftn.simulation import SteadyLevel, Sweep, System, run_sweep
from gnuradio.otfsftn.simulation.schemes.modem import noise_in_band
from gnuradio.otfsftn.simulation.schemes.multicarrier import Subcarriers

FRAME = FrameConfig(32, 4)
RATE = FRAME.sample_rate
SPEC = ChannelSpec("eva", 300, seed=2, rays=5, doppler_drift=1e6)


def tones(t):
    """A signal that is known between its samples, with t in samples."""
    return sum(np.exp(2j * np.pi * f * t) for f in (-0.31, 0.02, 0.27)) / 3


def gains_at(paths, seconds):
    """By time and path, from the formula."""
    u = np.asarray(seconds)[..., None] - paths.delays
    return paths.gains * np.exp(2j * np.pi * (paths.dopplers * u + paths.drifts * u**2 / 2))


def received(paths, size, time_zero=0):
    t = np.arange(size)
    return (gains_at(paths, (t - time_zero) / RATE) * tones(t[:, None] - paths.delays * RATE)).sum(
        1
    )


def test_the_defaults_give_the_draws_of_earlier_releases():
    paths = ChannelSpec("tdl-d", 1000, seed=5).paths(FRAME, 3)
    assert (paths.gains[-1], paths.dopplers[-1]) == pytest.approx(
        ((0.03585580597455674 + 0.016279721351397193j), -730.0856773846124), 1e-12
    )
    assert len(paths) == 14 and not paths.drifts.any()


def test_each_tap_keeps_its_power_and_fades_as_jakes_says():
    spec, lags = ChannelSpec("eva", 100, rays=20), np.linspace(0, 0.02, 9)
    draws = [spec.paths(FRAME, draw) for draw in range(1000)]
    assert draws[0].delays == pytest.approx(np.repeat(PROFILES["eva"].delays, 20) * 1e-9, abs=1e-15)
    taps = np.array([gains_at(paths, lags).reshape(-1, 9, 20).sum(-1) for paths in draws])
    taps /= np.sqrt(PROFILES["eva"].powers)
    assert np.mean(np.abs(taps) ** 2, axis=(0, 1)) == pytest.approx(1, abs=0.07)
    jakes = scipy.special.j0(2 * np.pi * 100 * lags)
    assert np.mean(taps * taps[:, :1].conj(), axis=(0, 2)) == pytest.approx(jakes, abs=0.04)


def test_one_draw_of_many_rays_is_rayleigh_in_time():
    paths = ChannelSpec("rayleigh", 100, rays=128).paths(FRAME)
    power = np.abs(gains_at(paths, np.arange(4000) * 0.0123).sum(1)) ** 2
    assert np.mean(power < 0.1 * power.mean()) == pytest.approx(1 - math.exp(-0.1), abs=0.02)


@pytest.mark.parametrize("profile", ["rician", "eva"])
def test_a_line_of_sight_stays_one_ray(profile):
    paths = ChannelSpec(profile, 100, k_factor_db=0, rays=8).paths(FRAME)
    assert len(paths) == 1 + 8 * (9 if profile == "eva" else 1)
    assert (abs(paths.gains[0]) ** 2, paths.dopplers[0]) == pytest.approx((0.5, 70))


def test_drifts_are_uniform_and_leave_the_rest_of_a_draw_alone():
    steady = ChannelSpec("tdl-c", 100, k_factor_db=3, doppler_shift=9, rays=128)
    plain, paths = steady.paths(FRAME, 1), replace(steady, doppler_drift=50).paths(FRAME, 1)
    otfsftn.check_paths(FRAME, paths)
    assert (paths.gains == plain.gains).all() and (paths.dopplers == plain.dopplers).all()
    assert np.quantile(paths.drifts, [0, 0.25, 0.5, 1]) == pytest.approx([-50, -25, 0, 50], abs=2)


def test_scaling_a_draw_keeps_its_rays_and_drifts():
    for system in (System(FRAME, SPEC, unit_power=True), System(FRAME, SteadyLevel(SPEC))):
        assert (system.paths(1).drifts == SPEC.paths(FRAME, 1).drifts).all()
    shares = np.abs(system.paths(1).gains) ** 2 / np.repeat(PROFILES["eva"].powers / 5, 5)
    assert shares.mean() == pytest.approx(1)


def test_moving_time_zero_changes_no_gain():
    paths, seconds = SPEC.paths(FRAME), np.linspace(0, 0.1, 7)
    later = paths.after(0.3).after(-0.1)
    np.testing.assert_allclose(gains_at(later, seconds), gains_at(paths, seconds + 0.2), atol=1e-8)


@pytest.mark.parametrize("drift", [1e3, 3e4, 1e6, 1e10])
def test_the_kernel_follows_the_formula(each_instruction_set, drift):
    paths = replace(SPEC, channel="ntn-tdl-c", rays=3).paths(FRAME)
    paths = replace(paths, drifts=paths.drifts * drift / 1e6)
    *columns, drifts = paths.in_samples(RATE)
    heard = _kernels.apply_channel(tones(np.arange(12000)), *columns, 70.5, drifts=drifts)
    np.testing.assert_allclose(heard[20:-12], received(paths, 12000, 70.5)[20:-12], atol=5e-5)


@pytest.mark.parametrize("starts", [(), (0, 700, 2000)])
def test_the_block_follows_the_formula_however_the_stream_is_cut(starts):
    tags = [streams.tag(start, "packet_len", 3000 - start) for start in starts]
    sinks = [
        streams.through(
            tones(np.arange(3000)),
            otfsftn.dd_channel(FRAME, SPEC, time_zero=9),
            tags=tags,
            most_items=most,
        )
        for most in (77, 5000)
    ]
    assert sinks[0].data() == sinks[1].data()
    paths = SPEC.paths(FRAME)
    np.testing.assert_allclose(sinks[0].data()[20:-12], received(paths, 3000, 9)[20:-12], atol=1e-4)
    last = streams.tags_of(sinks[0], "true_paths")[-1]
    told = gains_at(otfsftn.paths_from_pmt(last.value), 0.01)
    np.testing.assert_allclose(told, gains_at(paths, 0.01 + last.offset / RATE), atol=1e-8)


@pytest.mark.parametrize("model", ["paper", "waveform"])
def test_the_matrices_hold_the_drift(model):
    frame = FrameConfig(32, 16)
    still, moving = (otfsftn.channel_model(frame, Paths(1, 0, 0, d), model).H for d in (0, 1e6))
    seconds = np.arange(frame.symbols)[:, None] / frame.symbol_rate
    np.testing.assert_allclose(moving, still * np.exp(1j * np.pi * 1e6 * seconds**2), atol=1e-9)
    with pytest.raises(ValueError, match=r"drift.*above"):
        otfsftn.channel_model(frame, Paths(1, 0, 0, 1e7))


def test_plans_follow_a_drift_that_starts_without_doppler():
    plans = otfsftn.PlanSchedule(FRAME, replace(SPEC, doppler=0), 20)
    first, later = plans(0), plans(50)
    assert not np.allclose(first.gains, later.gains, 0.1)
    assert plan_from_pmt(plan_to_pmt(later)).check == later.check


def test_the_subcarriers_interference_is_that_of_all_rays_together():
    channel = Subcarriers(FRAME, replace(SPEC, doppler=5e3).paths(FRAME))
    heard = channel.receive(np.eye(FRAME.M)[:, None].repeat(FRAME.N, 1))
    np.testing.assert_allclose(np.einsum("knk->nk", heard), channel.gains, atol=1e-12)
    total = channel.interference + np.abs(channel.gains) ** 2
    np.testing.assert_allclose((np.abs(heard) ** 2).sum(0), total, atol=1e-12)


def test_the_modem_meets_the_formula_from_burst_to_burst():
    modem, paths, size = otfsftn.Loopback(FRAME), SPEC.paths(FRAME), 1000
    lead = otfsftn.modem.format.LEAD_IN * FRAME.sps
    modem.set_channel(paths.after(size / RATE), math.inf)
    heard = modem.simulate(tones(np.arange(size, 2 * size)), 0)
    np.testing.assert_allclose(
        heard[20:-12], received(paths, 2 * size, lead)[size + 20 : -12], atol=1e-4
    )


def test_perfect_csi_knows_every_ray_and_its_drift():
    paths = replace(SPEC, rays=20, k_factor_db=10).paths(FRAME)
    modem, reports, pdus = otfsftn.Loopback(FRAME, csi="perfect"), [], [b"ray"] * 40
    modem.on_report, waiting = reports.append, iter(pdus)
    channel = (lambda sample: paths.after(sample / RATE)), 40, np.random.default_rng(0)
    assert list(modem.stream_over(lambda size: next(waiting, b"")[:1] * size or None, *channel))
    assert len(reports) == 40 and all(r.status == _kernels.frame_status.ok for r in reports)
    assert max(report.evm for report in reports) < 0.01


def test_an_exact_request_refuses_more_paths_than_it_holds():
    with pytest.raises(ValueError, match="24 paths at most, not 45"):
        otfsftn.Loopback(FRAME, "evd", csi="perfect").prepare(SPEC.paths(FRAME), 20)


def measure(channel, scheme, output=None, **run):
    system = System(FRAME, channel, scheme)
    sweep = Sweep({"it": system}, [20], errors=None, max_draws=1, **run)
    return run_sweep(sweep, output, workers=1)["it"].estimate("goodput").value[0]


def test_the_capacity_averages_over_the_fades_that_a_drift_brings():
    paths = Paths([0.7, 0.7], [0, 0], [0, 0], [2e3, -2e3])
    power = np.abs(gains_at(paths, np.linspace(0.01, 0.04, 3000)).sum(1)) ** 2
    expected = np.log2(1 + power / noise_in_band(System(FRAME), 20)).mean()
    found = measure(ChannelSpec(paths), "capacity", settle=0.01, duration=0.03)
    assert found == pytest.approx(expected, abs=0.01)


def test_a_sweep_resumes_only_with_the_same_rays_and_drift(tmp_path):
    fixed = ChannelSpec(Paths(1, 0, 0, 5))
    for name, channel in (("a.csv", SPEC), ("b.csv", fixed)) * 2:
        measure(channel, "capacity", tmp_path / name)
    for name, channel, cause in (
        ("a.csv", replace(SPEC, rays=1), "rays is 5, not absent"),
        ("a.csv", replace(SPEC, doppler_drift=2.0), "doppler_drift is 1000000.0, not 2.0"),
        ("b.csv", ChannelSpec(Paths(1, 0, 0)), r"drift_hz_s is \[5.0\], not absent"),
    ):
        with pytest.raises(ValueError, match=cause):
            measure(channel, "capacity", tmp_path / name)


@pytest.mark.parametrize(
    "settings, cause",
    [
        *(({"rays": rays}, "whole number from 1 to 128") for rays in (0, 129, 2.5, math.nan)),
        *(({"doppler_drift": hz}, "from 0 to 1,000,000") for hz in (-1, 2e6, math.nan, math.inf)),
        ({"channel": "awgn", "rays": 2}, "need a profile"),
        ({"channel": Paths(1, 0, 0), "doppler_drift": 1}, "need a profile"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ChannelSpec(**settings)

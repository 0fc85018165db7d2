# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawn channels against the statistics that the 3GPP reports state."""

import math

import numpy as np
import pytest
import scipy.special
from gnuradio.otfsftn import PROFILES, ChannelSpec, FrameConfig, draw_paths

FRAME = FrameConfig()


def draws(profile, count=3000, **settings):
    rng = np.random.default_rng(0)
    return [draw_paths(profile, 1000, rng, **settings) for _ in range(count)]


@pytest.mark.parametrize("profile", PROFILES)
def test_mean_power_and_rms_delay_spread(profile):
    channels = draws(profile, delay_spread=300e-9)
    powers = np.mean([np.abs(paths.gains) ** 2 for paths in channels], axis=0)
    spread = math.sqrt(np.cov(channels[0].delays, aweights=powers, ddof=0))
    assert powers.sum() == pytest.approx(1, abs=0.03)
    expected = {"epa": 43e-9, "eva": 357e-9, "etu": 991e-9, "rayleigh": 0, "rician": 0}
    assert spread == pytest.approx(expected.get(profile, 300e-9), rel=0.03)


@pytest.mark.parametrize("profile", [name for name in PROFILES if name.startswith("ntn")])
def test_the_satellite_tables_are_normalised_to_their_last_digit(profile):
    table = PROFILES[profile]
    assert np.cov(table.delays, aweights=table.powers, ddof=0) == pytest.approx(1, abs=3e-4)


@pytest.mark.parametrize("profile", ["rician", "eva", "tdl-a", "ntn-tdl-d"])
def test_a_k_factor_sets_the_line_of_sight_against_all_other_paths(profile):
    channels = draws(profile, k_factor_db=3)
    powers = np.mean([np.abs(paths.gains) ** 2 for paths in channels], axis=0)
    assert (powers[0], powers[1:].sum()) == pytest.approx((0.666, 0.334), 0.04)
    assert np.ptp([abs(paths.gains[0]) for paths in channels]) < 1e-12
    if "tdl" in profile:
        spread = math.sqrt(np.cov(channels[0].delays, aweights=powers, ddof=0))
        assert spread == pytest.approx(100e-9, rel=0.03)


def test_a_satellites_shift_moves_every_path():
    plain, shifted = (ChannelSpec("ntn-tdl-b", 10, doppler_shift=hz) for hz in (0, -24e3))
    assert shifted.paths(FRAME).dopplers == pytest.approx(plain.paths(FRAME).dopplers - 24e3)


def test_taps_are_rayleigh_with_jakes_correlation():
    channels = draws("eva")
    power = np.array([abs(paths.gains[0]) ** 2 for paths in channels])
    assert np.mean(power < power.mean()) == pytest.approx(1 - 1 / math.e, abs=0.03)
    dopplers = np.concatenate([paths.dopplers for paths in channels])
    lags = np.linspace(0, 2e-3, 9)
    correlation = np.exp(2j * np.pi * np.outer(lags, dopplers)).mean(axis=1)
    assert correlation == pytest.approx(scipy.special.j0(2 * np.pi * 1000 * lags), abs=0.02)


@pytest.mark.parametrize(
    "profile, k_factor_db",
    [("tdl-d", 13.3), ("tdl-e", 22), ("ntn-tdl-c", 10.224), ("ntn-tdl-d", 11.707), ("rician", 10)],
)
def test_line_of_sight_does_not_fade(profile, k_factor_db):
    channels = draws(profile)
    direct, scattered = np.array([paths.gains[:2] for paths in channels]).T
    assert np.abs(direct) == pytest.approx(abs(direct[0]))
    assert {paths.dopplers[0] for paths in channels} == {700}
    ratio = abs(direct[0]) ** 2 / np.mean(np.abs(scattered) ** 2)
    assert 10 * math.log10(ratio) == pytest.approx(k_factor_db, abs=0.3)


def test_a_draw_depends_on_its_seed_and_number_alone():
    def gains(seed, draw, doppler=0):
        return tuple(ChannelSpec("EVA", doppler, seed).paths(FRAME, draw).gains)

    assert gains(1, 2) == gains(1, 2, doppler=500)
    assert len({gains(seed, draw) for seed in range(3) for draw in range(3)}) == 9


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"channel": "evaa"}, "neither a paths file.*tdl-e"),
        ({"doppler": -1}, "Doppler"),
        ({"doppler": math.nan}, "Doppler"),
        ({"delay_spread": math.inf}, "delay spread"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ChannelSpec(**settings)

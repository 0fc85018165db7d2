# SPDX-License-Identifier: GPL-3.0-or-later
"""The path tracker, against the paths of the tests' own channel between two radios."""

from functools import cache

import numpy as np
import pmt
import pytest
import stage_graph
import streams
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.modem.plans import air_loading, build_plan, cells_of, new_request
from link_runs import FRAME
from tracked_paths import AIR, SYMBOL_RATE, Air, Channel, errors_db, sender

# Gain, delay in s and Doppler in Hz, strongest first. No delay is a whole number of samples.
PATHS = [(1, 0, 3100), (0.7j, 0.33e-6, -5200), (-0.45, 1.1e-6, 700), (0.25, 2.3e-6, 6900)]
OTHERS = [(1, 0.8e-6, 4400), (0.6, 0, -2000), (0.5j, 1.7e-6, -6100)]
CARRIER, SNR_DB, AHEAD = 17e3, 20, 10e-3


def assert_paths(gains, delays, dopplers, true):
    """Each against the strongest. A symbol lasts 260 ns."""
    sizes, true_delays, true_dopplers = np.array([(abs(gain), *rest) for gain, *rest in true]).T
    np.testing.assert_allclose(abs(gains / gains[0]), sizes / sizes[0], atol=0.02)
    np.testing.assert_allclose(delays - delays[0], true_delays - true_delays[0], atol=10e-9)
    np.testing.assert_allclose(dopplers - dopplers[0], true_dopplers - true_dopplers[0], atol=2)


def assert_found(burst, true):
    assert all(report.is_tracked for report in burst.reports)
    gains, delays, dopplers, _ = burst.paths()
    assert_paths(gains, delays, dopplers, true)
    assert dopplers[0] == pytest.approx(CARRIER + true[0][2], abs=2)


def heard_in(air, **settings):
    return air.hear(air.samples(SNR_DB), **settings)


def reports_of(bursts):
    return [report for burst in bursts for report in burst.reports]


def decoded(bursts):
    return sum(report.status.name == "ok" for report in reports_of(bursts))


@cache
def known():
    channel = Channel(1, paths=PATHS)
    air = Air().send(sender("16qam"), channel, 8)
    return channel, air, heard_in(air)


@cache
def thinly_piloted():
    """Pilots at 3.6 kHz, under Dopplers that span 12 kHz. Decoded frames are then tracked too."""
    source = sender("16qam", otfsftn.AirFormat(max_doppler=500))
    return Air().send(source, Channel(1, paths=PATHS), 8)


def test_it_finds_known_paths_through_the_offsets_of_two_radios():
    channel, _, heard = known()
    assert_found(heard[-1], PATHS)
    np.testing.assert_allclose(abs(heard[-1].paths()[0]), abs(channel.paths.gains), atol=0.01)


@pytest.mark.parametrize(
    ("doppler", "settings", "snr_db", "most_db"), [(7500, {}, 20, -38), (500, {"rays": 2}, 10, -25)]
)
def test_it_predicts_eva_and_does_not_claim_too_much(doppler, settings, snr_db, most_db):
    channel = Channel(1, doppler, **settings)
    air = Air().send(sender(), channel, 16)
    true, claimed = errors_db(air.hear(air.samples(snr_db))[-4:], channel, AHEAD)
    print(f"{true:.1f} dB off, and claims {claimed:.1f} dB")
    assert true < most_db and true - 2 < claimed < true + 10


def test_a_track_lasts_through_a_pause_lost_bursts_and_lost_samples():
    channel, source = Channel(1, paths=PATHS), sender(frames=4)
    air = Air().send(source, channel, 12).pause(0.03).send(source, channel, 8)
    samples, starts = air.samples(SNR_DB), [preamble for preamble, _ in air.spans]
    samples[starts[13] : starts[15]] = 0
    heard = air.hear(samples, gap=(starts[16], starts[19]))
    assert len(heard) == 15
    # A new track would have no trials yet, and its first burst would not be tracked.
    for burst in heard[12:]:
        assert_found(burst, PATHS)
        assert burst.model.errors and burst.true_error(channel, AHEAD) < 1e-3


@pytest.mark.parametrize(("before", "after"), [(3, 4), (4, 3)], ids=["appears", "goes"])
def test_it_owns_up_to_a_path_that_changes_and_then_follows(before, after):
    channel = Channel(1, paths=PATHS)
    channel.paths.envelope = lambda seconds: np.arange(4) < np.where(seconds < 0.047, before, after)
    heard = heard_in(Air().send(sender(), channel, 23))
    assert decoded(heard) == 23 * 16
    assert_found(heard[5], PATHS[:before])
    assert heard[5].claimed_error(AHEAD) < 0.003 and heard[7].claimed_error(AHEAD) > 0.015
    assert_found(heard[-1], PATHS[:after])


@pytest.mark.parametrize(("before", "after"), [(3, 4), (4, 3)], ids=["appears", "goes"])
def test_the_bursts_before_a_sudden_change_leave_no_false_paths(before, after):
    channel = Channel(1, paths=PATHS)
    channel.paths.envelope = lambda seconds: np.arange(4) < np.where(seconds < 0.047, before, after)
    assert_found(heard_in(Air().send(sender(), channel, 12))[-1], PATHS[:after])


@pytest.mark.parametrize("draw", [504, 505])
def test_aliases_do_not_take_up_slow_paths_that_are_not_yet_resolved(draw):
    air = Air().send(sender(air=otfsftn.AirFormat(max_doppler=100)), Channel(draw, 80), 20)
    samples = air.samples(13.5)
    assert decoded(air.hear(samples)) >= decoded(air.hear(samples, tracks=False)) - 2


def test_it_measures_how_the_dopplers_drift_apart():
    drifts = np.array([200, -200, 100, 0])
    channel = Channel(1, paths=PATHS, drifts=drifts)
    last = heard_in(Air().send(sender(), channel, 12))[-1]
    found = last.paths()[3]
    np.testing.assert_allclose(found - found[0], drifts - drifts[0], atol=15)
    assert last.true_error(channel, 25e-3) < 1e-3


def test_it_starts_anew_at_the_second_burst_of_another_channel():
    source = sender()
    air = Air().send(source, Channel(1, paths=PATHS), 5).send(source, Channel(1, paths=OTHERS), 5)
    heard = heard_in(air)
    assert decoded(heard) == 10 * 16
    assert [burst.reports[0].is_tracked for burst in heard[4:8]] == [True, False, False, True]
    assert heard[4].model.errors and heard[5].model is None and not heard[6].model.errors
    assert_found(heard[-1], OTHERS)


def test_on_a_rich_channel_it_promises_nothing_rests_and_does_no_harm():
    air = Air().send(sender("16qam"), Channel(1, 500, rays=20), 10)
    samples = air.samples(16)
    heard = air.hear(samples)
    claims = [burst.claimed_error(AHEAD) for burst in heard if burst.model and burst.model.errors]
    assert claims and min(claims) > 0.2
    assert not any(burst.model for burst in heard[-3:])
    assert 0 < decoded(air.hear(samples, tracks=False)) <= decoded(heard) < 10 * 16


@pytest.mark.usefixtures("each_instruction_set")
def test_it_rests_where_many_slow_rays_keep_outrunning_its_allowance():
    heard = heard_in(Air().send(sender("16qam"), Channel(1, 5, rays=20), 50))
    assert np.mean([bool(burst.model) for burst in heard[20:]]) < 0.5


def test_tracked_paths_lower_the_error_of_the_symbols():
    _, air, heard = known()
    runs = heard[3:], heard_in(air, tracks=False)[3:]
    assert decoded(runs[0]) == decoded(runs[1]) == 5 * 16
    tracked, filtered = (np.mean([report.evm for report in reports_of(run)]) for run in runs)
    assert 10 * np.log10(filtered / tracked) > 0.5


def test_tracked_paths_decode_frames_whose_pilots_are_too_few_for_the_filter():
    heard = heard_in(thinly_piloted())
    assert decoded(heard[1:]) == 7 * 16
    assert decoded(heard_in(thinly_piloted(), tracks=False, passes=1)) == 0
    assert_found(heard[-1], PATHS)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "tracks", "follows"),
    [
        ("qpsk", 20, None, False),
        ("qpsk", 10, None, True),
        ("16qam", 30, None, True),
        ("qpsk", 20, True, True),
        ("16qam", 20, False, False),
    ],
)
def test_left_to_itself_it_skips_only_easy_qpsk(modulation, snr_db, tracks, follows):
    air = Air().send(sender(modulation, frames=4), Channel(1, paths=PATHS))
    (burst,) = air.hear(air.samples(snr_db), tracks)
    assert bool(burst.model) == follows


def test_two_senders_keep_their_own_tracks():
    links = [
        (sender(frames=4, sender=number), Channel(number, paths=paths))
        for number, paths in enumerate([PATHS, OTHERS])
    ]
    air = Air()
    for link in 6 * links:
        air.send(*link)
    heard = heard_in(air)
    assert all(report.is_tracked for report in reports_of(heard[2:]))
    assert_found(heard[-2], PATHS)
    assert_found(heard[-1], OTHERS)


def test_a_sender_that_does_not_count_its_pauses_is_found_out():
    air, link = Air(), (sender(frames=1, timestamps=True), Channel(1, paths=PATHS))
    air.send(*link, 3).pause(1e-3).send(*link).pause(1e-3).send(*link, 3)
    reports = reports_of(heard_in(air))
    assert np.diff([r.sender_time for r in reports]).tolist() == 6 * [
        air.pieces[0].size / FRAME.sps
    ]
    assert [r.keeps_time for r in reports] == [True, True, True, True, False, True, True]


def channel_messages(stages, name, samples):
    graph = stage_graph.receive(stages, samples)
    sink = graph.listen(name, "channel")
    graph.carry()
    return [pmt.to_python(message) for message in streams.messages_in(sink)]


def test_any_number_of_threads_gives_the_same_paths():
    air = thinly_piloted()
    samples = air.samples(SNR_DB)
    samples[air.spans[5][0] + 500 :][:1200] = 0  # a header

    def messages(threads):
        box = stage_graph.receiving_box(FRAME, threads=threads, view_interval=0)
        return channel_messages(box, "decoder", samples)

    alone = messages(1)
    assert [message["tracked"] for message in alone] == [False] + 6 * [True]
    for threads in (2, 7):
        np.testing.assert_equal(messages(threads), alone)


@pytest.mark.parametrize("name", ["decoder", "estimator"], ids=["box", "stage"])
def test_the_channel_message_has_the_paths_even_of_easy_bursts(name):
    air = Air().send(sender(), Channel(1, paths=PATHS), 4)
    if name == "decoder":
        stages = stage_graph.receiving_box(FRAME, view_interval=0)
    else:
        stages = stage_graph.receiving(FRAME)
    last = channel_messages(stages, name, air.samples(SNR_DB))[-1]
    assert last["tracked"] and last["prediction_errors_db"][0] < -20
    assert 0.01 < last["prediction_ages"][0] < 0.02
    for paths in (last, last["model"]):
        assert_paths(paths["gains"], paths["delays"], paths["dopplers"], PATHS)


def test_pilots_that_tower_over_data_in_a_fade_are_not_taken_for_impulses():
    request = new_request("fast", air_loading(AIR, "fast", "qpsk"), AIR)
    in_fade = np.zeros(AIR.cell)
    in_fade[AIR.cell // 2 - 2 : AIR.cell // 2 + 3] = 1
    request.cells = cells_of(2 * in_fade, in_fade)
    plan, transmitter = build_plan(AIR, request), kernels.transmitter(AIR.open_loop_plan())
    transmitter.follow(plan)
    burst = transmitter.send_burst(np.random.default_rng(0).bytes, 0.0, 4)
    air = Air().send(lambda: burst, Channel(1, paths=[(1, 0, 0), (0.9, 1 / SYMBOL_RATE, 0)]))
    samples = air.samples(40)
    # The blanker's level is the upper quartile of the power in blocks of 32 symbols.
    powers = abs(samples[3000:][: 128 * 64]) ** 2
    assert powers.max() > 80 * np.quantile(powers.reshape(-1, 64).mean(axis=1), 0.75)
    (heard,) = air.hear(samples, plan=plan)
    assert decoded([heard]) == 4 and max(report.evm for report in heard.reports) < 0.01


@pytest.mark.parametrize("draw", [9000, 9010])
def test_a_path_that_has_settled_on_its_alias_is_found_anew(draw):
    """In these draws two close rays leave a residual that first fits one pilot rate away."""
    channel = Channel(draw, 7500, rays=2)
    air = Air().send(sender(), channel, 7)
    assert air.hear(air.samples(20, draw), passes=1)[-1].true_error(channel, 0.005) < 3e-3


def test_a_frame_that_a_gap_cuts_in_two_keeps_its_model():
    air, channel = Air(otfsftn.AirFormat(otfsftn.FrameConfig(N=48))), Channel(3, 20)
    air.send(sender(air=air.air, frames=2), channel, 6)
    first = air.spans[-1][0] + 9000
    cut, *_ = air.hear(air.samples(20), gap=(first, first + 100))[-1].reports
    assert cut.is_tracked and cut.model

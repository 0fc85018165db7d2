# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver that follows a channel from burst to burst, beside a new one for each burst."""

import numpy as np
import pmt
import pytest
import stage_graph
import streams
from air_channel import add_noise, eva, phasor, propagate
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import link_settings

AIR = otfsftn.AirFormat()
RATE = AIR.frame.sample_rate


def transmission(paths, snr_db, bursts, frames=1, sender=0):
    """Bursts back to back through one channel, with a carrier offset."""
    rng = np.random.default_rng(bursts)
    kernel = kernels.transmitter(AIR.open_loop_plan("16qam"), settings=link_settings(sender, 0))
    sent = np.concatenate([kernel.send_burst(rng.bytes, 0.0, frames) for _ in range(bursts)])
    faded = propagate(np.pad(sent, 300), paths, RATE)
    faded = faded * phasor(9e3 / RATE, faded.size)
    return add_noise(rng, faded * np.linalg.norm(sent) / np.linalg.norm(faded), snr_db)


def errors_db(samples, follows_paths=None):
    """The EVM of each frame: from one receiver for all bursts, and from a new one for each."""
    detector, following = kernels.frame_synchronizer(AIR.kernel), kernels.receiver(AIR.kernel)
    following.set_tracking(follows_paths)
    detector.push(samples)
    rows = [
        [
            [frame.report.evm for frame in receiver.receive_burst(burst).frames]
            for receiver in (following, kernels.receiver(AIR.kernel))
        ]
        for burst in iter(detector.pop_burst, None)
        if burst.found.version > 1
    ]
    return 10 * np.log10(np.concatenate(rows, axis=1))


@pytest.mark.parametrize(
    ("doppler", "frames", "least_gain_db"),
    [(20, 1, 0.05), (20, 16, 0), (7500, 1, -0.05), (7500, 16, 0)],
)
def test_most_bursts_are_tracked_and_are_estimated_as_well_as_by_a_new_fit(
    doppler, frames, least_gain_db
):
    draws = [eva(np.random.default_rng(seed), doppler) for seed in range(40, 44)]
    bursts = 8 if frames > 1 else 32
    tracked, fresh = np.hstack([errors_db(transmission(p, 26, bursts, frames)) for p in draws])
    print(f"{np.mean(tracked != fresh):.0%} tracked, gaining {np.mean(fresh - tracked):.2f} dB")
    assert tracked.size == len(draws) * bursts * frames
    assert np.mean(tracked != fresh) > 0.6
    assert np.mean(fresh - tracked) > least_gain_db


@pytest.mark.parametrize("doppler", [20, 7500])
def test_tracking_costs_next_to_nothing_on_draws_that_it_was_not_tuned_on(doppler):
    draws = [eva(np.random.default_rng(seed), doppler) for seed in range(300, 310)]
    tracked, fresh = np.hstack([errors_db(transmission(paths, 26, 16)) for paths in draws])
    print(f"{np.mean(tracked != fresh):.0%} tracked, gaining {np.mean(fresh - tracked):.2f} dB")
    assert np.mean(tracked != fresh) > 0.6 and np.mean(fresh - tracked) > -0.1


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_fit_that_took_a_path_for_its_alias_is_not_handed_on():
    """One path lies 12 kHz from the carrier that the first burst finds, which is half the band."""
    tracked, fresh = errors_db(transmission(eva(np.random.default_rng(140), 7500), 26, 8, 16))
    assert np.isfinite(tracked).all() and not np.isfinite(fresh).all()


def test_a_channel_that_is_another_one_gets_a_new_fit():
    before = transmission([(1, 0, 3000), (0.5, 0.3e-6, 2000)], 26, 3)
    after = transmission([(0.7, 0, 0), (1, 1.2e-6, -6000), (0.6, 2.4e-6, 5000)], 26, 2)
    tracked, fresh = errors_db(np.concatenate([before, after]))
    assert (tracked == fresh).tolist() == [True, False, False, True, False]


def test_the_track_begins_anew_for_another_sender_and_every_eighth_burst():
    paths = [(1, 0, 0), (0.5j, 0.7e-6, 0)]
    samples = [transmission(paths, 26, 10), transmission(paths, 26, 2, sender=3)]
    tracked, fresh = errors_db(np.concatenate(samples), follows_paths=False)
    assert np.flatnonzero(tracked == fresh).tolist() == [0, 8, 10]


def test_any_number_of_threads_tracks_alike_past_bursts_without_a_header():
    samples = transmission(eva(np.random.default_rng(44), 300), 24, 40)
    for burst in (3, 4, 17):
        samples[burst * AIR.burst_samples + 700 :][:700] = 0

    def frames(threads):
        stages = stage_graph.receiving_box(AIR.frame, threads=threads)
        graph = stage_graph.receive(stages, samples)
        sink = graph.listen("decoder", "frames")
        graph.carry()
        return [pmt.to_python(message) for message in streams.messages_in(sink)]

    alone = frames(1)
    assert len(alone) == 37
    for threads in (2, 9):
        np.testing.assert_equal(frames(threads), alone)


def test_one_fft_serves_a_slow_channel_though_its_carrier_has_moved_since_the_header():
    air, rng = otfsftn.AirFormat(max_doppler=100), np.random.default_rng(7)
    sent = kernels.transmitter(air.open_loop_plan()).send_burst(rng.bytes)
    faded = propagate(np.pad(sent, 300), eva(rng, 0), RATE)
    faded = add_noise(rng, faded * np.linalg.norm(sent) / np.linalg.norm(faded), 20)
    seconds = np.maximum(np.arange(faded.size) - 1800, 0) / RATE

    def reports(step_hz):
        detector = kernels.frame_synchronizer(air.kernel)
        detector.push(faded * np.exp(2j * np.pi * step_hz * seconds))
        outcome = kernels.receiver(air.kernel).receive_burst(detector.pop_burst())
        return [frame.report for frame in outcome.frames[2:]]

    steady, moved = reports(0), reports(400)
    assert len(moved) == 14 and not any(report.solver_steps for report in moved)
    loss = np.mean([r.evm for r in moved]) / np.mean([r.evm for r in steady])
    assert 10 * np.log10(loss) < 0.3

# SPDX-License-Identifier: GPL-3.0-or-later
"""After bursts that came back to back, the synchroniser still finds one that does not."""

import air_channel
import numpy as np
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import link_settings
from gnuradio.otfsftn.modem.format import LEAD_IN
from modem_loop import ECHOES, FRAME
from stage_graph import random_pdus

AIR = otfsftn.AirFormat()
# So many bursts make the next one expected. Each is long enough for the search to rest within it.
RUN, FRAMES = 4, 4


def bursts_of(sender, count):
    """The samples and the PDUs of each."""
    plan = AIR.open_loop_plan("qpsk")
    modem = kernels.transmitter(plan, settings=link_settings(sender=sender))
    pdus = random_pdus(count * FRAMES, plan.payload_bytes, sender)
    waiting = iter(pdus)
    samples = [modem.send_burst(lambda _: next(waiting), most_frames=FRAMES) for _ in range(count)]
    return samples, [pdus[k : k + FRAMES] for k in range(0, len(pdus), FRAMES)]


BURSTS, PDUS = bursts_of(1, RUN + 2)
SIZE = BURSTS[0].size


def assert_found(later, pdus, shift, lost=0):
    """The later bursts come shift samples after the end of the run, which cuts it off if negative.
    The radio reports that it has lost so many samples just before them."""
    first = RUN * SIZE + shift
    run = np.pad(np.concatenate(BURSTS[:RUN]), (0, max(shift, 0)))[:first]
    faded = air_channel.propagate(
        np.concatenate([run, *later, np.zeros(600)]), ECHOES, FRAME.sample_rate
    )
    samples = air_channel.add_noise(np.random.default_rng(0), faded, 30)
    starts = [k * SIZE for k in range(RUN)] + [first + k * SIZE for k in range(len(later))]
    for piece in (samples.size, 777):
        detector, receiver = kernels.frame_synchronizer(AIR.kernel), kernels.receiver(AIR.kernel)
        if lost:
            detector.expect_gap(first, lost)
        for start in range(0, samples.size, piece):
            detector.push(samples[start : start + piece])
        detector.finish()
        found = list(iter(detector.pop_burst, None))
        assert [b.found.start - LEAD_IN * FRAME.sps for b in found] == pytest.approx(starts, abs=4)
        heard = [receiver.receive_burst(burst).pdus for burst in found]
        assert heard[: RUN - 1] == PDUS[: RUN - 1]
        assert heard[RUN:] == pdus
        assert heard[RUN - 1] == PDUS[RUN - 1] or shift < 0


@pytest.mark.parametrize("shift", [0, 1, 15, 40, 101, 700, 5000, SIZE, 3 * SIZE + 1])
def test_a_burst_that_comes_late_is_found(shift):
    assert_found(BURSTS[RUN:], PDUS[RUN:], shift)


@pytest.mark.parametrize("gain", [1, 0.3])
@pytest.mark.parametrize("shift", [-1, -15, -40, -101, -700, -5000, 2000 - SIZE])
def test_a_burst_that_cuts_off_the_one_before_is_found(shift, gain):
    assert_found([gain * burst for burst in BURSTS[RUN:]], PDUS[RUN:], shift)


def test_a_weak_early_burst_is_found_though_the_stream_ends_before_the_expected_one():
    plan = AIR.open_loop_plan("qpsk")
    short = kernels.transmitter(plan, settings=link_settings(sender=2))
    short.load(b"early")
    assert_found([0.3 * short.send()], [[b"early"]], 2000 - SIZE)


@pytest.mark.parametrize(("shift", "lost"), [(0, 333), (0, 10**7), (-3000, 3000), (-3000, 10**7)])
def test_a_burst_after_lost_samples_is_found(shift, lost):
    assert_found(BURSTS[RUN:], PDUS[RUN:], shift, lost)


@pytest.mark.parametrize("hz", [0, 40e3])
def test_another_sender_in_the_expected_place_is_found(hz):
    bursts, pdus = bursts_of(2, 2)
    turned = np.concatenate(bursts) * air_channel.phasor(hz / FRAME.sample_rate, 2 * SIZE)
    assert_found(np.split(turned, 2), pdus, 0)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop: what `auto` gains, and what bad feedback does.

OTFSFTN_TEST_FRAMES=2000 and OTFSFTN_TEST_DRAWS=10 make the full check of `auto`. pytest -s shows
the figures. Seeds fix them, but for a processor's rounding, and the bounds lie within about 5%.
"""

import os
import zlib
from fractions import Fraction

import air_channel
import numpy as np
import pytest
from air_reference import pack_request
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import frame_codec, plan_request, qam_demap, qam_map
from gnuradio.otfsftn.modem.follower import PlanFollower
from gnuradio.otfsftn.modem.plans import Loading, build_plan, fast_request
from gnuradio.otfsftn.modem.thresholds import threshold_db
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_loop import ECHOES, FLAT, Loop, air_format

FRAMES = int(os.environ.get("OTFSFTN_TEST_FRAMES", "300"))
DRAWS = int(os.environ.get("OTFSFTN_TEST_DRAWS", "2"))
SMALL = air_format(M=64, N=8)


@pytest.mark.parametrize(
    ("doppler", "least_gain", "most_lost"), [(5, 1.11, 0.02), (7500, 0.98, 0.01)]
)
def test_auto_against_the_best_fixed_modulation_on_eva_at_10_db(doppler, least_gain, most_lost):
    fixed, adapted = np.zeros((DRAWS, 4)), np.zeros((DRAWS, FRAMES))
    for draw in range(DRAWS):
        # Seeds 0 and 1 are too weak for any fixed modulation, which would flatter auto.
        paths = air_channel.eva(np.random.default_rng(draw + 2), doppler)
        for order, modulation in enumerate(otfsftn.MODULATIONS):
            fixed[draw, order] = Loop(paths, 10, "none", modulation).run(FRAMES).mean()
            if not fixed[draw, order]:
                break
        adapted[draw] = Loop(paths, 10, "auto", feedback_delay=10e-3).run(FRAMES)
        print(f"draw {draw}: bytes a frame {fixed[draw].round()}, auto {adapted[draw].mean():.0f}")
    gain, lost = adapted.mean() / fixed.max(axis=1).mean(), np.mean(adapted[:, 40:] == 0)
    print(f"{gain:.2f} times each draw's best; {lost:.1%} lost after the first 40 frames")
    if (FRAMES, DRAWS) != (300, 2):  # the bounds lie close to the figures of those draws alone
        least_gain, most_lost = 1.1 if doppler == 5 else 0.95, 0.06
    assert gain >= least_gain
    assert (adapted.mean(axis=1) >= 0.95 * fixed.max(axis=1)).all()
    assert lost < most_lost


@pytest.mark.parametrize(
    ("paths", "snr_db", "least_bytes"), [(FLAT, 2, 151), (FLAT, 35, 1360), (ECHOES, 20, 760)]
)
def test_auto_settles_on_a_static_channel_and_loses_nothing(paths, snr_db, least_bytes):
    loop = Loop(paths, snr_db, "auto")
    loop.run(30)
    delivered = loop.run(FRAMES // 2)
    print(f"{delivered.mean():.0f} bytes a frame, {np.sum(delivered == 0)} lost")
    assert delivered.all()
    assert delivered[-50:].mean() >= least_bytes


@pytest.mark.parametrize(
    ("bits", "rate"), [(2, "1/4"), (2, "3/4"), (4, "1/2"), (6, "5/6"), (8, "1/2"), (8, "8/9")]
)
def test_the_thresholds_are_the_decoders(bits, rate):
    rng, orders, ones = np.random.default_rng(0), np.full(1536, bits), np.ones(1536)
    codec = frame_codec(1536 * bits, Fraction(rate))
    sent = qam_map(codec.encode(rng.bytes(codec.payload_bytes())), orders)

    def decoded(margin_db):
        snr_db = threshold_db(bits, Fraction(rate)) + margin_db
        received, noise = air_channel.add_noise(rng, sent, snr_db), 10 ** (-snr_db / 10) * ones
        return codec.decode(qam_demap(received, ones, noise, orders, False))[1]

    assert sum(decoded(-0.4) for _ in range(20)) <= 4
    assert sum(decoded(0.4) for _ in range(20)) >= 18


@pytest.mark.parametrize("snr_db", [12, 24])
def test_auto_loses_nothing_where_a_short_guard_measures_little_noise(snr_db):
    assert Loop(FLAT, snr_db, "auto", frame=air_format(spacing=2e3)).run(100).all()


@pytest.mark.parametrize("snr_db", [30, 40])
def test_auto_does_not_starve_the_strong_cells_of_a_clean_channel(snr_db):
    frame = otfsftn.FrameConfig(alpha=1)
    paths = otfsftn.ChannelSpec("eva", seed=3).paths(frame)
    loop = Loop(
        list(zip(paths.gains, paths.delays, paths.dopplers, strict=True)),
        snr_db,
        "auto",
        frame=frame,
    )
    assert loop.run(70).all()
    assert loop.plans[-1]


def test_auto_backs_off_at_once_from_a_fault_that_the_pilots_do_not_show():
    loop = Loop(FLAT, 30, "auto", frame=SMALL, feedback_delay=0)
    fastest = loop.run(40)[-1]
    channel, jammed = loop.channel, np.zeros(SMALL.burst_samples)
    for start, length in SMALL.payload_runs:
        jammed[2 * (24 + start + 4) : 2 * (24 + start + length - 4)] = 10 ** (-22 / 20)
    loop.channel = lambda x: channel(x) + jammed * air_channel.gaussian(loop.rng, x.size)
    assert np.sum(loop.run(60) == 0) <= 27
    assert np.mean(loop.run(60) > 0) >= 0.95
    assert 0.68 * fastest < max(loop.delivered[-10:]) < 0.76 * fastest


def test_auto_opens_the_loop_when_an_untracked_channel_speeds_up_and_closes_it_again():
    loop = Loop(ECHOES, 15, "auto")
    loop.modem.receiver.set_tracking(False)
    assert loop.run(70)[-20:].all()
    assert all(loop.plans[-20:])
    dopplers = (5000, -7000, 1500)
    loop.channel.set_paths([(*path[:2], hz) for path, hz in zip(ECHOES, dopplers, strict=True)])
    assert np.mean(loop.run(120)[-60:] > 0) >= 0.95
    assert not any(loop.plans[-60:])
    loop.channel.set_paths(ECHOES)
    assert loop.run(260)[-20:].all()
    assert all(loop.plans[-20:])


def test_plans_that_come_late_come_less_often_where_failures_are_repaired():
    def plans_for_each_burst(feedback_delay):
        air, rng = otfsftn.AirFormat(), np.random.default_rng(3)
        modem = otfsftn.Loopback(air, "auto", feedback_delay=feedback_delay, retries=32)
        modem.receiver.set_tracking(False)  # plans that move keep a pace of their own
        paths, rate = otfsftn.ChannelSpec("eva", 20).paths(air.frame, 3), air.frame.sample_rate

        def channel(samples):
            modem.set_channel(paths.after((modem.samples - samples.size) / rate), 15)
            return modem.simulate(samples, modem.samples)

        def source(capacity):
            return rng.bytes(capacity) if modem.samples < 0.35 * rate else None

        assert len(list(modem.stream(source, channel))) == modem.sender.counts().frames
        return modem.counts["requests"] / modem.sender.bursts

    assert plans_for_each_burst(0.03) < 0.55 * plans_for_each_burst(0.002)


def test_two_plans_in_use_never_share_an_id():
    modem, rng, by_id = otfsftn.Loopback(SMALL, "cyclic"), np.random.default_rng(0), {}
    while True:
        request = fast_request(SMALL, 10 ** rng.uniform(0, 2, 2 * SMALL.cell), Loading(), "cyclic")
        first = by_id.setdefault(build_plan(SMALL, request).id, request)
        if not np.array_equal(first.cells, request.cells):
            break
    ids = []
    for each in (first, request, first):
        modem.choosers._chooser_of(None)._link.issue(each)
        modem.follower.receive([each.pack()])
        modem.capacity()
        ids.append(modem.sender.plan.id)
    assert 0 != ids[0] == ids[2] != ids[1] != 0


def intercept(loop, fault):
    """Each request that is due becomes the list that fault makes of it."""
    receive = loop.modem.follower.receive
    loop.modem.follower.receive = lambda requests: receive(fault(*requests))


def test_the_transmitter_falls_back_when_feedback_stops_and_follows_when_it_returns():
    loop, working = Loop(ECHOES, 25, "fast", "16qam", frame=SMALL), [True]
    intercept(loop, lambda request: [request] * working[0])
    loop.run(50)
    working[0] = False
    # A plan lives for ten of the longest bursts and 0.15 s.
    air = loop.modem.air
    longest = air.burst_samples + air.frame.sps * air.kernel.stride * (air.kernel.max_frames - 1)
    longest = max(longest, 16 * air.burst_samples)
    lifetime = round((10 * longest + 0.15 * air.frame.sample_rate) / air.burst_samples)
    assert loop.run(lifetime + 8).all()
    assert all(loop.plans[-lifetime - 8 : -20])
    assert not any(loop.plans[-5:])
    working[0] = True
    assert loop.run(12).all()
    assert loop.plans[-1]


@pytest.mark.parametrize("precoder", ["auto", "fast", "evd"])
def test_lost_late_repeated_and_corrupt_feedback_costs_no_frame(precoder):
    loop, rng, past = Loop(ECHOES, 22, precoder, frame=SMALL), np.random.default_rng(0), []

    def mangle(request):
        past.append(request)
        flipped = bytearray(request)
        flipped[rng.integers(len(request))] ^= 1 << rng.integers(8)
        faults = [], [past[0]], [request] * 2, [bytes(flipped)], [request[:-1], b""], [request]
        return faults[len(past) % len(faults)]

    intercept(loop, mangle)
    loop.run(60)
    before = loop.run(100)
    # Another channel makes new requests, among which the first one is late.
    loop.channel.set_paths([(gain, 0.8 * delay, 0) for gain, delay, _ in ECHOES[::2]])
    after = loop.run(200)[-60:]
    counts = loop.modem.follower.counts
    assert before.all()
    assert after.all()
    assert min(counts[key] for key in ("followed", "late", "repeated", "corrupt")) >= 2
    assert counts["mismatched"] == 0


def test_a_damaged_burst_leaves_no_bad_plan():
    paths = [(0.7, 0, 0), (0.7, 1e-6, 0)]
    loop = Loop(paths, 18, "evd", target_rate=2.6, frame=SMALL, feedback_delay=0)
    loop.modem.receiver.set_tracking(False)  # or the plan would rest on more than that burst
    loop.run(4)
    loop.channel.set_paths([(0.7, 0, 0), (-0.7, 1e-6, 0)])
    loop.run(1)
    loop.channel.set_paths(paths)
    assert loop.run(110).all() and all(loop.plans[-30:])


class Following:
    def __init__(self, precoder="auto"):
        self.sender = kernels.transmitter(SMALL.open_loop_plan())
        self.follower = PlanFollower(SMALL, self.sender, precoder)

    def rate_after(self, *numbers):
        """Requests, as session and counter, that each name the code rate of their counter."""
        self.follower.receive([pack_request("none", n[1] % 8, numbers=n) for n in numbers])
        return self.sender.plan.rate_index


def test_the_newest_request_of_the_newest_session_wins():
    end = Following()
    assert end.rate_after((9, 2**32 - 2), (9, 2**32 - 1), (9, 2**32 - 3)) == 7
    assert end.rate_after((9, 1)) == 1
    assert end.rate_after((9, 2**32 - 1), (9, 0)) == 1
    assert end.rate_after((4, 0), (9, 2)) == 0
    assert end.rate_after((9, 3), (4, 4)) == 4


@pytest.mark.parametrize(
    ("precoder", "request_", "outcome"),
    [
        ("fast", pack_request("fast", plan_id=1, cells=[(4, 9)]), "mismatched"),
        ("fast", pack_request("fast", plan_id=1, cells=[(0, 0)]), "mismatched"),
        ("evd", pack_request("evd", plan_id=1, paths=[(0, 0, 0, 0)]), "mismatched"),
        ("evd", pack_request("fast", plan_id=1, cells=[(4, 9)]), "unwanted"),
        ("none", pack_request("none", bits=8), "unwanted"),
    ],
)
def test_a_request_that_cannot_be_met_leaves_the_loop_open(precoder, request_, outcome):
    end = Following(precoder)
    end.follower.receive([request_])
    assert (end.sender.plan.id, end.sender.plan.coded_bits) == (0, 1024)
    assert {key for key, count in end.follower.counts.items() if count} == {outcome}


SHORT = st.integers(-(2**15), 2**15 - 1)
ORDER = st.sampled_from([0, 2, 4, 6, 8])
COMMON = {"rate": st.integers(0, 7), "bits": ORDER, "plan_id": st.just(1), "snr": SHORT}
REQUESTS = st.builds(
    pack_request,
    st.just("fast"),
    cells=st.lists(st.tuples(ORDER, st.integers(0, 31)), min_size=1, max_size=200),
    **COMMON,
) | st.builds(
    pack_request,
    st.sampled_from(["evd", "evd-uniform", "optimal"]),
    coded_bits=st.integers(0, 2**32 - 1),
    paths=st.lists(st.tuples(SHORT, SHORT, SHORT, SHORT), min_size=1, max_size=24),
    **COMMON,
)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(REQUESTS)
def test_any_valid_request_gives_a_plan_of_the_usual_power_or_is_refused(request):
    air = air_format(M=16, N=6)
    sender = kernels.transmitter(air.open_loop_plan())
    try:
        sender.follow(build_plan(air, plan_request.parse(request)))
    except ValueError:
        return
    sender.load(request[: sender.capacity()])
    assert np.mean(np.abs(sender.send()) ** 2) < 2


def test_a_request_of_another_version_is_named():
    body = b"OF\x04" + pack_request("none")[3:-4]
    with pytest.raises(ValueError, match="another version"):
        plan_request.parse(body + zlib.crc32(body).to_bytes(4, "big"))

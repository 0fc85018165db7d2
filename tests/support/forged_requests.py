# SPDX-License-Identifier: GPL-3.0-or-later
"""A target of python_targets: a PlanFollower that takes any feedback while its sender sends."""

from contextlib import suppress

import air_reference
import air_reference_3
import moving_reference
from fuzz_input import Input, with_size
from gnuradio import otfsftn
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn.maths import NoPlan
from gnuradio.otfsftn.modem.follower import PlanFollower
from gnuradio.otfsftn.modem.plans import AirPlans, build_plan

# Exact designs are quick on these.
FRAMES = [otfsftn.FrameConfig(M=m, N=n) for m, n in ((16, 4), (43, 3), (32, 8))]
SETTINGS = [
    (3, {}),
    (3, {"sender": 1, "retries": 4, "destination": 2}),
    (3, {"timestamps": True}),
    (2, {"retries": 4}),
    (1, {}),
]
PRECODERS = ["auto", "auto", "auto", "fast", "cyclic", "evd", "none"]
RECIPROCAL, GATHERS, RIGHT_ID, SENDS, LAPSES = 1, 2, 4, 8, 16


def with_right_id(air, message):
    """The id is a checksum of the plan, which a forger can work out and a fuzzer cannot."""
    try:
        request = _kernels.plan_request.parse(message)
    except ValueError:
        return message
    with suppress(NoPlan):
        request.plan_id = request.plan_id if request.moves else build_plan(air, request).id
    return bytes(request.pack())


def fuzz(data):
    """Returns the follower's counts."""
    given = Input(data)
    frame, (version, settings) = given.pick(FRAMES), given.pick(SETTINGS)
    air, precoder = otfsftn.AirFormat(frame, version=version), given.pick(PRECODERS)
    plans = AirPlans(air, "auto", "16qam", **settings)
    sender = _kernels.transmitter(plans.open_loop, settings=plans.settings)
    follower, gathered = PlanFollower(air, sender, precoder), []
    for _ in range(12):
        if not given.has_more():
            break
        flags, message = given.number(), air_reference_3.sealed(given.sized())
        gathered.append(with_right_id(air, message) if flags & RIGHT_ID else message)
        if not flags & GATHERS:
            follower.receive(gathered, bool(flags & RECIPROCAL))
            gathered = []
        if flags & SENDS:
            sender.send_burst(bytes, most_frames=[1, 2, 2, 0][flags >> 6])
        if flags & LAPSES:
            sender.advance_to(sender.position + 10**7)
    return follower.counts


def random_request(rng, counter):
    def numbers(least, most, size=None):
        return rng.integers(least, most, size).tolist()

    precoder = air_reference.PRECODERS[numbers(0, 6)]
    layout = 32 * numbers(2, 9), numbers(0, 2)
    plan = {"bits": 2 * numbers(precoder == "none", 5), "coded_bits": numbers(0, 600)}
    plan |= {"rate": numbers(0, 8), "snr": numbers(-2000, 9000)}
    if precoder != "none" and numbers(0, 3) == 0:
        model = [(*numbers(-9000, 9000, 5), 0) for _ in range(numbers(0, 4))]
        moving = moving_reference.Request(precoder, layout, model, hold=numbers(0, 20), **plan)
        return moving.pack(numbers=(7, counter))
    plan |= {"plan_id": int(precoder != "none"), "numbers": (numbers(7, 9), counter)}
    if precoder in ("fast", "cyclic"):
        plan["cells"] = [(2 * numbers(0, 5), numbers(0, 32)) for _ in range(numbers(1, 9))]
    elif precoder != "none":
        plan["paths"] = numbers(-2000, 2000, (numbers(1, 4), 4))
    if numbers(0, 4) == 0:
        return air_reference.pack_request(precoder, layout=numbers(0, 2) and layout, **plan)
    return air_reference_3.pack_request(precoder, layout, [None, 0, 1, 2][numbers(0, 4)], **plan)


def random_seed(rng):
    steps = [
        bytes([rng.integers(128) | RIGHT_ID]) + with_size(random_request(rng, counter)[:-4])
        for counter in range(3)
    ]
    return rng.bytes(3) + b"".join(steps)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The Python targets of the fuzzer, on seeded inputs that are valid and on damaged ones."""

from collections import Counter

import numpy as np
import pytest
from python_targets import TARGETS

# The inputs of each target, and the counts that they must move. Any other target gets 20.
REACHED = {
    "follower": (150, ["followed", "corrupt", "mismatched", "unwanted", "others"]),
    "choosers": (30, ["requests"]),
    "station": (30, ["frames", "corrupt_messages"]),
}


@pytest.mark.parametrize("name", TARGETS)
def test_forged_input_raises_nothing(name):
    target, (inputs, outcomes) = TARGETS[name], REACHED.get(name, (20, []))
    reached = Counter()
    for seed in range(inputs):
        rng = np.random.default_rng(seed)
        data = np.array(bytearray(target.random_seed(rng)))
        places = rng.integers(data.size, size=seed % 5)
        data[places] = rng.choice([0, 1, 127, 128, 255, *rng.bytes(5)], places.size)
        reached.update(target.fuzz(data.tobytes()))
    assert all(reached[outcome] for outcome in outcomes), reached

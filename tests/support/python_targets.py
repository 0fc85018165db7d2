# SPDX-License-Identifier: GPL-3.0-or-later
"""What Python reads from the air, as targets for tests/fuzz/run.py and for qa_forged_input.py.

A target is a module with two functions. fuzz(data) takes any bytes, and raises only on a fault.
random_seed(rng) gives a valid input.
"""

import forged_headers
import forged_requests
import forged_station

TARGETS = {"follower": forged_requests, "choosers": forged_headers, "station": forged_station}

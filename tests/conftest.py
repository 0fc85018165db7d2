# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixtures that several test files share."""

import signal
import uuid

import pytest
from gnuradio.otfsftn import VIRTUAL_RADIO, _kernels
from private_network import shared_files

# A shell's background job ignores Ctrl-C, and so would the programs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Likewise a hang-up, under nohup.
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(params=_kernels.instruction_sets())
def each_instruction_set(request):
    _kernels.use_instruction_set(request.param)
    yield
    _kernels.use_instruction_set(_kernels.instruction_sets()[0])


@pytest.fixture
def radio_address():
    """A virtual radio of its own, with a queue long enough for a busy computer."""
    address = f"{VIRTUAL_RADIO},air={uuid.uuid4().hex},latency=0.25"
    yield address
    for shared in shared_files(address):  # still open in the tests' worker process
        shared.unlink(missing_ok=True)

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

# The files that take longest, which start first so that no process is left alone with one at the
# end. Those that compute alternate with those that wait in real time.
LONGEST_FIRST = [
    "qa_sanitizers.py",
    "qa_virtual_radio.py",
    "qa_manual.py",
    "qa_radio_commands.py",
    "qa_joints.py",
    "qa_station_command.py",
    "qa_station.py",
    "qa_examples.py",
    "qa_moving_loop.py",
    "qa_stages.py",
    "qa_sounding.py",
    "qa_radio_faults.py",
    "qa_ending.py",
    "qa_estimator.py",
    "qa_sweep.py",
    "qa_feedback.py",
    "qa_life.py",
    "qa_figures.py",
    "qa_tracking.py",
    "qa_sweep_schemes.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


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

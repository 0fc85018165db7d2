# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixtures that several test files share."""

import pytest
from gnuradio.otfsftn import _kernels


@pytest.fixture(params=_kernels.instruction_sets())
def each_instruction_set(request):
    _kernels.use_instruction_set(request.param)
    yield
    _kernels.use_instruction_set(_kernels.instruction_sets()[0])

# SPDX-License-Identifier: GPL-3.0-or-later
"""The Qt views draw what their messages say. qa_examples.py has them on a real receiver."""

import math

import numpy as np
import pmt
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn import views
from PyQt5.QtWidgets import QApplication

FRAME = otfsftn.FrameConfig()


@pytest.fixture(scope="module", autouse=True)
def application():
    yield QApplication(["test", "-platform", "offscreen"])


def show(view, *messages):
    for message in messages:
        view.take(pmt.to_pmt(message))
    view.redraw()
    return view


def test_the_heat_map_has_each_path_at_its_place_and_level():
    view = views.delay_doppler_view(FRAME)
    paths = pmt.to_pmt({"delays": np.array([0, 2e-6]), "dopplers": np.array([5e3, -7e3])})
    view.take(pmt.dict_add(paths, pmt.intern("gains"), pmt.init_c64vector(2, [2, 0.5j])))
    view.redraw()

    def level(microseconds, kilohertz):
        pixel = view.image.transform().inverted()[0].map(float(microseconds), float(kilohertz))
        return view.image.image[int(pixel[0]), int(pixel[1])]

    assert level(0, 5) == pytest.approx(0, abs=0.3)
    assert level(2, -7) == pytest.approx(-12.04, abs=0.3)
    assert level(0, -7) == level(2, 5) == -30


def test_the_mode_view_sorts_plans_of_any_length():
    view = views.mode_view()
    show(view, {"powers": np.ones(8, np.float32), "bits": np.full(8, 2, np.uint8)})
    show(view, {"powers": np.float32([0, 3, 2, 1]), "bits": np.uint8([0, 2, 6, 2])})
    assert list(view.curves["bits"].getData()[1]) == [6, 2, 2, 0]
    assert list(view.curves["powers"].getData()[1]) == [2, 1, 3, 0]


def report(slot, sequence, crc_ok=True):
    """A frame of 500 bytes in a slot of one millisecond."""
    return {"sample": slot * 7680, "sequence": sequence, "crc_ok": crc_ok, "bytes": 500}


def test_the_link_view_counts_failed_and_missing_frames():
    view = views.link_view(FRAME)
    show(view, report(0, 65534), report(1, 65535), report(3, 1, False), report(4, 2))
    assert view.history[-1] == pytest.approx((2.0, 50))
    show(view)
    assert view.history[-1] == pytest.approx((0, math.nan), nan_ok=True)
    show(view, report(5, 0), report(6, 1))  # the transmitter has restarted
    assert view.history[-1] == pytest.approx((4.0, 0))
    show(view, *(report(n, n - 5) for n in range(7, 1000)))
    assert view.history[-1] == pytest.approx((4.0, 0))


@pytest.mark.parametrize("message", [None, 3, "text", {"bits": "x"}, (1, 2)])
def test_a_wrong_wire_draws_nothing(message):
    heat_map = show(views.delay_doppler_view(FRAME), message)
    assert heat_map.image.image.max() == -30
    assert show(views.mode_view(), message).curves["bits"].getData()[1] is None
    assert not show(views.link_view(FRAME), message, message).history

# SPDX-License-Identifier: GPL-3.0-or-later
"""The Qt views draw what their inputs say. qa_examples.py has them on a real receiver."""

import math
import re
import sys
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn import views
from PyQt5.QtWidgets import QApplication

FRAME = otfsftn.FrameConfig()
SMALL = otfsftn.FrameConfig(M=32, N=8)


@pytest.fixture(scope="module", autouse=True)
def application():
    yield QApplication(["test", "-platform", "offscreen"])


@pytest.fixture(autouse=True)
def painted(monkeypatch):
    """Paints every view after its test. An exception while painting only reaches the hook."""
    faults = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: faults.append(error))
    monkeypatch.setattr(
        views.view.Canvas, "heard", remembering(views.view.Canvas.heard, made := set())
    )
    yield
    for canvas in made:
        canvas.grab()
    assert not faults


def remembering(method, owners):
    return lambda self, *arguments: owners.add(self) or method(self, *arguments)


def show(view, *messages):
    for message in messages:
        view.take(pmt.to_pmt(message))
    view.redraw()
    return view


def value_at(view, x, y):
    """What a heat map shows at this point of its axes."""
    pixel = view.image.transform().inverted()[0].map(float(x), float(y))
    return view.image.image[int(pixel[0]), int(pixel[1])]


def test_the_heat_map_has_each_path_at_its_place_and_level():
    view = views.delay_doppler_view(FRAME)
    paths = pmt.to_pmt({"delays": np.array([0, 2e-6]), "dopplers": np.array([5e3, -7e3])})
    view.take(pmt.dict_add(paths, pmt.intern("gains"), pmt.init_c64vector(2, [2, 0.5j])))
    view.redraw()

    assert value_at(view, 0, 5) == pytest.approx(0, abs=0.3)
    assert value_at(view, 2, -7) == pytest.approx(-12.04, abs=0.3)
    assert value_at(view, 0, -7) == value_at(view, 2, 5) == -30


def channel_message(**entries):
    paths = {"delays": np.array([0, 2e-6]), "dopplers": np.array([5e3, -7e3])}
    return paths | {"gains": np.complex64([2, 0.5j])} | entries


def test_the_heat_map_marks_tracked_paths_and_says_how_well_they_predict():
    trials = {
        "prediction_ages": np.array([0.011, 0.031, 0.07]),
        "prediction_errors_db": np.array([-30, -21.8, -9]),
    }
    view = show(views.delay_doppler_view(FRAME), channel_message(tracked=True, **trials))
    np.testing.assert_allclose(view.marks.getData(), [[0, 2], [5, -7]])
    assert view.readout.text == "2 paths tracked, error -22 dB at 31 ms ahead"
    show(view, channel_message(tracked=False, **trials))
    assert view.readout.text == "Not tracked" and not view.marks.data.size
    show(view, channel_message(tracked=True, **dict.fromkeys(trials, np.zeros(0))))
    assert view.readout.text == "2 paths tracked, prediction not yet tried"
    show(view, channel_message())  # as from the channel itself
    assert not view.readout.text and not view.marks.data.size


def test_the_mode_view_can_keep_each_mode_in_its_place_over_the_plan_before():
    view, bits = views.mode_view("plan"), np.uint8([0, 2, 6, 2])
    show(view, {"powers": np.float32([0, 4, 2, 1]), "bits": bits})
    show(view, {"powers": np.float32([1, 2, 4, 0]), "bits": bits[::-1].copy()})
    for curves, step in ((view.earlier, 1), (view.curves, -1)):
        assert list(curves["bits"].getData()[1]) == list(bits[::step])
        assert curves["powers"].getData()[1] == pytest.approx([0, 3.01, 0, -3.01][::step], abs=0.01)


def test_the_mode_view_sorts_plans_of_any_length():
    view = views.mode_view()
    show(view, {"powers": np.ones(8, np.float32), "bits": np.full(8, 2, np.uint8)})
    show(view, {"powers": np.float32([0, 3, 2, 1]), "bits": np.uint8([0, 2, 6, 2])})
    assert list(view.curves["bits"].getData()[1]) == [6, 2, 2, 0]
    assert view.curves["powers"].getData()[1] == pytest.approx([0, -3.01, 1.76], abs=0.01)


def test_a_few_very_strong_modes_leave_the_rest_readable():
    powers = np.float32([0.5] * 40 + [1] * 55 + [100] * 5)
    curve = show(views.mode_view(), {"powers": powers, "bits": np.full(100, 2.0)}).curves["powers"]
    low, high = curve.getViewBox().viewRange()[1]
    weak, usual, strong = np.unique(curve.getData()[1])
    assert low <= weak and strong <= high and usual - weak > 0.1 * (high - low)


def symbols_message(crc_ok):
    return pmt.cons(pmt.to_pmt({"crc_ok": crc_ok}), pmt.init_c32vector(3, [1 - 2j, math.nan, 3j]))


def test_the_symbol_view_draws_a_failed_frame_in_red():
    view = views.symbol_view()
    for crc_ok in (True, False):
        view.take(symbols_message(crc_ok))
        view.redraw()
        np.testing.assert_array_equal(view.points.getData(), [[1, 0], [-2, 3]])
        colour = view.points.opts["brush"].color()
        assert (colour.blue() > colour.red()) == crc_ok


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(views.view, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def notice_of(view):
    view.redraw()
    return None if view.widget.notice.isHidden() else view.widget.notice.text()


def test_a_view_says_when_its_picture_is_out_of_date(clock):
    view = views.symbol_view()
    assert notice_of(view) == "No frames yet"
    for _ in range(2):
        view.take(symbols_message(True))
        assert notice_of(view) is None
        clock.seconds += 1
        assert notice_of(view) is None
        view.take(pmt.PMT_T)
        clock.seconds += 6
        assert notice_of(view) == "No frames for 7 s"


def test_the_grid_view_says_so_too(clock):
    draw_grid(view := views.grid_view(SMALL), np.ones(256, complex), {0: 256})
    assert notice_of(view) is None
    clock.seconds += 3
    assert notice_of(view) == "No frames for 3 s"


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


def test_a_burst_that_is_decoded_across_two_points_bends_neither():
    frames = [report(n - n % 4, n) for n in range(1, 30)]  # four in a burst
    view = show(views.link_view(FRAME), report(0, 0), *frames[:6])
    for first, end in ((6, 8), (8, 10), (10, 19), (19, 29)):
        show(view, *frames[first:end])
    np.testing.assert_allclose(view.history, [(4.0, 0)] * 5)


def test_the_link_view_shades_a_silence_and_then_counts_what_it_cost():
    view = views.link_view(FRAME)
    for reports in ([report(1, 1), report(2, 2)], [], [], [report(12, 12)]):
        show(view, *reports)
    assert list(view.silence.getData()[1]) == [0, 100, 100, 0]
    assert view.history[-1] == pytest.approx((0.4, 90))
    drawn_as_loss = view.widget.getItem(1, 0).listDataItems()
    assert [np.nanmax(item.getData()[1]) for item in drawn_as_loss] == [90]


def test_the_link_view_gives_its_figures_as_numbers():
    measured = [{"snr_db": 10.0, "evm_db": -9.0}, {"snr_db": 20.0, "evm_db": math.nan}]
    view = show(views.link_view(FRAME), report(0, 7) | measured[0], report(2, 9) | measured[1])
    assert view.readout.text == "SNR 17.4 dB, EVM -9.0 dB<br>2.00 Mbit/s, 0.52 bit/s/Hz, 50% lost"


def test_link_views_have_their_titles_and_share_a_scale_as_far_as_they_fit():
    tops = []
    for slots in (4, 2, 1):  # 1, 2 and 4 Mbit/s
        view = show(views.link_view(FRAME, "a link", 3), report(0, 1), report(slots, 2))
        plot = view.widget.getItem(0, 0)
        assert plot.titleLabel.text == "a link"
        tops.append(plot.viewRange()[1][1])
    assert 3 <= tops[0] == tops[1] < 4 <= tops[2]


def status(seconds, **entries):
    figures = {"receive_snr_db": 17.6, "send_snr_db": math.nan, "queue_seconds": 0.012}
    rates = {"receive_bits_per_s": 2e6, "send_bits_per_s": 0.5e6 * seconds}
    counts = {"late_bursts": 0, "packets": {"refused": 0, "late": 0, "unconfirmed": 0}}
    return {"state": "up", "advice": "", "seconds": seconds} | figures | rates | counts | entries


def lines_of(label):
    return re.sub("<.*?>", "", label.text.replace("<br>", "\n")).splitlines()


def test_the_station_view_plots_both_rates_and_words_the_latest_status(clock):
    view = views.station_view("north")
    assert notice_of(view) == "No status yet"
    show(view, status(1), status(3))
    plot = view.widget.getItem(0, 0)
    drawn = [curve.getData() for curve in plot.listDataItems()]
    np.testing.assert_allclose(drawn, [[[-2, 0], [2, 2]], [[-2, 0], [0.5, 1.5]]])
    assert (plot.titleLabel.text, view.state.text) == ("north", "up")
    assert lines_of(view.readout) == [
        "in 18 dB 2.00 Mbit/s",
        "out -- dB 1.50 Mbit/s",
        "queue 12 ms",
    ]
    calm = view.state.opts["color"]

    drops = {"refused": 1, "late": 2, "unconfirmed": 4}
    show(view, status(4, state="silent", advice="<look>", packets=drops, late_bursts=3))
    assert view.state.text == "I hear nothing" and view.state.opts["color"] != calm
    assert lines_of(view.readout)[-1] == "queue 12 ms, dropped 7, late 3"
    assert "&lt;look&gt;" in view.widget.toolTip()
    assert not show(view, status(5)).widget.toolTip()
    clock.seconds += 3
    assert notice_of(view) == "No status for 3 s"


def test_a_view_refuses_settings_that_it_cannot_draw():
    with pytest.raises(ValueError, match="the order"):
        views.mode_view("random")
    for full_scale in (-1, math.nan, math.inf):
        with pytest.raises(ValueError, match="the full scale"):
            views.link_view(FRAME, full_scale=full_scale)


@pytest.mark.parametrize("message", [None, 3, "text", {"bits": "x"}, (1, 2)])
def test_a_wrong_wire_draws_nothing(message):
    heat_map = show(views.delay_doppler_view(FRAME), message)
    assert heat_map.image.image.max() == -30
    assert show(views.mode_view(), message).curves["bits"].getData()[1] is None
    assert not show(views.symbol_view(), message).points.data.size
    assert not show(views.link_view(FRAME), message, message).history
    assert not show(views.station_view(), message).history


def draw_grid(view, items, lengths):
    """lengths has each packet_len tag, by its offset."""
    tags = [streams.tag(start, "packet_len", length) for start, length in lengths.items()]
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(items, False, 1, tags), view)
    view.redraw()  # the timer does not wait for the flowgraph
    streams.run(graph)
    view.redraw()


@pytest.mark.parametrize(
    ("part", "expected"),
    [("magnitude", (0, -20, -30)), ("real", (-1, 0, 0)), ("phase", (180, 90, 0))],
)
def test_the_grid_view_has_each_cell_of_the_latest_frame_at_its_place(part, expected):
    grids = np.zeros((2, SMALL.N, SMALL.M), complex)
    grids[0, 1, 2], grids[1, 3, 20], grids[1, 7, 5] = 9, -4, 0.4j
    draw_grid(view := views.grid_view(SMALL, part=part), grids.ravel(), {0: 256, 256: 256})
    drawn = [value_at(view, *cell) for cell in [(20, 3), (5, 7), (2, 1)]]
    assert drawn == pytest.approx(expected, abs=1e-3)


def test_the_grid_view_draws_a_precoders_grid_only_in_its_own_shape():
    grid = np.random.default_rng(0).choice([-1.0, 1.0], (FRAME.M, FRAME.N))
    right = views.grid_view(FRAME, part="real")
    wrong = views.grid_view(otfsftn.FrameConfig(M=FRAME.M // 2, N=2 * FRAME.N), part="real")
    graph, precoder = gr.top_block(), otfsftn.isfft_precoder(otfsftn.AirPlans(FRAME))
    source = blocks.vector_source_c(grid.ravel("F"))
    graph.connect(source, precoder, blocks.null_sink(gr.sizeof_gr_complex))
    for view in (right, wrong):
        graph.connect((precoder, 1), view)
    streams.run(graph)
    np.testing.assert_allclose(show(right).image.image, grid)
    assert not show(wrong).image.image.any()


@pytest.mark.parametrize(
    ("value", "lengths"),
    [
        (1, {}),
        (1, {0: 128, 128: 128, 256: 128, 384: 128}),
        (1, {3: 256, 259: 256}),
        (math.nan, {0: 256, 256: 256}),
    ],
    ids=["untagged", "other length", "out of step", "not finite"],
)
def test_the_grid_view_draws_nothing_but_grids(value, lengths):
    view = views.grid_view(SMALL)
    draw_grid(view, np.full(512, value, complex), lengths)
    assert (view.image.image == -30).all()

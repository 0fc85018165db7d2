# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user can see, feed and replace between the stages."""

import subprocess
import sys

import air_reference_2
import numpy as np
import pmt
import pytest
import scipy.linalg
import stage_graph
import streams
from gnuradio import blocks, channels, gr, otfsftn
from gnuradio.otfsftn.kernels import qam_map
from stage_graph import StageGraph, chain, frames_in, random_pdus

FRAME = otfsftn.FrameConfig(64, 8)
ITEMS = {"encoder": np.uint8, "demapper": np.float32}
MOVING = otfsftn.ChannelSchedule(otfsftn.ChannelSpec("eva", 7500), frames_per_draw=3, repeat=True)


def echoes(snr_db=25):
    return channels.channel_model(10 ** (-snr_db / 20), 1e-3, 1.00002, [1, 0, 0.4j])


def known_chain(frame=FRAME, channel=MOVING, snr_db=25):
    stages = chain(frame, otfsftn.dd_channel(frame, channel, snr_db))
    stages["encoder"] = otfsftn.frame_encoder(otfsftn.PlanSchedule(frame, channel, snr_db))
    return {k: v for k, v in stages.items() if k not in ("framer", "synchronizer", "estimator")}


class tag_copier(gr.sync_block):
    def __init__(self, item, copy):
        super().__init__("tag_copier", [item], [item])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._copy = copy

    def work(self, inputs, outputs):
        for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
            self.add_item_tag(0, tag.offset, tag.key, self._copy(tag.value))
        outputs[0][:] = inputs[0]
        return len(inputs[0])


def as_bytes(value):
    return pmt.deserialize_str(pmt.serialize_str(value))


def as_python(value):
    return pmt.to_pmt(pmt.to_python(value))


def with_copiers(stages, copy):
    opened = {}
    for name, block in stages.items():
        opened[name] = block
        if name != "decoder":
            opened[f"after {name}"] = tag_copier(ITEMS.get(name, np.complex64), copy)
    return opened


@pytest.mark.parametrize("copy", [as_bytes, as_python])
@pytest.mark.parametrize("precoder", ["none", "fast", "evd", "known"])
def test_python_blocks_in_every_joint_may_rewrite_every_tag(precoder, copy):
    stages = known_chain() if precoder == "known" else chain(FRAME, echoes(), precoder)
    graph = StageGraph(with_copiers(stages, copy))
    if closed := precoder in ("fast", "evd"):
        graph.close_loop(otfsftn.plan_chooser(FRAME, precoder), verdicts=True)
    sent = random_pdus(600 if closed else 4, 50) + random_pdus(1, 500)
    assert graph.carry(sent) == sent
    assert any(metadata["plan_id"] for metadata in graph.metadata() if closed) == closed


def test_every_message_survives_serialising():
    graph = StageGraph(chain(FRAME, echoes(), "evd")).close_loop(otfsftn.plan_chooser(FRAME))
    ports = [("decoder", port) for port in ("frames", "stats", "symbols", "plan")]
    stores = [
        graph.listen(*port) for port in (*ports, ("estimator", "channel"), ("chooser", "feedback"))
    ]
    graph.carry(random_pdus(400, 50))
    for store in (graph.store, *stores):
        message = store.get_message(0)
        assert pmt.serialize_str(as_bytes(message)) == pmt.serialize_str(message)
    paths = otfsftn.paths_from_pmt(stores[4].get_message(0))
    first, second = np.argsort(-np.abs(paths.gains))[:2]
    assert abs(paths.gains[second] / paths.gains[first]) == pytest.approx(0.4, abs=0.08)
    assert paths.delays[second] - paths.delays[first] == pytest.approx(
        2 / FRAME.sample_rate, rel=0.2
    )


REST_OF_THE_CHAIN = """
import sys, pmt
from gnuradio import blocks, gr, otfsftn
graph, decoder, store = gr.top_block(), otfsftn.frame_decoder(), blocks.message_debug()
source = blocks.file_meta_source(sys.argv[1])
graph.connect(source, otfsftn.evd_equalizer(), otfsftn.llr_demapper(), decoder)
graph.msg_connect(decoder, "pdus", store, "store")
graph.run()
for k in range(store.num_messages()):
    print(bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(k)))).hex())
"""


@pytest.mark.parametrize("known", [False, True], ids=["air", "known channel"])
def test_another_program_rebuilds_the_plans_from_a_file_of_tags(known, tmp_path):
    graph = StageGraph(known_chain() if known else chain(FRAME, echoes(), "evd"))
    if not known:
        graph.close_loop(otfsftn.plan_chooser(FRAME, "evd"))
    file = blocks.file_meta_sink(gr.sizeof_gr_complex, str(tmp_path / "z"))
    graph.connect(graph.stages["filter" if known else "estimator"], file)
    plans = graph.tap("mapper")
    sent = random_pdus(7 if known else 400, 50)
    assert graph.carry(sent) == sent
    file.close()
    command = [sys.executable, "-c", REST_OF_THE_CHAIN, tmp_path / "z"]
    assert subprocess.check_output(command, text=True, timeout=60).split() == [
        p.hex() for p in sent
    ]
    descriptions = {pmt.serialize_str(tags["plan"]) for _, tags in frames_in(plans)}
    assert len(descriptions) > 1
    assert max(map(len, descriptions)) < 1024


def open_ended(stages, first, last, items, source, sink):
    names = list(stages)
    kept = {name: stages[name] for name in names[names.index(first) : names.index(last) + 1]}
    StageGraph({"source": source(items)} | kept | {"sink": (sink := sink())}).carry()
    return frames_in(sink)


def test_a_users_own_bits_come_out_as_calibrated_ratios():
    stages, plans = chain(FRAME, echoes(9)), otfsftn.AirPlans(FRAME, modulation="16qam")
    stages["mapper"] = otfsftn.qam_mapper(plan=plans)
    bits = np.random.default_rng(0).integers(2, size=(40, plans.open_loop.coded_bits))
    frames = open_ended(
        stages, "mapper", "demapper", bits.ravel(), blocks.vector_source_b, blocks.vector_sink_f
    )
    assert [pmt.to_python(tags["header"])["sequence"] for _, tags in frames] == list(range(40))
    llr = np.array([items for items, _ in frames])
    errors, claimed = np.mean((llr < 0) != bits), np.mean(1 / (1 + np.exp(np.abs(llr))))
    assert 0.03 < errors < 0.15
    assert claimed == pytest.approx(errors, rel=0.2)


def test_a_users_own_symbols_come_out_equalised():
    stages = chain(FRAME, echoes(30)) | {
        "precoder": otfsftn.isfft_precoder(otfsftn.AirPlans(FRAME))
    }
    sent = np.exp(2j * np.pi * np.random.default_rng(0).integers(8, size=(9, FRAME.symbols)) / 8)
    frames = open_ended(
        stages, "precoder", "equalizer", sent.ravel(), blocks.vector_source_c, blocks.vector_sink_c
    )
    error = np.mean(np.abs([items for items, _ in frames] - sent) ** 2)
    assert error < 10**-2.2
    assert np.mean([pmt.to_python(tags["noise"]) for _, tags in frames]) == pytest.approx(
        error, rel=0.6
    )


def dft(size):
    return scipy.linalg.dft(size, "sqrtn")


def own_isfft(x, tags):
    return (x.reshape(FRAME.N, FRAME.M).T @ dft(FRAME.N).conj().T).T.ravel()


def own_equalizer(z, tags):
    plan, noise = otfsftn.plan_from_pmt(tags["plan"]), pmt.to_python(tags["estimate"])[0]["noise"]
    through = otfsftn.channel_matrix(plan, tags["estimate"]) @ plan.precode(np.eye(FRAME.symbols)).T
    covariance = np.linalg.inv(through.conj().T @ through + noise * np.eye(FRAME.symbols))
    error = noise * covariance.diagonal().real
    tags["gain"], tags["noise"] = pmt.to_pmt(1 - error), pmt.to_pmt(error * (1 - error))
    return covariance @ (through.conj().T @ z)


def own_demapper(y, tags):
    gain, noise = pmt.to_python(tags["gain"]), pmt.to_python(tags["noise"])
    return (np.sqrt(8) * gain / noise * y).astype(np.complex64).view(np.float32)


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("mapper", (lambda bits, _: qam_map(bits, np.full(FRAME.symbols, 2)), np.uint8)),
        ("precoder", (own_isfft,)),
        ("equalizer", (own_equalizer,)),
        ("demapper", (own_demapper, np.complex64, np.float32)),
    ],
)
def test_a_stage_can_be_written_in_python(name, stage):
    channel = otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 3000, seed=2), 20)
    sent = random_pdus(4, 80)
    assert (
        StageGraph(chain(FRAME, channel) | {name: otfsftn.python_stage(*stage)}).carry(sent) == sent
    )


def payload_places(air):
    """In a frame from the channel_estimator."""
    places = np.concatenate([start + np.arange(size) for start, size in air.payload_runs])
    return places - air.kernel.frame_origin


def without_spares(air, frame):
    """The payload of a frame, by the transpose of the specification's filling."""
    described, payloads = air_reference_2.Transmitter(FRAME.M, FRAME.N), []
    units = [list(described.fill(described.open_loop(), unit)) for unit in np.eye(FRAME.symbols)]
    for (start, _), columns in zip(air.payload_runs, zip(*units, strict=True), strict=True):
        first = start - air.kernel.frame_origin
        payloads.append(np.array(columns) @ frame[first : first + columns[0].size])
    return sum(payloads)


@pytest.mark.parametrize("route", ["format 1", "open loop", "evd on the air", "known channel"])
def test_the_grids_are_the_papers(route):
    """S = F_M^H (F_M X_p F_N^H) with x_p = vec(X_p), and Y = F_M^H (F_M Z) F_N."""
    known, closed = route == "known channel", route == "evd on the air"
    air = otfsftn.AirFormat(FRAME, version=1 if route == "format 1" else 2)
    graph = StageGraph(
        known_chain() if known else chain(air, echoes(), "evd" if closed else "none")
    )
    if closed:
        graph.close_loop(otfsftn.plan_chooser(FRAME))
    taps = [graph.tap("mapper"), graph.tap("precoder", port=1), graph.tap("precoder")]
    taps += [graph.tap("filter" if known else "estimator"), graph.tap("equalizer", port=1)]
    graph.carry(random_pdus(400 if closed else 2, 50))
    (x, tags), (x_p, grid_tags), (s, _), (z, _), (y, _) = (frames_in(tap)[-1] for tap in taps)
    assert grid_tags.keys() == tags.keys()
    if route == "open loop":
        z = without_spares(air, z)
    elif not known:
        z = z[payload_places(air)]
    X_p, S, Z, Y = (vector.reshape(FRAME.M, FRAME.N, order="F") for vector in (x_p, s, z, y))
    F_M, F_N = dft(FRAME.M), dft(FRAME.N)
    np.testing.assert_allclose(S, F_M.conj().T @ (F_M @ X_p @ F_N.conj().T), atol=1e-4)
    np.testing.assert_allclose(Y, F_M.conj().T @ (F_M @ Z) @ F_N, atol=1e-4)
    assert np.allclose(x_p, x) == (not known and not closed)
    np.testing.assert_allclose(s, otfsftn.plan_from_pmt(tags["plan"]).precode(x), atol=1e-4)


def test_an_impulse_on_the_grid_arrives_moved_by_the_paths_delay_and_doppler():
    frame = otfsftn.FrameConfig(16, 8, alpha=1, beta=0.5, span=32)
    path = otfsftn.Paths(1, 3 / frame.symbol_rate, 2 * frame.spacing / frame.N)
    stages = known_chain(frame, otfsftn.ChannelSchedule(path, repeat=True), np.inf)
    plan = otfsftn.design(frame, path).plan(20)
    grid = np.zeros((frame.N, frame.M))
    grid[1, 5] = 1
    s = np.fft.ifft(grid, axis=0, norm="ortho").ravel()
    tags = [streams.tag(0, "packet_len", s.size), streams.tag(0, "plan", 0)]
    tags[1].value = otfsftn.plan_to_pmt(plan)
    rest = {name: stages[name] for name in ("shaper", "channel", "filter", "equalizer")}
    graph = stage_graph.receive(rest | {"sink": blocks.null_sink(8)}, s, tags)
    received = graph.tap("equalizer", port=1)
    graph.carry()
    np.testing.assert_allclose(
        np.abs(received.data()).reshape(grid.shape), np.roll(grid, (2, 3), (0, 1)), atol=0.25
    )


@pytest.mark.parametrize("version", [1, 2])
def test_where_the_plan_fits_the_channel_the_equalizer_is_the_papers_d(version):
    """D z = U^H B^H z for the whitened z, with B from the true paths and not from the estimate."""
    frame, snr_db = otfsftn.FrameConfig(), 30
    air = otfsftn.AirFormat(frame, version=version)
    paths = otfsftn.Paths([0.8, 0.5j, -0.33], np.array([0, 2, 5]) / frame.symbol_rate, [0, 0, 0])
    stages = chain(air, otfsftn.dd_channel(frame, paths, snr_db), "evd")
    graph = StageGraph(stages | {"shaper": otfsftn.ftn_pulse_shaper(air, flush=0)})
    graph.close_loop(otfsftn.plan_chooser(frame, "evd"))
    taps = [graph.tap(name) for name in ("mapper", "estimator", "equalizer")]
    graph.carry(random_pdus(300, 200))
    (x, _), (z, tags), (y, out) = (frames_in(tap)[-1] for tap in taps)
    plan, burst = otfsftn.plan_from_pmt(tags["plan"]), pmt.to_python(tags["burst"])
    assert plan.precoder == "evd"

    on = plan.bits > 0
    modes = (plan.precode(np.eye(frame.symbols))[on] / np.sqrt(plan.powers[on, None])).T
    late = (burst["sample"] % air.burst_samples) / frame.sps - 24
    lags = np.arange(z.size)[:, None] - payload_places(air) + late
    response = lambda t: air.kernel.plain_response(t.ravel()).reshape(t.shape)  # noqa: E731
    true = sum(
        g * response(lags - d * frame.symbol_rate)
        for g, d in zip(paths.gains, paths.delays, strict=True)
    )
    # The synchronizer's own carrier error turns the burst, which the true paths cannot know.
    turn = np.exp(1j * np.polyval(_phase_line(z, true @ plan.precode(x)), np.arange(z.size)))
    b = turn[:, None] * true @ modes / burst["level"]
    xi = np.sum(np.abs(b) ** 2, axis=0)
    off_diagonal = np.linalg.norm(b.conj().T @ b - np.diag(xi)) / np.linalg.norm(xi)
    differences = np.linalg.norm(y[on] - b.conj().T @ z) / np.linalg.norm(y[on])
    print(f"modes leak {off_diagonal:.3f}, and y - D z is {differences:.3f}")
    assert off_diagonal < 0.05
    assert differences < 0.06
    gain = pmt.to_python(out["gain"])[on]
    assert np.linalg.norm(gain - xi * np.sqrt(plan.powers[on])) < 0.06 * np.linalg.norm(gain)


def _phase_line(received, expected):
    products = (received * expected.conj())[: received.size // 128 * 128].reshape(-1, 128).sum(1)
    times = 128 * np.arange(products.size) + 64
    return np.polyfit(times, np.unwrap(np.angle(products)), 1, w=np.abs(products))


@pytest.mark.parametrize("gather", [False, True])
def test_the_error_meter_and_a_users_tags_work_on_the_air(gather):
    encoder = otfsftn.frame_encoder(otfsftn.AirPlans(FRAME, gather=gather))
    own = {"encoder": encoder, "mapper": otfsftn.qam_mapper(tag_symbols=True)}
    graph = StageGraph(chain(FRAME, echoes(15)) | own)
    graph.connect(graph.stages["equalizer"], meter := otfsftn.error_meter())
    pdus = random_pdus(30, 90)
    assert all(map(encoder.send, pdus[:8]))  # so that these wait together
    graph.carry(pdus[8:])
    assert meter.frames() == 30 and (encoder.counts()["bursts"] < 30) == gather
    assert meter.evm_db() == pytest.approx(
        np.mean([m["evm_db"] for m in graph.metadata()]), abs=0.3
    )

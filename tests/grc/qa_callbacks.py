# SPDX-License-Identifier: GPL-3.0-or-later
"""A variable behind a block's parameter either changes the block, or is told that it cannot."""

import runpy

import numpy as np
import pytest
import streams
import yaml
from companion import ROOT, grcc
from gnuradio import blocks

BLOCKS = {
    "frame": ("otfsftn_frame_config", {"M": "32", "N": "8", "alpha": "alpha"}),
    "plans": ("otfsftn_air_plans", {"code_rate": "rate", "retries": "retries"}),
    "fading": ("otfsftn_channel_config", {"rays": "rays", "doppler_drift": "10 * rays"}),
    "white": ("otfsftn_channel_config", {"profile": "awgn", "rays": "rays", "doppler_drift": "9"}),
    "clock": ("blocks_message_strobe", {"period": "5"}),
    "tx": ("otfsftn_transmitter", {"code_rate": "rate", "backoff_db": "backoff", "flush": "0"}),
    "front": ("otfsftn_front_end", {"dc": "dc"}),
    "rx": (
        "otfsftn_receiver",
        {
            "precoder": "fast",
            "modulation": "modulation",
            "max_passes": "passes",
            "budget": "budget",
        },
    ),
    "encoder": ("otfsftn_frame_encoder", {}),
    "sink": ("blocks_null_sink", {"type": "byte"}),
}
VARIABLES = {
    "alpha": 0.8,
    "rate": "3/4",
    "retries": 0,
    "backoff": 12,
    "dc": None,
    "modulation": "qpsk",
    "passes": 12,
    "budget": None,
    "rays": 2,
}
CONNECTIONS = [
    ["clock", "strobe", "tx", "pdus"],
    ["clock", "strobe", "encoder", "pdus"],
    ["tx", "0", "front", "0"],
    ["front", "0", "rx", "0"],
    ["encoder", "0", "sink", "0"],
]


@pytest.mark.parametrize("file", sorted((ROOT / "grc").glob("*.yml")), ids=lambda file: file.name)
def test_each_parameter_has_a_callback_and_a_fixed_one_says_so(file):
    block = yaml.safe_load(file.read_text())
    callbacks = block["templates"].get("callbacks", [])
    for parameter in block.get("parameters", []):
        if parameter["dtype"] in ("enum", "gui_hint") or parameter["id"] == "frame":
            continue  # no variable can stand there, or only a frame, which is fixed itself
        name = parameter["id"]
        (callback,) = [
            c for c in callbacks if f"${{{name}}}" in c or f"{name} if " in c or f"% {name} " in c
        ]
        assert ("warn_fixed" in callback) == parameter["label"].endswith("fixed)"), name


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("callbacks")
    state = {"states": {"state": "enabled"}}
    described = BLOCKS | {name: ("variable", {"value": repr(v)}) for name, v in VARIABLES.items()}
    flowgraph = {
        "options": {"parameters": {"id": "tuned", "generate_options": "no_gui"}} | state,
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters} | state
            for name, (kind, parameters) in described.items()
        ],
        "connections": CONNECTIONS,
        "metadata": {"file_format": 1},
    }
    (folder / "tuned.grc").write_text(yaml.safe_dump(flowgraph, sort_keys=False))
    grcc(folder, folder / "tuned.grc")
    return runpy.run_path(str(folder / "tuned.py"))["tuned"]


def test_the_code_rate_follows_its_variable(program):
    graph = program()
    graph.set_rate("1/2")
    assert graph.tx.capacity == graph.encoder.room()
    assert graph.tx.capacity == graph.tx.air.open_loop_plan("qpsk", "1/2").payload_bytes
    assert graph.tx.capacity < program().tx.capacity


def test_a_profiles_rays_follow_their_variable_and_awgn_hides_them(program):
    graph = program()
    graph.set_rays(20)
    assert (graph.fading.spec.rays, graph.fading.spec.doppler_drift) == (20, 200)
    assert (graph.white.spec.rays, graph.white.spec.doppler_drift) == (1, 0)


def test_the_level_and_the_faults_follow_their_variables(program):
    graph = program()
    graph.connect(graph.front, sink := blocks.vector_sink_c())

    def next_samples():
        first = len(sink.data()) + 20_000  # beyond those that were made before the change
        streams.wait_until(lambda: sink.nitems_read(0) > first + 10_000)
        return np.array(sink.data()[first:])

    graph.start()
    try:
        before = next_samples().std()
        graph.set_backoff(VARIABLES["backoff"] + 20)
        assert next_samples().std() == pytest.approx(before / 10, rel=0.1)
        graph.set_dc(0)
        assert 20 * np.log10(abs(next_samples().mean())) == pytest.approx(-11.5, abs=0.5)
    finally:
        graph.stop()
        graph.wait()


def test_the_receivers_plans_follow_their_variable(program):
    graph = program()
    graph.tx.set_precoder("fast")
    graph.msg_connect(graph.rx, "feedback", graph.tx, "feedback")
    qpsk = graph.tx.capacity
    graph.start()
    try:
        graph.set_modulation("64qam")
        streams.wait_until(lambda: graph.tx.capacity > 2.5 * qpsk)
    finally:
        graph.stop()
        graph.wait()
    with pytest.raises(ValueError, match="the passes"):
        graph.set_passes(0)


def test_the_budget_follows_its_variable(program):
    graph = program()
    graph.set_budget(2)
    with pytest.raises(ValueError, match="a budget below 1 needs pauses"):
        graph.set_budget(0.5)


def test_a_fixed_parameter_warns_once_and_stops_no_other(program, caplog):
    graph = program()
    for alpha in (0.9, 1):
        graph.set_alpha(alpha)
    graph.set_retries(4)
    graph.set_rate("1/2")
    assert len(caplog.records) == 2
    assert caplog.text.count("the parameter alpha is fixed") == 1
    assert caplog.text.count("the parameter retries is fixed") == 1
    assert graph.encoder.room() == graph.tx.capacity

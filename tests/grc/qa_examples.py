# SPDX-License-Identifier: GPL-3.0-or-later
"""The example flowgraphs on the air, compiled by grcc. Those for USRPs run on the virtual radio."""

import contextlib
import functools
import itertools
import runpy
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
import yaml
from companion import ROOT, grcc
from gnuradio import blocks, otfsftn
from private_network import isolated
from PyQt5.QtWidgets import QApplication
from streams import messages_in, pdus_in, tags_of

LINE = b"Faster than Nyquist.\n"
# 512 kS/s, which a busy computer sustains.
TUNING = {"frequency": 2.4e9, "spacing": 2e3}
FLAGS = [f"--{name}={value}" for name, value in TUNING.items()]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    grcc(folder, *(ROOT / "examples").glob("*.grc"))
    return folder


@functools.cache
def application():
    return QApplication.instance() or QApplication(["test", "-platform", "offscreen"])


def load(program, **parameters):
    application()
    return runpy.run_path(str(program))[program.stem](**parameters)


def wait_until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        application().processEvents()
        time.sleep(0.02)


@contextlib.contextmanager
def running(flowgraph):
    flowgraph.start()
    try:
        yield
    finally:
        flowgraph.stop()
        flowgraph.wait()


def tap(flowgraph, block, port):
    """A function that returns the bytes of each PDU from this port so far."""
    store = blocks.message_debug()
    flowgraph.msg_connect(block, port, store, "store")
    return lambda: pdus_in(store)


def views_are_drawn(flowgraph):
    return (
        flowgraph.heat_map.image.image.max() == 0
        and flowgraph.modes.curves["bits"].getData()[1] is not None
        and flowgraph.constellation.widget.notice.isHidden()
        and any(goodput > 0 for goodput, _ in flowgraph.link.history)
    )


def test_every_block_has_documentation():
    files = sorted((ROOT / "grc").glob("*.block.yml"))
    assert files
    assert not [f.name for f in files if not yaml.safe_load(f.read_text()).get("documentation")]


@pytest.mark.parametrize(
    "name", ["channel_model_loopback", "five_blocks_python_stage", "iterative_retries"]
)
def test_a_finite_example_delivers_every_pdu(programs, name):
    program = programs / f"{name}.py"
    printed = subprocess.check_output([sys.executable, program], text=True, timeout=60)
    assert printed.count(LINE[:16].hex(" ")) == 16


def test_a_pilots_variable_serves_both_ends(tmp_path):
    graph = yaml.safe_load((ROOT / "examples/channel_model_loopback.grc").read_text())
    for block in graph["blocks"]:
        if block["id"] in ("otfsftn_transmitter", "otfsftn_receiver"):
            block["parameters"]["frame"] = "pilots"
    settings = {"guard": "21", "max_doppler": "500"}
    pilots = {"name": "pilots", "id": "otfsftn_pilot_config", "parameters": settings}
    graph["blocks"].append(pilots | {"states": graph["blocks"][0]["states"]})
    (tmp_path / "pilots.grc").write_text(yaml.safe_dump(graph, sort_keys=False))
    grcc(tmp_path, tmp_path / "pilots.grc")
    assert "AirFormat(frame, 0, 21, 3, 500)" in (tmp_path / "channel_model_loopback.py").read_text()
    test_a_finite_example_delivers_every_pdu(tmp_path, "channel_model_loopback")


def test_the_boxes_carry_a_byte_stream_with_retries(tmp_path):
    graph = yaml.safe_load((ROOT / "examples/channel_model_loopback.grc").read_text())
    named = {block["name"]: block for block in graph["blocks"]}
    both = {"stream": "True", "retries": "32"}
    named["transmitter"]["parameters"] |= both | {"sender": "3", "code_rate": "7/12"}
    named["receiver"]["parameters"] |= both | {"threads": "2", "real_time": "False"}
    output = {"type": "byte", "file": str(tmp_path / "out"), "unbuffered": "True"}
    named["printer"] |= {"id": "blocks_file_sink", "parameters": output}
    row = "text", "transmitter", "air", "receiver", "printer"
    graph["blocks"] = [named[name] for name in ("frame", *row)]
    graph["connections"] = [[a, "0", b, "0"] for a, b in itertools.pairwise(row)]
    graph["connections"].append(["receiver", "feedback", "transmitter", "feedback"])
    (tmp_path / "stream.grc").write_text(yaml.safe_dump(graph, sort_keys=False))
    grcc(tmp_path, tmp_path / "stream.grc")
    subprocess.run([sys.executable, tmp_path / "channel_model_loopback.py"], check=True, timeout=60)
    assert (tmp_path / "out").read_bytes() == 16 * LINE[:-1]


def levels_in(view):
    """How many values a Grid View shows. The real part of QPSK has 2, and that of 16-QAM has 4."""
    return np.unique(view.image.image.round(3)).size


def change_the_modulation(programs):
    flowgraph = load(programs / "five_blocks.py")
    received = tap(flowgraph, flowgraph.decoder, "pdus")
    with running(flowgraph):
        wait_until(lambda: received() and levels_in(flowgraph.sent_grid) == 2)
        wait_until(lambda: levels_in(flowgraph.received_grid) > 100)
        wait_until(lambda: flowgraph.paths.image.image.max() == 0)
        flowgraph.set_modulation("16qam")
        wait_until(lambda: levels_in(flowgraph.sent_grid) == 4)
        enough = flowgraph.encoder.frames() + 3
        wait_until(lambda: len(received()) >= enough)
    return received()


def test_the_five_blocks_deliver_and_follow_their_control(programs):
    assert set(isolated(change_the_modulation, programs)) == {LINE}


def open_the_closed_loop(programs):
    flowgraph = load(programs / "five_blocks_closed_loop.py")
    received = tap(flowgraph, flowgraph.decoder, "pdus")
    flowgraph.msg_connect(flowgraph.decoder, "pdus", store := blocks.message_debug(), "store")

    def plan_ids():
        return [pmt.to_python(pmt.car(pdu))["plan_id"] for pdu in messages_in(store)]

    with running(flowgraph):
        wait_until(lambda: np.count_nonzero(plan_ids()) >= 10)
        wait_until(lambda: levels_in(flowgraph.sent_grid) > 100)
        wait_until(lambda: np.ptp(flowgraph.modes.curves["powers"].getData()[1]) > 0)
        flowgraph.set_precoder("none")
        wait_until(lambda: plan_ids()[-1] == 0 and levels_in(flowgraph.sent_grid) == 2)
    return received()


def test_the_five_blocks_deliver_under_the_papers_precoder(programs):
    assert set(isolated(open_the_closed_loop, programs)) == {LINE}


def follow_the_moving_channel(programs):
    """Whether each frame decoded, of evd from its first plan on and of none."""
    flowgraph = load(programs / "five_blocks_moving_channel.py")
    closed, plain = blocks.message_debug(), blocks.message_debug()
    flowgraph.msg_connect(flowgraph.decoder, "frames", closed, "store")
    flowgraph.msg_connect(flowgraph.plain_receiver, "frames", plain, "store")
    modes, seen = flowgraph.modes, []

    def planned():
        seen.extend(map(pmt.to_python, messages_in(closed)[len(seen) :]))
        return [report["crc_ok"] for report in seen if report["plan_id"]]

    def powers_move():
        now, before = (curves["powers"].getData()[1] for curves in (modes.curves, modes.earlier))
        return before is not None and np.ptp(now) and np.ptp(before) and np.std(now - before) > 1

    with running(flowgraph):
        wait_until(lambda: "ms ahead" in flowgraph.paths.readout.text)
        wait_until(lambda: len(planned()) >= 64)
        wait_until(powers_move)
    return planned(), [pmt.to_python(report)["crc_ok"] for report in messages_in(plain)]


def test_plans_that_move_deliver_more_frames_than_open_loop(programs):
    planned, plain = isolated(follow_the_moving_channel, programs)
    assert np.mean(planned) > np.mean(plain) + 0.1 > 0.1


def move_the_dashboards_controls(programs):
    flowgraph = load(programs / "dashboard.py")
    sent = tap(flowgraph, flowgraph.traffic, "pdus")
    received = tap(flowgraph, flowgraph.receiver, "pdus")
    bits = flowgraph.modes.curves["bits"]
    with running(flowgraph):
        wait_until(lambda: received() and views_are_drawn(flowgraph))
        flowgraph.set_precoder("none")
        wait_until(lambda: set(bits.getData()[1]) == {2})
        flowgraph.set_doppler(0)
        flowgraph.set_precoder("fast")
        wait_until(lambda: np.ptp(flowgraph.modes.curves["powers"].getData()[1]) > 0)
        flowgraph.set_snr_db(-5)
        wait_until(lambda: flowgraph.link.history[-1][0] == 0)
        flowgraph.set_snr_db(-30)
        shown = flowgraph.constellation, flowgraph.heat_map, flowgraph.modes, flowgraph.link
        wait_until(lambda: not any(view.widget.notice.isHidden() for view in shown))
    assert set(received()) <= set(sent())


def test_the_dashboard_draws_and_follows_its_controls(programs):
    isolated(move_the_dashboards_controls, programs)


def weaken_the_two_stations(programs):
    flowgraph = load(programs / "two_stations.py")
    sent = [tap(flowgraph, end, "pdus") for end in (flowgraph.traffic_1, flowgraph.traffic_2)]
    ends = flowgraph.station_2, flowgraph.station_1
    received = [tap(flowgraph, end, "pdus") for end in ends]
    shown = flowgraph.status_1, flowgraph.status_2
    with running(flowgraph):
        wait_until(lambda: all(pdus() for pdus in received) and views_are_drawn(flowgraph))
        wait_until(lambda: all(view.state.text == "up" for view in shown))
        snr_db = [end.status()["receive_snr_db"] for end in ends]
        flowgraph.set_snr_db(5)
        wait_until(lambda: all(end.status()["receive_snr_db"] < 10 for end in ends))
    for offered, arrived in zip(sent, received, strict=True):
        in_order = iter(offered())
        assert all(pdu in in_order for pdu in arrived())
    return snr_db


def test_two_stations_deliver_both_ways_at_the_snr_of_their_control(programs):
    assert isolated(weaken_the_two_stations, programs) == pytest.approx([20, 20], abs=5)


def receive_from_the_transmit_program(programs, address, output):
    flowgraph = load(programs / "usrp_receive.py", address=address, output=str(output), **TUNING)
    command = [sys.executable, programs / "usrp_transmit.py", "--address", address, *FLAGS]
    with running(flowgraph), subprocess.Popen(command) as transmitter:
        try:
            wait_until(lambda: output.stat().st_size >= 10 * len(LINE))
            wait_until(lambda: views_are_drawn(flowgraph))
        finally:
            transmitter.send_signal(signal.SIGINT)
    return transmitter.returncode, flowgraph.monitor.counts()


def test_two_usrp_programs_deliver_data_despite_overflows(programs, radio_address, tmp_path):
    address, output = radio_address + ",noise=-50,overflow_every=0.37", tmp_path / "received"
    status, faults = isolated(receive_from_the_transmit_program, programs, address, output)
    assert set(output.read_bytes().splitlines(keepends=True)) == {LINE}
    assert status == 0 and faults["overflows"] > 0


COUNT_THE_WAITS = """
import runpy, signal, sys
from gnuradio import gr

def wait(flowgraph, original=gr.top_block.wait):
    print("a wait began")
    if numbers:
        signal.raise_signal(numbers.pop())
    original(flowgraph)

gr.top_block.wait, numbers, sys.argv = wait, [int(sys.argv[1])], sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.mark.parametrize(
    ("name", "number"),
    [("usrp_transmit", signal.SIGINT), ("five_blocks_usrp_transmit", signal.SIGTERM)],
)
def test_a_signal_ends_an_endless_example_with_one_wait(programs, radio_address, name, number):
    """Two waits at once race to join the same threads, and GNU Radio then crashes now and then."""
    program = [programs / f"{name}.py", "--address", radio_address, *FLAGS]
    command = [sys.executable, "-c", COUNT_THE_WAITS, str(int(number)), *program]
    printed = isolated(subprocess.check_output, command, text=True, timeout=60)
    assert printed.count("a wait began") == 1


def bursts_in(sink):
    tags = [(tag.offset, pmt.to_long(tag.value)) for tag in tags_of(sink, "packet_len")]
    return np.array(sink.data()), tags


def assert_fit_for_a_radio(bursts):
    """Every sample lies in a tagged burst, and within full scale."""
    samples, tags = bursts
    starts, lengths = np.transpose(tags)
    np.testing.assert_array_equal(starts, np.cumsum(lengths) - lengths)
    assert starts[-1] < len(samples) <= lengths.sum()
    assert 0.1 < np.abs(samples.view(float)).max() <= 1


def run_the_five_blocks_on_radios(programs, address, output):
    radio = TUNING | {"address": address}
    receiver = load(programs / "five_blocks_usrp_receive.py", output=str(output), **radio)
    transmitter = load(programs / "five_blocks_usrp_transmit.py", **radio)
    transmitter.connect(transmitter.shaper, samples := blocks.vector_sink_c())
    with running(receiver), running(transmitter):
        wait_until(lambda: output.stat().st_size >= 10 * len(LINE))
        wait_until(lambda: levels_in(receiver.received_grid) > 100)
    return bursts_in(samples)


def test_the_five_blocks_deliver_over_usrps_within_full_scale(programs, radio_address, tmp_path):
    address, output = radio_address + ",noise=-50,settling=550e-6", tmp_path / "received"
    assert_fit_for_a_radio(isolated(run_the_five_blocks_on_radios, programs, address, output))
    assert set(output.read_bytes().splitlines(keepends=True)) == {LINE}


def close_the_loop(programs, address):
    flowgraph = load(programs / "usrp_closed_loop.py", address=address, **TUNING)
    sent = tap(flowgraph, flowgraph.traffic, "pdus")
    received = tap(flowgraph, flowgraph.receiver, "pdus")
    samples = blocks.vector_sink_c()
    flowgraph.connect(flowgraph.transmitter, samples)
    with running(flowgraph):
        wait_until(lambda: flowgraph.receiver.counts()["closed_loop_frames"] >= 10)
        wait_until(lambda: len(received()) >= 5 and views_are_drawn(flowgraph))
    return sent(), received(), bursts_in(samples)


def test_one_usrp_closes_the_loop_with_well_formed_bursts(programs, radio_address):
    sent, received, bursts = isolated(close_the_loop, programs, radio_address + ",noise=-45")
    assert len(received) >= 5 and received == sent[: len(received)]
    assert_fit_for_a_radio(bursts)


def send_a_lone_pdu(programs, address):
    flowgraph = load(programs / "usrp_closed_loop.py", address=address, **TUNING)
    flowgraph.msg_disconnect(flowgraph.traffic, "pdus", flowgraph.transmitter, "pdus")
    received = tap(flowgraph, flowgraph.receiver, "pdus")
    with running(flowgraph):
        wait_until(lambda: flowgraph.rx_monitor.nitems_read(0))
        flowgraph.transmitter.send(b"!")
        wait_until(received)
    return received()


def test_one_lone_pdu_arrives(programs, radio_address):
    assert isolated(send_a_lone_pdu, programs, radio_address + ",settling=550e-6") == [b"!"]


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def chat_over_two_usrps(programs, address):
    """What each station's client gets."""
    with contextlib.ExitStack() as stack:
        ends, clients, heard = [], [], {}
        for number in (1, 2):
            own = {"address": f"{address},seed={number}", "port": free_udp_port()}
            own |= {"number": number, "peer": 3 - number}
            ends.append(load(programs / "usrp_station.py", **own, **TUNING))
            clients.append(stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
            clients[-1].connect(("127.0.0.1", own["port"]))
        for end in ends:
            stack.enter_context(running(end))

        def have_both_heard():
            for number, client in enumerate(clients, 1):
                client.send(b"from %d" % number)
                with contextlib.suppress(BlockingIOError):
                    heard[number] = client.recv(100, socket.MSG_DONTWAIT)
            return len(heard) == 2 and all(end.status.state.text == "up" for end in ends)

        wait_until(have_both_heard)
    return heard


def test_two_usrp_stations_take_turns_to_carry_datagrams(programs, radio_address):
    address = radio_address + ",noise=-50,isolation=15,settling=550e-6"
    heard = isolated(chat_over_two_usrps, programs, address)
    assert heard == {1: b"from 2", 2: b"from 1"}


@pytest.mark.parametrize(
    "name", ["usrp_transmit", "usrp_closed_loop", "five_blocks_usrp_transmit", "usrp_station"]
)
def test_nothing_is_sent_without_a_frequency(programs, name):
    command = [sys.executable, programs / f"{name}.py", "--address", otfsftn.VIRTUAL_RADIO]
    offscreen = ["env", "QT_QPA_PLATFORM=offscreen"]
    result = isolated(
        subprocess.run, offscreen + command, capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1].startswith("error: a radio needs its centre frequency")

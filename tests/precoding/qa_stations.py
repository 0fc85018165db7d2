# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop between ends that share nothing but samples and requests."""

import json
import os
import subprocess
import sys
from pathlib import Path

import air_channel
import numpy as np
import pytest
import streams
import zmq
from air_reference import pack_request
from gnuradio import gr, otfsftn
from gnuradio.otfsftn.link.pdu_sink import pdu_sink
from gnuradio.otfsftn.modem.feedback_socket import endpoint
from modem_graph import free_port
from modem_loop import ECHOES

FRAME = otfsftn.FrameConfig(64, 8)
STATIC = otfsftn.Paths([0.8, 0.5j, -0.33], [0, 0.8e-6, 1.9e-6], [0, 0, 0])
FRAMES = int(os.environ.get("OTFSFTN_TEST_FRAMES", "500"))


def test_two_programs_close_the_loop_of_evd_over_zeromq(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = np.random.default_rng(0).bytes(FRAMES * 750)
    Path("in").write_bytes(data)
    rng, echoes = np.random.default_rng(0), air_channel.StreamChannel(ECHOES, 7.68e6)
    air_channel.relay(
        "a.cf32", "b.cf32", lambda x: air_channel.add_noise(rng, echoes(x), 25, 2 * 10**-1.15)
    )
    flags = ["--precoder", "evd", "--target-rate", "2.5", "--feedback", free_port(), "--json"]
    programs = [
        subprocess.Popen(
            [sys.executable, "-m", "gnuradio.otfsftn", *words.split(), *flags],
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": threads},
        )
        for words, threads in (("rx b.cf32 out", "1"), ("tx in a.cf32", "2"))
    ]
    try:
        seen, sent = (json.loads(program.communicate(timeout=120)[0]) for program in programs)
    finally:
        for program in programs:
            program.kill()
    print(f"{seen['frames_ok']} of {sent['frames']}, {seen['closed_loop_frames']} closed loop")
    assert Path("out").read_bytes() == data
    assert sent["feedback"]["mismatched"] == 0
    assert seen["frames_ok"] == sent["frames"]
    assert seen["closed_loop_frames"] > sent["frames"] / 10


def test_junk_on_the_socket_is_counted_and_the_link_goes_on():
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        transmitter = otfsftn.transmitter(FRAME, "auto", feedback_address=str(port))

        def corrupt_after(*messages):
            for message in messages:
                publisher.send(message)
            return transmitter.counts()["feedback"]["corrupt"]

        streams.wait_until(lambda: corrupt_after(b"", b"\x80\x04N.", bytes(5000)) >= 3)
        publisher.send(bytes(1 << 18))
        request = pack_request("none", bits=4)
        wanted = transmitter.air.open_loop_plan("16qam").payload_bytes
        streams.wait_until(lambda: corrupt_after(request) and transmitter.capacity == wanted)


@pytest.mark.parametrize(
    ("address", "where"),
    [
        ("5555", "tcp://127.0.0.1:5555"),
        (":5555", "tcp://127.0.0.1:5555"),
        ("localhost:5555", "tcp://127.0.0.1:5555"),
        ("tcp://127.0.0.2:1", "tcp://127.0.0.2:1"),
        ("ipc://loop", "ipc://loop"),
    ],
)
def test_an_address_means_loopback_unless_it_names_a_host(address, where):
    assert endpoint(address) == where


@pytest.mark.parametrize("precoder", ["fast", "evd", "auto"])
def test_two_stations_close_both_loops_by_reciprocity(precoder):
    """Each transmitter hears only its own station's receiver."""
    graph, stations = gr.top_block(), []
    for _ in range(2):
        received = []
        ends = (
            otfsftn.transmitter(FRAME, precoder, backoff_db=None),
            otfsftn.receiver(FRAME, precoder),
        )
        stations.append((*ends, pdu_sink(received.append), received))
        graph.msg_connect(ends[1], "feedback", ends[0], "reciprocity")
        graph.msg_connect(ends[1], "pdus", stations[-1][2], "pdus")
    channels = [otfsftn.dd_channel(FRAME, STATIC, 22, seed) for seed in (1, 2)]
    for near, channel, far in zip(stations, channels, stations[::-1], strict=True):
        graph.connect(near[0], channel, far[1])
    sent = []

    def closed_after_an_exchange():
        sent.append(len(sent).to_bytes(4, "big") * 50)
        for transmitter, *_ in stations:
            transmitter.send(sent[-1])
        return all(station[1].counts()["closed_loop_frames"] > 100 for station in stations)

    graph.start()
    try:
        streams.wait_until(closed_after_an_exchange)
    finally:
        for transmitter, *_ in stations:
            transmitter.close()
        streams.finish(graph)
    for _, receiver, _, received in stations:
        assert received == sent
        assert receiver.counts()["unknown_plans"] == 0

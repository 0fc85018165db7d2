# SPDX-License-Identifier: GPL-3.0-or-later
"""Memory over a long run, and under a PDU source that is too fast.

OTFSFTN_TEST_LONG_RUN=100000 sets the frames, and pytest -s shows the figures.
"""

import os
import platform
import resource
from pathlib import Path

import pmt
import pytest
import streams
from cpp import SOURCE, built_library, compile_program, output_of, package_flags
from gnuradio import blocks, gr, otfsftn, pdu

FRAMES = int(os.environ.get("OTFSFTN_TEST_LONG_RUN", "2000"))
FRAME = otfsftn.FrameConfig()


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="counts the calls of glibc's malloc")
def test_a_settled_decoder_allocates_only_the_payload_that_it_hands_out(tmp_path):
    code = Path(__file__).with_name("steady_state.cc"), *built_library("otfsftn-kernels")
    flags = f"-I{SOURCE}", *package_flags("--cflags", "--libs", "eigen3", "volk")
    lines = output_of(compile_program(tmp_path / "steady_state", *code, *flags)).splitlines()
    counts = {name: tuple(map(int, rest)) for name, *rest in map(str.split, lines)}
    print("frames, passes and allocations:", counts)
    assert all(frames == allocations == 16 for frames, _, allocations in counts.values())
    assert len(counts) == 3 and counts["iterating"][1] > 24


def test_memory_stays_flat_while_plans_come_and_go():
    graph, marks = gr.top_block(), []
    transmitter = otfsftn.transmitter(FRAME, "auto", backoff_db=None, source=os.urandom)
    channel = otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 5, seed=1), 18)
    receiver = otfsftn.receiver(FRAME, "auto", view_interval=0.01)
    graph.connect(transmitter, channel, receiver)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    # No PDU has this key, so the filter drops them all.
    discard = pdu.pdu_filter(pmt.intern("absent"), pmt.PMT_T)
    for port in ("pdus", "symbols"):
        graph.msg_connect(receiver, port, discard, "pdus")
    graph.start()
    try:
        for tenth in range(1, 11):
            streams.wait_until(lambda n=tenth: receiver.counts()["frames"] >= n * FRAMES / 10)
            marks.append(resident_mb())
    finally:
        graph.stop()
        graph.wait()
    plans = transmitter.counts()["feedback"]["followed"]
    print(f"{FRAMES} frames, {plans} plans; MB at each tenth:", *(f"{mb:.1f}" for mb in marks))
    assert plans > FRAMES / 200
    assert marks[-1] - marks[4] < 3


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_source_that_is_too_fast_costs_pdus_and_no_memory(size):
    graph, transmitter = gr.top_block(), otfsftn.transmitter(FRAME)
    slow = blocks.throttle(gr.sizeof_gr_complex, 1e5)
    graph.connect(transmitter, slow, blocks.null_sink(gr.sizeof_gr_complex))
    port, marks = pmt.intern("pdus"), []
    count = max(FRAMES * 5, 10000) // (1 if size < 1000 else 10)
    graph.start()
    try:
        for _ in range(4):
            for _ in range(count):
                transmitter.encoder._post(port, pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(size, 0)))
            marks.append(resident_mb())
        streams.wait_until(lambda: not transmitter.encoder.nmsgs(port))
    finally:
        graph.stop()
        graph.wait()
    counts = transmitter.counts()
    print(f"{4 * count} PDUs, {counts['dropped_pdus']} dropped; MB:", *(f"{m:.1f}" for m in marks))
    held = min(8192, 2**24 // size + 1)
    assert 0 <= 4 * count - counts["dropped_pdus"] - held <= counts["frames"]
    assert marks[-1] - marks[0] < 12

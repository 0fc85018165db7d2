# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the virtual radio's share of a core at 1.92 MS/s, for docs/reference/radios.md."""

import time
import uuid
from pathlib import Path

from gnuradio import blocks, gr
from gnuradio.otfsftn import VIRTUAL_RADIO
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource
from private_network import isolated

RATE, SECONDS = 1_920_000, 3
EVA = ",channel=eva,doppler=500"
# The receiver's options, the transmitter's level, and how far it is tuned away in Hz.
CASES = {
    "silence": ("", 0, 0),
    "silence, with a channel": (EVA + ",rays=16", 0, 0),
    "a signal": ("", 0.1, 0),
    "a signal and noise": (",noise=-50", 0.1, 0),
    "and a third of the band away": (",noise=-50", 0.1, RATE / 3),
    "and EVA": (",noise=-50" + EVA, 0.1, 0),
    "and EVA of 16 rays": (",noise=-50" + EVA + ",rays=16", 0.1, 0),
}


def seconds_of(block):
    """The processor time of the threads that are named after this block."""
    threads = Path("/proc/self/task").iterdir()
    named = [each for each in threads if block in (each / "comm").read_text()]
    return sum(int((each / "schedstat").read_text().split()[0]) for each in named) / 1e9


def shares(options, level, offset):
    """Of the threads of a USRP Source and a USRP Sink."""
    address = f"{VIRTUAL_RADIO},air={uuid.uuid4().hex}{options}"
    sink = RadioSink(address, RATE, 1e9 + offset, continuous=True)
    flowgraph, source = gr.top_block(), RadioSource(address, RATE, 1e9)
    flowgraph.connect(blocks.vector_source_c([level] * 4096, True), sink)
    flowgraph.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
    flowgraph.start()
    time.sleep(1.2)  # one lap of the ring, which maps its memory
    began = {block: seconds_of(block) for block in ("usrp_source", "usrp_sink")}
    time.sleep(SECONDS)
    used = [(seconds_of(block) - before) / SECONDS for block, before in began.items()]
    flowgraph.stop()
    flowgraph.wait()
    return used


if __name__ == "__main__":
    for name, case in CASES.items():
        print("{}: {:.1%} to receive, {:.1%} to send".format(name, *isolated(shares, *case)))

# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's blocks in a flowgraph."""

import socket

import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn.link.pdu_sink import pdu_sink


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


class ModemGraph(gr.top_block):
    """A transmitter, a channel and a receiver. It runs within `with`, and to its end after."""

    def __init__(self, frame, precoder="none", channel=None, source=None, loop=True, **receiving):
        super().__init__()
        self.transmitter = otfsftn.transmitter(frame, precoder, backoff_db=None, source=source)
        self.receiver = otfsftn.receiver(frame, precoder, **receiving)
        self.channel = channel or blocks.copy(gr.sizeof_gr_complex)
        self.sent, self._received = [], []
        self._sink = pdu_sink(self._received.append)
        self.connect(self.transmitter, self.channel, self.receiver)
        self.msg_connect(self.receiver, "pdus", self._sink, "pdus")
        if loop:
            self.msg_connect(self.receiver, "feedback", self.transmitter, "feedback")

    def received(self):
        return list(self._received)

    def send_one(self):
        """Sends a numbered PDU, and waits until the receiver has seen its burst."""
        self.sent.append(len(self.sent).to_bytes(4, "big"))
        seen = self.receiver.counts()["frames"]
        self.transmitter.send(self.sent[-1])
        streams.wait_until(lambda: self.receiver.counts()["frames"] > seen)

    def send_until(self, condition):
        streams.wait_until(lambda: self.send_one() or condition())

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, failure, *_):
        self.stop() if failure else self.transmitter.close()
        streams.finish(self)

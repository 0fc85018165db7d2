# SPDX-License-Identifier: GPL-3.0-or-later
"""From a message port to a Python function."""

from __future__ import annotations

from collections.abc import Callable

import pmt
from gnuradio import gr


class pdu_sink(gr.basic_block):
    """Calls deliver with the bytes of each PDU on the port pdus. Keep a reference to the block.

    An exception would stop the block's thread and hang the flowgraph. It is kept in error instead,
    and nothing more is delivered.
    """

    def __init__(self, deliver: Callable[[bytes], object]) -> None:
        super().__init__(name="pdu_sink", in_sig=None, out_sig=None)
        self.error: Exception | None = None
        self._deliver = deliver
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._receive)

    def stop(self) -> bool:
        # "Done" comes by another port, and can overtake the last PDUs.
        while (pdu := self.delete_head_nowait(pmt.intern("pdus"))) is not None:
            self._receive(pdu)
        return True

    def _receive(self, pdu: pmt.pmt_base) -> None:
        if self.error is None:
            try:
                self._deliver(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
            except Exception as error:
                self.error = error

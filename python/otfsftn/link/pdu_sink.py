# SPDX-License-Identifier: GPL-3.0-or-later
"""From a message port to a Python function."""

from __future__ import annotations

from collections.abc import Callable

import pmt
from gnuradio import gr


class pdu_sink(gr.basic_block):
    """Calls deliver with the bytes of each PDU on the port pdus. Keep a reference to the block.

    relay, if given, gets those on the port feedback, each after all PDUs that came before it.

    An exception would stop the block's thread and hang the flowgraph. It is kept in error instead,
    and nothing more is delivered.
    """

    def __init__(
        self, deliver: Callable[[bytes], object], relay: Callable[[bytes], object] | None = None
    ) -> None:
        super().__init__(name="pdu_sink", in_sig=None, out_sig=None)
        self.error: Exception | None = None
        self._deliver, self._relay = deliver, relay
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._receive)
        if relay:
            self.message_port_register_in(pmt.intern("feedback"))
            self.set_msg_handler(pmt.intern("feedback"), self._receive_feedback)

    def stop(self) -> bool:
        # "Done" comes by another port, and can overtake the last PDUs.
        self._catch_up()
        return True

    def _catch_up(self) -> None:
        while (pdu := self.delete_head_nowait(pmt.intern("pdus"))) is not None:
            self._receive(pdu)

    def _receive(self, pdu: pmt.pmt_base) -> None:
        self._pass(pdu, self._deliver)

    def _receive_feedback(self, pdu: pmt.pmt_base) -> None:
        self._catch_up()
        self._pass(pdu, self._relay)

    def _pass(self, pdu: pmt.pmt_base, to: Callable[[bytes], object] | None) -> None:
        if to and self.error is None:
            try:
                to(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
            except Exception as error:
                self.error = error

# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's own OFDM modem as a yardstick: QPSK, 360-byte packets, no coding."""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, digital, gr
from numpy.typing import NDArray

from .timing import cpu_seconds

_PACKET_BYTES = 360
_LENGTH_TAG = "packet_length"
# High enough that uncoded packets arrive, so that noise does not count against the receiver.
_SNR_DB = 30
# Before and after the packets, in samples: the receiver holds back the end of its input.
_SILENCE = 4000


def _transmit(payloads: NDArray[np.uint8], sink: gr.basic_block) -> float:
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_b(payloads.ravel()),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, _PACKET_BYTES, _LENGTH_TAG),
        digital.ofdm_tx(packet_length_tag_key=_LENGTH_TAG, bps_payload=2),
        sink,
    )
    return cpu_seconds(graph.run)


def _receive(samples: NDArray[np.complex64]) -> tuple[NDArray[np.uint8], float]:
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(
        blocks.vector_source_c(samples),
        digital.ofdm_rx(packet_length_tag_key=_LENGTH_TAG, bps_payload=2),
        sink,
    )
    seconds = cpu_seconds(graph.run)
    return np.array(sink.data(), dtype=np.uint8).reshape(-1, _PACKET_BYTES), seconds


def benchmark_ofdm(packets: int = 1000) -> dict[str, float]:
    """Measure digital.ofdm_tx and digital.ofdm_rx, in payload bits per processor second.

    Each runs alone on back-to-back packets, from memory, and only the run itself is timed. The
    receiver is credited with the packets that arrive intact.
    """
    rng = np.random.default_rng(0)
    payloads = rng.integers(0, 256, (packets, _PACKET_BYTES), dtype=np.uint8)
    # The transmitter is the faster, and needs more packets to outweigh its start.
    repeated = np.tile(payloads, (4, 1))
    tx_seconds = _transmit(repeated, blocks.null_sink(gr.sizeof_gr_complex))

    recorder = blocks.vector_sink_c()
    _transmit(payloads, recorder)
    signal = np.array(recorder.data(), dtype=np.complex64)
    samples = np.pad(signal / signal.std(), _SILENCE)
    noise = rng.standard_normal(2 * samples.size, dtype=np.float32).view(np.complex64)
    received, rx_seconds = _receive(samples + noise * (0.5 * 10 ** (-_SNR_DB / 10)) ** 0.5)
    delivered = len(set(map(bytes, received)) & set(map(bytes, payloads)))
    return {
        "tx_bits_per_cpu_second": 8 * repeated.size / tx_seconds,
        "rx_bits_per_cpu_second": 8 * _PACKET_BYTES * delivered / rx_seconds,
        "rx_delivered_share": delivered / packets,
    }

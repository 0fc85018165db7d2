# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC decoder beside fec.ldpc_decoder, each 1 dB above its own 10% frame-error point."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from gnuradio import blocks, fec, gr
from numpy.typing import NDArray

from ... import _kernels
from .timing import cpu_seconds

Bits = NDArray[np.uint8]
Ratios = NDArray[np.float32]

_ITERATIONS = 50
# Of the codes that GNU Radio ships, the nearest in length to the default frame's.
_PEER_CODE = "share/gnuradio/fec/ldpc/n_1800_k_0902_gap_28.alist"


class _Code(Protocol):
    """Arrays hold one frame per row. decode() also returns the processor time that it took."""

    info_bits: int

    def encode(self, bits: Bits) -> Bits: ...

    def decode(self, llr: Ratios) -> tuple[Bits, float]: ...


@dataclass
class _OwnCode:
    iterations: int = _ITERATIONS
    stop_early: bool = True
    info_bits: int = 2304

    def __post_init__(self) -> None:
        self._code = _kernels.ldpc_code(self.info_bits, self.info_bits * 4 // 3)

    def encode(self, bits: Bits) -> Bits:
        return np.array([self._code.encode(frame) for frame in bits])

    def decode(self, llr: Ratios) -> tuple[Bits, float]:
        frames = (self._code.decode(frame, self.iterations, self.stop_early)[0] for frame in llr)
        bits: list[Bits] = []
        seconds = cpu_seconds(lambda: bits.extend(frames))
        return np.array(bits), seconds


class _PeerCode:
    def __init__(self) -> None:
        path = Path(gr.prefix()) / _PEER_CODE
        if not path.is_file():
            raise ValueError(f"GNU Radio's example LDPC code is missing: {path}")
        self._encoder = fec.ldpc_encoder_make(str(path))
        # Older versions divide the input by 2 sigma^2. With this sigma all take true ratios.
        make = fec.ldpc_decoder.make
        scale = {"sigma": 0.5**0.5} if "sigma:" in make.__doc__ else {}
        self._decoder = make(str(path), max_iterations=_ITERATIONS, **scale)
        self.info_bits: int = self._decoder.get_output_size()

    def encode(self, bits: Bits) -> Bits:
        source = blocks.vector_source_b(bits.ravel())
        return self._run(source, fec.encoder(self._encoder, 1, 1), len(bits))[0]

    def decode(self, llr: Ratios) -> tuple[Bits, float]:
        source = blocks.vector_source_f(-llr.ravel())
        return self._run(source, fec.decoder(self._decoder, gr.sizeof_float, 1), len(llr))

    @staticmethod
    def _run(source: gr.basic_block, block: gr.basic_block, frames: int) -> tuple[Bits, float]:
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        graph.connect(source, block, sink)
        seconds = cpu_seconds(graph.run)
        return np.array(sink.data(), dtype=np.uint8).reshape(frames, -1), seconds


def _trial(code: _Code, ebn0_db: float, frames: int, rng: np.random.Generator) -> tuple[int, float]:
    """Send frames by BPSK over white noise. Return the frame errors and the decoder's time."""
    bits = rng.integers(0, 2, (frames, code.info_bits), dtype=np.uint8)
    coded = code.encode(bits)
    variance = coded.size / bits.size / (2 * 10 ** (ebn0_db / 10))
    noise = variance**0.5 * rng.standard_normal(coded.shape, dtype=np.float32)
    llr = 2 / variance * (1 - 2 * coded.astype(np.float32) + noise)
    decoded, seconds = code.decode(llr)
    return int(np.any(decoded != bits, axis=1).sum()), seconds


def _ten_percent_point(code: _Code, frames: int, rng: np.random.Generator) -> float:
    """The Eb/N0 in dB of 10% frame errors, by a staircase that balances there."""
    batch, ebn0_db, visited = 4, 2.0, []
    for step in range(frames // batch):
        errors, _ = _trial(code, ebn0_db, batch, rng)
        ebn0_db += max(0.4 / (1 + step / 4), 0.05) * (errors - 0.1 * batch)
        visited.append(ebn0_db)
    return float(np.mean(visited[len(visited) // 2 :]))


def _speed(code: _Code, ebn0_db: float, frames: int, rng: np.random.Generator) -> dict[str, float]:
    errors, seconds = _trial(code, ebn0_db, frames, rng)
    return {
        "ebn0_db": ebn0_db,
        "frame_error_rate": errors / frames,
        "bits_per_cpu_second": frames * code.info_bits / seconds,
    }


def benchmark_ldpc(scale: float = 1.0) -> dict[str, float]:
    """Measure both decoders, in information bits per processor second.

    Keys that start with peer_ are fec.ldpc_decoder's. scale multiplies the numbers of frames.
    """
    rng = np.random.default_rng(0)
    own, peer = _OwnCode(), _PeerCode()
    own_frames, peer_frames = max(4, round(3000 * scale)), max(4, round(160 * scale))
    own_db = _ten_percent_point(own, own_frames, rng) + 1
    peer_db = _ten_percent_point(peer, peer_frames, rng) + 1

    figures = _speed(own, own_db, own_frames, rng)
    figures |= {f"peer_{k}": v for k, v in _speed(peer, peer_db, peer_frames, rng).items()}
    figures["ratio"] = figures["bits_per_cpu_second"] / figures["peer_bits_per_cpu_second"]
    fixed = _speed(_OwnCode(iterations=10, stop_early=False), own_db, own_frames, rng)
    figures["ten_iterations_bits_per_cpu_second"] = fixed["bits_per_cpu_second"]
    return figures

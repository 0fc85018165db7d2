# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmarks of GNU Radio's blocks drive them correctly. Their speed is not judged."""

from gnuradio.otfsftn.simulation.benchmark.ldpc import benchmark_ldpc
from gnuradio.otfsftn.simulation.benchmark.ofdm import benchmark_ofdm


def test_both_decoders_are_timed_where_they_work():
    figures = benchmark_ldpc(scale=0.25)
    assert 3.1 < figures["ebn0_db"] < 3.4
    assert 2.3 < figures["peer_ebn0_db"] < 3.0
    assert figures["frame_error_rate"] == figures["peer_frame_error_rate"] == 0


def test_the_ofdm_receiver_delivers_its_packets():
    assert benchmark_ofdm(packets=100)["rx_delivered_share"] > 0.9

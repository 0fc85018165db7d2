# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR that is reported, against the noise that NumPy adds to symbols of unit energy."""

import air_channel
import numpy as np
import pytest
import stage_graph
from clean_link import Run, figures_of
from faulty_link import receive
from gnuradio import otfsftn
from gnuradio.otfsftn import FrameConfig
from modem_loop import ECHOES, FLAT

FRAMES = {
    "default": FrameConfig(),
    "small": FrameConfig(32, 4),
    "Nyquist": FrameConfig(64, 8, alpha=1),
    "long guard": FrameConfig(256, 4),
}


def reported_db(air, paths, snr_db, frames):
    run = Run(air, "none", "qpsk", paths, snr_db, 0, frames, "random")
    return figures_of(run, np.random.default_rng(snr_db))["snr_db"]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", FRAMES)
def test_the_snr_is_within_half_a_db_on_white_noise(name, version):
    air = otfsftn.AirFormat(FRAMES[name], version=version)
    for snr_db in (0, 10, 22, 35):
        assert reported_db(air, FLAT, snr_db, 64) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize("guard", [0, 6, 33])
def test_it_is_so_for_lone_frames(guard):
    air, rng = otfsftn.AirFormat(guard=guard), np.random.default_rng(0)
    modem = otfsftn.Loopback(air)
    bursts = [np.pad(modem.transmit(rng.bytes(modem.capacity())), 200) for _ in range(100)]
    for snr_db in (0, 35):
        noisy = air_channel.add_noise(rng, np.concatenate(bursts), snr_db).astype("c8")
        assert receive(air, noisy)[1]["snr_db"] == pytest.approx(snr_db, abs=0.5)


def test_an_odd_sps_is_timed_well_enough_at_every_phase():
    air = otfsftn.AirFormat(FrameConfig(64, 8, alpha=1, beta=0.5, sps=3))
    for late in range(3):
        path = [(1, late / air.frame.sample_rate, 0)]
        assert reported_db(air, path, 20, 64) == pytest.approx(20, abs=0.3)


def test_echoes_do_not_count_as_noise():
    assert reported_db(otfsftn.AirFormat(), ECHOES, 30, 32) == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("receiving", [stage_graph.receiving, stage_graph.receiving_box])
def test_the_blocks_report_it_too(receiving):
    frame, pdus = FrameConfig(), stage_graph.random_pdus(2, 8000)
    samples = stage_graph.transmit(stage_graph.sending_box(frame, modulation="256qam"), pdus)
    noisy = air_channel.add_noise(np.random.default_rng(0), samples, 33)
    graph = stage_graph.receive(receiving(frame), noisy)
    assert graph.carry() == pdus
    assert np.mean([one["snr_db"] for one in graph.metadata()]) == pytest.approx(33, abs=0.5)

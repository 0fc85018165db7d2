# SPDX-License-Identifier: GPL-3.0-or-later
"""From tx to rx in another process, through a channel and a radio that share no code with them.

OTFSFTN_TEST_FRAMES=500 and OTFSFTN_TEST_DRAWS=10 make the full check. pytest -s shows the figures.
"""

import json
import os
import subprocess
import sys

import air_channel
import numpy as np
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn.command.main import main
from modem_loop import ECHOES, FLAT, receive_all, transmit_all

FRAMES = int(os.environ.get("OTFSFTN_TEST_FRAMES", "50"))
DRAWS = int(os.environ.get("OTFSFTN_TEST_DRAWS", "2"))
AIR = otfsftn.AirFormat()
RATE = AIR.frame.sample_rate
TWO_RAYS = [(0.9, 0, 0), (0.44j, 0.7e-6, 0)]
SYMBOL_ENERGY = AIR.frame.sps * 10 ** (-AIR.backoff_db / 10)


def impaired(rng, samples, paths, snr_db, carrier_offset, ppm, level, symbol_energy=1.0):
    """With an unknown start, and all of the front end's faults."""
    padded = np.pad(samples, (rng.integers(100, 9000), 500))
    received = air_channel.propagate(air_channel.other_clock(padded, ppm), paths, RATE)
    noisy = air_channel.add_noise(rng, received, snr_db, symbol_energy)
    return air_channel.front_end(noisy, RATE, carrier_offset, level)


def frames_between_programs(folder, rng, modulation, *channel):
    """Of FRAMES frames that tx sends, those that rx gets."""
    size = AIR.open_loop_plan(modulation).payload_bytes - 11
    data = rng.bytes(FRAMES * size - size // 2)
    sent, clean, received, output = (folder / n for n in ("in", "a.cf32", "b.cf32", "out"))
    sent.write_bytes(data)
    assert main(["tx", str(sent), str(clean), "--modulation", modulation]) == 0
    samples = np.fromfile(clean, np.complex64)
    impaired(rng, samples, *channel, SYMBOL_ENERGY).tofile(received)

    command = [sys.executable, "-m", "gnuradio.otfsftn", "rx", received, output, "--json"]
    result = subprocess.run(command, capture_output=True, timeout=300)
    seen = json.loads(result.stdout)
    print(f"{seen['frames_ok']} of {FRAMES} frames, EVM {seen['evm_db']:.1f} dB, {channel[1:]}")
    assert result.returncode == (seen["frames_ok"] < FRAMES)
    assert result.returncode or output.read_bytes() == data
    return seen["frames_ok"] / FRAMES


@pytest.mark.parametrize("draw", range(DRAWS))
def test_99_percent_arrive_on_eva_with_every_fault_at_once(tmp_path, draw):
    rng = np.random.default_rng(draw)
    paths = air_channel.eva(rng, 7500)
    print(f"draw {draw}: gain {10 * np.log10(sum(abs(path[0]) ** 2 for path in paths)):.1f} dB")
    offsets = (50e3, -50e3, -50e3, 50e3)[draw % 4], (-50, 50)[draw % 2]
    level = (1e-4, 1, 1e-3, 0.1, 1e-2)[draw % 5]
    assert frames_between_programs(tmp_path, rng, "qpsk", paths, 20, *offsets, level) >= 0.99


@pytest.mark.parametrize(("paths", "sign"), [(FLAT, 1), (TWO_RAYS, -1), (ECHOES, -1)])
def test_256qam_arrives_on_a_static_channel_with_every_fault(tmp_path, paths, sign):
    channel = paths, 35, sign * 50e3, sign * 50, 0.1
    assert frames_between_programs(tmp_path, np.random.default_rng(0), "256qam", *channel) >= 0.99


def test_the_level_changes_nothing():
    rng = np.random.default_rng(1)
    pdus = [rng.bytes(284) for _ in range(6)]
    channel = air_channel.eva(rng, 7500), 25, 31e3, 20, 1
    samples = impaired(rng, transmit_all(AIR, pdus).ravel(), *channel)
    evms = []
    for level in (1e-7, 1e-4, 1e-2, 1, 32768):
        heard = [one for one in receive_all(AIR, level * samples) if one.report.has_header]
        assert [one.pdu for one in heard] == pdus
        evms.append(sum(one.report.evm for one in heard))
    assert max(evms) < 1.02 * min(evms)

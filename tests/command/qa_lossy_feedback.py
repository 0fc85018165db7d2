# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn tx and rx as two programs under `auto`, with a tenth of their feedback lost.

OTFSFTN_TEST_BYTES=1000000 and OTFSFTN_TEST_DRAWS=20 make the full check.
pytest -s shows the figures.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time

import air_channel
import numpy as np
import pytest
import zmq
from modem_graph import free_port
from private_network import isolated, shared_files

BYTES = int(os.environ.get("OTFSFTN_TEST_BYTES", "100000"))
DRAWS = int(os.environ.get("OTFSFTN_TEST_DRAWS", "0"))
CHANNELS = [(15, 7500), (25, 5), (6, 400)]
# Without draws to make, the weakest channel stands for all.
RUNS = [(*channel, draw) for draw in range(DRAWS) for channel in CHANNELS] or [(6, 400, 0)]
# Two samples a symbol, at the default back-off.
SYMBOL_ENERGY = 2 * 10**-1.15


@contextlib.contextmanager
def lossy_proxy(port, seed):
    """Yields a port that repeats nine in ten of the messages of another, and a list of the rest."""
    rng, dropped, done = np.random.default_rng(seed), [], threading.Event()
    with zmq.Context() as context, context.socket(zmq.SUB) as near, context.socket(zmq.PUB) as far:
        near.linger = far.linger = 0
        near.subscribe(b"")
        near.connect(f"tcp://127.0.0.1:{port}")
        offered = far.bind_to_random_port("tcp://127.0.0.1")

        def repeat():
            while not done.is_set():
                if near.poll(50):
                    (dropped.append if rng.random() < 0.1 else far.send)(near.recv())

        (thread := threading.Thread(target=repeat)).start()
        try:
            yield str(offered), dropped
        finally:
            done.set()
            thread.join()


def transfer(folder, sink, source, seed, flags=(), is_listening=lambda: True):
    """Checks that the file arrives and that both ends know it."""
    data, port = np.random.default_rng(seed).bytes(BYTES), free_port()
    (folder / "in").write_bytes(data)

    def start(*words):
        command = [sys.executable, "-m", "gnuradio.otfsftn", *words, "--precoder", "auto", "--json"]
        return subprocess.Popen([*command, *flags], stdout=subprocess.PIPE)

    with lossy_proxy(port, seed) as (offered, dropped):
        programs = [start("rx", source, folder / "out", "--feedback", port)]
        try:
            while programs[0].poll() is None and not is_listening():
                time.sleep(0.05)
            programs.append(start("tx", folder / "in", sink, "--feedback", offered))
            seen, sent = (json.loads(program.communicate(timeout=110)[0]) for program in programs)
        finally:
            for program in programs:
                program.kill()
    counts = sent["retransmission"]
    print(f"{sent['bits_per_s_per_hz']:.2f} bit/s/Hz, {len(dropped)} messages lost, {counts}")
    assert [program.returncode for program in programs] == [0, 0]
    assert (folder / "out").read_bytes() == data
    assert counts["lost"] == counts["unconfirmed"] == 0
    assert seen["frames_ok"] == seen["frames"] == sent["data_frames"]
    return len(dropped)


@pytest.mark.parametrize(("snr_db", "doppler", "draw"), RUNS)
def test_a_file_crosses_eva_between_two_pipes(tmp_path, snr_db, doppler, draw):
    rng, pipes = np.random.default_rng([snr_db, draw]), (tmp_path / "a.cf32", tmp_path / "b.cf32")
    channel = air_channel.StreamChannel(air_channel.eva(rng, doppler), 7.68e6)

    def through(samples):
        return air_channel.add_noise(rng, channel(samples), snr_db, SYMBOL_ENERGY)

    air_channel.relay(*pipes, through)
    assert transfer(tmp_path, *pipes, draw) > 0


def over_the_radio(folder, address, seed):
    radio, flags = f"uhd:{address}", ["--frequency", "915e6", "--spacing", "2e3"]
    return transfer(folder, radio, radio, seed, flags, lambda: shared_files(address))


@pytest.mark.parametrize("draw", range(max(DRAWS, 1)))
def test_a_file_crosses_the_virtual_radio(radio_address, tmp_path, draw):
    address = f"{radio_address},noise=-40,overflow_every=0.37,seed={draw}"
    assert isolated(over_the_radio, tmp_path, address, draw) > 0

# SPDX-License-Identifier: GPL-3.0-or-later
"""Busy links that are started, stopped, locked and set at random."""

import contextlib
import random
import threading
import time

import stage_graph
import streams
from gnuradio import blocks, gr, otfsftn
from stage_graph import StageGraph

FRAME = otfsftn.FrameConfig(32, 8)
PRECODERS = ("none", "fast", "cyclic", "auto", "evd")
MODULATIONS, RATES = ("qpsk", "16qam", "64qam"), ("1/2", "2/3", "3/4")
_hung = []  # destroying a flowgraph that hangs would hang too


def _middle():
    return {
        "throttle": blocks.throttle(gr.sizeof_gr_complex, 4e6),
        "front": otfsftn.front_end(FRAME, level=-3),
        "channel": otfsftn.dd_channel(FRAME, "awgn", 45),
    }


def _channel_setters(graph):
    front, channel = graph.stages["front"], graph.stages["channel"]
    return [
        lambda draw: channel.set_snr_db(draw.uniform(45, 55)),
        lambda draw: front.set_faults({"level": -3, "dc": draw.uniform(-60, -40)}),
    ]


def boxes(retries=0):
    sender = otfsftn.transmitter(FRAME, "auto", backoff_db=None, retries=retries)
    receiver = otfsftn.receiver(FRAME, "auto", retries=retries)
    graph = StageGraph({"encoder": sender} | _middle() | {"decoder": receiver})
    graph.msg_connect(receiver, "feedback", sender, "feedback")
    return graph, [
        lambda draw: sender.set_modulation(draw.choice(MODULATIONS)),
        lambda draw: sender.set_code_rate(draw.choice(RATES)),
        lambda draw: sender.set_backoff_db(draw.choice([None, 12])),
        lambda draw: receiver.set_precoder(draw.choice(PRECODERS)),
        lambda draw: receiver.set_loading(draw.choice(MODULATIONS), None, draw.choice(RATES)),
        lambda draw: receiver.set_max_passes(draw.randint(1, 12)),
        *_channel_setters(graph),
    ]


def stages(retries=0, receiving=stage_graph.receiving):
    row = stage_graph.sending(FRAME, "auto", retries=retries)
    graph = StageGraph(row | _middle() | receiving(FRAME, retries=retries))
    graph.close_loop(chooser := otfsftn.plan_chooser(FRAME, "fast"), verdicts=True)
    graph.msg_connect(graph.stages["decoder"], "feedback", row["encoder"], "feedback")

    def set_plans(draw):
        loading = draw.choice(MODULATIONS), draw.choice(RATES)
        row["encoder"].set_plans(otfsftn.AirPlans(FRAME, "auto", *loading, retries=retries))

    return graph, [
        set_plans,
        lambda draw: row["shaper"].set_backoff_db(draw.choice([None, 12])),
        lambda draw: chooser.set_precoder(draw.choice(PRECODERS)),
        lambda draw: chooser.set_loading(draw.choice(MODULATIONS), None, draw.choice(RATES)),
        *_channel_setters(graph),
    ]


def stages_with_python():
    row = list(stage_graph.sending(FRAME, gather=True).items())
    row.insert(3, ("own", otfsftn.python_stage(lambda items, _: items)))
    graph = StageGraph(dict(row) | _middle() | stage_graph.iterating(FRAME))
    return graph, [lambda draw: graph.stages["decoder"].set_max_passes(draw.randint(1, 12))]


def known_channel():
    """Its paths change with the frame's number, which both ends must go on agreeing on."""
    frame = otfsftn.FrameConfig(16, 4)
    moving = otfsftn.ChannelSchedule(otfsftn.ChannelSpec("eva", 7500), frames_per_draw=7)
    row = stage_graph.chain(frame, channel := otfsftn.dd_channel(frame, moving, 60))
    row["encoder"] = otfsftn.frame_encoder(otfsftn.PlanSchedule(frame, moving, 60))
    del row["framer"], row["synchronizer"], row["estimator"]
    return StageGraph(row), [lambda draw: channel.set_snr_db(draw.uniform(60, 70))]


LINKS = {
    "boxes": boxes,
    "boxes with retries": lambda: boxes(8),
    "stages": stages,
    "iterating stages with retries": lambda: stages(8, stage_graph.iterating),
    "stages with one in Python": stages_with_python,
    "known channel": known_channel,
}


def without_hanging(graph, action):
    """Does something to a flowgraph, and fails where that would hang."""
    errors = []

    def attempt():
        try:
            action()
        except BaseException as error:
            errors.append(error)

    (thread := threading.Thread(target=attempt, daemon=True)).start()
    thread.join(streams.DEADLINE_SECONDS)
    if thread.is_alive():
        _hung.append(graph)
        raise AssertionError("the flowgraph hangs")
    if errors:
        raise errors[0]


@contextlib.contextmanager
def busy(encoder, largest=1500):
    """Keeps an encoder's queue full. Gives the PDUs that it has taken."""
    sent, done = [], threading.Event()

    def feed():
        draw = random.Random(0)
        while not done.is_set():
            if encoder.send(pdu := draw.randbytes(draw.randint(4, largest)), timeout=0.01):
                sent.append(pdu)

    (feeder := threading.Thread(target=feed, daemon=True)).start()
    try:
        yield sent
    finally:
        done.set()
        feeder.join()


def relock(graph):
    graph.lock()
    graph.unlock()


def restart(graph):
    graph.stop()
    graph.wait()
    graph.start()


def shake(name, seed, steps=200):
    """Takes so many random steps on a busy link, and checks what arrives during and after them."""
    (graph, setters), draw = LINKS[name](), random.Random(seed)
    encoder, is_running, locks = graph.stages["encoder"], False, 0

    def step():
        nonlocal is_running, locks
        if (kind := draw.random()) < 0.3:
            draw.choice(setters)(draw)
        elif locks and (kind < 0.9 or locks > 1):
            graph.unlock()
            locks -= 1
        elif not is_running:
            graph.start()
            is_running = True
        elif locks or kind < 0.7:
            graph.lock()
            locks += 1
        else:
            graph.stop()
            graph.wait()
            is_running = False

    def run():
        with busy(encoder, 60 if name == "known channel" else 1500) as sent:
            for _ in range(steps):
                step()
                time.sleep(draw.choice([0, 0, 0.001, 0.003, 0.012]))
            for _ in range(locks):
                graph.unlock()
            if not is_running:
                graph.start()
        later = [b"later %d" % number for number in range(5)]
        assert all(encoder.send(pdu, timeout=streams.DEADLINE_SECONDS) for pdu in later)
        encoder.close()
        graph.wait()
        arrived = streams.pdus_in(graph.store)
        failures = [block.failure() for block in graph.stages.values() if hasattr(block, "failure")]
        assert not any(failures), failures
        assert arrived[-5:] == later
        in_order = iter(sent + later)
        assert all(pdu in in_order for pdu in arrived)
        assert "retries" not in name or len(arrived) > 0.8 * len(sent)

    without_hanging(graph, run)

# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter is told only of what is kept."""

import resource

import pmt
import pytest
from gnuradio.otfsftn.link import keeper as module
from gnuradio.otfsftn.link.transfer import receiving, sending


class Socket(list):
    send = list.append

    def refuse(self, reason):
        self.append(reason)


@pytest.fixture
def link(tmp_path, monkeypatch):
    """A keeper, three payloads, what makes one arrive with its answer, and the socket."""
    (tmp_path / "in").write_bytes(bytes(range(250)) * 12)
    with sending(tmp_path / "in") as source:
        payloads = list(source.payloads(1010))
    monkeypatch.setattr(module, "FeedbackPublisher", lambda _: Socket([b"open"]))
    with receiving(tmp_path / "out") as target:
        keeper = module.Keeper(target, "5555")

        def as_pdu(data):
            return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))

        def arrive(payload, answer):
            # The PDU is still queued when the scheduler takes the answer.
            keeper.sink._post(pmt.intern("pdus"), as_pdu(payload))
            keeper.sink._receive_feedback(as_pdu(answer))

        yield keeper, payloads, arrive, keeper._socket


def test_the_last_acknowledgement_waits_until_the_file_has_its_name(link, tmp_path):
    keeper, payloads, arrive, told = link
    for index, payload in enumerate(payloads):
        arrive(payload, bytes([index]))
    assert told[1:] == [b"\0", b"\1"] and not (tmp_path / "out").exists()
    keeper.settle()
    assert told[3:] == [b"\2"] and (tmp_path / "out").stat().st_size == 3000


def test_the_last_acknowledgement_is_repeated_once_the_file_is_kept(link):
    keeper, payloads, arrive, told = link
    arrive(payloads[0], b"OA\1\0 first")
    keeper.settle()
    assert told[1:] == [b"OA\1\0 first"]
    arrive(payloads[1], b"OA\1\0 second")
    arrive(payloads[2], b"OA\1\0 last")
    arrive(payloads[2], b"OA\1\7 to another sender")
    arrive(payloads[2], b"a plan request")
    keeper.settle()
    assert len(told) == 6
    keeper.settle()
    keeper.settle()
    assert told[6:] == 2 * [b"OA\1\0 last", b"OA\1\7 to another sender"]


@pytest.mark.parametrize("room", [0, 1, 2])
def test_no_payload_is_acknowledged_that_did_not_fit_the_disk(link, tmp_path, room):
    keeper, payloads, arrive, told = link
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000 * room + 500, limits[1]))
    try:
        for index, payload in enumerate(payloads):
            arrive(payload, bytes([index]))
        keeper.settle()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert told[1:] == [*[b"\0", b"\1"][:room], "File too large"]
    assert keeper.error.filename == str(tmp_path / "out")


def test_a_wrong_checksum_is_not_acknowledged(link):
    keeper, payloads, arrive, told = link
    for payload in (*payloads[:2], payloads[2][:-1] + b"x"):
        arrive(payload, b"yes")
    keeper.settle()
    assert told[1:] == [b"yes", b"yes", "its checksum is wrong"]

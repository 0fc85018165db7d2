# SPDX-License-Identifier: GPL-3.0-or-later
"""The feedback's addresses. Names come from a table here, so that no name server is asked."""

import contextlib
import socket

import pytest
import streams
from gnuradio.otfsftn.modem import feedback_socket
from gnuradio.otfsftn.modem.feedback_socket import FeedbackPublisher, FeedbackSubscriber

HOSTS = {"four": ["127.0.0.1"], "six": ["::1"], "both": ["::1", "127.0.0.1"]}


@pytest.fixture(autouse=True)
def names(monkeypatch):
    def look_up(host, port, type):
        numbers = HOSTS.get(host, [host])
        flags = socket.AI_NUMERICHOST
        return [e for n in numbers for e in socket.getaddrinfo(n, port, type=type, flags=flags)]

    monkeypatch.setattr(feedback_socket, "getaddrinfo", look_up)


@pytest.fixture
def port():
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6) as server:
            return server.getsockname()[1]
    except OSError:
        pytest.skip("no IPv6 on the loopback interface")


@pytest.mark.parametrize(
    ("listens", "connects"),
    [("four", "four"), ("six", "[::1]"), ("[::1]", "six"), ("both", "both"), ("lo", "both")],
)
def test_a_request_arrives_once_by_name_or_by_ipv6(port, listens, connects):
    with (
        contextlib.closing(FeedbackPublisher(f"{listens}:{port}")) as publisher,
        contextlib.closing(FeedbackSubscriber(f"{connects}:{port}")) as subscriber,
    ):
        streams.wait_until(lambda: publisher.send(b"early") or subscriber.take(0.02))
        publisher.send(b"one")
        publisher.send(b"two")
        taken = []
        streams.wait_until(lambda: taken.extend(subscriber.take(0.02)) or b"two" in taken)
        assert taken.count(b"one") == 1


def test_a_second_receiver_does_not_take_the_hosts_other_address(port):
    with (
        contextlib.closing(FeedbackPublisher(f"both:{port}")),
        pytest.raises(ValueError, match="in use"),
    ):
        FeedbackPublisher(f"both:{port}")


@pytest.mark.parametrize("end", [FeedbackPublisher, FeedbackSubscriber])
@pytest.mark.parametrize(
    ("address", "cause"),
    [("misspelt:5555", "cannot find.*'misspelt'"), ("::1:5555", "IPV6"), ("[::1]", "IPV6")],
)
def test_a_bad_address_is_named(end, address, cause):
    with pytest.raises(ValueError, match=cause):
        end(address)

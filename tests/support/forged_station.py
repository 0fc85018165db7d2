# SPDX-License-Identifier: GPL-3.0-or-later
"""A fuzzing target: a station that has frames to send gets any control from its peer's address.

The input is a byte that picks the station, and then records of a kind, a wait and a message's
fields. The messages get their CRC here, and reach the station behind its demodulator.
"""

import struct
import zlib

from gnuradio import otfsftn
from gnuradio.otfsftn.modem.station.listener import News

FRAME = otfsftn.FrameConfig(M=16, N=8, spacing=30e3)
GUARD = otfsftn.AirFormat(FRAME).guard
SIZES = {b"OS": 18, b"OR": 12, b"OW": 7, b"OA": 19}
MOST_RECORDS = 12


def sealed(mark, fields, version=1):
    body = mark + bytes([version]) + fields
    return body + zlib.crc32(body).to_bytes(4, "big")


def status_fields(peer_run, flags=3, run=7, snr=20, lead=1, duty=255, frame=FRAME, guard=GUARD):
    return struct.pack(
        ">IIBbbBBHHB", run, peer_run, flags, snr, snr, lead, duty, frame.M - 1, frame.N - 1, guard
    )


def hand_over(station, messages):
    listener = station._listener
    listener.skip_to(now := station._talker.horizon)
    listener.news.append(News(now, now, 20.0, *listener._read(messages), b"", []))


def fuzz(data):
    if not data:
        return None
    duplex, address = ("fdd", "tdd")[data[0] & 1], 1 + (data[0] >> 1 & 1)
    station = otfsftn.Station(FRAME, address, 3 - address, duplex, lead=0)
    run = station._peer.run.to_bytes(4, "big")
    hand_over(station, [sealed(b"OS", status_fields(station._peer.run, 3 + 4 * (data[0] & 1)))])
    rest = data[1:]
    for _ in range(MOST_RECORDS):
        if len(rest) < 2:
            break
        mark, kind, wait = list(SIZES)[rest[0] & 3], rest[0], rest[1]
        size = SIZES[mark] + (kind >> 2 & 3 == 3) * (wait % 30 - 7)
        fields, rest = rest[2 : 2 + size], rest[2 + size :]
        # A fuzzer would never guess the numbers that the station has drawn.
        if mark == b"OS" and kind & 16:
            fields = fields[:4] + run + fields[8:]
        if mark == b"OA" and kind & 16:
            epoch = station._talker.sender.kernel.settings.epoch
            fields = struct.pack(">BH", address, epoch) + fields[3:]
        hand_over(station, [sealed(mark, fields, 1 + (kind >> 5 == 7))])
        station.send(bytes(1 + wait))
        assert abs(station.transmit(1 + 128 * wait)).max() < 1
        assert station.status()["state"] and station.status()["queue_packets"] <= MOST_RECORDS
    return {"frames": station.status()["sender"]["data_frames"], **station._listener.counts}


def random_seed(rng):
    data = bytes([rng.integers(4)])
    for _ in range(MOST_RECORDS):
        kind = int(rng.integers(4))
        fields = rng.bytes(list(SIZES.values())[kind])
        if rng.random() < 0.7:
            fields = [
                status_fields(0, *rng.integers(1, [8, 9, 99, 256, 256])),
                struct.pack(">i4H", rng.integers(-(10**5), 10**5), *rng.integers(1, 900, 4)),
                struct.pack(">IHB", *rng.integers([10**5, 3000, 256])),
                bytes(3) + rng.bytes(8) + struct.pack(">HIH", rng.integers(9), 0, 0),
            ][kind]
        data += bytes([kind + 16, rng.integers(256)]) + fields
    return data

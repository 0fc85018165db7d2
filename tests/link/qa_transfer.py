# SPDX-License-Identifier: GPL-3.0-or-later
"""Files as payloads and back, and the report."""

import json
import os
import random
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from gnuradio.otfsftn.link.report import Report
from gnuradio.otfsftn.link.transfer import receiving, sending


@pytest.fixture
def split(tmp_path):
    def payloads(data, capacity=30):
        (tmp_path / "in").write_bytes(data)
        with sending(tmp_path / "in") as source:
            return list(source.payloads(capacity))

    return payloads


def join(path, payloads):
    with receiving(path) as target:
        for payload in payloads:
            target.add(payload)
    return target


def test_the_payload_format(split):
    data = bytes(range(130))
    header = b"\x01" + zlib.crc32(data).to_bytes(4, "big") + b"\x82\x01"
    assert split(data, 136) == [header + b"\x00" + data[:128], header + b"\x80\x01" + data[128:]]


@pytest.mark.parametrize("seed", range(20))
def test_any_payloads_in_any_order_leave_exactly_the_rest_missing(split, tmp_path, seed):
    rng = random.Random(seed)
    data = bytes(range(rng.randrange(1, 128)))  # each byte is its own offset
    pool = split(data, rng.randrange(8, 30)) + split(data, rng.randrange(8, 30))
    chosen = rng.choices(pool, k=rng.randrange(1, 2 * len(pool)))
    target = join(tmp_path / "out", chosen)
    lost = sorted(set(data) - {byte for payload in chosen for byte in payload[7:]})
    assert [i for first, last in target.missing for i in range(first, last + 1)] == lost
    assert target.whole == (tmp_path / "out").exists() == (not lost)


def test_foreign_and_random_payloads_are_ignored(split, tmp_path):
    rng = random.Random(0)
    noise = [bytes([rng.randrange(3)]) + rng.randbytes(rng.randrange(20)) for _ in range(2000)]
    first, *rest = split(b"ours" * 50)
    others = [b"", *split(b"them" * 50), *noise, b"\x02" + first[1:], rest[-1] + b"!"]
    target = join(tmp_path / "out", [first, *others, *rest])
    assert (tmp_path / "out").read_bytes() == b"ours" * 50
    assert target.foreign == len(others)


@pytest.mark.parametrize("earlier", [1, 40])
def test_a_whole_file_is_kept_among_the_parts_of_others(split, tmp_path, earlier):
    others = [split(bytes([n]) * 500)[-2] for n in range(earlier)]
    ours = split(b"ours" * 50)
    target = join(
        tmp_path / "out",
        [*others, *(p for pair in zip(ours, others * 10, strict=False) for p in pair)],
    )
    assert (tmp_path / "out").read_bytes() == b"ours" * 50
    assert (target.payloads, target.foreign) == (len(ours), earlier + len(ours))


def test_of_several_incomplete_files_the_parts_of_the_fullest_are_kept(split, tmp_path):
    with receiving(tmp_path / "out", partial=tmp_path / "parts") as target:
        for payload in (split(b"them" * 99)[-1], *split(b"ours" * 25)[:2]):
            target.add(payload)
    assert (tmp_path / "parts").read_bytes() == (b"ours" * 25)[:46] + bytes(54)


def test_a_wrong_byte_is_not_passed_off_as_whole(split, tmp_path):
    (tmp_path / "out").write_text("old")
    target = join(tmp_path / "out", [split(b"abc")[0][:-1] + b"x"])
    assert "checksum" in Report(target, 1, 1, 0, 1, 1).loss()
    assert (tmp_path / "out").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_pipes_at_both_ends(tmp_path):
    data, pipe = bytes(range(256)) * 400, tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor() as other_end:
        other_end.submit(pipe.write_bytes, data)
        with sending(pipe) as source:
            payloads = list(source.payloads(1000))
        output = other_end.submit(pipe.read_bytes)
        assert join(pipe, reversed(payloads)).whole
        assert output.result() == data


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(1 << 36)
    with pytest.raises(ValueError, match="4 GiB"), sending(tmp_path / "sparse"):
        pass


def test_a_report_of_nothing_is_valid_json(tmp_path, capsys):
    report = Report(join(tmp_path / "out", []), 0, 0, float("nan"), 0, 1, {"snr": [float("inf")]})
    assert report.show(as_json=True) == 1
    printed = capsys.readouterr()
    figures = json.loads(printed.out)
    assert (figures["evm_db"], figures["snr"], figures["bytes"]) == (None, [None], None)
    assert "no part of a file" in printed.err

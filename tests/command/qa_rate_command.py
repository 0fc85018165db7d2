# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn rate, and the flags and errors that all subcommands share."""

import argparse
import json
import math
import signal
import subprocess
import sys
from fractions import Fraction
from functools import partial

import pytest
from gnuradio.otfsftn.command import options, rate
from gnuradio.otfsftn.command.main import main


def test_module_prints_shannons_rate_for_a_paths_file(tmp_path):
    file = tmp_path / "paths.csv"
    file.write_text("gain_re,gain_im,delay_s,doppler_hz\n0,2,0,900\n")
    flags = "rate -M 8 -N 4 --alpha 1 --beta 0 --model paper --snr -5,0 --json --channel"
    output = subprocess.check_output(
        [sys.executable, "-m", "gnuradio.otfsftn", *flags.split(), file]
    )
    assert json.loads(output) == {
        "snr_db": [-5, 0],
        "bits_per_s_per_hz": pytest.approx([math.log2(1 + 4 * 10**-0.5), math.log2(5)]),
    }


def test_table(capsys):
    assert main(["rate", "-M8", "--channel=awgn", "--model=paper", "--alpha=1", "--snr=0"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["0", "0.800000"]


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--alpha 0.1", "alpha must be from 0.125 to 1"),
        ("--alpha 0.5 -M 1 -N 1", "holds no mode"),
        ("--alpha 0.79 --precoder fast", "drops no modes"),
        ("--alpha 0.79 -M 512", "the limit is 4096"),
        ("--snr 0:20:5", "START:STEP:STOP"),
        ("--snr 0:0:5", "START:STEP:STOP"),
        ("--snr 0:1:inf", "START:STEP:STOP"),
        ("--snr 0:1:2:3", "START:STEP:STOP"),
        ("--snr 0:1e-300:5", "limit of 1000"),
        ("--ebn0 inf", "no bound"),
        ("-M 8 --ebn0 200", "takes an SNR above"),
        ("--speed 500", "--carrier"),
        ("--carrier 4e9", "--speed"),
        ("--speed 500 --carrier 4", "in Hz"),
        ("--speed -1 --carrier 4e9", "speed"),
        ("--speed 500 --carrier 4e9 --doppler 3", "not allowed with"),
        ("--k-factor nan", "K-factor"),
        ("--channel awgn --doppler-shift 5", "needs a profile"),
        ("--alpha nan", "alpha"),
        ("--beta nan", "beta"),
        ("--spacing nan", "spacing"),
        ("--doppler nan", "Doppler"),
        ("--snr 3,nan", "SNR"),
        ("--snr 3,,4", "SNR"),
        ("--snr -inf", "SNR"),
        ("--snr inf", "no bound"),
        ("--channel etu --prefix 10", "beyond the prefix"),
        ("-M 512 -N 64 --doppler 10", "the limit is 4096"),
        ("-M 512 -N 64 --model paper", "the limit is 4096"),
        ("-M 0", "M must be"),
        ("-M 1.5", "-M"),
        ("--channel /", "Is a directory"),
        ("--channel no\nfile", "neither a paths file"),
        ("--precoder svd", "svd"),
        ("--colour\x1b", "unrecognized"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, flags, cause):
    assert main(["rate", *flags.split(" ")]) == 2
    output, errors = capsys.readouterr()
    assert output == ""
    assert cause in errors
    assert errors[:-1].isprintable()


def test_kill_unwinds_the_subcommand(monkeypatch):
    monkeypatch.setattr(rate, "run", lambda args: signal.raise_signal(signal.SIGTERM))
    before = signal.getsignal(signal.SIGTERM)
    assert main(["rate"]) == 130
    assert signal.getsignal(signal.SIGTERM) == before


def parse(add, *flags):
    parser = argparse.ArgumentParser(exit_on_error=False)
    add(parser)
    return parser.parse_args(flags)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0:5:20", [0, 5, 10, 15, 20]),
        ("0:0.1:0.35", [0, 0.1, 0.2, 0.3]),
        ("-2:1,10:-5:0,inf", [-2, -1, 0, 1, 10, 5, 0, math.inf]),
        ("3:3", [3]),
    ],
)
def test_a_range_of_snrs_reads_as_in_matlab(text, expected):
    assert parse(partial(options.add_snr, many=True), f"--snr={text}").snr == expected


def test_a_default_that_was_typed_counts_as_given():
    args = parse(options.add_frame, "-M", "128", "--span", "8")
    assert options.given_frame_flags(args) == {"M": 128, "span": 8}
    assert (options.frame(args).N, options.frame(args).span) == (12, 8)


@pytest.mark.parametrize("text, expected", [("2/3", Fraction(2, 3)), ("0.75", Fraction(3, 4))])
def test_code_rate(text, expected):
    assert parse(options.add_loading, "--code-rate", text).code_rate == expected


@pytest.mark.parametrize("text", ["1/0", "4/3", "0", "nan", "1e999", "half"])
def test_bad_code_rate(text):
    with pytest.raises(argparse.ArgumentError, match="such as 3/4"):
        parse(options.add_loading, "--code-rate", text)

# SPDX-License-Identifier: GPL-3.0-or-later
"""A flag, or a column of a paths file, either changes a command's results or gets a warning."""

import contextlib
import io
import json
import re
from pathlib import Path

import pytest
from gnuradio.otfsftn.command import bench
from gnuradio.otfsftn.command.main import main
from private_network import isolated

FRAME = "-M 32 -N 4"
RATE = f"rate {FRAME} --snr 10"
LINK = f"link in out {FRAME}"
TX, RX = f"tx in b.cf32 {FRAME}", f"rx a.cf32 out {FRAME}"
SWEEP = f"sweep {FRAME} --snr 4 --max-draws 2 --workers 1"
MODEM = f"{SWEEP} --no-rate --frames 2 --precoder"
RAYS = "delay_s,power_db,doppler_hz\n0,{},0\n4e-7,{},300\n"

UNUSED = [
    (f"{RATE} --channel awgn", "--doppler 100 --delay-spread 1e-8 --seed 0"),
    (f"{RATE} --channel rays.csv", "--speed 100 --carrier 4e9"),
    (f"{RATE} --model paper", "--sps 4 --span 5 --prefix 20 --delay-spread 1e-8"),
    (LINK, "--slot 128 --guard 9 --max-doppler 9 --air-version 2 --feedback-delay 0.01"),
    (f"{LINK} --channel rays.csv", "--frames-per-draw 2 --doppler 50"),
    (f"{LINK} --precoder fast", "--feedback-delay 0.5 --prefix 20"),
    (f"{LINK} --precoder none --csi estimated --max-doppler 9", "--feedback-delay 1 --slot 64"),
    (TX, "--gain 9 --antenna A --lo-offset 1 --clock-source x --time-source x --prefix 20"),
    (TX, "--frequency 1e9 --precoder auto"),
    (RX, "--gain 20 --duration 9 --idle 9 --frequency 1e9 --prefix 20"),
    (RX, "--modulation 16qam --code-rate 1/2 --air-version 2 --max-doppler 9 --centre 1e9"),
    (f"rx a.sigmf out {FRAME}", "--slot 128 --target-rate 2"),
    (SWEEP, "--feedback-delay 0.5 --slot 128 --guard 9 --no-rate --errors 1 --min-draws 5"),
    (f"{SWEEP} --csi reciprocal", "--feedback-delay 0.01"),
    (f"{SWEEP} --model paper", "--sps 4 --span 5 --prefix 20"),
    (f"{SWEEP} --frames 0", "--modulation 16qam --code-rate 1/2 --keep-rate --min-draws 1"),
    (f"{SWEEP} --frames 0 --channel awgn", "--csi estimated --seed 4 --doppler 9"),
    (f"{SWEEP} --frames 0 --precoder none", "--retries 2 --settle 1 --max-doppler 9"),
    (f"{SWEEP} --scheme nyquist", "--alpha 0.9"),
    (f"{SWEEP} --scheme ofdm", "--beta 0.5 --precoder evd --model paper --keep-rate --sps 4"),
    (f"{SWEEP} --scheme capacity", "--feedback-delay 1 --code-rate 3/4 --errors 1 --prefix 20"),
    (f"{SWEEP} --scheme otfs", "--beta 0.5 --guard 9 --max-doppler 9 --slot 64 --predict --sps 4"),
    (f"{SWEEP} --scheme afdm,oddm --code-rate 1", "--iterations 3 --model paper --alpha 0.9"),
    (f"{SWEEP} --scheme dmftn", "--csi estimated --csi-age 1e-3 --paths 6"),
    (f"{SWEEP} --scheme nr-ofdm --frames 1", "--csi perfect --feedback-delay 0.5"),
    (f"{MODEM} none", "--csi-age 1e-3"),
    (f"{MODEM} fast", "--feedback-delay 0.5 --model paper --prefix 20"),
    (f"{SWEEP} --no-rate --precoder none --duration 1e-3", "--frames 3"),
]
# They act until the first feedback comes, or with a radio or a peer that the results do not show.
OVERRULED = [
    (f"{LINK} --precoder auto", "--modulation 16qam --code-rate 1/2 --max-doppler 9"),
    (f"{TX} --precoder fast --feedback ipc://none --retries 0", "--target-rate 2"),
    (f"{RX} --feedback ipc://none --precoder auto", "--modulation 16qam"),
    (RX, "--precoder auto"),
    (RATE, "--rays 3"),
    *((command, "--doppler-drift 1e3") for command in (RATE, LINK, SWEEP)),
    (f"{LINK} --precoder none --frames-per-draw 1", "--doppler-drift 1e3"),
    (f"{LINK} --flowgraph --csi estimated --precoder none", "--feedback-delay 0.01"),
    ("bench --only ldpc", "-M 64 --alpha 0.9"),
]
USED = [
    (f"{RATE} --channel tdl-a", "--doppler 5e3 --delay-spread 1e-8 --seed 1 --sps 4 --prefix 20"),
    (f"{LINK} --precoder none", "--slot 128 --guard 9 --modulation 16qam --frames-per-draw 1"),
    (f"{LINK} --precoder none --doppler 100", "--rays 3 --doppler-drift 1e6"),
    (f"{SWEEP} --scheme capacity --doppler 100", "--rays 3 --doppler-drift 1e5"),
    (f"{RATE} --channel uniform", "--paths 2 --max-delay 1e-5 --doppler 5e3"),
    (
        f"{SWEEP} --scheme afdm --doppler 900",
        "--csi-age 1e-4 --iterations 1 --max-doppler 9e3 --span 3",
    ),
    (f"{TX} --air-version 1", "--slot 128 --code-rate 1/2"),
    (SWEEP, "--modulation 16qam --alpha 0.9 --span 5 --prefix 20 --frames 3"),
    (f"{MODEM} fast --csi estimated --doppler 300 --settle 4e-3", "--feedback-delay 0"),
]


@pytest.fixture
def run(tmp_path, capfd, monkeypatch):
    """Gives a command's results, and its warnings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(bench._PARTS, "ldpc", lambda *_: ())
    Path("in").write_bytes(bytes(range(100)))
    Path("rays.csv").write_text(RAYS.format(-1, -7))

    def command(words):
        assert main([*words.split(), "--json"]) in (0, 1)
        out, err = capfd.readouterr()
        return (out, [path.read_bytes() for path in Path().glob("b.*")]), err

    for name in ("a.cf32", "a.sigmf"):
        command(f"tx in {name} {FRAME}")
    return command


def flags_in(text):
    return sorted(re.findall(r"(?<!\S)--?[A-Za-z][a-z0-9-]*", text))


def warned_of(warnings):
    return flags_in(" ".join(re.findall(r"^(.*) (?:is|are) not used: ", warnings, re.MULTILINE)))


@pytest.mark.parametrize(("command", "flags"), UNUSED)
def test_a_flag_that_changes_nothing_gets_a_warning(run, command, flags):
    (plain, quiet), (results, warnings) = run(command), run(f"{command} {flags}")
    assert results == plain
    assert (warned_of(quiet), warned_of(warnings)) == ([], flags_in(flags))


@pytest.mark.parametrize(("command", "flags"), OVERRULED)
def test_a_flag_that_is_overruled_gets_a_warning(run, command, flags):
    assert warned_of(run(f"{command} {flags}")[1]) == flags_in(flags)


@pytest.mark.parametrize(("command", "flags"), USED)
def test_a_flag_that_changes_the_results_gets_none(run, command, flags):
    plain, words = run(command)[0], flags.split()
    for flag, value in zip(words[::2], words[1::2], strict=True):
        results, warnings = run(f"{command} {flag} {value}")
        assert results != plain and not warned_of(warnings), flag


def test_every_flag_of_a_radio_gets_a_warning_with_a_recording(run, capfd):
    main(["tx", "--help"])
    section = capfd.readouterr().out.partition("\nradio:\n")[2].partition("\n\n")[0]
    flags = re.findall(r"^  (--[a-z-]+)", section, re.MULTILINE)
    assert len(flags) > 5
    assert warned_of(run(f"{TX} {' '.join(f'{flag} 1' for flag in flags)}")[1]) == sorted(flags)


def listen(address, flags):
    words = f"rx uhd:{address} /dev/null --frequency 1e9 --spacing 2e3 --duration 0.01 {flags}"
    with contextlib.redirect_stderr(io.StringIO()) as said:
        main(words.split())
    return said.getvalue()


def test_the_flags_of_a_recording_get_a_warning_with_a_radio(radio_address):
    flags = "--format cu8 --sample-rate 1e6 --centre 1e9 --select a"
    assert warned_of(isolated(listen, radio_address, f"{flags} --gain 9")) == flags_in(flags)


def test_a_list_that_is_given_twice_gets_a_warning(run):
    results, warnings = run(f"{RATE} --snr 20 -M 32")
    assert json.loads(results[0])["snr_db"] == [20]
    assert warnings == "--snr is given more than once, and only the last is used\n"


@pytest.mark.parametrize("command", [RATE, f"{LINK} --precoder none", f"{SWEEP} --frames 1"])
def test_a_path_loss_is_named_and_unit_power_takes_it_out(run, command):
    command += " --channel rays.csv"
    Path("rays.csv").write_text(RAYS.format(-1.9382002602, -4.4369749923))  # 0.64 and 0.36
    plain, warnings = run(command)
    assert warnings == ""
    Path("rays.csv").write_text(RAYS.format(-91.9382002602, -94.4369749923))
    assert re.search(r"add up to -90.0 dB.*path loss.*--unit-power", run(command)[1])
    scaled, warnings = run(f"{command} --unit-power")
    rates = [json.loads(results[0])["bits_per_s_per_hz"] for results in (plain, scaled)]
    assert rates[1] == pytest.approx(rates[0]) and warnings == ""


@pytest.mark.parametrize("command", [RATE, LINK, f"{SWEEP} --frames 1"])
def test_snapshots_are_not_added_up(run, command):
    command += " --channel rays.csv"
    plain = run(command)[0]
    rows = ["0,-1,0,0,a", "4e-7,-7,300,0,b", "0,-3,0,0.1,a", "4e-7,-3,0,0.1,b"]
    Path("rays.csv").write_text("\n".join(["delay_s,power_db,doppler_hz,snapshot,wall", *rows]))
    results, warnings = run(command)
    assert results == plain
    assert re.fullmatch(r".*2 snapshots.*snapshot is '0'.*\n.*ignored.*'wall'\n", warnings)

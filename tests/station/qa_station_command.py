# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn station, its TUN device and its status, in network namespaces of the tests' own."""

import contextlib
import fcntl
import io
import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.otfsftn import VIRTUAL_RADIO
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.link.tun import TunDevice, parse_interface
from private_network import isolated

ROOT = Path(__file__).parents[2]
RADIO, SOAPY = f"uhd:{VIRTUAL_RADIO}", "soapy:driver=otfsftn"
ENDS = ["--address", "1", "--peer", "2", "--frequency", "915e6", "--spacing", "2e3"]


def needs(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"there is no {what} here")


@pytest.fixture
def tun():
    needs(os.access("/dev/net/tun", os.R_OK | os.W_OK), "/dev/net/tun")


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        return main(["station", *arguments]), out.getvalue(), err.getvalue()


@pytest.mark.parametrize(
    ("radio", "flags", "cause"),
    [
        ("file.cf32", "", "uhd:ARGS or soapy:ARGS"),
        (SOAPY, "", "cannot time a burst"),
        (SOAPY, "--receive-frequency 916e6 --when-idle nothing", "needs --when-idle zeros"),
        (RADIO, "--when-idle zeros", "need a --receive-frequency"),
        (RADIO, "--receive-frequency 915.1e6", "the bandwidth apart"),
        (RADIO, "--receive-frequency 916e6 --receive-antenna TX/RX", "port of its own"),
        (RADIO, "--peer 1", "different addresses"),
        (RADIO, "--max-doppler 1e6", "largest Doppler shift"),
        (RADIO, "--lead 0", "a lead above 0"),
        (RADIO, "--interval nan", "--interval must be above 0"),
        (RADIO, "--ip 10.9.0.1/24", "add --tun"),
        (RADIO, "--tun a --ip 10.9.0.1", "length of its prefix"),
        (RADIO, "--tun ../a", "up to 15 letters"),
        (RADIO, "--tun a --ip fd00::1/64 --mtu 1000", "from 1280"),
        (RADIO, "--receive-gain 99", "gain must be"),
    ],
)
def test_bad_flags_are_refused_in_one_line(radio, flags, cause):
    status, _, error = isolated(run, radio, *ENDS, *flags.split())
    assert status == 2 and cause in error and error.count("\n") == 1


def test_a_lone_station_says_that_it_hears_nothing(radio_address):
    flags = "--receive-frequency", "920e6", "--duration", "0.5", "--interval", "0.1"
    status, lines, error = isolated(run, f"uhd:{radio_address},noise=-50", *ENDS, *flags)
    assert status == 1 and error.count("I hear nothing: check") == 1
    assert re.match(r"I hear nothing \| in -- dB 0.00 Mbit/s \| out -- dB .* \| queue 0 ms", lines)


def cross_a_device(cidr, far):
    """A datagram out through the device, and the same back in with its addresses swapped."""
    interface = parse_interface(cidr)
    family, size = (socket.AF_INET, 4) if interface.version == 4 else (socket.AF_INET6, 16)
    device = TunDevice("radio7", interface, 1400)
    with contextlib.closing(device), socket.socket(family, socket.SOCK_DGRAM) as near:
        near.bind((str(interface.ip), 7000))
        near.settimeout(5)
        near.sendto(b"there and back", (far, 7000))
        while not (packet := device.read(5)).endswith(b"there and back"):
            pass
        first = packet.index(interface.ip.packed)
        source, target = packet[first : first + size], packet[first + size : first + 2 * size]
        device.write(bytes(20))  # of no version of IP
        device.write(packet[:first] + target + source + packet[first + 2 * size :])
        with pytest.raises(ValueError, match="another program"):
            TunDevice("radio7")
        return near.recv(99), device.rejected


@pytest.mark.parametrize(("cidr", "far"), [("10.9.7.1/24", "10.9.7.2"), ("fd07::1/64", "fd07::2")])
def test_packets_cross_the_device(tun, cidr, far):
    if ":" in cidr and not Path("/proc/net/if_inet6").exists():
        pytest.skip("this kernel has no IPv6")
    assert isolated(cross_a_device, cidr, far) == (b"there and back", 1)


WITHOUT_PRIVILEGE = """
import sys
from gnuradio.otfsftn.link.tun import TunDevice, parse_interface
for name, cidr in (("mine", "10.9.8.1/24"), ("mine", "10.9.8.5/24"), ("other", "10.9.8.1/24")):
    try:
        TunDevice(name, parse_interface(cidr), 1500).close()
        print("opened")
    except ValueError as error:
        print(error)
"""


def open_without_privilege():
    with contextlib.closing(TunDevice("mine", parse_interface("10.9.8.1/24"))) as device:
        fcntl.ioctl(device._file, 0x400454CC, os.geteuid())  # TUNSETOWNER
        fcntl.ioctl(device._file, 0x400454CB, 1)  # TUNSETPERSIST
    # A program that another user than root starts has no capabilities anyway.
    drop = ["setpriv", "--bounding-set=-net_admin"] if os.geteuid() == 0 else []
    return subprocess.check_output([*drop, sys.executable, "-c", WITHOUT_PRIVILEGE], text=True)


def test_a_device_that_was_made_for_the_user_needs_no_root(tun):
    opened, changed, made = isolated(open_without_privilege).splitlines()
    assert opened == "opened" and "sudo ip addr add 10.9.8.5/24 dev mine" in changed
    assert "sudo ip tuntap add dev other mode tun user" in made


def lose_the_device(address):
    command = [sys.executable, "-m", "gnuradio.otfsftn", "station", address, *ENDS, "--json"]
    flags = ["--receive-frequency", "920e6", "--tun", "doomed", "--interval", "0.1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *flags], **pipes) as program:
        first = json.loads(program.stdout.readline())
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as kernel:  # RTM_DELLINK
            index = socket.if_nametoindex("doomed")
            kernel.send(struct.pack("IHHII4xi8x", 32, 17, 1, 0, 0, index))
        return first, program.communicate(timeout=30)[1], program.returncode


def test_it_ends_with_a_reason_when_its_device_goes(tun, radio_address):
    soapy = "soapy:" + radio_address.removeprefix("type=soapy,")
    first, error, status = isolated(lose_the_device, soapy)
    assert first["state"] == "silent" and first["receive_snr_db"] is None
    assert status == 2 and "the TUN device doomed has gone" in error


def demonstrate(frequencies, folder):
    settings = {"PINGS": "3", "DURATION": "1", "LOGS": str(folder)}
    command = ["bash", ROOT / "examples" / "two_stations.sh", frequencies, "--spacing", "2e3"]
    return subprocess.run(
        [*command, "--lead", "0.12", "--json"],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("frequencies", ["one", "two"])
def test_ping_and_tcp_cross_two_programs(tun, frequencies, tmp_path):
    needs(shutil.which("ping") and shutil.which("iperf3"), "ping or iperf3")
    result = isolated(demonstrate, frequencies, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "3 received" in result.stdout and "iperf Done" in result.stdout
    last = json.loads([row for row in (tmp_path / "2").open() if row.startswith("{")][-1])
    assert last["packets"]["delivered"] > 10 and last["receive_snr_db"] == pytest.approx(30, abs=8)

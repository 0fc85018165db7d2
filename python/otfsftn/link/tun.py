# SPDX-License-Identifier: GPL-3.0-or-later
"""A TUN device of Linux, through which the host's IP packets come and go."""

from __future__ import annotations

import errno
import fcntl
import getpass
import ipaddress
import os
import re
import select
import socket
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

Interface = ipaddress.IPv4Interface | ipaddress.IPv6Interface

DEFAULT_MTU = 1500
#: IPv4 needs the first, and IPv6 the second.
_LEAST_MTUS, _MOST_MTU = {4: 68, 6: 1280}, 65535
_CLONE_DEVICE = "/dev/net/tun"
# From linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x400454CA, 0x0001, 0x1000, 0x0001
_GET_FLAGS, _SET_FLAGS, _GET_MTU, _SET_MTU = 0x8913, 0x8914, 0x8921, 0x8922
_GET_ADDRESS, _SET_ADDRESS, _GET_NETMASK, _SET_NETMASK = 0x8915, 0x8916, 0x891B, 0x891C
_IFA_F_TENTATIVE, _CLEARING_SECONDS = 0x40, 10  # the flag is from linux/if_addr.h


def parse_interface(text: str) -> Interface:
    with suppress(ValueError):
        if "/" in text and "%" not in text:
            return ipaddress.ip_interface(text)
    raise ValueError(f"an IP address has the length of its prefix, as in 10.9.0.1/24, not {text!r}")


class TunDevice:
    """Opens the device of this name, and makes it if there is none. It changes only what differs
    from what is asked, so one that was made for the user needs no privilege. An address or an MTU
    of None stays as it is."""

    def __init__(self, name: str, address: Interface | None = None, mtu: int | None = None) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}", name):
            raise ValueError(
                f"a TUN device's name has up to 15 letters, digits, '_', '.' and '-', not {name!r}"
            )
        least = _LEAST_MTUS[address.version if address else 4]
        if mtu is not None and not least <= mtu <= _MOST_MTU:
            raise ValueError(f"the MTU must be from {least} to {_MOST_MTU} bytes, not {mtu}")
        if not sys.platform.startswith("linux"):
            raise ValueError("a TUN device needs Linux")
        self.name, self._address, self._mtu = name, address, mtu
        #: Packets that the host did not take, since they are not IP or the device is down.
        self.rejected = 0
        try:
            self._file = os.open(_CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            raise ValueError(
                f"cannot open {_CLONE_DEVICE}: {error.strerror}. Load it with sudo modprobe tun; a "
                f"container must be given it, and all users may read and write it"
            ) from None
        try:
            fcntl.ioctl(self._file, _TUNSETIFF, self._request("H", _IFF_TUN | _IFF_NO_PI))
            self._configure()
        except OSError as error:
            self.close()
            raise ValueError(self._explain(error)) from None

    def _explain(self, error: OSError) -> str:
        name, reason = self.name, error.strerror
        if error.errno == errno.EBUSY:
            return f"another program has the TUN device {name} open"
        if error.errno not in (errno.EPERM, errno.EACCES):
            return f"cannot use {name} as a TUN device with these settings: {reason}"
        user = str(os.getuid())
        with suppress(KeyError, OSError):
            user = getpass.getuser()
        steps = (
            f"ip tuntap add dev {name} mode tun user {user}",
            f"ip addr add {self._address or '10.9.0.1/24'} dev {name}",
            f"ip link set {name} mtu {self._mtu or DEFAULT_MTU} up",
        )
        commands = "; ".join(f"sudo {step}" for step in steps)
        return f"only root may make or change the TUN device {name}. Make it once, with: {commands}"

    def _request(self, form: str = "", *fields: object) -> bytes:
        """A struct ifreq."""
        return struct.pack(f"16s{form}", self.name.encode(), *fields).ljust(40, b"\0")

    def _configure(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:

            def read(command: int, form: str) -> int:
                answer = fcntl.ioctl(control, command, self._request())
                return int(struct.unpack_from(form, answer, 16)[0])

            if self._mtu and read(_GET_MTU, "i") != self._mtu:
                fcntl.ioctl(control, _SET_MTU, self._request("i", self._mtu))
            if not (flags := read(_GET_FLAGS, "H")) & _IFF_UP:
                fcntl.ioctl(control, _SET_FLAGS, self._request("H", flags | _IFF_UP))
            if isinstance(self._address, ipaddress.IPv4Interface):
                self._set_ipv4(control, self._address)
            elif self._address:
                self._set_ipv6(self._address)

    def _set_ipv4(self, control: socket.socket, address: ipaddress.IPv4Interface) -> None:
        for get, put, wanted in (
            (_GET_ADDRESS, _SET_ADDRESS, address.ip.packed),
            (_GET_NETMASK, _SET_NETMASK, address.netmask.packed),
        ):
            request, held = self._request("HH4s", socket.AF_INET, 0, wanted), b""
            with suppress(OSError):  # it has no address yet
                held = fcntl.ioctl(control, get, request)[20:24]
            if held != wanted:
                fcntl.ioctl(control, put, request)

    def _ipv6_flags(self, address: ipaddress.IPv6Interface) -> int | None:
        """None if the device does not have this address."""
        wanted = address.ip.packed.hex(), address.network.prefixlen, self.name
        for row in Path("/proc/self/net/if_inet6").read_text().splitlines():
            held, _, prefix, _, flags, name = row.split()
            if (held, int(prefix, 16), name) == wanted:
                return int(flags, 16)
        return None

    def _set_ipv6(self, address: ipaddress.IPv6Interface) -> None:
        if self._ipv6_flags(address) is None:
            with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as control:
                index = socket.if_nametoindex(self.name)
                request = struct.pack("16sIi", address.ip.packed, address.network.prefixlen, index)
                fcntl.ioctl(control, _SET_ADDRESS, request)
        # Nothing can bind to a new address until the kernel has cleared it, a moment later.
        deadline = time.monotonic() + _CLEARING_SECONDS
        while (self._ipv6_flags(address) or 0) & _IFA_F_TENTATIVE:
            if time.monotonic() > deadline:
                raise OSError(errno.EADDRNOTAVAIL, "its IPv6 address stays tentative")
            time.sleep(0.001)

    def read(self, timeout: float) -> bytes | None:
        """The host's next packet, or None after so many seconds."""
        try:
            with suppress(BlockingIOError):
                return os.read(self._file, _MOST_MTU)
            select.select([self._file], [], [], timeout)
            with suppress(BlockingIOError):
                return os.read(self._file, _MOST_MTU)
        except OSError as error:
            raise ValueError(f"the TUN device {self.name} has gone: {error.strerror}") from None
        return None

    def write(self, packet: bytes) -> None:
        """Gives the host a packet. read() tells if the device has gone."""
        try:
            os.write(self._file, packet)
        except OSError:
            self.rejected += 1

    def close(self) -> None:
        """A device that this one has made goes with it."""
        file, self._file = self._file, -1
        if file >= 0:
            os.close(file)

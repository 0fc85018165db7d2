# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio through SoapySDR's C functions, without a flowgraph or a thread.

Times are samples on the host's clock. SoapySDR may load UHD, so use it through isolated().
"""

import ctypes as c
import functools
import importlib.util
import itertools
import time
from pathlib import Path

import numpy as np

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, OVERFLOW = -1, -4
SECOND = 10**9  # ns
INJECTED_GAP = 1000  # samples
_serials = itertools.count()


class HeldUp(Exception):
    """The computer was too busy for the test, which says nothing about the radio."""


@functools.cache
def _library():
    """Without importing the package, which takes long."""
    package = Path(importlib.util.find_spec("gnuradio.otfsftn").origin).parent
    return c.CDLL(str(package / "libotfsftn-virtual-radio.so"))


def _call(name, *arguments, returns=c.c_int):
    function = _library()[f"SoapySDRDevice_{name}"]
    function.restype = returns
    result = function(*arguments)
    if name != "lastError" and (error := _call("lastError", returns=c.c_char_p)):
        raise ValueError(error.decode())
    return result


class BareRadio:
    """A device of its own. With the default loss, it hears at the level that was sent."""

    def __init__(self, address, rate, frequency=1e9, gain=0, antenna="RX2", sends=True):
        self.rate, self.streams, self.device = rate, {}, None
        address = f"{address.removeprefix('type=soapy,')},serial={next(_serials)}"
        self.device = c.c_void_p(_call("makeStrArgs", address.encode(), returns=c.c_void_p))
        self.set("Antenna", RX, antenna.encode())
        for side, decibels in [(RX, 30), (TX, gain)][: 1 + sends]:
            self.set("SampleRate", side, c.c_double(rate))
            self.set("Frequency", side, c.c_double(frequency), None)
            self.set("Gain", side, c.c_double(decibels))
            setup = self.device, side, b"CF32", None, c.c_size_t(0), None
            self.streams[side] = c.c_void_p(_call("setupStream", *setup, returns=c.c_void_p))
        # Only a pulse sets the time exactly. It is tried again if one passes meanwhile.
        pulse = 0
        while pulse <= time.monotonic_ns():
            pulse = (time.monotonic_ns() // SECOND + 1) * SECOND
            _call("setHardwareTime", self.device, c.c_longlong(pulse), b"PPS")

    def __del__(self):
        self.close()

    def close(self):
        if self.device:
            _call("unmake", self.device)
        self.device = None

    def set(self, what, side, *values):
        _call(f"set{what}", self.device, side, c.c_size_t(0), *values)

    def now(self):
        return time.monotonic_ns() * int(self.rate) // SECOND

    def _nanoseconds(self, sample):
        return c.c_longlong(sample * SECOND // int(self.rate))

    def send(self, samples, start, ends=True, wait=1.0):
        """Returns how many were taken, with at most so many seconds of waiting for a packet."""
        samples, done = np.ascontiguousarray(samples, np.complex64), 0
        while done < samples.size:
            flags = c.c_int(HAS_TIME * (done == 0) | END_BURST * ends)
            part = c.byref(c.c_void_p(samples[done:].ctypes.data)), c.c_size_t(samples.size - done)
            timing = c.byref(flags), self._nanoseconds(start), c.c_long(int(wait * 1e6))
            count = _call("writeStream", self.device, self.streams[TX], *part, *timing)
            if count == TIMEOUT:
                break
            done += count
        return done

    def stop_sending(self):
        _call("deactivateStream", self.device, self.streams[TX], 0, c.c_longlong(0))

    def listen(self, start):
        self.start = start
        timing = HAS_TIME, self._nanoseconds(start), c.c_size_t(0)
        _call("activateStream", self.device, self.streams[RX], *timing)

    def receive(self, count, packet=4096):
        """The samples from listen()'s time on, with NaN for those that overflow_every drops."""
        samples, part = np.full(count + packet, np.nan, np.complex64), np.empty(packet, "F")
        end, flags, stamp = 0, c.c_int(), c.c_longlong()
        target = c.byref(c.c_void_p(part.ctypes.data)), c.c_size_t(packet)
        timing = c.byref(flags), c.byref(stamp), c.c_long(10**6)
        while end < count:
            size = _call("readStream", self.device, self.streams[RX], *target, *timing)
            if size not in (TIMEOUT, OVERFLOW):
                begin = round(stamp.value * self.rate / SECOND) - self.start
                if begin > end + INJECTED_GAP:
                    raise HeldUp("the samples were not read in time")
                end = begin + size
                samples[begin:end] = part[: samples[begin:end].size]
        return samples[:count]


def schedule(receivers, send, lead=0.03):
    """Has the receivers listen from a time so many seconds ahead, and calls send() with it."""
    clock = receivers[0]
    start = clock.now() + int(lead * clock.rate)
    for receiver in receivers:
        receiver.listen(start)
    send(start)
    if clock.now() >= start:
        raise HeldUp("the bursts were not written in time")
    return start

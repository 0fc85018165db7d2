# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the worst of each fault at which 95% of frames arrive, for docs/reference/radios.md."""

from itertools import takewhile

from faulty_link import FAULTS, FORMS, share_delivered
from modem_loop import ECHOES, FLAT

FRAMES = 208


def limit(fault, form, paths):
    def is_survived(value):
        return share_delivered(form, fault.modulation, paths, FRAMES, **fault.at(value))[0] >= 0.95

    return [None, *takewhile(is_survived, fault.values)][-1]


if __name__ == "__main__":
    print("fault, then for one path and for echoes:", ", ".join(FORMS))
    for name, fault in FAULTS.items():
        limits = [[limit(fault, form, paths) for form in FORMS] for paths in (FLAT, ECHOES)]
        print(name, *limits, "of", fault.values, flush=True)

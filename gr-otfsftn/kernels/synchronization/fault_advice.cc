// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include "kernels/synchronization/fault_tally.h"

#include <cmath>

namespace gr::otfsftn::kernel
{
namespace
{

std::string whole(double value) { return std::to_string(std::lround(value)); }

std::pair<std::string, std::string> describe(radio_fault fault, const finding& found,
                                             double symbol_rate)
{
    const double db = 10 * std::log10(std::max(found.ratio, 1e-12));
    const auto size = whole(std::abs(db)) + " dB";
    const auto level = size + (db < 0 ? " below" : " above") + " the signal";
    const auto place = whole(found.frequency * symbol_rate / 1e3) + " kHz";
    const std::string use_offset =
        "an LO offset (--lo-offset) of more than half the signal's width";
    switch (fault) {
    case radio_fault::tone:
        return {"tone", "a tone lies " + place + " from the centre, " + level +
                            ": move the frequency or the LO offset away from it, or switch off "
                            "its source"};
    case radio_fault::neighbour:
        return {"neighbour", "another signal lies " + place + " from the centre, " + level +
                                 ": move to a free frequency, or lower the modulation"};
    case radio_fault::impulses:
        return {"impulses", "impulses reach " + level +
                                ": move the antenna and its cable away from motors, switching "
                                "supplies and computers"};
    case radio_fault::inverted:
        return {"inverted", "the spectrum is inverted: swap I and Q at one end, or put the mixer's "
                            "oscillator on the other side"};
    case radio_fault::carrier_leak:
        return {"carrier_leak", "the transmitter leaks its carrier, " + level +
                                    ": calibrate its DC offset, lower its back-off, or give it " +
                                    use_offset};
    case radio_fault::transmit_image:
        return {"transmit_image", "the transmitter has an IQ image " + level +
                                      ": calibrate its IQ balance, or give it " + use_offset};
    case radio_fault::compression:
        return {"compression",
                "an amplifier compresses the signal's peaks: raise the transmitter's "
                "back-off (--backoff), or lower its gain"};
    case radio_fault::clipping:
        return {"clipping",
                "I and Q are clipped " + level + ": lower the receiver's gain, or add attenuation"};
    case radio_fault::roll_off:
        return {"roll_off", "filters lower the band's edges by " + size +
                                ": widen the radios' analog bandwidth, or lower the spacing"};
    case radio_fault::dc_notch:
        return {"dc_notch", "a DC filter cuts out " + place +
                                " each side of the centre: turn the receiver's DC removal off, or "
                                "give it " +
                                use_offset};
    case radio_fault::dc_offset:
        return {"dc_offset", "there is a DC offset " + level +
                                 ": calibrate the DC offset of both radios, or give them " +
                                 use_offset};
    case radio_fault::receive_image:
        return {"receive_image", "there is an IQ image " + level +
                                     ": calibrate the receiver's IQ balance, and the transmitter's "
                                     "if they share an oscillator"};
    case radio_fault::clock_offset:
        return {"clock_offset",
                "the receiver's sample clock is " + whole(std::abs(found.ratio) * 1e6) + " ppm " +
                    (found.ratio > 0 ? "faster" : "slower") +
                    " than the transmitter's: check the sample rate at both ends, or give the "
                    "radios one reference (--clock-source)"};
    }
    return {};
}

} // namespace

std::map<std::string, std::string> describe_faults(const input_statistics& seen, double symbol_rate)
{
    std::map<std::string, std::string> described;
    for (size_t kind = 0; kind < radio_fault_kinds; ++kind) {
        const auto& found = seen.findings[kind];
        if (found.bursts >= fault_tally::least_bursts || 2 * found.bursts > seen.detections)
            described.insert(describe(static_cast<radio_fault>(kind), found, symbol_rate));
    }
    return described;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// Whether symbols pass the flattening filter before the RRC. Those of the exact precoders do not.
enum class pulse_kind { flattened, plain };

/// The filters of a burst, and what they do to one symbol from end to end.
///
/// Packed faster than Nyquist, the RRC has a folded spectrum G(f) that falls towards the band edge.
/// The symbol-rate filter (G(f) + floor)^(-1/2) flattens the signal at the transmitter, and
/// whitens the matched filter's noise at the receiver.
class air_pulse
{
public:
    /// The flattening filter's half-length, in symbols.
    static constexpr int flattening_reach = 24;
    /// response() is taken as zero beyond this many symbols.
    static constexpr int response_reach = 48;

    /// From the RRC's taps, of which there are sps for each symbol.
    air_pulse(const std::vector<float>& rrc_taps, int sps);

    /// Samples per symbol.
    int sps() const { return static_cast<int>(d_rrc.sps()); }
    /// The RRC's half-length, in samples.
    int rrc_reach() const { return static_cast<int>(d_rrc.taps() / 2); }
    /// The root-raised-cosine filter.
    const pulse_filter& rrc() const { return d_rrc; }
    /// 2 * flattening_reach + 1 taps, one a symbol.
    const std::vector<float>& flattening_taps() const { return d_flattening_taps; }

    /// Reads n + 2 * flattening_reach symbols, and writes the middle n, filtered.
    void flatten(const cfloat* in, size_t n, cfloat* out) const { d_flat.decimate(in, n, out); }

    /// The whitened receiver output, t symbols after a unit symbol.
    double response(double t, pulse_kind kind) const;

private:
    pulse_filter d_rrc;
    std::vector<float> d_flattening_taps;
    pulse_filter d_flat;
    std::vector<float> d_response[2];
};

} // namespace gr::otfsftn::kernel

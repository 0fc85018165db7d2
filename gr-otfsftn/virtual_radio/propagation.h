// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "fading.h"

#include <array>
#include <optional>

namespace gr::otfsftn::virtual_radio
{

/// The way from every transmitter on the air to one receiver: the loss, the fading, and the shift
/// into the receiver's band.
class propagation
{
public:
    struct settings {
        double loss; ///< dB
        /// In dB. It replaces the loss and the fading for the radio's own transmitter.
        std::optional<double> isolation;
        std::optional<fading::settings> channel;
    };

    /// The filter at the band's edges reads so many samples to each side.
    static constexpr int64_t edge_reach = 40;
    /// So many samples past the time that is heard must be on the air already.
    static constexpr int64_t lookahead = edge_reach + fading::lookahead;

    propagation(const air& medium, settings chosen) : d_air(medium), d_settings(std::move(chosen))
    {
    }

    /// What reaches the converter in this time, with the receiver's gain. Other radios are heard
    /// only in the parts of it that are listed. Times are in samples.
    void hear(const tuning& receiver, span time, const std::vector<span>& listening,
              cfloat* samples);

private:
    int64_t memory(double rate) const;
    void add(const air::transmission& sent, const tuning& receiver, span time, cfloat* sum);
    /// Both results last until the next call.
    cfloat* arriving(const air::transmission& sent, bool fades, span time);
    cfloat* in_band(cfloat* samples, span time, double offset);

    const air& d_air;
    const settings d_settings;
    std::array<std::optional<fading>, air::places> d_channels;
    std::vector<air::transmission> d_found;
    std::vector<cfloat> d_sent, d_filtered;
    std::vector<float> d_edge_filter;
};

} // namespace gr::otfsftn::virtual_radio

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

namespace gr::otfsftn
{

// The tags of a burst, beside its plan. docs/reference/tags.md lists their entries.

inline const pmt::pmt_t header_key = pmt::intern("header");
inline const pmt::pmt_t burst_key = pmt::intern("burst");
inline const pmt::pmt_t frame_config_key = pmt::intern("frame_config");
inline const pmt::pmt_t estimate_key = pmt::intern("estimate");
inline const pmt::pmt_t gain_key = pmt::intern("gain");
inline const pmt::pmt_t noise_key = pmt::intern("noise");
inline const pmt::pmt_t equalized_key = pmt::intern("equalized");
inline const pmt::pmt_t pause_key = pmt::intern("pause");
inline const pmt::pmt_t later_tags_key = pmt::intern("later_tags");

/// Whether a tag is what a transmitter says of its frames, which a receiver must find for itself.
bool is_transmitters(const pmt::pmt_t& key);

/// Without the fields that the plan gives.
pmt::pmt_t describe(const kernel::air_header& header);
kernel::air_header read_header(const pmt::pmt_t& description, const kernel::frame_plan& plan);

/// What the synchronizer, and then the estimator, put into the `burst` tag.
pmt::pmt_t describe(const kernel::acquisition& found, double symbol_rate);
pmt::pmt_t add_gaps(const pmt::pmt_t& burst, const kernel::acquisition& found);
kernel::acquisition read_acquisition(const pmt::pmt_t& burst, double symbol_rate);
pmt::pmt_t add_measurements(const pmt::pmt_t& burst, const kernel::frame_report& report,
                            double symbol_rate);

/// The dictionary that paths_from_pmt() reads, in seconds and hertz. The paths count time in steps
/// of 1 / rate.
pmt::pmt_t describe(const std::vector<kernel::channel_path>& paths, double rate);
/// The same for a burst's fitted paths: at its level, with the Dopplers taken about their mean.
pmt::pmt_t describe_fit(std::vector<kernel::channel_path> paths, double level, double symbol_rate);

/// Fills in the gain and noise of a frame's equalised symbols, from its tags or else from a plan
/// for a known channel. False if neither has them.
bool read_quality(const pmt::pmt_t& gain, const pmt::pmt_t& noise, const kernel::frame_plan& plan,
                  kernel::soft_symbols& symbols);

template <typename T>
bool read_quality(const frame<T>& in, const kernel::frame_plan& plan, kernel::soft_symbols& symbols)
{
    return read_quality(in.find(gain_key), in.find(noise_key), plan, symbols);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the options in the virtual radio's address. A bad one throws std::invalid_argument.
#pragma once

#include "chains.h"

#include <SoapySDR/Types.hpp>

namespace gr::otfsftn::virtual_radio
{

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;

/// In samples a second.
inline const Range any_rate(1e3, 61.44e6);

double clamp_to(const Range& range, double value);
double nearest_in(const RangeList& ranges, double value);

double number_option(const Kwargs& args, const std::string& key, double fallback,
                     const Range& range);
std::string air_option(const Kwargs& args);
bool is_b210(const Kwargs& args);
/// From a text such as 1e6/2e6:3.2e6, in which a colon joins the ends of a range.
RangeList rate_options(const Kwargs& args);
unsigned seed_option(const Kwargs& args);
front_end_options fault_options(const Kwargs& args);
transmit_chain::settings transmit_options(const Kwargs& args);
propagation::settings propagation_options(const Kwargs& args);
receive_chain::impairments receive_options(const Kwargs& args);
/// From the arguments of a stream, not those of the device.
transmit_chain::policy policy_option(const Kwargs& args);

} // namespace gr::otfsftn::virtual_radio

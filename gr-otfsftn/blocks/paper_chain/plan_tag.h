// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/otfsftn/kernel/qam.h>
#include <gnuradio/otfsftn/plan.h>

#include <boost/any.hpp>

#include <cmath>

/// The tags of the paper's chain, and what several of its blocks derive from a plan.
namespace gr::otfsftn
{

inline const pmt::pmt_t plan_key = pmt::intern("plan");
inline const pmt::pmt_t plan_check_key = pmt::intern("plan_check");
inline const pmt::pmt_t frame_number_key = pmt::intern("frame_number");
inline const pmt::pmt_t sent_symbols_key = pmt::intern("sent_symbols");

/// The plan that a tag's value holds, or null.
inline plan_sptr to_plan(const pmt::pmt_t& value)
{
    if (!pmt::is_any(value))
        return nullptr;
    const auto held = pmt::any_ref(value);
    const auto* found = boost::any_cast<plan_sptr>(&held);
    return found ? *found : nullptr;
}

/// The frame's plan, which lives as long as the frame's tags.
template <typename T>
const plan& plan_of(const frame<T>& tagged)
{
    const auto found = to_plan(tagged.find(plan_key));
    if (!found)
        throw std::invalid_argument("a frame has no plan tag: start the chain with a "
                                    "frame_encoder, or give the matched_filter plans");
    return *found;
}

template <typename T>
void attach_plan(frame<T>& tagged, const plan_sptr& plan)
{
    tagged.set(plan_key, pmt::make_any(plan));
    tagged.set(plan_check_key, pmt::from_uint64(plan->check));
}

inline void require_same_pulse(const frame_shape& block, const plan& plan)
{
    const auto& planned = plan.shape;
    if (block.symbols != planned.symbols || block.sps != planned.sps || block.taps != planned.taps)
        throw std::invalid_argument("the plan was made for another frame configuration");
}

inline size_t coded_bits(const plan& plan)
{
    return kernel::qam_bit_count(plan.bits.data(), plan.bits.size());
}

/// What a unit symbol on mode n becomes after the equaliser.
inline float mode_amplitude(const plan& plan, size_t n)
{
    return plan.gains[n] * std::sqrt(plan.powers[n]);
}

} // namespace gr::otfsftn

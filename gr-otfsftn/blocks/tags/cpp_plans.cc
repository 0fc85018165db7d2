// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/cpp_plans.h"

#include "blocks/stages.h"
#include "kernels/framing/pdu_framer.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <boost/any.hpp>

#include <random>

namespace gr::otfsftn
{
namespace
{

kernel::plan_ptr to_kernel(const plan& given)
{
    return std::make_shared<kernel::frame_plan>(kernel::known_modes{given.shape, given.cyclic,
                                                                    given.basis, given.gains,
                                                                    given.noise_variance},
                                                given.rate, given.bits, given.powers);
}

/// Nothing says how such a plan was designed, so its tag only tells it from others in the cache.
tagged_plan to_tagged(const plan_sptr& given)
{
    if (!given)
        return {};
    static std::atomic<uint64_t> handles = uint64_t{std::random_device()()} << 30;
    return {to_kernel(*given), make_dict({{"check", pmt::from_uint64(given->check)},
                                          {"handle", pmt::from_uint64(++handles)}})};
}

plan_schedule to_schedule(plan_source plans)
{
    if (!plans)
        return {};
    return {{}, [plans](uint64_t number) {
                const auto given = plans(number);
                if (!given)
                    throw std::invalid_argument("the source of plans gave none");
                return to_tagged(given);
            }};
}

} // namespace

tagged_plan given_plan(const pmt::pmt_t& value)
{
    const auto held = pmt::is_any(value) ? pmt::any_ref(value) : boost::any();
    const auto* found = boost::any_cast<plan_sptr>(&held);
    return to_tagged(found ? *found : nullptr);
}

size_t frame_encoder::capacity(const plan& plan)
{
    const size_t coded_bits = kernel::qam_bit_count(plan.bits.data(), plan.bits.size());
    const size_t payload = kernel::frame_codec::capacity(coded_bits, plan.rate);
    return payload - std::min(payload, kernel::piece_header::bytes);
}

frame_encoder::sptr frame_encoder::make(plan_source plans)
{
    return frame_encoder_stage::make(to_schedule(std::move(plans)));
}

void frame_encoder_stage::set_plans(plan_source plans)
{
    set_schedule(to_schedule(std::move(plans)));
}

bool frame_encoder_stage::send(std::vector<uint8_t> bytes, plan_sptr plan, double timeout_seconds)
{
    return send_planned(std::move(bytes), to_tagged(plan), timeout_seconds);
}

matched_filter::sptr matched_filter::make(const frame_shape& shape, plan_source plans)
{
    return make_matched_filter(shape, pmt::PMT_NIL, to_schedule(std::move(plans)));
}

} // namespace gr::otfsftn

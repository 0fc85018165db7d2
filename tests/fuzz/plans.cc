// SPDX-License-Identifier: GPL-3.0-or-later
// The plans that are built from a row of requests, and their look-up by headers.
#include "kernels/precoding/plan_store.h"
#include "links.h"

namespace
{

void look_up(plan_store& store, const plan_request& request, input& given)
{
    frame_report report;
    auto& header = report.header;
    header.version = request.layout.version;
    header.slot = request.layout.slot;
    header.spares = request.layout.spares;
    header.rate_index = request.rate_index;
    header.bits_per_symbol = 2 + 2 * (given.byte() % 4);
    header.plan_id = (request.plan_id + given.byte()) % (air_header::max_plan_id + 1);
    header.sender = request.addressee.value_or(0) ^ given.byte();
    header.index = given.byte() % 32;
    report.sender_time = request.model_time + given.number(6);
    const auto plan = store.find(report, laid_out(store.link(), request.layout));
    require(!plan || is_named(*plan, header), "a header is given only a plan that it names");
}

} // namespace

void fuzz(input& given)
{
    const auto& link = link_at(link_index(given.byte(), largest_link));
    plan_store store(link);
    for (int count = 0; count < 8 && given.has_more(); ++count) {
        auto request = check_message<plan_request>(sealed(given.sized()));
        if (!request || !is_affordable(*link, *request))
            continue;
        const plan_moment moment{uint32_t(given.number(4)), given.byte() % 32};
        const int copies = given.byte();
        try {
            if (request->moves) {
                const auto plans = std::make_shared<moving_plan>(link, *request);
                store.add(plans);
                try_ticks(*plans);
                check_moving_plan(*plans, moment);
            } else {
                const auto plan = standing_plan(link, *request);
                store.add(plan);
                // The same plan under other names fills the store.
                auto other = *request;
                for (int n = 0; n < copies; ++n) {
                    other.plan_id = other.plan_id % air_header::max_plan_id + 1;
                    other.addressee = n % (1 + moment.frame) + 256 * count;
                    store.add(other, [](const air_header&) { return nullptr; });
                }
            }
        } catch (const std::invalid_argument&) {
            continue;
        }
        look_up(store, *request, given);
    }
}

bytes random_seed()
{
    bytes seed{uint8_t(engine())};
    for (int count = 1 + below(2); count > 0; --count) {
        append_sized(seed, likely_request().pack());
        seed.resize(seed.size() + 16);
    }
    return seed;
}

// SPDX-License-Identifier: GPL-3.0-or-later
// A burst's control, and the feedback messages that it gives.
#include "links.h"

void fuzz(input& given)
{
    const int blocks = burst_control::blocks_at(given.byte() % 16);
    const auto control = control_of(given.rest(), blocks);
    if (!control)
        return;
    require(control->blocks() <= blocks, "a control holds no more than its blocks");
    require(!control->blocks() || is_same(burst_control::parse(control->pack()).value(), *control),
            "a control survives packing");
    for (const auto& message : control->messages) {
        burst_control::require_message(message);
        check_message<acknowledgement>(message);
        check_message<plan_request>(message);
    }
}

bytes random_seed()
{
    auto control = random_control();
    if (below(2))
        control.messages = {below(2) ? likely_request().pack() : acknowledgement().pack()};
    bytes seed{uint8_t(burst_control::size_index(std::min(control.blocks(), 30)))};
    append(seed, control.pack());
    return seed;
}

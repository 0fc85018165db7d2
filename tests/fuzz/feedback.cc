// SPDX-License-Identifier: GPL-3.0-or-later
// Acknowledgements and plan requests.
#include "target.h"

void fuzz(input& given)
{
    const bytes as_given = given.rest();
    for (const auto& message : {as_given, sealed(as_given)}) {
        check_message<plan_request>(message);
        const auto parsed = check_message<acknowledgement>(message);
        require(!parsed || acknowledgement::is_marked(message), "an acknowledgement has its mark");
        if (!parsed || parsed->shares.empty())
            continue;
        const size_t bits = 1 + parsed->counter % ldpc_code::max_coded_bits;
        auto scaled = *parsed;
        scaled.shares = parsed->scaled_to(bits);
        require(scaled.share_bits() == bits, "shares fill their frames exactly");
    }
}

bytes random_seed()
{
    return below(3) ? random_request(1 + below(3)).pack() : random_acknowledgement().pack();
}

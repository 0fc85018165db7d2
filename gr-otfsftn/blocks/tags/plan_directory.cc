// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/plan_directory.h"
#include "kernels/retransmission/acknowledgement.h"

#include "blocks/common/off_thread.h"
#include "blocks/common/wiring.h"

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

#include <algorithm>

namespace gr::otfsftn
{

void plan_directory::refuse(const std::string& reason)
{
    if (const auto count = ++d_refused; is_worth_logging(count))
        gr::logger(d_owner.name()).warn("refused a plan ({:d} so far): {:s}", count, reason);
}

void plan_directory::learn(const std::vector<uint8_t>& bytes)
{
    if (kernel::acknowledgement::is_marked(bytes))
        return;
    kernel::plan_request request;
    try {
        request = kernel::plan_request::parse(bytes.data(), bytes.size());
    } catch (const std::invalid_argument& error) {
        return refuse(error.what());
    }
    const auto description = describe(d_frame, request);
    const auto is_same = [&](const entry& known) {
        return pmt::equal(known.description, description);
    };
    if (!request.plan_id || (!d_entries.empty() && is_same(d_entries.front())))
        return;

    d_entries.push_front({request.plan_id, request.rate_index, request.layout, description, {}});
    using kernel::demodulator;
    const size_t kept =
        request.paths.empty() ? demodulator::plan_memory : demodulator::dense_plan_memory;
    d_entries.resize(std::min(d_entries.size(), kept));
    // One design at a time starts early, however many requests come. Others wait until needed.
    if (!d_designing.valid() || is_ready(d_designing))
        d_designing = d_entries.front().plan = find_plan(description);
}

tagged_plan plan_directory::find(const kernel::air_header& header)
{
    const auto found = std::find_if(d_entries.begin(), d_entries.end(), [&](const entry& known) {
        return known.id == header.plan_id && known.rate_index == header.rate_index &&
               known.layout == header.layout();
    });
    if (found == d_entries.end())
        return {};
    if (!found->plan.valid())
        found->plan = find_plan(found->description);
    if (const auto plan = await(found->plan).get())
        return {plan, found->description};
    d_entries.erase(found);
    refuse("it comes out otherwise at this end, so the two may have different frames");
    return {};
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/plan_designs.h"

#include "blocks/common/off_thread.h"
#include "blocks/common/wiring.h"
#include "kernels/link/acknowledgement.h"

namespace gr::otfsftn
{

void plan_designs::status::refuse(const std::string& reason)
{
    if (const auto count = ++refused; is_worth_logging(count))
        gr::logger(block_name).warn("refused a plan ({:d} so far): {:s}", count, reason);
}

void plan_designs::learn(const std::vector<uint8_t>& bytes)
{
    if (kernel::acknowledgement::is_marked(bytes))
        return;
    kernel::plan_request request;
    try {
        request = kernel::plan_request::parse(bytes.data(), bytes.size());
        if (request.moves)
            return d_store.add(std::make_shared<kernel::moving_plan>(d_store.link(), request));
    } catch (const std::invalid_argument& error) {
        return d_status->refuse(error.what());
    }
    if (!request.plan_id || std::exchange(d_last, bytes) == bytes)
        return;
    const auto description = describe(d_frame, request);
    // One design at a time starts early, however many requests come. Others wait until needed.
    if (!d_designing.valid() || is_ready(d_designing))
        d_designing = find_plan(description);
    d_store.add(
        request,
        [description, status = d_status,
         has_failed = std::make_shared<std::atomic<bool>>(false)](auto&) -> kernel::plan_ptr {
            if (*has_failed)
                return nullptr;
            const auto design = find_plan(description);
            while (!is_ready(design, std::chrono::milliseconds(10))) {
                leave_work_if_interrupted();
                if (status->is_stopping)
                    return nullptr;
            }
            if (!design.get() && !has_failed->exchange(true))
                status->refuse(
                    "it comes out otherwise at this end, so the two may have different frames");
            return design.get();
        });
}

} // namespace gr::otfsftn

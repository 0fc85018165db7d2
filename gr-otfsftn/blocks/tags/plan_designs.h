// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plan_tag.h"
#include "kernels/precoding/plan_store.h"

#include <atomic>

namespace gr::otfsftn
{

/// Designs the plans that a receiving block is told of by their requests, for its plan_store.
///
/// A design starts as its request comes, and a burst that names the plan waits for it. So the
/// transmitter need not guess how long the receiver takes.
class plan_designs
{
public:
    plan_designs(gr::block& owner, pmt::pmt_t frame, kernel::plan_store& store)
        : d_frame(std::move(frame)), d_store(store), d_status(new status{owner.name()})
    {
    }

    /// Takes the bytes of a request, from feedback or from an announcement.
    void learn(const std::vector<uint8_t>& bytes);
    /// While the block stops, no thread waits for a design.
    void set_stopping(bool is_stopping) { d_status->is_stopping = is_stopping; }
    /// The requests that did not parse, or whose plan could not be built.
    uint64_t refused() const { return d_status->refused; }

private:
    /// The store's entries share this, and may outlive the block.
    struct status {
        std::string block_name;
        std::atomic<bool> is_stopping = false;
        std::atomic<uint64_t> refused = 0;

        void refuse(const std::string& reason);
    };

    const pmt::pmt_t d_frame;
    kernel::plan_store& d_store;
    const std::shared_ptr<status> d_status;
    std::vector<uint8_t> d_last;
    std::shared_future<kernel::plan_ptr> d_designing;
};

} // namespace gr::otfsftn

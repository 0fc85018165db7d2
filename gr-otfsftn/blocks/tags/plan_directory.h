// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plan_tag.h"

#include <atomic>
#include <deque>

namespace gr::otfsftn
{

/// The closed-loop plans that a receiving block has been told of, by their requests.
///
/// A design starts as its request comes, and a burst that names the plan waits for it. So the
/// transmitter need not guess how long the receiver takes.
class plan_directory
{
public:
    plan_directory(gr::block& owner, pmt::pmt_t frame) : d_owner(owner), d_frame(std::move(frame))
    {
    }

    /// Takes the bytes of a request, from feedback or from an announcement.
    void learn(const std::vector<uint8_t>& bytes);

    /// The plan that a header names. Its plan is null if there is none.
    tagged_plan find(const kernel::air_header& header);

    /// The requests that did not parse, or whose plan could not be built.
    uint64_t refused() const { return d_refused; }

private:
    struct entry {
        int id, rate_index;
        kernel::air_layout layout;
        pmt::pmt_t description;
        std::shared_future<kernel::plan_ptr> plan; ///< once its design has begun
    };

    void refuse(const std::string& reason);

    gr::block& d_owner;
    const pmt::pmt_t d_frame;
    std::deque<entry> d_entries; ///< the latest first
    std::shared_future<kernel::plan_ptr> d_designing;
    std::atomic<uint64_t> d_refused = 0;
};

} // namespace gr::otfsftn

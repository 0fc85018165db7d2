// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <mutex>

namespace gr::otfsftn::kernel
{

class cell_loader;

/// The plans that both ends derive from one request's model, one for each frame by when it is sent.
/// docs/air-format.md lays them down. It is immutable, so threads may share it.
class moving_plan
{
public:
    /// A burst's time after the model's counts in *ticks* of so many symbols.
    static constexpr int tick_symbols = 16;
    /// A header's plan id is the request's plus the tick modulo this.
    static constexpr int named_ticks = 256;

    /// Throws std::invalid_argument, naming the fault, unless the request moves and suits the link.
    moving_plan(const air_format_ptr& link, plan_request request);
    ~moving_plan();

    /// As it was given.
    const plan_request& request() const { return d_request; }
    /// What serves at a time that the model does not cover.
    const plan_ptr& open_loop() const { return d_open_loop; }
    /// Whether its eigendecompositions take longer than the frames that they serve. One that
    /// serves for 2^15 symbols does not.
    bool is_slow() const { return !d_cells && d_request.hold < 15 && !d_request.model.empty(); }

    /// The tick of a burst whose preamble has this time, or nothing if the model does not cover it.
    std::optional<uint32_t> tick_at(uint64_t sender_time) const;
    /// The tick that a header names, if it is of this plan and near what the time suggests.
    std::optional<uint32_t> tick_named(const air_header& header, uint64_t sender_time) const;
    /// The plan of a burst's frame, or null if the channel allows none then.
    plan_ptr at(plan_moment moment) const;

private:
    int64_t age_at(uint64_t sender_time) const;
    const frame_plan& model() const;

    const plan_request d_request;
    const std::vector<uint8_t> d_packed;
    const air_format_ptr d_format;
    const plan_ptr d_open_loop;
    std::unique_ptr<const cell_loader> d_cells;
    mutable std::once_flag d_has_model;
    mutable plan_ptr d_model; ///< of those plans, once one is wanted
};

using moving_plan_ptr = std::shared_ptr<const moving_plan>;

} // namespace gr::otfsftn::kernel

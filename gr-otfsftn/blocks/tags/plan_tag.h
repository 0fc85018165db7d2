// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <functional>
#include <future>

namespace gr::otfsftn
{

// A `plan` tag holds a small description, from which any block can rebuild the plan. A cache that
// the blocks of a process share makes that free. docs/reference/tags.md lists the entries.

inline const pmt::pmt_t plan_key = pmt::intern("plan");
inline const pmt::pmt_t plan_check_key = pmt::intern("plan_check");
inline const pmt::pmt_t frame_number_key = pmt::intern("frame_number");
inline const pmt::pmt_t sent_symbols_key = pmt::intern("sent_symbols");

struct tagged_plan {
    kernel::plan_ptr plan;
    pmt::pmt_t description;
};

/// An air format, with the parameters that it was made from as a dictionary.
struct air_frame {
    kernel::air_format_ptr format;
    pmt::pmt_t parameters;

    double symbol_rate() const { return format->M() * number_at(parameters, "spacing"); }
    double sample_rate() const { return symbol_rate() * format->pulse().sps(); }
};

/// Names the first parameter in which two frames differ, such as "M is 64 and 128". Empty if none
/// does. A parameter that one of them lacks does not count.
std::string frame_difference(const pmt::pmt_t& one, const pmt::pmt_t& other);

/// Throws unless a block's own frame is that of another part of the chain.
void require_same_frame(const pmt::pmt_t& other, const pmt::pmt_t& own, const std::string& whose);

/// The description of a plan on the air.
pmt::pmt_t describe(const pmt::pmt_t& frame, const kernel::plan_request& request);
tagged_plan describe(const pmt::pmt_t& frame, kernel::plan_ptr plan);

/// Rebuilds a plan from its description, or gives null for one that it refuses. The designs are
/// Python's, so its package sets this as it is imported.
void set_plan_builder(std::function<kernel::plan_ptr(pmt::pmt_t)> builder);

/// The plan from the cache, or else from the builder on a thread of its own.
std::shared_future<kernel::plan_ptr> find_plan(const pmt::pmt_t& description);

/// Reads and writes the `plan` tags of one block. Most frames share the last one's plan.
class plan_tags
{
public:
    /// The plan that a tag describes, or null for PMT_NIL.
    const kernel::frame_plan* read(const pmt::pmt_t& description);

    template <typename T>
    const kernel::frame_plan& require(const frame<T>& tagged, const std::string& missing_stage)
    {
        if (const auto* plan = read(tagged.find(plan_key)))
            return *plan;
        throw std::invalid_argument("a frame has no plan tag: " + missing_stage);
    }

    /// The plan that was last read or written.
    const kernel::plan_ptr& last() const { return d_last.plan; }

    template <typename T>
    void write(frame<T>& tagged, const tagged_plan& plan)
    {
        remember(plan);
        tagged.set(plan_key, plan.description);
        if (const auto check = find_entry(plan.description, "check"); !pmt::is_null(check))
            tagged.set(plan_check_key, check);
    }

    /// For a block that was given a plan, if it was. A frame that brings another one is refused.
    template <typename T>
    void supply(frame<T>& tagged, const tagged_plan& own)
    {
        if (!own.plan)
            return;
        const auto brought = tagged.find(plan_key);
        if (!pmt::is_null(brought) && !pmt::equal(brought, own.description))
            throw std::invalid_argument("a frame brings another plan than this block was given: "
                                        "give a plan only to the first stage");
        write(tagged, own);
    }

private:
    void remember(const tagged_plan& plan);

    tagged_plan d_last;
};

/// Whether a `plan` tag is that of a burst.
inline bool is_for_air(const pmt::pmt_t& description)
{
    return !pmt::is_null(find_entry(description, "plan_id"));
}

/// The plan of each frame: one for all, or a function of the frame's number.
struct plan_schedule {
    tagged_plan only;
    std::function<tagged_plan(uint64_t)> by_frame;

    explicit operator bool() const { return only.plan || by_frame; }
    tagged_plan operator()(uint64_t number) const { return by_frame ? by_frame(number) : only; }
};

/// Asks a schedule from a block's work. Its function may design, so that runs on another thread.
class schedule_reader
{
public:
    tagged_plan get(const plan_schedule& schedule, uint64_t frame_number);

private:
    std::shared_future<tagged_plan> d_asked; ///< it outlasts an interruption
    uint64_t d_number = 0;                   ///< of the frame that was asked for
};

} // namespace gr::otfsftn

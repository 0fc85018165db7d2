// SPDX-License-Identifier: GPL-3.0-or-later
// The memory that forged bursts can make a receiver hold, against the bounds in docs/fuzzing.md.
#pragma once

#include "forged_link.h"
#include "kernels/precoding/cell_loader.h"
#include "kernels/precoding/plan_store.h"

extern "C" size_t __sanitizer_get_current_allocated_bytes();

/// Counts from when it is made.
class heap_growth
{
public:
    void require_below(double mebibytes, const char* property) const
    {
        const double grown = (1.0 * __sanitizer_get_current_allocated_bytes() - d_before) / 0x1p20;
        if (grown >= mebibytes)
            std::fprintf(stderr, "the heap has grown by %.1f MiB\n", grown);
        require(grown < mebibytes, property);
    }

private:
    const size_t d_before = __sanitizer_get_current_allocated_bytes();
};

/// A sender of the densest open-loop frames, whose header the caller changes at will.
struct forger {
    explicit forger(int m = 128, int n = 12)
        : format(std::make_shared<air_format>(*sinc_format(m, n, 2, 8, 11, 2),
                                              air_layout{3, 1024, false})),
          plan(std::make_shared<frame_plan>(format, 8, 31))
    {
        name_plan(*plan, header);
        header.epoch = 1;
    }

    template <typename Judge>
    burst_outcome send(Judge judge)
    {
        return link.hear(header, format, plan, judge);
    }
    burst_outcome send_good(const bytes& contents)
    {
        return send([&](received_frame& frame) { decode_as(frame, contents); });
    }

    const air_format_ptr format;
    const plan_ptr plan;
    air_header header;
    forged_link link{8};
};

inline void try_a_jump_of_the_numbers()
{
    forger from;
    from.send_good({1});
    from.header.sequence = 32000;
    const heap_growth heap;
    const auto outcome = from.send_good({2});
    require(outcome.messages.size() == 1 && from.link.last_answer.base == 32001 &&
                from.link.last_answer.lost == 31999,
            "the frames that a jump passes over are lost, and the next one arrives");
    heap.require_below(0.05, "the frames that a jump passes over take no room");
}

inline void try_frames_of_empty_pdus()
{
    constexpr int frames = 40;
    forger from;
    const bytes lengths(from.plan->payload_bytes());
    from.header.packed = true;
    for (int number = 1; number < frames; ++number) {
        from.header.lag = from.header.sequence = number;
        from.send_good(lengths);
    }
    const heap_growth heap;
    from.header.lag = from.header.sequence = 0;
    const auto outcome = from.send_good(lengths);
    require(outcome.messages.size() <= 32768 + lengths.size(), "few PDUs wait behind one frame");
    heap.require_below(64, "those take no copy each of their frame");
    const auto& answer = from.link.last_answer;
    require(outcome.messages.size() == answer.base * lengths.size() && !answer.lost,
            "a frame that cannot wait is not given up");
    from.header.lag = 0;
    from.header.sequence = answer.base;
    require(from.send_good(lengths).messages.size() == lengths.size(),
            "such a frame arrives when it is sent again");
}

inline void try_frames_that_fail()
{
    forger from;
    const heap_growth heap;
    // Memory that is only reserved stands in for many more frames, and takes no time.
    for (int number = 0; number < 96; ++number) {
        from.header.sender = number % 16;
        from.header.lag = from.header.sequence = number / 16;
        from.send([](received_frame& frame) { frame.symbols.reserve(1 << 19); });
    }
    heap.require_below(264, "the failed frames of all senders share a bound");
    const auto& answer = from.link.last_answer;
    require(answer.missing.empty() && answer.shares.size() == 1 && !answer.lost,
            "the sender that was heard last keeps its failed frames");
}

inline void try_senders_that_leave()
{
    forger from;
    from.header.repairs = from.header.frames = 16;
    const heap_growth heap;
    for (from.header.sender = 0; from.header.sender < 24; ++from.header.sender)
        from.send([](received_frame&) {});
    heap.require_below(14, "only the senders that are followed keep the ratios of repairs");
}

inline void try_messages_that_never_end()
{
    for (const auto content : {air_content::pdu, air_content::announcement}) {
        air_header header;
        header.version = 3;
        header.content = content;
        const bytes part(60000);
        burst_joiner joiner;
        const heap_growth heap;
        for (; header.sequence < max_pdu_bytes / part.size(); ++header.sequence) {
            joiner.joiner_for(header).add({!header.sequence, false, part.data(), part.size()});
            heap.require_below(content == air_content::pdu ? 16.1 : 0.13,
                               "a message in hand takes no more room than its limit");
        }
    }
}

inline void try_many_large_models()
{
    const auto link = sinc_format(128, 12, 2, 8, 11, 2);
    plan_request request;
    request.kind = plan_request::precoder::cyclic;
    request.layout = {3, 1024, false};
    request.moves = true;
    request.plan_id = moving_plan::named_ticks;
    request.model.resize(plan_request::max_moving_paths);
    // Only the paths of antenna 0 get tables, but all count. So few need to be made here.
    for (size_t p = 16; p < request.model.size(); ++p)
        request.model[p].antenna = 1;
    const auto counted = cell_loader::table_bytes(air_format(*link, request.layout), request);
    plan_store store(link);
    std::vector<std::weak_ptr<const moving_plan>> models;
    for (int sender = 0; sender < 12; ++sender) {
        request.addressee = sender;
        const heap_growth heap;
        const auto plans = std::make_shared<moving_plan>(link, request);
        heap.require_below(counted * 16 / 255 / 0x1p20 + 0.1, "a model's tables are counted");
        store.add(plans);
        models.push_back(plans);
    }
    require(models[1].expired() && !models[2].expired(), "the latest 128 MiB of models are kept");
}

inline void try_the_bounds()
{
    try_a_jump_of_the_numbers();
    try_frames_of_empty_pdus();
    try_frames_that_fail();
    try_senders_that_leave();
    try_messages_that_never_end();
    try_many_large_models();
}

// SPDX-License-Identifier: GPL-3.0-or-later
// A frame_scheduler that sends while it takes any acknowledgements and follows any requests.
#include "links.h"

#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

namespace
{

enum step { send, acknowledge, follow, let_pass, pass_on, announce, take_turn, steps };

void check_burst(const coded_burst& burst)
{
    const auto& header = burst.frames[0].header;
    const auto& format = *burst.plan->format();
    require(header.frames == int(burst.frames.size()) && header.frames <= format.max_frames(),
            "a burst has the frames that it names, and no more than it may");
    require(is_named(*burst.plan, header), "a header names its burst's plan");
    require(header.version == 1 ? bool(air_header::parse(header.pack()))
                                : bool(air_header::parse_long(header.pack_long())),
            "a header that is sent parses");
    require(header.control_blocks <= burst_control::max_blocks &&
                (!header.control_blocks || rules::has_control[header.version]) &&
                (!header.control || burst_control::parse(header.control->pack())),
            "a control that is sent fits and parses");
    for (const auto& frame : burst.frames)
        require(frame.bits.size() == (frame.plan ? frame.plan : burst.plan)->coded_bits(),
                "a frame has the bits that its plan takes");
}

class fuzzed_sender
{
public:
    fuzzed_sender(const air_format_ptr& link, int version, link_settings settings, bool is_unbroken)
        : d_link(link), d_version(version),
          d_sender(std::make_shared<frame_plan>(laid_out(link, {version, 256, true}), 8, 5),
                   settings)
    {
        d_sender.set_unbroken(is_unbroken);
    }

    void take_step(input& given)
    {
        switch (given.byte() % steps) {
        case send:
            d_waiting = given.byte();
            d_pdu_bytes = given.byte();
            for (int choice = given.byte(), bursts = 0; bursts <= choice % 4; ++bursts)
                send_burst({choice / 4 % 33});
            return;
        case acknowledge: {
            const auto message = sealed(given.sized());
            for (int copies = given.byte() % 24; copies >= 0; --copies)
                take_acknowledgement(message);
            return;
        }
        case follow: {
            const auto message = sealed(given.sized());
            return take_request(message, given.byte());
        }
        case take_turn: {
            const uint64_t age = given.number(2), length = given.number(2);
            d_sender.abandon_before(d_sender.position() + 1 - std::min(age, d_sender.position()));
            d_sender.owed_bytes();
            return void(send_burst({0, length}));
        }
        case let_pass:
            return d_sender.advance_to(d_sender.position() + given.number(3));
        case pass_on:
            return unless_refused([&] { d_sender.send_control(sealed(given.sized())); });
        case announce:
            return d_sender.announce(given.up_to(given.byte()));
        }
    }

    /// With no more feedback and no more data, it must come to rest.
    void run_out()
    {
        d_waiting = 0;
        for (int turns = 0; send_burst({}) || d_sender.samples_to_deadline(); ++turns) {
            require(turns < 20000, "a sender comes to rest");
            d_sender.advance_to(d_sender.position() + d_sender.samples_to_deadline().value_or(0));
        }
        const auto counts = d_sender.counts();
        require(counts.settled + counts.abandoned <= counts.frames, "a frame is settled only once");
    }

private:
    template <typename Call>
    static void unless_refused(Call call)
    try {
        call();
    } catch (const std::invalid_argument&) {
    }

    bool send_burst(const burst_limits& limits)
    {
        const auto source = [&](size_t) {
            return d_waiting && d_waiting-- ? std::optional(bytes(d_pdu_bytes)) : std::nullopt;
        };
        const auto burst = d_sender.next_within(source, limits);
        if (burst.frames.empty())
            return false;
        check_burst(burst);
        if (const auto& header = burst.frames[0].header; header.epoch)
            d_base = header.sequence - header.lag;
        return true;
    }

    /// Its numbers count from the sender's own, as a forger who listens would choose them.
    void take_acknowledgement(const bytes& message)
    {
        auto forged = check_message<acknowledgement>(message);
        if (!forged)
            return void(d_sender.acknowledge(message));
        forged->sender ^= d_sender.settings().sender;
        forged->epoch ^= d_sender.settings().epoch;
        forged->counter += ++d_counter;
        forged->base += d_base;
        for (auto& run : forged->missing)
            run.sequence += d_base;
        for (auto& share : forged->shares)
            share.sequence += d_base;
        d_sender.acknowledge(forged->pack());
    }

    void take_request(const bytes& message, int delay)
    {
        auto request = check_message<plan_request>(message);
        // PlanFollower refuses a later version than its own.
        if (!request || request->layout.version > d_version || !is_affordable(*d_link, *request))
            return;
        request->model_time += d_sender.position() / d_link->pulse().sps();
        unless_refused([&] {
            if (request->moves)
                d_sender.follow_moving(std::make_shared<moving_plan>(d_link, *request), delay);
            else
                d_sender.follow(standing_plan(d_link, *request), delay);
        });
        d_sender.set_time_wanted(request->wants_time);
    }

    const air_format_ptr d_link;
    const int d_version;
    frame_scheduler d_sender;
    int d_waiting = 0, d_pdu_bytes = 0;
    uint16_t d_base = 0;
    uint32_t d_counter = 0;
};

} // namespace

void fuzz(input& given)
{
    const auto& link = link_at(link_index(given.byte()));
    const int flags = given.byte(), version = flags & 1 ? 2 : 3;
    link_settings settings{flags >> 1 & 1, given.byte() % 9, 0, 1, bool(flags & 4)};
    settings.timestamps = version == 3 && flags & 8;
    fuzzed_sender sender(link, version, settings, flags & 16);
    for (int count = 0; count < 64 && given.has_more(); ++count)
        sender.take_step(given);
    sender.run_out();
}

bytes random_seed()
{
    bytes seed{uint8_t(below(small_links)), uint8_t(below(32)), uint8_t(below(9))};
    for (int round = 0; round < 3; ++round) {
        if (below(2)) {
            seed.push_back(follow);
            append_sized(seed, likely_request().pack());
            seed.push_back(0);
        }
        append(seed, bytes{send, uint8_t(below(12)), uint8_t(below(40)), 0, acknowledge});
        acknowledgement answer;
        answer.missing.resize(below(2), {uint16_t(below(4)), uint16_t(1 + below(4))});
        for (int shares = below(3); shares > 0; --shares)
            answer.shares.push_back({uint16_t(below(8)), {size_t(below(99)), 200}});
        append_sized(seed, answer.pack());
        seed.push_back(below(2) * below(24));
        if (!below(4))
            append(seed, bytes{take_turn, uint8_t(below(40)), 0, uint8_t(below(40)), 0});
        if (!below(4)) {
            seed.push_back(pass_on);
            append_sized(seed, random_control_message());
        }
    }
    return seed;
}

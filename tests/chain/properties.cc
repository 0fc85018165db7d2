// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded properties of a link that is given foreign input. qa_sanitizers.py builds and runs it,
// with those of the parsers.
#include "kernels/link/reassembler.h"
#include "bounds.h"
#include "kernels/chain/iterative_decoder.h"
#include "parser_properties.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>

#include <algorithm>
#include <cstring>

namespace
{

/// What a burst may claim of the frames that it has moved: nothing, another plan's code, or junk.
std::shared_ptr<const burst_control> forged_control(const frame_plan& plan)
{
    burst_control control;
    // One impossible code spoils a list, so some lists have none.
    const bool is_possible = below(2);
    for (int codes = below(8) ? random_code_count() : 0; codes > 0; --codes)
        if (is_possible)
            control.moved.push_back({plan.symbols() * 4 + below(plan.symbols() * 4), 3 + below(5)});
        else
            control.moved.push_back(
                {below(2) ? plan.symbols() * 2 * below(6) : below(1 << below(25)),
                 below(2) ? plan.rate_index() : below(40)});
    return below(8) ? std::make_shared<burst_control>(control) : nullptr;
}

/// The frames of a burst as a decoder leaves them, under a header that may be any that parses.
std::vector<received_frame> heard_frames(const coded_burst& burst, bool forged, int64_t start,
                                         iterative_decoder& decoder)
{
    auto sent = burst.frames[0].header;
    const bool forges_move = forged && sent.version > 2 && below(2);
    if (forges_move) {
        sent.content = air_content::moved;
        sent.repairs = sent.frames;
        sent.moved = 1 + below(below(2) ? 3 : 32);
        sent.control = forged_control(*burst.plan);
    }
    auto packed = sent.pack_long();
    for (int changes = forged ? !forges_move + below(3) : 0; changes > 0; --changes)
        packed[below(14)] ^= below(2) ? engine() : 1 << below(8);
    mend_crc(packed);
    auto header = air_header::parse_long(packed);
    const bool is_read = header && header->version >= 2 && header->version <= latest_air_version &&
                         header->antennas == 1;
    std::vector<received_frame> frames(is_read ? header->sent_frames() : 0);
    if (is_read && sent.control && sent.control->blocks())
        header->control =
            std::make_shared<burst_control>(*burst_control::parse(sent.control->pack()));
    tally("forged_moves", sent.version, forges_move && is_read && header->moved);
    const float noise = below(2) ? 1.6 : 0;
    const bool has_plan = !forged || below(4);
    for (size_t f = 0; f < frames.size(); ++f) {
        auto& frame = frames[f];
        frame.format = burst.plan->format();
        frame.report.header = header->of_frame(f);
        frame.report.found.start = start;
        frame.report.status = has_plan ? frame_status::undecoded : frame_status::unknown_plan;
        if (!has_plan)
            continue;
        const auto& coded = burst.frames[f % burst.frames.size()];
        frame.plan = coded.plan ? coded.plan : burst.plan;
        for (const auto bit : coded.bits)
            frame.llr.push_back(3 * (1 - 2 * bit + noise * uniform()));
        if (!frame.report.header.is_repair())
            decoder.decode(frame);
    }
    return frames;
}

/// Plans whose frames differ in size, until their model runs out.
moving_plan_ptr fading_plans(const air_format_ptr& format, uint64_t time)
{
    plan_request request;
    request.kind = plan_request::precoder::cyclic;
    request.layout = format->layout();
    request.moves = true;
    request.plan_id = moving_plan::named_ticks;
    request.rate_index = 4;
    request.bits_per_symbol = 6;
    request.model = {{9000, 0, 0, 0, 0, 0}, {0, 8000, int16_t(below(300)), below(1 << 23), 0, 0}};
    request.model_time = time;
    request.model_horizon = below(200000);
    return std::make_shared<moving_plan>(format, request);
}

/// A retransmitting link on coded bits, which loses bursts and feedback. A hostile one also forges
/// headers and acknowledgements for a while. Returns the PDUs that arrive.
int try_retransmission(int version, bool hostile)
{
    const auto link = sinc_format(8 + below(8), 4, 2, 8, 6, 1);
    const auto format = std::make_shared<air_format>(*link, air_layout{version, 64, true});
    const auto any_plan = [&] { return std::make_shared<frame_plan>(format, 4 + 2 * below(2), 4); };
    frame_scheduler sender(any_plan(),
                           {below(256), hostile ? 1 + below(4) : 255, 1, 1 + below(99)});
    iterative_decoder decoder(1, 8);
    reassembler receiver(hostile ? below(5) : 255, [&](const auto& repaired) {
        for (auto* frame : repaired)
            decoder.decode(*frame);
    });
    std::vector<bytes> sent, delivered;
    const auto source = [&](size_t capacity) -> std::optional<bytes> {
        if (sent.size() == 150 || (hostile && below(8) == 0))
            return std::nullopt;
        return sent.emplace_back(random_bytes(below(version > 2 && below(2) ? 12 : 2 * capacity)));
    };
    double now = 0;
    for (int step = 0; sent.size() < 150 || !sender.idle() || sender.deadline(); ++step) {
        require(step < 2000, "a link never stalls");
        const bool forges = hostile && step < 60;
        if (below(4) == 0)
            sender.set_default_plan(any_plan());
        if (version > 2 && below(8) == 0)
            below(2) ? sender.follow_moving(fading_plans(format, sender.position() / 2))
                     : sender.follow(nullptr);
        const auto burst = sender.next(source, now);
        if (burst.frames.empty())
            now = sender.deadline().value_or(now);
        if (burst.frames.empty() || below(6) == 0)
            continue;
        if (const auto& control = burst.frames[0].header.control)
            reached["lists_of_codes"] += control->moved.size() > 1;
        burst_outcome outcome;
        for (auto& frame : heard_frames(burst, forges && below(3) == 0, step, decoder))
            receiver.add(std::move(frame), outcome);
        for (const auto& message : outcome.messages)
            delivered.push_back(message.pdu.value());
        if (outcome.frames.empty() || outcome.frames.back().acknowledgement.empty() || !below(4))
            continue;
        const auto& answer = outcome.frames.back().acknowledgement;
        const auto parsed = acknowledgement::parse(answer.data(), answer.size());
        if (forges && below(2)) {
            auto forged = random_acknowledgement();
            forged.sender = parsed.sender;
            forged.epoch = parsed.epoch;
            forged.base = parsed.base - below(3);
            for (auto& run : forged.missing)
                run.sequence = parsed.base + below(40) - 8;
            for (auto& share : forged.shares)
                share.sequence = parsed.base + below(40) - 8;
            sender.acknowledge(below(2) ? forged.pack() : damaged_message(answer));
        }
        sender.acknowledge(answer);
    }
    for (const auto& pdu : delivered)
        require(std::count(sent.begin(), sent.end(), pdu), "a PDU that is given out was sent");
    const auto counts = sender.counts();
    tally("moved_frames", version, counts.moved_frames);
    require(counts.settled + counts.abandoned <= counts.frames, "a frame is settled only once");
    require(hostile || (delivered == sent && counts.settled == counts.frames && !counts.lost),
            "an honest link delivers and confirms every PDU, once and in order");
    return delivered.size();
}

air_format_ptr random_format(int version)
{
    const int sps = 2 + below(3), span = below(4) ? 8 : 2 + below(60), guard = 4 + below(16);
    const int cell_pairs = 1 + below(2), n = 3 + below(8), m = 11 + below(60);
    const auto link = sinc_format(m, n, sps, span, guard, cell_pairs);
    const air_layout layout{version, link->cell() * (2 + below(6)), below(2) == 0};
    return version == 1 ? link : std::make_shared<air_format>(*link, layout);
}

void damage(std::vector<cfloat>& burst)
{
    const size_t first = below(burst.size()), count = 1 + below(burst.size() - first);
    const auto from = burst.begin() + first, to = from + count;
    const float scale = std::pow(10.0f, 20 * uniform());
    switch (below(12)) {
    case 0:
        return void(burst.erase(from, to));
    case 1:
        return void(
            std::memcpy(static_cast<void*>(&*from), random_bytes(8 * count).data(), 8 * count));
    case 2:
        return std::fill(from, to, below(2) ? NAN : below(2) * scale);
    case 3:
        return std::generate(from, to, [&] { return scale * cfloat(uniform(), uniform()); });
    case 4:
        return void(std::for_each(from, to, [&](cfloat& x) { x *= scale; }));
    case 5:
        return void(std::for_each(burst.begin(), burst.end(), [&](cfloat& x) { x *= scale; }));
    case 6:
        return void(std::for_each(from, to, [&](cfloat& x) { x += cfloat(uniform(), 0) / 2.0f; }));
    }
}

/// Damaged bursts of a random format, pushed in random pieces. Returns the PDUs that arrive.
int try_stream(int version)
{
    const auto format = random_format(version);
    transmitter sender(std::make_shared<frame_plan>(format, 2, 5), 24 + below(9), std::nullopt);
    frame_synchronizer detector(format);
    receiver receiver(format);
    std::vector<bytes> sent, controls;
    int delivered = 0;
    for (int n = 1; n <= 24; ++n) {
        if (below(4) == 0) {
            const auto plan = below(3) ? random_plan(format, n, below(2)) : nullptr;
            if (plan && below(4))
                receiver.add_plan(plan);
            sender.follow(plan, below(2));
        }
        if (below(8) == 0)
            sender.announce(random_bytes(below(20)));
        if (sender.idle())
            sender.load(sent.emplace_back(random_bytes(below(2 * sender.capacity()))));
        std::vector<cfloat> samples(sender.burst_samples());
        if (version < 3) {
            sender.send(samples.data());
        } else {
            if (below(3) == 0)
                sender.send_control(controls.emplace_back(random_control_message()));
            sender.set_time_wanted(below(2));
            int more = below(3);
            const auto source = [&](size_t) {
                return more-- > 0 ? std::optional(sent.emplace_back(random_bytes(below(12))))
                                  : std::nullopt;
            };
            samples.clear();
            sender.modulate(sender.next(source, 0, 1), samples);
        }
        damage(samples);
        for (size_t done = 0, count; done < samples.size(); done += count) {
            count = 1 + below(samples.size() - done);
            detector.push(&samples[done], count);
            while (const auto burst = detector.pop()) {
                receiver.request_paths();
                const auto heard = receiver.receive(*burst);
                require(heard.paths.size() <= plan_request::max_paths, "the paths fit a request");
                require(!heard.pdu || std::count(sent.begin(), sent.end(), *heard.pdu),
                        "a PDU that arrives was sent");
                delivered += heard.pdu.has_value();
                reached["packed_pdus"] += heard.pdu && heard.report.header.packed;
                if (const auto& control = heard.report.header.control)
                    for (const auto& message : control->messages) {
                        require(std::count(controls.begin(), controls.end(), message),
                                "a control message that arrives was sent");
                        ++reached["control_messages"];
                    }
            }
        }
    }
    return delivered;
}

} // namespace

int main(int, char** arguments)
{
    try_the_size_limit();
    try_the_bounds();
    for (int seed = 0; seed < std::atoi(arguments[1]); ++seed) {
        engine.seed(seed);
        try_the_parsers();
        for (const int version : {1 + seed % 2, 3})
            tally("pdus", version, try_stream(version));
        for (const int version : {2, 3}) {
            try_retransmission(version, false);
            tally("despite_forgery", version, try_retransmission(version, true));
        }
    }
    for (const auto& [outcome, times] : reached)
        std::printf("%s %d\n", outcome.c_str(), times);
}

// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of bursts with any headers and control, through the synchronizer and the receiver.
#include "../chain/forged_link.h"
#include "links.h"

#include <gnuradio/otfsftn/kernel/chain/modulator.h>
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

namespace
{

enum choice { knows_plan = 1, is_cut = 2, is_noisy = 4, has_other_frame = 8, wants_paths = 16 };

/// Nothing if no modulator can send it. The low bits of `flags` are those of the frames.
std::optional<coded_burst> burst_of(air_header header, const air_format_ptr& link,
                                    const bytes& contents, int flags)
{
    const auto format = laid_out(link, header.layout());
    auto plan = format ? open_loop_plan(format, header) : nullptr;
    if (!plan || header.frames > format->max_frames())
        return std::nullopt;
    if (header.plan_id)
        plan = std::make_shared<frame_plan>(format, header.plan_id, header.rate_index, plan->bits(),
                                            std::vector<float>(plan->symbols(), 1));
    coded_burst burst{plan, {}};
    static plan_codec codec;
    for (int f = 0; f < header.frames; ++f) {
        auto own = header.of_frame(f);
        if (rules::frames_carry_flags[header.version]) {
            own.first = flags & 1;
            own.last = flags & 2;
            own.packed = flags & 4;
        }
        auto filled = own;
        filled.length = std::min(contents.size(), plan->payload_bytes());
        bytes payload, bits(plan->coded_bits());
        filled.fill(contents.data(), plan->payload_bytes(), payload);
        const bool fails = flags >> 4 >> f % 4 & 1;
        codec.codec_for(*plan).encode(payload.data(), bits.data(),
                                      filled.crc_mask(payload.size()) ^ fails, header.redundancy);
        burst.frames.push_back({own, bits});
    }
    return burst;
}

} // namespace

void fuzz(input& given)
{
    const int index = link_index(given.byte()), settings = given.byte();
    const auto& link = link_at(index);
    frame_synchronizer detector(link);
    receiver hearer(link, settings % 4, settings & 4 ? std::optional(1) : std::nullopt);
    if (settings & 8)
        hearer.want_tracking();
    const auto listen = [&] {
        while (const auto burst = detector.pop_burst())
            check_outcome(hearer.receive_burst(*burst));
    };
    for (int count = 0; count < 6 && given.has_more(); ++count) {
        auto header = take_header(given);
        const auto items = given.up_to(given.byte()), contents = given.up_to(given.byte());
        const int flags = given.byte(), choices = given.byte();
        if (!header)
            continue;
        header->control = control_of(items, header->control_blocks);
        header->control_blocks = header->control ? header->control->blocks() : 0;
        // Links 0 and 1 share their heads, so each can name a length that its burst does not have.
        const auto& sent_on = choices & has_other_frame && index < 2 ? link_at(1 - index) : link;
        const auto burst = burst_of(*header, sent_on, contents, flags);
        if (!burst)
            continue;
        std::vector<cfloat> samples;
        modulator(sent_on, modulator::min_lead_in, 12).modulate(*burst, samples);
        if (choices & knows_plan && header->plan_id && sent_on == link)
            hearer.add_plan(burst->plan);
        if (choices & wants_paths)
            hearer.request_paths();
        if (choices & is_cut)
            samples.resize(samples.size() * (1 + (choices >> 5)) / 9);
        for (auto& sample : samples)
            sample += cfloat(uniform(), uniform()) * (choices & is_noisy ? 0.1f : 1e-3f);
        detector.push(samples.data(), samples.size());
        listen();
    }
    detector.finish();
    listen();
    hearer.flush();
}

bytes random_seed()
{
    bytes seed{uint8_t(below(small_links)), uint8_t(engine())};
    for (int burst = 0, next = 0; burst < 2; ++burst) {
        auto header = random_header();
        header.sequence = next;
        header.lag = header.epoch ? next : 0;
        next += header.frames - header.repairs;
        append_header(seed, header);
        for (const auto& part :
             {header.control ? header.control->pack() : bytes(), bytes{1, 7, 0}}) {
            seed.push_back(part.size());
            append(seed, part);
        }
        append(seed, bytes{uint8_t(engine()), uint8_t(below(2) * engine())});
    }
    return seed;
}

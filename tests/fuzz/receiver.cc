// SPDX-License-Identifier: GPL-3.0-or-later
// The receiving link layer, given bursts with any headers, control, payloads and verdicts.
#include "../chain/forged_link.h"
#include "links.h"

namespace
{

/// So that a run stays short, however often its bursts repeat.
constexpr int most_frames = 600;

/// Bit 0 of a verdict is for a frame that decodes, the next three are its flags, and the others
/// say how much its ratios hold if it fails.
void judge(received_frame& frame, int verdict, const bytes& contents)
{
    auto& header = frame.report.header;
    frame.report.information = (verdict >> 4) / 6.0;
    frame.report.status = frame_status::bad_payload;
    if (!(verdict & 1))
        return;
    if (rules::frames_carry_flags[header.version]) {
        header.first = verdict & 2;
        header.last = verdict & 4;
        header.packed = verdict & 8 && rules::packs_pdus[header.version];
    }
    decode_as(frame, contents);
}

/// An exact plan that moves, whose frames are kept in another way.
plan_ptr dense_plan(const air_format_ptr& format)
{
    const auto like = random_plan(format, 256, true);
    return std::make_shared<frame_plan>(format, 256, like->rate_index(), like->bits(),
                                        like->amplitudes(), like->modes(), bytes(),
                                        plan_moment{0, 0});
}

} // namespace

void fuzz(input& given)
{
    const auto& link = link_at(link_index(given.byte()));
    int repair_verdict = 0, frames = 0;
    bytes contents;
    static plan_codec codec;
    forged_link receiver(given.byte() % 9, [&](const auto& repaired) {
        for (auto* frame : repaired) {
            require(frame->llr.size() == frame->code().coded_bits, "a frame keeps its ratios");
            codec.codec_for(frame->code()).begin(frame->report.header.redundancy, frame->repairs);
            judge(*frame, repair_verdict, contents);
        }
    });
    uint16_t next = 0;
    while (given.has_more()) {
        auto header = take_header(given);
        const auto items = given.up_to(given.byte());
        contents = given.up_to(given.byte());
        const auto verdicts = given.array<std::array<uint8_t, 4>>();
        repair_verdict = given.byte();
        const int quality = given.byte(), repeats = given.byte(), stride = given.byte();
        const auto format = header ? laid_out(link, header->layout()) : nullptr;
        if (!format || header->frames > format->max_frames())
            continue;
        header->control = control_of(items, header->control_blocks);
        auto plan = quality == 255 ? nullptr : open_loop_plan(format, *header);
        if (header->plan_id % 2 && link == link_at(0))
            plan = dense_plan(format);
        for (int n = 0; n <= repeats && (frames += header->frames) < most_frames; ++n) {
            // The numbers count from those of an honest burst, as a forger who listens has them.
            auto sent = *header;
            sent.sequence += next;
            sent.answers =
                (sent.answers + receiver.last_answer.counter) % air_header::answer_period;
            sent.sender = (sent.sender + n * (stride % 4)) % 256;
            sent.epoch = sent.epoch ? 1 + (sent.epoch + n * (stride / 4 % 4)) % 4095 : 0;
            sent.lag = sent.epoch ? std::min(sent.lag + n * (stride / 16), 511) : 0;
            next = sent.sequence + sent.sent_frames() - sent.repairs;
            receiver.hear(sent, format, plan, [&](received_frame& frame) {
                const auto& own = frame.report.header;
                frame.report.doppler_spread = quality % 16 * 4e-4;
                frame.report.open_loop_sinr = frame.report.capacity_sinr = quality / 16;
                frame.report.passes = quality % 2;
                if (!own.is_repair())
                    judge(frame, verdicts[own.index % verdicts.size()], contents);
            });
        }
    }
    receiver.flush();
}

bytes random_seed()
{
    bytes seed{uint8_t(below(small_links)), uint8_t(below(9))};
    for (int burst = 0; burst < 5; ++burst) {
        auto header = random_header();
        header.lag = header.epoch ? below(20) : 0;
        header.sequence = header.moved ? -below(4) : 0;
        append_header(seed, header);
        for (const auto& part :
             {header.control ? header.control->pack() : bytes(), bytes{1, 7, 0}}) {
            seed.push_back(part.size());
            append(seed, part);
        }
        append(seed, random_bytes(6));
        append(seed, bytes{uint8_t(below(3)), uint8_t(engine())});
    }
    return seed;
}

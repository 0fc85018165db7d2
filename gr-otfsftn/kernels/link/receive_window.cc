// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/receive_window.h"

#include "kernels/framing/pdu_packer.h"
#include "kernels/mapping/soft_statistics.h"

#include <algorithm>
#include <random>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// Set for goodput on EVA, at 10 to 30 dB and 5 Hz to 7.5 kHz.
/// A frame is asked to reach this many times its information, and to gain at least this share.
constexpr double wanted_information = 1.14, least_step = 0.08;
/// Shares that fill less of a frame wait one burst for company.
constexpr double least_filling = 0.5;
/// In open loop, iterating wins back this share of the information that LMMSE loses to capacity.
constexpr double iteration_gain = 0.75;

/// Ratios that claim so many times a frame's information and still fail come from a wrong estimate.
/// At the first share, which no sound frame reached on EVA from 3 to 30 dB, its first reception is
/// dropped. At the second its repairs are too.
constexpr double doubtful_share = 1.3, surplus_share = 2;
/// So do those whose pilots lay too far apart for the Doppler spread: at the first share of what
/// they could follow. At the second they may, and are not worth the risk if they claim under the
/// third.
constexpr double overrun_band = 1.1, full_band = 0.75, scant_share = 0.6;
/// After so many failures a frame is asked for whole, in case that its ratios are wrong.
constexpr int failures_per_fresh_start = 6;
/// With no more, an acknowledgement fits a burst's control.
constexpr size_t most_shares = 48, most_runs = 24;
constexpr size_t most_open_grants = 128, most_bits_per_symbol = 8;
/// A piece may take one byte of a frame, and its reception takes over a thousand. All that wait
/// behind a missing frame come out at once. PDUs of 22 bytes or more never fill a window of the
/// default frame with so many.
constexpr size_t most_waiting_pieces = 1 << 15;

/// The symbols from one of its pilots to the next, or 0 if its channel does not rest on them.
double pilot_spacing(const received_frame& frame)
{
    return frame.format && !frame.report.is_tracked
               ? 1.0 * frame.format->stride() / frame.format->slots().size()
               : 0;
}

template <typename... Vectors>
size_t heap_bytes(const Vectors&... vectors)
{
    return (0 + ... + (vectors.capacity() * sizeof(typename Vectors::value_type)));
}

/// What a failed frame holds, but for its plan.
size_t held_bytes(const received_frame& frame)
{
    const auto& soft = frame.equalized;
    size_t bytes = sizeof frame + heap_bytes(frame.symbols, frame.llr, frame.report.payload,
                                             soft.values, soft.gain, soft.noise);
    for (const auto& ring : frame.repairs)
        bytes += heap_bytes(ring);
    for (const auto& section : frame.channel.sections)
        bytes += sizeof(float) * section.gains.size() + sizeof(double) * section.shapes.size();
    return bytes;
}

/// About what a plan and its format hold. A frame keeps them alive after the store has let go.
size_t held_bytes(const frame_plan& plan)
{
    size_t bytes = heap_bytes(plan.bits(), plan.amplitudes(), plan.amplitudes(), plan.request(),
                              plan.format()->known_symbols());
    for (const auto& modes : plan.modes())
        bytes += heap_bytes(*modes);
    return bytes;
}

} // namespace

receive_window::receive_window(const air_header& header, int frames, receive_context& shared)
    : d_frames(frames), d_shared(shared)
{
    std::random_device random;
    d_state.sender = header.sender;
    d_state.epoch = header.epoch;
    d_state.session = random();
    // A sender may still be answering an earlier receiver, whose counters must not pass for these.
    d_state.counter = header.answers + air_header::answer_period / 4;
    d_state.base = header.sequence - header.lag;
}

bool receive_window::is_of(const air_header& header) const
{
    // A sender cannot lie further back than its window, unless it has started again.
    return header.epoch == d_state.epoch &&
           static_cast<int16_t>(header.sequence - d_state.base) >= -2 * d_frames;
}

receive_window::entry* receive_window::find(uint16_t sequence)
{
    const uint16_t index = sequence - d_state.base;
    return index < d_entries.size() ? &d_entries[index] : nullptr;
}

void receive_window::lose(entry& known)
{
    if (std::exchange(known.is_settled, true))
        return;
    known.frame.reset();
    ++d_state.lost;
}

/// Leaves a frame as if it had not been heard.
void receive_window::forget(entry& known)
{
    known.frame.reset();
    known.ring_position = known.failures = 0;
}

void receive_window::give_up()
{
    for (auto& known : d_entries)
        lose(known);
    d_grants.clear();
    d_answered.reset();
    d_repair_llr = std::vector<float>();
}

size_t receive_window::keep_within(size_t bytes)
{
    const frame_plan* counted = nullptr;
    for (auto& known : d_entries) {
        if (known.is_settled || !known.frame)
            continue;
        const auto* plan = known.frame->plan.get();
        const size_t held =
            held_bytes(*known.frame) + (plan && plan != counted ? held_bytes(*plan) : 0);
        if (held > bytes) {
            forget(known);
            continue;
        }
        bytes -= held;
        counted = plan ? plan : counted;
    }
    return bytes;
}

void receive_window::pass_settled()
{
    for (; !d_entries.empty() && d_entries.front().is_settled;
         d_entries.pop_front(), ++d_state.base) {
        d_waiting_pieces -= d_entries.front().waiting_pieces;
        if (auto& frame = d_entries.front().frame)
            d_ready.push_back(std::move(frame->report));
    }
}

/// Gives up what is missing of all entries, and so many frames after them. Those get no entries,
/// since one header can name 32767.
void receive_window::pass_over(int frames)
{
    for (auto& known : d_entries)
        lose(known);
    pass_settled();
    d_state.base += frames;
    d_state.lost += frames;
    d_shared.counts.frames += frames;
}

std::optional<frame_report> receive_window::pop()
{
    pass_settled();
    if (d_ready.empty())
        return std::nullopt;
    auto report = std::move(d_ready.front());
    d_ready.pop_front();
    return report;
}

void receive_window::begin_burst(const air_header& header)
{
    const auto opening = header.of_frame(0);
    const auto index_of = [&](int sequence) { return int(int16_t(sequence - d_state.base)); };
    int end = index_of(opening.sequence) + opening.frames - opening.repairs + opening.moved;
    // The sender has let go of the frames before its own base.
    int kept_from = std::max(index_of(opening.sequence) - opening.lag, end - d_frames);
    if (const int unheard = kept_from - static_cast<int>(d_entries.size()); unheard > 0) {
        pass_over(unheard);
        end -= std::exchange(kept_from, 0);
    }
    if (end > static_cast<int>(d_entries.size())) {
        d_shared.counts.frames += end - d_entries.size();
        d_entries.resize(end);
    }
    for (int i = 0; i < kept_from; ++i)
        lose(d_entries[i]);

    // What was asked up to the acknowledgement that it answers has been sent, or never will be. A
    // poll comes from a sender with nothing left to send, which has so missed all later ones. What
    // they asked is asked again, and has cost no try.
    constexpr int period = air_header::answer_period;
    const auto is_served = [&](uint32_t counter) {
        return (header.answers - counter) % period < period / 2;
    };
    for (auto& known : d_entries)
        if (known.asked_in && (header.redundancy || is_served(*known.asked_in))) {
            known.tries += is_served(*known.asked_in);
            known.asked_in.reset();
        }
    d_answered.reset();
    d_repair_llr.clear();
    d_repair_frames = 0;
    for (auto& grant : d_grants)
        if (int(grant.counter % period) == header.answers && header.repairs && !header.moved)
            d_answered = grant;
}

/// If so, its pieces now count as waiting. There is always room for the frame that is due.
bool receive_window::has_room_for(entry& decoded)
{
    const auto& report = decoded.frame->report;
    const auto is_open = [](const entry& known) { return !known.is_settled; };
    if (!report.header.packed ||
        &*std::find_if(d_entries.begin(), d_entries.end(), is_open) == &decoded)
        return true;
    auto used = report.payload;
    report.header.whiten(used);
    const size_t pieces = pieces_of(report.header, used).size();
    if (d_waiting_pieces + pieces > most_waiting_pieces)
        return false;
    d_waiting_pieces += decoded.waiting_pieces = pieces;
    return true;
}

void receive_window::judge(entry& known)
{
    auto& report = known.frame->report;
    if (report.status != frame_status::ok)
        return void(++known.failures);
    if (!has_room_for(known))
        return forget(known);
    report.retransmissions = std::max(known.tries, known.arrivals - 1);
    d_shared.counts.repaired += report.retransmissions > 0;
    count_delivery(report, d_shared.counts);
    d_shared.log.note_decoded(report);
    received_frame bare;
    bare.report = std::move(report);
    known.frame = std::move(bare);
    known.is_settled = true;
}

void receive_window::add_data(entry& known, received_frame&& frame)
{
    ++known.arrivals;
    if (frame.report.status == frame_status::ok) {
        known.frame.emplace().report = std::move(frame.report);
        return judge(known);
    }
    const auto& code = d_shared.codec.codec_for(frame.code()).code();
    const auto run = code.version(frame.report.header.redundancy);
    d_information_per_bit = frame.report.information * code.info_bits() / run.bits;
    // A poll lacks the start of the ring, which a frame needs most.
    if (run.start == 0)
        known.ring_position = std::max(known.ring_position, run.bits / code.blocks());
    // Two plans can have one name, and so two codes.
    if (known.frame && known.frame->code() == frame.code()) {
        frame.repairs = std::move(known.frame->repairs);
        d_shared.codec.codec_for(frame.code())
            .combine(known.frame->report.header.redundancy, known.frame->llr.data(), frame.repairs);
        d_shared.decode({&frame});
    }
    // The modes of each frame's own exact plan are too large to keep, and leave little to iterate.
    if (frame.plan->moment() && frame.plan->kind() == frame_plan::basis::dense) {
        frame.moved_code = frame.code();
        frame.plan = nullptr;
        frame.symbols.clear();
        frame.equalized = {};
    }
    known.frame = std::move(frame);
    judge(known);
}

/// Keeps of a frame only its code, so that bits from the start of its ring can follow.
void receive_window::start_afresh(entry& known, frame_code code, frame_report report)
{
    auto& frame = known.frame.emplace();
    frame.report = std::move(report);
    frame.report.information = frame.report.header.redundancy = known.ring_position = 0;
    known.repair_spacing = 0;
    frame.moved_code = code;
    frame.llr.resize(code.coded_bits);
}

void receive_window::drop_misleading(entry& known)
{
    auto& frame = *known.frame;
    const double held = frame.report.information, band = 2 * d_doppler_spread;
    const bool are_repairs_wrong =
        held > surplus_share || band * known.repair_spacing > overrun_band;
    const bool is_first_wrong =
        (frame.format && held > doubtful_share && known.arrivals > 1) ||
        band * pilot_spacing(frame) > (held < scant_share ? full_band : overrun_band);
    if (!are_repairs_wrong && !is_first_wrong)
        return;
    auto repairs = are_repairs_wrong ? soft_buffer() : std::move(frame.repairs);
    const double first_share = information_of(frame.llr.data(), frame.llr.size()) /
                               d_shared.codec.codec_for(frame.code()).code().info_bits();
    start_afresh(known, frame.code(), frame.report);
    known.frame->report.information = are_repairs_wrong ? 0 : held - first_share;
    known.frame->repairs = std::move(repairs);
}

/// Moved frames fill their burst as shares of their own sizes would.
void receive_window::expect_moved(const received_frame& carrier)
{
    const auto& header = carrier.report.header;
    const auto codes = header.control ? header.control->moved : std::vector<frame_code>();
    const auto is_possible = [&](const frame_code& code) {
        return code.rate_index < rules::code_rates[header.version] &&
               code.coded_bits <= most_bits_per_symbol * carrier.plan->symbols() &&
               frame_codec::capacity(code.coded_bits, fine_code_rates[code.rate_index]);
    };
    if (codes.empty() || !std::all_of(codes.begin(), codes.end(), is_possible))
        return;
    d_answered.emplace();
    for (int i = 0; i < header.moved; ++i) {
        const auto& code = codes[std::min<size_t>(i, codes.size() - 1)];
        auto report = carrier.report;
        report.header.content = air_content::pdu;
        report.header.repairs = report.header.moved = 0;
        const uint16_t sequence = report.header.sequence += i;
        d_answered->shares.push_back(
            {sequence, d_shared.codec.codec_for(code).code().version(header.redundancy)});
        auto* known = find(sequence);
        d_shared.counts.duplicates += !known || known->is_settled;
        if (known && !known->is_settled && !(known->frame && known->frame->code() == code))
            start_afresh(*known, code, std::move(report));
    }
}

void receive_window::add_repairs(const received_frame& frame)
{
    const auto& header = frame.report.header;
    ++d_shared.counts.repair_frames;
    if (header.moved && header.index == 0)
        expect_moved(frame);
    d_repair_llr.insert(d_repair_llr.end(), frame.llr.begin(), frame.llr.end());
    const size_t bits = d_repair_llr.size();
    if (!d_answered || ++d_repair_frames != header.repairs)
        return;
    std::vector<float> in_order(bits);
    interleaver(bits).deinterleave(d_repair_llr.data(), in_order.data());
    d_information_per_bit = information_of(in_order.data(), bits) / bits;

    const float* llr = in_order.data();
    std::vector<received_frame*> repaired;
    for (const auto& [sequence, run] : d_answered->scaled_to(bits)) {
        if (auto* known = find(sequence); known && !known->is_settled && known->frame) {
            const auto& code = d_shared.codec.codec_for(known->frame->code()).code();
            code.combine(run, llr, known->frame->repairs);
            if (!header.redundancy)
                known->ring_position = (run.start + run.bits / code.blocks()) % code.ring_bits();
            known->repair_spacing = std::max(known->repair_spacing, pilot_spacing(frame));
            ++known->arrivals;
            repaired.push_back(&*known->frame);
        }
        llr += run.bits;
    }
    d_shared.decode(repaired);
    for (const auto* tried : repaired)
        judge(*find(tried->report.header.sequence));
}

void receive_window::add(received_frame&& frame)
{
    const auto header = frame.report.header;
    if (std::exchange(d_burst_start, frame.report.found.start) != frame.report.found.start ||
        header.index == 0)
        begin_burst(header);
    if (!frame.plan)
        return;
    d_frame_bits = frame.plan->coded_bits();
    d_doppler_spread = frame.report.doppler_spread;
    if (header.is_repair())
        return add_repairs(frame);
    if (auto* known = find(header.sequence); known && !known->is_settled)
        return add_data(*known, std::move(frame));
    ++d_shared.counts.duplicates;
}

size_t receive_window::wanted_bits(const entry& known) const
{
    const auto& frame = *known.frame;
    const double linear = std::log1p(frame.report.open_loop_sinr);
    const bool is_open = frame.plan && frame.plan->id() == 0 && linear > 0;
    const double won = iteration_gain * won_by_passes(frame.report.most_passes);
    const double gain =
        is_open ? 1 + won * (std::log1p(frame.report.capacity_sinr) / linear - 1) : 1;
    const auto code = frame.code();
    // The last try must be enough.
    const double boldness = known.tries + 1 == d_shared.retries ? 2 : 1;
    const double share = std::max(wanted_information - gain * frame.report.information,
                                  least_step * (1 + known.tries));
    const double bits = boldness * share * 8 *
                        frame_codec::capacity(code.coded_bits, fine_code_rates[code.rate_index]) /
                        std::max(d_information_per_bit, 0.1);
    return std::clamp<size_t>(bits, 1, 4 * code.coded_bits);
}

acknowledgement receive_window::acknowledge(const air_header& last)
{
    auto message = d_state;
    message.counter = ++d_state.counter;
    std::vector<entry*> failed;
    bool is_urgent = !last.more;
    // Moving frames to a lower rate takes many bursts, and shares would only queue behind them.
    const bool is_backlogged =
        last.moved && std::any_of(d_entries.begin(), d_entries.end(), [](const entry& known) {
            return known.asked_in && !known.frame && !known.is_settled;
        });
    size_t room = is_backlogged ? 0 : std::max(d_frames / 32, 1) * d_frame_bits;
    uint16_t sequence = d_state.base;
    for (auto known = d_entries.begin(); known != d_entries.end(); ++known, ++sequence) {
        if (!known->asked_in && known->tries >= d_shared.retries)
            lose(*known);
        if (known->is_settled || known->asked_in)
            continue;
        auto& runs = message.missing;
        if (known->failures >= failures_per_fresh_start)
            forget(*known);
        if (known->frame)
            drop_misleading(*known);
        if (known->frame) {
            // A sender scales down what does not fit one burst, so the rest waits for the next.
            if (room == 0 || failed.size() == most_shares)
                continue;
            message.shares.push_back({sequence, {known->ring_position, wanted_bits(*known)}});
            room -= std::min(room, message.shares.back().bits.bits);
            failed.push_back(&*known);
            is_urgent |= std::exchange(known->has_waited, true);
        } else if (!runs.empty() &&
                   uint16_t(runs.back().sequence + runs.back().count) == sequence) {
            ++runs.back().count;
            known->asked_in = message.counter;
        } else if (runs.size() < most_runs) {
            runs.push_back({sequence, 1});
            known->asked_in = message.counter;
        }
    }
    if (!is_urgent && message.share_bits() < least_filling * d_frame_bits)
        message.shares.clear();
    if (!message.shares.empty()) {
        for (auto* known : failed)
            known->asked_in = message.counter;
        d_grants.push_back(message);
    }
    while (!d_grants.empty() && message.counter - d_grants.front().counter >= most_open_grants)
        d_grants.pop_front();

    for (auto known = d_entries.begin(); known != d_entries.end() && known->is_settled; ++known)
        ++message.base;
    message.lost = d_state.lost;
    return message;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include "kernels/air/rules.h"
#include "kernels/framing/pdu_framer.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/require.h"
#include "kernels/link/plan_keeper.h"
#include "kernels/link/send_window.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>

#include <algorithm>
#include <climits>
#include <cmath>
#include <random>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The plan of announcements, as the air format gives it.
plan_ptr robust_plan(const plan_ptr& first)
{
    if (!first || !first->format())
        throw std::invalid_argument("the default plan must be open loop");
    return first->symbols() < 256 ? first : std::make_shared<frame_plan>(first->format(), 2, 3);
}

link_settings checked(link_settings settings, const air_format& format)
{
    require_range("the sender", settings.sender, 0, air_header::max_sender);
    require_range("retries", settings.retries, 0, link_settings::max_retries);
    require_range("the epoch", settings.epoch, 0, air_header::max_epoch);
    if (!(settings.timeout >= 0))
        throw std::invalid_argument("the timeout must be 0 or more seconds");
    if (!rules::has_head[format.version()] && (settings.sender || settings.retries))
        throw std::invalid_argument("a sender's number and retries need air format 2");
    if (!settings.retries)
        settings.epoch = 0;
    else if (!settings.epoch)
        settings.epoch = 1 + std::random_device()() % air_header::max_epoch;
    return settings;
}

} // namespace

class frame_scheduler::state
{
public:
    state(const plan_ptr& first, link_settings given)
        : robust(robust_plan(first)), settings(checked(given, *first->format())),
          clock(first->format(), settings.timeout), plans(clock),
          window(settings, window_frames(*first->format()), clock)
    {
    }

    void check(const plan_ptr& plan) const;
    void tell_time(double seconds);
    bool is_announcing() const
    {
        const std::lock_guard lock(mutex);
        return !to_announce.empty();
    }
    coded_burst compose(const pdu_source& source, int most_frames);
    void finish(coded_burst& burst);

    const plan_ptr robust;
    const link_settings settings;
    link_clock clock;
    plan_keeper plans;

    // Of the sending thread.
    pdu_splitter pdu;
    plan_ptr fixed;
    send_window window;
    std::vector<acknowledgement> arrived;
    std::optional<std::pair<double, uint64_t>>
        told; ///< the seconds that next() was last given, and the clock then

    mailbox<acknowledgement> acknowledgements{256};
    std::atomic<uint64_t> bursts = 0, frames = 0, corrupt = 0;

    mutable std::mutex mutex;
    std::vector<uint8_t> to_announce;
    sender_counts counts;

private:
    send_window::entry cut(pdu_splitter& from, air_content content, const plan_ptr& plan);
    void add(coded_burst& burst, const send_window::entry& frame, int redundancy = 0);
    void add_announcement(coded_burst& burst, size_t most);
    void add_repairs(coded_burst& burst, const acknowledgement& grant, size_t most);
    void add_data(coded_burst& burst, const pdu_source& source, size_t most);

    pdu_splitter d_announcement;
    uint16_t d_sequence = 0, d_announcement_sequence = 0;
    plan_codec d_codec;
};

void frame_scheduler::state::check(const plan_ptr& plan) const
{
    if (plan && !(plan->format() && plan->format()->same_link(*robust->format())))
        throw std::invalid_argument("the plan was made for another air format");
    if (plan)
        checked(settings, *plan->format());
}

/// The time that has passed beyond the clock's own samples is a pause.
void frame_scheduler::state::tell_time(double seconds)
{
    if (!std::isfinite(seconds))
        throw std::invalid_argument("the time must be a finite number of seconds");
    const auto [before, then] = told.value_or(std::pair{seconds, clock.now()});
    const double passed = std::min((seconds - before) * clock.sample_rate(), 1e17);
    clock.skip(std::max(std::round(passed) - (clock.now() - then), 0.0));
    told = {std::max(seconds, before), clock.now()};
}

send_window::entry frame_scheduler::state::cut(pdu_splitter& from, air_content content,
                                               const plan_ptr& plan)
{
    const auto part = from.next(plan->payload_bytes());
    send_window::entry frame{{}, plan, {}};
    auto& header = frame.header;
    name_plan(*plan, header);
    const bool apart =
        content == air_content::announcement && rules::numbers_announcements_apart[header.version];
    header.content = content;
    header.sequence = apart ? d_announcement_sequence++ : d_sequence++;
    header.sender = settings.sender;
    header.epoch = apart ? 0 : settings.epoch;
    header.length = part.size;
    header.first = part.first;
    header.last = part.last;
    header.fill(part.bytes, plan->payload_bytes(), frame.payload);
    return frame;
}

void frame_scheduler::state::add(coded_burst& burst, const send_window::entry& frame,
                                 int redundancy)
{
    burst.plan = frame.plan;
    auto& [header, bits] = burst.frames.emplace_back(
        coded_frame{frame.header, std::vector<uint8_t>(frame.plan->coded_bits())});
    header.redundancy = redundancy;
    d_codec.codec_for(*frame.plan)
        .encode(frame.payload.data(), bits.data(), header.crc_mask(frame.payload.size()),
                redundancy);
}

void frame_scheduler::state::add_announcement(coded_burst& burst, size_t most)
{
    if (const std::lock_guard lock(mutex); d_announcement.idle() && !to_announce.empty())
        d_announcement.load(std::exchange(to_announce, {}));
    while (!d_announcement.idle() && burst.frames.size() < most)
        add(burst, cut(d_announcement, air_content::announcement, robust));
}

void frame_scheduler::state::add_repairs(coded_burst& burst, const acknowledgement& grant,
                                         size_t most)
{
    const size_t frame_bits = burst.plan->coded_bits();
    const size_t count =
        std::clamp<size_t>((grant.share_bits() + frame_bits * 2 / 3) / frame_bits, 1, most);
    std::vector<uint8_t> bits(count * frame_bits), mixed(bits.size());
    uint8_t* out = bits.data();
    uint32_t filler = grant.counter;
    for (const auto& [sequence, run] : grant.scaled_to(bits.size())) {
        if (const auto* frame = window.offered(sequence))
            d_codec.codec_for(*frame->plan)
                .encode(frame->payload.data(), frame->header.crc_mask(frame->payload.size()), run,
                        out);
        else // Equal symbols in the place of a frame that has gone would add up to a peak.
            std::generate_n(out, run.bits, [&] { return (filler = next_random(filler)) >> 31; });
        out += run.bits;
    }
    interleaver(bits.size()).interleave(bits.data(), mixed.data());

    air_header header;
    name_plan(*burst.plan, header);
    header.sequence = d_sequence;
    header.sender = settings.sender;
    header.epoch = settings.epoch;
    header.repairs = count;
    for (auto first = mixed.begin(); first != mixed.end(); first += frame_bits)
        burst.frames.push_back({header, {first, first + frame_bits}});
    window.counts.repair_frames += count;
}

void frame_scheduler::state::add_data(coded_burst& burst, const pdu_source& source, size_t most)
{
    const auto plan = burst.plan;
    for (bool is_first = true; burst.frames.size() < most && window.room() > 0; is_first = false) {
        if (pdu.idle()) {
            auto bytes = source ? source(plan->payload_bytes()) : std::nullopt;
            if (!bytes)
                break;
            pdu.load(std::move(*bytes));
        }
        auto frame = cut(pdu, air_content::pdu, plan);
        add(burst, frame);
        ++window.counts.frames;
        if (is_first)
            window.begin_data();
        if (settings.retries)
            window.keep(std::move(frame));
    }
}

coded_burst frame_scheduler::state::compose(const pdu_source& source, int most_frames)
{
    // Bursts grow by a quarter of all frames so far.
    const int opening =
        settings.expects_plans ? std::clamp<uint64_t>(frames / 4, 1, INT_MAX) : INT_MAX;
    const auto most_for = [&](const frame_plan& plan) -> size_t {
        return std::min(
            {plan.format()->max_frames(), most_frames ? most_frames : INT_MAX, opening});
    };
    coded_burst burst;
    for (const auto* frame : window.take_resends(most_for(*robust)))
        add(burst, *frame);
    if (burst.frames.empty() && !pdu.idle())
        add_announcement(burst, most_for(*robust));
    if (!burst.frames.empty())
        return burst;

    burst.plan = fixed ? std::exchange(fixed, nullptr) : plans.in_force();
    if (const auto grant = window.take_grant())
        add_repairs(burst, *grant, most_for(*burst.plan));
    add_data(burst, source, most_for(*burst.plan));
    if (burst.frames.empty()) {
        if (const auto poll = window.take_poll())
            add(burst, *poll->first, poll->second);
        return burst;
    }
    const uint64_t count = burst.frames.size();
    burst.frames[0].header.more =
        settings.retries && count == most_for(*burst.plan) && window.room() > 0;
    plans.note_frames(count);
    return burst;
}

/// Gives each frame's header the fields of the whole burst.
void frame_scheduler::state::finish(coded_burst& burst)
{
    if (!burst.frames.empty()) {
        auto opening = burst.frames[0].header;
        opening.frames = burst.frames.size();
        if (opening.epoch)
            window.stamp(opening);
        for (int f = 0; f < opening.frames; ++f) {
            auto& header = burst.frames[f].header;
            const auto own = std::exchange(header, opening.of_frame(f));
            header.first = own.first;
            header.last = own.last;
            header.length = own.length;
        }
        clock.advance(clock.airtime(burst.plan->format()->sent_symbols(opening.frames)));
        window.note_burst();
        ++bursts;
        frames += opening.frames;
    }
    const std::lock_guard lock(mutex);
    counts = window.counts;
}

frame_scheduler::frame_scheduler(plan_ptr default_plan, link_settings settings)
    : d_state(std::make_unique<state>(default_plan, settings))
{
    set_default_plan(std::move(default_plan));
}

frame_scheduler::~frame_scheduler() = default;

coded_burst frame_scheduler::next(const pdu_source& source, double now, int most_frames)
{
    auto& self = *d_state;
    require_range("most_frames", most_frames, 0, INT_MAX);
    self.tell_time(now);
    wait(0);
    for (const auto& message : std::exchange(self.arrived, {}))
        self.window.take(message);
    // An announcement goes out only ahead of data, so a source must first show that it has some.
    if (self.is_announcing() && source && idle() && self.window.room() > 0)
        if (auto bytes = source(capacity()))
            load(std::move(*bytes));
    auto burst = self.compose(source, most_frames);
    self.finish(burst);
    return burst;
}

bool frame_scheduler::acknowledge(const std::vector<uint8_t>& message)
{
    if (!acknowledgement::is_marked(message))
        return false;
    try {
        d_state->acknowledgements.post(acknowledgement::parse(message.data(), message.size()));
    } catch (const std::invalid_argument&) {
        ++d_state->corrupt;
    }
    return true;
}

void frame_scheduler::wait(double seconds)
{
    auto& arrived = d_state->arrived;
    for (auto& message : d_state->acknowledgements.take(arrived.empty() ? seconds : 0))
        arrived.push_back(std::move(message));
}

std::optional<uint64_t> frame_scheduler::samples_to_deadline() const
{
    const auto due = d_state->window.deadline();
    return due ? std::optional(*due - std::min(*due, d_state->clock.now())) : due;
}

std::optional<double> frame_scheduler::deadline() const
{
    const auto due = d_state->window.deadline();
    const auto [seconds, then] = d_state->told.value_or(std::pair{0.0, uint64_t{0}});
    return due ? std::optional(seconds + (1.0 * *due - then) / d_state->clock.sample_rate())
               : std::nullopt;
}

void frame_scheduler::set_default_plan(plan_ptr plan)
{
    d_state->check(plan);
    if (!plan || plan->id() != 0)
        throw std::invalid_argument("the default plan must be open loop");
    d_state->plans.set_default(std::move(plan));
}

void frame_scheduler::follow(plan_ptr plan, uint64_t delay, plan_ptr fallback)
{
    d_state->check(plan);
    d_state->check(fallback);
    d_state->plans.follow(std::move(plan), delay, std::move(fallback));
}

void frame_scheduler::announce(std::vector<uint8_t> request)
{
    const std::lock_guard lock(d_state->mutex);
    d_state->to_announce = std::move(request);
}

size_t frame_scheduler::capacity()
{
    if (!d_state->fixed)
        d_state->fixed = plan();
    return d_state->fixed->payload_bytes();
}

void frame_scheduler::advance_to(uint64_t later)
{
    d_state->clock.advance(later - std::min(later, position()));
}

void frame_scheduler::set_sample_rate(double rate) { d_state->clock.set_sample_rate(rate); }
void frame_scheduler::set_lead_in(int symbols) { d_state->clock.set_lead_in(symbols); }
uint64_t frame_scheduler::position() const { return d_state->clock.sent(); }
void frame_scheduler::pause() { d_state->clock.pause(); }
void frame_scheduler::renew() { d_state->plans.renew(); }
bool frame_scheduler::has_lapsed() const { return d_state->plans.has_lapsed(); }
bool frame_scheduler::idle() const { return d_state->pdu.idle(); }
void frame_scheduler::load(std::vector<uint8_t> pdu) { d_state->pdu.load(std::move(pdu)); }
plan_ptr frame_scheduler::plan() const { return d_state->plans.in_force(); }
const link_settings& frame_scheduler::settings() const { return d_state->settings; }
uint64_t frame_scheduler::bursts() const { return d_state->bursts; }
uint64_t frame_scheduler::frames() const { return d_state->frames; }

sender_counts frame_scheduler::counts() const
{
    const std::lock_guard lock(d_state->mutex);
    auto counts = d_state->counts;
    counts.corrupt_acknowledgements = d_state->corrupt;
    return counts;
}

} // namespace gr::otfsftn::kernel

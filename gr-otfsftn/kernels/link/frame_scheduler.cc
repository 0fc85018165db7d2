// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include "kernels/air/rules.h"
#include "kernels/framing/pdu_packer.h"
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
    require_range("the destination", settings.destination.value_or(0), 0, air_header::max_sender);
    if (settings.destination == settings.sender)
        throw std::invalid_argument("the destination must differ from the sender's own number");
    if (!rules::has_addresses[format.version()] && (settings.destination || settings.timestamps))
        throw std::invalid_argument("a destination and timestamps need air format 3");
    if (!settings.retries)
        settings.epoch = 0;
    else if (!settings.epoch)
        settings.epoch = 1 + std::random_device()() % air_header::max_epoch;
    return settings;
}

/// Whether a frame that is sent again leaves its first plan, which may no longer work.
bool must_move(const send_window::entry& frame, const frame_plan& in_force)
{
    const bool is_same =
        frame.plan.get() == &in_force || (!in_force.id() && is_named(in_force, frame.header));
    return !is_same && rules::has_control[in_force.format()->version()];
}

constexpr size_t most_waiting_control = 64;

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
    std::optional<uint64_t> deadline() const
    {
        const std::lock_guard lock(mutex);
        return to_control.empty() ? window.deadline() : clock.now();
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
    std::deque<std::vector<uint8_t>> to_control;
    uint64_t dropped_control = 0;
    std::atomic<bool> is_time_wanted = false;

private:
    air_header header_for(const frame_plan& plan, air_content content) const;
    send_window::entry cut(pdu_splitter& from, air_content content, const plan_ptr& plan,
                           const std::function<bool()>& more = {});
    void add(coded_burst& burst, const send_window::entry& frame, int redundancy = 0);
    void add_announcement(coded_burst& burst, size_t most);
    void add_shares(coded_burst& burst, const acknowledgement& grant, size_t frames);
    void add_again(coded_burst& burst, const std::vector<const send_window::entry*>& frames,
                   const plan_ptr& in_force, size_t most, int redundancy = 0);
    void add_data(coded_burst& burst, const pdu_source& source, size_t most);
    void take_control();
    size_t most_frames_of(const frame_plan& plan, int limit) const;

    burst_control d_control; ///< of the burst that is being made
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

air_header frame_scheduler::state::header_for(const frame_plan& plan, air_content content) const
{
    air_header header;
    name_plan(plan, header);
    header.content = content;
    header.sequence = d_sequence;
    header.sender = settings.sender;
    header.destination = settings.destination;
    header.epoch = content == air_content::pdu ? settings.epoch : 0;
    return header;
}

/// more() loads the next PDU, if there is one that may share the frame.
send_window::entry frame_scheduler::state::cut(pdu_splitter& from, air_content content,
                                               const plan_ptr& plan,
                                               const std::function<bool()>& more)
{
    const size_t capacity = plan->payload_bytes();
    auto part = from.next(capacity);
    send_window::entry frame{header_for(*plan, content), plan, {}};
    auto& header = frame.header;
    header.first = part.first;
    header.last = part.last;
    std::vector<uint8_t> packed;
    if (more && rules::packs_pdus[header.version] && part.size < capacity) {
        packed = pack_pdus(part, capacity, from, more, header);
        part = {header.first, header.last, packed.data(), packed.size()};
    }
    const bool apart =
        content == air_content::announcement && rules::numbers_announcements_apart[header.version];
    header.sequence = apart ? d_announcement_sequence++ : d_sequence++;
    header.length = part.size;
    header.fill(part.bytes, capacity, frame.payload);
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

/// Fills so many repair frames of the burst's plan with the grant's shares.
void frame_scheduler::state::add_shares(coded_burst& burst, const acknowledgement& grant,
                                        size_t count)
{
    const size_t frame_bits = burst.plan->coded_bits();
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

    auto header = header_for(*burst.plan, air_content::pdu);
    header.repairs = count;
    for (auto first = mixed.begin(); first != mixed.end(); first += frame_bits)
        burst.frames.push_back({header, {first, first + frame_bits}});
    window.counts.repair_frames += count;
}

/// Sends frames in a row again: as they were, or else moved to the plan in force.
void frame_scheduler::state::add_again(coded_burst& burst,
                                       const std::vector<const send_window::entry*>& frames,
                                       const plan_ptr& in_force, size_t most, int redundancy)
{
    const auto& first = *frames.front();
    if (!must_move(first, *in_force)) {
        for (const auto* frame : frames)
            add(burst, *frame, redundancy);
        return;
    }
    acknowledgement equal_shares;
    const size_t start = d_codec.codec_for(*first.plan).code().version(redundancy).start;
    for (const auto* frame : frames)
        equal_shares.shares.push_back({frame->header.sequence, {start, 1}});
    burst.plan = in_force;
    const size_t needed =
        (frames.size() * first.payload.size() - 1) / in_force->payload_bytes() + 1;
    add_shares(burst, equal_shares, std::min(needed, most));
    auto& header = burst.frames[0].header;
    header.content = air_content::moved;
    header.sequence = first.header.sequence;
    header.redundancy = redundancy;
    window.counts.moved_frames += header.moved = frames.size();
    d_control.moved = {first.plan->coded_bits(), first.plan->rate_index()};
}

void frame_scheduler::state::add_data(coded_burst& burst, const pdu_source& source, size_t most)
{
    const auto plan = burst.plan;
    bool has_more = bool(source);
    const std::function<bool()> more = [&] {
        auto bytes = has_more ? source(plan->payload_bytes()) : std::nullopt;
        if ((has_more = bytes.has_value()))
            pdu.load(std::move(*bytes));
        return has_more;
    };
    for (bool is_first = true;
         burst.frames.size() < most && window.room() > 0 && (!pdu.idle() || more());
         is_first = false) {
        auto frame = cut(pdu, air_content::pdu, plan, more);
        add(burst, frame);
        ++window.counts.frames;
        if (is_first)
            window.begin_data();
        if (settings.retries)
            window.keep(std::move(frame));
    }
}

void frame_scheduler::state::take_control()
{
    // The time and a moved code fit one block, which the messages leave free if they can.
    const std::lock_guard lock(mutex);
    for (d_control = {}; !to_control.empty(); to_control.pop_front()) {
        d_control.messages.push_back(to_control.front());
        if (d_control.messages.size() > 1 && d_control.blocks() >= burst_control::max_blocks)
            return d_control.messages.pop_back();
    }
}

/// Control takes the place of frames, so that no burst outgrows a buffer. 0 if it leaves none.
size_t frame_scheduler::state::most_frames_of(const frame_plan& plan, int limit) const
{
    const auto& format = *plan.format();
    const int blocks = d_control.blocks();
    if (blocks && (blocks == burst_control::max_blocks || !rules::has_control[format.version()]))
        return 0;
    const int taken =
        (format.sent_symbols(0, blocks) - format.sent_symbols(0) + format.stride() - 1) /
        format.stride();
    // Bursts grow by a quarter of all frames so far.
    const int opening = settings.expects_plans && rules::opens_with_short_bursts[format.version()]
                            ? std::clamp<uint64_t>(frames / 4, 1, INT_MAX)
                            : INT_MAX;
    return std::max(std::min({format.max_frames() - taken, limit ? limit : INT_MAX, opening}), 0);
}

coded_burst frame_scheduler::state::compose(const pdu_source& source, int most_frames)
{
    take_control();
    coded_burst burst;
    const auto in_force = fixed ? fixed : plans.in_force();
    const size_t most = most_frames_of(*in_force, most_frames);
    if (most == 0)
        return burst;
    const auto resends = window.take_resends([&](const auto& first) {
        const size_t fitting = most * in_force->payload_bytes() / first.payload.size();
        return must_move(first, *in_force)
                   ? std::min<size_t>(fitting, rules::most_frames[first.header.version])
                   : most;
    });
    if (!resends.empty())
        add_again(burst, resends, in_force, most);
    else if (!pdu.idle())
        add_announcement(burst, most);
    if (!burst.frames.empty())
        return burst;

    burst.plan = in_force;
    fixed = nullptr;
    if (const auto grant = window.take_grant()) {
        const size_t bits = in_force->coded_bits(),
                     nameable = (1 << rules::repairs_bits[in_force->format()->version()]) - 1;
        add_shares(burst, *grant,
                   std::clamp<size_t>((grant->share_bits() + bits * 2 / 3) / bits, 1,
                                      std::min(most, nameable)));
    }
    add_data(burst, source, most);
    if (burst.frames.empty()) {
        if (const auto poll = window.take_poll())
            add_again(burst, {poll->first}, in_force, most, poll->second);
        return burst;
    }
    burst.frames[0].header.more =
        settings.retries && burst.frames.size() == most && window.room() > 0;
    plans.note_frames(burst.frames.size());
    return burst;
}

/// Gives each frame's header the fields of the whole burst.
void frame_scheduler::state::finish(coded_burst& burst)
{
    if (burst.frames.empty() && !d_control.messages.empty()) {
        burst.plan = robust;
        burst.frames.push_back({header_for(*robust, air_content::control),
                                std::vector<uint8_t>(robust->coded_bits())});
    }
    if (!burst.frames.empty()) {
        auto opening = burst.frames[0].header;
        const auto& format = *burst.plan->format();
        window.counts.control_messages += d_control.messages.size();
        if ((settings.timestamps || is_time_wanted) && rules::has_control[format.version()]) {
            d_control.time = (clock.sent() + clock.airtime(0)) / format.pulse().sps();
            if (d_control.blocks() > burst_control::max_blocks)
                d_control.time.reset();
        }
        if ((opening.control_blocks = d_control.blocks()))
            opening.control = std::make_shared<burst_control>(std::move(d_control));
        opening.frames = burst.frames.size();
        if (opening.epoch)
            window.stamp(opening);
        for (int f = 0; f < opening.frames; ++f) {
            auto& header = burst.frames[f].header;
            const auto own = std::exchange(header, opening.of_frame(f));
            header.first = own.first;
            header.last = own.last;
            header.length = own.length;
            header.packed = own.packed;
        }
        clock.advance(
            clock.airtime(format.sent_symbols(opening.sent_frames(), opening.control_blocks)));
        if (opening.sent_frames())
            window.note_burst();
        ++bursts;
        frames += opening.sent_frames();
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
    const auto due = d_state->deadline();
    return due ? std::optional(*due - std::min(*due, d_state->clock.now())) : due;
}

std::optional<double> frame_scheduler::deadline() const
{
    const auto due = d_state->deadline();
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

void frame_scheduler::send_control(std::vector<uint8_t> message)
{
    if (!rules::has_control[d_state->robust->format()->version()])
        throw std::invalid_argument("control needs air format 3");
    burst_control::require_message(message);
    const std::lock_guard lock(d_state->mutex);
    d_state->to_control.push_back(std::move(message));
    if (d_state->to_control.size() > most_waiting_control) {
        d_state->to_control.pop_front();
        ++d_state->dropped_control;
    }
}

void frame_scheduler::set_time_wanted(bool is_wanted) { d_state->is_time_wanted = is_wanted; }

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
    counts.dropped_control = d_state->dropped_control;
    counts.corrupt_acknowledgements = d_state->corrupt;
    return counts;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
// Uses from several threads all that a header says may be shared. qa_sanitizers.py builds it with
// the thread sanitizer, and runs it.
#include "driver.h"

#include "kernels/numerics/shared_loops.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/coding/crc.h>
#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

#include <algorithm>
#include <thread>
#include <utility>

using samples = std::vector<cfloat>;

namespace
{

/// Calls each step with 0, 1, ... on a thread of its own, all in lockstep. To the sanitizer a
/// relaxed counter orders nothing, so a step that lacks its lock shows however the threads run.
template <typename... Steps>
void together(int rounds, Steps... steps)
{
    std::atomic<size_t> arrivals = 0;
    const auto repeat = [&](auto step) {
        for (int round = 0; round < rounds; ++round) {
            arrivals.fetch_add(1, std::memory_order_relaxed);
            while (arrivals.load(std::memory_order_relaxed) < (round + 1) * sizeof...(steps))
                std::this_thread::sleep_for(std::chrono::microseconds(500));
            step(round);
        }
    };
    std::thread threads[] = {std::thread(repeat, steps)...};
    for (auto& thread : threads)
        thread.join();
}

samples random_samples(size_t n)
{
    samples result(n);
    std::generate(result.begin(), result.end(), [] { return cfloat(uniform(), uniform()); });
    return result;
}

/// Three threads apply transform(in, out), each to an input of its own, and must get what one gets.
template <typename Transform>
void share(const char* property, size_t size, Transform transform)
{
    const auto user = [&] {
        const samples in = random_samples(size);
        samples alone(size);
        transform(in.data(), alone.data());
        return [=](int) {
            samples out(size);
            transform(in.data(), out.data());
            require(out == alone, property);
        };
    };
    together(10, user(), user(), user());
}

void share_a_mailbox()
{
    constexpr int rounds = 200;
    mailbox<std::vector<int>> box(4);
    size_t taken = 0;
    int last[2] = {-1, -1};
    const auto take = [&](int round) {
        for (const auto& item : box.take(round % 2 * 1e-3)) {
            require(std::exchange(last[item[0]], item[1]) < item[1], "items keep their order");
            ++taken;
        }
    };
    together(
        rounds,
        [&](int round) {
            box.post({0, round});
        },
        [&](int round) {
            box.post({1, round}, 3);
        },
        [&](int round) { round % 8 < 4 ? take(round) : void(); },
        [&](int) { require(box.dropped() + box.posted() <= 4 * rounds, "the counts are sane"); });
    take(0);
    require(box.posted() == 2 * rounds && box.dropped() > 0 && taken + box.dropped() == 2 * rounds,
            "each item is taken or counted as dropped");
}

void share_a_link(const air_format_ptr& format, const std::vector<plan_ptr>& plans)
{
    constexpr int rounds = 60;
    const plan_ptr defaults[] = {std::make_shared<frame_plan>(format, 2, 5),
                                 std::make_shared<frame_plan>(format, 4, 3)};
    transmitter sender(defaults[0], 24, 15.0);
    std::vector<samples> bursts(rounds, samples(sender.burst_samples()));
    std::vector<bytes> sent, delivered;
    together(
        rounds,
        [&](int round) {
            if (sender.idle())
                sender.load(sent.emplace_back(random_bytes(below(2 * sender.capacity()))));
            sender.send(bursts[round].data());
        },
        [&](int round) {
            if (round % 5 == 0)
                sender.follow(round % 3 ? plans[round % 2] : nullptr, round % 4);
        },
        [&](int) { sender.renew(); },
        [&](int round) { round % 10 ? void() : sender.announce(random_bytes(10)); },
        [&](int round) { sender.set_default_plan(defaults[round % 2]); },
        [&](int) { require(sender.plan()->format() == format, "there is always a plan"); },
        [&](int) { require(sender.bursts() + sender.clipped_samples() < 1e5, "counts are sane"); });
    sent.resize(sent.size() - !sender.idle());

    frame_synchronizer detector(format);
    receiver receiver(format);
    for (const auto& plan : plans)
        receiver.add_plan(plan);
    int announcements = 0, fits = 0;
    together(
        rounds,
        [&](int round) {
            detector.push(bursts[round].data(), bursts[round].size());
            while (const auto burst = detector.pop()) {
                const auto heard = receiver.receive(*burst);
                announcements += heard.announcement.has_value();
                fits += !heard.paths.empty();
                if (heard.pdu)
                    delivered.push_back(*heard.pdu);
            }
        },
        [&](int round) { receiver.add_plan(plans[round % 2]); },
        [&](int round) { round % 10 ? void() : receiver.request_paths(); },
        [&](int) {
            const auto counts = receiver.counts();
            require(counts.frames_ok == counts.frames, "the counts are of one moment");
        });
    require(delivered == sent, "every PDU arrives, whenever the plans change");
    require(announcements == rounds / 10 && fits == rounds / 10, "each call is answered once");
    require(receiver.counts().closed_loop_frames > 0, "a plan is followed");
}

bytes control_message(uint8_t thread, uint8_t round)
{
    bytes message{'O', 'T', thread, round};
    const uint32_t check = crc32(message.data(), message.size());
    for (const int shift : {24, 16, 8, 0})
        message.push_back(check >> shift);
    return message;
}

/// Two threads give control messages to a sender, and two decode them.
void share_the_control(const air_format_ptr& format)
{
    constexpr int rounds = 20;
    transmitter sender(std::make_shared<frame_plan>(format, 2, 5), 24, std::nullopt);
    frame_synchronizer detector(format);
    receiver target(format);
    std::vector<bytes> heard[2];
    target.start(2, [&](burst_outcome outcome) {
        if (const auto& control = outcome.frames.front().report.header.control)
            for (const auto& message : control->messages)
                heard[message.at(2)].push_back(message);
    });
    const auto send = [&](int round) {
        if (round % 2 && sender.idle())
            sender.load(random_bytes(10));
        samples air;
        if (const auto burst = sender.next(); !burst.frames.empty())
            sender.modulate(burst, air);
        air.resize(air.size() + 256);
        detector.push(air.data(), air.size());
        for (samples found; const auto start = detector.pop_samples(found);)
            target.submit(*start, std::move(found));
    };
    together(
        rounds, send, [&](int round) { sender.send_control(control_message(0, round)); },
        [&](int round) { sender.send_control(control_message(1, round)); },
        [&](int round) { sender.set_time_wanted(round % 3); },
        [&](int) { require(sender.counts().dropped_control == 0, "no message gives way"); },
        [&](int) { require(target.counts().bad_control == 0, "each control decodes"); });
    send(0);
    target.drain(60);
    for (const int thread : {0, 1}) {
        require(heard[thread].size() == rounds, "every control message arrives once");
        for (int round = 0; round < rounds; ++round)
            require(heard[thread][round] == control_message(thread, round),
                    "a thread's control messages keep their order");
    }
}

/// A sender designs ahead on a thread of its own, while others design from the same models.
void share_plans_that_move(const air_format_ptr& format)
{
    plan_request request;
    request.kind = plan_request::precoder::evd;
    request.layout = format->layout();
    request.moves = true;
    request.plan_id = moving_plan::named_ticks;
    request.snr = 15 << 8;
    request.model = {{12000, 0, 0, 1 << 20, 0, 0}, {0, 9000, 300, -(1 << 20), 0, 0}};
    request.model_horizon = UINT32_MAX;
    const auto moving = std::make_shared<moving_plan>(format, request);

    frame_scheduler sender(moving->open_loop());
    sender.set_unbroken(true);
    sender.follow_moving(moving);
    int designed = 0;
    const auto send = [&](int) {
        if (sender.idle())
            sender.load(random_bytes(10));
        const auto burst = sender.next();
        designed += !burst.frames.empty() && burst.plan->moment();
        sender.advance_to(sender.position() + sender.samples_to_deadline().value_or(0));
    };
    const auto design = [&](int round) {
        require(bool(moving->at({uint32_t(round / 2), 0})), "each time has its plan");
    };
    together(
        8, send, design, design, [&](int) { sender.follow_moving(moving); },
        [&](int) { require(bool(sender.plan()), "there is always a plan"); });
    // The time leaps to each deadline, so a design has only the sleep.
    for (int round = 0; round < 60 && !designed; ++round) {
        std::this_thread::sleep_for(std::chrono::milliseconds(1 << round / 5));
        sender.renew();
        send(round);
    }
    require(designed > 0, "a frame that was designed ahead leaves");
}

/// Three threads decode, and pass each acknowledgement to the sender as its own thread goes on.
void share_a_link_that_retransmits(const air_format_ptr& format, const plan_ptr& plan)
{
    constexpr size_t pdus = 40;
    const auto open_loop = std::make_shared<frame_plan>(format, 4, 5);
    transmitter sender(open_loop, 24, std::nullopt, {0, link_settings::max_retries, 1});
    frame_synchronizer detector(format);
    const auto target = std::make_shared<receiver>(format, link_settings::max_retries);
    target->add_plan(plan);
    std::vector<bytes> sent, delivered;
    target->start(3, [&](burst_outcome outcome) {
        for (const auto& message : outcome.messages)
            delivered.push_back(message.pdu.value());
        sender.acknowledge(outcome.frames.back().acknowledgement);
    });
    const auto source = [&](size_t capacity) {
        return sent.size() < pdus ? std::optional(sent.emplace_back(random_bytes(capacity)))
                                  : std::nullopt;
    };
    const auto send = [&](int round) {
        samples air;
        if (const auto burst = sender.next(source, round, 2); !burst.frames.empty())
            sender.modulate(burst, air);
        // Every third burst is too noisy for its payload, and a few are not heard at all.
        for (auto& sample : air)
            sample = sample * float(round % 11 != 5) +
                     cfloat(uniform(), uniform()) * (round % 3 ? 0.01f : 0.6f);
        air.resize(air.size() + 256);
        detector.push(air.data(), air.size());
        for (samples found; const auto start = detector.pop_samples(found);)
            target->submit(*start, std::move(found));
    };
    int round = 40;
    together(
        round, send, [&](int round) { sender.follow(round % 8 < 4 ? plan : nullptr); },
        [&](int) {
            sender.acknowledge({'O', 'A', 1, 2, 3});
        },
        [&](int) { target->add_plan(plan); },
        [&](int round) { round % 10 ? void() : target->request_paths(); },
        [&](int) { require(target->counts().pdus <= pdus, "no PDU comes twice"); },
        [&](int) { require(sender.counts().settled <= pdus, "no frame is settled twice"); });
    for (; sender.counts().settled < pdus && round < 1000; target->drain(60))
        send(round++);
    target->drain(60);
    require(delivered == sent && sent.size() == pdus, "every PDU arrives once and in order");
    const auto counts = sender.counts();
    require(counts.repair_frames > 0 && counts.resent_frames > 0, "frames are repaired and resent");
    require((counts.moved_frames > 0) == (format->version() > 2),
            "in air format 3 alone, frames move to the plan in force");
}

template <typename T>
sparse_rows<T> identity(int n)
{
    sparse_rows<T> result{{0}, {}, std::vector<T>(n, 1)};
    for (int row = 0; row < n; ++row) {
        result.columns.push_back(row);
        result.starts.push_back(row + 1);
    }
    return result;
}

std::shared_ptr<mode_basis> random_eigen_basis(size_t n)
{
    const auto reals = [](size_t count) {
        std::vector<float> values(count);
        std::generate(values.begin(), values.end(), [] { return uniform() / 8; });
        return values;
    };
    const std::vector<double> ones(n, 1);
    const tridiagonal_form form{ones, ones, random_samples(n), reals(2 * n * n)};
    return make_eigen_basis({std::make_shared<tridiagonal_form>(form), reals(n * n),
                             random_samples(n), ones, identity<cdouble>(n), identity<double>(n),
                             identity<double>(n)});
}

void share_the_transforms(const std::vector<plan_ptr>& plans)
{
    constexpr size_t n = 48;
    const fft shared(n, 1, fft::forward);
    share("threads may share an fft, and make others", n, [&](auto in, auto out) {
        shared.execute(in, out);
        shared.execute(out, out);
        fft(n / 2, 2, fft::inverse).execute(out, out);
    });

    const pulse_filter filter({0.1f, 0.5f, 1, 0.5f, 0.1f}, 2);
    share("threads may share a pulse_filter", n, [&](auto in, auto out) {
        samples shaped(2 * n + filter.taps());
        filter.interpolate(in, n, shaped.data());
        filter.decimate(shaped.data(), n, out);
    });

    for (const auto& basis : {make_fourier_basis(random_samples(n)), random_eigen_basis(n)})
        share("threads may share a mode_basis", 2 * n, [&](auto in, auto out) {
            samples sent(2 * n);
            basis->precode(in, sent.data(), 2);
            basis->equalize(sent.data(), out, 2);
        });

    for (const auto& plan : plans)
        share("threads may share a frame_plan", plan->symbols(), [&](auto in, auto out) {
            samples sent(plan->symbols());
            if (plan->kind() == frame_plan::basis::dense)
                plan->copy_mode(0, 1, sent.data());
            plan->precode(0, in, sent.data());
            plan->precode_adjoint(0, sent.data(), out);
        });
}

/// Two threads run loops, of which every other throws, and two help.
void share_loops()
{
    shared_loops loops;
    std::atomic<int> ended = 0, helped = 0;
    const auto run = [&](int round) {
        const auto owner = std::this_thread::get_id();
        std::vector<int> calls(round);
        bool has_thrown = false;
        try {
            loops.run(calls.size(), [&](size_t i) {
                std::this_thread::sleep_for(std::chrono::microseconds(500));
                helped += std::this_thread::get_id() != owner;
                if (++calls[i] && i == 0 && round % 2)
                    throw std::runtime_error("of the loop's body");
            });
        } catch (const std::runtime_error&) {
            has_thrown = true;
        }
        require(calls == std::vector(round, 1), "a shared loop makes each call once");
        require(has_thrown == round % 2, "it throws to its owner what a call threw");
        ++ended;
        loops.wake();
    };
    const auto help = [&](int round) { loops.help_until([&] { return ended >= 2 * round + 2; }); };
    together(30, run, run, help, help);
    require(helped > 0, "threads that wait take a share");
}

void share_a_reduction()
{
    constexpr size_t n = 340;
    std::vector<cdouble> entries(n * n);
    std::generate(entries.begin(), entries.end(), uniform);
    const auto whole = [&](size_t) { return matrix_panel{entries.data(), n}; };
    const double alone = tridiagonalize(n, whole).diagonal[9];
    require(std::abs(tridiagonalize(n, whole, 2).diagonal[9] - alone) < 1e-9,
            "threads that share a reduction give what one does");
}

} // namespace

int main()
{
    const auto format = sinc_format(64, 6, 2, 8, 8, 1);
    const std::vector plans{random_plan(format, 1, false), random_plan(format, 2, true)};
    share_a_mailbox();
    share_a_link(format, plans);
    for (const int version : {2, 3}) {
        const auto later = std::make_shared<air_format>(*format, air_layout{version, 128, true});
        share_a_link_that_retransmits(later, random_plan(later, 3, false));
    }
    share_the_control(std::make_shared<air_format>(*format, air_layout{3, 128, true}));
    share_plans_that_move(std::make_shared<air_format>(*format, air_layout{3, 64, false}));
    share_the_transforms(plans);
    share_loops();
    share_a_reduction();
}

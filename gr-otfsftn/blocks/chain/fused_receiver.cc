// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/frame_block.h"
#include "blocks/common/reception_ports.h"
#include "blocks/synchronization/fault_log.h"
#include "blocks/synchronization/sample_clock.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plan_directory.h"
#include "kernels/chain/parallel_receiver.h"
#include "kernels/numerics/require.h"

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

using kernel::parallel_receiver;

/// The part of a block that decodes bursts and publishes what they come to.
template <typename Base>
class decoding_block : public Base
{
public:
    ~decoding_block() override { d_receiver->demodulator().set_plan_finder({}); }

    std::shared_ptr<reception_box> receptions() const override { return d_link.receptions; }
    uint64_t refused_plans() const override { return d_directory.refused(); }
    void set_reporting(bool all) override { d_reporting = all; }
    void send_feedback(const std::vector<uint8_t>& request) override { d_link.send(request); }

    bool start() override
    {
        d_link.set_running(true);
        if (!d_pool)
            d_pool.emplace(d_receiver, d_threads,
                           [this](auto outcome) { publish(std::move(outcome)); });
        return Base::start();
    }

    bool stop() override
    {
        // Ports may be rewired from here on, so no worker may be left to publish.
        try {
            while (d_pool && !d_pool->drain(1)) {
            }
        } catch (const std::exception& error) {
            this->give_up(error.what());
        }
        d_pool.reset();
        d_link.set_running(false);
        return Base::stop();
    }

protected:
    template <typename... BaseArguments>
    decoding_block(std::shared_ptr<kernel::receiver> receiver, double symbol_rate,
                   double view_interval_seconds, const pmt::pmt_t& frame, int threads,
                   BaseArguments... base)
        : Base(base...), d_receiver(std::move(receiver)), d_symbol_rate(symbol_rate),
          d_threads(
              kernel::require_range("the threads", threads, 1, parallel_receiver::max_threads)),
          d_view_timer(view_interval_seconds), d_designs(!pmt::is_null(frame)),
          d_directory(*this, frame)
    {
        this->message_port_register_out(d_channel_port);
        d_receiver->demodulator().set_plan_finder([this](const kernel::air_header& header) {
            const std::lock_guard lock(d_directory_mutex);
            return d_directory.find(header).plan;
        });
    }

    virtual void publish(kernel::burst_outcome outcome)
    {
        d_ports.publish(outcome);
        for (auto& message : outcome.messages)
            if (message.announcement)
                take_announcement(std::move(message));
        if (outcome.frames.empty() || !outcome.frames.back().report.has_header())
            return;
        const auto& last = outcome.frames.back();
        if (!last.acknowledgement.empty())
            d_link.send(last.acknowledgement);
        if (!last.report.header.is_repair() && d_view_timer.is_due())
            publish_views(last.report);
        for (auto& heard : outcome.frames)
            if (d_reporting || !heard.acknowledgement.empty())
                d_link.report(std::move(heard));
    }

    const std::shared_ptr<kernel::receiver> d_receiver;
    const double d_symbol_rate;
    std::optional<parallel_receiver> d_pool; ///< while the flowgraph runs
    chooser_link d_link{*this};
    std::atomic<bool> d_reporting = false;

private:
    void take_announcement(kernel::reception message)
    {
        if (const std::lock_guard lock(d_directory_mutex); d_designs)
            d_directory.learn(*message.announcement);
        if (!d_designs)
            d_link.report(std::move(message));
    }

    void publish_views(const kernel::burst_report& report)
    {
        const auto& demodulator = d_receiver->demodulator();
        const auto outcome = d_ports.describe(report);
        if (is_connected(*this, d_channel_port))
            this->message_port_pub(
                d_channel_port,
                pmt::dict_update(
                    outcome, describe_fit(demodulator.paths(), report.found.level, d_symbol_rate)));
        if (demodulator.plan())
            d_ports.publish_views(outcome, *demodulator.plan(), demodulator.symbols());
    }

    const int d_threads;
    view_timer d_view_timer;
    const bool d_designs;
    std::mutex d_directory_mutex;
    plan_directory d_directory;
    const pmt::pmt_t d_channel_port = pmt::intern("channel");
    reception_ports d_ports{*this, d_symbol_rate};
};

class receiver_back_impl final : public decoding_block<frame_block<receiver_back, gr_complex>>
{
public:
    receiver_back_impl(std::shared_ptr<kernel::receiver> receiver, double symbol_rate,
                       double view_interval_seconds, const pmt::pmt_t& frame)
        : decoding_block(std::move(receiver), symbol_rate, view_interval_seconds, frame, 1,
                         "receiver_back", "the input must come from a receiver_front",
                         output_stream::none)
    {
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>&) override
    {
        auto found = boost::any_cast<kernel::acquisition>(
            pmt::any_ref(require_tag(in, pmt::intern("acquisition"))));
        found.note = describe(found, d_symbol_rate);
        d_pool->submit({found, in.items, true});
    }
};

/// Samples that are searched at once: few enough to stay in the cache.
constexpr size_t chunk = 8192;
/// Seconds of work that may pile up: about one long burst, and well within a radio's buffers.
constexpr double most_arrears = 0.01;

class fused_receiver_impl final : public decoding_block<fused_receiver>
{
public:
    fused_receiver_impl(std::shared_ptr<kernel::receiver> receiver, const air_frame& frame,
                        double view_interval_seconds, options chosen)
        : decoding_block(std::move(receiver), frame.symbol_rate(), view_interval_seconds,
                         frame.parameters, chosen.threads, "fused_receiver",
                         io_signature::make(1, 1, sizeof(gr_complex)),
                         io_signature::make(chosen.stream, chosen.stream, chosen.stream)),
          d_options(chosen), d_synchronizer(frame.format),
          d_sample_rate(frame.symbol_rate() * frame.format->pulse().sps()), d_clock(d_sample_rate),
          d_passes(chosen.max_passes)
    {
        set_max_passes(chosen.max_passes);
        set_tag_propagation_policy(TPP_DONT);
    }

    ~fused_receiver_impl() override { d_pool.reset(); }

    void forecast(int, gr_vector_int& required) override
    {
        const std::lock_guard lock(d_mutex);
        const bool needs_input = d_bytes.empty() && (d_has_ended || !detail()->input(0)->done());
        required[0] = needs_input * (1 + d_holds_sample);
    }

    kernel::input_statistics statistics() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_statistics;
    }

    uint64_t shed_bursts() const override { return d_shed; }
    void set_max_passes(int passes) override
    {
        d_max_passes = kernel::iterative_decoder::require_passes(passes);
    }
    void set_pacing(bool paces) override { d_paces = paces; }
    void note_answered(size_t receptions) override { d_link.note_answered(receptions); }

    bool stop() override
    {
        d_left_bytes = d_options.stream && has_unread_output(*this);
        return decoding_block::stop();
    }

private:
    void drop_partial_frames() override
    {
        d_holds_sample = false;
        d_decoding = 0;
        d_synchronizer.expect_break();
        if (d_left_bytes)
            warn_of_gap("locking or stopping the flowgraph dropped bytes at the output");
    }

    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        // Bytes that wait for room hold the samples back.
        if (const size_t written = write_bytes(static_cast<uint8_t*>(out), space))
            return written;
        size_t searched = d_holds_sample;
        d_last_time = std::chrono::steady_clock::now();
        for (submit_bursts(); searched < available && !has_bytes(); submit_bursts()) {
            const size_t count = std::min(available - searched, chunk);
            read_times(nitems_read(0) + d_holds_sample, count);
            d_synchronizer.push(static_cast<const gr_complex*>(in) + searched, count);
            consume_each(count + d_holds_sample - 1);
            d_holds_sample = true;
            searched += count;
            d_has_ended = false;
            account(count);
        }
        account(0);
        if (!d_has_ended && input_ends_after(*this, d_holds_sample))
            end_stream();
        {
            const std::lock_guard lock(d_mutex);
            d_statistics = d_synchronizer.statistics();
        }
        return write_bytes(static_cast<uint8_t*>(out), space);
    }

    void read_times(uint64_t first, size_t count)
    {
        std::vector<tag_t> tags;
        get_tags_in_range(tags, 0, first, first + count);
        d_clock.read(tags, first, d_synchronizer);
    }

    void submit_bursts()
    {
        for (std::vector<gr_complex> samples; auto found = d_synchronizer.pop_samples(samples);) {
            d_faults.update(*d_logger, d_synchronizer.statistics(), d_symbol_rate);
            found->note =
                with(describe(*found, d_symbol_rate), {{"rx_time", d_clock.time_of(found->start)}});
            const bool is_live = d_options.real_time.value_or(d_clock.is_of_radio());
            if (!is_live && (d_paces || (d_reporting && is_fed_by_sender(*this))))
                wait_for_chooser(found->header.value_or(kernel::air_header{}));
            const int passes = is_live ? affordable_passes() : d_max_passes.load();
            ++d_decoding;
            d_pool->submit({*found, std::move(samples), false, passes});
        }
    }

    /// Frames that can be repaired are left to the threads, since a stale plan costs them little.
    void wait_for_chooser(const kernel::air_header& next) const
    {
        d_link.wait_for_answers([&] { return next.epoch ? 0 : d_decoding * next.frames; });
    }

    /// Adds the time that this thread has worked, or waited for the others, less that of the
    /// signal.
    void account(size_t samples)
    {
        const auto now = std::chrono::steady_clock::now();
        const std::chrono::duration<double> spent = now - std::exchange(d_last_time, now);
        d_arrears =
            std::clamp(d_arrears + spent.count() - samples / d_sample_rate, 0.0, 4 * most_arrears);
    }

    /// A radio does not wait. So passes are halved while work piles up, and come back one by one.
    int affordable_passes()
    {
        const bool is_behind = d_arrears > most_arrears;
        d_passes =
            is_behind ? std::max(d_passes / 2, 1) : std::min(d_passes + 1, d_max_passes.load());
        if (is_behind && is_worth_logging(++d_shed) && d_shed > 1)
            d_logger->warn("the processor is behind the radio, so {:d} bursts have had fewer "
                           "passes of the decoder: give the receiver more threads, or lower the "
                           "sample rate",
                           d_shed.load());
        return d_passes;
    }

    void end_stream()
    {
        for (submit_bursts(); d_synchronizer.lacks_tail(); submit_bursts())
            d_synchronizer.finish();
        while (!d_pool->drain(0.01))
            leave_work_if_interrupted();
        publish(d_receiver->flush());
        consume_each(d_holds_sample);
        d_holds_sample = false;
        d_has_ended = true;
    }

    void publish(kernel::burst_outcome outcome) override
    {
        if (d_options.stream)
            keep_bytes(outcome.messages);
        const bool is_of_burst = !outcome.frames.empty();
        decoding_block::publish(std::move(outcome));
        d_decoding -= is_of_burst;
    }

    void keep_bytes(const std::vector<kernel::reception>& messages)
    {
        if (const auto gaps = d_receiver->counts().gaps; std::exchange(d_gaps, gaps) != gaps)
            warn_of_gap("frames were lost, which retries and feedback at both ends prevent");
        for (const auto& message : messages) {
            if (!message.pdu)
                continue;
            const std::lock_guard lock(d_mutex);
            d_bytes.insert(d_bytes.end(), message.pdu->begin(), message.pdu->end());
        }
        detail()->d_tpb.notify_msg(); // wakes the scheduler
    }

    void warn_of_gap(const std::string& cause)
    {
        if (is_worth_logging(++d_warnings))
            d_logger->warn("the byte stream has a gap ({:d} so far): {:s}",
                           std::max(d_gaps, d_warnings), cause);
    }

    bool has_bytes() const
    {
        const std::lock_guard lock(d_mutex);
        return !d_bytes.empty();
    }

    size_t write_bytes(uint8_t* out, size_t space)
    {
        const std::lock_guard lock(d_mutex);
        const size_t count = out ? std::min(space, d_bytes.size()) : 0;
        std::copy_n(d_bytes.begin(), count, out);
        d_bytes.erase(d_bytes.begin(), d_bytes.begin() + count);
        return count;
    }

    const options d_options;
    kernel::frame_synchronizer d_synchronizer;
    fault_log d_faults;
    const double d_sample_rate;
    sample_clock d_clock;
    bool d_has_ended = false;
    /// The last sample searched stays in the input. A sink whose input is empty would end with no
    /// further call, and its listeners before the bursts that are still being decoded.
    bool d_holds_sample = false;

    std::atomic<int> d_max_passes;
    int d_passes;
    std::chrono::steady_clock::time_point d_last_time;
    double d_arrears = 0; ///< in seconds
    std::atomic<uint64_t> d_shed = 0;

    std::atomic<bool> d_paces = false;
    std::atomic<uint64_t> d_decoding = 0; ///< bursts

    uint64_t d_gaps = 0, d_warnings = 0;
    bool d_left_bytes = false; ///< in the output, as the last run stopped
    mutable std::mutex d_mutex;
    std::deque<uint8_t> d_bytes;
    kernel::input_statistics d_statistics;
};

} // namespace

receiver_back::sptr receiver_back::make(std::shared_ptr<kernel::receiver> receiver,
                                        double symbol_rate, double view_interval_seconds,
                                        pmt::pmt_t frame)
{
    if (!receiver || !(symbol_rate > 0))
        throw std::invalid_argument("the block needs a receiver and a positive symbol rate");
    return gnuradio::make_block_sptr<receiver_back_impl>(std::move(receiver), symbol_rate,
                                                         view_interval_seconds, frame);
}

std::shared_ptr<fused_receiver> fused_receiver::make(std::shared_ptr<kernel::receiver> receiver,
                                                     air_frame frame, double view_interval_seconds,
                                                     options chosen)
{
    return gnuradio::make_block_sptr<fused_receiver_impl>(std::move(receiver), frame,
                                                          view_interval_seconds, chosen);
}

} // namespace gr::otfsftn

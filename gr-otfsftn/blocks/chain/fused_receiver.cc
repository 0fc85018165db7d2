// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/chain/outcome_ports.h"
#include "blocks/common/wiring.h"
#include "blocks/synchronization/fault_log.h"
#include "blocks/synchronization/sample_clock.h"
#include "kernels/chain/burst_pipeline.h"

#include <gnuradio/buffer_reader.h>

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

/// Samples that are searched at once: few enough to stay in the cache.
constexpr size_t chunk = 8192;
/// A radio that is further behind overflows, and has then caught up.
constexpr double most_arrears = kernel::receiver::radio_buffer_seconds;

class fused_receiver_impl final : public fused_receiver
{
public:
    fused_receiver_impl(std::shared_ptr<kernel::receiver> receiver, const air_frame& frame,
                        double view_interval_seconds, options chosen)
        : fused_receiver("fused_receiver", io_signature::make(1, 1, sizeof(gr_complex)),
                         io_signature::make(chosen.stream, chosen.stream, chosen.stream)),
          d_receiver(std::move(receiver)), d_symbol_rate(frame.symbol_rate()),
          d_ports(*this, *d_receiver, d_symbol_rate, view_interval_seconds, frame.parameters),
          d_options(chosen), d_synchronizer(frame.format), d_sample_rate(frame.sample_rate()),
          d_clock(d_sample_rate)
    {
        kernel::require_range("the threads", chosen.threads, 1,
                              kernel::burst_pipeline::max_threads);
        set_max_passes(chosen.max_passes);
        set_tag_propagation_policy(TPP_DONT);
    }

    ~fused_receiver_impl() override { d_receiver->stop(); }

    std::shared_ptr<reception_box> receptions() const override
    {
        return d_ports.chooser.receptions;
    }
    uint64_t refused_plans() const override { return d_ports.designs.refused(); }
    void set_reporting(bool all) override { d_ports.is_reporting = all; }
    void send_feedback(const std::vector<uint8_t>& request) override
    {
        d_ports.chooser.send(request);
    }
    std::shared_ptr<feedback_box> sent_feedback() const override { return d_ports.chooser.sent; }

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

    uint64_t shed_bursts() const override { return d_receiver->load().shed_bursts; }
    void set_max_passes(int passes) override { d_receiver->set_max_passes(passes); }
    void set_pacing(bool paces) override { d_paces = paces; }
    void note_answered(size_t receptions) override { d_ports.chooser.note_answered(receptions); }

    bool start() override
    {
        d_is_behind_radio = is_fed_by_radio(*this);
        d_ports.start();
        d_receiver->start(d_options.threads, [this](auto outcome) { publish(std::move(outcome)); });
        return guarded_block::start();
    }

    bool stop() override
    {
        // Ports may be rewired from here on, so no worker may be left to publish.
        d_ports.designs.set_stopping(true);
        try {
            while (!d_receiver->drain(1)) {
            }
        } catch (const std::exception& error) {
            give_up(error.what());
        }
        d_receiver->stop();
        d_ports.chooser.set_running(false);
        d_left_bytes = d_options.stream && has_unread_output(*this);
        return guarded_block::stop();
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
            const bool is_live =
                d_options.real_time.value_or(d_is_behind_radio.value_or(d_clock.has_times()));
            if (!is_live && (d_paces || (d_ports.is_reporting && is_fed_by_sender(*this))))
                wait_for_chooser(found->header.value_or(kernel::air_header{}));
            if (std::exchange(d_was_live, is_live) != is_live)
                d_receiver->set_real_time(is_live ? d_sample_rate : 0);
            if (is_live) {
                d_receiver->set_arrears(d_arrears);
                warn_of_shedding();
            }
            ++d_decoding;
            d_receiver->submit(*found, std::move(samples));
        }
    }

    /// Frames that can be repaired are left to the threads, since a stale plan costs them little.
    void wait_for_chooser(const kernel::air_header& next) const
    {
        d_ports.chooser.wait_for_answers([&] { return next.epoch ? 0 : d_decoding * next.frames; });
    }

    /// Adds the time that this thread has worked, or waited for the others, less that of the
    /// signal.
    void account(size_t samples)
    {
        const auto now = std::chrono::steady_clock::now();
        const std::chrono::duration<double> spent = now - std::exchange(d_last_time, now);
        d_arrears =
            std::clamp(d_arrears + spent.count() - samples / d_sample_rate, 0.0, most_arrears);
    }

    void warn_of_shedding()
    {
        const uint64_t shed = shed_bursts();
        if (shed < d_next_warning)
            return;
        d_next_warning = 2 * shed;
        d_logger->warn("the processor is behind the radio: {:d} bursts have had less time than "
                       "they could use. Under auto it asks for cheaper frames or for pauses. For "
                       "more, give the receiver more threads, or lower the sample rate",
                       shed);
    }

    void end_stream()
    {
        for (submit_bursts(); d_synchronizer.lacks_tail(); submit_bursts())
            d_synchronizer.finish();
        while (!d_receiver->drain(0.01))
            leave_work_if_interrupted();
        publish(d_receiver->flush());
        consume_each(d_holds_sample);
        d_holds_sample = false;
        d_has_ended = true;
    }

    void publish(kernel::burst_outcome outcome)
    {
        if (d_options.stream)
            keep_bytes(outcome.messages);
        const bool is_of_burst = !outcome.frames.empty();
        d_ports.publish(std::move(outcome));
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

    const std::shared_ptr<kernel::receiver> d_receiver;
    const double d_symbol_rate;
    outcome_ports d_ports;
    const options d_options;
    std::optional<bool> d_is_behind_radio, d_was_live;
    kernel::frame_synchronizer d_synchronizer;
    fault_log d_faults;
    const double d_sample_rate;
    sample_clock d_clock;
    bool d_has_ended = false;
    /// The last sample searched stays in the input. A sink whose input is empty would end with no
    /// further call, and its listeners before the bursts that are still being decoded.
    bool d_holds_sample = false;

    std::chrono::steady_clock::time_point d_last_time;
    double d_arrears = 0;         ///< in seconds
    uint64_t d_next_warning = 16; ///< a few bursts may be short of time as the link starts

    std::atomic<bool> d_paces = false;
    std::atomic<uint64_t> d_decoding = 0; ///< bursts

    uint64_t d_gaps = 0, d_warnings = 0;
    bool d_left_bytes = false; ///< in the output, as the last run stopped
    mutable std::mutex d_mutex;
    std::deque<uint8_t> d_bytes;
    kernel::input_statistics d_statistics;
};

} // namespace

std::shared_ptr<fused_receiver> fused_receiver::make(std::shared_ptr<kernel::receiver> receiver,
                                                     air_frame frame, double view_interval_seconds,
                                                     options chosen)
{
    return gnuradio::make_block_sptr<fused_receiver_impl>(std::move(receiver), frame,
                                                          view_interval_seconds, chosen);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/dd_channel.h>

#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plain.h"
#include "blocks/tags/plan_tag.h"
#include "kernels/channel/trace.h"

#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

namespace gr::otfsftn
{
namespace
{

class dd_channel_impl final : public dd_channel
{
public:
    dd_channel_impl(schedule paths, timing frames, double snr_db, uint64_t seed)
        : dd_channel("dd_channel", io_signature::make(1, 1, sizeof(gr_complex)),
                     io_signature::make(1, 1, sizeof(gr_complex))),
          d_timing(frames), d_channel(seed)
    {
        if (!(frames.sample_rate > 0) || frames.untagged_length == 0)
            throw std::invalid_argument("the sample rate and the frame length must be positive");
        set_snr_db(snr_db);
        set_schedule(std::move(paths));
        message_port_register_out(d_port);
    }

    void set_snr_db(double snr_db) override
    {
        if (!(snr_db >= -300))
            throw std::invalid_argument("the SNR must be a number from -300 dB up, not NaN");
        d_noise_variance = std::pow(10, -snr_db / 10);
    }

    void set_schedule(schedule paths) override
    {
        // Paths that the kernel refuses fail here, in the caller's thread.
        if (paths.trace.leg_at) {
            kernel::channel(0).follow(paths.trace, -d_timing.time_zero);
            paths.frames_per_draw = 0;
            paths.repeat = false;
        } else {
            kernel::channel(0).set_paths(paths.draw(0), -d_timing.time_zero);
        }
        std::atomic_store(&d_latest, std::make_shared<const schedule>(std::move(paths)));
    }

    void forecast(int, gr_vector_int& required) override
    {
        required[0] = detail()->input(0)->done() ? 1 : d_required;
    }

private:
    void drop_partial_frames() override
    {
        d_required = 1;
        if (d_tagged)
            d_frame_start = (d_frame_end = d_clock) - 1;
    }

    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        const auto next = look_for_frame(available);
        size_t count = std::min(available, space);
        if (d_frame_end > d_clock)
            count = std::min<uint64_t>(count, d_frame_end - d_clock);
        if (next)
            count = std::min(count, next->distance + 1);

        // The interpolator looks ahead, but never waits for what follows a burst or the stream.
        size_t known = available;
        if (d_tagged && d_frame_end > d_clock && d_frame_end - d_clock <= available)
            known = d_frame_end - d_clock;
        else if (!input_has_ended(available))
            count = std::min(count, available - std::min(available, kernel::channel::lookahead));
        d_required = count > 0 ? 1 : available + 1;

        d_channel.set_noise_variance(d_noise_variance);
        d_channel.process(static_cast<const gr_complex*>(in), count, known - count,
                          static_cast<gr_complex*>(out));
        d_clock += count;
        consume_each(count);
        return count;
    }

    bool input_has_ended(size_t available)
    {
        auto& input = *detail()->input(0);
        const thread::scoped_lock lock(*input.mutex());
        return input.done() && size_t(input.items_available()) == available;
    }

    /// Begins a frame if one starts at this sample. Returns the next, seen from one sample on.
    std::optional<frame_start> look_for_frame(size_t available)
    {
        if (d_frames == 0 || d_clock != d_frame_start) {
            if (const auto tagged = find_frame(*this, nitems_read(0), 1)) {
                if (!std::exchange(d_tagged, true))
                    d_frames = 0;
                begin_frame(tagged->length, planned_number());
            } else if (!d_tagged && d_clock >= d_frame_end) {
                begin_frame(d_timing.untagged_length, d_frames);
            }
        }
        return find_frame(*this, nitems_read(0) + 1, available - 1);
    }

    /// A plan for a known channel goes by its frame's number, which is ahead once frames were lost.
    uint64_t planned_number()
    {
        frame<gr_complex> next;
        get_tags_in_window(next.tags, 0, 0, 1);
        const auto number = next.find(frame_number_key);
        return pmt::is_uint64(number) && !pmt::is_null(next.find(plan_check_key))
                   ? std::max(pmt::to_uint64(number), d_frames)
                   : d_frames;
    }

    void begin_frame(size_t length, uint64_t number)
    {
        const auto latest = std::atomic_load(&d_latest);
        const uint64_t period = latest->frames_per_draw;
        const uint64_t in_draw = period ? number % period : number;
        const bool jumps = std::exchange(d_frames, number) != number;
        const bool new_draw = in_draw == 0 || jumps;
        if (latest->trace.leg_at) {
            if (latest != d_schedule)
                d_channel.follow(latest->trace, 0);
        } else if (new_draw || latest != d_schedule) {
            d_paths = latest->draw(period ? d_frames / period : 0);
            d_channel.set_paths(d_paths, 0);
        }
        d_schedule = latest;
        if (new_draw || latest->repeat)
            d_draw_start = d_clock - (latest->repeat ? 0 : in_draw * d_timing.untagged_length);
        const double elapsed = d_clock - d_draw_start;
        d_channel.set_time(elapsed - d_timing.time_zero);

        const auto truth = describe(elapsed);
        add_item_tag(0, nitems_written(0), pmt::intern("true_paths"), truth);
        message_port_pub(d_port, truth);
        d_frame_start = d_clock;
        d_frame_end = d_clock + length;
        ++d_frames;
    }

    /// The paths in seconds and hertz, as they stand so many samples into their draw.
    pmt::pmt_t describe(double elapsed) const
    {
        const double rate = d_timing.sample_rate;
        const auto& trace = d_schedule->trace;
        auto paths = trace.leg_at ? kernel::paths_at(trace, elapsed) : d_paths;
        std::vector<double> drifts;
        for (auto& path : paths) {
            path = trace.leg_at ? path : path.after(elapsed);
            drifts.push_back(path.drift * rate * rate);
        }
        const auto truth = with(otfsftn::describe(paths, rate),
                                {{"frame", pmt::from_uint64(d_frames)},
                                 {"noise_variance", pmt::from_double(d_noise_variance)}});
        const bool moves =
            std::any_of(drifts.begin(), drifts.end(), [](double d) { return d != 0; });
        return moves ? with(truth, {{"drifts", to_pmt(drifts)}}) : truth;
    }

    const pmt::pmt_t d_port = pmt::intern("paths");
    const timing d_timing;
    std::atomic<double> d_noise_variance;
    std::shared_ptr<const schedule> d_latest;   ///< shared with set_schedule()
    std::shared_ptr<const schedule> d_schedule; ///< the one that gave d_paths
    std::vector<kernel::channel_path> d_paths;
    kernel::channel d_channel;
    bool d_tagged = false;
    uint64_t d_frames = 0;
    uint64_t d_clock = 0; ///< samples so far; nitems_read() restarts when a flowgraph is locked
    uint64_t d_draw_start = 0;
    uint64_t d_frame_start = 0;
    uint64_t d_frame_end = 0;
    size_t d_required = 1;
};

} // namespace

dd_channel::sptr dd_channel::make(schedule paths, timing frames, double snr_db, uint64_t seed)
{
    return gnuradio::make_block_sptr<dd_channel_impl>(std::move(paths), frames, snr_db, seed);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/burst_clock.h"
#include "blocks/common/frame_block.h"
#include "blocks/tags/burst_tags.h"
#include "kernels/pulse/matched_filter.h"
#include "kernels/pulse/pulse_shaper.h"

#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

namespace gr::otfsftn
{
namespace
{

/// A plan for a known channel may lengthen the prefix. All else must be the block's.
const frame_shape& shape_under(const frame_shape& own, const kernel::frame_plan* plan)
{
    if (!plan)
        return own;
    const auto& planned = plan->known()->shape;
    if (own.symbols != planned.symbols || own.sps != planned.sps || own.taps != planned.taps)
        throw std::invalid_argument("the plan was made for another frame configuration: give the "
                                    "plans and this block the same frame");
    return planned;
}

class ftn_pulse_shaper_impl final : public frame_block<pulse_shaper_stage, gr_complex>
{
public:
    ftn_pulse_shaper_impl(const frame_shape& shape, pmt::pmt_t parameters,
                          std::optional<double> backoff_db, size_t flush)
        : frame_block("ftn_pulse_shaper", "give the blocks before this one the same frame",
                      output_stream::required, shape.symbols),
          d_shape(shape), d_parameters(std::move(parameters)),
          d_shaper({shape.taps, shape.sps}, backoff_db), d_clock(flush)
    {
    }

    uint64_t clipped_samples() const override { return d_clipped; }
    uint64_t flushed_samples() const override { return d_flushed; }
    void set_backoff_db(std::optional<double> backoff_db) override
    {
        d_shaper.set_backoff_db(backoff_db);
    }

    bool start() override
    {
        d_clock.start(*this);
        if (upstream_name(*this) == "qam_mapper")
            advise(*this, trouble::frames,
                   "the qam_mapper's symbols are not yet precoded: add an isfft_precoder after it");
        return frame_block::start();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto description = in.find(plan_key);
        if (is_for_air(description))
            return shape_burst(in, description, out);
        if (d_shaper.backs_off())
            throw std::invalid_argument("a back-off is for bursts. " + go_on_the_air);
        const auto& shape = shape_under(d_shape, d_tags.read(description));
        require_length(in, shape.symbols);
        out.items.resize(shape.samples());
        d_shaper.shape_frame(shape, in.items.data(), out.items.data());
    }

    void shape_burst(const frame<gr_complex>& in, const pmt::pmt_t& description,
                     frame<gr_complex>& out)
    {
        if (description != d_checked) {
            const auto planned = find_entry(description, "frame");
            require_same_frame(planned, d_parameters, "the frame_encoder's plan");
            d_sample_rate = number_at(planned, "M") * number_at(planned, "spacing") * d_shape.sps;
        }
        d_checked = description;
        if (in.items.size() <= d_shape.symbols)
            throw std::invalid_argument("a frame for the air has no preamble, header and pilots: "
                                        "add a burst_framer before this block");
        out.items.resize(in.items.size() * d_shape.sps);
        d_shaper.shape_burst(in.items.data(), in.items.size(), out.items.data());
        d_clipped = d_shaper.clipped_samples();
        d_clock.stamp(out, d_sample_rate);
        out.erase(pause_key);
        if (const auto pause = in.find(pause_key); pmt::is_uint64(pause))
            add_pause(pmt::to_uint64(pause), out.items.size());
    }

    void add_pause(uint64_t samples, size_t burst)
    {
        if (samples / (2 * kernel::plan_request::full_duty) > burst)
            throw std::invalid_argument("the tag pause asks for more silence than a receiver can");
        while (samples > 0)
            d_clock.continue_pause(samples, another() = {}, d_sample_rate);
    }

    bool is_overdue() override
    {
        if (const auto written = nitems_written(0); std::exchange(d_written, written) != written)
            d_clock.note_writing();
        return d_clock.is_flush_due(detail()->input(0)->done());
    }
    void catch_up(frame<gr_complex>& out) override
    {
        d_clock.flush(out, d_sample_rate);
        d_flushed += out.items.size();
    }

    /// The frames for a known channel are equally long, so any of them will do.
    void replace_cut_frame(frame<gr_complex>& out) override
    {
        if (d_checked)
            d_clock.replace_cut_burst(*this, out, d_sample_rate);
    }

    const frame_shape d_shape;
    const pmt::pmt_t d_parameters;
    kernel::pulse_shaper d_shaper;
    burst_clock d_clock;
    double d_sample_rate = 1;
    plan_tags d_tags;
    pmt::pmt_t d_checked;
    uint64_t d_written = 0; ///< as of the last look at the clock
    std::atomic<uint64_t> d_clipped = 0, d_flushed = 0;
};

class matched_filter_impl final : public frame_block<matched_filter, gr_complex>
{
public:
    matched_filter_impl(const frame_shape& shape, pmt::pmt_t parameters, plan_schedule plans)
        : frame_block("matched_filter",
                      "give both ends the same frame, and add a frame_synchronizer "
                      "before this block if they share no clock",
                      output_stream::required,
                      shape_under(shape, first_plan(plans).get()).samples()),
          d_shape(shape), d_parameters(std::move(parameters)), d_rrc(shape.taps, shape.sps),
          d_plans(std::move(plans))
    {
        set_min_output_buffer(0, receiving_buffer);
    }

private:
    static kernel::plan_ptr first_plan(const plan_schedule& plans)
    {
        auto plan = plans ? plans(0).plan : nullptr;
        if (plan && !plan->known())
            throw std::invalid_argument(
                "on the air the header names each plan: give the "
                "matched_filter none, and add a channel_estimator after it");
        return plan;
    }

    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        if (!pmt::is_null(in.find(burst_key)))
            return match_burst(in, out);
        if (is_for_air(in.find(plan_key)))
            throw std::invalid_argument(no_synchronizer);
        if (d_plans)
            d_tags.write(out, own_plan(in));
        const auto* plan = d_tags.read(out.find(plan_key));
        const auto& shape = shape_under(d_shape, plan);
        if (in.items.size() == shape.symbols)
            throw std::invalid_argument(
                "the input holds symbols, not samples: add an ftn_pulse_shaper to the transmitter");
        require_length(in, shape.samples());
        out.items.resize(shape.symbols);
        kernel::match_frame(d_rrc, shape, plan && plan->known()->cyclic, in.items.data(),
                            out.items.data());
    }

    void match_burst(const frame<gr_complex>& in, frame<gr_complex>& out)
    {
        require_same_frame(in.find(frame_config_key), d_parameters, "the frame_synchronizer");
        if (!d_air_pulse)
            d_air_pulse.emplace(d_shape.taps, d_shape.sps);
        out.items.resize(in.items.size() / d_shape.sps);
        const float level =
            kernel::match_burst(*d_air_pulse, in.items.data(), out.items.size(), out.items.data());
        out.set(burst_key, with(in.find(burst_key), {{"level", pmt::from_double(level)}}));
    }

    tagged_plan own_plan(const frame<gr_complex>& in)
    {
        if (const auto number = in.find(frame_number_key); pmt::is_uint64(number))
            d_frame_number = pmt::to_uint64(number);
        const auto plan = d_reader.get(d_plans, d_frame_number);
        ++d_frame_number;
        const auto check = in.find(plan_check_key);
        if (!plan.plan->known() ||
            (pmt::is_uint64(check) && !pmt::equal(check, find_entry(plan.description, "check"))))
            throw std::invalid_argument(
                "the transmitter's plan differs from the receiver's: give the "
                "matched_filter the frame_encoder's plans");
        return plan;
    }

    void report_leftover(size_t) override
    {
        advise(*this, trouble::frames,
               "the input has no tags, and is no whole number of frames: give both ends the same "
               "frame, and for bursts add a frame_synchronizer before this block");
    }

    void report_short_frame(const frame<gr_complex>& part) override
    {
        advise(*this, trouble::frames,
               is_for_air(part.find(plan_key))
                   ? no_synchronizer
                   : "a frame came shorter than it was sent, and was dropped. " + go_on_the_air);
    }

    static constexpr const char* no_synchronizer =
        "the input holds bursts that nothing has found: add a frame_synchronizer before this block";

    const frame_shape d_shape;
    const pmt::pmt_t d_parameters;
    const kernel::pulse_filter d_rrc;
    std::optional<kernel::air_pulse> d_air_pulse;
    const plan_schedule d_plans;
    schedule_reader d_reader;
    plan_tags d_tags;
    uint64_t d_frame_number = 0;
};

} // namespace

std::shared_ptr<pulse_shaper_stage> make_ftn_pulse_shaper(const frame_shape& shape,
                                                          pmt::pmt_t parameters,
                                                          std::optional<double> backoff_db,
                                                          size_t flush)
{
    return gnuradio::make_block_sptr<ftn_pulse_shaper_impl>(shape, std::move(parameters),
                                                            backoff_db, flush);
}

ftn_pulse_shaper::sptr ftn_pulse_shaper::make(const frame_shape& shape,
                                              std::optional<double> backoff_db)
{
    return make_ftn_pulse_shaper(shape, pmt::PMT_NIL, backoff_db, burst_clock::default_flush);
}

matched_filter::sptr make_matched_filter(const frame_shape& shape, pmt::pmt_t parameters,
                                         plan_schedule plans)
{
    return gnuradio::make_block_sptr<matched_filter_impl>(shape, std::move(parameters),
                                                          std::move(plans));
}

} // namespace gr::otfsftn

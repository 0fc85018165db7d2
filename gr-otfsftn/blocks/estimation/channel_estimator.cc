// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/frame_block.h"
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/estimate_tag.h"
#include "blocks/tags/model_tag.h"
#include "blocks/tags/plan_designs.h"
#include "kernels/estimation/channel_estimator.h"
#include "kernels/estimation/path_fit.h"

#include <gnuradio/block_registry.h>

namespace gr::otfsftn
{
namespace
{

using kernel::frame_status;

/// So many preambles with no header among them are more than chance.
constexpr uint64_t headers_to_blame = 8;

class channel_estimator_impl final : public frame_block<channel_estimator, gr_complex>
{
public:
    channel_estimator_impl(air_frame frame, double view_interval_seconds,
                           std::optional<int> address)
        : frame_block("channel_estimator",
                      "add a frame_synchronizer and a matched_filter before this block"),
          d_frame(std::move(frame)), d_view_timer(view_interval_seconds),
          d_estimator(d_frame.format, address)
    {
        set_min_output_buffer(0, receiving_buffer);
        message_port_register_out(d_channel_port);
        message_port_register_out(control_port);
        message_port_register_in(feedback_port);
        set_msg_handler(feedback_port, [this](const pmt::pmt_t& message) {
            d_designs.learn(request_bytes(message));
        });
    }

    std::map<std::string, uint64_t> counts() const override
    {
        return {{"headers", d_headers},
                {"bad_headers", d_bad_headers},
                {"other_versions", d_other_versions},
                {"unknown_plans", d_unknown_plans},
                {"bursts_for_others", d_for_others},
                {"refused_plans", d_designs.refused()}};
    }

    bool stop() override
    {
        if (d_bad_headers > 0)
            blame_frame();
        return frame_block::stop();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        wait_for_choosers();
        const auto burst = read_burst(in);
        d_estimator.set_tracking(is_connected(*this, d_channel_port) ? std::optional(true)
                                                                     : std::nullopt);
        auto frames = d_estimator.measure(burst, true, nullptr, d_track.next(burst.found));
        const auto opening = frames[0].report;
        publish_control(*this, opening);
        if (!opening.has_header())
            return count_failure(opening.status);
        auto plan = find(frames[0]);
        ++d_headers;
        if (!plan.plan)
            count_failure(frame_status::unknown_plan);
        else if (opening.header.content == kernel::air_content::announcement)
            read_announcement(burst);

        const auto found = pmt::dict_delete(in.find(burst_key), pmt::intern("header_bytes"));
        for (auto& next : frames) {
            if (&next != &frames[0] && plan.plan && plan.plan->moment())
                plan = find(next);
            next.report.coded_bits = plan.plan ? plan.plan->coded_bits() : 0;
            const auto measured = add_measurements(found, next.report, d_frame.symbol_rate());
            const auto estimate = describe(*next.format, next.channel);
            if (is_connected(*this, d_channel_port))
                publish(measured, next, estimate, plan.plan != nullptr);
            if (!plan.plan)
                continue;
            auto& made = &next == &frames[0] ? out : another();
            made.items = std::move(next.symbols);
            restore_tags(made, next.report.header.index);
            d_tags.write(made, plan);
            made.set(header_key, describe(next.report.header));
            made.set(burst_key, measured);
            made.set(estimate_key, estimate);
        }
    }

    /// Gives a frame the tags that it had before the burst_framer, in place of the burst's.
    static void restore_tags(frame<gr_complex>& made, int index)
    {
        auto own = find_entry(made.find(later_tags_key), std::to_string(index).c_str());
        made.erase(later_tags_key);
        for (; pmt::is_pair(own) && pmt::is_pair(pmt::car(own)); own = pmt::cdr(own))
            made.set(pmt::caar(own), pmt::cdar(own));
    }

    void wait_for_choosers()
    {
        auto ends = message_subscribers(d_channel_port);
        for (; pmt::is_pair(ends) && is_fed_by_sender(*this); ends = pmt::cdr(ends))
            if (const auto chooser = std::dynamic_pointer_cast<plan_chooser>(
                    global_block_registry.block_lookup(pmt::caar(ends))))
                chooser->wait_for_answers();
    }

    kernel::received_burst read_burst(const frame<gr_complex>& in)
    {
        const auto found = require_tag(in, burst_key);
        require_same_frame(in.find(frame_config_key), d_frame.parameters, "the frame_synchronizer");
        if (upstream_name(*this) == "frame_synchronizer")
            throw std::invalid_argument(
                "the input holds samples, not symbols: add a matched_filter before this block");
        const size_t symbols = in.items.size();
        kernel::received_burst burst{read_acquisition(found, d_frame.symbol_rate()), in.items};
        // The estimator's floors are relative to unit power, which a user's own filter may not
        // give.
        const float rms =
            std::sqrt(kernel::real_dot(in.items.data(), in.items.data(), symbols) / symbols);
        auto* values = burst.symbols.data();
        kernel::combine(rms > 0 ? 1 / rms : 0, values, 0, values, values, symbols);
        burst.found.level =
            rms * (pmt::is_null(find_entry(found, "level")) ? 1 : number_at(found, "level"));
        return burst;
    }

    tagged_plan find(kernel::measured_frame& frame)
    {
        // A request was sent before the burst that follows it, but it comes by another port.
        while (const auto message = delete_head_nowait(feedback_port))
            d_designs.learn(request_bytes(message));
        if (const auto plan = d_plans.find(frame.report, frame.format); plan != d_plan.plan)
            d_plan = plan ? describe(d_frame.parameters, plan) : tagged_plan{};
        return d_plan;
    }

    /// An announced plan is needed here, ahead of the decoder. Announcements are few.
    void read_announcement(const kernel::received_burst& burst)
    {
        if (!d_announcements)
            d_announcements.emplace(d_frame.format);
        for (const auto& message : d_announcements->receive_burst(burst).messages)
            d_designs.learn(message.announcement.value());
    }

    void publish(const pmt::pmt_t& measured, const kernel::measured_frame& frame,
                 const pmt::pmt_t& estimate, bool plan_known)
    {
        const auto& report = frame.report;
        // Fitting paths to one frame costs more than all the rest, so the last fit stands a while.
        if (report.is_tracked && report.header.index == 0)
            d_paths = describe_fit(report.model->paths, report.found.level, d_frame.symbol_rate());
        else if (!report.is_tracked && d_view_timer.is_due(report.found, d_frame.sample_rate()) &&
                 d_view_timer.serves(*this, d_channel_port))
            d_paths = describe_fit(kernel::fit_paths(*frame.format, frame.channel.sections.front()),
                                   report.found.level, d_frame.symbol_rate());
        const auto& header = report.header;
        message_port_pub(
            d_channel_port,
            with(pmt::dict_update(with_model(measured, report, d_frame.symbol_rate()), d_paths),
                 {{"sequence", pmt::from_long(header.sequence)},
                  {"plan_id", pmt::from_long(header.plan_id)},
                  {"plan_known", pmt::from_bool(plan_known)},
                  {"bits_per_symbol", pmt::from_long(header.bits_per_symbol)},
                  {"code_rate", to_pmt(kernel::fine_code_rates[header.rate_index])},
                  {"coded_bits", pmt::from_long(report.coded_bits)},
                  {"cell_snr", to_pmt(report.cell_snr)},
                  {"band_snr", to_pmt(report.band_snr)},
                  {"capacity_sinr_db", decibels(report.capacity_sinr)},

                  {"slot", pmt::from_long(header.slot)},
                  {"spares", pmt::from_bool(header.spares)},
                  {"header", describe(header)},
                  {"estimate", estimate},
                  {"frame_config", d_frame.parameters}}));
    }

    void count_failure(frame_status status)
    {
        d_for_others += status == frame_status::for_others;
        if (status == frame_status::bad_header && ++d_bad_headers == headers_to_blame)
            blame_frame();
        if (status == frame_status::other_version && ++d_other_versions == 1)
            advise(*this, trouble::frames,
                   "a burst is of another version of the air format: update this end");
        if (status == frame_status::unknown_plan && ++d_unknown_plans == 1)
            advise(*this, trouble::plans,
                   "a burst names a plan that this block was not told of: connect the "
                   "plan_chooser's feedback port to the channel_estimator too");
    }

    void blame_frame()
    {
        if (d_headers + d_for_others == 0)
            advise(
                *this, trouble::frames,
                "there are preambles, but no header decodes: give the transmitter's burst_framer "
                "and this block the same frame, and check the signal's level");
    }

    const pmt::pmt_t d_channel_port = pmt::intern("channel");
    const air_frame d_frame;
    view_timer d_view_timer;
    kernel::channel_estimator d_estimator;
    kernel::channel_track d_track;
    std::optional<kernel::receiver> d_announcements;
    kernel::plan_store d_plans{d_frame.format};
    plan_designs d_designs{*this, d_frame.parameters, d_plans};
    plan_tags d_tags;
    tagged_plan d_plan;
    pmt::pmt_t d_paths;
    std::atomic<uint64_t> d_headers = 0, d_bad_headers = 0, d_other_versions = 0,
                          d_unknown_plans = 0, d_for_others = 0;
};

} // namespace

std::shared_ptr<channel_estimator>
channel_estimator::make(air_frame frame, double view_interval_seconds, std::optional<int> address)
{
    return gnuradio::make_block_sptr<channel_estimator_impl>(std::move(frame),
                                                             view_interval_seconds, address);
}

} // namespace gr::otfsftn

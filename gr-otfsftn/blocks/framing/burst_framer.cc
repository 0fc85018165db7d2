// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/frame_block.h"
#include "blocks/tags/burst_tags.h"
#include "kernels/framing/burst_framer.h"

namespace gr::otfsftn
{
namespace
{

const std::string no_precoder = "add an isfft_precoder before this block";

class burst_framer_impl final : public frame_block<burst_framer, gr_complex>
{
public:
    burst_framer_impl(air_frame frame, int lead_in)
        : frame_block("burst_framer", no_precoder), d_frame(std::move(frame)),
          d_framer(*d_frame.format, lead_in)
    {
    }

    int lead_in() const override { return d_framer.lead_in(); }

private:
    void drop_partial_frames() override
    {
        frame_block::drop_partial_frames();
        d_burst = {};
        d_is_resuming = true;
    }

    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto& plan = d_tags.require(in, no_precoder);
        check(plan, in.find(plan_key));
        require_length(in, d_frame.format->payload_symbols());

        const auto header = header_of(in, plan);
        if (header.index == 0) {
            d_opening = header;
            d_burst = {{}, in.tags};
        }
        if (d_burst.items.size() != header.index * plan.symbols() || !is_named(plan, d_opening)) {
            if (d_is_resuming)
                return;
            throw std::invalid_argument("a burst's frames must come in order and under one plan: "
                                        "a stage before this block has dropped or changed one");
        }
        d_burst.items.insert(d_burst.items.end(), in.items.begin(), in.items.end());
        if (header.index > 0)
            keep_tags(in, header.index);
        if (!header.ends_burst())
            return;
        d_is_resuming = false;
        out.tags = std::move(d_burst.tags);
        out.set(header_key, describe(d_opening));
        out.items.resize(d_framer.symbols(*plan.format(), d_opening));
        d_framer.frame(d_opening, plan, d_burst.items.data(), out.items.data());
    }

    /// A later frame's own tags travel in one tag of the burst, which the estimator unpacks.
    void keep_tags(const frame<gr_complex>& in, long index)
    {
        auto own = pmt::make_dict();
        for (const auto& tag : in.tags)
            if (!is_transmitters(tag.key))
                own = pmt::dict_add(own, tag.key, tag.value);
        if (!pmt::is_null(own))
            d_burst.set(later_tags_key, pmt::dict_add(d_burst.find(later_tags_key),
                                                      pmt::intern(std::to_string(index)), own));
    }

    void check(const kernel::frame_plan& plan, const pmt::pmt_t& description)
    {
        if (plan.known())
            throw std::invalid_argument("the plan is for a known channel, and no header can name "
                                        "it: give the frame_encoder AirPlans");
        if (!std::exchange(d_checked, true) && upstream_name(*this) == "qam_mapper")
            refuse("the qam_mapper's symbols are not yet precoded");
        if (!plan.format()->same_link(*d_frame.format))
            require_same_frame(find_entry(description, "frame"), d_frame.parameters,
                               "the frame_encoder's plan");
    }

    /// A frame of a user's own symbols has no header yet, and counts as one full PDU.
    kernel::air_header header_of(const frame<gr_complex>& in, const kernel::frame_plan& plan)
    {
        if (const auto given = in.find(header_key); !pmt::is_null(given))
            return read_header(given, plan);
        kernel::air_header header;
        name_plan(plan, header);
        header.sequence = d_own_frames++;
        header.length = plan.payload_bytes();
        return header;
    }

    const air_frame d_frame;
    kernel::burst_framer d_framer;
    plan_tags d_tags;
    kernel::air_header d_opening;
    frame<gr_complex> d_burst; ///< its frames so far, with the tags of the first
    uint16_t d_own_frames = 0;
    bool d_checked = false;
    bool d_is_resuming = false; ///< a user's stage may still hold a frame from before a restart
};

} // namespace

std::shared_ptr<burst_framer> burst_framer::make(air_frame frame, int lead_in)
{
    return gnuradio::make_block_sptr<burst_framer_impl>(std::move(frame), lead_in);
}

} // namespace gr::otfsftn

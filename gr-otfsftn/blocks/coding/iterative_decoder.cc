// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/coding/frame_delivery.h"
#include "blocks/common/frame_block.h"
#include "blocks/tags/estimate_tag.h"

namespace gr::otfsftn
{
namespace
{

const std::string no_estimator = "put this block right after a channel_estimator";

class iterative_decoder_impl final : public frame_block<iterative_decoder, gr_complex>
{
public:
    iterative_decoder_impl(int max_passes, double view_interval_seconds, int retries)
        : frame_block("iterative_decoder", no_estimator, output_stream::none),
          d_delivery(*this, max_passes, kernel::iterative_decoder::default_iterations, retries,
                     view_interval_seconds),
          d_max_passes(max_passes)
    {
    }

    void set_max_passes(int passes) override
    {
        d_max_passes = kernel::iterative_decoder::require_passes(passes);
    }

    kernel::receiver_counts counts() const override { return d_delivery.counts(); }

    bool stop() override
    {
        d_delivery.stop();
        return frame_block::stop();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>&) override
    {
        const auto& plan = d_tags.require(in, no_estimator);
        if (plan.known())
            throw std::invalid_argument("a known channel's modes leave nothing to iterate on: use "
                                        "an evd_equalizer, an llr_demapper and a frame_decoder");
        kernel::received_frame next;
        static_cast<kernel::measured_frame&>(next) =
            read_frame(plan, in.items, require_tag(in, estimate_key));
        require_length(in, plan.format()->frame_symbols());
        next.plan = d_tags.last();
        d_delivery.decoder.set_max_passes(d_max_passes);
        d_delivery.add(std::move(next), require_tag(in, header_key), in.find(burst_key),
                       in.find(frame_config_key));
    }

    plan_tags d_tags;
    frame_delivery d_delivery;
    std::atomic<int> d_max_passes;
};

} // namespace

std::shared_ptr<iterative_decoder>
iterative_decoder::make(int max_passes, double view_interval_seconds, int retries)
{
    return gnuradio::make_block_sptr<iterative_decoder_impl>(max_passes, view_interval_seconds,
                                                             retries);
}

} // namespace gr::otfsftn

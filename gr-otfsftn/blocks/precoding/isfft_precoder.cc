// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/frame_block.h"
#include "kernels/precoding/isfft_precoder.h"

namespace gr::otfsftn
{
namespace
{

const std::string no_mapper =
    "start the chain with a frame_encoder and a qam_mapper, or give this block a plan";

class isfft_precoder_impl final : public frame_block<isfft_precoder, gr_complex>
{
public:
    explicit isfft_precoder_impl(tagged_plan own)
        : frame_block("isfft_precoder", no_mapper, output_stream::with_grid,
                      own.plan ? own.plan->symbols() : 0),
          d_own(std::move(own))
    {
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        d_tags.supply(out, d_own);
        const auto& plan = d_tags.require(out, no_mapper);
        require_length(in, plan.symbols());
        out.items.resize(plan.symbols());
        d_precoder.precode(plan, in.items.data(), out.items.data(), grid(plan.symbols()));
    }

    const tagged_plan d_own;
    plan_tags d_tags;
    kernel::isfft_precoder d_precoder;
};

} // namespace

isfft_precoder::sptr make_isfft_precoder(tagged_plan own)
{
    return gnuradio::make_block_sptr<isfft_precoder_impl>(std::move(own));
}

isfft_precoder::sptr isfft_precoder::make() { return make_isfft_precoder({}); }

} // namespace gr::otfsftn

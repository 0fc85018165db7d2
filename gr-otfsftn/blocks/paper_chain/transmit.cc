// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/paper_chain.h>

#include "blocks/common/frame_block.h"
#include "blocks/paper_chain/plan_tag.h"

#include <gnuradio/otfsftn/kernel/pulse_filter.h>

namespace gr::otfsftn
{
namespace
{

class isfft_precoder_impl final : public frame_block<isfft_precoder, gr_complex>
{
public:
    isfft_precoder_impl() : frame_block("isfft_precoder") {}

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto& plan = plan_of(in);
        require_length(in, plan.shape.symbols);
        d_weighted = in.items;
        for (size_t n = 0; n < d_weighted.size(); ++n)
            d_weighted[n] *= std::sqrt(plan.powers[n]);
        out.items.resize(d_weighted.size());
        plan.basis->precode(d_weighted.data(), out.items.data());
    }

    std::vector<gr_complex> d_weighted;
};

class ftn_pulse_shaper_impl final : public frame_block<ftn_pulse_shaper, gr_complex>
{
public:
    explicit ftn_pulse_shaper_impl(const frame_shape& shape)
        : frame_block("ftn_pulse_shaper", output_stream::required, shape.symbols), d_shape(shape),
          d_pulse(shape.taps, shape.sps)
    {
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto plan = to_plan(in.find(plan_key));
        if (plan)
            require_same_pulse(d_shape, *plan);
        const auto& shape = plan ? plan->shape : d_shape;
        require_length(in, shape.symbols);
        if (shape.prefix > shape.symbols)
            throw std::invalid_argument("the prefix is longer than the frame");
        d_extended.assign(in.items.end() - shape.prefix, in.items.end());
        d_extended.insert(d_extended.end(), in.items.begin(), in.items.end());
        out.items.resize(shape.samples());
        d_pulse.interpolate(d_extended.data(), d_extended.size(), out.items.data());
    }

    const frame_shape d_shape;
    const kernel::pulse_filter d_pulse;
    std::vector<gr_complex> d_extended;
};

} // namespace

isfft_precoder::sptr isfft_precoder::make()
{
    return gnuradio::make_block_sptr<isfft_precoder_impl>();
}

ftn_pulse_shaper::sptr ftn_pulse_shaper::make(const frame_shape& shape)
{
    return gnuradio::make_block_sptr<ftn_pulse_shaper_impl>(shape);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/paper_chain.h>

#include "blocks/common/frame_block.h"
#include "blocks/paper_chain/plan_tag.h"

#include <gnuradio/otfsftn/kernel/pulse_filter.h>

namespace gr::otfsftn
{
namespace
{

class matched_filter_impl final : public frame_block<matched_filter, gr_complex>
{
public:
    matched_filter_impl(const frame_shape& shape, plan_source plans)
        : frame_block("matched_filter", output_stream::required,
                      (plans ? plans(0)->shape : shape).samples()),
          d_shape(shape), d_pulse(shape.taps, shape.sps), d_plans(std::move(plans))
    {
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        if (d_plans)
            attach_plan(out, own_plan(in));
        const auto plan = to_plan(out.find(plan_key));
        if (plan)
            require_same_pulse(d_shape, *plan);
        const auto& shape = plan ? plan->shape : d_shape;
        require_length(in, shape.samples());

        const gr_complex* window = &in.items[shape.prefix * shape.sps];
        if (plan && plan->cyclic) {
            d_wrapped.assign(window, window + shape.symbols * shape.sps);
            for (size_t i = 0; i < shape.taps.size(); ++i)
                d_wrapped.push_back(d_wrapped[i]);
            window = d_wrapped.data();
        }
        out.items.resize(shape.symbols);
        d_pulse.decimate(window, shape.symbols, out.items.data());
    }

    plan_sptr own_plan(const frame<gr_complex>& in)
    {
        if (const auto number = in.find(frame_number_key); pmt::is_uint64(number))
            d_frame_number = pmt::to_uint64(number);
        const auto plan = d_plans(d_frame_number++);
        const auto check = in.find(plan_check_key);
        if (pmt::is_uint64(check) && pmt::to_uint64(check) != plan->check)
            throw std::invalid_argument("the transmitter's plan differs from the receiver's");
        return plan;
    }

    const frame_shape d_shape;
    const kernel::pulse_filter d_pulse;
    const plan_source d_plans;
    uint64_t d_frame_number = 0;
    std::vector<gr_complex> d_wrapped;
};

class evd_equalizer_impl final : public frame_block<evd_equalizer, gr_complex>
{
public:
    evd_equalizer_impl() : frame_block("evd_equalizer") {}

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto& plan = plan_of(in);
        require_length(in, plan.shape.symbols);
        out.items.resize(in.items.size());
        plan.basis->equalize(in.items.data(), out.items.data());
    }
};

class llr_demapper_impl final : public frame_block<llr_demapper, gr_complex, float>
{
public:
    explicit llr_demapper_impl(bool exact) : frame_block("llr_demapper"), d_exact(exact) {}

private:
    void process(const frame<gr_complex>& in, frame<float>& out) override
    {
        const auto& plan = plan_of(in);
        const size_t modes = plan.shape.symbols;
        require_length(in, modes);
        d_amplitudes.resize(modes);
        d_noise.resize(modes);
        for (size_t n = 0; n < modes; ++n) {
            d_amplitudes[n] = mode_amplitude(plan, n);
            d_noise[n] = plan.noise_variance * plan.gains[n];
        }
        out.items.resize(coded_bits(plan));
        kernel::qam_demap(in.items.data(), d_amplitudes.data(), d_noise.data(), plan.bits.data(),
                          modes, out.items.data(), d_exact);
    }

    const bool d_exact;
    std::vector<float> d_amplitudes;
    std::vector<float> d_noise;
};

} // namespace

matched_filter::sptr matched_filter::make(const frame_shape& shape, plan_source plans)
{
    return gnuradio::make_block_sptr<matched_filter_impl>(shape, std::move(plans));
}

evd_equalizer::sptr evd_equalizer::make()
{
    return gnuradio::make_block_sptr<evd_equalizer_impl>();
}

llr_demapper::sptr llr_demapper::make(bool exact)
{
    return gnuradio::make_block_sptr<llr_demapper_impl>(exact);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/paper_chain.h>

#include "blocks/common/frame_block.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/estimate_tag.h"
#include "blocks/tags/plan_tag.h"
#include "kernels/equalization/evd_equalizer.h"

namespace gr::otfsftn
{
namespace
{

const std::string no_filter =
    "add a matched_filter before this block, and on the air a channel_estimator after that";

class evd_equalizer_impl final : public frame_block<evd_equalizer, gr_complex>
{
public:
    evd_equalizer_impl() : frame_block("evd_equalizer", no_filter, output_stream::with_grid)
    {
        set_min_output_buffer(0, receiving_buffer);
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const bool is_burst = !pmt::is_null(in.find(burst_key));
        const auto& plan = d_tags.require(
            in, is_burst
                    ? "add a channel_estimator before this block"
                    : "start the chain with a frame_encoder, give the matched_filter plans, or "
                      "on the air add a frame_synchronizer and a channel_estimator");
        plan.known() ? apply_known(in, plan, out) : apply_measured(in, plan, out);
        out.set(gain_key, to_pmt(d_symbols.gain));
        out.set(noise_key, to_pmt(d_symbols.noise));
    }

    void apply_known(const frame<gr_complex>& in, const kernel::frame_plan& plan,
                     frame<gr_complex>& out)
    {
        require_length(in, plan.symbols());
        out.items.resize(plan.symbols());
        plan.known()->basis->equalize(in.items.data(), out.items.data());
        read_quality(pmt::PMT_NIL, pmt::PMT_NIL, plan, d_symbols);
        if (auto* received = grid(plan.symbols()))
            kernel::otfs_transform::of(plan, d_transform).to_grid(in.items.data(), received);
    }

    void apply_measured(const frame<gr_complex>& in, const kernel::frame_plan& plan,
                        frame<gr_complex>& out)
    {
        auto measured = read_frame(plan, in.items, require_tag(in, estimate_key));
        require_length(in, plan.format()->frame_symbols());
        if (!d_link || !d_link->same_link(*plan.format()))
            d_equalizer.emplace(d_link = plan.format());
        // No second pass follows, so only a frame that is known to be easy gets short cuts.
        const auto sinr_db = find_entry(in.find(burst_key), "sinr_db");
        const double sinr = pmt::is_real(sinr_db) ? std::pow(10, pmt::to_double(sinr_db) / 10) : 0;
        kernel::air_header header;
        header.plan_id = plan.id();
        header.bits_per_symbol = plan.bits().front();
        header.rate_index = plan.rate_index();
        const auto care = kernel::first_effort(header, sinr, kernel::careful);
        d_equalizer->equalize(plan, measured, care, d_symbols);
        d_equalizer->scale_as_paper(plan, measured, care, d_symbols);
        if (auto* received = grid(plan.symbols()))
            d_equalizer->received_grid(plan, measured, received);
        out.items = d_symbols.values;
    }

    plan_tags d_tags;
    kernel::air_format_ptr d_link;
    std::optional<kernel::evd_equalizer> d_equalizer;
    std::optional<kernel::otfs_transform> d_transform;
    kernel::soft_symbols d_symbols;
};

} // namespace

evd_equalizer::sptr evd_equalizer::make()
{
    return gnuradio::make_block_sptr<evd_equalizer_impl>();
}

} // namespace gr::otfsftn

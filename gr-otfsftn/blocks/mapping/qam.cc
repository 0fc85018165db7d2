// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/frame_block.h"
#include "blocks/tags/burst_tags.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

const std::string no_encoder = "add a frame_encoder before this block, or give it a plan";
const std::string no_equalizer = "add an evd_equalizer before this block";

class qam_mapper_impl final : public frame_block<qam_mapper, uint8_t, gr_complex>
{
public:
    qam_mapper_impl(bool tag_symbols, tagged_plan own)
        : frame_block("qam_mapper", no_encoder, output_stream::required,
                      own.plan ? own.plan->coded_bits() : 0),
          d_tag_symbols(tag_symbols), d_own(std::move(own))
    {
    }

private:
    void process(const frame<uint8_t>& in, frame<gr_complex>& out) override
    {
        d_tags.supply(out, d_own);
        const auto& plan = d_tags.require(out, no_encoder);
        require_length(in, plan.coded_bits());
        if (d_own.plan && *std::max_element(in.items.begin(), in.items.end()) > 1)
            throw std::invalid_argument("each byte must hold one bit: add an Unpack K Bits block");
        out.items.resize(plan.symbols());
        kernel::qam_map(in.items.data(), plan.bits().data(), plan.symbols(), out.items.data());
        if (d_tag_symbols)
            out.set(sent_symbols_key, to_pmt(out.items));
    }

    const bool d_tag_symbols;
    const tagged_plan d_own;
    plan_tags d_tags;
};

class llr_demapper_impl final : public frame_block<llr_demapper, gr_complex, float>
{
public:
    explicit llr_demapper_impl(bool exact)
        : frame_block("llr_demapper", no_equalizer), d_exact(exact)
    {
        set_min_output_buffer(0, receiving_buffer);
    }

    bool start() override
    {
        if (upstream_name(*this) == "matched_filter")
            advise(*this, trouble::frames,
                   "the matched_filter's output is not yet modes: " + no_equalizer);
        return frame_block::start();
    }

private:
    void process(const frame<gr_complex>& in, frame<float>& out) override
    {
        const auto& plan = d_tags.require(in, no_equalizer);
        if (!read_quality(in, plan, d_quality))
            refuse("a frame has no gain and noise tags");
        require_length(in, plan.symbols());
        out.items.resize(plan.coded_bits());
        kernel::qam_demap(in.items.data(), d_quality.gain.data(), d_quality.noise.data(),
                          plan.bits().data(), plan.symbols(), out.items.data(), d_exact);
        if (plan.format())
            out.set(equalized_key, to_pmt(in.items));
    }

    const bool d_exact;
    plan_tags d_tags;
    kernel::soft_symbols d_quality;
};

} // namespace

qam_mapper::sptr make_qam_mapper(bool tag_symbols, tagged_plan own)
{
    return gnuradio::make_block_sptr<qam_mapper_impl>(tag_symbols, std::move(own));
}

qam_mapper::sptr qam_mapper::make(bool tag_symbols) { return make_qam_mapper(tag_symbols, {}); }

llr_demapper::sptr llr_demapper::make(bool exact)
{
    return gnuradio::make_block_sptr<llr_demapper_impl>(exact);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/error_meter.h>

#include "blocks/common/frame_block.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plan_tag.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

namespace gr::otfsftn
{
namespace
{

const std::string no_equalizer = "add an evd_equalizer before this block";

class error_meter_impl final : public frame_block<error_meter, gr_complex>
{
public:
    error_meter_impl() : frame_block("error_meter", no_equalizer, output_stream::optional)
    {
        message_port_register_out(d_port);
    }

    totals read() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_totals;
    }

    void reset() override
    {
        const std::lock_guard lock(d_mutex);
        d_totals = {};
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>& out) override
    {
        const auto& plan = d_tags.require(in, no_equalizer);
        if (!read_quality(in, plan, d_quality))
            refuse("a frame has no gain and noise tags");
        require_length(in, plan.symbols());
        const auto tag = in.find(sent_symbols_key);
        if (!pmt::is_c32vector(tag) || pmt::length(tag) != in.items.size())
            throw std::invalid_argument(
                "a frame has no sent_symbols tag: let the qam_mapper tag "
                "its symbols, and let the tag cross the channel, which a file or a radio does not");
        const auto sent = pmt::c32vector_elements(tag);

        double signal_energy = 0, error_energy = 0;
        d_sent.clear();
        d_orders.clear();
        for (size_t n = 0; n < sent.size(); ++n) {
            const float gain = d_quality.gain[n], noise = d_quality.noise[n];
            if (plan.bits()[n] == 0 || !(gain > 0))
                continue;
            const gr_complex estimate = in.items[n] / gain;
            // A known channel may have no noise at all, so there its colour stands for it.
            const double whitened_gain =
                double(gain) * gain / (plan.known() ? plan.known()->gains[n] : noise);
            signal_energy += whitened_gain * std::norm(sent[n]);
            error_energy += whitened_gain * std::norm(estimate - sent[n]);
            out.items.push_back(estimate);
            d_sent.push_back(sent[n]);
            d_orders.push_back(plan.bits()[n]);
        }
        const auto wanted = ratios(d_sent), decided = ratios(out.items);
        out.tags.clear();

        const std::lock_guard lock(d_mutex);
        ++d_totals.frames;
        d_totals.bits += wanted.size();
        for (size_t i = 0; i < wanted.size(); ++i)
            d_totals.bit_errors += (wanted[i] < 0) != (decided[i] < 0);
        d_totals.signal_energy += signal_energy;
        d_totals.error_energy += error_energy;
        message_port_pub(d_port, make_dict({{"frames", pmt::from_uint64(d_totals.frames)},
                                            {"ber", pmt::from_double(d_totals.ber())},
                                            {"evm_db", pmt::from_double(d_totals.evm_db())}}));
    }

    /// Max-log ratios, whose signs are the bits of the nearest point.
    std::vector<float> ratios(const std::vector<gr_complex>& symbols) const
    {
        const std::vector<float> ones(symbols.size(), 1);
        std::vector<float> llr(kernel::qam_bit_count(d_orders.data(), d_orders.size()));
        kernel::qam_demap(symbols.data(), ones.data(), ones.data(), d_orders.data(), symbols.size(),
                          llr.data(), false);
        return llr;
    }

    const pmt::pmt_t d_port = pmt::intern("stats");
    mutable std::mutex d_mutex;
    totals d_totals;
    plan_tags d_tags;
    kernel::soft_symbols d_quality;
    std::vector<gr_complex> d_sent;
    std::vector<uint8_t> d_orders;
};

} // namespace

double error_meter::totals::ber() const { return double(bit_errors) / bits; }

double error_meter::totals::evm_db() const { return 10 * std::log10(error_energy / signal_energy); }

error_meter::sptr error_meter::make() { return gnuradio::make_block_sptr<error_meter_impl>(); }

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/equalization/evd_equalizer.h"
#include "kernels/framing/received_frame.h"

namespace gr::otfsftn::kernel
{

/// What a frame that can be repaired goes without.
enum class thrift {
    none,
    sparing, ///< passes that promise little
    hasty    ///< also some care in its first pass, since there is not time for one on each
};

/// The equaliser, the demapper and the decoder in a loop. One instance per thread.
///
/// Each tells the other what it has learnt and the other has not: expectation propagation between
/// LMMSE and the code. A frame that decodes at once costs one pass.
class iterative_decoder
{
public:
    static constexpr int default_passes = 12, default_iterations = 50;

    explicit iterative_decoder(int max_passes = default_passes,
                               int max_iterations = default_iterations);

    /// Returns them, or throws if there cannot be so many.
    static int require_passes(int max_passes);
    void set_max_passes(int max_passes) { d_max_passes = require_passes(max_passes); }
    void set_thrift(thrift chosen) { d_thrift = chosen; }

    /// Gives a frame its first ratios, unless it has them.
    void demap(received_frame& frame);

    /// Sets the report's status, payload and errors. A frame without symbols gets one pass over its
    /// ratios. One that failed can be given again with more repairs.
    void decode(received_frame& frame);

    /// Right after decode(): adds the channel as the frame shows it, if it has decoded.
    void add_looks(const received_frame& frame, frame_looks& looks);

    plan_codec& codec() { return d_codec; }
    /// Of the last frame's last pass: the most that any codeword took.
    int iterations() const { return d_iterations; }

private:
    bool try_ratios(received_frame& frame, const std::vector<float>& llr, int iterations);
    void iterate(received_frame& frame, int last_pass, int due_pass, bool is_doubted);
    void start_over(received_frame& frame, int last_pass);
    /// The information in these ratios of a frame and in its repairs, over that of its payload.
    double share_held(const received_frame& frame, const std::vector<float>& llr);
    /// Whether a repair would mend the frame more cheaply than passes that promise little.
    bool is_sparing(const received_frame& frame) const
    {
        return d_thrift != thrift::none && frame.report.header.epoch && !frame.symbols.empty();
    }
    /// The passes that the frame should need. It may have more.
    int due_passes(const received_frame& frame) const;
    ///@{
    /// The code's iterations in a pass whose ratios hold this share of the frame's information.
    int first_iterations_for(const received_frame& frame, double held) const;
    int later_iterations_for(const received_frame& frame, double held, bool is_last) const;
    ///@}
    std::optional<symbol_prior> update_prior(const frame_plan& plan, const soft_symbols& symbols,
                                             bool had_prior);
    evd_equalizer& equalizer_for(const air_format_ptr& format);

    int d_max_passes, d_max_iterations, d_iterations = 0;
    thrift d_thrift = thrift::sparing;
    air_format_ptr d_link;
    std::optional<evd_equalizer> d_equalizer;
    plan_codec d_codec;
    std::vector<uint8_t> d_payload;
    std::vector<float> d_priors, d_variances, d_llr;
    soft_symbols d_refined;
    std::vector<channel_estimate> d_from_pilots;
    std::vector<cfloat> d_means, d_lead;
    float d_excess = 1; ///< of the last symbols' errors over the variances that they claimed
};

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

#include "kernels/air/measured_frame.h"
#include "kernels/equalization/channel_operator.h"
#include "kernels/tracking/frame_looks.h"
#include "kernels/framing/slot_filler.h"
#include "kernels/numerics/conjugate_gradients.h"

namespace gr::otfsftn::kernel
{

/// How far the receiver goes, in part as shares of the error that its short cuts may add. Most
/// frames need little, and one that fails is worked on with more.
struct effort {
    float tail_share;
    float solver_share; ///< for QPSK. Denser constellations get less.
};
constexpr effort quick{0.12f, 0.1f}, iterating{0.04f, 0.1f}, careful{0.02f, 0.015f};

/// The first pass over a frame, at this open-loop SINR. Open-loop QPSK with more than 6 dB to spare
/// spends some of that on short cuts. On EVA, dropping the tails saves the most time for each dB of
/// EVM, so it gets the most. Denser constellations get none, since their EVM matters.
inline effort first_effort(const air_header& header, double sinr, effort when_tight)
{
    const float slack = std::min(sinr / (4 * (std::exp2(bits_of(header)) - 1)), 3.0);
    const bool is_easy = !header.plan_id && header.bits_per_symbol == 2 && slack > 1;
    return is_easy ? effort{quick.tail_share * std::pow(slack, 1.7f), quick.solver_share * slack}
                   : when_tight;
}

/// Solves (P^H H^H H P + noise) x = P^H H^H y for one section, where y and H are whitened.
///
/// It gives each unit-energy symbol's estimate and mean square error e. The estimate is then
/// (1 - e) x plus noise of variance e (1 - e).
class lmmse_equalizer
{
public:
    explicit lmmse_equalizer(air_format_ptr link);

    /// Takes a section's channel and the frame's symbols, from format.frame_origin(). The pulse's
    /// tails are dropped while they hold less than tail_share of the noise. Given the number of the
    /// frame's first pilot, the pilots are subtracted. Otherwise they and the header are gone
    /// already. The format and the estimate must last while the solver is used.
    void set(const air_format& format, const air_section& section, const channel_estimate& estimate,
             const cfloat* symbols, std::optional<int> first_pilot, float tail_share);

    /// From here on, solves for what the symbols lack of their means. That has this variance, to
    /// which the errors are then relative. precoded holds the whole frame's means, after the
    /// precoder. start_from() must follow.
    void take_prior(const frame_plan& plan, const cfloat* precoded, float variance);
    /// The same for means of zero.
    void take_variance(float variance);
    /// After take_prior(): corrects the estimate, with the means as pilots. False if they show
    /// nothing to correct. Otherwise the solver must be set again.
    bool correct(const frame_plan& plan, channel_estimate& estimate);

    /// After take_prior() with the symbols that were sent: adds the channel as they show it.
    void add_looks(const channel_estimate& estimate, int shift, frame_looks& looks);

    /// After take_prior() and any correction: the solver starts from the means plus `lead`, rather
    /// than from the means. It is the whole frame's, before the precoder and after.
    void start_from(const frame_plan& plan, const channel_estimate& estimate, const cfloat* lead,
                    const cfloat* precoded_lead);

    /// Subtracts the header's symbols too, once they are known.
    void subtract_header(const cfloat* header);
    /// Writes what is left into the section's part of a frame.
    void copy_remainder(cfloat* symbols) const;

    /// Treats every symbol in the slots as white, as the header and an open-loop payload are.
    /// The solver stops once it adds solver_share to the mean square error, or to good_enough if
    /// that is larger.
    void solve_white(float solver_share, float good_enough = 0);
    /// The results of solve_white() at a position in the burst.
    const cfloat* white_symbols(int position) const;
    float white_error(int position) const;

    /// Subtracts from the frame's symbols what solve_white() puts down to the slots.
    void cancel_white(cfloat* symbols);

    /// Solves for the symbols before a closed-loop plan's precoder, with the header subtracted. It
    /// writes this section's part of two arrays over the whole frame.
    void solve_planned(const frame_plan& plan, const channel_estimate& estimate, float solver_share,
                       cfloat* symbols, float* errors);

    /// The noise with the estimate's error and the dropped tails added.
    static float noise_of(const channel_estimate& estimate, float tail_share)
    {
        return (estimate.noise + estimate.error) * (1 + tail_share / 2);
    }
    int steps() const { return d_steps; }

private:
    channel_operator& channel_for(const frame_plan& plan, const channel_estimate& estimate);
    int offset() const { return d_span->origin - d_format->frame_origin(); }
    void spread(const frame_plan& plan, const cfloat* precoded, std::vector<cfloat>& stream);
    void explain(channel_operator& channel, const cfloat* stream);
    /// Takes the right side for a start from d_lead, without that start's own term.
    void start_solver(cfloat* matched, size_t n);
    void find_power_response();
    void prepare_white();
    void precondition_white(const cfloat* in, cfloat* out);
    /// Where a DFT's modes lie in the power response: each has shares of a few of its columns.
    struct cell_table {
        int columns_each;
        std::vector<int> columns; ///< each mode's first, then each one's second, and so on
        std::vector<float> shares;
    };
    const cell_table& table_for(int size);
    void describe_cells(const frame_plan& plan, float* errors);
    void describe_modes(const frame_plan& plan, float* errors);
    void precode(const frame_plan& plan, const cfloat* symbols, cfloat* stream) const;
    void precode_adjoint(const frame_plan& plan, const cfloat* stream, cfloat* symbols) const;

    const air_format* d_format = nullptr;
    const channel_estimate* d_estimate = nullptr;
    channel_operator d_flat, d_plain;
    air_section d_section{};
    std::optional<section_span> d_span;
    int d_first_index = 0, d_payload = 0;
    float d_noise = 1, d_tail_share = 0;
    float d_ratio = 1; ///< the noise over the unknowns' variance
    int d_steps = 0;

    std::vector<cfloat> d_received, d_unexplained, d_stream, d_through, d_matched, d_blocks;
    std::vector<cfloat> d_lead; ///< where the solver starts, or empty for zero
    reused_matrix d_power_response;
    conjugate_gradients d_solver;
    std::vector<float> d_weights; ///< the preconditioner's, over cells or symbols

    bool d_stripped = false, d_plain_set = false;
    slot_filler d_filler;
    std::vector<float> d_unknown; ///< 1 in the slots, 0 elsewhere
    std::vector<float> d_window;
    reused_matrix d_white_errors;
    std::map<int, std::pair<fft, fft>> d_transforms_by_count;
    std::map<int, cell_table> d_cell_tables; ///< by the DFT's size
};

} // namespace gr::otfsftn::kernel

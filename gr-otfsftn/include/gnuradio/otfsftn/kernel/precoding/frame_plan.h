// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>
#include <gnuradio/otfsftn/kernel/air/air_header.h>
#include <gnuradio/otfsftn/kernel/numerics/fft.h>
#include <gnuradio/otfsftn/kernel/precoding/mode_basis.h>
#include <gnuradio/otfsftn/kernel/pulse/frame_shape.h>

#include <map>

namespace gr::otfsftn::kernel
{

/// The design for a channel that both ends know. Mode n arrives as
/// gains[n] sqrt(power) x[n] + CN(0, noise_variance gains[n]).
struct known_modes {
    frame_shape shape; ///< of the frame
    bool cyclic; ///< the matched filter wraps its window, which makes a static channel circulant
    std::shared_ptr<const mode_basis> basis; ///< U and D
    std::vector<float> gains;                ///< xi
    float noise_variance;                    ///< of the white noise before the matched filter
};

/// Which of the plans of a moving_plan one is.
struct plan_moment {
    uint32_t tick; ///< of its burst
    int frame;     ///< within that

    /// Whether both fields are equal.
    bool operator==(const plan_moment& other) const
    {
        return tick == other.tick && frame == other.frame;
    }
};

/// How a frame is coded, mapped and precoded. It is immutable, so threads may share it.
class frame_plan
{
public:
    /// What the symbols are sent on.
    enum class basis {
        otfs,  ///< `none`: the ISFFT alone
        cells, ///< `fast`: short DFTs over blocks of time
        dense, ///< the exact precoders on the air: one matrix of modes per slot
        known, ///< the exact precoders for a known channel: the modes of the whole frame
        cyclic ///< `cyclic`: one DFT over each slot
    };
    /// A square matrix, column after column.
    using matrix = std::shared_ptr<const std::vector<cfloat>>;

    /// Open loop.
    frame_plan(air_format_ptr format, int bits_per_symbol, int rate_index);

    /// Closed loop: bits and power per symbol, over cells or, given one matrix a slot, over modes.
    /// request holds the plan_request that it was built from, if there was one. That may ask for
    /// cells as long as the slots.
    frame_plan(air_format_ptr format, int id, int rate_index, std::vector<uint8_t> bits,
               const std::vector<float>& powers, std::vector<matrix> modes = {},
               std::vector<uint8_t> request = {}, std::optional<plan_moment> moment = {});

    /// For a known channel. Such a plan has no air format.
    frame_plan(known_modes modes, code_rate rate, std::vector<uint8_t> bits,
               const std::vector<float>& powers);

    /// The layout of its bursts, or null for a known channel.
    const air_format_ptr& format() const { return d_format; }
    /// The modes, if it is for a known channel.
    const std::optional<known_modes>& known() const { return d_known; }
    /// The packed plan_request that it was built from, or no bytes.
    const std::vector<uint8_t>& request() const { return d_shared->request; }
    /// Which frame it is for, if that request moves.
    const std::optional<plan_moment>& moment() const { return d_moment; }
    /// What the symbols are sent on.
    basis kind() const { return d_kind; }
    /// Whether its symbols pass the flattening filter.
    pulse_kind pulse() const;
    /// What a header calls it. 0 is open loop.
    int id() const { return d_id; }
    /// Into fine_code_rates, for a plan on the air.
    int rate_index() const { return d_rate_index; }
    /// Of the LDPC code.
    code_rate rate() const { return d_rate; }
    /// M N
    size_t symbols() const { return d_bits.size(); }
    /// The most bits on any symbol.
    int order() const { return d_order; }
    /// For each symbol: 2, 4, 6 or 8, or 0 if it is off.
    const std::vector<uint8_t>& bits() const { return d_bits; }
    /// For each symbol: the root of its power, sqrt(gamma).
    const std::vector<float>& amplitudes() const { return d_amplitudes; }
    /// Under basis::dense, one for each slot.
    const std::vector<matrix>& modes() const { return d_modes; }
    /// The sum of bits().
    size_t coded_bits() const { return d_coded_bits; }
    /// What a frame carries, without its CRCs.
    size_t payload_bytes() const { return frame_codec::capacity(d_coded_bits, d_rate); }

    /// The length of the DFTs in a slot of so many symbols.
    int cell_size(int slot_payload) const;

    ///@{
    /// The precoder on one slot's payload symbols, and its adjoint. Not for basis::otfs and
    /// basis::known, whose transforms span the frame.
    void precode(int slot, const cfloat* symbols, cfloat* out) const;
    void precode_adjoint(int slot, const cfloat* in, cfloat* symbols) const;
    ///@}

    /// Column k of a slot's dense precoder, or zeros if it has fewer.
    void copy_mode(int slot, int k, cfloat* out) const;

private:
    friend class moving_plan;

    /// What the plans of one request have in common.
    struct shared_parts {
        std::vector<uint8_t> request;
        std::map<std::pair<fft::direction, int>, fft> transforms; ///< by their sign and their span
    };

    void set_powers(size_t symbols, std::vector<float> powers);
    void set_air_code();
    /// For a copy of a plan with unit powers, whose bits and amplitudes have been overwritten with
    /// the bits and powers of another frame.
    void take_loading(int id, plan_moment moment);
    void transform_cells(fft::direction sign, int count, const cfloat* in, cfloat* out) const;

    air_format_ptr d_format;
    basis d_kind;
    int d_id = 0;
    int d_rate_index = 0;
    code_rate d_rate{};
    std::optional<known_modes> d_known;
    std::shared_ptr<const shared_parts> d_shared = std::make_shared<shared_parts>();
    std::optional<plan_moment> d_moment;
    std::vector<uint8_t> d_bits;
    std::vector<float> d_amplitudes;
    std::vector<float> d_scales; ///< the amplitudes, with the DFTs' normalisation
    std::vector<matrix> d_modes;
    size_t d_coded_bits = 0;
    int d_order = 0, d_cell = 0;
};

using plan_ptr = std::shared_ptr<const frame_plan>;

/// Puts into a header the fields that a plan on the air gives.
void name_plan(const frame_plan& plan, air_header& header);
/// Whether a header names this plan.
bool is_named(const frame_plan& plan, const air_header& header);

/// The plan that an open-loop header names. Null if a frame of this size cannot carry its code.
plan_ptr open_loop_plan(const air_format_ptr& format, const air_header& header);

} // namespace gr::otfsftn::kernel

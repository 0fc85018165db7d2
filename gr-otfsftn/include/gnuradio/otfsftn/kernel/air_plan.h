// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air_format.h>
#include <gnuradio/otfsftn/kernel/air_header.h>
#include <gnuradio/otfsftn/kernel/fft.h>

#include <map>

namespace gr::otfsftn::kernel
{

/// How a burst's payload is coded, mapped and precoded. It is immutable, so threads may share it.
class air_plan
{
public:
    enum class basis {
        otfs,  ///< `none`: the ISFFT alone
        cells, ///< `fast`: short DFTs over blocks of time
        dense  ///< the exact precoders: one matrix of modes per slot
    };
    /// A square matrix, column after column.
    using matrix = std::shared_ptr<const std::vector<cfloat>>;

    /// Open loop.
    air_plan(air_format_ptr format, int bits_per_symbol, int rate_index);

    /// Closed loop: bits and power per symbol, over cells or, given one matrix a slot, over modes.
    air_plan(air_format_ptr format, int id, int rate_index, std::vector<uint8_t> bits,
             const std::vector<float>& powers, std::vector<matrix> modes = {});

    const air_format_ptr& format() const { return d_format; }
    basis kind() const { return d_kind; }
    pulse_kind pulse() const;
    int id() const { return d_id; }
    int rate_index() const { return d_rate_index; }
    const std::vector<uint8_t>& bits() const { return d_bits; }
    const std::vector<float>& amplitudes() const { return d_amplitudes; }
    size_t coded_bits() const { return d_coded_bits; }
    size_t payload_bytes() const { return d_payload_bytes; }

    /// The precoder on one slot's payload symbols, and its adjoint. Not for basis::otfs, whose
    /// transform spans the slots.
    void precode(int slot, const cfloat* symbols, cfloat* out) const;
    void precode_adjoint(int slot, const cfloat* in, cfloat* symbols) const;

    /// Column k of a slot's dense precoder, or zeros if it has fewer.
    void copy_mode(int slot, int k, cfloat* out) const;

private:
    void count_bits();
    void transform_cells(fft::direction sign, int count, const cfloat* in, cfloat* out) const;

    air_format_ptr d_format;
    basis d_kind;
    int d_id = 0;
    int d_rate_index;
    std::vector<uint8_t> d_bits;
    std::vector<float> d_amplitudes;
    std::vector<float> d_scales; ///< the amplitudes, with the DFTs' normalisation
    std::vector<matrix> d_modes;
    std::map<std::pair<fft::direction, int>, fft> d_transforms;
    size_t d_coded_bits = 0;
    size_t d_payload_bytes = 0;
};

using air_plan_ptr = std::shared_ptr<const air_plan>;

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>

namespace gr::otfsftn
{

/// Compares equalised modes with their frame's `sent_symbols` tag. The port `stats` has the totals
/// after each frame. The optional output is the constellation: the modes that carry data, scaled
/// to unit energy.
class error_meter : public guarded_block
{
public:
    using sptr = std::shared_ptr<error_meter>;
    /// The frames' tags give all that it needs.
    static sptr make();

    /// Totals over the modes that carry data. Ratios are NaN before the first frame.
    struct totals {
        uint64_t frames = 0;      ///< compared
        uint64_t bits = 0;        ///< coded bits in those frames
        uint64_t bit_errors = 0;  ///< of hard decisions, before decoding
        double signal_energy = 0; ///< both energies are taken after whitening
        double error_energy = 0;  ///< of the differences from what was sent

        /// bit_errors / bits
        double ber() const;
        /// 10 log10(error_energy / signal_energy)
        double evm_db() const;
    };

    /// From any thread: the totals since the start or the last reset().
    virtual totals read() const = 0;
    /// From any thread: sets the totals to zero.
    virtual void reset() = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn

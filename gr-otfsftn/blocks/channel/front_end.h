// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/channel/impairments.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>
#include <gnuradio/sync_block.h>

#include <optional>

namespace gr::otfsftn
{

/// Adds the faults of a transmitter, of the band and a receiver, or of all three. Tags stay put.
class front_end : public gr::sync_block
{
public:
    front_end(kernel::impairments faults, bool transmits, bool receives)
        : sync_block("front_end", io_signature::make(1, 1, sizeof(gr_complex)),
                     io_signature::make(1, 1, sizeof(gr_complex))),
          d_faults(std::move(faults)), d_transmits(transmits), d_receives(receives)
    {
    }

    /// From any thread.
    void set_faults(kernel::impairments faults) { d_new_faults.post(std::move(faults)); }

    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override
    {
        for (auto& faults : d_new_faults.take(0))
            d_faults.emplace(std::move(faults));
        auto* samples = static_cast<gr_complex*>(out[0]);
        std::copy_n(static_cast<const gr_complex*>(in[0]), count, samples);
        if (d_transmits)
            d_faults->transmit(samples, count);
        if (d_receives)
            d_faults->receive(samples, count);
        return count;
    }

private:
    std::optional<kernel::impairments> d_faults;
    kernel::mailbox<kernel::impairments> d_new_faults{1};
    const bool d_transmits, d_receives;
};

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn
{

/// The first half of the receiver of version 0.1.0: synchronizer and matched filter.
///
/// Samples in, and for each burst found among them its whitened symbols out. They start with a
/// `packet_len` tag and an `acquisition` tag, which holds a kernel::acquisition.
class receiver_front : public guarded_block
{
public:
    using sptr = std::shared_ptr<receiver_front>;

    static sptr make(kernel::air_format_ptr format);

    virtual kernel::input_statistics statistics() const = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn

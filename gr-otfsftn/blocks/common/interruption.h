// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <boost/thread/thread.hpp>

namespace gr::otfsftn
{

/// Unwinds a block's work as far as guarded_block, which then returns to the scheduler.
struct work_interrupted {
};

/// For work that waits: gives way to stop() and lock().
///
/// Boost's own interruption points must not be used in work. Their exception passes through the
/// scheduler, which then counts the block's buffers as in use for ever.
inline void leave_work_if_interrupted()
{
    if (boost::this_thread::interruption_requested())
        throw work_interrupted();
}

} // namespace gr::otfsftn

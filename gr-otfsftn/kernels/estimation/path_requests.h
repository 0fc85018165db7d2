// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/require.h"

#include <gnuradio/otfsftn/kernel/air/air_header.h>

#include <atomic>

namespace gr::otfsftn::kernel
{

/// The senders whose next burst is to be fitted with paths. Any thread may use it.
class path_requests
{
public:
    /// Without a number, the next burst of any sender serves.
    void add(std::optional<int> sender)
    {
        d_wanted[sender ? require_range("the sender", *sender, 0, air_header::max_sender) : any] =
            true;
    }
    /// Whether this sender's burst is wanted, after which it no longer is.
    bool take(int sender)
    {
        return d_wanted[any].exchange(false) + d_wanted.at(sender).exchange(false);
    }

private:
    static constexpr int any = air_header::max_sender + 1;
    std::array<std::atomic<bool>, any + 1> d_wanted{};
};

} // namespace gr::otfsftn::kernel

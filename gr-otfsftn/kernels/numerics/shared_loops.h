// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <vector>

namespace gr::otfsftn::kernel
{

/// Lets the threads that wait for another take a share of its loops. Any thread may use it.
class shared_loops
{
public:
    /// Calls body(i) for each i below count, in any order and side by side. It throws what one of
    /// those calls threw.
    void run(size_t count, const std::function<void(size_t)>& body);
    /// Works on the loops of others until the condition holds. Whoever makes it hold calls wake().
    void help_until(const std::function<bool()>& is_over);
    void wake();
    /// That run() has taken so far.
    double seconds() const;

private:
    struct loop {
        const std::function<void(size_t)>& body;
        size_t count, begun = 0, ended = 0;
        std::exception_ptr error = nullptr;
    };
    void step(loop& open, std::unique_lock<std::mutex>& lock);

    mutable std::mutex d_mutex;
    std::condition_variable d_changed;
    std::vector<loop*> d_open; ///< those with calls that nobody has begun
    double d_seconds = 0;
};

} // namespace gr::otfsftn::kernel

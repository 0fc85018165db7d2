// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/shared_loops.h"

#include "kernels/numerics/stopwatch.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{

void shared_loops::step(loop& open, std::unique_lock<std::mutex>& lock)
{
    const size_t index = open.begun++;
    if (open.begun == open.count)
        d_open.erase(std::find(d_open.begin(), d_open.end(), &open));
    std::exception_ptr error;
    lock.unlock();
    try {
        open.body(index);
    } catch (...) {
        error = std::current_exception();
    }
    lock.lock();
    open.error = open.error ? open.error : error;
    if (++open.ended == open.count)
        d_changed.notify_all();
}

void shared_loops::run(size_t count, const std::function<void(size_t)>& body)
{
    if (count == 0)
        return;
    const stopwatch watch;
    loop own{body, count};
    std::unique_lock lock(d_mutex);
    d_open.push_back(&own);
    d_changed.notify_all();
    while (own.begun < count)
        step(own, lock);
    d_changed.wait(lock, [&] { return own.ended == count; });
    d_seconds += watch.seconds();
    if (own.error)
        std::rethrow_exception(own.error);
}

void shared_loops::help_until(const std::function<bool()>& is_over)
{
    std::unique_lock lock(d_mutex);
    while (!is_over())
        d_open.empty() ? d_changed.wait(lock) : step(*d_open.front(), lock);
}

void shared_loops::wake()
{
    const std::lock_guard lock(d_mutex);
    d_changed.notify_all();
}

double shared_loops::seconds() const
{
    const std::lock_guard lock(d_mutex);
    return d_seconds;
}

} // namespace gr::otfsftn::kernel

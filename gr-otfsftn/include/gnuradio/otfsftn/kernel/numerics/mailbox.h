// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

namespace gr::otfsftn::kernel
{

/// Hands items from the sample path to a slower thread. Posting never waits: the oldest give way,
/// and are counted.
template <typename T>
class mailbox
{
public:
    /// It holds up to so many items.
    explicit mailbox(size_t capacity) : d_capacity(capacity) {}

    /// The reader wakes once `batch` items are waiting, or at its timeout.
    void post(T item, size_t batch = 1)
    {
        const std::lock_guard lock(d_mutex);
        if (d_items.size() == d_capacity) {
            d_items.pop_front();
            ++d_dropped;
        }
        d_items.push_back(std::move(item));
        ++d_total;
        d_ready = d_ready || d_items.size() >= batch;
        if (d_ready)
            d_posted.notify_one();
    }

    /// All that wait, the oldest first. It sleeps for up to the timeout until post() wakes it.
    std::vector<T> take(double timeout_seconds)
    {
        std::unique_lock lock(d_mutex);
        if (timeout_seconds > 0)
            d_posted.wait_for(lock, std::chrono::duration<double>(timeout_seconds),
                              [&] { return d_ready; });
        std::vector<T> items(std::make_move_iterator(d_items.begin()),
                             std::make_move_iterator(d_items.end()));
        d_items.clear();
        d_ready = false;
        return items;
    }

    /// The items ever posted.
    uint64_t posted() const { return d_total; }
    /// The items that gave way before they were taken.
    uint64_t dropped() const { return d_dropped; }

private:
    const size_t d_capacity;
    std::mutex d_mutex;
    std::condition_variable d_posted;
    std::deque<T> d_items;
    bool d_ready = false;
    std::atomic<uint64_t> d_total = 0, d_dropped = 0;
};

} // namespace gr::otfsftn::kernel

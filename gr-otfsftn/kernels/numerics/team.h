// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::otfsftn::kernel
{

/// Threads that do one short job together, again and again. The caller is member 0.
class team
{
public:
    /// job(member) must not throw.
    team(size_t members, std::function<void(size_t)> job) : d_job(std::move(job))
    {
        try {
            for (size_t member = 1; member < members; ++member)
                d_helpers.emplace_back([this, member] { serve(member); });
        } catch (...) {
            dismiss();
            throw;
        }
    }
    ~team() { dismiss(); }

    /// Returns once each member has done the job.
    void run()
    {
        std::unique_lock lock(d_mutex);
        ++d_round;
        d_busy = d_helpers.size();
        lock.unlock();
        d_started.notify_all();
        d_job(0);
        lock.lock();
        d_finished.wait(lock, [&] { return d_busy == 0; });
    }

private:
    void serve(size_t member)
    {
        std::unique_lock lock(d_mutex);
        for (size_t done = 0;; ++done) {
            d_started.wait(lock, [&] { return d_is_over || d_round > done; });
            if (d_is_over)
                return;
            lock.unlock();
            d_job(member);
            lock.lock();
            if (--d_busy == 0)
                d_finished.notify_one();
        }
    }

    void dismiss()
    {
        {
            const std::lock_guard lock(d_mutex);
            d_is_over = true;
        }
        d_started.notify_all();
        for (auto& helper : d_helpers)
            helper.join();
    }

    const std::function<void(size_t)> d_job;
    std::mutex d_mutex;
    std::condition_variable d_started, d_finished;
    size_t d_round = 0, d_busy = 0;
    bool d_is_over = false;
    std::vector<std::thread> d_helpers;
};

} // namespace gr::otfsftn::kernel

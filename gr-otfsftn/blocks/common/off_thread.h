// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/interruption.h"

#include <future>
#include <thread>

namespace gr::otfsftn
{

/// Starts work, such as a design, that may take too long for the scheduler's thread.
template <typename Work>
auto start_off_thread(Work work)
{
    std::packaged_task<decltype(work())()> task(std::move(work));
    auto result = task.get_future().share();
    std::thread(std::move(task)).detach();
    return result;
}

template <typename T>
bool is_ready(const std::shared_future<T>& result, std::chrono::milliseconds within = {})
{
    return result.wait_for(within) == std::future_status::ready;
}

/// Waits in such a way that stop() and lock() still get through. The work itself goes on.
template <typename T>
const std::shared_future<T>& await(const std::shared_future<T>& result)
{
    while (!is_ready(result, std::chrono::milliseconds(10)))
        leave_work_if_interrupted();
    return result;
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
// Counts what the heap is asked for once a receiver has settled. qa_memory.py builds it with glibc.
#include "driver.h"

#include "kernels/chain/iterative_decoder.h"
#include "kernels/estimation/channel_estimator.h"

#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace
{

size_t allocations = 0;

/// One full burst, through a path that stands and one that turns so many radians a sample.
std::vector<cfloat> heard(const plan_ptr& plan, double turn, float noise)
{
    transmitter sender(plan->id() ? std::make_shared<frame_plan>(plan->format(), 2, 5) : plan, 24,
                       std::nullopt);
    if (plan->id())
        sender.follow(plan);
    std::vector<cfloat> air;
    sender.modulate(
        sender.next([](size_t capacity) { return std::optional(random_bytes(capacity)); }), air);
    air.resize(air.size() + 256);
    for (size_t k = air.size() - 1; k >= 6; --k)
        air[k] +=
            air[k - 6] * cfloat(std::polar(0.8, turn * k)) + noise * cfloat(uniform(), uniform());
    return air;
}

/// Prints the frames, their passes, and what decoding them a second time allocates.
void count(const char* name, const plan_ptr& plan, double turn, float noise)
{
    const auto air = heard(plan, turn, noise);
    frame_synchronizer detector(plan->format());
    detector.push(air.data(), air.size());
    const auto burst = detector.pop_burst().value();
    const auto measured = channel_estimator(plan->format())
                              .measure(burst, false, nullptr, channel_track().next(burst.found));
    iterative_decoder decoder;
    std::vector<received_frame> frames(measured.size());
    size_t counted = 0, passes = 0;
    for (const bool is_settled : {false, true})
        for (size_t f = 0; f < frames.size(); ++f) {
            auto& frame = frames[f];
            frame.clear();
            static_cast<measured_frame&>(frame) = measured[f];
            frame.plan = plan;
            const size_t before = allocations;
            decoder.decode(frame);
            counted += is_settled * (allocations - before);
            passes += is_settled * frame.report.passes;
            require(frame.report.status == frame_status::ok, "the frame decodes");
        }
    std::printf("%s %zu %zu %zu\n", name, frames.size(), passes, counted);
}

} // namespace

// Eigen does not go through operator new.
extern "C" {
void* __libc_malloc(size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void* malloc(size_t size) noexcept { return ++allocations, __libc_malloc(size); }
void* realloc(void* old, size_t size) noexcept { return ++allocations, __libc_realloc(old, size); }
void* aligned_alloc(size_t unit, size_t size) noexcept
{
    return ++allocations, __libc_memalign(unit, size);
}
}

int main()
{
    const auto link = sinc_format(128, 12, 2, 8, 11, 2);
    const auto format = std::make_shared<air_format>(*link, air_layout{3, 128, true});
    const auto open_loop = std::make_shared<frame_plan>(format, 4, 19);
    count("static", open_loop, 0, 0.05f);
    count("iterating", open_loop, 4e-3, 0.36f);
    count("planned", random_plan(format, 1, false), 4e-3, 0.05f);
}

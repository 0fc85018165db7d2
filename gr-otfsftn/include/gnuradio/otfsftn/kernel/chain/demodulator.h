// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>
#include <gnuradio/otfsftn/kernel/air/frame_report.h>

#include <functional>

namespace gr::otfsftn::kernel
{

class burst_pipeline;
struct received_frame;

/// A receiver's stages without its link layer: from a burst's symbols to its checked payloads, a
/// frame at a time. One instance per thread.
class demodulator
{
public:
    ///@{
    /// The closed-loop plans that are kept. Dense ones are large, and come seldom.
    static constexpr size_t plan_memory = 64, dense_plan_memory = 12;
    ///@}

    /// It takes every version and layout of this format's link.
    explicit demodulator(air_format_ptr format);
    /// The part of a receiver that receiver::demodulator() gives.
    explicit demodulator(std::shared_ptr<burst_pipeline> shared);
    ~demodulator();

    /// Makes a closed-loop plan known by its id.
    void add_plan(plan_ptr plan);

    /// Is asked for a plan that a header names and that was not added. It returns null for none.
    using plan_finder = std::function<plan_ptr(const air_header&)>;
    /// Replaces the plan_finder. There is none at first.
    void set_plan_finder(plan_finder finder);
    /// The most passes of equaliser and decoder that a frame gets, from 1 to 100.
    void set_max_passes(int passes);

    /// The frame that burst.found names.
    frame_report demodulate(const received_burst& burst, const true_channel* truth = nullptr);

    ///@{
    /// Of the last frame: its plan and its equalised payload, where the header gave them.
    const plan_ptr& plan() const;
    const soft_symbols& symbols() const;
    ///@}

    /// Of the last frame: its channel as discrete paths, in symbols from the first path and from
    /// the carrier offset that acquisition removed. Gains are relative to the burst's level.
    std::vector<channel_path> paths() const;

private:
    std::shared_ptr<burst_pipeline> d_pipeline;
    std::vector<received_frame> d_frames; ///< of the burst that demodulate() is going through
};

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <functional>

namespace gr::otfsftn
{

/// A doubly selective channel with noise. Output sample n belongs to input sample n: there is no
/// latency, tags stay where they are, and a frame's echoes fall on what follows it.
///
/// A frame starts at each `packet_len` tag. Until the first one, a frame starts every
/// untagged_length samples. The paths of each frame go out as a `true_paths` tag on its first
/// sample and as a message on the port `paths`.
class dd_channel : public guarded_block
{
public:
    using sptr = std::shared_ptr<dd_channel>;

    /// Which paths each frame meets.
    struct schedule {
        /// The paths of draw 0, 1, ... Called from the block's thread.
        std::function<std::vector<kernel::channel_path>(uint64_t)> draw;
        uint64_t frames_per_draw = 0; ///< 0 keeps the first draw
        bool repeat = false;          ///< whether time restarts with each frame or runs on
        /// If it has legs, the frames meet these in place of the draws, and time runs on.
        kernel::changing_paths trace = {};
    };

    /// How samples relate to the paths' time and to frames.
    struct timing {
        double sample_rate;     ///< in Hz
        double time_zero;       ///< samples from a frame's first sample to the paths' time zero
        size_t untagged_length; ///< samples a frame, until a tag comes
    };

    /// The seed fixes the noise. See set_snr_db() for its level.
    static sptr make(schedule paths, timing frames, double snr_db, uint64_t seed);

    /// The noise has variance 10^(-snr_db/10) per sample. Infinity turns it off.
    virtual void set_snr_db(double snr_db) = 0;

    /// Takes effect with the next frame.
    virtual void set_schedule(schedule paths) = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn

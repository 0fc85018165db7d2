// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <mutex>
#include <string>
#include <vector>

namespace gr::otfsftn
{

/// A block that logs an exception and ends its stream, where a plain one would hang the flowgraph.
/// It also goes on after `unlock()` or another `start()`, with buffers of the same size.
class guarded_block : public gr::block
{
public:
    /// Why the block gave up, or an empty string.
    std::string failure() const;

    /// From any thread: logs the reason, keeps it for failure(), and ends the stream.
    void give_up(const std::string& reason);

    /// Calls guarded_work(), and gives up if that throws.
    int general_work(int noutput_items, gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) final;

    ///@{
    /// The scheduler calls these around each run. An override must call them too.
    bool check_topology(int ninputs, int noutputs) override;
    bool start() override;
    bool stop() override;
    ///@}

protected:
    using gr::block::block;

    /// Within start(), from the second on. GNU Radio has emptied all buffers and dropped their
    /// tags, so what the block holds of a frame will never be joined by the rest.
    virtual void drop_partial_frames() {}

    /// Whether the last start() was that of `unlock()`, and so continues a run.
    bool was_unlocked() const { return d_was_unlocked; }

    /// general_work() for at most one input and one output. A missing stream is a null pointer.
    virtual int guarded_work(const void* in, size_t available, void* out, size_t space) = 0;

    /// Within guarded_work(): the block's second output, or null.
    void* second_output() const { return d_second_output; }

private:
    void keep_failure(const std::string& reason);

    void* d_second_output = nullptr;
    std::weak_ptr<block_detail> d_last_run; ///< `unlock()` keeps it, and `start()` makes another
    bool d_has_run = false, d_was_unlocked = false, d_has_finished = false;
    std::vector<long> d_buffer_limits; ///< those that were asked for, by output
    std::atomic<bool> d_given_up = false;
    mutable std::mutex d_failure_mutex;
    std::string d_failure;
};

} // namespace gr::otfsftn

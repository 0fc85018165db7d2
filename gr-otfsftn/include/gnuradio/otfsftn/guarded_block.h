// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <mutex>
#include <string>

namespace gr::otfsftn
{

/// A block that logs an exception and ends its stream, where a plain one would hang the flowgraph.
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

protected:
    using gr::block::block;

    /// general_work() for at most one input and one output. A missing stream is a null pointer.
    virtual int guarded_work(const void* in, size_t available, void* out, size_t space) = 0;

    /// Within guarded_work(): the block's second output, or null.
    void* second_output() const { return d_second_output; }

private:
    void keep_failure(const std::string& reason);

    void* d_second_output = nullptr;
    std::atomic<bool> d_given_up = false;
    mutable std::mutex d_failure_mutex;
    std::string d_failure;
};

} // namespace gr::otfsftn

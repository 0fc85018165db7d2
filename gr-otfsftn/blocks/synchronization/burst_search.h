// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn
{

/// A block that searches bare samples, and writes a frame for each burst that it finds.
template <typename Interface>
class burst_search : public Interface
{
public:
    void forecast(int, gr_vector_int& required) override
    {
        required[0] =
            d_writer.idle() && !(d_synchronizer.lacks_tail() && input_ends_after(*this, 0));
    }

    kernel::input_statistics statistics() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_statistics;
    }

protected:
    /// Samples that are searched at once: few enough to stay in the cache.
    static constexpr size_t chunk = 8192;

    burst_search(const std::string& name, kernel::air_format_ptr format)
        : Interface(name, io_signature::make(1, 1, sizeof(gr_complex)),
                    io_signature::make(1, 1, sizeof(gr_complex))),
          d_synchronizer(std::move(format))
    {
        this->set_tag_propagation_policy(block::TPP_DONT);
    }

    void drop_partial_frames() override
    {
        d_writer.next();
        d_synchronizer.expect_break();
    }

    /// Fills the frame with the synchronizer's next burst, or leaves it empty.
    virtual void take_burst(frame<gr_complex>& out) = 0;
    /// Sees so many samples at this position of the input, before they are searched.
    virtual void read_tags(uint64_t, size_t) {}

    kernel::frame_synchronizer d_synchronizer;

private:
    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        size_t consumed = 0, produced = 0;
        while (produced < space) {
            produced = d_writer.write(*this, static_cast<gr_complex*>(out), produced, space);
            if (!d_writer.idle() || has_burst())
                continue;
            if (consumed == available) {
                if (!d_synchronizer.lacks_tail() || !input_ends_after(*this, consumed))
                    break;
                d_synchronizer.finish();
                continue;
            }
            const size_t count = std::min(available - consumed, chunk);
            read_tags(this->nitems_read(0) + consumed, count);
            d_synchronizer.push(static_cast<const gr_complex*>(in) + consumed, count);
            consumed += count;
            has_burst();
        }
        this->consume_each(consumed);
        const std::lock_guard lock(d_mutex);
        d_statistics = d_synchronizer.statistics();
        return produced;
    }

    bool has_burst()
    {
        take_burst(d_writer.next());
        return !d_writer.idle();
    }

    frame_writer<gr_complex> d_writer;
    mutable std::mutex d_mutex;
    kernel::input_statistics d_statistics;
};

} // namespace gr::otfsftn

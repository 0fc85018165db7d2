// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/otfsftn/guarded_block.h>

namespace gr::otfsftn
{

enum class output_stream { required, optional, none };

/// A block that turns each frame into one frame, or none. Interface derives from guarded_block.
template <typename Interface, typename In, typename Out = In>
class frame_block : public Interface
{
public:
    void forecast(int, gr_vector_int& required) override { required[0] = d_writer.idle() ? 1 : 0; }

    bool stop() override
    {
        if (const auto count = d_reader.incomplete())
            this->d_logger->warn("frames cut short and dropped: {:d}", count);
        if (d_reader.skipped() > 0 && !d_saw_frame)
            this->d_logger->warn("the input had no packet_len tag, so no frame was found");
        return true;
    }

protected:
    /// See frame_reader for untagged_length.
    explicit frame_block(const std::string& name, output_stream output = output_stream::required,
                         size_t untagged_length = 0)
        : Interface(name, io_signature::make(1, 1, sizeof(In)),
                    io_signature::make(output == output_stream::required,
                                       output != output_stream::none, sizeof(Out))),
          d_reader(untagged_length)
    {
        this->set_tag_propagation_policy(block::TPP_DONT);
    }

    /// Fills out.items. out.tags starts as a copy of in.tags. An exception ends the stream.
    virtual void process(const frame<In>& in, frame<Out>& out) = 0;

    static void require_length(const frame<In>& in, size_t length)
    {
        if (in.items.size() != length)
            throw std::invalid_argument("a frame has " + std::to_string(in.items.size()) +
                                        " items, expected " + std::to_string(length));
    }

private:
    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        auto* output = static_cast<Out*>(out);
        const size_t produced = output ? d_writer.write(*this, output, 0, space) : 0;
        // What is finished leaves first: the next frame may be slow, or may throw.
        if (produced > 0)
            return produced;
        size_t consumed = 0;
        while (consumed < available && d_writer.idle()) {
            consumed += d_reader.read(*this, this->nitems_read(0) + consumed,
                                      static_cast<const In*>(in) + consumed, available - consumed);
            if (d_reader.complete()) {
                d_saw_frame = true;
                auto& result = d_writer.next();
                result.tags = d_reader.current().tags;
                process(d_reader.current(), result);
                if (!output)
                    d_writer.next();
            }
        }
        this->consume_each(consumed);
        return output ? d_writer.write(*this, output, 0, space) : 0;
    }

    frame_reader<In> d_reader;
    frame_writer<Out> d_writer;
    bool d_saw_frame = false;
};

} // namespace gr::otfsftn

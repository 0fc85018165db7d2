// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"
#include "blocks/common/wiring.h"

#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfsftn/guarded_block.h>

#include <deque>

namespace gr::otfsftn
{

/// `with_grid` is a required output and an optional one, whose frames are equally long.
enum class output_stream { required, optional, none, with_grid };

/// A block that turns each frame into one frame, or none. Interface derives from guarded_block.
template <typename Interface, typename In, typename Out = In>
class frame_block : public Interface
{
public:
    void forecast(int, gr_vector_int& required) override
    {
        required[0] = d_writer.idle() && !d_due && d_later.empty() && !is_overdue();
    }

    bool stop() override
    {
        if (d_reader.missing() > 0 && this->detail()->input(0)->done()) {
            let_readers_finish(*this);
            d_reader.is_bare() ? report_leftover(d_reader.current().items.size())
                               : report_short_frame(d_reader.current());
        }
        if (d_reader.skipped() > 0 && !d_saw_frame)
            advise(*this, trouble::frames,
                   "the input had no packet_len tag, so no frame was found: " + d_missing_stage);
        return Interface::stop();
    }

protected:
    /// missing_stage says what to add before a block whose input is not what it takes. See
    /// frame_reader for untagged_length.
    frame_block(const std::string& name, std::string missing_stage,
                output_stream output = output_stream::required, size_t untagged_length = 0)
        : Interface(name, io_signature::make(1, 1, sizeof(In)), outputs(output)),
          d_missing_stage(std::move(missing_stage)), d_reader(untagged_length)
    {
        this->set_tag_propagation_policy(block::TPP_DONT);
    }

    void drop_partial_frames() override
    {
        d_reader.drop();
        d_due = false;
        d_later.clear();
        d_grid_writer.next();
        replace_cut_frame(d_writer.next());
    }

    /// After a restart: a block may fill a frame that leaves before any other.
    virtual void replace_cut_frame(frame<Out>&) {}

    /// Fills out.items. out.tags starts as a copy of in.tags. An exception ends the stream.
    virtual void process(const frame<In>& in, frame<Out>& out) = 0;

    /// Within process(): a frame to follow out and any others, with the input's tags.
    frame<Out>& another() { return d_later.emplace_back(frame<Out>{{}, d_reader.current().tags}); }

    /// A block may have something to do for want of input: it is then given a frame to fill.
    virtual bool is_overdue() { return false; }
    virtual void catch_up(frame<Out>&) {}

    /// Within process(): room for so many items on the second output, or null if it is not wired.
    Out* grid(size_t items)
    {
        if (!this->second_output())
            return nullptr;
        d_grid.resize(items);
        return d_grid.data();
    }

    [[noreturn]] void refuse(const std::string& fault) const
    {
        throw std::invalid_argument(fault + ": " + d_missing_stage);
    }

    void require_length(const frame<In>& in, size_t length) const
    {
        if (in.items.size() != length)
            refuse("a frame has " + std::to_string(in.items.size()) + " items, expected " +
                   std::to_string(length));
    }

    /// The value of a tag that the frame must have.
    pmt::pmt_t require_tag(const frame<In>& in, const pmt::pmt_t& key) const
    {
        const auto value = in.find(key);
        if (pmt::is_null(value))
            refuse("a frame has no " + pmt::symbol_to_string(key) + " tag");
        return value;
    }

    virtual void report_leftover(size_t items)
    {
        advise(*this, trouble::plans,
               "the last " + std::to_string(items) +
                   " items did not fill a frame, and were dropped");
    }

    virtual void report_short_frame(const frame<In>&)
    {
        advise(*this, trouble::frames, "a frame was shorter than its packet_len, and was dropped");
    }

private:
    static io_signature::sptr outputs(output_stream output)
    {
        const bool grid = output == output_stream::with_grid;
        return io_signature::make(grid || output == output_stream::required,
                                  grid + (output != output_stream::none), sizeof(Out));
    }

    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        if (d_writer.idle() && !d_later.empty()) {
            d_writer.next() = std::move(d_later.front());
            d_later.pop_front();
        } else if (d_writer.idle() && !d_due && !available && is_overdue()) {
            catch_up(d_writer.next());
        }
        // What is finished leaves first: the next frame may be slow, or may throw.
        for (auto* items = static_cast<const In*>(in); d_writer.idle() && (d_due || available);) {
            if (!d_due) {
                const size_t count = gather(items, available);
                items += count;
                available -= count;
            }
            if (d_due)
                process_frame(out);
        }
        if (!out)
            return 0;
        if (auto* second = static_cast<Out*>(this->second_output()))
            d_grid_writer.write(*this, second, 0, space);
        return d_writer.write(*this, static_cast<Out*>(out), 0, space);
    }

    size_t gather(const In* items, size_t available)
    {
        const size_t count = d_reader.read(*this, this->nitems_read(0), items, available,
                                           [this](const auto& part) { report_short_frame(part); });
        this->consume_each(count);
        d_due = d_reader.complete();
        d_saw_frame |= d_due;
        return count;
    }

    void process_frame(bool wanted)
    {
        auto& result = d_writer.next();
        result.tags = d_reader.current().tags;
        process(d_reader.current(), result);
        d_due = false;
        if (this->second_output()) {
            auto& second = d_grid_writer.next();
            second.tags = result.tags;
            second.items.swap(d_grid);
        }
        if (!wanted)
            d_writer.next();
    }

    const std::string d_missing_stage;
    frame_reader<In> d_reader;
    frame_writer<Out> d_writer, d_grid_writer{1};
    std::deque<frame<Out>> d_later;
    std::vector<Out> d_grid;
    bool d_saw_frame = false;
    bool d_due = false; ///< the reader's frame is whole, and its processing has not ended
};

} // namespace gr::otfsftn

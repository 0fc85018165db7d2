// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plain.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>

#include <algorithm>
#include <optional>
#include <stdexcept>
#include <vector>

/// Frames on streams. A frame starts at a `packet_len` tag, which counts its items. Frames are
/// gathered and drained piecewise, so they may be longer than the scheduler's buffers.
namespace gr::otfsftn
{

inline const pmt::pmt_t& length_key()
{
    static const auto key = pmt::intern("packet_len");
    return key;
}

inline tag_t make_tag(const pmt::pmt_t& key, const pmt::pmt_t& value, uint64_t offset = 0)
{
    tag_t tag;
    tag.offset = offset;
    tag.key = key;
    tag.value = value;
    return tag;
}

/// Whether a block's input has ended, and has exactly so many items left.
inline bool input_ends_after(gr::block& block, size_t items)
{
    const auto input = block.detail()->input(0);
    return input->done() && static_cast<size_t>(input->items_available()) == items;
}

template <typename T>
struct frame {
    std::vector<T> items;
    std::vector<tag_t> tags; ///< without `packet_len`; offsets count from the first item

    /// The value of the tag with this key, or PMT_NIL.
    pmt::pmt_t find(const pmt::pmt_t& key) const
    {
        for (const auto& tag : tags)
            if (pmt::eq(tag.key, key))
                return tag.value;
        return pmt::PMT_NIL;
    }

    void erase(const pmt::pmt_t& key)
    {
        const auto same = [&](const tag_t& tag) { return pmt::eq(tag.key, key); };
        tags.erase(std::remove_if(tags.begin(), tags.end(), same), tags.end());
    }

    /// Puts a tag on the first item, in place of any with that key.
    void set(const pmt::pmt_t& key, const pmt::pmt_t& value)
    {
        erase(key);
        tags.push_back(make_tag(key, value));
    }
};

struct frame_start {
    size_t distance; ///< in items from where the search began
    size_t length;
};

/// The output buffer of each receiving stage, in items. It holds a long burst, so that a
/// stage can work on one while the next stage works on another. The default one halves the chain's
/// speed.
constexpr long receiving_buffer = 1 << 16;

/// The first frame that these tags start, within n items of an absolute position.
inline std::optional<frame_start> find_frame(const std::vector<tag_t>& tags, uint64_t position,
                                             size_t n)
{
    constexpr long longest = 1 << 26;
    const tag_t* first = nullptr;
    for (const auto& tag : tags)
        if (tag.key == length_key() && tag.offset >= position && tag.offset < position + n &&
            !(first && first->offset <= tag.offset))
            first = &tag;
    if (!first)
        return std::nullopt;
    const auto& tag = *first;
    const long length = pmt::is_integer(tag.value) ? pmt::to_long(tag.value) : 0;
    if (length < 1 || length > longest)
        throw std::invalid_argument("a packet_len tag must hold a whole number from 1 to 2^26");
    return frame_start{size_t(tag.offset - position), size_t(length)};
}

/// The same on a block's input.
inline std::optional<frame_start> find_frame(gr::block& block, uint64_t position, size_t n)
{
    std::vector<tag_t> tags;
    block.detail()->get_tags_in_range(tags, 0, position, position + n, length_key(),
                                      block.unique_id());
    return find_frame(tags, position, n);
}

/// Gathers frames from a block's input. It skips items between frames, and gives up a frame in
/// which the next one starts. All tags of a frame move to its first item.
template <typename T>
class frame_reader
{
public:
    /// Until the first tag, the stream is cut into frames of untagged_length, unless that is 0.
    explicit frame_reader(size_t untagged_length = 0) : d_untagged_length(untagged_length) {}

    /// Takes items, the first of which has this absolute position, and returns how many.
    /// It stops at the end of a frame. cut_short(frame) hears of each frame that is given up.
    template <typename Listener>
    size_t read(gr::block& block, uint64_t position, const T* in, size_t available,
                Listener cut_short)
    {
        if (complete())
            restart(0);
        // A search copies every tag in its range, so it looks only about a frame ahead.
        available = std::min<size_t>(available, 2048);
        block.detail()->get_tags_in_range(d_tags, 0, position, position + available,
                                          block.unique_id());
        auto next = find_frame(d_tags, position, available);
        if (next && next->distance == 0) {
            if (d_length > 0 && d_untagged_length == 0)
                cut_short(d_frame);
            d_untagged_length = 0;
            restart(next->length);
            next = find_frame(d_tags, position + 1, available - 1);
            if (next)
                ++next->distance;
        } else if (d_length == 0) {
            d_length = d_untagged_length;
        }
        size_t count = next ? next->distance : available;
        if (d_length == 0) {
            d_skipped += count;
            return count;
        }
        count = std::min(count, d_length - d_frame.items.size());
        d_frame.items.insert(d_frame.items.end(), in, in + count);
        for (const auto& tag : d_tags)
            if (tag.offset < position + count && tag.key != length_key())
                d_frame.tags.push_back(make_tag(tag.key, tag.value));
        return count;
    }

    bool complete() const { return d_length > 0 && d_frame.items.size() == d_length; }
    frame<T>& current() { return d_frame; }

    /// Gives up the frame in hand without a word.
    void drop() { restart(0); }

    /// The items that the frame in hand still lacks.
    size_t missing() const { return d_length - d_frame.items.size(); }

    /// Whether the stream has had no tag, and is cut into frames of a given length.
    bool is_bare() const { return d_untagged_length > 0; }
    /// The items that belonged to no frame.
    uint64_t skipped() const { return d_skipped; }

private:
    void restart(size_t length)
    {
        d_length = length;
        d_frame.items.clear();
        d_frame.tags.clear();
    }

    size_t d_untagged_length;
    size_t d_length = 0;
    uint64_t d_skipped = 0;
    frame<T> d_frame;
    std::vector<tag_t> d_tags; ///< of the items that read() looks at
};

/// Drains frames to one of a block's outputs, with their tags and `packet_len`.
template <typename T>
class frame_writer
{
public:
    explicit frame_writer(unsigned port = 0) : d_port(port) {}

    bool idle() const { return d_written == d_frame.items.size(); }

    /// An empty frame to fill, in place of the last one. Left empty, it sends nothing.
    frame<T>& next()
    {
        d_frame.items.clear();
        return reuse();
    }

    /// The same with the last frame's items left in it, for a caller that sizes and overwrites
    /// them.
    frame<T>& reuse()
    {
        d_written = 0;
        d_frame.tags.clear();
        return d_frame;
    }

    /// Writes what fits from out[produced] up to out[space], and returns the new `produced`.
    size_t write(gr::block& block, T* out, size_t produced, size_t space)
    {
        const size_t count = std::min(space - produced, d_frame.items.size() - d_written);
        if (count > 0 && d_written == 0) {
            d_frame.set(length_key(), pmt::from_long(d_frame.items.size()));
            for (auto& tag : d_frame.tags) {
                tag.offset += block.nitems_written(d_port) + produced;
                block.detail()->add_item_tag(d_port, tag);
            }
            d_frame.tags.clear();
        }
        std::copy_n(d_frame.items.data() + d_written, count, out + produced);
        d_written += count;
        return produced + count;
    }

private:
    unsigned d_port;
    size_t d_written = 0;
    frame<T> d_frame;
};

} // namespace gr::otfsftn

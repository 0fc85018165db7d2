// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/wiring.h"
#include "blocks/synchronization/burst_search.h"
#include "blocks/synchronization/fault_log.h"
#include "blocks/synchronization/sample_clock.h"
#include "blocks/tags/burst_tags.h"
#include "kernels/air/rules.h"

#include <algorithm>
#include <deque>

namespace gr::otfsftn
{
namespace
{

class frame_synchronizer_impl final : public burst_search<frame_synchronizer>
{
public:
    explicit frame_synchronizer_impl(air_frame frame)
        : burst_search("frame_synchronizer", frame.format), d_frame(std::move(frame)),
          d_burst_samples(d_frame.format->received_symbols() * d_frame.format->pulse().sps()),
          d_clock(d_frame.symbol_rate() * d_frame.format->pulse().sps())
    {
        set_min_output_buffer(0, receiving_buffer);
    }

    bool stop() override
    {
        const auto& seen = d_synchronizer.statistics();
        if (seen.detections == 0 && seen.energy > 0 && int64_t(seen.samples) >= d_burst_samples)
            advise(*this, trouble::frames,
                   "no burst was found in " + std::to_string(seen.samples) +
                       " samples: check that the transmitter has a burst_framer, an "
                       "ftn_pulse_shaper and the same frame, and the signal's level and carrier");
        return burst_search::stop();
    }

private:
    void take_burst(frame<gr_complex>& out) override
    {
        const auto found = d_synchronizer.pop_samples(out.items);
        if (!found)
            return;
        d_faults.update(*d_logger, d_synchronizer.statistics(), d_frame.symbol_rate());
        pass_tags(*found, out);
        auto burst = with(describe(*found, d_frame.symbol_rate()),
                          {{"rx_time", d_clock.time_of(found->start)}});
        if (found->header && kernel::is_readable(*found->header, found->version)) {
            const auto packed = found->header->pack_long();
            burst =
                with(burst, {{"header_bytes", pmt::init_u8vector(packed.size(), packed.data())}});
        }
        out.set(burst_key, add_gaps(burst, *found));
        out.set(frame_config_key, d_frame.parameters);
    }

    /// What has no header may be a false alarm, so a burst that lies nearer gets its tags too.
    void pass_tags(const kernel::acquisition& found, frame<gr_complex>& out)
    {
        while (!d_tags.empty() &&
               int64_t(d_tags.front().tag.offset) < found.start - d_burst_samples)
            d_tags.pop_front();
        for (auto& [tag, nearest] : d_tags) {
            const int64_t after = tag.offset - found.start;
            if (after >= d_burst_samples / 2)
                break;
            if (std::abs(after) >= nearest)
                continue;
            out.set(tag.key, tag.value);
            nearest = found.header ? 0 : std::abs(after);
        }
    }

    void read_tags(uint64_t position, size_t count) override
    {
        // The synchronizer's count runs on where lock() restarts the scheduler's.
        const uint64_t searched = d_synchronizer.statistics().samples;
        while (!d_tags.empty() &&
               d_tags.front().tag.offset + 3 * d_burst_samples * d_frame.format->max_frames() <
                   searched)
            d_tags.pop_front();
        std::vector<tag_t> tags;
        get_tags_in_range(tags, 0, position, position + count);
        d_clock.read(tags, position, d_synchronizer);
        for (auto& tag : tags) {
            if (tag.key == plan_key && !std::exchange(d_checked, true))
                check_transmitter(tag.value, tags);
            if (!is_transmitters(tag.key))
                d_tags.push_back({make_tag(tag.key, tag.value, tag.offset - position + searched)});
        }
    }

    /// A transmitter's tags serve only to name a fault in the wiring.
    void check_transmitter(const pmt::pmt_t& plan, const std::vector<tag_t>& tags)
    {
        // A header gives the slot of a plan that has one.
        const auto own = count_at(plan, "slot", kernel::air_layout::max_slot)
                             ? pmt::dict_delete(d_frame.parameters, pmt::intern("slot"))
                             : d_frame.parameters;
        const auto difference = frame_difference(find_entry(plan, "frame"), own);
        const bool unshaped = std::any_of(tags.begin(), tags.end(), [&](const tag_t& tag) {
            return tag.key == length_key() && pmt::is_integer(tag.value) &&
                   pmt::to_long(tag.value) <
                       d_frame.format->payload_symbols() * d_frame.format->pulse().sps();
        });
        if (!is_for_air(plan))
            advise(
                *this, trouble::frames,
                "the frames are for a known channel and have no preamble: give the frame_encoder "
                "AirPlans, and add a burst_framer before the ftn_pulse_shaper");
        else if (!difference.empty())
            advise(*this, trouble::frames,
                   "the transmitter has another frame than this block (" + difference +
                       "): give both ends the same");
        else if (unshaped)
            advise(*this, trouble::frames,
                   "the input holds symbols, not samples: the transmitter needs a burst_framer and "
                   "then an ftn_pulse_shaper");
    }

    const air_frame d_frame;
    const int64_t d_burst_samples;
    sample_clock d_clock;
    fault_log d_faults;
    /// A user's own, which goes on with the burst that it lies at.
    struct users_tag {
        tag_t tag;
        int64_t nearest = INT64_MAX; ///< in samples, to a burst that has had it
    };
    std::deque<users_tag> d_tags;
    bool d_checked = false;
};

} // namespace

std::shared_ptr<frame_synchronizer> frame_synchronizer::make(air_frame frame)
{
    return gnuradio::make_block_sptr<frame_synchronizer_impl>(std::move(frame));
}

} // namespace gr::otfsftn

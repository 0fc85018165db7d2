// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>

#include <memory>
#include <vector>

namespace gr::otfsftn::kernel
{

/// The symbols between two pilots' guards: a share of the header, then payload, then spares.
struct air_slot {
    int start;       ///< the position of its first symbol
    int header;      ///< header symbols
    int payload;     ///< payload symbols
    int first_index; ///< the index in the frame of its first payload symbol
    int spares = 0;  ///< symbols that give the payload room to avoid the band's edge

    /// The position of its first payload symbol.
    int payload_start() const { return start + header; }
};

/// A run of slots that the receiver equalises at once.
struct air_section {
    int first_slot; ///< also the index of the pilot before it
    int slots;      ///< how many
};

/// What a transmitter chooses of a burst's shape, and a receiver learns from the air.
struct air_layout {
    ///@{
    /// Every slot of version 2 is a multiple of the first, and at most the second.
    static constexpr int slot_unit = 16, max_slot = 1024;
    ///@}

    int version = 1;     ///< of the air format: from 1 to 3
    int slot = 0;        ///< in version 2, the most payload symbols a slot holds on average
    bool spares = false; ///< in version 2

    /// Whether all fields are equal.
    bool operator==(const air_layout& other) const
    {
        return version == other.version && slot == other.slot && spares == other.spares;
    }
};

/// Where everything lies in a burst of one frame. Positions count symbols from the preamble's
/// first. Each further frame lies stride() later. docs/air-format.md is the specification.
class air_format
{
public:
    // Of version 1.
    static constexpr int preamble_period = 32;                   ///< in symbols
    static constexpr int preamble_symbols = 3 * preamble_period; ///< three periods
    static constexpr int header_symbols = 96;                    ///< QPSK
    /// where payload symbols have unit energy
    static constexpr float pilot_amplitude = 4;

    static constexpr int max_symbols = 65536; ///< the largest M N
    static constexpr int max_guard = 48;      ///< in symbols
    static constexpr int least_zone = 9;      ///< of version 2, whose pilots are longer
    ///@{
    /// The bounds of the silence before a preamble, in symbols.
    static constexpr int min_lead_in = 24, max_lead_in = 16384;
    ///@}

    /// Version 1. slot is the payload between pilots, and guard the silence each side of one.
    air_format(int M, int N, const std::vector<float>& rrc_taps, int sps, int slot, int guard);
    /// The same link in another layout.
    air_format(const air_format& link, air_layout layout);
    /// The start of a burst of version 2, up to the first frame. It has no payload.
    air_format head() const;

    /// The size of the short DFTs of the `fast` precoder.
    static int cell_size(int guard);

    /// The delay bins of a frame.
    int M() const { return d_M; }
    /// The Doppler bins of a frame.
    int N() const { return d_N; }
    /// M N
    int payload_symbols() const { return d_M * d_N; }
    /// The longest delay spread that the link is made for, in symbols.
    int guard() const { return d_guard; }
    /// cell_size() of this guard.
    int cell() const { return cell_size(d_guard); }
    /// The filters, which all layouts of a link share.
    const air_pulse& pulse() const { return *d_pulse; }
    /// Its version, and how far apart its pilots lie.
    const air_layout& layout() const { return d_layout; }
    /// That of the layout.
    int version() const { return d_layout.version; }

    /// Whether both come from one format, whatever their layouts.
    bool same_link(const air_format& other) const { return d_pulse == other.d_pulse; }
    /// Whether a header of version 2 may name this slot.
    bool allows_slot(int slot) const;

    /// One frame's slots, in order.
    const std::vector<air_slot>& slots() const { return d_slots; }
    /// One frame's sections, in order.
    const std::vector<air_section>& sections() const { return d_sections; }

    /// The middle of each pilot. A frame's last pilot is the next frame's first.
    const std::vector<int>& pilots() const { return d_pilots; }
    /// The symbols without data on each side of a pilot's middle.
    int zone() const;
    /// A pilot is this word, of odd length, times the phase for its number in the burst.
    const std::vector<float>& pilot_word() const;
    /// Of magnitude 1. A burst's pilots count from 0.
    cfloat pilot_phase(int number) const;
    /// The number in the burst of a frame's first pilot.
    int first_pilot(int frame) const;

    /// The most frames that a burst may hold.
    int max_frames() const;
    /// The symbols from one frame's start to the next one's.
    int stride() const { return d_pilots.back() - d_pilots.front(); }
    /// A frame's own received symbols are those from this position to received_symbols().
    int frame_origin() const { return d_head_pilots ? d_pilots.front() : 0; }
    /// The number of those symbols.
    int frame_symbols() const { return received_symbols() - frame_origin(); }

    /// The symbols that a receiver needs: up to a little past the last pilot's guard.
    int received_symbols(int frames = 1, int control_blocks = 0) const
    {
        return d_pilots.back() + (frames - 1) * stride() + control_blocks * block_stride() +
               zone() + 5;
    }
    /// The symbols that are sent after the lead-in. The surplus covers filters that hold samples.
    int sent_symbols(int frames = 1, int control_blocks = 0) const
    {
        return received_symbols(frames, control_blocks) + 13;
    }
    /// A control block is a head's pilots and shares once more. This one lies so many symbols after
    /// the head, in a burst of so many frames.
    int control_offset(int frames, int block) const
    {
        return frames * stride() + (block + 1) * block_stride();
    }

    /// sent_symbols() values: the preamble and the pilots, with zeros elsewhere.
    const std::vector<cfloat>& known_symbols() const { return d_known; }
    /// Writes one pilot around its middle.
    void place_pilot(int number, cfloat* middle) const;

private:
    int head_shares() const;
    int block_stride() const;
    void lay_out();
    void add_slot(int header, int payload);
    void add_first_sections();
    void add_head();
    void add_second_sections();

    int d_M, d_N, d_guard;
    int d_first_slot; ///< of version 1, which no header gives
    std::shared_ptr<const air_pulse> d_pulse;
    air_layout d_layout;
    int d_head_pilots = 0; ///< before the first frame's
    std::vector<air_slot> d_slots;
    std::vector<air_section> d_sections;
    std::vector<int> d_pilots;
    std::vector<cfloat> d_known;
};

using air_format_ptr = std::shared_ptr<const air_format>;

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>

#include <memory>
#include <vector>

namespace gr::otfsftn::kernel
{

/// The symbols between two pilots' guards: a share of the header, then payload.
struct air_slot {
    int start;       ///< the position of its first symbol
    int header;      ///< header symbols
    int payload;     ///< payload symbols
    int first_index; ///< the index in the frame of its first payload symbol

    int payload_start() const { return start + header; }
};

/// A run of slots that the receiver estimates and equalises at once.
struct air_section {
    int first_slot; ///< also the index of the pilot before it
    int slots;
};

/// Where everything lies in a burst. Positions count symbols from the preamble's first.
/// docs/air-format.md is the specification.
class air_format
{
public:
    static constexpr int preamble_period = 32;
    static constexpr int preamble_symbols = 3 * preamble_period;
    static constexpr int header_symbols = 96;
    static constexpr float pilot_amplitude = 4;
    static constexpr int max_symbols = 65536;
    static constexpr int max_guard = 48;
    static constexpr int min_lead_in = 24, max_lead_in = 16384;

    /// slot is the payload between pilots, and guard the silence each side of one, in symbols.
    air_format(int M, int N, const std::vector<float>& rrc_taps, int sps, int slot, int guard);

    /// The size of the short DFTs of the `fast` precoder. Slots hold an even number of them.
    static int cell_size(int guard);

    int M() const { return d_M; }
    int N() const { return d_N; }
    int payload_symbols() const { return d_M * d_N; }
    int guard() const { return d_guard; }
    int cell() const { return cell_size(d_guard); }
    const air_pulse& pulse() const { return d_pulse; }

    const std::vector<air_slot>& slots() const { return d_slots; }
    const std::vector<air_section>& sections() const { return d_sections; }
    const std::vector<int>& pilots() const { return d_pilots; }

    /// The symbols that a receiver needs: up to a little past the last pilot's guard.
    int received_symbols() const { return d_pilots.back() + d_guard + 5; }
    /// The symbols that are sent after the lead-in. The surplus covers filters that hold samples.
    int sent_symbols() const { return received_symbols() + 13; }

    /// sent_symbols() values: the preamble and the pilots, with zeros elsewhere.
    const std::vector<cfloat>& known_symbols() const { return d_known; }

private:
    void add_section(int payload, int slot);

    int d_M, d_N, d_guard;
    air_pulse d_pulse;
    std::vector<air_slot> d_slots;
    std::vector<air_section> d_sections;
    std::vector<int> d_pilots;
    std::vector<cfloat> d_known;
};

using air_format_ptr = std::shared_ptr<const air_format>;

} // namespace gr::otfsftn::kernel

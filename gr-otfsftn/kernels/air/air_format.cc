// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"

#include <algorithm>
#include <array>

namespace gr::otfsftn::kernel
{
namespace
{

// The air format fixes all of these.
constexpr int first_section_slots = 12;
constexpr int second_section_slots = 16, second_section_symbols = 2048;
constexpr int symbols_per_spare = 64;
constexpr int burst_payload = 24576;

int divide_up(int a, int b) { return (a + b - 1) / b; }

} // namespace

int air_format::cell_size(int guard)
{
    // A cell resolves the channel's spectrum when it is 2.5 times longer than the delay spread.
    int cell = 16;
    while (2 * cell < 5 * guard)
        cell *= 2;
    return cell;
}

air_format::air_format(int M, int N, const std::vector<float>& rrc_taps, int sps, int slot,
                       int guard)
    : d_M(M), d_N(N), d_guard(guard), d_first_slot(slot),
      d_pulse(std::make_shared<air_pulse>(rrc_taps, sps))
{
    if (M < 1 || N < 1 || M > max_symbols / N)
        throw std::invalid_argument("M*N must be from 1 to " + std::to_string(max_symbols));
    if (guard < 4 || guard > max_guard)
        throw std::invalid_argument("the guard must be from 4 to " + std::to_string(max_guard) +
                                    " symbols, not " + std::to_string(guard));
    if (slot < 1 || slot > 1024 || slot % (2 * cell()) != 0)
        throw std::invalid_argument(
            "with a guard of " + std::to_string(guard) + " the slot must be a multiple of " +
            std::to_string(2 * cell()) + " symbols up to 1024, not " + std::to_string(slot));
    lay_out();
}

air_format::air_format(const air_format& link, air_layout layout) : air_format(link)
{
    const bool has_head = rules::has_head[layout.version];
    if (has_head && !allows_slot(layout.slot))
        throw std::invalid_argument("with a guard of " + std::to_string(d_guard) +
                                    " the slot must be a multiple of " + std::to_string(cell()) +
                                    " symbols from twice that to 1024, not " +
                                    std::to_string(layout.slot));
    d_layout = has_head ? layout : air_layout{};
    lay_out();
}

air_format air_format::head() const
{
    air_format head(*this);
    head.d_layout = {2, 0, false};
    head.lay_out();
    return head;
}

bool air_format::allows_slot(int slot) const
{
    return slot >= 2 * cell() && slot <= air_layout::max_slot && slot % cell() == 0;
}

int air_format::zone() const { return std::max(d_guard, rules::least_zone[version()]); }

const std::vector<float>& air_format::pilot_word() const
{
    // Barker's code of five has the energy of a tall pilot and no peak. Its spectrum is nearly
    // flat, and strongest at the band's edge, where the data leaks most.
    constexpr float a = 2.1f;
    static const std::vector<float> single{pilot_amplitude}, spread{a, a, a, -a, a};
    return rules::spreads_pilots[version()] ? spread : single;
}

cfloat air_format::pilot_phase(int number) const
{
    // A chirp across the pilots keeps lines out of the spectrum.
    static const auto phases = [] {
        std::array<cfloat, 32> table;
        for (size_t i = 0; i < table.size(); ++i)
            table[i] = std::polar(1.0, pi * i / 16);
        return table;
    }();
    const int m = number % 32;
    return phases[m * (m + rules::pilot_chirp_offset[version()]) % 32];
}

int air_format::first_pilot(int frame) const { return d_head_pilots + frame * d_slots.size(); }

int air_format::max_frames() const
{
    return std::clamp(burst_payload / payload_symbols(), 1, rules::most_frames[version()]);
}

void air_format::place_pilot(int number, cfloat* middle) const
{
    cfloat* out = middle - pilot_word().size() / 2;
    const cfloat phase = pilot_phase(number);
    for (const float value : pilot_word())
        *out++ = value * phase;
}

void air_format::lay_out()
{
    d_known = preamble::of(version()).symbols;
    d_pilots = {static_cast<int>(d_known.size()) + zone()};
    d_slots.clear();
    d_sections.clear();
    d_head_pilots = 0;
    rules::has_head[version()] ? add_head() : add_first_sections();
    auto all_pilots = d_pilots;
    if (d_layout.slot) {
        all_pilots.pop_back();
        add_second_sections();
        all_pilots.insert(all_pilots.end(), d_pilots.begin(), d_pilots.end());
    }
    d_known.resize(sent_symbols());
    for (size_t m = 0; m < all_pilots.size(); ++m)
        place_pilot(m, &d_known[all_pilots[m]]);
}

void air_format::add_slot(int header, int payload)
{
    const int index = d_slots.empty() ? 0 : d_slots.back().first_index + d_slots.back().payload;
    const int spares = d_layout.spares ? divide_up(payload, symbols_per_spare) : 0;
    d_slots.push_back({d_pilots.back() + zone() + 1, header, payload, index, spares});
    d_pilots.push_back(d_slots.back().payload_start() + payload + spares + zone());
}

void air_format::add_first_sections()
{
    const int slot = d_first_slot, units = divide_up(payload_symbols(), slot);
    const int sections = divide_up(units, first_section_slots);
    for (int s = 0; s < sections; ++s) {
        // Starting with a half slot puts the end pilots off the grid of the others, which tells a
        // Doppler shift from its alias at the pilot rate.
        const int end = std::min(units * (s + 1) / sections * slot, payload_symbols());
        std::vector<int> lengths;
        for (int left = end - units * s / sections * slot; left > 0; left -= lengths.back())
            lengths.push_back(std::min(lengths.empty() ? slot / 2 : slot, left));

        const int count = lengths.size(), header = s == 0 ? header_symbols : 0;
        d_sections.push_back({static_cast<int>(d_slots.size()), count});
        for (int i = 0; i < count; ++i)
            add_slot(header * (i + 1) / count - header * i / count, lengths[i]);
    }
}

int air_format::head_shares() const
{
    // A short guard goes with a low symbol rate, at which a channel changes within fewer symbols.
    return d_guard < least_zone ? 6 : 3;
}

int air_format::block_stride() const
{
    return long_header_symbols + (head_shares() + 1) * (2 * zone() + 1);
}

void air_format::add_head()
{
    const int count = head_shares();
    d_sections.push_back({0, count});
    for (int i = 0; i < count; ++i)
        add_slot(long_header_symbols / count, 0);
}

void air_format::add_second_sections()
{
    d_head_pilots = d_slots.size();
    d_pilots = {d_pilots.back()};
    d_slots.clear();
    d_sections.clear();

    // Every other pilot comes late, which tells a Doppler shift from its alias at the pilot rate.
    const int n = payload_symbols(), cells = divide_up(n, cell());
    const int count = divide_up(n, d_layout.slot), late = std::max(cells / (6 * count), 1);
    for (int j = 1, start = 0; j <= count; ++j) {
        const int end = j == count ? n : cell() * (cells * j / count + j % 2 * late);
        add_slot(0, end - start);
        start = end;
    }
    const int sections = std::clamp(divide_up(n, second_section_symbols),
                                    divide_up(count, second_section_slots), count);
    for (int s = 0; s < sections; ++s)
        d_sections.push_back(
            {count * s / sections, count * (s + 1) / sections - count * s / sections});
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/framing/air_format.h>

#include <algorithm>
#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int slots_per_section = 12;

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
    : d_M(M), d_N(N), d_guard(guard), d_pulse(rrc_taps, sps)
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

    d_pilots.push_back(preamble_symbols + guard);
    const int units = divide_up(payload_symbols(), slot);
    const int sections = divide_up(units, slots_per_section);
    for (int s = 0; s < sections; ++s) {
        const int end = std::min(units * (s + 1) / sections * slot, payload_symbols());
        add_section(end - units * s / sections * slot, slot);
    }

    d_known.resize(sent_symbols());
    for (int k = 0; k < preamble_symbols; ++k) {
        const double sign = k < 2 * preamble_period ? 1 : -1;
        d_known[k] = sign * std::polar(std::sqrt(2.0), -pi * k * k / preamble_period);
    }
    // A chirp across the pilots keeps lines out of the spectrum.
    for (size_t m = 0; m < d_pilots.size(); ++m)
        d_known[d_pilots[m]] = std::polar<double>(pilot_amplitude, pi * (m * m % 32) / 16);
}

void air_format::add_section(int payload, int slot)
{
    // Starting with a half slot puts the end pilots off the grid of the others, which tells a
    // Doppler shift from its alias at the pilot rate.
    std::vector<int> lengths;
    for (int left = payload; left > 0; left -= lengths.back())
        lengths.push_back(std::min(lengths.empty() ? slot / 2 : slot, left));

    const int count = static_cast<int>(lengths.size());
    const int header = d_sections.empty() ? header_symbols : 0;
    d_sections.push_back({static_cast<int>(d_slots.size()), count});
    for (int i = 0; i < count; ++i) {
        const int index = d_slots.empty() ? 0 : d_slots.back().first_index + d_slots.back().payload;
        const int share = header * (i + 1) / count - header * i / count;
        d_slots.push_back({d_pilots.back() + d_guard + 1, share, lengths[i], index});
        d_pilots.push_back(d_slots.back().payload_start() + lengths[i] + d_guard);
    }
}

} // namespace gr::otfsftn::kernel

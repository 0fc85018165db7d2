// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/air/preamble.h"

#include "kernels/air/rules.h"

namespace gr::otfsftn::kernel
{
namespace
{

preamble make(int period, std::vector<int> signs, int word_symbols)
{
    const int repeated = period * signs.size();
    preamble made{period, signs, {}, word_symbols ? repeated : 0};
    for (int k = 0; k < repeated; ++k)
        made.symbols.emplace_back(1.0 * signs[k / period] *
                                  std::polar(std::sqrt(2.0), -pi * k * k / period));
    // Of the first 400,000 starts, this one gives the lowest sidelobes ahead of the peak.
    uint32_t state = 152443;
    for (int k = 0; k < word_symbols; ++k) {
        state = next_random(state);
        made.symbols.emplace_back(state >> 31 ? -1 : 1, state >> 30 & 1 ? -1 : 1);
    }
    return made;
}

} // namespace

const preamble& preamble::of(int version)
{
    static const preamble all[] = {make(32, {1, 1, -1}, 0), make(16, {1, 1, 1, 1, -1, 1, -1}, 96)};
    return all[rules::waveform[version] - 1];
}

} // namespace gr::otfsftn::kernel

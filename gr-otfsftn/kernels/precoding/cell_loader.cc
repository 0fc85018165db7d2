// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/cell_loader.h"

#include <cstring>
#include <numeric>
#include <set>

namespace gr::otfsftn::kernel
{
namespace
{

// The air format fixes all of these.
constexpr int circle = 1024, octave = 16;
/// A cell's SNR counts from -24 dB, and is kept below 72 dB.
constexpr int least_snr_step = -8 * octave, snr_steps_counted = 32 * octave;
/// The step at which amount() is 2^32, which stands for unit power.
constexpr int unit_step = 32 * octave;
constexpr int largest_step = 50 * octave, orders = 4;

/// 2^14 exp(2 pi j i / 1024), rounded. No part lies near enough to a half for a library to matter.
std::complex<int64_t> turned(int64_t i)
{
    static const auto table = [] {
        std::array<std::complex<int64_t>, circle> made;
        for (int k = 0; k < circle; ++k)
            made[k] = {std::lround(0x1p14 * std::cos(2 * pi * k / circle)),
                       std::lround(0x1p14 * std::sin(2 * pi * k / circle))};
        return made;
    }();
    return table[i & (circle - 1)];
}

int64_t floor_divide(int64_t a, int64_t b) { return a / b - (a % b < 0); }

/// About 2^(step / 16), for a step from 0 to the largest.
int64_t amount(int step)
{
    // 2^(12 + k / 16), rounded.
    static constexpr int64_t table[octave] = {4096, 4277, 4467, 4664, 4871, 5087, 5312, 5547,
                                              5793, 6049, 6317, 6597, 6889, 7194, 7512, 7845};
    return table[unsigned(step) % octave] << unsigned(step) / octave >> 12;
}

/// For the leading bits m of a number after its first: 16 log2(1 + (m + 1/2) / 64), rounded.
const std::array<int, 64>& fine_steps()
{
    static const auto table = [] {
        std::array<int, 64> made;
        for (int m = 0; m < 64; ++m)
            made[m] = std::lround(octave * std::log2(1 + (m + 0.5) / 64));
        return made;
    }();
    return table;
}

/// About 16 log2(x), for a whole number from 1 to 2^53, from its seven leading bits.
int step_of(double x, const std::array<int, 64>& fine = fine_steps())
{
    uint64_t pattern;
    std::memcpy(&pattern, &x, sizeof x);
    return (int(pattern >> 52) - 1023) * octave + fine[pattern >> 46 & 63];
}

std::array<int, snr_steps_counted> count_by_snr(const std::vector<int>& snrs)
{
    // Neighbours often have one SNR, and would wait for each other in a single tally.
    int tallies[4][snr_steps_counted + 1] = {};
    for (size_t k = 0; k < snrs.size(); ++k)
        ++tallies[k % 4][snrs[k] + 1];
    std::array<int, snr_steps_counted> counts{};
    for (const auto& tally : tallies)
        for (int snr = 0; snr < snr_steps_counted; ++snr)
            counts[snr] += tally[snr + 1];
    return counts;
}

void normalise(std::vector<float>& powers)
{
    Eigen::Map<Eigen::ArrayXf> all(powers.data(), powers.size());
    const float total = all.sum();
    all *= total > 0 ? powers.size() / total : 0;
}

} // namespace

cell_loader::cell_loader(const air_format& format, const plan_request& request)
    : d_request(request), d_symbols(format.payload_symbols())
{
    std::copy_if(request.model.begin(), request.model.end(), std::back_inserter(d_paths),
                 [](const auto& path) { return path.antenna == 0; });
    for (const auto& slot : format.slots()) {
        const int longest = request.cell_size(slot.payload, format.cell());
        for (int first = 0; first < slot.payload; first += longest) {
            const int size = std::min(longest, slot.payload - first);
            d_blocks[size].middles.push_back(slot.payload_start() + first + size / 2);
            d_blocks[size].firsts.push_back(slot.first_index + first);
        }
    }
    const int n = d_paths.size();
    for (auto& [size, alike] : d_blocks) {
        alike.spectra.resize(2 * n, 2 * size);
        for (int p = 0; p < n; ++p)
            for (int k = 0; k < size; ++k) {
                const int64_t bin = 2 * k < size ? k : k - size;
                const auto z = turned(floor_divide(size - 8 * bin * d_paths[p].delay, 2 * size));
                alike.spectra(p, k) = alike.spectra(n + p, size + k) = z.real();
                alike.spectra(p, size + k) = z.imag();
                alike.spectra(n + p, k) = -z.imag();
            }
    }
}

size_t cell_loader::table_bytes(const air_format& format, const plan_request& request)
{
    std::set<size_t> sizes;
    for (const auto& slot : format.slots()) {
        const int longest = request.cell_size(slot.payload, format.cell());
        sizes.insert({size_t(std::min(longest, slot.payload)), size_t(slot.payload % longest)});
    }
    return 4 * sizeof(matrix::Scalar) * request.model.size() *
           std::accumulate(sizes.begin(), sizes.end(), size_t{0});
}

void cell_loader::find_snrs(int64_t age, std::vector<int>& snrs) const
{
    // The squared gains are in 2^-28, and the request's SNR has 771 units to an octave.
    const int shift = floor_divide(octave * d_request.snr, 771) - 28 * octave - least_snr_step;
    const int n = d_paths.size();
    const auto& fine = fine_steps();
    snrs.resize(d_symbols);
    for (const auto& [size, alike] : d_blocks) {
        thread_local std::vector<double> memory;
        const size_t count = alike.middles.size();
        memory.resize(std::max(memory.size(), 2 * count * (n + size)));
        Eigen::Map<matrix> gains(memory.data(), count, 2 * n);
        for (int b = 0; b < gains.rows(); ++b)
            for (int p = 0; p < n; ++p) {
                const auto& path = d_paths[p];
                const uint64_t t = age + alike.middles[b];
                const uint32_t phase = path.doppler * t + (path.drift * t * t >> 13) + (1 << 21);
                const auto z = turned(phase >> 22);
                gains(b, p) = (path.gain_re * z.real() - path.gain_im * z.imag()) >> 14;
                gains(b, n + p) = (path.gain_re * z.imag() + path.gain_im * z.real()) >> 14;
            }
        // Doubles hold these sums exactly, in whatever order they are added.
        double* response = memory.data() + gains.size();
        multiply(gains.data(), alike.spectra.data(), response, count, 2 * n, 2 * size);
        for (size_t b = 0; b < count; ++b, response += 2 * size) {
            for (int k = 0; k < size; ++k) {
                const double re = int32_t(response[k] * 0x1p-14);
                const double im = int32_t(response[size + k] * 0x1p-14);
                response[k] = re * re + im * im + 1;
            }
            int* own = &snrs[alike.firsts[b]];
            const auto snr_at = [&](int k, int loss) {
                return std::clamp(step_of(response[k], fine) + shift - loss, 0,
                                  snr_steps_counted - 1);
            };
            for (int k = 0; k < size; ++k)
                own[k] = snr_at(k, 0);
            // The pulse has a null at the band's edge, which takes all of a narrow cell there.
            if (size % 2 == 0)
                own[size / 2] = snr_at(size / 2, octave);
            for (int k = size / 2 - size / 128 - 1; size >= 64 && k <= size / 2 + size / 128 + 1;
                 ++k)
                own[k] = 64 * std::abs(2 * k - size) < size ? -1 : own[k];
        }
    }
}

void cell_loader::fill_with_water(const std::vector<int>& snrs, loading made) const
{
    const auto counts = count_by_snr(snrs);
    const auto floor_at = [](int snr) { return amount(unit_step - snr - least_snr_step); };
    int64_t water = d_symbols * amount(unit_step), filled = 0;
    int weakest = snr_steps_counted;
    for (; weakest > 0 && floor_at(weakest - 1) * filled < water; --weakest) {
        water += counts[weakest - 1] * floor_at(weakest - 1);
        filled += counts[weakest - 1];
    }
    for (int k = 0; k < d_symbols; ++k) {
        const bool is_wet = snrs[k] >= weakest;
        made.bits[k] = is_wet ? d_request.bits_per_symbol : 0;
        made.powers[k] = is_wet ? 1.0 * water / filled - floor_at(snrs[k]) : 0;
    }
    normalise(made.powers);
}

void cell_loader::load_bits(const std::vector<int>& snrs, loading made) const
{
    // Two more bits cost a cell amount(price) of power, where price is rises[order] - its SNR.
    int rises[orders];
    float needs[orders + 1] = {};
    for (int64_t i = 0, before = 0; i < orders; ++i) {
        const int64_t need = amount(unit_step + d_request.needs[i]);
        rises[i] = std::max(step_of(std::max<int64_t>(need - before, 1)) - least_snr_step,
                            i ? rises[i - 1] : snr_steps_counted);
        needs[i + 1] = before = need;
    }
    const auto counts = count_by_snr(snrs);
    const auto offered = [&](int order, int price) {
        const int snr = rises[order] - price;
        return snr >= 0 && snr < snr_steps_counted ? counts[snr] : 0;
    };
    int best = snr_steps_counted - 1;
    while (best > 0 && counts[best] == 0)
        --best;
    const int lowest = rises[0] - best;
    const int64_t all = orders * std::accumulate(counts.begin(), counts.end(), 0);

    int64_t wanted = (int64_t(d_request.coded_bits) + 1) / 2;
    if (wanted == 0) {
        int64_t left = d_symbols * amount(unit_step);
        const int highest = std::min(rises[orders - 1], largest_step);
        for (int price = lowest; price <= highest && amount(price) <= left; ++price)
            for (int order = 0; order < orders; ++order) {
                const int64_t cost = std::max<int64_t>(amount(price), 1);
                const int64_t ready = offered(order, price);
                const bool is_ample = 2.0 * ready * cost <= left; // which spares a division
                const int64_t taken = is_ample ? ready : std::min(ready, left / cost);
                wanted += taken;
                left -= taken * cost;
            }
        // Few sizes of frame need few codes.
        const int unit = std::max(d_symbols / 32, 1);
        wanted = std::max<int64_t>((wanted + unit / 2) / unit * unit,
                                   std::min(std::max(d_symbols / 8, 128), d_symbols));
    }
    wanted = std::min(wanted, all);

    // All steps below the last price are taken. At that price, lower orders and cells come first.
    int last = lowest, ties[orders];
    for (;; ++last) {
        for (int order = 0; order < orders; ++order)
            wanted -= ties[order] = std::min<int64_t>(offered(order, last), wanted);
        if (wanted == 0)
            break;
    }
    // What a cell takes follows from its SNR, unless one of its steps has the last price.
    struct share {
        float power;
        uint8_t bits;
        bool is_tied;
    } shares[snr_steps_counted + 1] = {};
    const auto share_of = [&](int snr, bool breaks_ties) {
        int taken = 0;
        bool is_tied = false;
        for (int order = 0; order < orders; ++order) {
            const int price = rises[order] - snr;
            is_tied |= price == last;
            taken += price < last || (price == last && breaks_ties && ties[order]-- > 0);
        }
        return share{needs[taken] / amount(octave * octave + snr), uint8_t(2 * taken), is_tied};
    };
    for (int snr = 0; snr <= best; ++snr)
        if (counts[snr])
            shares[snr + 1] = share_of(snr, false);
    uint8_t* const bits = made.bits.data();
    float* const powers = made.powers.data();
    const int* const steps = snrs.data();
    for (int k = 0, n = d_symbols; k < n; ++k) {
        const auto& usual = shares[steps[k] + 1];
        const share own = usual.is_tied ? share_of(steps[k], true) : usual;
        bits[k] = own.bits;
        powers[k] = own.power;
    }
    normalise(made.powers);
}

void cell_loader::load(int64_t age, loading made) const
{
    thread_local std::vector<int> snrs;
    find_snrs(age, snrs);
    d_request.bits_per_symbol ? fill_with_water(snrs, made) : load_bits(snrs, made);
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>

#include <gnuradio/otfsftn/kernel/numerics/fft.h>

#include <cmath>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// Frequency bins per symbol rate.
constexpr int bins = 1024;
/// Points per symbol in the response tables. Linear interpolation then errs by under -60 dB.
constexpr int table_density = 32;
/// Trades the width of the unused band edge against the length of the pulse's tails.
constexpr double spectrum_floor = 0.005;

/// The spectrum of taps that are even about their middle, at size points around the circle.
std::vector<double> even_spectrum(const std::vector<float>& taps, int size)
{
    std::vector<cfloat> buffer(size);
    const int half = static_cast<int>(taps.size() / 2);
    for (int i = -half; i <= half; ++i)
        buffer[(i + size) % size] += taps[i + half];
    fft(size, 1, fft::forward).execute(buffer.data(), buffer.data());
    std::vector<double> spectrum(size);
    for (int k = 0; k < size; ++k)
        spectrum[k] = buffer[k].real();
    return spectrum;
}

std::vector<float> design_flattening(const std::vector<float>& rrc_taps, int sps)
{
    const auto pulse = even_spectrum(rrc_taps, bins * sps);
    std::vector<double> folded(bins);
    for (int k = 0; k < bins * sps; ++k)
        folded[k % bins] += pulse[k] * pulse[k] / sps;

    std::vector<cfloat> inverse_root(bins);
    for (int k = 0; k < bins; ++k)
        inverse_root[k] = 1 / std::sqrt(folded[k] + spectrum_floor);
    fft(bins, 1, fft::inverse).execute(inverse_root.data(), inverse_root.data());

    constexpr int reach = air_pulse::flattening_reach;
    std::vector<float> taps(2 * reach + 1);
    for (int k = -reach; k <= reach; ++k) {
        const double taper = 1 - std::pow(k / (reach + 1.0), 4);
        taps[k + reach] = inverse_root[std::abs(k)].real() * taper;
    }

    const auto filter = even_spectrum(taps, bins);
    double energy = 0;
    for (int k = 0; k < bins; ++k)
        energy += folded[k] * filter[k] * filter[k] / bins;
    for (auto& tap : taps)
        tap /= std::sqrt(energy);
    return taps;
}

} // namespace

air_pulse::air_pulse(const std::vector<float>& rrc_taps, int sps)
    : d_rrc(rrc_taps, sps), d_flattening_taps(design_flattening(rrc_taps, sps)),
      d_flat(d_flattening_taps, 1)
{
    if (sps < 2 || sps > table_density || rrc_taps.size() % 2 == 0)
        throw std::invalid_argument("a burst needs an odd number of pulse taps at 2 to 32 sps");

    const auto pulse = even_spectrum(rrc_taps, bins * sps);
    const auto filter = even_spectrum(d_flattening_taps, bins);
    constexpr int size = bins * table_density;
    for (const auto kind : {pulse_kind::flattened, pulse_kind::plain}) {
        std::vector<cfloat> spectrum(size);
        for (int k = 0; k < bins * sps / 2; ++k) {
            const double flat = filter[k % bins];
            const double gain = kind == pulse_kind::flattened ? flat * flat : flat;
            spectrum[k] = spectrum[(size - k) % size] = pulse[k] * pulse[k] * gain / (sps * bins);
        }
        fft(size, 1, fft::inverse).execute(spectrum.data(), spectrum.data());
        for (int i = 0; i <= response_reach * table_density; ++i)
            d_response[static_cast<int>(kind)].push_back(spectrum[i].real());
    }
}

double air_pulse::response(double t, pulse_kind kind) const
{
    if (!(std::abs(t) < response_reach))
        return 0;
    const auto& table = d_response[static_cast<int>(kind)];
    const double position = std::abs(t) * table_density;
    const auto below = static_cast<size_t>(position);
    return table[below] + (position - below) * (table[below + 1] - table[below]);
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/section_estimator.h"

namespace gr::otfsftn::kernel
{

section_estimator::section_estimator(air_format_ptr format, double data_power)
    : d_format(std::move(format)), d_delay(*d_format, data_power)
{
}

channel_estimate section_estimator::estimate(const air_section& section, const cfloat* symbols,
                                             int rounds)
{
    const section_span span(*d_format, section);
    const int pilots = section.slots + 1;
    std::vector<int> times(pilots);
    matrix windows(d_delay.rows(), 2 * pilots);
    for (int m = 0; m < pilots; ++m) {
        const int position = d_format->pilots()[section.first_slot + m];
        times[m] = position - span.origin;
        const cfloat unturn =
            std::conj(d_format->known_symbols()[position]) / air_format::pilot_amplitude;
        for (int r = 0; r < d_delay.rows(); ++r) {
            const cfloat value = symbols[position + d_delay.first_row() + r] * unturn;
            windows(r, m) = value.real();
            windows(r, pilots + m) = value.imag();
        }
    }

    auto components = d_delay.analyse(windows);
    channel_estimate result;
    d_doppler_by_pilot_times.try_emplace(times, times, span.knots())
        .first->second.interpolate(components, rounds, result);
    result.delays = d_delay.delays();
    result.shapes = std::move(components.shapes);
    return result;
}

channel_estimate section_estimator::from_paths(const air_section& section,
                                               const std::vector<channel_path>& paths,
                                               double noise) const
{
    const section_span span(*d_format, section);
    channel_estimate result;
    result.shapes = matrix::Identity(paths.size(), paths.size());
    result.gains.resize(paths.size(), 2 * span.knots());
    for (size_t p = 0; p < paths.size(); ++p) {
        result.delays.push_back(paths[p].delay);
        for (int k = 0; k < span.knots(); ++k) {
            const double time = span.origin + k * knot_spacing;
            const auto gain = paths[p].gain * std::polar(1.0, 2 * pi * paths[p].doppler * time);
            result.gains(p, k) = gain.real();
            result.gains(p, span.knots() + k) = gain.imag();
        }
    }
    result.noise = noise;
    return result;
}

} // namespace gr::otfsftn::kernel

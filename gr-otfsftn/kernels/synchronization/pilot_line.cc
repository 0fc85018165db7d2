// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/pilot_line.h"

#include "kernels/numerics/vector_ops.h"

#include <algorithm>
#include <numeric>

namespace gr::otfsftn::kernel
{
namespace
{

/// More pilots than this add little to what the line's length gives.
constexpr size_t most_profiles = 24;
/// The half symbols of a profile before the first path, and after the guard.
constexpr int overhang = 6;
/// Data and noise pass their mean by so many standard errors on few of the lines and delays tried.
constexpr double clear_deviations = 5;

} // namespace

pilot_line::profile pilot_line::measure(const std::vector<cfloat>& samples,
                                        const air_format& format, int time, int first, int count)
{
    const auto& pulse = format.pulse();
    const auto& word = format.pilot_word();
    const int sps = pulse.sps(), symbol = std::floor(first / 2.0), delays = count / 2 + 2;
    // The filter is fastest on whole vectors.
    d_matched.resize((delays + word.size() + 15) / 16 * 16);
    set_zeros(d_window, (d_matched.size() + 1) * sps + 2 * pulse.rrc_reach());
    const ptrdiff_t start = (time + symbol - ptrdiff_t(word.size() / 2)) * sps - pulse.rrc_reach();
    const ptrdiff_t from = std::max<ptrdiff_t>(start, 0);
    const ptrdiff_t to = std::min<ptrdiff_t>(start + d_window.size(), samples.size());
    if (from < to)
        std::copy(samples.begin() + from, samples.begin() + to, &d_window[from - start]);

    profile made{time, 2 * symbol, Eigen::ArrayXf(2 * delays)};
    for (const int half : {0, 1}) {
        pulse.rrc().decimate(&d_window[half * sps / 2], d_matched.size(), d_matched.data());
        for (int d = 0; d < delays; ++d)
            made.powers[2 * d + half] =
                std::norm(std::inner_product(word.begin(), word.end(), &d_matched[d], cfloat()));
    }
    return made;
}

const Eigen::ArrayXf& pilot_line::fold(double offset, size_t first)
{
    d_folded.setZero(d_width);
    for (size_t m = first; m < d_profiles.size(); ++m)
        d_folded += d_profiles[m].from(d_profiles[m].delay_on(offset) - overhang, d_width);
    return d_folded;
}

/// Places each profile against their sum to a fraction of a step, and fits a line to those delays.
double pilot_line::refine(double offset)
{
    fold(offset);
    d_folded -= d_folded.mean();
    double weights = 0, times = 0, squares = 0, delays = 0, products = 0;
    for (const auto& one : d_profiles) {
        const int delay = one.delay_on(offset);
        const auto match = [&](int step) {
            return (one.from(delay + step - overhang, d_width) * d_folded).sum();
        };
        const double below = match(-1), above = match(1), weight = 2 * match(0) - below - above;
        if (!(weight > 0))
            continue;
        const double exact = (delay + std::clamp((above - below) / (2 * weight), -1.0, 1.0)) / 2;
        weights += weight;
        times += weight * one.time;
        squares += weight * one.time * one.time;
        delays += weight * exact;
        products += weight * exact * one.time;
    }
    const double fitted =
        (weights * products - times * delays) / (weights * squares - times * times);
    return std::abs(fitted - offset) * d_profiles.back().time < 1 ? fitted : offset;
}

pilot_line::line pilot_line::search(const std::vector<cfloat>& samples, double power,
                                    const air_format& format, const std::vector<int>& pilots,
                                    double centre, double reach)
{
    d_width = 2 * (format.guard() + overhang);
    d_profiles.clear();
    const size_t count = std::min(pilots.size(), most_profiles);
    for (size_t m = 0; m < count; ++m) {
        const int time = pilots[m * (pilots.size() - 1) / (count - 1)];
        const int least = std::floor(2 * (centre - reach) * time) - 1;
        const int most = std::ceil(2 * (centre + reach) * time) + 1;
        d_profiles.push_back(
            measure(samples, format, time, least - overhang, most - least + d_width));
    }
    // At unit power, the squares below fit a float at any level.
    const auto& word = format.pilot_word();
    const float usual = std::inner_product(word.begin(), word.end(), word.begin(), 0.0f) *
                        format.pulse().sps() * power;
    for (auto& one : d_profiles)
        one.powers /= usual;

    const double step = 0.5 / pilots.back();
    double best = centre;
    float sharpest = 0;
    for (int steps = reach / step, k = -steps; k <= steps; ++k) {
        const auto& folded = fold(centre + k * step);
        if (const float sharpness = (folded - folded.mean()).square().sum(); sharpness > sharpest) {
            sharpest = sharpness;
            best = centre + k * step;
        }
    }
    // The first pilots lie on every line.
    const double later = count - count / 2;
    const bool is_clear =
        fold(best, count / 2).maxCoeff() > later + clear_deviations * std::sqrt(later);
    return {refine(best), is_clear};
}

} // namespace gr::otfsftn::kernel

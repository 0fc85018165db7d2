// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/path_fit.h"

#include <numeric>

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t max_paths = 24;
/// The fit samples the channel at every fourth knot, which is over twice the pilot rate.
constexpr int knot_step = 4;
constexpr int polish_rounds = 3;

Eigen::VectorXd lag_response(const air_pulse& pulse, int first_lag, int lags, double delay)
{
    Eigen::VectorXd response(lags);
    for (int l = 0; l < lags; ++l)
        response[l] = pulse.response(first_lag + l - delay, pulse_kind::flattened);
    return response;
}

/// Matching pursuit over lag and time, with each path refined off the grid against the others.
class pursuit
{
public:
    pursuit(const air_pulse& pulse, sampled_response response)
        : d_pulse(pulse), d_first_lag(response.first_lag), d_step(response.step),
          d_residual(std::move(response.taps))
    {
        const int lags = d_residual.rows(), times = d_residual.cols();
        d_doppler_step = 1.0 / (2 * times * d_step);
        d_grid_delays.resize(2 * lags - 7, lags);
        for (int i = 0; i < d_grid_delays.rows(); ++i)
            d_grid_delays.row(i) = delay_vector(grid_delay(i));
        d_grid_dopplers.resize(times, 2 * times);
        for (int j = 0; j < 2 * times; ++j)
            d_grid_dopplers.col(j) = doppler_vector(-grid_doppler(j));
    }

    /// The best path on the grid, refined and removed from the residual.
    channel_path take_strongest()
    {
        const Eigen::MatrixXcd by_doppler = d_residual.lazyProduct(d_grid_dopplers);
        int i, j;
        (product(d_grid_delays, by_doppler.real()).cwiseAbs2() +
         product(d_grid_delays, by_doppler.imag()).cwiseAbs2())
            .maxCoeff(&i, &j);
        channel_path path{0, grid_delay(i), grid_doppler(j)};
        refit(path);
        refit(path);
        return path;
    }

    /// One Newton step on a path's delay and on its Doppler, then its gain by least squares.
    void refit(channel_path& path)
    {
        Eigen::VectorXd lags = delay_vector(path.delay);
        Eigen::VectorXcd times = doppler_vector(path.doppler);
        d_residual.noalias() += lags.cast<cdouble>() * (path.gain * times.transpose());

        const Eigen::VectorXcd over_lags = d_residual * times.conjugate();
        path.delay = climb(path.delay, 0.1, [&](double delay) {
            const Eigen::VectorXd trial = delay_vector(delay);
            return std::norm(trial.dot(over_lags)) / (trial.squaredNorm() + 1e-9);
        });
        lags = delay_vector(path.delay);
        const Eigen::VectorXcd over_times = d_residual.transpose() * lags.cast<cdouble>();
        path.doppler = climb(path.doppler, d_doppler_step / 5, [&](double doppler) {
            return std::norm(doppler_vector(doppler).dot(over_times));
        });
        times = doppler_vector(path.doppler);

        path.gain = times.dot(over_times) / (times.size() * (lags.squaredNorm() + 1e-9));
        d_residual.noalias() -= lags.cast<cdouble>() * (path.gain * times.transpose());
    }

private:
    template <typename Score>
    static double climb(double x, double step, Score score)
    {
        const double below = score(x - step), here = score(x), above = score(x + step);
        const double curvature = 2 * here - below - above;
        return curvature > 0 ? x + step * std::clamp((above - below) / (2 * curvature), -3.0, 3.0)
                             : x;
    }

    double grid_delay(int i) const { return d_first_lag + 1.5 + i / 2.0; }
    double grid_doppler(int j) const { return (j - d_residual.cols()) * d_doppler_step; }

    Eigen::VectorXd delay_vector(double delay) const
    {
        return lag_response(d_pulse, d_first_lag, d_residual.rows(), delay);
    }

    Eigen::VectorXcd doppler_vector(double doppler) const
    {
        const cdouble turn = std::polar(1.0, 2 * pi * doppler * d_step);
        Eigen::VectorXcd phases(d_residual.cols());
        phases[0] = 1;
        for (int t = 1; t < phases.size(); ++t)
            phases[t] = phases[t - 1] * turn;
        return phases;
    }

    const air_pulse& d_pulse;
    int d_first_lag, d_step;
    double d_doppler_step;
    Eigen::MatrixXcd d_residual, d_grid_dopplers;
    matrix d_grid_delays;
};

} // namespace

sampled_response sample_response(const air_format& format,
                                 const std::vector<placed_estimate>& sections, int step, int times)
{
    double earliest = INFINITY, latest = -INFINITY;
    for (const auto& [origin, estimate] : sections)
        for (const double delay : estimate->delays)
            earliest = std::min(earliest, delay), latest = std::max(latest, delay);
    const int first_lag = std::floor(earliest) - 2, lags = std::ceil(latest) + 3 - first_lag;
    sampled_response made{first_lag, step, 1.0 * sections[0].first, {lags, times}};
    for (size_t s = 0, t = 0; s < sections.size(); ++s) {
        const auto& estimate = *sections[s].second;
        matrix responses(lags, estimate.delays.size());
        for (size_t i = 0; i < estimate.delays.size(); ++i)
            responses.col(i) = lag_response(format.pulse(), first_lag, lags, estimate.delays[i]);
        const matrix taps =
            product(product(responses, estimate.shapes), estimate.gains.cast<double>());
        const int knots = taps.cols() / 2;
        const double end = s + 1 < sections.size() ? sections[s + 1].first : INFINITY;
        for (; int(t) < times && made.origin + t * step < end; ++t) {
            const double place = (made.origin + t * step - sections[s].first) / knot_spacing;
            const int below = std::min<int>(place, knots - 2);
            const double share = place - below;
            const auto between = [&](int k) {
                return (1 - share) * taps.col(k) + share * taps.col(k + 1);
            };
            made.taps.col(t).real() = between(below);
            made.taps.col(t).imag() = between(knots + below);
        }
    }
    return made;
}

double weakest_path(const air_format& format, const channel_estimate& estimate, double pilots)
{
    const auto& word = format.pilot_word();
    const double energy = std::inner_product(word.begin(), word.end(), word.begin(), 0.0) * pilots;
    return 6 * (estimate.noise + estimate.error) / energy;
}

std::vector<channel_path> fit_paths(const air_format& format, const channel_estimate& estimate)
{
    const section_span span(format, format.sections().front());
    const int step =
        knot_spacing * std::clamp(span.knots() / 28, 1, knot_step * format.cell() / 16);
    const int times = (span.length - 1) / step + 1;
    const double weakest = weakest_path(format, estimate, format.sections().front().slots + 1);
    return fit_paths(format.pulse(),
                     sample_response(format, {{span.origin, &estimate}}, step, times),
                     {weakest, max_paths, polish_rounds});
}

std::vector<channel_path> fit_paths(const air_pulse& pulse, sampled_response response,
                                    const fit_effort& effort)
{
    const double origin = response.origin;
    pursuit fit(pulse, std::move(response));
    std::vector<channel_path> paths;
    while (paths.size() < effort.most_paths) {
        const auto found = fit.take_strongest();
        if (!paths.empty() && !(std::norm(found.gain) > effort.weakest))
            break;
        paths.push_back(found);
        const bool is_due = paths.size() % effort.polish_every == 0;
        for (int round = 0; is_due && round < effort.polish_rounds; ++round)
            for (auto& path : paths)
                fit.refit(path);
    }
    for (auto& path : paths)
        path.gain *= std::polar(1.0, -2 * pi * path.doppler * origin);
    std::sort(paths.begin(), paths.end(),
              [](const auto& a, const auto& b) { return std::norm(a.gain) > std::norm(b.gain); });
    return paths;
}

} // namespace gr::otfsftn::kernel

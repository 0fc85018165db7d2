// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/path_search.h"

#include <gnuradio/otfsftn/kernel/numerics/fft.h>
#include <gnuradio/otfsftn/kernel/numerics/lru_cache.h>

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// In symbols: the stretch that is searched at once, which is a long burst, and the steps of time
/// to which the search rounds its looks.
constexpr double searched_symbols = 32000, time_step = 32;
/// The search reaches this share of the rate of looks to each side of the carrier, and takes them
/// to lie no further apart than the second. The stagger of the pilots tells such aliases apart.
constexpr double doppler_reach = 0.8, widest_spacing = 160;
/// A shift beyond both the pilots' band and the known paths must do better by this factor.
constexpr float alias_handicap = 0.85f;
/// A peak counts if it exceeds the mean over the Dopplers by this factor, which noise does once in
/// a hundred searches.
constexpr float least_peak = 14;
/// A path matters above both of these shares, of the noise and of the channel's power.
constexpr double least_of_noise = 0.002, least_of_power = 5e-5;
/// A search gives further paths down to this share of its first, which is above that one's
/// sidelobes, and no nearer than so many cells of resolution.
constexpr float least_further = 0.15f;
constexpr double apart_in_doppler = 2.5, apart_in_delay = 2.5;
/// The runs that measure a Doppler shift span up to so many times those that found it.
constexpr double most_zoom = 256;

double spacing_of(const look_run& run) { return run.span() * tracking_unit / (run.looks() - 1); }

struct candidate {
    double delay, turn, power;
};

/// What a run leaves unexplained at one delay, as the model's gains would have it.
Eigen::ArrayXcf match(const look_run& run, const row_matrix<float>& residual, double delay,
                      double& energy)
{
    row_matrix<float> response(1, residual.rows());
    run.respond(delay + run.own.delay, 0, response.data());
    energy += response.squaredNorm() * run.looks();
    const auto parts = product_of(response, residual);
    Eigen::ArrayXcf values(run.looks());
    values.real() = parts.leftCols(run.looks()).transpose();
    values.imag() = parts.rightCols(run.looks()).transpose();
    return values;
}

/// conj() of the phase that a path without Doppler and delay has at each look, turned by so much
/// more from the epoch on.
Eigen::ArrayXcf unturning(const tracked_channel& channel, const look_run& run, double turn)
{
    const auto unit = as_heard(channel, {1, 0, turn}, run, run.own);
    const Eigen::ArrayXf angles =
        float(std::arg(unit.gain)) + float(unit.turn) * run.offsets + run.wander;
    Eigen::ArrayXcf phases(run.looks());
    phases.real() = angles.cos();
    phases.imag() = -angles.sin();
    return phases;
}

class search
{
public:
    search(tracked_channel& channel, const look_history& runs, size_t latest)
        : d_channel(channel), d_runs(runs), d_last(runs[latest]), d_first(latest), d_end(latest + 1)
    {
        const auto begin_of = [](const look_run& run) {
            return run.middle + run.offsets[0] * tracking_unit;
        };
        const double end = d_last.middle + d_last.span() / 2 * tracking_unit;
        while (d_first > 0 && end - begin_of(runs[d_first - 1]) < searched_symbols &&
               begin_of(runs[d_first - 1]) < begin_of(runs[d_first]))
            --d_first;
        d_begin = begin_of(runs[d_first]);
        d_span = std::max(end - d_begin, time_step);
        for (const auto& run : runs)
            d_residuals.push_back(explanation(channel, run, run.own).residual);
    }

    /// The peaks of the delay-Doppler map, strongest first.
    std::vector<candidate> find_peaks(size_t most) const
    {
        int size = 64;
        while (size < 2 * d_span / time_step)
            size *= 2;
        const double bin = 2 * pi * tracking_unit / (time_step * size);
        const double spacing = spacing_of(d_last);
        const int reach = std::min<int>(
            doppler_reach * time_step * size / std::min(spacing, widest_spacing), size / 2 - 1);
        // Later than the guard, a look sees the data that follows the pilot.
        const double first_delay = -d_last.guard / 2 - d_last.own.delay;
        row_matrix<float> map(2 * (d_last.guard + d_last.guard / 2) + 2, 2 * reach + 1);
        draw(first_delay, size, map);
        prefer_unaliased(pi * tracking_unit / spacing, bin, map);

        std::vector<candidate> peaks;
        for (int row, column; peaks.size() < most;) {
            const double power = map.maxCoeff(&row, &column);
            if (!(power > (peaks.empty() ? 0 : least_further * peaks[0].power)))
                break;
            peaks.push_back(
                {first_delay + row / 2.0, d_last.carrier + (column - reach) * bin, power});
            const int rows = 2 * apart_in_delay,
                      columns = apart_in_doppler * size * time_step / d_span;
            for (int r = std::max(row - rows, 0); r <= row + rows && r < map.rows(); ++r)
                for (int c = std::max(column - columns, 0); c <= column + columns && c < map.cols();
                     ++c)
                    map(r, c) = 0;
        }
        return peaks;
    }

    /// Measures a peak on all runs, and makes it a path if it holds up there.
    bool confirm(const candidate& peak)
    {
        // Near the peak the residual turns slowly, so that a sum stands for several looks.
        std::vector<cdouble> sums;
        std::vector<double> times;
        double energy = 0, scatter = 0;
        for (size_t r = 0; r < d_runs.size(); ++r) {
            const auto& run = d_runs[r];
            if (std::abs(run.middle - d_last.middle) > most_zoom * d_span)
                continue;
            Eigen::ArrayXcf values = match(run, d_residuals[r], peak.delay, energy);
            values *= unturning(d_channel, run, peak.turn) *
                      std::polar<float>(1, run.carrier / tracking_unit * peak.delay);
            scatter += values.abs2().sum();
            const int group =
                std::max<int>(run.looks() * d_span / (8 * run.span() * tracking_unit + 1), 1);
            for (int m = 0; m < run.looks(); m += group) {
                const int count = std::min(group, run.looks() - m);
                sums.push_back(values.segment(m, count).sum());
                times.push_back((run.middle - d_channel.epoch) / tracking_unit +
                                run.offsets.segment(m, count).mean());
            }
        }
        const auto [first, last] = std::minmax_element(times.begin(), times.end());
        const double step = 1 / std::max(*last - *first, d_span / tracking_unit);
        const int steps = pi * tracking_unit / d_span / step + 1;
        Eigen::ArrayXcd totals = Eigen::ArrayXcd::Zero(2 * steps + 1);
        for (size_t i = 0; i < sums.size(); ++i) {
            const cdouble onward = std::polar(1.0, -step * times[i]);
            cdouble value = sums[i] * std::polar(1.0, steps * step * times[i]);
            for (auto& total : totals)
                total += std::exchange(value, value * onward);
        }
        int best;
        if (!(totals.abs2().maxCoeff(&best) > least_peak * std::min(scatter, 4 * energy)))
            return false;
        const tracked_path path{totals[best] / energy, 0, peak.turn + (best - steps) * step, 0,
                                peak.delay};
        d_channel.paths.push_back(path);
        for (size_t r = 0; r < d_runs.size(); ++r)
            d_residuals[r] += explanation({{path}, d_channel.epoch, d_channel.clock_offset},
                                          d_runs[r], d_runs[r].own)
                                  .residual -
                              d_runs[r].observed;
        return true;
    }

private:
    /// Fills the map with what a path at each half symbol and each Doppler would explain, or with
    /// zeros where that is chance or does not matter.
    void draw(double first_delay, int size, row_matrix<float>& map) const
    {
        thread_local lru_cache<int, fft> transforms(8);
        const auto& transform = transforms.get(size, [&] { return fft(size, 1, fft::forward); });
        const double least_power =
            std::max(least_of_noise * d_last.noise * std::pow(d_last.level, 2),
                     least_of_power * d_channel.power());
        std::vector<Eigen::ArrayXcf> phases;
        for (size_t r = d_first; r < d_end; ++r)
            phases.push_back(unturning(d_channel, d_runs[r], d_last.carrier));
        Eigen::ArrayXcf series(size), spectrum(size);
        const int reach = map.cols() / 2;
        for (int row = 0; row < map.rows(); ++row) {
            series.setZero();
            double energy = 1e-30;
            for (size_t r = d_first; r < d_end; ++r) {
                const auto& run = d_runs[r];
                const Eigen::ArrayXcf values =
                    match(run, d_residuals[r], first_delay + row / 2.0, energy) *
                    phases[r - d_first];
                for (int m = 0; m < run.looks(); ++m) {
                    const double time = run.middle - d_begin + run.offsets[m] * tracking_unit;
                    series[std::clamp<int>(time / time_step + 0.5, 0, size - 1)] += values[m];
                }
            }
            transform.execute(series.data(), spectrum.data());
            auto powers = map.row(row).array();
            powers.head(reach) = spectrum.tail(reach).abs2() / energy;
            powers.tail(reach + 1) = spectrum.head(reach + 1).abs2() / energy;
            // A few looks have little more than a strong path in their mean.
            const float bar = std::max<double>(least_peak * std::clamp(powers.mean(), 0.7f, 4.0f),
                                               least_power * energy);
            powers = (powers > bar).select(powers, 0);
        }
    }

    /// Beyond both the pilots' band and the known paths, it keeps at each delay only what is the
    /// best there. Aliases would otherwise take up slow paths that are not yet resolved.
    void prefer_unaliased(double half_band, double bin, row_matrix<float>& map) const
    {
        double low = -half_band, high = half_band;
        for (const auto& path : d_channel.paths) {
            low = std::min(low, path.turn - d_last.carrier - 4 * bin);
            high = std::max(high, path.turn - d_last.carrier + 4 * bin);
        }
        const int reach = map.cols() / 2;
        const int below = std::clamp<double>(std::ceil(reach + low / bin), 0, reach);
        const int above = std::clamp<double>(std::ceil(reach - high / bin), 0, reach);
        map.leftCols(below) *= alias_handicap;
        map.rightCols(above) *= alias_handicap;
        for (auto row : map.rowwise()) {
            int best;
            const float power = row.maxCoeff(&best);
            row.head(below).setZero();
            row.tail(above).setZero();
            row[best] = power;
        }
    }

    tracked_channel& d_channel;
    const look_history& d_runs;
    const look_run& d_last;
    size_t d_first, d_end;  ///< the runs that are searched
    double d_begin, d_span; ///< their time, in symbols
    std::vector<row_matrix<float>> d_residuals;
};

} // namespace

double unaliased_turn(const look_run& run)
{
    return pi * tracking_unit / std::min(spacing_of(run), widest_spacing);
}

int add_paths(tracked_channel& channel, const look_history& runs, size_t latest, int most)
{
    search finder(channel, runs, latest);
    int added = 0;
    for (const auto& peak : finder.find_peaks(most))
        added += finder.confirm(peak);
    return added;
}

} // namespace gr::otfsftn::kernel

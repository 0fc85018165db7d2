// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/path_refinement.h"

#include "kernels/tracking/alignment.h"

#include <array>
#include <tuple>

namespace gr::otfsftn::kernel
{
namespace
{

/// What changes of each path, and the part of that which one burst can see. The first two multiply
/// the gain by 1 + size + j phase.
enum parameter { size, phase, growth, turn, delay, drift, stretch, parameters };
constexpr int seen_by_burst = 5;
/// The parameters that an alignment moves for all paths at once.
constexpr parameter aligned[] = {phase, turn, delay};

// The widths of the priors, which decide only while the looks cannot. They were set on EVA from
// 5 Hz to 7.5 kHz. At 3.84 MHz they are 10 dB and 70 Hz in a second, and 0.02 ppm.
constexpr double usual_growth = 0.03, usual_drift = 0.3, usual_stretch = 0.002;
/// Where things move slowly, paths change slowly too, and are hard enough to tell apart without
/// that freedom. So the widths start at the first figures, and grow with the Doppler spread. That
/// of the stretch is what a Doppler does to a delay on a carrier of 2 GHz.
constexpr double least_growth = 5e-4, least_drift = 0.002, least_stretch = 2e-5;
constexpr double growth_per_turn = 0.002, drift_per_turn = 0.01, stretch_per_turn = 3e-4;
/// The clocks of two radios differ by about so much, beyond what the synchronizer undoes.
constexpr double usual_clock_offset = 5e-6;
constexpr double least_damping = 1e-7, first_damping = 1e-5, most_damping = 10;
/// In units of one look's noise: a step that gains less is the last, and a path that explains less
/// than the second is chance.
constexpr double settled_cost = 8, least_path_gain = 12;
/// What the normal equations take for each pair of paths, where explaining a run by one takes 1.
constexpr double linearising_work = 0.2;

using vector = Eigen::VectorXd;
using complex_matrix = Eigen::MatrixXcd;

/// Each path's gains, and below them the same times j. Their real products with the looks are the
/// two parts of the complex ones.
row_matrix<float> with_quadrature(const row_matrix<float>& gains)
{
    const int looks = gains.cols() / 2;
    row_matrix<float> both(2 * gains.rows(), gains.cols());
    both << gains, -gains.rightCols(looks), gains.leftCols(looks);
    return both;
}

/// The normal equations of the gains alone, which are linear.
struct gain_equations {
    matrix covariance;
    vector pull;

    gain_equations(const tracked_channel& channel, const std::vector<explanation>& known,
                   double level)
    {
        const int n = channel.paths.size();
        matrix left = matrix::Zero(2 * n, n), normal(2 * n, 2 * n);
        pull.setZero(2 * n);
        for (const auto& run : known) {
            const auto both = with_quadrature(run.gains);
            const row_matrix<float> shapes = run.shapes.topRows(n);
            left += product_transposed(both, run.gains)
                        .cwiseProduct(product_transposed(shapes, shapes).replicate(2, 1))
                        .cast<double>();
            const auto matched = product_of(shapes, run.residual);
            for (int x = 0; x < 2 * n; ++x)
                pull[x] += matched.row(x % n).dot(both.row(x));
        }
        for (int p = 0; p < n; ++p) {
            const double weight = std::norm(channel.paths[p].gain / level);
            left(p, p) = left(p, p) * (1 + 1e-6) + weight + 1e-9;
            pull[p] -= weight;
        }
        normal << left.topRows(n), -left.bottomRows(n), left.bottomRows(n), left.topRows(n);
        covariance = definite_inverse(normal);
    }
};

void scale_gains(tracked_channel& channel, const vector& change)
{
    const int n = channel.paths.size();
    for (int p = 0; p < n; ++p)
        channel.paths[p].gain *= cdouble(1 + change[p], change[n + p]);
}

/// Takes out the path whose loss costs least, if that is little, and shares its gain among the
/// others.
bool prune(tracked_channel& channel, const matrix& covariance)
{
    const int n = channel.paths.size();
    int weakest;
    if (n < 2 || !(covariance.diagonal().head(n).maxCoeff(&weakest) > 1 / least_path_gain))
        return false;
    scale_gains(channel, -covariance.col(weakest) / covariance(weakest, weakest));
    channel.paths.erase(channel.paths.begin() + weakest);
    return true;
}

/// The normal equations of one run: over the paths' first five parameters at its own time, and last
/// the clock offset in symbols a tracking unit.
struct run_equations {
    matrix normal;
    vector pull;

    run_equations(const explanation& known, const look_run& run)
    {
        const int n = known.gains.rows(), looks = run.looks(), clock = seen_by_burst * n;
        const Eigen::Array<float, 1, Eigen::Dynamic> u = run.offsets.replicate(2, 1).transpose();
        row_matrix<float> timed(6 * n, 2 * looks);
        timed.topRows(2 * n) = with_quadrature(known.gains);
        for (const int k : {2, 4})
            timed.middleRows(k * n, 2 * n) =
                timed.middleRows((k - 2) * n, 2 * n).array().rowwise() * u;
        const row_matrix<float> late = known.sloped.array().rowwise() * u;
        const auto along = [&](const row_matrix<float>& looked) {
            const row_matrix<float> matched = product_of(known.shapes, looked);
            vector products(clock + 1);
            for (int x = 0; x < seen_by_burst; ++x)
                for (int p = 0; p < n; ++p)
                    products[x * n + p] =
                        matched.row((x == delay) * n + p).dot(timed.row(x % 4 * n + p));
            products[clock] = late.cwiseProduct(looked).sum();
            return products;
        };
        pull = along(known.residual);

        const matrix in_time = product_transposed(timed, known.gains).cast<double>();
        const matrix in_delay = product_transposed(known.shapes, known.shapes).cast<double>();
        normal.resize(clock + 1, clock + 1);
        for (int x = 0; x < seen_by_burst; ++x)
            for (int y = 0; y < seen_by_burst; ++y) {
                const int row = 2 * (x / 2 % 2 + y / 2 % 2) + (x % 2 != y % 2);
                normal.block(x * n, y * n, n, n) =
                    (x % 2 < y % 2 ? -1 : 1) *
                    in_time.middleRows(row * n, n)
                        .cwiseProduct(in_delay.block((x == delay) * n, (y == delay) * n, n, n));
            }
        const vector coupling = along(late);
        normal.row(clock) = coupling;
        normal.col(clock) = coupling;
    }
};

/// What a parameter of the model adds to one of a run so long after the epoch: itself times a
/// factor and a power of that time. `parameters` stands for the clock offset in both.
struct carry {
    parameter global, local;
    int power;
    double factor = 1;
};
constexpr carry carries[] = {
    {size, size, 0},        {phase, phase, 0},   {growth, growth, 0},        {growth, size, 1},
    {turn, turn, 0},        {turn, phase, 1},    {delay, delay, 0},          {drift, turn, 1},
    {drift, phase, 2, 0.5}, {stretch, delay, 1}, {parameters, parameters, 0}};
constexpr int time_powers = 5;

/// Where a carry's items start among those of the model and those of a run, and their count.
std::array<int, 3> places_of(const carry& one, int n)
{
    return {one.global * n, std::min<int>(one.local, seen_by_burst) * n,
            one.global == parameters ? 1 : n};
}

/// From columns over a run's parameters to columns over the model's.
matrix to_epoch(const matrix& local, int n, double time)
{
    const double powers[] = {1, time, time * time};
    matrix global = matrix::Zero(local.rows(), parameters * n + 1);
    for (const auto& one : carries) {
        const auto [to, from, count] = places_of(one, n);
        global.middleCols(to, count) +=
            one.factor * powers[one.power] * local.middleCols(from, count);
    }
    return global;
}

/// The same on both sides of all runs' normal matrices, from their sums under each power of time.
matrix normal_at_epoch(const matrix& sums, int n)
{
    const int size = seen_by_burst * n + 1;
    matrix global = matrix::Zero(parameters * n + 1, parameters * n + 1);
    for (const auto& left : carries)
        for (const auto& right : carries) {
            const auto [row, own_row, rows] = places_of(left, n);
            const auto [column, own_column, columns] = places_of(right, n);
            const Eigen::Map<const matrix> sum(&sums(left.power + right.power, 0), size, size);
            global.block(row, column, rows, columns) +=
                left.factor * right.factor * sum.block(own_row, own_column, rows, columns);
        }
    return global;
}

/// One Gauss-Newton problem, from which the runs' alignments have been eliminated.
class linearised
{
public:
    linearised(const tracked_channel& channel, const look_history& runs,
               const std::vector<explanation>& known, shared_loops& loops)
        : d_from(channel), d_undone(runs.back().undone), d_paths(channel.paths.size()),
          d_follows(runs.size())
    {
        const int size = seen_by_burst * d_paths + 1;
        matrix normals(runs.size(), size * size), powers(time_powers, runs.size());
        matrix pulls(runs.size(), parameters * d_paths + 1);
        loops.run(runs.size(), [&](size_t r) {
            const double time = (runs[r].middle - channel.epoch) / tracking_unit;
            run_equations local(known[r], runs[r]);
            d_follows[r] = eliminate_alignment(runs[r], time, r + 1 == runs.size(), local);
            std::copy_n(local.normal.data(), size * size, &normals(r, 0));
            pulls.row(r) = to_epoch(local.pull.transpose(), d_paths, time);
            for (int k = 0; k < time_powers; ++k)
                powers(k, r) = k ? powers(k - 1, r) * time : 1;
        });
        d_normal = normal_at_epoch(product(powers, normals), d_paths);
        d_pull = pulls.colwise().sum();
        d_weights.setZero(d_pull.size());
        d_weights.tail(1)[0] = 0.5 / std::pow(usual_clock_offset * tracking_unit, 2);
        double spread;
        std::tie(d_mean_turn, spread) = channel.turns();
        const auto weight = [&](double least, double per_turn, double usual) {
            return 0.5 / std::pow(std::min(usual, least + per_turn * spread), 2);
        };
        // A radio's gain makes all paths grow as one. Growths that the looks have pulled apart
        // widen their own prior.
        double growth_spread;
        std::tie(d_mean_growth, growth_spread) = channel.moments(&tracked_path::growth);
        for (int p = 0; p < d_paths; ++p) {
            const auto& path = channel.paths[p];
            // No gain is likely to exceed the burst's level, which keeps paths from cancelling.
            d_weights[p] = std::norm(path.gain / runs.back().level);
            d_weights[growth * d_paths + p] =
                weight(least_growth + growth_spread, growth_per_turn, usual_growth);
            d_weights[drift * d_paths + p] = weight(least_drift, drift_per_turn, usual_drift);
            d_weights[stretch * d_paths + p] =
                weight(least_stretch, stretch_per_turn, usual_stretch);
            d_normal(phase * d_paths + p, phase * d_paths + p) += d_weights[p];
            // A weak path's Doppler is likely to lie among the others'.
            d_weights[turn * d_paths + p] =
                0.5 / (spread * spread + std::pow(path.turn - d_mean_turn, 2) + 1e-2);
            d_normal(delay * d_paths + p, delay * d_paths + p) += 1;
        }
        d_normal.diagonal() += d_weights;
        d_pull -= d_weights.cwiseProduct(values_of(channel));
    }

    double prior_cost(const tracked_channel& channel) const
    {
        return d_weights.dot(values_of(channel).cwiseAbs2());
    }

    /// The channel and the alignments after a step with this damping.
    tracked_channel step(double damping, const look_history& runs,
                         std::vector<alignment>& own) const
    {
        const vector scales = (d_normal.diagonal().array().abs() + 1e-12).rsqrt();
        matrix scaled = scales.asDiagonal() * d_normal * scales.asDiagonal();
        scaled.diagonal().array() += damping;
        const vector change =
            scales.cwiseProduct(solve_definite(scaled, scales.cwiseProduct(d_pull)));
        auto next = d_from;
        scale_gains(next, change);
        next.clock_offset += change.tail(1)[0] / tracking_unit;
        for (int p = 0; p < d_paths; ++p) {
            const auto of = [&](parameter which) { return change[which * d_paths + p]; };
            auto& path = next.paths[p];
            path.growth += of(growth);
            path.turn += of(turn);
            path.delay += of(delay);
            path.drift += of(drift);
            path.stretch += of(stretch);
        }
        own.clear();
        for (size_t r = 0; r < runs.size(); ++r) {
            const vector moved = d_follows[r].alone - d_follows[r].response * change;
            const auto& before = runs[r].own;
            own.push_back(
                {before.phase + moved[0], before.turn + moved[1], before.delay + moved[2]});
        }
        return next;
    }

private:
    /// A run's best alignment changes by alone - response x, for a change x of the paths.
    struct follower {
        vector alone;
        matrix response;
    };

    vector values_of(const tracked_channel& channel) const
    {
        vector values = vector::Zero(d_pull.size());
        values.tail(1)[0] = (channel.clock_offset - d_undone) * tracking_unit;
        for (int p = 0; p < d_paths; ++p) {
            const auto& path = channel.paths[p];
            values[p] = std::abs(path.gain) / (std::abs(d_from.paths[p].gain) + 1e-300);
            values[growth * d_paths + p] = path.growth - d_mean_growth;
            values[turn * d_paths + p] = path.turn - d_mean_turn;
            values[drift * d_paths + p] = path.drift;
            values[stretch * d_paths + p] = path.stretch;
        }
        return values;
    }

    follower eliminate_alignment(const look_run& run, double time, bool is_reference,
                                 run_equations& local) const
    {
        const int n = d_paths;
        matrix shared(3, local.normal.cols()), among(3, 3);
        vector pull(3);
        for (int i = 0; i < 3; ++i) {
            shared.row(i) = local.normal.middleRows(aligned[i] * n, n).colwise().sum();
            pull[i] = local.pull.segment(aligned[i] * n, n).sum();
            for (int k = 0; k < 3; ++k)
                among(i, k) = shared.row(i).segment(aligned[k] * n, n).sum();
        }
        // The paths could turn and move as one against all runs, so one run holds still.
        const double stiffness = is_reference ? 1e12 : 1e-3;
        among.diagonal() += Eigen::Vector3d(stiffness, own_turn_weight, stiffness);
        pull[1] -= own_turn_weight * run.own.turn;
        const matrix inverse = definite_inverse(among), response = product(inverse, shared);
        local.normal -= product(shared.transpose(), response);
        local.pull -= response.transpose() * pull;
        return {inverse * pull, to_epoch(response, n, time)};
    }

    const tracked_channel d_from;
    const double d_undone;
    const int d_paths;
    matrix d_normal;
    vector d_pull, d_weights;
    std::vector<follower> d_follows;
    double d_mean_turn = 0, d_mean_growth = 0;
};

/// Explains each run with these alignments, and returns what that costs.
double explain(const tracked_channel& channel, const look_history& runs,
               const std::vector<alignment>& own, std::vector<explanation>& known,
               shared_loops& loops)
{
    known.resize(runs.size());
    loops.run(runs.size(), [&](size_t r) { known[r].set(channel, runs[r], own[r]); });
    double cost = 0;
    for (size_t r = 0; r < runs.size(); ++r)
        cost += known[r].cost + own_turn_weight * own[r].turn * own[r].turn;
    return cost;
}

} // namespace

double refine(tracked_channel& channel, look_history& runs, int steps, bool prunes,
              shared_loops& loops)
{
    std::vector<alignment> own;
    for (const auto& run : runs)
        own.push_back(run.own);
    std::vector<explanation> known;
    double work = 0;
    const auto try_out = [&](const tracked_channel& tried) {
        work += tried.paths.size() * runs.size();
        return explain(tried, runs, own, known, loops);
    };
    double cost = try_out(channel);
    const double level = runs.back().level;
    while (prunes && prune(channel, gain_equations(channel, known, level).covariance))
        cost = try_out(channel);
    for (double damping = first_damping; steps > 0 && !channel.paths.empty(); --steps) {
        const linearised problem(channel, runs, known, loops);
        work += linearising_work * std::pow(channel.paths.size(), 2) * runs.size();
        const double before = cost + problem.prior_cost(channel);
        double gain = -INFINITY;
        for (; !(gain > -settled_cost) && damping < most_damping; damping *= 30) {
            auto next = problem.step(damping, runs, own);
            double next_cost = try_out(next);
            // Paths that lie close can move far together, but only if their gains keep up.
            if (next_cost > cost + settled_cost) {
                const gain_equations gains(next, known, level);
                scale_gains(next, gains.covariance * gains.pull);
                next_cost = try_out(next);
            }
            gain = before - next_cost - problem.prior_cost(next);
            if (gain > 0) {
                channel = next;
                cost = next_cost;
                for (size_t r = 0; r < runs.size(); ++r)
                    runs[r].own = own[r];
            }
        }
        damping = std::max(damping / 300, least_damping);
        if (!(gain > settled_cost))
            break;
    }
    return work;
}

} // namespace gr::otfsftn::kernel

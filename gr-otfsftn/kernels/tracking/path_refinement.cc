// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/path_refinement.h"

#include "kernels/tracking/alignment.h"

#include <cstdlib>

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

// Most paths neither fade nor drift, and a few do much. So each of these has a prior whose width is
// the constant or the present value, whichever is larger. They were set on EVA from 5 Hz to
// 7.5 kHz: 0.4 dB, 20 Hz and 0.02 ppm in a second at 3.84 MHz.
static double tune(const char* n, double v) { const char* e = std::getenv(n); return e ? std::atof(e) : v; }
const double usual_growth = tune("TG", 0.004), usual_drift = tune("TD", 0.08), usual_stretch = tune("TS", 0.002);
/// The clocks of two radios differ by about so much, beyond what the synchronizer undoes.
constexpr double usual_clock_offset = 20e-6;
constexpr double dampings[] = {1e-6, 1e-4, 3e-3, 0.1, 3};
/// In units of one look's noise: a step that gains less is the last, and a path that explains less
/// than the second is chance.
constexpr double settled_cost = 8, least_path_gain = 12;

using vector = Eigen::VectorXd;
using complex_matrix = Eigen::MatrixXcd;

/// The normal equations of one run, over the first five parameters at its own time.
struct run_equations {
    matrix normal;
    vector pull;
    double clock_pull, clock_weight;

    run_equations(const explanation& known, const look_run& run)
    {
        const int n = known.gains.rows(), looks = run.looks();
        const Eigen::Array<float, 1, Eigen::Dynamic> u = run.offsets.replicate(2, 1).transpose();
        // Rows whose real products with the looks are the parts of the complex ones.
        row_matrix<float> timed(6 * n, 2 * looks);
        timed.topRows(n) = known.gains;
        timed.middleRows(n, n) << -known.gains.rightCols(looks), known.gains.leftCols(looks);
        for (const int k : {2, 4})
            timed.middleRows(k * n, 2 * n) = timed.middleRows((k - 2) * n, 2 * n).array().rowwise() * u;
        const matrix in_time = product_transposed(timed, known.gains).cast<double>();
        const matrix in_delay = product_transposed(known.shapes, known.shapes).cast<double>();
        const row_matrix<float> matched = product_of(known.shapes, known.residual);

        normal.resize(seen_by_burst * n, seen_by_burst * n);
        pull.resize(seen_by_burst * n);
        for (int x = 0; x < seen_by_burst; ++x) {
            const int x_delay = x == delay, x_power = x / 2 % 2, x_part = x % 2;
            pull.segment(x * n, n) = matched.middleRows(x_delay * n, n)
                                         .cwiseProduct(timed.middleRows(x % 4 * n, n))
                                         .rowwise()
                                         .sum()
                                         .cast<double>();
            for (int y = 0; y < seen_by_burst; ++y) {
                const int row = 2 * (x_power + y / 2 % 2) + (x_part != y % 2);
                normal.block(x * n, y * n, n, n) =
                    (x_part < y % 2 ? -1 : 1) * in_time.middleRows(row * n, n).cwiseProduct(
                                                    in_delay.block(x_delay * n, (y == delay) * n, n, n));
            }
        }
        const row_matrix<float> late = known.sloped.array().rowwise() * u;
        clock_pull = late.cwiseProduct(known.residual).sum() * tracking_unit;
        clock_weight = late.squaredNorm() * tracking_unit * tracking_unit;
    }
};

/// From rows over a run's parameters to rows over the model's, for a run so long after the epoch.
matrix to_epoch(const matrix& local, int n, double time)
{
    const auto of = [&](parameter p) { return local.middleRows(p * n, n); };
    matrix global(parameters * n, local.cols());
    global << of(size), of(phase), of(growth) + time * of(size), of(turn) + time * of(phase),
        of(delay), time * (of(turn) + time / 2 * of(phase)), time * of(delay);
    return global;
}

/// One Gauss-Newton problem, from which the runs' alignments have been eliminated.
class linearised
{
public:
    linearised(const tracked_channel& channel, const look_history& runs,
               const std::vector<explanation>& known)
        : d_from(channel), d_paths(channel.paths.size()),
          d_normal(matrix::Zero(parameters * d_paths, parameters * d_paths)),
          d_pull(vector::Zero(parameters * d_paths)),
          d_gram(matrix::Zero(2 * d_paths, 2 * d_paths))
    {
        for (size_t r = 0; r < runs.size(); ++r)
            add(runs[r], {known[r], runs[r]});
        d_clock_pull += (runs.back().undone - channel.clock_offset) / std::pow(usual_clock_offset, 2);
        d_weights.setZero(d_pull.size());
        for (int p = 0; p < d_paths; ++p) {
            const auto& path = channel.paths[p];
            const auto prior = [&](parameter which, double value, double usual) {
                d_weights[which * d_paths + p] = 0.5 / (usual * usual + value * value);
            };
            // No gain is likely to exceed the burst's level, which keeps paths from cancelling.
            d_weights[p] = std::norm(path.gain / runs.back().level);
            prior(growth, path.growth, usual_growth);
            prior(drift, path.drift, usual_drift);
            prior(stretch, path.stretch, usual_stretch);
            d_normal(phase * d_paths + p, phase * d_paths + p) += d_weights[p];
            d_normal(turn * d_paths + p, turn * d_paths + p) += 1e-3;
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
    tracked_channel step(double damping, const look_history& runs, std::vector<alignment>& own) const
    {
        const vector scales = (d_normal.diagonal().array().abs() + 1e-12).rsqrt();
        matrix scaled = scales.asDiagonal() * d_normal * scales.asDiagonal();
        scaled.diagonal().array() += damping;
        const vector change = scales.cwiseProduct(solve_definite(scaled, scales.cwiseProduct(d_pull)));
        auto next = d_from;
        next.clock_offset += d_clock_pull / d_clock_weight;
        for (int p = 0; p < d_paths; ++p) {
            const auto of = [&](parameter which) { return change[which * d_paths + p]; };
            auto& path = next.paths[p];
            path.gain *= cdouble(1 + of(size), of(phase));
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
            own.push_back({before.phase + moved[0], before.turn + moved[1], before.delay + moved[2]});
        }
        return next;
    }

    /// Takes out the path whose loss costs least, if that is little, and shares its gain among the
    /// others.
    bool prune(tracked_channel& channel) const
    {
        const int n = d_paths;
        matrix gram = d_gram;
        gram.diagonal().array() += 1e-6 * gram.diagonal().array() + 1e-6;
        const matrix covariance = definite_inverse(gram);
        int weakest;
        if (n < 2 || !(covariance.diagonal().head(n).maxCoeff(&weakest) > 1 / least_path_gain))
            return false;
        const vector change = -covariance.col(weakest) / covariance(weakest, weakest);
        for (int p = 0; p < n; ++p)
            channel.paths[p].gain *= cdouble(1 + change[p], change[n + p]);
        channel.paths.erase(channel.paths.begin() + weakest);
        return true;
    }

private:
    /// A run's best alignment changes by alone - response x, for a change x of the paths.
    struct follower {
        vector alone;
        matrix response;
    };

    vector values_of(const tracked_channel& channel) const
    {
        vector values = vector::Zero(parameters * d_paths);
        for (int p = 0; p < d_paths; ++p) {
            const auto& path = channel.paths[p];
            values[p] = std::abs(path.gain) / (std::abs(d_from.paths[p].gain) + 1e-300);
            values[growth * d_paths + p] = path.growth;
            values[drift * d_paths + p] = path.drift;
            values[stretch * d_paths + p] = path.stretch;
        }
        return values;
    }

    void add(const look_run& run, run_equations local)
    {
        const int n = d_paths;
        d_gram += local.normal.topLeftCorner(2 * n, 2 * n);
        matrix shared(3, local.normal.cols()), among(3, 3);
        vector pull(3);
        for (int i = 0; i < 3; ++i) {
            shared.row(i) = local.normal.middleRows(aligned[i] * n, n).colwise().sum();
            pull[i] = local.pull.segment(aligned[i] * n, n).sum();
            for (int k = 0; k < 3; ++k)
                among(i, k) = shared.row(i).segment(aligned[k] * n, n).sum();
        }
        among.diagonal() += Eigen::Vector3d(1e-3, own_turn_weight, 1e-3);
        pull[1] -= own_turn_weight * run.own.turn;
        const matrix inverse = definite_inverse(among), response = product(inverse, shared);
        local.normal -= product(shared.transpose(), response);
        local.pull -= response.transpose() * pull;

        const double time = (run.middle - d_from.epoch) / tracking_unit;
        d_normal += to_epoch(to_epoch(local.normal, n, time).transpose(), n, time);
        d_pull += to_epoch(local.pull, n, time);
        d_follows.push_back({inverse * pull, to_epoch(response.transpose(), n, time).transpose()});
        d_clock_pull += local.clock_pull;
        d_clock_weight += local.clock_weight;
    }

    const tracked_channel d_from;
    const int d_paths;
    matrix d_normal;
    vector d_pull, d_weights;
    matrix d_gram; ///< of the gains alone
    std::vector<follower> d_follows;
    double d_clock_pull = 0, d_clock_weight = 1 / (usual_clock_offset * usual_clock_offset);
};

/// Explains each run with these alignments, and returns what that costs.
double explain(const tracked_channel& channel, const look_history& runs,
               const std::vector<alignment>& own, std::vector<explanation>& known)
{
    known.clear();
    double cost = 0;
    for (size_t r = 0; r < runs.size(); ++r)
        cost += known.emplace_back(channel, runs[r], own[r]).cost +
                own_turn_weight * own[r].turn * own[r].turn;
    return cost;
}

} // namespace

void refine(tracked_channel& channel, look_history& runs, int steps, bool prunes)
{
    std::vector<alignment> own;
    for (const auto& run : runs)
        own.push_back(run.own);
    std::vector<explanation> known;
    double cost = explain(channel, runs, own, known);
    while (steps > 0 && !channel.paths.empty()) {
        const linearised problem(channel, runs, known);
        if (prunes && (prunes = problem.prune(channel))) {
            cost = explain(channel, runs, own, known);
            continue;
        }
        double gain = 0;
        for (const double damping : dampings) {
            const auto next = problem.step(damping, runs, own);
            const double next_cost = explain(next, runs, own, known);
            gain = cost + problem.prior_cost(channel) - next_cost - problem.prior_cost(next);
            if (gain > 0) {
                channel = next;
                cost = next_cost;
                for (size_t r = 0; r < runs.size(); ++r)
                    runs[r].own = own[r];
            }
            if (gain > -settled_cost)
                break;
        }
        steps = gain > settled_cost ? steps - 1 : 0;
    }
}

} // namespace gr::otfsftn::kernel

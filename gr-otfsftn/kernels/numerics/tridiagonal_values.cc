// SPDX-License-Identifier: GPL-3.0-or-later
// The pivots of T - x tell how many eigenvalues lie below x, and give the derivatives of its
// determinant. The counts isolate each eigenvalue, and Laguerre's iteration then finds it. Unlike
// the steps of QL, those of different eigenvalues are independent, and so fill the vector units.
#include "kernels/numerics/dispatch.h"
#include "kernels/numerics/eigensystem.h"

#include <algorithm>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/tridiagonal_values.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

/// For a T whose largest entry is 1: a few units in the last place of its largest eigenvalue.
constexpr double tolerance = 2e-15;
/// After so many steps of Laguerre's, twice the usual, bisection takes over and is sure to end.
constexpr int most_steps = 12;

/// What a point x shows of the eigenvalues v.
struct sounding {
    double x;
    size_t below = 0;
    double first = 0, second = 0; ///< the sums of 1 / (x - v) and of its square
};

/// The eigenvalues from first up to end, counted from the lowest, lie from low to high.
struct bracket {
    double low, high;
    size_t first, end;
    double guess = (low + high) / 2;
    double step = 0; ///< that of Laguerre's which led to the guess
    int steps = 0;
};

class root_finder
{
public:
    root_finder(const tridiagonal_form& form, double scale) : d_values(form.size())
    {
        double low = INFINITY, high = -INFINITY;
        for (size_t i = 0; i < form.size(); ++i) {
            const double before = i ? form.beside[i - 1] / scale : 0;
            const double after = i + 1 < form.size() ? form.beside[i] / scale : 0;
            d_diagonal.push_back(form.diagonal[i] / scale);
            d_squares.push_back(before * before);
            // Gershgorin's discs
            low = std::min(low, d_diagonal[i] - std::abs(before) - std::abs(after));
            high = std::max(high, d_diagonal[i] + std::abs(before) + std::abs(after));
        }
        keep({low - tolerance, high + tolerance, 0, form.size()});
    }

    /// The eigenvalues over the scale, rising.
    const std::vector<double>& run()
    {
        std::vector<bracket> brackets;
        std::vector<sounding> points;
        while (!d_open.empty()) {
            brackets.swap(d_open);
            d_open.clear();
            points.clear();
            for (const auto& b : brackets)
                for (size_t i = 1, count = b.end - b.first; i <= count; ++i)
                    points.push_back(
                        {count > 1 ? b.low + (b.high - b.low) * i / (count + 1) : b.guess});
            for (size_t i = 0; i < points.size(); i += batch)
                sound(&points[i], std::min(batch, points.size() - i));
            const sounding* next = points.data();
            for (const auto& b : brackets) {
                b.end - b.first > 1 ? split(b, next) : approach(b, *next);
                next += b.end - b.first;
            }
        }
        return d_values;
    }

private:
    using tag = hn::CappedTag<double, 8>;
    /// Enough independent divisions to hide their latency.
    static constexpr size_t vectors = 4, lanes = hn::MaxLanes(tag()), batch = vectors * lanes;

    /// The pivots are q = diagonal - x - square / (the q before). With a = q'/q and b = q''/q, the
    /// determinant's logarithm has the derivatives sum(a) and -sum(a^2 - b).
    void sound(sounding* points, size_t count) const
    {
        const tag d;
        const auto one = hn::Set(d, 1), tiny = hn::Set(d, 1e-30);
        HWY_ALIGN double x[batch], sums[3][batch];
        for (size_t j = 0; j < batch; ++j)
            x[j] = points[std::min(j, count - 1)].x;
        struct {
            hn::Vec<tag> inverse, a, bend, below, first, second;
        } states[vectors];
        for (auto& s : states)
            s.inverse = s.a = s.bend = s.below = s.first = s.second = hn::Zero(d);
        for (size_t i = 0; i < d_diagonal.size(); ++i)
#pragma GCC unroll 4
            for (size_t v = 0; v < vectors; ++v) {
                auto& s = states[v];
                const auto pull = hn::Set(d, d_squares[i]) * s.inverse;
                auto pivot = hn::Set(d, d_diagonal[i]) - hn::Load(d, x + v * lanes) - pull;
                pivot += hn::CopySignToAbs(tiny, pivot);
                s.inverse = one / pivot;
                s.below += hn::IfThenElseZero(pivot < hn::Zero(d), one);
                s.a = hn::MulSub(pull, s.a, one) * s.inverse;
                const auto curve = hn::MulAdd(s.a, s.a, pull * s.bend * s.inverse);
                s.bend = hn::MulAdd(s.a, s.a, curve); // 2 a^2 - b
                s.first += s.a;
                s.second += curve;
            }
        for (size_t v = 0; v < vectors; ++v) {
            hn::Store(states[v].below, d, sums[0] + v * lanes);
            hn::Store(states[v].first, d, sums[1] + v * lanes);
            hn::Store(states[v].second, d, sums[2] + v * lanes);
        }
        for (size_t j = 0; j < count; ++j)
            points[j] = {x[j], size_t(sums[0][j]), sums[1][j], sums[2][j]};
    }

    void keep(const bracket& b)
    {
        if (b.high - b.low <= tolerance)
            std::fill(d_values.begin() + b.first, d_values.begin() + b.end, b.guess);
        else if (b.end > b.first)
            d_open.push_back(b);
    }

    void split(bracket rest, const sounding* points)
    {
        for (size_t count = rest.end - rest.first; count--; ++points) {
            const size_t below = std::clamp(points->below, rest.first, rest.end);
            keep({rest.low, points->x, rest.first, below});
            rest = {points->x, rest.high, below, rest.end};
        }
        keep(rest);
    }

    void approach(bracket b, const sounding& at)
    {
        const bool is_above = at.below > b.first;
        (is_above ? b.high : b.low) = at.x;
        const double n = d_values.size();
        const double root = std::sqrt((n - 1) * std::max(n * at.second - at.first * at.first, 0.0));
        const double step = n / (is_above ? at.first + root : at.first - root), next = at.x - step;
        // Close to a lone eigenvalue the step is Newton's. A pivot near zero spoils the sums, and
        // that shows here too. The convergence is cubic, so the error is below step shrink^2.
        const double shrink = b.step ? std::min(std::abs(step / b.step), 1.0) : 1;
        if (std::abs(step * at.first - 1) < 0.01 && std::abs(step) * shrink * shrink < tolerance)
            d_values[b.first] = std::clamp(next, b.low, b.high);
        else if (next > b.low && next < b.high && b.steps < most_steps)
            keep({b.low, b.high, b.first, b.end, next, step, b.steps + 1});
        else
            keep({b.low, b.high, b.first, b.end, (b.low + b.high) / 2, 0, b.steps});
    }

    std::vector<double> d_diagonal, d_squares, d_values;
    std::vector<bracket> d_open;
};

std::vector<double> find_values(const tridiagonal_form& form)
{
    double scale = 1e-300;
    for (const auto* entries : {&form.diagonal, &form.beside})
        for (const double entry : *entries) {
            if (!std::isfinite(entry))
                throw std::invalid_argument("the matrix holds NaN or infinity");
            scale = std::max(scale, std::abs(entry));
        }
    auto values = root_finder(form, scale).run();
    std::reverse(values.begin(), values.end());
    for (double& value : values)
        value *= scale;
    return values;
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
OTFSFTN_DISPATCHED(std::vector<double>, tridiagonal_values, find_values,
                   (const tridiagonal_form& form), (form))
} // namespace gr::otfsftn::kernel
#endif

// SPDX-License-Identifier: GPL-3.0-or-later
// Prints how many times as long a library takes as our kernel, at the sizes that the receiver uses.
#include "kernels/numerics/fir.h"
#include "kernels/numerics/matrix_ops.h"
#include "kernels/numerics/vector_ops.h"

#include <gnuradio/filter/fir_filter.h>

#include <Eigen/Dense>
#include <cblas.h>
#include <volk/volk.h>

#include <chrono>
#include <cstdio>

using namespace gr::otfsftn::kernel;

namespace
{

template <class Work>
double seconds(Work work)
{
    constexpr int rounds = 30, calls = 200;
    double least = 1e9;
    for (int round = 0; round < rounds; ++round) {
        const auto start = std::chrono::steady_clock::now();
        for (int call = 0; call < calls; ++call) {
            work();
            asm volatile("" ::: "memory");
        }
        const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - start;
        least = std::min(least, spent.count() / calls);
    }
    return least;
}

template <class Ours, class Theirs>
void compare(const char* name, Ours ours, Theirs theirs)
{
    std::printf("%-44s %.2f x\n", name, seconds(theirs) / seconds(ours));
}

void matrices()
{
    using rows = Eigen::Matrix<double, -1, -1, Eigen::RowMajor>;
    constexpr int n = 24, m = 66;
    const rows a = rows::Random(n, m), b = rows::Random(m, m);
    rows c(n, m);
    const auto product = [&] { multiply(a.data(), b.data(), c.data(), n, m, m); };
    compare("product 24 x 66 x 66, Eigen", product, [&] { c.noalias() = a * b; });
    compare("product 24 x 66 x 66, OpenBLAS", product, [&] {
        cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, n, m, m, 1, a.data(), m, b.data(), m,
                    0, c.data(), m);
    });
}

void vectors()
{
    constexpr int n = 2048, lags = 32, taps = 33;
    const Eigen::VectorXcf x = Eigen::VectorXcf::Random(n + 64), y = Eigen::VectorXcf::Random(n);
    const Eigen::VectorXf weights = Eigen::VectorXf::Random(n);
    Eigen::VectorXcf out(n);
    const auto* parts = reinterpret_cast<const float*>(x.data());
    compare(
        "weighted sum, Eigen", [&] { combine(2, x.data(), 3, y.data(), out.data(), n); },
        [&] { out = 2 * x.head(n) + 3 * y; });
    compare(
        "weights, VOLK", [&] { weigh(weights.data(), y.data(), out.data(), n); },
        [&] { volk_32fc_32f_multiply_32fc(out.data(), y.data(), weights.data(), n); });
    compare(
        "correlation of 32 lags, VOLK",
        [&] { correlate(x.data(), lags, y.data(), lags, out.data()); },
        [&] {
            for (int k = 0; k < lags; ++k)
                volk_32fc_x2_conjugate_dot_prod_32fc(&out[k], &x[k], y.data(), lags);
        });
    std::vector<float> pulse(weights.data(), weights.data() + taps);
    std::copy_n(pulse.begin(), taps / 2, pulse.rbegin());
    gr::filter::kernel::fir_filter_ccf filter(pulse);
    compare(
        "FIR of 33 taps, GNU Radio on VOLK",
        [&] {
            run_fir({pulse, true, parts, 2 * n, reinterpret_cast<float*>(out.data())});
        },
        [&] { filter.filterN(out.data(), x.data(), n); });
}

} // namespace

int main()
{
    openblas_set_num_threads(1);
    matrices();
    vectors();
}

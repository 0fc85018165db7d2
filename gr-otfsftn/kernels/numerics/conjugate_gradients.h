// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/vector_ops.h"

#include <optional>
#include <utility>
#include <vector>

namespace gr::otfsftn::kernel
{

/// Preconditioned conjugate gradients for a Hermitian positive definite system.
class conjugate_gradients
{
public:
    static constexpr int max_steps = 60;

    /// Starts on A x = b from a guess at x, or from zero. The residual is b - A x there.
    void start(const cfloat* residual, size_t n, const cfloat* guess = nullptr)
    {
        d_residual.assign(residual, residual + n);
        guess ? d_solution.assign(guess, guess + n) : set_zeros(d_solution, n);
        set_zeros(d_direction, n);
        d_scratch.resize(n);
        d_error.reset();
        d_steps = 0;
    }

    /// Steps on until the error's energy in the norm of A is near tolerance. It can be called
    /// again with a tighter one. apply(in, out) is A, and precondition(in, out) is near A^-1.
    template <typename Apply, typename Precondition>
    void run(Apply apply, Precondition precondition, float tolerance)
    {
        const size_t n = d_solution.size();
        cfloat *x = d_solution.data(), *r = d_residual.data(), *p = d_direction.data();
        cfloat* scratch = d_scratch.data();
        for (; d_steps < max_steps; ++d_steps) {
            if (!d_error) {
                // The error falls by about the same factor in each step, which spares a last look.
                if (d_steps > 1 && d_previous * d_previous < sure_share * tolerance * d_before)
                    return;
                precondition(r, scratch);
                d_error = real_dot(r, scratch, n);
            }
            const float error = *d_error;
            if (!(error > (d_steps ? tolerance : 0)))
                return;
            combine(1, scratch, d_steps ? error / d_previous : 0, p, p, n);
            d_before = std::exchange(d_previous, error);
            d_error.reset();
            apply(p, scratch);
            const float step = error / real_dot(p, scratch, n);
            combine(1, x, step, p, x, n);
            combine(1, r, -step, scratch, r, n);
        }
    }

    const std::vector<cfloat>& solution() const { return d_solution; }
    int steps() const { return d_steps; }

private:
    /// That factor grows a little from step to step.
    static constexpr float sure_share = 0.7f;

    std::vector<cfloat> d_solution, d_residual, d_direction, d_scratch;
    std::optional<float> d_error;       ///< once d_scratch holds the preconditioned residual
    float d_previous = 0, d_before = 0; ///< the errors before the last step, and the one before
    int d_steps = 0;
};

} // namespace gr::otfsftn::kernel

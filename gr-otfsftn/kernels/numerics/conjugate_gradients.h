// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/vector_ops.h"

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
        d_has_guess = guess;
    }

    /// Steps on until the error's energy in the norm of A is near tolerance. apply(in, out) is A,
    /// and precondition(in, out) is near A^-1.
    template <typename Apply, typename Precondition>
    void run(Apply apply, Precondition precondition, float tolerance)
    {
        const size_t n = d_solution.size();
        cfloat *x = d_solution.data(), *r = d_residual.data(), *p = d_direction.data();
        cfloat* scratch = d_scratch.data();
        float step = usual_step, previous = 0, before = 0;
        for (d_steps = 0; d_steps < max_steps; ++d_steps) {
            // The error falls by about the same factor in each step, which spares a last look.
            if (d_steps > 1 && previous * previous < sure_share * tolerance * before)
                return;
            precondition(r, scratch);
            const float error = real_dot(r, scratch, n);
            if (!(error > 0))
                return;
            combine(1, scratch, d_steps ? error / previous : 0, p, p, n);
            // A step needs A only for its length, and the last can borrow that of the one before.
            const float left = std::max(d_steps ? error / previous : 0, blind_share);
            if ((d_steps || d_has_guess) && std::min(left, 1.0f) * error < tolerance)
                return combine(1, x, step, p, x, n);
            before = std::exchange(previous, error);
            apply(p, scratch);
            step = error / real_dot(p, scratch, n);
            combine(1, x, step, p, x, n);
            combine(1, r, -step, scratch, r, n);
        }
    }

    const std::vector<cfloat>& solution() const { return d_solution; }
    int steps() const { return d_steps; }

private:
    /// That factor grows a little from step to step.
    static constexpr float sure_share = 0.7f;
    /// On EVA the first step is about so long, and one whose length is guessed leaves at least the
    /// second share of the error.
    static constexpr float usual_step = 0.9f, blind_share = 0.3f;

    std::vector<cfloat> d_solution, d_residual, d_direction, d_scratch;
    bool d_has_guess = false;
    int d_steps = 0;
};

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/numerics/fft.h>
#include <gnuradio/otfsftn/kernel/precoding/mode_basis.h>

#include <cmath>

namespace gr::otfsftn::kernel
{
namespace
{

class fourier_basis : public mode_basis
{
public:
    explicit fourier_basis(std::vector<cfloat> weights)
        : d_weights(std::move(weights)), d_scale(1 / std::sqrt(float(d_weights.size()))),
          d_forward(d_weights.size(), 1, fft::forward), d_inverse(d_weights.size(), 1, fft::inverse)
    {
    }

    size_t size() const override { return d_weights.size(); }

    void precode(const cfloat* x, cfloat* s, size_t frames) const override
    {
        for (; frames > 0; --frames, x += size(), s += size()) {
            d_inverse.execute(x, s);
            for (size_t i = 0; i < size(); ++i)
                s[i] *= d_scale;
        }
    }

    void equalize(const cfloat* z, cfloat* y, size_t frames) const override
    {
        for (; frames > 0; --frames, z += size(), y += size()) {
            d_forward.execute(z, y);
            for (size_t i = 0; i < size(); ++i)
                y[i] *= d_weights[i] * d_scale;
        }
    }

private:
    std::vector<cfloat> d_weights;
    float d_scale;
    fft d_forward, d_inverse;
};

} // namespace

std::shared_ptr<mode_basis> make_fourier_basis(std::vector<cfloat> weights)
{
    return std::make_shared<fourier_basis>(std::move(weights));
}

} // namespace gr::otfsftn::kernel

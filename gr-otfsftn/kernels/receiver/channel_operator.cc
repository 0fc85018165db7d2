// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/channel_operator.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// The furthest that a path's pulse is followed, in symbols.
constexpr int tail = 40;

} // namespace

channel_operator::channel_operator(air_format_ptr format, pulse_kind kind)
    : d_format(std::move(format)), d_kind(kind), d_lowest_lag(-tail),
      d_margin((d_format->guard() + tail + 16) / 16 * 16)
{
    const int lags = d_format->guard() + 2 * tail + 1, bins = 2 * d_format->cell();
    d_spectrum.resize(lags, 2 * bins);
    for (int l = 0; l < lags; ++l)
        for (int k = 0; k < bins; ++k) {
            const double phase = 2 * pi * (k + 0.5) * l / bins;
            d_spectrum(l, k) = std::cos(phase);
            d_spectrum(l, bins + k) = std::sin(phase);
        }
}

void channel_operator::tabulate(const std::vector<double>& delays)
{
    d_delays = delays;
    d_responses.resize(d_spectrum.rows(), delays.size());
    for (int l = 0; l < d_responses.rows(); ++l)
        for (size_t i = 0; i < delays.size(); ++i)
            d_responses(l, i) = d_format->pulse().response(d_lowest_lag + l - delays[i], d_kind);
}

void channel_operator::set(const channel_estimate& estimate, const section_span& span,
                           double negligible)
{
    if (estimate.delays != d_delays)
        tabulate(estimate.delays);
    d_length = span.length;
    d_padded = span.padded;
    d_gains = estimate.gains;

    const row_matrix<float> shapes = product(d_responses, estimate.shapes).cast<float>();
    const row_matrix<float> gram = product_of<float>(d_gains, d_gains.transpose()) / span.knots();
    const Eigen::VectorXf energy = product_of(shapes, gram).cwiseProduct(shapes).rowwise().sum();
    d_power = energy.sum();
    int first = 0, last = energy.size() - 1;
    for (double dropped = 0; first < last;) {
        const bool front = energy[first] < energy[last];
        dropped += energy[front ? first : last];
        if (!(dropped < negligible))
            break;
        front ? ++first : --last;
    }
    d_first_lag = d_lowest_lag + first;
    d_shapes = shapes.middleRows(first, last - first + 1);

    const size_t columns = 2 * d_padded, size = d_shapes.rows() * columns + 2 * d_margin;
    if (size > d_capacity) {
        d_taps = hwy::AllocateAligned<float>(d_capacity = size);
        std::fill_n(d_taps.get(), d_margin, 0);
    }
    std::fill_n(&d_taps[size - d_margin], d_margin, 0);
    d_tracks.resize(d_gains.rows() * columns);
    for (int part = 0; part < 2 * d_gains.rows(); ++part)
        join_knots(d_gains.data() + part * span.knots(), span.knots() - 1,
                   &d_tracks[part * d_padded]);
    multiply(d_shapes.data(), d_tracks.data(), &d_taps[d_margin], d_shapes.rows(), d_shapes.cols(),
             columns);

    d_re.assign(d_padded + 2 * d_margin, 0);
    d_im.assign(d_re.size(), 0);
}

varying_taps channel_operator::load(const cfloat* in)
{
    split_parts(in, d_length, &d_re[d_margin], &d_im[d_margin]);
    return {&d_taps[d_margin], d_first_lag, static_cast<size_t>(d_shapes.rows()),
            static_cast<size_t>(d_padded)};
}

void channel_operator::apply(const cfloat* in, cfloat* out)
{
    apply_taps(load(in), &d_re[d_margin], &d_im[d_margin], out);
}

void channel_operator::apply_adjoint(const cfloat* in, cfloat* out)
{
    apply_taps_adjoint(load(in), &d_re[d_margin], &d_im[d_margin], out);
}

row_matrix<float> channel_operator::power_response() const
{
    const int cell = d_format->cell(), bins = 2 * cell;
    const int times = d_padded / cell + 1, knots = d_gains.cols() / 2, count = d_shapes.cols();
    const row_matrix<float> spectra = product_of<float>(
        d_shapes.transpose(), d_spectrum.middleRows(d_first_lag - d_lowest_lag, d_shapes.rows()));

    // (re + j im) (cos - j sin), as one real product.
    row_matrix<float> gains(times, 2 * count), transform(2 * count, 2 * bins);
    transform << spectra.leftCols(bins), -spectra.rightCols(bins), spectra.rightCols(bins),
        spectra.leftCols(bins);
    for (int t = 0; t < times; ++t)
        for (int i = 0; i < count; ++i) {
            gains(t, i) = d_gains(i, t * cell / knot_spacing);
            gains(t, count + i) = d_gains(i, knots + t * cell / knot_spacing);
        }
    const row_matrix<float> response = product_of(gains, transform);
    return response.leftCols(bins).cwiseAbs2() + response.rightCols(bins).cwiseAbs2();
}

} // namespace gr::otfsftn::kernel

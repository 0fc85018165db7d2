// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/channel_operator.h"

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

void channel_operator::draw_lines(const row_matrix<float>& taps)
{
    // The estimate's time is the input's, which is the adjoint's output. At the forward output's
    // knots, a tap has the value that it had its lag earlier.
    const int knots = taps.cols() / 2, spans = knots - 1;
    d_forward.resize(taps.rows(), 4 * spans);
    d_adjoint.resizeLike(d_forward);
    const int margin = d_margin / knot_spacing + 1;
    std::vector<float> extended(knots + 2 * margin), delayed(2 * knots);
    const auto draw = [&](const float* re, const float* im, float* lines) {
        for (int k = 0; k < spans; ++k) {
            lines[4 * k] = re[k];
            lines[4 * k + 1] = im[k];
            lines[4 * k + 2] = (re[k + 1] - re[k]) / knot_spacing;
            lines[4 * k + 3] = (im[k + 1] - im[k]) / knot_spacing;
        }
    };
    for (int l = 0; l < taps.rows(); ++l) {
        const float position = margin - static_cast<float>(d_first_lag + l) / knot_spacing;
        const int whole = position;
        for (int part = 0; part < 2; ++part) {
            const float* values = &taps(l, part * knots);
            std::fill_n(extended.begin(), margin, values[0]);
            std::fill_n(std::copy_n(values, knots, &extended[margin]), margin, values[spans]);
            const Eigen::Map<Eigen::VectorXf> before(&extended[whole], knots),
                after(&extended[whole + 1], knots);
            Eigen::Map<Eigen::VectorXf>(&delayed[part * knots], knots) =
                before + (position - whole) * (after - before);
        }
        draw(&taps(l, 0), &taps(l, knots), &d_adjoint(l, 0));
        draw(&delayed[0], &delayed[knots], &d_forward(l, 0));
    }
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

    draw_lines(product_of(d_shapes, d_gains));
    d_re.assign(d_padded + 2 * d_margin, 0);
    d_im.assign(d_re.size(), 0);
}

varying_taps channel_operator::load(const row_matrix<float>& lines, const cfloat* in)
{
    split_parts(in, d_length, &d_re[d_margin], &d_im[d_margin]);
    return {lines.data(), d_first_lag, static_cast<size_t>(d_shapes.rows()),
            static_cast<size_t>(d_padded)};
}

void channel_operator::apply(const cfloat* in, cfloat* out)
{
    apply_taps(load(d_forward, in), &d_re[d_margin], &d_im[d_margin], out);
}

void channel_operator::subtract_pulse(int time, cfloat symbol, cfloat* from) const
{
    const int first = std::max(-time - d_first_lag, 0);
    const int end = std::min<int>(d_length - time - d_first_lag, d_adjoint.rows());
    for (int l = first; l < end; ++l) {
        const auto* line = reinterpret_cast<const cfloat*>(&d_adjoint(l, time / knot_spacing * 4));
        from[time + d_first_lag + l] -=
            symbol * (line[0] + line[1] * static_cast<float>(time % knot_spacing));
    }
}

void channel_operator::apply_adjoint(const cfloat* in, cfloat* out)
{
    apply_taps_adjoint(load(d_adjoint, in), &d_re[d_margin], &d_im[d_margin], out);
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

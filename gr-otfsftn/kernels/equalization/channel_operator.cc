// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/channel_operator.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{

channel_operator::channel_operator(air_format_ptr link, pulse_kind kind)
    : d_format(std::move(link)), d_kind(kind), d_margin((d_format->guard() + tail + 16) / 16 * 16)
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

void channel_operator::tabulate(const channel_estimate& estimate)
{
    if (estimate.delays != d_delays) {
        d_delays = estimate.delays;
        d_responses.resize(d_spectrum.rows(), d_delays.size());
        for (int l = 0; l < d_responses.rows(); ++l)
            for (size_t i = 0; i < d_delays.size(); ++i)
                d_responses(l, i) = d_format->pulse().response(l - tail - d_delays[i], d_kind);
    } else if (estimate.shapes.size() == d_tabulated.size() && estimate.shapes == d_tabulated) {
        return;
    }
    d_tabulated = estimate.shapes;
    d_all_shapes = product_of<float>(d_responses, estimate.shapes.cast<float>());
    d_transform.resize(0, 0);
}

const row_matrix<float>& channel_operator::responses(const channel_estimate& estimate)
{
    tabulate(estimate);
    return d_all_shapes;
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
    d_length = span.length;
    d_padded = span.padded;
    const auto& shapes = responses(estimate);
    const row_matrix<float> gram =
        product_transposed(estimate.gains, estimate.gains) / span.knots();
    const Eigen::VectorXf energy = product_of(shapes, gram).cwiseProduct(shapes).rowwise().sum();

    int first = 0, last = energy.size() - 1;
    for (double dropped = 0; first < last;) {
        const bool front = energy[first] < energy[last];
        dropped += energy[front ? first : last];
        if (!(dropped < negligible))
            break;
        front ? ++first : --last;
    }
    d_first_lag = first - tail;
    d_shapes = shapes.middleRows(first, last - first + 1);

    draw_lines(product_of(d_shapes, estimate.gains));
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
    const int span = std::clamp(time, 0, d_padded - 1) / knot_spacing;
    for (int l = first; l < end; ++l) {
        const auto* line = reinterpret_cast<const cfloat*>(&d_adjoint(l, span * 4));
        from[time + d_first_lag + l] -=
            symbol * (line[0] + line[1] * static_cast<float>(time - span * knot_spacing));
    }
}

void channel_operator::apply_adjoint(const cfloat* in, cfloat* out)
{
    apply_taps_adjoint(load(d_adjoint, in), &d_re[d_margin], &d_im[d_margin], out);
}

row_matrix<float> channel_operator::power_response(const channel_estimate& estimate, int step)
{
    const int bins = 2 * d_format->cell(), count = responses(estimate).cols();
    if (d_transform.size() == 0) {
        // (re + j im) (cos - j sin), as one real product.
        const row_matrix<float> spectra = product_of<float>(d_all_shapes.transpose(), d_spectrum);
        d_transform.resize(2 * count, 2 * bins);
        d_transform << spectra.leftCols(bins), -spectra.rightCols(bins), spectra.rightCols(bins),
            spectra.leftCols(bins);
    }
    const int knots = estimate.gains.cols() / 2, hop = step / knot_spacing;
    row_matrix<float> gains((knots - 1) / hop + 1, 2 * count);
    for (int t = 0; t < gains.rows(); ++t)
        for (int i = 0; i < count; ++i) {
            gains(t, i) = estimate.gains(i, t * hop);
            gains(t, count + i) = estimate.gains(i, knots + t * hop);
        }
    const row_matrix<float> response = product_of(gains, d_transform);
    return response.leftCols(bins).cwiseAbs2() + response.rightCols(bins).cwiseAbs2();
}

} // namespace gr::otfsftn::kernel

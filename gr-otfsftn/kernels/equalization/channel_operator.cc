// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/channel_operator.h"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <tuple>

namespace gr::otfsftn::kernel
{
namespace
{

/// Of what may be neglected, this share goes to holding taps still between knots, which spares a
/// third of their cost. The rest goes to dropping the pulse's tails, which lie at the band's edge
/// and so do less harm than their energy says. A share of 0.2 cost easy frames 0.2 dB.
constexpr double stillness_share = 0.05;
/// This share goes to taking the tails' lags in groups, which spares three quarters of their cost.
/// On EVA from 10 to 30 dB it costs no goodput.
constexpr double grouping_share = 0.5;
constexpr int group = varying_taps::group;
/// So many spans give a lag's energy well enough to choose by.
constexpr int sampled_spans = 16;

/// The first and the count of the lags that remain once those at the ends, which hold less than
/// `negligible` between them, are left out.
std::pair<int, int> trimmed(const float* energy, int lags, double negligible, int least)
{
    int first = 0, last = lags - 1;
    for (double dropped = 0; last - first >= least;) {
        const bool front = energy[first] < energy[last];
        dropped += energy[front ? first : last];
        if (!(dropped < negligible))
            break;
        front ? ++first : --last;
    }
    return {first, last - first + 1};
}

} // namespace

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
    } else if (estimate.shapes.size() == d_tabulated.size() &&
               !std::memcmp(estimate.shapes.data(), d_tabulated.data(),
                            sizeof(double) * d_tabulated.size())) {
        return;
    }
    d_tabulated = estimate.shapes;
    d_all_shapes.set_product(d_responses, d_gram = estimate.shapes.cast<float>());
    d_transform.resize(0, 0);
    d_pilot_shapes.resize(0, 0);
}

const reused_matrix& channel_operator::responses(const channel_estimate& estimate)
{
    tabulate(estimate);
    return d_all_shapes;
}

void channel_operator::weigh_shapes(const reused_matrix& gains)
{
    d_gram.set_product_transposed(gains, gains);
    d_gram /= gains.cols() / 2;
}

const float* channel_operator::energy_by_lag(const reused_matrix& responses)
{
    d_product.set_product(responses, d_gram);
    d_energies.resize(responses.rows());
    Eigen::Map<Eigen::VectorXf>(d_energies.data(), d_energies.size()) =
        d_product.cwiseProduct(responses).rowwise().sum();
    return d_energies.data();
}

void channel_operator::choose_lags(const channel_estimate& estimate, double negligible)
{
    const int spans = d_padded / knot_spacing, count = std::min(spans, sampled_spans);
    const auto& gains = estimate.gains;
    const auto& shapes = responses(estimate);
    d_values.resize(gains.rows(), 2 * count);
    d_slopes.resize(gains.rows(), 2 * count);
    for (int i = 0; i < 2 * count; ++i) {
        const int knot = i / count * (spans + 1) + (2 * (i % count) + 1) * spans / (2 * count);
        d_values.col(i) = gains.col(knot);
        d_slopes.col(i) = gains.col(knot + 1) - gains.col(knot);
    }
    weigh_shapes(d_values);
    const auto [first, lags] = trimmed(energy_by_lag(shapes), shapes.rows(),
                                       (1 - stillness_share - grouping_share) * negligible, 1);
    d_first_lag = first - tail;
    d_shapes = shapes.middleRows(first, lags);
    // A straight line strays from its mean by a twelfth of its rise, squared.
    weigh_shapes(d_slopes);
    std::tie(d_first_moving, d_moving) =
        trimmed(energy_by_lag(d_shapes), lags, 12 * stillness_share * negligible, 0);
    weigh_shapes(d_values);
    group_tails(grouping_share * negligible);
}

void channel_operator::group_tails(double negligible)
{
    // The groups that could be, from each end inwards, and by how much each would miss its lags.
    const int lags = d_shapes.rows(), before = (d_moving ? d_first_moving : lags / 2) / group;
    const int after = (lags - (d_moving ? d_first_moving + d_moving : lags / 2)) / group;
    auto &means = d_values, &misses = d_slopes;
    means.resize(before + after, d_shapes.cols());
    misses.resize(group * means.rows(), means.cols());
    for (int g = 0; g < means.rows(); ++g) {
        const int lag = g < before ? g * group : lags - (g - before + 1) * group;
        for (int i = 0; i < means.cols(); ++i) {
            const auto own = d_shapes.col(i).segment<group>(lag);
            const float mean = means(g, i) = (own[0] - own[1] + own[2] - own[3]) / group;
            for (int k = 0; k < group; ++k)
                misses(g * group + k, i) = own[k] - (k % 2 ? -mean : mean);
        }
    }
    const float* energy = energy_by_lag(misses);
    const auto miss_of = [&](int g, int end) {
        return g < end ? std::accumulate(energy + g * group, energy + (g + 1) * group, 0.0)
                       : INFINITY;
    };
    for (d_leading = d_trailing = 0;;) {
        const double front = miss_of(d_leading, before);
        const double back = miss_of(before + d_trailing, before + after);
        if (!((negligible -= std::min(front, back)) > 0))
            break;
        ++(front < back ? d_leading : d_trailing);
    }
    const int singles = lags - group * (d_leading + d_trailing);
    d_rows.resize(d_leading + singles + d_trailing, d_shapes.cols());
    d_rows.topRows(d_leading) = means.topRows(d_leading);
    d_rows.middleRows(d_leading, singles) = d_shapes.middleRows(group * d_leading, singles);
    d_rows.bottomRows(d_trailing) = means.middleRows(before, d_trailing).colwise().reverse();
    d_first_moving = d_moving ? d_first_moving - (group - 1) * d_leading : d_leading;
}

int channel_operator::lag_of(int row) const
{
    const int trailing_before = std::max<int>(row - (d_rows.rows() - d_trailing), 0);
    return row + (group - 1) * (std::min(row, d_leading) + trailing_before);
}

void channel_operator::draw_taps(const row_matrix<float>& gains)
{
    // Each part of a row has a margin on both sides, in which the gains stand still.
    const int spans = d_padded / knot_spacing, margin = margin_spans(), width = spans + 2 * margin;
    auto &middles = d_values, &slopes = d_slopes;
    middles.resize(gains.rows(), 2 * width);
    slopes = row_matrix<float>::Zero(gains.rows(), 2 * width);
    for (int part = 0; part < 2; ++part) {
        const auto before = gains.middleCols(part * (spans + 1), spans);
        const auto after = gains.middleCols(part * (spans + 1) + 1, spans);
        const int first = part * width + margin;
        middles.middleCols(first - margin, margin).colwise() = before.col(0);
        middles.middleCols(first, spans) = (before + after) / 2;
        middles.middleCols(first + spans, margin).colwise() = after.col(spans - 1);
        slopes.middleCols(first, spans) = (after - before) / knot_spacing;
    }
    const int rows = d_rows.rows(), shapes = d_rows.cols();
    d_adjoint.resize(size_t(rows + d_moving) * 2 * width);
    d_forward.resize(d_adjoint.size());
    multiply(d_rows.data(), middles.data(), d_adjoint.data(), rows, shapes, 2 * width);
    multiply(d_rows.data() + d_first_moving * shapes, slopes.data(),
             d_adjoint.data() + rows * 2 * width, d_moving, shapes, 2 * width);

    // The estimate's time is the input's, which is the adjoint's output. At the forward output's
    // time, a tap has the value that it had its lag earlier.
    for (int row = 0; row < rows + d_moving; ++row) {
        const int own = row < rows ? row : row - rows + d_first_moving;
        const float lag = d_first_lag + lag_of(own) + is_group(own) * (group - 1) / 2.0f;
        const float position = margin - lag / knot_spacing;
        const int whole = position;
        const float* from = &d_adjoint[row * 2 * width + whole];
        blend(1 - (position - whole), from, position - whole, from + 1,
              &d_forward[row * 2 * width + margin], width + spans);
    }
}

void channel_operator::set(const channel_estimate& estimate, const section_span& span,
                           double negligible)
{
    d_length = span.length;
    d_padded = span.padded;
    choose_lags(estimate, negligible);
    draw_taps(estimate.gains);
    d_planes.assign(4 * (d_padded + 2 * d_margin), 0);
}

varying_taps channel_operator::taps_of(const std::vector<float>& rows) const
{
    return {rows.data() + margin_spans(),
            size_t(d_padded / knot_spacing + 2 * margin_spans()),
            d_first_lag,
            size_t(d_rows.rows()),
            size_t(d_first_moving),
            size_t(d_moving),
            size_t(d_leading),
            size_t(d_trailing),
            size_t(d_padded)};
}

padded_planes channel_operator::load(const cfloat* in)
{
    const size_t size = d_planes.size() / 4;
    split_parts(in, d_length, &d_planes[d_margin], &d_planes[size + d_margin]);
    return {d_planes.data(), size, size_t(d_margin)};
}

void channel_operator::apply(const cfloat* in, cfloat* out)
{
    apply_taps(taps_of(d_forward), load(in), out);
}

void channel_operator::subtract_pulse(int time, cfloat symbol, cfloat* from) const
{
    const int span = std::clamp(time, 0, d_padded - 1) / knot_spacing;
    const float ramp = time - span * knot_spacing - knot_spacing / 2;
    const auto taps = taps_of(d_adjoint);
    const auto in_row = [&](int row) {
        const float* real = taps.rows + row * 2 * taps.width + span;
        return cfloat(real[0], real[taps.width]);
    };
    for (int row = 0; row < d_rows.rows(); ++row) {
        cfloat tap = in_row(row);
        if (row >= d_first_moving && row < d_first_moving + d_moving)
            tap += ramp * in_row(taps.count + row - d_first_moving);
        for (int lag = lag_of(row); lag < lag_of(row + 1); ++lag, tap = -tap)
            if (const int at = time + d_first_lag + lag; at >= 0 && at < d_length)
                from[at] -= symbol * tap;
    }
}

void channel_operator::subtract_pilots(const air_format& format, const air_section& section,
                                       const channel_estimate& estimate, int first_pilot,
                                       cfloat* from)
{
    const auto& word = format.pilot_word();
    const auto& shapes = responses(estimate);
    const int lags = shapes.rows() + word.size() - 1, count = section.slots + 1;
    if (d_pilot_shapes.cols() != lags) {
        d_pilot_shapes = row_matrix<float>::Zero(shapes.cols(), lags);
        for (size_t k = 0; k < word.size(); ++k)
            d_pilot_shapes.middleCols(k, shapes.rows()) += word[k] * shapes.transpose();
    }
    // The channel is taken to stand still over the few symbols of a pilot.
    const section_span span(format, section);
    const int* times = &format.pilots()[section.first_slot];
    auto &gains = d_values, &heard = d_product;
    gains.resize(2 * count, shapes.cols());
    for (int m = 0; m < count; ++m) {
        const int time = times[m] - span.origin, knot = time / knot_spacing;
        const float share = static_cast<float>(time % knot_spacing) / knot_spacing;
        const cfloat phase = format.pilot_phase(first_pilot + section.first_slot + m);
        for (int i = 0; i < gains.cols(); ++i) {
            const float *re = &estimate.gains(i, knot), *im = re + span.knots();
            const cfloat gain = (1 - share) * cfloat(re[0], im[0]) + share * cfloat(re[1], im[1]);
            gains(2 * m, i) = (phase * gain).real();
            gains(2 * m + 1, i) = (phase * gain).imag();
        }
    }
    heard.set_product(gains, d_pilot_shapes);
    for (int m = 0; m < count; ++m) {
        const int start = times[m] - span.origin - tail - word.size() / 2;
        const float *re = &heard(2 * m, 0), *im = &heard(2 * m + 1, 0);
        auto* parts = reinterpret_cast<float*>(from);
        for (int l = std::max(-start, 0), end = std::min(lags, span.length - start); l < end; ++l) {
            parts[2 * (start + l)] -= re[l];
            parts[2 * (start + l) + 1] -= im[l];
        }
    }
}

void channel_operator::apply_adjoint(const cfloat* in, cfloat* out)
{
    apply_taps_adjoint(taps_of(d_adjoint), load(in), out);
}

void channel_operator::power_response(const channel_estimate& estimate, int step,
                                      reused_matrix& powers)
{
    const int bins = 2 * d_format->cell(), count = responses(estimate).cols();
    if (d_transform.size() == 0) {
        // (re + j im) (cos - j sin), as one real product.
        auto& spectra = d_product;
        spectra.set_product(d_values = d_all_shapes.transpose(), d_spectrum);
        d_transform.resize(2 * count, 2 * bins);
        d_transform << spectra.leftCols(bins), -spectra.rightCols(bins), spectra.rightCols(bins),
            spectra.leftCols(bins);
    }
    const int knots = estimate.gains.cols() / 2, hop = step / knot_spacing;
    auto &gains = d_values, &response = d_product;
    gains.resize((knots - 1) / hop + 1, 2 * count);
    for (int t = 0; t < gains.rows(); ++t)
        for (int i = 0; i < count; ++i) {
            gains(t, i) = estimate.gains(i, t * hop);
            gains(t, count + i) = estimate.gains(i, knots + t * hop);
        }
    response.set_product(gains, d_transform);
    powers = response.leftCols(bins).cwiseAbs2() + response.rightCols(bins).cwiseAbs2();
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/circulant_equalizer.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int tail = channel_operator::tail;
/// In open loop, the pulse's tails beyond a slot's guards cost about so many symbols' worth of
/// error, as measured without noise.
constexpr float tail_error = 0.15f;

/// The least of 4, 5 and 6 times a power of two that reaches n, on which FFTW is at its best.
int fast_size(int n)
{
    for (int unit = 1;; unit *= 2)
        for (const int factor : {4, 5, 6})
            if (factor * unit >= n)
                return factor * unit;
}

/// Adds n items onto a ring, the first at this position, which may lie before the ring's start.
void fold(const cfloat* in, int n, int position, std::vector<cfloat>& ring)
{
    const int size = ring.size();
    for (position = (position % size + size) % size; n > 0; position = 0) {
        const int count = std::min(n, size - position);
        combine(1, &ring[position], 1, in, &ring[position], count);
        in += count;
        n -= count;
    }
}

} // namespace

const std::pair<fft, fft>& circulant_equalizer::transforms(int size)
{
    if (!d_transforms.count(size))
        d_transforms.emplace(size,
                             std::pair{fft(size, 1, fft::forward), fft(size, 1, fft::inverse)});
    return d_transforms.at(size);
}

bool circulant_equalizer::find_taps(const air_format& format, const air_section& section,
                                    const channel_estimate& estimate, float allowed_change)
{
    d_responses = d_channel.responses(estimate).transpose();
    const int lags = d_responses.cols();
    const int knots = estimate.gains.cols() / 2, origin = format.pilots()[section.first_slot];
    d_taps.resize(section.slots * lags);
    auto &gains = d_gains, &taps = d_slot_taps;
    gains.resize(4, estimate.gains.rows());
    d_rotations.resize(section.slots);
    for (int s = 0; s < section.slots; ++s) {
        const int first = (format.pilots()[section.first_slot + s] - origin) / knot_spacing;
        const int last = (format.pilots()[section.first_slot + s + 1] - origin) / knot_spacing;
        for (int part = 0; part < 2; ++part) {
            const auto run = estimate.gains.middleCols(part * knots + first, last - first + 1);
            gains.row(part) = run.rowwise().mean();
            gains.row(2 + part) = run.col(last - first) - run.col(0);
        }
        taps.set_product(gains, d_responses);
        // The part of the rise that turns all taps alike is a carrier offset, which can be undone.
        const float power = taps.topRows(2).squaredNorm();
        const float turn = (taps.row(0).dot(taps.row(3)) - taps.row(1).dot(taps.row(2))) / power;
        // A straight line strays from its mean by a twelfth of its rise, squared. The mean along an
        // arc falls short by a 24th of its angle, squared.
        const float change = (taps.bottomRows(2).squaredNorm() - turn * turn * power) / 12 +
                             std::pow(turn * turn / 24, 2) * power;
        if (!(change < allowed_change))
            return false;
        for (int l = 0; l < lags; ++l)
            d_taps[s * lags + l] = {taps(0, l), taps(1, l)};
        const int start = format.pilots()[section.first_slot + s] - origin;
        const float step = turn / (std::max(last - first, 1) * knot_spacing);
        d_rotations[s] = {step * (start - (first + last) * knot_spacing / 2), step};
    }
    return true;
}

bool circulant_equalizer::solve(const frame_plan& plan, const measured_frame& frame, size_t index,
                                float change_share, const cfloat* means, float variance,
                                cfloat* symbols, float* errors)
{
    const auto& format = *frame.format;
    const auto& section = format.sections()[index];
    const auto& estimate = frame.channel.sections[index];
    const bool cyclic = plan.kind() == frame_plan::basis::cyclic;
    const float plain_noise = estimate.noise + estimate.error;
    // Without spares, open loop has data at the band's edge, whose echoes outlast the guards.
    const bool is_open = plan.kind() == frame_plan::basis::otfs && format.layout().spares;
    if (!(cyclic || (is_open && tail_error < change_share * plain_noise * format.layout().slot)) ||
        !find_taps(format, section, estimate, change_share * plain_noise))
        return false;

    const section_span span(format, section);
    const cfloat* received = &frame.symbols[span.origin - format.frame_origin()];
    if (frame.first_pilot) {
        d_stripped.assign(received, received + span.length);
        d_channel.subtract_pilots(format, section, estimate, *frame.first_pilot, d_stripped.data());
        received = d_stripped.data();
    }
    for (int s = 0; s < section.slots; ++s) {
        const int number = section.first_slot + s;
        const auto& slot = format.slots()[number];
        const int first = format.pilots()[number], length = format.pilots()[number + 1] - first;
        const int size = cyclic ? slot.payload : fast_size(length);
        const float noise = plain_noise * std::max(1.0f * length / size, 1.0f) / variance;
        const auto& [forward, inverse] = transforms(size);
        d_spectrum.resize(size);
        d_response.resize(size);
        d_errors.resize(size);
        d_window.resize(length);
        derotate(received + first - span.origin, length, 0, 0, -d_rotations[s].phase,
                 -d_rotations[s].step, d_window.data());
        set_zeros(d_folded, size);
        fold(d_window.data(), length, first - slot.payload_start(), d_folded);
        forward.execute(d_folded.data(), d_spectrum.data());
        set_zeros(d_folded, size);
        fold(&d_taps[s * d_responses.cols()], d_responses.cols(), -tail, d_folded);
        forward.execute(d_folded.data(), d_response.data());
        if (means) {
            set_zeros(d_folded, std::max(size, slot.payload + slot.spares));
            d_filler.fill(plan, slot, means, d_folded.data());
            d_expected.resize(size);
            forward.execute(d_folded.data(), d_expected.data());
            for (int k = 0; k < size; ++k)
                d_spectrum[k] -= d_response[k] * d_expected[k];
        }

        if (cyclic) {
            weigh(&plan.amplitudes()[slot.first_index], d_response.data(), d_response.data(), size);
            equalize_bins(d_response.data(), d_spectrum.data(), size, noise, 1 / std::sqrt(size),
                          symbols + slot.first_index, errors + slot.first_index);
            continue;
        }
        equalize_bins(d_response.data(), d_spectrum.data(), size, noise, 1.0f / size,
                      d_folded.data(), d_errors.data());
        inverse.execute(d_folded.data(), d_spectrum.data());
        d_filler.empty(plan, slot, d_spectrum.data(), symbols);
        const Eigen::Map<Eigen::ArrayXf> all(d_errors.data(), size);
        const int edge = size * slot.spares / (slot.payload + slot.spares);
        const float error =
            (all.sum() - all.segment((size - edge) / 2, edge).sum()) / (size - edge);
        std::fill_n(errors + slot.first_index, slot.payload, error);
    }
    return true;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/slow_equalizer.h"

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

const std::pair<fft, fft>& slow_equalizer::transforms(int size)
{
    if (!d_transforms.count(size))
        d_transforms.emplace(size,
                             std::pair{fft(size, 1, fft::forward), fft(size, 1, fft::inverse)});
    return d_transforms.at(size);
}

bool slow_equalizer::find_taps(const air_format& format, const air_section& section,
                               const channel_estimate& estimate, float allowed_change)
{
    const row_matrix<float> responses = d_channel.responses(estimate).transpose();
    const int knots = estimate.gains.cols() / 2, origin = format.pilots()[section.first_slot];
    d_taps.resize(section.slots, responses.cols());
    for (int s = 0; s < section.slots; ++s) {
        const int first = (format.pilots()[section.first_slot + s] - origin) / knot_spacing;
        const int last = (format.pilots()[section.first_slot + s + 1] - origin) / knot_spacing;
        row_matrix<float> gains(4, estimate.gains.rows());
        for (int part = 0; part < 2; ++part) {
            const auto run = estimate.gains.middleCols(part * knots + first, last - first + 1);
            gains.row(part) = run.rowwise().mean();
            gains.row(2 + part) = run.col(last - first) - run.col(0);
        }
        // A straight line strays from its mean by a twelfth of its rise, squared.
        const auto taps = product_of(gains, responses);
        if (!(taps.bottomRows(2).squaredNorm() / 12 < allowed_change))
            return false;
        d_taps.row(s).real() = taps.row(0);
        d_taps.row(s).imag() = taps.row(1);
    }
    return true;
}

void slow_equalizer::gather(const measured_frame& frame, int slot, const cfloat* taps, int size)
{
    const auto& format = *frame.format;
    const int first = format.pilots()[slot], length = format.pilots()[slot + 1] - first;
    const cfloat* received = &frame.symbols[first - format.frame_origin()];
    d_window.assign(received, received + length);

    if (frame.first_pilot) {
        const auto& word = format.pilot_word();
        const int lags = d_taps.cols(), before = tail + word.size() / 2;
        set_zeros(d_pilot, lags + word.size() - 1);
        for (size_t k = 0; k < word.size(); ++k)
            combine(1, &d_pilot[k], word[k], taps, &d_pilot[k], lags);
        for (const int side : {0, 1}) {
            const int start = side * length - before, end = start + d_pilot.size();
            const cfloat phase = format.pilot_phase(*frame.first_pilot + slot + side);
            for (int t = std::max(start, 0); t < std::min(end, length); ++t)
                d_window[t] -= phase * d_pilot[t - start];
        }
    }
    set_zeros(d_folded, size);
    fold(d_window.data(), length, first - format.slots()[slot].payload_start(), d_folded);
}

bool slow_equalizer::solve(const frame_plan& plan, const measured_frame& frame, size_t index,
                           float change_share, cfloat* symbols, float* errors)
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

    for (int s = 0; s < section.slots; ++s) {
        const int number = section.first_slot + s;
        const auto& slot = format.slots()[number];
        const int length = format.pilots()[number + 1] - format.pilots()[number];
        const int size = cyclic ? slot.payload : fast_size(length);
        const float noise = plain_noise * std::max(1.0f * length / size, 1.0f);
        const auto& [forward, inverse] = transforms(size);
        d_spectrum.resize(size);
        d_response.resize(size);
        d_errors.resize(size);
        gather(frame, number, &d_taps(s, 0), size);
        forward.execute(d_folded.data(), d_spectrum.data());
        set_zeros(d_folded, size);
        fold(&d_taps(s, 0), d_taps.cols(), -tail, d_folded);
        forward.execute(d_folded.data(), d_response.data());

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

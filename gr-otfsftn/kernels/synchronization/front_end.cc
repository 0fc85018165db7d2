// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/front_end.h"

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/vector_ops.h"

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols between thorough looks, and the bursts that get one after a fault or a new sender.
constexpr int thorough_period = 65536, wary_bursts = 4;
/// After so many have found nothing, an unbroken stream goes so many symbols longer without one.
constexpr int settling_looks = 8, calm_respite = 3 * thorough_period;
/// Powers against the signal's. Less DC or image than this is not worth a word to the user, and
/// less interference does not disturb the search.
constexpr float notable_dc = 0.01f, notable_image = 1e-3f, disturbing = 0.25f;
/// A tone within this many cycles per symbol of the carrier is the transmitter's own.
constexpr double leak_reach = 1e-3;
/// An AGC raises its gain in a pilot's guards, and takes up to so many symbols to lower it again.
constexpr int recovery = 24;
/// The transmitter's image turns by at most so many cycles a symbol, and its knots lie so far
/// apart.
constexpr double image_reach = 3e-4;
constexpr int image_span = 8192;
/// The symbols between the knots of what a notch leaves unknown, at least and at most.
constexpr double shortest_span = 256, longest_span = 8192;

void conjugate(cfloat* samples, size_t n)
{
    std::transform(samples, samples + n, samples, [](cfloat x) { return std::conj(x); });
}

} // namespace

/// An inverted burst is turned back first, so its frequencies here are the opposite of the input's.
struct front_end::job : burst_samples {
    const air_format& format;
    const std::vector<int>& pilots;
    acquisition& found;
    burst_findings seen{};
    moments sums{};      ///< of the samples past the preamble
    moments data_sums{}; ///< the same without the pilots and their echoes
    float data_count{};
    cfloat dc{};    ///< what is yet to be subtracted
    cfloat image{}; ///< likewise
    cfloat removed_dc{};
    bool is_levelled{}; ///< a slow line was subtracted in place of the DC
    bool needs_care{};  ///< something was found that only a thorough look finds

    float count() const { return n - preamble; }
    cfloat mean() const { return sums.total / count(); }
    float power() const { return sums.energy / count() - std::norm(mean()); }
    /// The preamble is neither zero-mean nor proper, so it stays out. Nor are the pilots proper.
    void measure()
    {
        data_sums = sums = kernel::measure(samples + preamble, n - preamble);
        const int sps = format.pulse().sps(), before = (format.pilot_word().size() / 2 + 1) * sps;
        const int length = before + format.zone() * sps;
        for (const int pilot : pilots) {
            const auto own = kernel::measure(samples + pilot * sps - before, length);
            data_sums = {data_sums.total - own.total, data_sums.squares - own.squares,
                         data_sums.energy - own.energy};
        }
        data_count = count() - pilots.size() * length;
    }

    std::vector<peak_repair::impulse> blank_impulses(peak_repair& peaks)
    {
        return peaks.blank_impulses(samples, n, [this](size_t sample) {
            const int symbol = sample / format.pulse().sps(), half = format.pilot_word().size() / 2;
            const auto pilot =
                std::lower_bound(pilots.begin(), pilots.end(), symbol - format.zone());
            return pilot != pilots.end() && *pilot - half - 1 <= symbol;
        });
    }

    /// Applies what is pending, and turns by so many cycles a sample.
    void apply(double turn)
    {
        if (turn != 0 || dc != cfloat() || image != cfloat())
            derotate(samples, n, dc, image, 0, 2 * pi * turn, samples);
        removed_dc += dc;
        dc = image = 0;
    }

    /// The silence in a gap lacks the DC offset, so it gets the mean of the other samples.
    void level_gaps(int sps)
    {
        if (found.gaps.empty())
            return;
        const float heard = n - std::count(samples, samples + n, cfloat());
        const cfloat level = kernel::measure(samples, n).total / std::max(heard, 1.0f);
        for (const auto& [first, end] : found.gaps)
            std::replace(samples + first * sps, samples + end * sps, cfloat(), level);
    }
};

front_end::front_end(air_format_ptr link)
    : d_link(link), d_sps(link->pulse().sps()), d_peaks(link->pulse()), d_interference(d_sps)
{
}

void front_end::correct_roughly(cfloat* samples, size_t n, int sps, const acquisition& found)
{
    derotate(samples, n, measure(samples, n).total / static_cast<float>(n), 0, 0,
             -2 * pi * found.carrier_offset / sps, samples);
    if (found.inverted)
        conjugate(samples, n);
}

burst_findings front_end::correct(std::vector<cfloat>& samples, const air_format* format,
                                  const std::vector<int>& pilots, acquisition& found, bool goes_on)
{
    const size_t n = samples.size();
    if (!format) {
        correct_roughly(samples.data(), n, d_sps, found);
        found.power = real_dot(samples.data(), samples.data(), n) / n;
        return {};
    }
    job burst{{samples.data(), n, preamble::of(found.version).symbols.size() * d_sps,
               found.inverted ? -found.carrier_offset : found.carrier_offset},
              *format,
              pilots,
              found};
    burst.level_gaps(d_sps);
    if (found.inverted) {
        conjugate(burst.samples, n);
        burst.seen.note(radio_fault::inverted, 1);
    }
    if (const int sender = found.header ? found.header->sender : 0;
        std::exchange(d_sender, sender) != sender)
        d_wary_bursts = wary_bursts;
    const int respite = goes_on && d_calm_looks >= settling_looks ? calm_respite * d_sps : 0;
    const bool thorough = d_wary_bursts > 0 || found.start >= d_next_thorough + respite;

    blank_impulses(burst);
    const auto clipped = d_peaks.restore_peaks(burst.samples, n, burst.carrier_offset, thorough);
    if (clipped.level > 0 && clipped.is_hard)
        burst.seen.note(radio_fault::clipping, clipped.level);
    remove_dc(burst);

    d_band_is_clear = true;
    if (thorough || d_interference.suspects(burst)) {
        auto& fit = d_fits[rules::waveform[found.version] - 1];
        if (!fit)
            fit.emplace(*d_link, found.version);
        burst.apply(0);
        fit->fit(burst.samples, n, burst.carrier_offset);
        if (thorough)
            check_dc(burst, *fit);
        remove_interference(burst, *fit);
        if (thorough) {
            const auto [image, variance] = fit->find_receiver_faults().image;
            d_image.check(image, variance);
        }
        remove_receive_image(burst);
        if (thorough || burst.needs_care) {
            undo_distortions(burst, *fit);
            d_next_thorough = found.start + thorough_period * d_sps;
        }
    } else {
        remove_receive_image(burst);
    }
    burst.apply(-burst.carrier_offset / d_sps);

    // Peaks that were flattened before the noise came were flattened by the transmitter.
    if (clipped.level > 0 && !clipped.is_hard) {
        burst.needs_care = true;
        burst.seen.note(radio_fault::compression, 1);
    }
    found.power = burst.power();
    if (std::norm(burst.removed_dc) > notable_dc * found.power)
        burst.seen.note(radio_fault::dc_offset, std::norm(burst.removed_dc) / found.power);
    d_calm_looks = burst.needs_care ? 0 : std::min(d_calm_looks + thorough, settling_looks);
    d_wary_bursts = burst.needs_care ? wary_bursts : std::max(d_wary_bursts - 1, 0);
    return burst.seen;
}

void front_end::blank_impulses(job& burst)
{
    // True impulses fall anywhere. Those that follow silence may be the signal, at too much gain.
    const int zone = burst.format.zone();
    float strongest = 0;
    for (const auto& [sample, ratio] : burst.blank_impulses(d_peaks)) {
        const int symbol = sample / d_sps;
        const auto pilot =
            std::lower_bound(burst.pilots.begin(), burst.pilots.end(), symbol - zone - recovery);
        if (sample >= burst.preamble && pilot != burst.pilots.end() && symbol < *pilot - zone)
            strongest = std::max(strongest, ratio);
    }
    if (strongest > 0)
        burst.seen.note(radio_fault::impulses, strongest);
}

void front_end::remove_dc(job& burst)
{
    burst.measure();
    const float power = burst.power(), variance = power * d_sps / burst.count();
    const cfloat mean = burst.mean();

    // One burst's mean holds some of its signal, so it is averaged with others while they agree.
    const bool jumps = std::norm(mean - d_dc.mean()) > significance * variance;
    if (jumps)
        d_dc = {};
    d_dc.add(mean, variance);
    burst.found.dc_offset = burst.found.inverted ? std::conj(d_dc.mean()) : d_dc.mean();
    burst.dc = d_dc.fault();

    // What jumps again and again is a slow tone, such as the leak of a carrier that is nearly ours.
    if (std::exchange(d_dc_jumped, jumps) && jumps) {
        d_line.fit_best(burst.samples, burst.n, 0, d_sps, power * d_sps);
        d_line.subtract(burst.samples);
        burst.removed_dc = std::exchange(burst.dc, 0);
        burst.is_levelled = true;
        burst.measure();
    }
}

void front_end::check_dc(job& burst, preamble_fit& fit)
{
    if (burst.is_levelled)
        return;
    const auto [left, variance] = fit.find_receiver_faults().dc;
    d_dc.check(burst.removed_dc + left, variance);
    burst.dc = d_dc.fault() - burst.removed_dc;
    if (burst.dc == cfloat())
        return;
    burst.apply(0);
    fit.fit(burst.samples, burst.n, burst.carrier_offset);
}

void front_end::remove_interference(job& burst, preamble_fit& fit)
{
    const auto removed = d_interference.cancel(burst, fit);
    if (removed.empty())
        return;
    // Impulses may have hidden under it.
    burst.blank_impulses(d_peaks);
    burst.measure();
    burst.needs_care = true;

    std::map<radio_fault, interferer> strongest;
    float total = 0;
    for (const auto& one : removed) {
        const bool is_leak = std::abs(one.frequency - burst.carrier_offset) < leak_reach;
        auto& kept = strongest[one.width > 0 ? radio_fault::neighbour
                               : is_leak     ? radio_fault::carrier_leak
                                             : radio_fault::tone];
        kept = one.power > kept.power ? one : kept;
        total += one.power;
    }
    for (const auto& [fault, one] : strongest)
        burst.seen.note(fault, one.power / burst.power(),
                        burst.found.inverted ? -one.frequency : one.frequency);
    d_band_is_clear = total < disturbing * burst.power();
}

void front_end::remove_receive_image(job& burst)
{
    // x + image conj(x) has an improperness of 2 image. Above 0.3 it is a burst's damage instead.
    const auto& [total, squares, energy] = burst.data_sums;
    const float count = burst.data_count;
    const cfloat improperness =
        (squares - total * total / count) / (energy - std::norm(total) / count);
    if (std::abs(improperness) < 0.3f)
        d_image.add(improperness / 2.0f, d_sps / (2 * count));
    burst.image = d_image.fault();
    if (std::norm(burst.image) > notable_image)
        burst.seen.note(radio_fault::receive_image, std::norm(burst.image));
}

void front_end::undo_distortions(job& burst, preamble_fit& fit)
{
    const auto refit = [&](bool expects_notch) {
        burst.apply(0);
        fit.fit(burst.samples, burst.n, burst.carrier_offset);
        return fit.find_distortions(expects_notch);
    };
    auto measured = burst.image == cfloat() ? fit.find_distortions(d_notch_bursts > 0)
                                            : refit(d_notch_bursts > 0);
    if (measured.notch[0] > 0) {
        undo_notch(burst, measured);
        measured = refit(false);
    } else {
        d_notch_bursts /= 2;
    }
    if (std::norm(measured.image) > notable_image / 2) {
        burst.seen.note(radio_fault::transmit_image, std::norm(measured.image));
        remove_transmit_image(burst, fit, measured.image);
        measured = refit(false);
    }
    if (burst.found.gaps.empty())
        d_pilots.add(fit.pilot_gain(burst.samples, burst.pilots, measured));
    if (const float gain = d_pilots.restore(burst.samples, burst.format, burst.pilots); gain < 1) {
        burst.needs_care = true;
        if (!burst.seen.has(radio_fault::clipping))
            burst.seen.note(radio_fault::compression, gain * gain);
    }
    if (measured.unexplained < 0.02f)
        note_roll_off(burst, fit);
}

void front_end::undo_notch(job& burst, const preamble_fit::distortions& measured)
{
    const auto& notch = measured.notch;
    const bool is_same = (notch[1] > 0) == (d_notch[1] > 0);
    d_notch_bursts = is_same ? std::min(d_notch_bursts + 1, fault_memory) : 1;
    for (const int k : {0, 1})
        d_notch[k] += (notch[k] - d_notch[k]) / d_notch_bursts;
    const double first = d_notch[0] / d_sps, second = d_notch[1] / d_sps / d_sps;
    const cdouble mean = burst.mean();
    cdouble sum, second_sum;
    for (size_t i = 0; i < burst.n; ++i) {
        const cdouble x = cdouble(burst.samples[i]) - mean, integral = sum + x / 2.0;
        burst.samples[i] = x + first * integral + second * (second_sum + integral / 2.0);
        sum += x;
        second_sum += integral;
    }
    // The integrals start from an unknown state and gather noise, both of which change slowly.
    // Knots L apart take 1 / L of the signal, and leave notch[0]^2 noise L / 15 of the first
    // integral and notch[1]^2 noise L^3 / 420 of the second.
    const double noise = 2 * measured.noise;
    const double span = second > 0 ? std::pow(140 / noise, 0.25) / std::sqrt(d_notch[1])
                                   : std::sqrt(15 / noise) / d_notch[0];
    d_line.fit(burst.samples, burst.n, 0, std::clamp(span, shortest_span, longest_span) * d_sps);
    d_line.subtract(burst.samples);
    burst.needs_care = true;
    burst.seen.note(radio_fault::dc_notch, 0,
                    (second > 0 ? std::sqrt(d_notch[1]) : d_notch[0]) / (2 * pi));
}

void front_end::remove_transmit_image(job& burst, const preamble_fit& fit, cfloat image)
{
    burst.apply(-std::exchange(burst.carrier_offset, 0) / d_sps);
    burst.needs_care = true;

    // The image of Y(f) = H(f) X(f) is H(f) conj(X(-f)), or conj(Y(-f)) H(f) / conj(H(-f)).
    const int size = 128 * d_sps;
    std::vector<cfloat> gains(size), response(size);
    for (int k = -63; k < 64; ++k)
        gains[(k + size) % size] = fit.response(k / 128.0);
    const float weak = 0.02f * real_dot(gains.data(), gains.data(), size) / 128;
    for (int k = 0; k < size; ++k) {
        const cfloat opposite = gains[(size - k) % size];
        response[k] = gains[k] * opposite / (std::norm(opposite) + weak);
    }
    d_mirror.assign(burst.samples, burst.samples + burst.n);
    conjugate(d_mirror.data(), burst.n);
    filter_by_response(response, d_mirror.data(), burst.n);

    // The mirror holds the signal's image as much as the signal holds the mirror, so their product
    // has a line of twice the image. It drifts with the carrier's phase and with the channel.
    const float twice_power = 2 * real_dot(d_mirror.data(), d_mirror.data(), burst.n) / burst.n;
    d_products.assign(burst.n, image);
    for (size_t i = burst.preamble; i < burst.n; ++i)
        d_products[i] = burst.samples[i] * std::conj(d_mirror[i]) / twice_power;
    const double drift = d_line.locate(d_products.data(), burst.n, 0, image_reach / d_sps);
    d_line.fit(d_products.data(), burst.n, drift, image_span * d_sps);
    d_rest.resize(burst.n);
    d_line.subtract(d_rest.data());
    for (size_t i = 0; i < burst.n; ++i)
        burst.samples[i] -= (d_products[i] - d_rest[i]) * d_mirror[i];
}

void front_end::note_roll_off(job& burst, const preamble_fit& fit)
{
    // The equaliser undoes it. Unlike echoes, filters leave the middle flat and lower both edges.
    const auto gain = [&](double f) { return std::norm(fit.response(f)); };
    const float middle = (gain(-0.1) + gain(0.1)) / 2;
    const float edge = std::max(gain(-0.46), gain(0.46)) / middle;
    bool is_filter = edge < 0.7f;
    for (const double f : {-0.25, -0.1, 0.1, 0.25})
        is_filter &= gain(f) > 0.7f * middle && gain(f) < 1.2f * middle;
    d_rolled_off = is_filter ? d_rolled_off + 1 : 0;
    if (d_rolled_off >= 2)
        burst.seen.note(radio_fault::roll_off, edge);
}

} // namespace gr::otfsftn::kernel

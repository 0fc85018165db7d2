// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/pulse/pulse_shaper.h"

#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int fade_symbols = 12, piece_symbols = 1152;
/// Just below 1, so that rounding cannot carry a sample past full scale.
constexpr float ceiling = 0.9999f;

/// The pulse that gives unit symbols this back-off from full scale, if there is one.
pulse_filter at_level(const pulse_filter& rrc, std::optional<double> backoff_db)
{
    if (!backoff_db)
        return rrc;
    if (!(*backoff_db >= 0 && *backoff_db <= 120))
        throw std::invalid_argument("the back-off must be from 0 to 120 dB, not " +
                                    std::to_string(*backoff_db));
    const cfloat impulse = std::sqrt(rrc.sps()) * std::pow(10, -*backoff_db / 20);
    std::vector<cfloat> response(rrc.taps());
    rrc.interpolate(&impulse, 1, 0, response.size(), response.data());
    std::vector<float> taps;
    for (const auto sample : response)
        taps.push_back(sample.real());
    return pulse_filter(std::move(taps), rrc.sps());
}

} // namespace

pulse_shaper::pulse_shaper(pulse_filter rrc, std::optional<double> backoff_db)
    : d_rrc(std::move(rrc))
{
    set_backoff_db(backoff_db);
    const size_t fade = fade_symbols * d_rrc.sps();
    for (size_t i = 0; i < fade; ++i)
        d_fade.push_back(std::pow(std::sin(pi / 2 * (i + 0.5) / fade), 2));
}

void pulse_shaper::set_backoff_db(std::optional<double> backoff_db)
{
    std::atomic_store(&d_level, std::make_shared<const level>(
                                    level{at_level(d_rrc, backoff_db), backoff_db.has_value()}));
}

void pulse_shaper::shape_frame(const frame_shape& shape, const cfloat* symbols, cfloat* out)
{
    if (shape.prefix > shape.symbols)
        throw std::invalid_argument("the prefix is longer than the frame");
    const cfloat* end = symbols + shape.symbols;
    d_work.assign(end - shape.prefix, end);
    d_work.insert(d_work.end(), symbols, end);
    d_rrc.interpolate(d_work.data(), d_work.size(), out);
}

void pulse_shaper::shape_burst(const cfloat* symbols, size_t n, cfloat* out)
{
    const auto chosen = std::atomic_load(&d_level);
    const size_t samples = n * d_rrc.sps();
    if (n < 2 * fade_symbols)
        throw std::invalid_argument("a burst of " + std::to_string(n) + " symbols is too short");
    // A piece is checked while it is in the cache.
    const size_t piece = piece_symbols * d_rrc.sps(), delay = d_rrc.taps() / 2;
    unsigned over = 0;
    for (size_t first = 0; first < samples;) {
        const size_t end = std::min(first + piece - (first + delay) % piece, samples);
        chosen->pulse.interpolate(symbols, n, delay + first, end - first, out + first);
        for (size_t i = first; chosen->clips && i < end; ++i)
            over +=
                out[i].real() * out[i].real() + out[i].imag() * out[i].imag() > ceiling * ceiling;
        first = end;
    }
    if (over) {
        d_clipped += over;
        for (size_t i = 0; i < samples; ++i)
            if (const float power = std::norm(out[i]); power > ceiling * ceiling)
                out[i] *= ceiling / std::sqrt(power);
    }
    for (size_t i = 0; i < d_fade.size(); ++i) {
        out[i] *= d_fade[i];
        out[samples - 1 - i] *= d_fade[i];
    }
}

} // namespace gr::otfsftn::kernel

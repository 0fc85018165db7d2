// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_modulator.h>

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int fade_symbols = 12;
constexpr int margin = air_pulse::flattening_reach;

} // namespace

burst_modulator::burst_modulator(air_format_ptr format, int lead_in,
                                 std::optional<double> backoff_db)
    : d_format(std::move(format)), d_lead_in(lead_in), d_sps(d_format->pulse().sps()),
      d_clip(backoff_db), d_gain(d_clip ? std::sqrt(d_sps) * std::pow(10, -*backoff_db / 20) : 1),
      d_isfft(d_format->N(), d_format->M(), fft::inverse, {d_format->M(), 1}, {d_format->M(), 1}),
      d_time(d_format->payload_symbols())
{
    if (lead_in < min_lead_in || lead_in > max_lead_in)
        throw std::invalid_argument("the lead-in must be from " + std::to_string(min_lead_in) +
                                    " to " + std::to_string(max_lead_in) + " symbols, not " +
                                    std::to_string(lead_in));
    if (d_clip && !(*backoff_db >= 0 && *backoff_db <= 120))
        throw std::invalid_argument("the back-off must be from 0 to 120 dB, not " +
                                    std::to_string(*backoff_db));

    const auto& known = d_format->known_symbols();
    constexpr int period = air_format::preamble_period;
    d_template.resize(margin);
    for (int k = -lead_in; k < 0; ++k)
        d_template.push_back(known[(k % period + period) % period]);
    d_template.insert(d_template.end(), known.begin(), known.end());
    d_template.resize(d_template.size() + margin);

    d_flattened.resize(lead_in + known.size());
    d_shaped.resize(samples() + 2 * d_format->pulse().rrc_reach());
    const size_t fade = fade_symbols * d_sps;
    for (size_t i = 0; i < fade; ++i)
        d_fade.push_back(std::pow(std::sin(pi / 2 * (i + 0.5) / fade), 2));
}

void burst_modulator::modulate(air_header header, const air_plan& plan, const uint8_t* payload,
                               cfloat* out)
{
    if (plan.format() != d_format)
        throw std::invalid_argument("the plan was made for another air format");
    if (header.length > plan.payload_bytes())
        throw std::invalid_argument("the payload has " + std::to_string(header.length) +
                                    " bytes, and the frame holds " +
                                    std::to_string(plan.payload_bytes()));
    header.plan_id = plan.id();
    header.rate_index = plan.rate_index();
    header.bits_per_symbol = *std::max_element(plan.bits().begin(), plan.bits().end());

    d_symbols = d_template;
    cfloat* stream = &d_symbols[margin + d_lead_in];
    const cfloat* header_symbols = d_coding.encode_header(header).data();
    for (const auto& slot : d_format->slots()) {
        std::copy_n(header_symbols, slot.header, stream + slot.start);
        header_symbols += slot.header;
    }

    d_padded.assign(payload, payload + header.length);
    d_padded.resize(plan.payload_bytes());
    header.whiten(d_padded);
    const auto& symbols = d_coding.encode_payload(plan, d_padded.data());
    const auto& pulse = d_format->pulse();
    if (plan.pulse() == pulse_kind::flattened)
        place_payload(plan, symbols, stream);
    pulse.flatten(d_symbols.data(), d_flattened.size(), d_flattened.data());
    if (plan.pulse() == pulse_kind::plain)
        place_payload(plan, symbols, &d_flattened[d_lead_in]);

    pulse.rrc().interpolate(d_flattened.data(), d_flattened.size(), d_shaped.data());
    finish(&d_shaped[pulse.rrc_reach()], out);
}

void burst_modulator::place_payload(const air_plan& plan, const std::vector<cfloat>& symbols,
                                    cfloat* stream)
{
    const auto& slots = d_format->slots();
    if (plan.kind() == air_plan::basis::otfs) {
        d_isfft.execute(symbols.data(), d_time.data());
        const float unitary = 1 / std::sqrt(d_format->N());
        for (auto& value : d_time)
            value *= unitary;
    } else {
        for (size_t s = 0; s < slots.size(); ++s)
            plan.precode(s, &symbols[slots[s].first_index], &d_time[slots[s].first_index]);
    }
    for (const auto& slot : slots)
        for (int k = 0; k < slot.payload; ++k)
            stream[slot.payload_start() + k] += d_time[slot.first_index + k];
}

void burst_modulator::finish(const cfloat* shaped, cfloat* out)
{
    const size_t n = samples();
    // Just below 1, so that rounding cannot carry a sample past full scale.
    constexpr float ceiling = 0.9999f;
    unsigned over = 0;
    for (size_t i = 0; i < n; ++i) {
        const float re = shaped[i].real() * d_gain, im = shaped[i].imag() * d_gain;
        out[i] = {re, im};
        over += re * re + im * im > ceiling * ceiling;
    }
    if (d_clip && over) {
        d_clipped += over;
        for (size_t i = 0; i < n; ++i)
            if (const float power = std::norm(out[i]); power > ceiling * ceiling)
                out[i] *= ceiling / std::sqrt(power);
    }
    for (size_t i = 0; i < d_fade.size(); ++i) {
        out[i] *= d_fade[i];
        out[n - 1 - i] *= d_fade[i];
    }
}

} // namespace gr::otfsftn::kernel

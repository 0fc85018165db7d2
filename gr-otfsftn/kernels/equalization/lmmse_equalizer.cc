// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/lmmse_equalizer.h"

#include "kernels/equalization/data_aided.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/dispatch.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfsftn::kernel
{

lmmse_equalizer::lmmse_equalizer(air_format_ptr link)
    : d_flat(link, pulse_kind::flattened), d_plain(link, pulse_kind::plain)
{
    const int size = 2 * link->cell();
    for (int i = 0; i < size; ++i)
        d_window.insert(d_window.end(), 2, std::sin(pi * (i + 0.5) / size));
}

void lmmse_equalizer::set(const air_format& format, const air_section& section,
                          const channel_estimate& estimate, const cfloat* symbols,
                          std::optional<int> first_pilot, float tail_share)
{
    d_format = &format;
    d_stripped = !first_pilot;
    d_tail_share = tail_share;
    d_section = section;
    const auto& span = d_span.emplace(format, section);
    const auto& last = format.slots()[section.first_slot + section.slots - 1];
    d_first_index = format.slots()[section.first_slot].first_index;
    d_payload = last.first_index + last.payload - d_first_index;

    d_noise = noise_of(estimate, tail_share);
    d_flat.set(estimate, span, tail_share * d_noise);
    d_plain_set = false;
    d_estimate = &estimate;
    d_power_response.resize(0, 0);
    d_through.resize(span.padded);

    set_zeros(d_received, span.padded);
    std::copy_n(symbols + offset(), span.length, d_received.begin());
    if (first_pilot)
        d_flat.subtract_pilots(format, section, estimate, *first_pilot, d_received.data());
    take_variance(1);
}

void lmmse_equalizer::take_variance(float variance)
{
    d_unexplained = d_received;
    d_ratio = d_noise / variance;
    d_lead.clear();
    d_steps = 0;
}

channel_operator& lmmse_equalizer::channel_for(const frame_plan& plan,
                                               const channel_estimate& estimate)
{
    if (plan.pulse() == pulse_kind::flattened)
        return d_flat;
    // The pulse's tails lie at the band's edge, where `evd` sends with up to 27 dB more power.
    constexpr float edge_boost = 500;
    if (!std::exchange(d_plain_set, true))
        d_plain.set(estimate, *d_span, d_tail_share * d_noise / edge_boost);
    return d_plain;
}

void lmmse_equalizer::spread(const frame_plan& plan, const cfloat* precoded,
                             std::vector<cfloat>& stream)
{
    set_zeros(stream, d_span->padded);
    for (int s = 0; s < d_section.slots; ++s) {
        const auto& slot = d_format->slots()[d_section.first_slot + s];
        d_filler.fill(plan, slot, precoded, &stream[slot.payload_start() - d_span->origin]);
    }
}

void lmmse_equalizer::explain(channel_operator& channel, const cfloat* stream)
{
    channel.apply(stream, d_through.data());
    combine(1, d_received.data(), -1, d_through.data(), d_unexplained.data(), d_span->length);
}

void lmmse_equalizer::take_prior(const frame_plan& plan, const cfloat* precoded, float variance)
{
    take_variance(variance);
    spread(plan, precoded, d_stream);
}

void lmmse_equalizer::start_from(const frame_plan& plan, const channel_estimate& estimate,
                                 const cfloat* lead, const cfloat* precoded_lead)
{
    spread(plan, precoded_lead, d_lead);
    combine(1, d_stream.data(), 1, d_lead.data(), d_stream.data(), d_span->padded);
    explain(channel_for(plan, estimate), d_stream.data());
    if (plan.kind() != frame_plan::basis::otfs)
        d_lead.assign(lead + d_first_index, lead + d_first_index + d_payload);
}

void lmmse_equalizer::start_solver(cfloat* matched, size_t n)
{
    if (!d_lead.empty())
        combine(1, matched, -d_ratio, d_lead.data(), matched, n);
    d_solver.start(matched, n, d_lead.empty() ? nullptr : d_lead.data());
}

bool lmmse_equalizer::correct(const frame_plan& plan, channel_estimate& estimate)
{
    auto& channel = channel_for(plan, estimate);
    explain(channel, d_stream.data());
    return correct_with_data(
        {d_stream.data(), d_unexplained.data(), d_span->length, d_section.slots},
        channel.kept_responses(), channel.first_lag(), estimate);
}

void lmmse_equalizer::add_looks(const channel_estimate& estimate, int shift, frame_looks& looks)
{
    explain(d_flat, d_stream.data());
    looks.add(d_stream.data(), d_unexplained.data(), *d_span, shift, estimate,
              d_flat.kept_responses(), d_flat.first_lag());
}

void lmmse_equalizer::subtract_header(const cfloat* header)
{
    for (int s = 0; s < d_section.slots; ++s) {
        const auto& slot = d_format->slots()[d_section.first_slot + s];
        for (int k = 0; k < slot.header; ++k)
            d_flat.subtract_pulse(slot.start + k - d_span->origin, *header++, d_received.data());
    }
    d_stripped = true;
    take_variance(1);
}

void lmmse_equalizer::copy_remainder(cfloat* symbols) const
{
    std::copy_n(d_received.begin(), d_span->length, symbols + offset());
}

void lmmse_equalizer::find_power_response()
{
    if (d_power_response.size() == 0)
        d_flat.power_response(*d_estimate, d_format->cell(), d_power_response);
}

void lmmse_equalizer::prepare_white()
{
    find_power_response();
    d_unknown.assign(d_span->padded, 0);
    for (int s = 0; s < d_section.slots; ++s) {
        const auto& slot = d_format->slots()[d_section.first_slot + s];
        const int header = d_stripped ? 0 : slot.header;
        std::fill_n(&d_unknown[slot.payload_start() - header - d_span->origin],
                    header + slot.payload + slot.spares, 1);
    }

    // A channel that changes slowly against its delay spread acts on each point of time and
    // frequency alone (Szego's theorem). That gives both the error and the preconditioner.
    const auto& gain = d_power_response;
    const int times = gain.rows(), bins = gain.cols();
    d_white_errors = (d_ratio / (gain.array() + d_ratio)).matrix().rowwise().mean();
    d_weights.resize(gain.size());
    for (int t = 0; t < times; ++t) {
        const float* row = gain.data() + t * bins;
        float* weights = &d_weights[t * bins];
        weights[0] = 2 / (bins * (row[0] + row[bins - 1] + 2 * d_ratio));
        for (int k = 1; k < bins; ++k)
            weights[k] = 2 / (bins * (row[k] + row[k - 1] + 2 * d_ratio));
    }
    if (!d_transforms_by_count.count(times))
        d_transforms_by_count.emplace(
            times, std::pair{fft(bins, times, fft::forward), fft(bins, times, fft::inverse)});

    d_flat.apply_adjoint(d_unexplained.data(), d_through.data());
    weigh(d_unknown.data(), d_through.data(), d_through.data(), d_span->padded);
    start_solver(d_through.data(), d_span->padded);
}

void lmmse_equalizer::precondition_white(const cfloat* in, cfloat* out)
{
    // Block t is windowed over the cells t - 1 and t.
    const int cell = d_format->cell(), cells = d_span->padded / cell;
    const auto& [forward, inverse] = d_transforms_by_count.at(cells + 1);
    d_blocks.resize(4 * cell * (cells + 1));
    cfloat *blocks = d_blocks.data(), *spectra = blocks + d_blocks.size() / 2;
    analyse_overlapped(d_window.data(), cell, in, cells, blocks);
    forward.execute(blocks, spectra);
    weigh(d_weights.data(), spectra, spectra, d_weights.size());
    inverse.execute(spectra, blocks);
    synthesise_overlapped(d_window.data(), cell, blocks, cells, out);
    weigh(d_unknown.data(), out, out, d_span->padded);
}

void lmmse_equalizer::solve_white(float solver_share, float good_enough)
{
    prepare_white();
    const size_t n = d_span->padded;
    const auto apply = [&](const cfloat* in, cfloat* out) {
        d_flat.apply(in, d_through.data());
        d_flat.apply_adjoint(d_through.data(), out);
        combine(1, out, d_ratio, in, out, n);
        weigh(d_unknown.data(), out, out, n);
    };
    const float slack = std::max(good_enough / d_white_errors.mean(), 1.0f);
    d_solver.run(
        apply, [&](const cfloat* in, cfloat* out) { precondition_white(in, out); },
        solver_share * slack * d_noise * (d_payload ? d_payload : long_header_symbols));
    d_steps = d_solver.steps();
}

const cfloat* lmmse_equalizer::white_symbols(int position) const
{
    return &d_solver.solution()[position - d_span->origin];
}

void lmmse_equalizer::cancel_white(cfloat* symbols)
{
    d_flat.apply(d_solver.solution().data(), d_through.data());
    symbols += offset();
    combine(1, symbols, -1, d_through.data(), symbols, d_span->length);
}

float lmmse_equalizer::white_error(int position) const
{
    const int cell = d_format->cell();
    return d_white_errors((position - d_span->origin + cell / 2) / cell, 0);
}

void lmmse_equalizer::precode(const frame_plan& plan, const cfloat* symbols, cfloat* stream) const
{
    for (int s = d_section.first_slot; s < d_section.first_slot + d_section.slots; ++s) {
        const auto& slot = d_format->slots()[s];
        plan.precode(s, symbols + slot.first_index - d_first_index,
                     stream + slot.payload_start() - d_span->origin);
    }
}

void lmmse_equalizer::precode_adjoint(const frame_plan& plan, const cfloat* stream,
                                      cfloat* symbols) const
{
    for (int s = d_section.first_slot; s < d_section.first_slot + d_section.slots; ++s) {
        const auto& slot = d_format->slots()[s];
        plan.precode_adjoint(s, stream + slot.payload_start() - d_span->origin,
                             symbols + slot.first_index - d_first_index);
    }
}

const lmmse_equalizer::cell_table& lmmse_equalizer::table_for(int size)
{
    auto& table = d_cell_tables[size];
    if (!table.columns.empty())
        return table;
    // A long DFT's mode is narrower than the response's columns, and lies between two.
    const int bins = 2 * d_format->cell();
    const bool is_narrow = size > d_format->cell();
    table.columns_each = is_narrow ? 2 : 4;
    for (int i = 0; i < table.columns_each; ++i)
        for (int k = 0; k < size; ++k) {
            const int bin = (k * bins + size / 2) / size;
            const float above = static_cast<float>(k * bins) / size + 0.5f - bin;
            table.columns.push_back((bin + i - table.columns_each / 2) & (bins - 1));
            table.shares.push_back(!is_narrow ? cell_shares[i] : i ? above : 1 - above);
        }
    return table;
}

void lmmse_equalizer::describe_cells(const frame_plan& plan, float* errors)
{
    find_power_response();
    const int cell = d_format->cell();
    const float ratio = d_ratio;
    std::fill(d_weights.begin(), d_weights.end(), 0);
    std::fill_n(errors + d_first_index, d_payload, 0);
    for (int s = 0; s < d_section.slots; ++s) {
        const auto& slot = d_format->slots()[d_section.first_slot + s];
        const int longest = plan.cell_size(slot.payload);
        for (int first = 0; first < slot.payload; first += longest) {
            const int size = std::min(longest, slot.payload - first);
            const int centre = slot.payload_start() - d_span->origin + first + size / 2;
            const int index = slot.first_index + first;
            const float* gains = &d_power_response((centre + cell / 2) / cell, 0);
            const float* amplitudes = &plan.amplitudes()[index];
            float *received = &d_weights[index - d_first_index], *error = errors + index;
            const auto& table = table_for(size);
            for (int i = 0; i < table.columns_each; ++i) {
                const int* columns = &table.columns[i * size];
                const float* shares = &table.shares[i * size];
                OTFSFTN_INDEPENDENT_LOOP
                for (int k = 0; k < size; ++k) {
                    const float part = amplitudes[k] * amplitudes[k] * gains[columns[k]] + ratio;
                    received[k] += shares[k] * part;
                    error[k] += shares[k] * ratio / part;
                }
            }
        }
    }
    for (auto& weight : d_weights)
        weight = 1 / weight;
}

void lmmse_equalizer::describe_modes(const frame_plan& plan, float* errors)
{
    // The slots lie apart, so one pass through the channel measures the k-th mode of them all.
    const auto* slots = &d_format->slots()[d_section.first_slot];
    const auto* pilots = &d_format->pilots()[d_section.first_slot];
    // The weakest modes come last and often have no power, so that there is nothing to measure.
    std::fill(d_weights.begin(), d_weights.end(), 1 / d_ratio);
    std::fill_n(errors + d_first_index, d_payload, 1.0f);
    int longest = 0;
    for (int s = 0; s < d_section.slots; ++s)
        for (int k = longest; k < slots[s].payload; ++k)
            if (plan.amplitudes()[slots[s].first_index + k] > 0)
                longest = k + 1;
    for (int k = 0; k < longest; ++k) {
        for (int s = 0; s < d_section.slots; ++s)
            plan.copy_mode(d_section.first_slot + s, k,
                           &d_stream[slots[s].payload_start() - d_span->origin]);
        d_plain.apply(d_stream.data(), d_through.data());
        for (int s = 0; s < d_section.slots; ++s) {
            if (k >= slots[s].payload)
                continue;
            const cfloat* response = &d_through[pilots[s] - d_span->origin];
            const float weight =
                1 / (real_dot(response, response, pilots[s + 1] - pilots[s]) + d_ratio);
            d_weights[slots[s].first_index + k - d_first_index] = weight;
            errors[slots[s].first_index + k] = d_ratio * weight;
        }
    }
}

void lmmse_equalizer::solve_planned(const frame_plan& plan, const channel_estimate& estimate,
                                    float solver_share, cfloat* symbols, float* errors)
{
    set_zeros(d_stream, d_span->padded);
    const bool dense = plan.kind() == frame_plan::basis::dense;
    auto& channel = channel_for(plan, estimate);
    d_weights.resize(d_payload);
    dense ? describe_modes(plan, errors) : describe_cells(plan, errors);

    d_matched.resize(d_span->padded);
    const auto match = [&](const cfloat* in, cfloat* out) {
        channel.apply_adjoint(in, d_matched.data());
        precode_adjoint(plan, d_matched.data(), out);
    };
    const auto apply = [&](const cfloat* in, cfloat* out) {
        precode(plan, in, d_stream.data());
        channel.apply(d_stream.data(), d_through.data());
        match(d_through.data(), out);
        combine(1, out, d_ratio, in, out, d_payload);
    };
    // When the channel matches an exact plan this is the inverse, and one step gives the paper's D.
    const auto precondition = [&](const cfloat* in, cfloat* out) {
        weigh(d_weights.data(), in, out, d_payload);
    };

    symbols += d_first_index;
    errors += d_first_index;
    match(d_unexplained.data(), symbols);
    start_solver(symbols, d_payload);
    d_solver.run(apply, precondition, solver_share * d_noise * d_payload);
    std::copy_n(d_solver.solution().begin(), d_payload, symbols);
    d_steps = d_solver.steps();
    if (!dense)
        return;

    // Modes of another channel disturb each other, which the diagonal cannot show. A random probe
    // z measures the factor by which their errors exceed it: the mean of z^H A^-1 z is a trace.
    std::vector<cfloat> probe(d_payload);
    const auto* amplitudes = &plan.amplitudes()[d_first_index];
    uint32_t state = 1;
    int active = 0;
    for (int k = 0; k < d_payload; ++k) {
        state = state * 1664525 + 1013904223;
        active += amplitudes[k] > 0;
        if (amplitudes[k] > 0)
            probe[k] = (state >> 31 ? 1 : -1) / std::sqrt(d_weights[k]);
    }
    if (!active)
        return;
    d_solver.start(probe.data(), d_payload);
    d_solver.run(apply, precondition, solver_share * active);
    const float excess = real_dot(probe.data(), d_solver.solution().data(), d_payload) / active;
    for (int k = 0; k < d_payload; ++k)
        errors[k] = std::min(errors[k] * std::max(excess, 1.0f), 1.0f);
}

} // namespace gr::otfsftn::kernel

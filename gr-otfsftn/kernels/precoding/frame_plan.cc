// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

#include "kernels/air/rules.h"
#include "kernels/numerics/matrix_ops.h"
#include "kernels/numerics/require.h"
#include "kernels/numerics/vector_ops.h"

#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <Eigen/Core>

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn::kernel
{

frame_plan::frame_plan(air_format_ptr format, int bits_per_symbol, int rate_index)
    : d_format(std::move(format)), d_kind(basis::otfs), d_rate_index(rate_index),
      d_bits(d_format->payload_symbols(), std::clamp(bits_per_symbol, 0, 255))
{
    set_powers(d_bits.size(), std::vector<float>(d_bits.size(), 1));
    set_air_code();
}

frame_plan::frame_plan(known_modes modes, code_rate rate, std::vector<uint8_t> bits,
                       const std::vector<float>& powers)
    : d_kind(basis::known), d_rate(rate), d_known(std::move(modes)), d_bits(std::move(bits))
{
    const size_t n = d_known->shape.symbols;
    if (!d_known->basis || d_known->basis->size() != n || d_known->gains.size() != n)
        throw std::invalid_argument("the plan's basis does not fit its frame");
    set_powers(n, powers);
}

frame_plan::frame_plan(air_format_ptr format, int id, int rate_index, std::vector<uint8_t> bits,
                       const std::vector<float>& powers, std::vector<matrix> modes,
                       std::vector<uint8_t> request, std::optional<plan_moment> moment)
    : d_format(std::move(format)), d_kind(modes.empty() ? basis::cells : basis::dense), d_id(id),
      d_rate_index(rate_index), d_moment(moment), d_bits(std::move(bits)), d_modes(std::move(modes))
{
    const size_t n = d_format->payload_symbols();
    if (id < 1 || id > air_header::max_plan_id)
        throw std::invalid_argument("a plan id must be from 1 to 4095");
    set_powers(n, powers);
    set_air_code();
    const auto asked =
        request.empty() ? plan_request() : plan_request::parse(request.data(), request.size());
    const auto shared = std::make_shared<shared_parts>(shared_parts{std::move(request), {}});
    d_shared = shared;
    if (asked.kind == plan_request::precoder::cyclic)
        d_kind = basis::cyclic;
    d_cell = asked.cell_size(0, d_format->cell());
    d_scales = d_amplitudes;
    const auto& slots = d_format->slots();
    if (d_kind == basis::dense) {
        const auto fits = [](const air_slot& slot, const matrix& modes) {
            return modes && modes->size() == static_cast<size_t>(slot.payload * slot.payload);
        };
        if (!std::equal(slots.begin(), slots.end(), d_modes.begin(), d_modes.end(), fits))
            throw std::invalid_argument("a plan needs one square matrix the size of each slot");
        return;
    }
    const auto add_transform = [&](int size, int count) {
        for (const auto sign : {fft::forward, fft::inverse})
            if (size && count)
                shared->transforms.try_emplace({sign, size * count}, size, count, sign);
    };
    // Only the frame's last cell can be short.
    for (const auto& slot : slots) {
        const int cell = cell_size(slot.payload), rest = slot.payload % cell;
        const float whole_scale = 1 / std::sqrt(cell),
                    rest_scale = 1 / std::sqrt(std::max(rest, 1));
        for (int k = 0; k < slot.payload; ++k)
            d_scales[slot.first_index + k] *= k < slot.payload - rest ? whole_scale : rest_scale;
        add_transform(cell, slot.payload / cell);
        add_transform(rest, 1);
    }
}

void frame_plan::take_loading(int id, plan_moment moment)
{
    d_id = require_range("a plan id", id, 1, air_header::max_plan_id);
    d_moment = moment;
    set_powers(d_scales.size(), std::move(d_amplitudes));
    set_air_code();
    for (size_t k = 0; k < d_scales.size(); ++k)
        d_scales[k] *= d_amplitudes[k];
}

int frame_plan::cell_size(int slot_payload) const
{
    return d_kind == basis::cyclic ? slot_payload : d_cell ? d_cell : d_format->cell();
}

void frame_plan::set_powers(size_t symbols, std::vector<float> powers)
{
    if (d_bits.size() != symbols || powers.size() != symbols)
        throw std::invalid_argument("a plan needs bits and a power for each of the M*N symbols");
    // This runs for each frame of a plan that moves, and so without a branch.
    const uint8_t* bits = d_bits.data();
    const int least_bits = d_known ? 0 : 2;
    int valid = 1, odd = 0, order = 0, sum = 0;
    for (size_t k = 0; k < symbols; ++k) {
        const float power = powers[k], root = std::sqrt(power);
        valid &= (power >= 0) & (power < INFINITY);
        powers[k] = bits[k] >= least_bits ? root : 0;
    }
    for (size_t k = 0; k < symbols; ++k) {
        odd |= bits[k];
        order = std::max<int>(order, bits[k]);
        sum += bits[k];
    }
    if (!valid)
        throw std::invalid_argument("a plan's powers must be finite and not negative");
    if (order > 8 || odd % 2)
        throw std::invalid_argument("a symbol carries 0, 2, 4, 6 or 8 bits");
    d_amplitudes = std::move(powers);
    d_coded_bits = sum;
    d_order = order;
}

void frame_plan::set_air_code()
{
    const int rates = rules::code_rates[d_format->version()];
    d_rate = fine_code_rates[require_range("the code rate's index", d_rate_index, 0, rates - 1)];
    if (payload_bytes() == 0)
        throw std::invalid_argument("a frame of " + std::to_string(d_coded_bits) +
                                    " coded bits is too small to carry a payload");
}

pulse_kind frame_plan::pulse() const
{
    return d_kind == basis::dense ? pulse_kind::plain : pulse_kind::flattened;
}

void frame_plan::transform_cells(fft::direction sign, int count, const cfloat* in,
                                 cfloat* out) const
{
    const int rest = count % cell_size(count);
    const int whole = count - rest;
    if (whole)
        d_shared->transforms.at({sign, whole}).execute(in, out);
    if (rest)
        d_shared->transforms.at({sign, rest}).execute(in + whole, out + whole);
}

void frame_plan::precode(int slot, const cfloat* symbols, cfloat* out) const
{
    using namespace Eigen;
    const auto& where = d_format->slots()[slot];
    const int n = where.payload;
    thread_local std::vector<cfloat> weighted;
    weighted.resize(std::max<size_t>(weighted.size(), n));
    weigh(&d_scales[where.first_index], symbols, weighted.data(), n);
    if (d_kind != basis::dense)
        return transform_cells(fft::inverse, n, weighted.data(), out);
    const Map<VectorXcf> result(weighted.data(), n);
    // The modes are summed once under the real parts, and once under the imaginary ones.
    thread_local std::vector<float> parts;
    thread_local std::vector<cfloat> sums;
    parts.resize(2 * n);
    sums.resize(2 * n);
    Map<MatrixX2f>(parts.data(), n, 2) << result.real(), result.imag();
    multiply(parts.data(), reinterpret_cast<const float*>(d_modes[slot]->data()),
             reinterpret_cast<float*>(sums.data()), 2, n, 2 * n);
    for (int i = 0; i < n; ++i)
        out[i] = {sums[i].real() - sums[n + i].imag(), sums[i].imag() + sums[n + i].real()};
}

void frame_plan::copy_mode(int slot, int k, cfloat* out) const
{
    const auto& where = d_format->slots()[slot];
    const int n = where.payload;
    Eigen::Map<Eigen::VectorXcf> result(out, n);
    if (k < n)
        result = Eigen::Map<const Eigen::VectorXcf>(&(*d_modes[slot])[k * n], n) *
                 d_scales[where.first_index + k];
    else
        result.setZero();
}

void frame_plan::precode_adjoint(int slot, const cfloat* in, cfloat* symbols) const
{
    const auto& where = d_format->slots()[slot];
    const int n = where.payload;
    if (d_kind == basis::dense) {
        // The two parts of a mode's p^H y are its real inner products with y and with -j y.
        thread_local std::vector<cfloat> turned;
        turned.resize(2 * n);
        for (int i = 0; i < n; ++i)
            turned[i] = in[i], turned[n + i] = {in[i].imag(), -in[i].real()};
        thread_local std::vector<float> products;
        products.resize(2 * n);
        multiply_transposed(reinterpret_cast<const float*>(turned.data()),
                            reinterpret_cast<const float*>(d_modes[slot]->data()), products.data(),
                            2, 2 * n, n);
        for (int k = 0; k < n; ++k)
            symbols[k] = {products[k], products[n + k]};
    } else {
        transform_cells(fft::forward, n, in, symbols);
    }
    weigh(&d_scales[where.first_index], symbols, symbols, n);
}

void name_plan(const frame_plan& plan, air_header& header)
{
    const auto& layout = plan.format()->layout();
    header.version = layout.version;
    header.slot = layout.slot;
    header.spares = layout.spares;
    header.plan_id = plan.id();
    header.rate_index = plan.rate_index();
    header.bits_per_symbol = plan.order();
}

bool is_named(const frame_plan& plan, const air_header& header)
{
    return plan.id() == header.plan_id && plan.rate_index() == header.rate_index &&
           plan.format()->layout() == header.layout() &&
           (plan.id() || plan.order() == header.bits_per_symbol);
}

plan_ptr open_loop_plan(const air_format_ptr& format, const air_header& header)
{
    const size_t coded_bits = header.bits_per_symbol * format->payload_symbols();
    if (!frame_codec::capacity(coded_bits, fine_code_rates.at(header.rate_index)))
        return nullptr;
    return std::make_shared<frame_plan>(format, header.bits_per_symbol, header.rate_index);
}

} // namespace gr::otfsftn::kernel

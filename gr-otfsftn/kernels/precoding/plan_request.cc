// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include "kernels/air/rules.h"
#include "kernels/air/bit_fields.h"

#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr uint16_t mark = 0x4f46; // "OF"

void require(bool condition, const char* fault)
{
    if (!condition)
        throw std::invalid_argument(std::string("the plan request ") + fault);
}

bool is_order(int bits) { return bits >= 0 && bits <= 8 && bits % 2 == 0; }

void validate_motion(const plan_request& request)
{
    require(request.plan_id % moving_plan::named_ticks == 0 && request.plan_id > 0,
            "moves, and so needs a plan id that is a multiple of 256");
    require(request.cell_factor >= 1 && request.cell_factor <= 8, "has cells of an unknown size");
    require(request.hold >= 0 && request.hold < 32, "holds its designs for too long");
    require(is_order(request.open_bits) && request.open_bits && request.open_rate_index >= 0 &&
                request.open_rate_index < rules::code_rates[request.layout.version],
            "names an unknown open loop");
    for (const int need : request.needs)
        require(need >= plan_request::least_need && need <= plan_request::most_need,
                "needs an SNR that is out of range");
}

void validate(const plan_request& request)
{
    using precoder = plan_request::precoder;
    const auto& layout = request.layout;
    const bool open = request.kind == precoder::none;
    const bool has_cells = request.has_cells() && !request.moves;
    require(is_known(layout.version), "is of another version");
    require(!rules::has_head[layout.version] ||
                (layout.slot > 0 && layout.slot <= air_layout::max_slot &&
                 layout.slot % air_layout::slot_unit == 0),
            "names an unknown layout");
    require(request.kind <=
                (rules::has_cyclic[layout.version] ? precoder::cyclic : precoder::optimal),
            "names an unknown precoder");
    require(request.rate_index >= 0 && request.rate_index < rules::code_rates[layout.version],
            "names an unknown code rate");
    require(is_order(request.bits_per_symbol) && (request.bits_per_symbol || !open),
            "names an unknown modulation");
    require(request.plan_id <= air_header::max_plan_id && open == (request.plan_id == 0),
            "has a plan id that is out of range");
    require(request.cells.size() <= plan_request::max_cells && has_cells != request.cells.empty(),
            "has the wrong number of cells");
    require(request.paths.size() <= plan_request::max_paths &&
                (open || has_cells || request.moves) == request.paths.empty(),
            "has the wrong number of paths");
    require(rules::has_addresses[layout.version] ||
                !(request.addressee || request.wants_time || request.model.size() || request.moves),
            "needs air format 3 for an addressee, a time or a model");
    require(request.duty >= 1 && request.duty <= plan_request::full_duty,
            "has a duty cycle that is out of range");
    require(rules::has_addresses[layout.version] || request.duty == plan_request::full_duty,
            "needs air format 3 to ask for pauses");
    if (request.moves)
        validate_motion(request);
    for (const auto& cell : request.cells)
        require(is_order(cell.bits) && cell.level < 32, "has a cell that is out of range");
}

} // namespace

std::vector<uint8_t> plan_request::pack() const
{
    validate(*this);
    field_writer fields("a plan request");
    fields.put(mark, 16);
    fields.put(layout.version, 8);
    fields.put(static_cast<uint8_t>(kind), 8);
    fields.put(rate_index, 8);
    fields.put(bits_per_symbol, 8);
    fields.put(session, 32);
    fields.put(counter, 32);
    fields.put(plan_id, 16);
    fields.put(static_cast<uint16_t>(snr), 16);
    fields.put(coded_bits, 32);
    fields.put(cells.size(), 16);
    fields.put(paths.size(), 8);
    if (rules::has_head[layout.version]) {
        fields.put(layout.spares, 1);
        fields.put(layout.slot, 15);
    }
    for (const auto& entry : cells) {
        fields.put(entry.bits / 2, 3);
        fields.put(entry.level, 5);
    }
    for (const auto& entry : paths)
        for (const uint16_t field : {entry.gain_re, entry.gain_im, entry.delay, entry.doppler})
            fields.put(field, 16);
    if (rules::has_addresses[layout.version]) {
        fields.put(addressee.has_value() << 7 | wants_time << 6 | moves << 5 |
                       (moves && !has_time) << 4 | (duty < full_duty) << 3,
                   8);
        fields.put(addressee.value_or(0), 8);
        fields.put(model.size(), 8);
        if (duty < full_duty)
            fields.put(duty, 8);
    }
    if (!model.empty()) {
        fields.put_time(model_time);
        fields.put(model_horizon, 32);
    }
    for (const auto& entry : model) {
        for (const uint16_t field : {entry.gain_re, entry.gain_im, entry.delay, entry.drift})
            fields.put(field, 16);
        fields.put(static_cast<uint32_t>(entry.doppler), 32);
        fields.put(entry.antenna, 8);
    }
    if (moves) {
        fields.put_time(heard_time);
        fields.put(cell_factor - 1, 3);
        fields.put(hold, 5);
        for (const uint16_t need : needs)
            fields.put(need, 16);
        fields.put(open_bits / 2, 3);
        fields.put(open_rate_index, 5);
    }
    return fields.seal();
}

plan_request plan_request::parse(const uint8_t* bytes, size_t n)
{
    auto fields = field_reader::open("the plan request", mark, bytes, n);
    plan_request request;
    auto& layout = request.layout;
    layout.version = fields.take(8);
    require(is_known(layout.version), "is of another version");
    request.kind = static_cast<precoder>(fields.take(8));
    request.rate_index = fields.take(8);
    request.bits_per_symbol = fields.take(8);
    request.session = fields.take(32);
    request.counter = fields.take(32);
    request.plan_id = fields.take(16);
    request.snr = fields.take_signed();
    request.coded_bits = fields.take(32);
    const size_t cell_count = fields.take(16), path_count = fields.take(8);
    if (rules::has_head[layout.version]) {
        layout.spares = fields.take(1);
        layout.slot = fields.take(15);
    }
    while (request.cells.size() < cell_count)
        request.cells.push_back(
            {static_cast<uint8_t>(2 * fields.take(3)), static_cast<uint8_t>(fields.take(5))});
    while (request.paths.size() < path_count)
        request.paths.push_back({fields.take_signed(), fields.take_signed(), fields.take_signed(),
                                 fields.take_signed()});
    if (rules::has_addresses[layout.version]) {
        const int flags = fields.take(8), addressee = fields.take(8);
        request.addressee = flags >> 7 ? std::optional(addressee) : std::nullopt;
        request.wants_time = flags >> 6 & 1;
        request.moves = flags >> 5 & 1;
        request.has_time = !(request.moves && flags >> 4 & 1);
        request.model.resize(fields.take(8));
        request.duty = flags >> 3 & 1 ? fields.take(8) : full_duty;
    }
    if (!request.model.empty()) {
        request.model_time = fields.take_time();
        request.model_horizon = fields.take(32);
    }
    for (auto& entry : request.model) {
        for (auto* field : {&entry.gain_re, &entry.gain_im, &entry.delay, &entry.drift})
            *field = fields.take_signed();
        entry.doppler = static_cast<int32_t>(fields.take(32));
        entry.antenna = fields.take(8);
    }
    if (request.moves) {
        request.heard_time = fields.take_time();
        request.cell_factor = fields.take(3) + 1;
        request.hold = fields.take(5);
        for (auto& need : request.needs)
            need = fields.take_signed();
        request.open_bits = 2 * fields.take(3);
        request.open_rate_index = fields.take(5);
    }
    fields.finish();
    validate(request);
    return request;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include "code_rate.h"
#include "plan.h"

#include "kernels/framing/slot_filler.h"
#include "kernels/precoding/isfft_precoder.h"

#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <map>

namespace
{
using namespace gr::otfsftn::kernel;
using format_holder = std::shared_ptr<air_format>;
using plan_holder = std::shared_ptr<frame_plan>;

plan_holder make_plan(format_holder format, int id, int rate_index,
                      const input_array<uint8_t>& bits, const input_array<float>& powers,
                      const std::vector<input_array<cfloat>>& modes, const py::bytes& request)
{
    // Slots that are given the same array share one copy of it.
    std::map<const cfloat*, frame_plan::matrix> copies;
    std::vector<frame_plan::matrix> matrices;
    for (const auto& rows : modes) {
        auto& copy = copies[rows.data()];
        if (!copy)
            copy = std::make_shared<std::vector<cfloat>>(to_vector(rows));
        matrices.push_back(copy);
    }
    return std::make_shared<frame_plan>(format, id, rate_index, to_vector(bits), to_vector(powers),
                                        matrices, from_bytes(request));
}

plan_holder make_known_plan(py::handle plan)
{
    const auto floats = [&](const char* name) {
        return to_vector(plan.attr(name).cast<input_array<float>>());
    };
    return std::make_shared<frame_plan>(
        known_modes{to_shape(plan.attr("frame")), plan.attr("cyclic").cast<bool>(),
                    plan.attr("basis").cast<std::shared_ptr<mode_basis>>(), floats("gains"),
                    plan.attr("noise_variance").cast<float>()},
        plan.attr("code_rate").cast<code_rate>(),
        to_vector(plan.attr("bits").cast<input_array<uint8_t>>()), floats("powers"));
}

py::array_t<cfloat> precode(const frame_plan& plan, const input_array<cfloat>& x)
{
    require_size(x, plan.symbols(), "x");
    py::array_t<cfloat> s(plan.symbols());
    isfft_precoder().precode(plan, x.data(), s.mutable_data());
    return s;
}

py::array_t<cfloat> fill_slots(const frame_plan& plan, const input_array<cfloat>& s)
{
    require_size(s, plan.symbols(), "s");
    if (!plan.format())
        throw std::invalid_argument("a plan for a known channel has no slots");
    thread_local slot_filler filler;
    std::vector<cfloat> filled;
    for (const auto& slot : plan.format()->slots()) {
        filled.resize(filled.size() + slot.payload + slot.spares);
        filler.fill(plan, slot, s.data(), &filled.back() + 1 - slot.payload - slot.spares);
    }
    return to_array(filled);
}

void bind_plan(py::module_& m)
{
    py::class_<frame_plan, plan_holder>(m, "frame_plan",
                                        "How a frame is coded, mapped and precoded.")
        .def(py::init<format_holder, int, int>(), "format"_a.none(false), "bits_per_symbol"_a,
             "rate_index"_a)
        .def(py::init(&make_plan), "format"_a.none(false), "id"_a, "rate_index"_a, "bits"_a,
             "powers"_a, "modes"_a = std::vector<input_array<cfloat>>(), "request"_a = py::bytes(),
             "Each matrix has one mode a row.")
        .def_static("for_known_channel", &make_known_plan, "plan"_a,
                    "From the attributes of a Plan.")
        .def("precode", &precode, "x"_a, "The time-domain symbols of one frame.")
        .def("fill_slots", &fill_slots, "s"_a,
             "The payload and spares of each slot, one after the other.")
        .def_property_readonly("id", &frame_plan::id,
                               "What a header calls the plan. 0 is open loop.")
        .def_property_readonly("rate_index", &frame_plan::rate_index,
                               "The code rate's number in the air format.")
        .def_property_readonly(
            "modes",
            [](const frame_plan& plan) {
                std::vector<py::array_t<cfloat>> slots;
                for (const auto& modes : plan.modes()) {
                    const py::ssize_t n = std::lround(std::sqrt(modes->size()));
                    slots.emplace_back(std::vector{n, n}, modes->data());
                }
                return slots;
            },
            "Under an exact precoder on the air: each slot's matrix, with one mode a row.")
        .def_property_readonly("coded_bits", &frame_plan::coded_bits, "The sum of `bits`.")
        .def_property_readonly("payload_bytes", &frame_plan::payload_bytes,
                               "The bytes that a frame carries, without its CRCs.")
        .def_property_readonly(
            "bits", [](const frame_plan& plan) { return to_array(plan.bits()); },
            "The bits of each symbol, shape (MN,). 0 is off.")
        .def_property_readonly(
            "amplitudes", [](const frame_plan& plan) { return to_array(plan.amplitudes()); },
            "The root of each symbol's power, shape (MN,).");
}

void bind_request(py::module_& m)
{
    using request = plan_request;
    using moving_path = std::tuple<int16_t, int16_t, int16_t, int32_t, int16_t, uint8_t>;
    py::class_<request> message(m, "plan_request", "The feedback message.");
    message.def_readonly_static("max_cells", &request::max_cells);
    py::enum_<request::precoder>(message, "precoder")
        .value("none", request::precoder::none)
        .value("fast", request::precoder::fast)
        .value("evd", request::precoder::evd)
        .value("evd_uniform", request::precoder::evd_uniform)
        .value("optimal", request::precoder::optimal)
        .value("cyclic", request::precoder::cyclic);
    message.def(py::init<>())
        .def_readwrite("kind", &request::kind, "The precoder.")
        .def_readwrite("rate_index", &request::rate_index,
                       "The code rate's number in the air format.")
        .def_readwrite("bits_per_symbol", &request::bits_per_symbol,
                       "Of a fixed modulation. 0 asks an exact precoder for bit loading.")
        .def_readwrite("session", &request::session, "Differs each time the receiver starts.")
        .def_readwrite("counter", &request::counter, "Grows with each new plan.")
        .def_readwrite("plan_id", &request::plan_id, "What headers will call the plan.")
        .def_readwrite("layout", &request::layout,
                       "The air format and the slots of the bursts that are to follow.")
        .def_readwrite("snr", &request::snr,
                       "For an exact precoder: the SNR of its paths, in 1/256 dB.")
        .def_readwrite("coded_bits", &request::coded_bits, "The bits of a frame, for bit loading.")
        .def_readwrite("addressee", &request::addressee,
                       "The sender that is to follow it, or None for any.")
        .def_readonly_static("full_duty", &request::full_duty)
        .def_readwrite("duty", &request::duty,
                       "The 64ths of the time that the sender is to fill. It pauses for the rest.")
        .def_readwrite("wants_time", &request::wants_time,
                       "Whether the sender is to put its time into each burst.")
        .def_readwrite("model_time", &request::model_time,
                       "The sender's time, in symbols, at which the model's gains hold.")
        .def_readwrite("model_horizon", &request::model_horizon,
                       "The symbols after that for which the model can be trusted.")
        .def_readwrite("moves", &request::moves,
                       "Whether each frame's plan follows from the model.")
        .def_readwrite("has_time", &request::has_time, "Whether model_time is known.")
        .def_readwrite("heard_time", &request::heard_time,
                       "The receiver's own time at model_time, for reciprocity.")
        .def_readwrite("cell_factor", &request::cell_factor,
                       "For `fast` that moves: its DFTs are so many times the link's cells.")
        .def_readwrite(
            "hold", &request::hold,
            "For exact plans that move: log2 of the symbols that one design serves, or 0.")
        .def_readwrite("needs", &request::needs,
                       "For cells that move: the SNR that 2, 4, 6 and 8 bits need, as 16 log2.")
        .def_readwrite("open_bits", &request::open_bits,
                       "The modulation at times that the model does not cover.")
        .def_readwrite("open_rate_index", &request::open_rate_index, "The code rate then.")
        .def_property(
            "model",
            [](const request& self) {
                std::vector<moving_path> rows;
                for (const auto& p : self.model)
                    rows.emplace_back(p.gain_re, p.gain_im, p.delay, p.doppler, p.drift, p.antenna);
                return rows;
            },
            [](request& self, const std::vector<moving_path>& rows) {
                self.model.clear();
                for (const auto& [re, im, delay, doppler, drift, antenna] : rows)
                    self.model.push_back({re, im, delay, doppler, drift, antenna});
            },
            "The channel as it moves: a list of the gain's two parts, the delay, the Doppler, its "
            "drift and the antenna, in the air format's units.")
        .def_property(
            "cells",
            [](const request& self) {
                return py::array_t<uint8_t>({self.cells.size(), size_t{2}},
                                            reinterpret_cast<const uint8_t*>(self.cells.data()));
            },
            [](request& self, const input_array<uint8_t>& rows) {
                self.cells.clear();
                for (py::ssize_t i = 0; i + 2 <= rows.size(); i += 2)
                    self.cells.push_back({rows.data()[i], rows.data()[i + 1]});
            },
            "For `fast` and `cyclic`: rows of bits and a power level in dB, shape (cells, 2).")
        .def_property(
            "paths",
            [](const request& self) {
                return py::array_t<int16_t>({self.paths.size(), size_t{4}},
                                            reinterpret_cast<const int16_t*>(self.paths.data()));
            },
            [](request& self, const input_array<int16_t>& rows) {
                if (const size_t count = rows.size() / 4; count > request::max_paths)
                    throw std::invalid_argument(
                        "the request for an exact precoder holds " +
                        std::to_string(request::max_paths) + " paths at most, not " +
                        std::to_string(count) +
                        ": use fewer rays, estimated CSI, or the precoder fast or cyclic");
                self.paths.clear();
                for (const int16_t* row = rows.data(); row + 4 <= rows.data() + rows.size();
                     row += 4)
                    self.paths.push_back({row[0], row[1], row[2], row[3]});
            },
            "For an exact precoder: rows of the gain's two parts in 2^-14, the delay in 2^-8 "
            "symbols and the Doppler in 2^-20 cycles per symbol, shape (paths, 4).")
        .def(
            "pack", [](const request& self) { return to_bytes(self.pack()); },
            "The message as bytes, with its CRC.")
        .def_static(
            "parse",
            [](const py::bytes& message) {
                const auto bytes = from_bytes(message);
                return request::parse(bytes.data(), bytes.size());
            },
            "bytes"_a,
            "The request in these bytes. Raises ValueError unless they are one whole request.");
}

void bind_moving_plan(py::module_& m)
{
    using self = moving_plan;
    py::class_<self, std::shared_ptr<self>>(m, "moving_plan",
                                            "The plans that follow from one request's model.")
        .def(py::init<format_holder, plan_request>(), "format"_a.none(false), "request"_a)
        .def_readonly_static("named_ticks", &self::named_ticks)
        .def_readonly_static("tick_symbols", &self::tick_symbols)
        .def("tick_at", &self::tick_at, "sender_time"_a,
             "The tick of a burst whose preamble has this time, or None beyond the horizon.")
        .def(
            "at",
            [](const self& plans, uint32_t tick, int frame) {
                const py::gil_scoped_release others_may_run;
                return std::const_pointer_cast<frame_plan>(plans.at({tick, frame}));
            },
            "tick"_a, "frame"_a = 0,
            "The frame_plan of a burst's frame, or None if the channel allows none.");
}

const binding plans([](py::module_& m) {
    bind_plan(m);
    bind_request(m);
    bind_moving_plan(m);
});

} // namespace

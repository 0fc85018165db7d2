// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "code_rate.h"

#include <gnuradio/otfsftn/coding.h>
#include <gnuradio/otfsftn/dd_channel.h>
#include <gnuradio/otfsftn/error_meter.h>
#include <gnuradio/otfsftn/paper_chain.h>

namespace
{
using namespace gr::otfsftn;

void require_attribute(py::handle object, const char* attribute, const std::string& expected)
{
    if (!py::hasattr(object, attribute))
        throw std::invalid_argument("expected " + expected + ", not a value of type " +
                                    Py_TYPE(object.ptr())->tp_name);
}

frame_shape to_shape(py::handle frame)
{
    require_attribute(frame, "pulse_taps", "a FrameConfig");
    return {frame.attr("symbols").cast<size_t>(), frame.attr("prefix").cast<size_t>(),
            frame.attr("sps").cast<int>(),
            to_vector(frame.attr("pulse_taps")().cast<input_array<float>>())};
}

template <typename T>
std::vector<T> per_mode(py::handle source, const char* name, size_t modes)
{
    const auto values = source.attr(name).cast<input_array<T>>();
    require_size(values, modes, name);
    return to_vector(values);
}

plan_sptr to_plan(py::handle source)
{
    require_attribute(source, "precode", "a Plan");
    const auto shape = to_shape(source.attr("frame"));
    const auto basis = source.attr("basis").cast<std::shared_ptr<kernel::mode_basis>>();
    if (!basis || basis->size() != shape.symbols)
        throw std::invalid_argument("the plan's basis does not fit its frame");
    return std::make_shared<plan>(plan{shape, source.attr("cyclic").cast<bool>(), basis,
                                       per_mode<float>(source, "gains", shape.symbols),
                                       per_mode<float>(source, "powers", shape.symbols),
                                       per_mode<uint8_t>(source, "bits", shape.symbols),
                                       source.attr("code_rate").cast<kernel::code_rate>(),
                                       source.attr("noise_variance").cast<float>(),
                                       source.attr("check").cast<uint64_t>()});
}

/// From None, one Plan, or a function from the frame number to a Plan.
plan_source to_plans(py::object plans)
{
    if (plans.is_none())
        return {};
    if (PyCallable_Check(plans.ptr()))
        return from_any_thread(plans, to_plan);
    return [only = to_plan(plans)](uint64_t) { return only; };
}

bool send_pdu(frame_encoder& block, const py::bytes& pdu, py::handle source, double timeout)
{
    const std::string_view bytes = pdu;
    const auto plan = source.is_none() ? nullptr : to_plan(source);
    py::gil_scoped_release release;
    return block.send({bytes.begin(), bytes.end()}, plan, timeout);
}

std::vector<kernel::channel_path> to_paths(py::handle rows)
{
    std::vector<kernel::channel_path> paths;
    for (const auto& [gain, delay, doppler] :
         rows.cast<std::vector<std::tuple<kernel::cdouble, double, double>>>())
        paths.push_back({gain, delay, doppler});
    return paths;
}

const binding five_blocks([](py::module_& m) {
    block_class<isfft_precoder>(m, "isfft_precoder",
                                "Symbols x to time-domain symbols ISFFT(P x), by the frame's plan.")
        .def(py::init(&isfft_precoder::make));
    block_class<ftn_pulse_shaper>(m, "ftn_pulse_shaper",
                                  "Time-domain symbols to samples: cyclic prefix and RRC pulse.")
        .def(py::init([](py::object frame) { return ftn_pulse_shaper::make(to_shape(frame)); }),
             "frame"_a);
    block_class<matched_filter>(m, "matched_filter",
                                "Samples to one output a symbol, without the prefix. Given plans, "
                                "it tags the frames with them in place of the transmitter's.")
        .def(py::init([](py::object frame, py::object plans) {
                 return matched_filter::make(to_shape(frame), to_plans(plans));
             }),
             "frame"_a, "plans"_a = py::none());
    block_class<evd_equalizer>(m, "evd_equalizer",
                               "Matched-filter outputs z to modes D SFFT(z), by the frame's plan.")
        .def(py::init(&evd_equalizer::make));
    block_class<llr_demapper>(m, "llr_demapper", "Modes to ln P(0)/P(1), exact or max-log.")
        .def(py::init(&llr_demapper::make), "exact"_a = true);
});

const binding coding([](py::module_& m) {
    block_class<frame_encoder>(m, "frame_encoder",
                               "PDUs to frames of coded bits. plans is a Plan, or a function from "
                               "the frame number to one, such as a PlanSchedule.")
        .def(py::init([](py::object plans) { return frame_encoder::make(to_plans(plans)); }),
             "plans"_a = py::none())
        .def_static(
            "capacity", [](py::object plan) { return frame_encoder::capacity(*to_plan(plan)); },
            "plan"_a, "The bytes of a PDU that one frame carries.")
        .def(
            "set_plans",
            [](frame_encoder& block, py::object plans) { block.set_plans(to_plans(plans)); },
            "plans"_a)
        .def("send", send_pdu, "pdu"_a, "plan"_a = py::none(), "timeout"_a = 10.0,
             "Queue a PDU with back-pressure. False if there was no room within timeout seconds.")
        .def("close", &frame_encoder::close, "End the stream after the PDUs sent so far.")
        .def("frames", &frame_encoder::frames)
        .def("dropped", &frame_encoder::dropped);
    block_class<qam_mapper>(m, "qam_mapper", "Coded bits to Gray QAM of each mode's order.")
        .def(py::init(&qam_mapper::make), "tag_symbols"_a = false);
    block_class<frame_decoder>(m, "frame_decoder", "Log-likelihood ratios to checked PDUs.")
        .def(py::init(&frame_decoder::make), "max_iterations"_a = 50)
        .def("frames", &frame_decoder::frames)
        .def("frames_ok", &frame_decoder::frames_ok);
    block_class<error_meter>(m, "error_meter", "Uncoded bit errors and EVM of equalised modes.")
        .def(py::init(&error_meter::make))
        .def("frames", [](const error_meter& meter) { return meter.read().frames; })
        .def("bits", [](const error_meter& meter) { return meter.read().bits; })
        .def("ber", [](const error_meter& meter) { return meter.read().ber(); })
        .def("evm_db", [](const error_meter& meter) { return meter.read().evm_db(); })
        .def("reset", &error_meter::reset);
});

const binding channel([](py::module_& m) {
    py::class_<dd_channel::schedule>(m, "draw_schedule",
                                     "draw(n) gives rows of gain, delay and Doppler in samples.")
        .def(py::init([](py::object draw, uint64_t frames_per_draw, bool repeat) {
                 return dd_channel::schedule{from_any_thread(draw, to_paths), frames_per_draw,
                                             repeat};
             }),
             "draw"_a, "frames_per_draw"_a, "repeat"_a);

    block_class<dd_channel>(m, "dd_channel", "The C++ part of otfsftn.dd_channel.")
        .def(py::init([](dd_channel::schedule paths, double sample_rate, double time_zero,
                         size_t untagged_length, double snr_db, uint64_t seed) {
                 return dd_channel::make(paths, {sample_rate, time_zero, untagged_length}, snr_db,
                                         seed);
             }),
             "schedule"_a, "sample_rate"_a, "time_zero"_a, "untagged_length"_a, "snr_db"_a,
             "seed"_a)
        .def("set_snr_db", &dd_channel::set_snr_db, "snr_db"_a)
        .def("set_schedule", &dd_channel::set_schedule, "schedule"_a);
});

} // namespace

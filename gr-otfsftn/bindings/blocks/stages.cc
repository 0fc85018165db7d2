// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "plan.h"

#include "blocks/common/burst_clock.h"
#include "blocks/stages.h"

#include <gnuradio/otfsftn/error_meter.h>

namespace
{
using namespace gr::otfsftn;

/// A function of blocks/tags.py, which knows how Python's objects are described.
py::object describer(const char* name)
{
    return py::module_::import("gnuradio.otfsftn.blocks.tags").attr(name);
}

pmt::pmt_t to_parameters(py::handle frame)
{
    return describer("frame_to_pmt")(frame).cast<pmt::pmt_t>();
}

/// From a FrameConfig or an AirFormat, as all below.
air_frame to_air(py::handle frame)
{
    const auto air = describer("AirFormat").attr("of")(frame);
    return {air.attr("kernel").cast<std::shared_ptr<kernel::air_format>>(), to_parameters(air)};
}

frame_shape shape_of(py::handle frame) { return to_shape(describer("frame_config")(frame)); }

tagged_plan to_tagged(py::handle plan)
{
    const py::tuple both = describer("tagged")(plan);
    return {to_plan(both[0]), both[1].cast<pmt::pmt_t>()};
}

tagged_plan optional_plan(py::handle plan)
{
    return plan.is_none() ? tagged_plan{} : to_tagged(plan);
}

/// From None, one Plan, or a function from the frame number to a Plan.
plan_schedule to_schedule(py::object plans)
{
    if (PyCallable_Check(plans.ptr()))
        return {{}, from_any_thread(plans, to_tagged)};
    return {optional_plan(plans), {}};
}

bool send_pdu(frame_encoder_stage& block, const py::bytes& pdu, py::handle source, double timeout)
{
    auto bytes = from_bytes(pdu);
    const auto plan = optional_plan(source);
    py::gil_scoped_release release;
    return block.send_planned(std::move(bytes), plan, timeout);
}

const binding plans([](py::module_& m) {
    m.def(
        "set_plan_builder",
        [](py::object build) { set_plan_builder(from_any_thread<pmt::pmt_t>(build, to_plan)); },
        "build"_a);
    m.def(
        "describe_air_plan",
        [](pmt::pmt_t frame, py::handle plan) {
            return describe(frame, to_plan(plan)).description;
        },
        "frame"_a, "plan"_a);
});

const binding five_blocks([](py::module_& m) {
    block_class<isfft_precoder>(
        m, "isfft_precoder",
        "Symbols x to time-domain symbols ISFFT(P x), by the frame's plan. Given a plan, "
        "it takes a bare stream of symbols. The optional second output is the grid X_p.")
        .def(py::init([](py::object plan) { return make_isfft_precoder(optional_plan(plan)); }),
             "plan"_a = py::none());
    block_class<pulse_shaper_stage>(
        m, "ftn_pulse_shaper",
        "Time-domain symbols to samples, by RRC pulses. With backoff_db, a burst's RMS "
        "level lies that far below full scale, and no sample passes it. After a pause, flush zeros "
        "follow the last burst.")
        .def(py::init([](py::object frame, std::optional<double> backoff_db, size_t flush) {
                 auto block = make_ftn_pulse_shaper(shape_of(frame), to_parameters(frame),
                                                    backoff_db, flush);
                 // A tagged-stream block downstream needs a whole burst in the buffer.
                 const long longest = describer("buffer_samples")(frame).cast<long>();
                 block->set_min_output_buffer(0, std::max<long>(longest, flush + 1));
                 return block;
             }),
             "frame"_a, "backoff_db"_a = std::nullopt, "flush"_a = burst_clock::default_flush)
        .def("set_backoff_db", &pulse_shaper_stage::set_backoff_db, "backoff_db"_a,
             "Changes the back-off from the next burst on.")
        .def("clipped_samples", &ftn_pulse_shaper::clipped_samples,
             "The samples so far whose I or Q was cut to full scale.");
    block_class<matched_filter>(m, "matched_filter",
                                "Samples to one output a symbol, without any prefix. Given plans, "
                                "it tags the frames with them in place of the transmitter's.")
        .def(py::init([](py::object frame, py::object plans) {
                 return make_matched_filter(shape_of(frame), to_parameters(frame),
                                            to_schedule(plans));
             }),
             "frame"_a, "plans"_a = py::none());
    block_class<evd_equalizer>(
        m, "evd_equalizer",
        "Matched-filter outputs z to modes: D SFFT(z), or LMMSE on a measured channel. "
        "The optional second output is the grid Y.")
        .def(py::init(&evd_equalizer::make));
    block_class<llr_demapper>(m, "llr_demapper", "Modes to ln P(0)/P(1), exact or max-log.")
        .def(py::init(&llr_demapper::make), "exact"_a = true);
});

const binding coding([](py::module_& m) {
    using encoder = frame_encoder_stage;
    block_class<encoder>(m, "frame_encoder", "The C++ part of otfsftn.frame_encoder.")
        .def(py::init([](py::object plans) { return encoder::make(to_schedule(plans)); }),
             "plans"_a = py::none())
        .def(py::init([](py::object frame, std::shared_ptr<kernel::frame_scheduler> scheduler,
                         bool expects_feedback, bool gather) {
                 return encoder::make(to_air(frame), scheduler, expects_feedback, gather);
             }),
             "frame"_a, "scheduler"_a.none(false), "expects_feedback"_a, "gather"_a)
        .def_static(
            "capacity", [](py::object plan) { return encoder::capacity(*to_tagged(plan).plan); },
            "plan"_a, "The bytes of a PDU that one frame carries.")
        .def(
            "set_plans",
            [](encoder& block, py::object plans) { block.set_schedule(to_schedule(plans)); },
            "plans"_a)
        .def("send", send_pdu, "pdu"_a, "plan"_a = py::none(), "timeout"_a = 10.0)
        .def("close", &encoder::close, "End the stream after the PDUs sent so far.")
        .def("frames", &encoder::frames, "The frames encoded so far.")
        .def("dropped", &encoder::dropped,
             "The messages that were no PDU of bytes, or that found the queue full.")
        .def("requests", &encoder::requests,
             "The plan requests that wait for the block's own planning thread.");
    block_class<qam_mapper>(m, "qam_mapper",
                            "Coded bits to Gray QAM of each mode's order. Given a plan, it takes a "
                            "bare stream of bits, one a byte.")
        .def(py::init([](bool tag_symbols, py::object plan) {
                 return make_qam_mapper(tag_symbols, optional_plan(plan));
             }),
             "tag_symbols"_a = false, "plan"_a = py::none());
    block_class<frame_decoder>(m, "frame_decoder", "Log-likelihood ratios to checked PDUs.")
        .def(py::init(&make_frame_decoder), "max_iterations"_a = 50, "view_interval"_a = 0.1,
             "retries"_a = 0)
        .def("frames", &frame_decoder::frames, "The frames tried so far.")
        .def("frames_ok", &frame_decoder::frames_ok, "Those whose CRC held in the end.");
    block_class<iterative_decoder>(
        m, "iterative_decoder",
        "A channel_estimator's frames to checked PDUs. It equalises, demaps and decodes, up to "
        "max_passes times for a frame that needs it.")
        .def(py::init(&iterative_decoder::make), "max_passes"_a = 12, "view_interval"_a = 0.1,
             "retries"_a = 0)
        .def("set_max_passes", &iterative_decoder::set_max_passes, "max_passes"_a,
             "Changes the most passes from the next frame on.")
        .def(
            "frames", [](const iterative_decoder& block) { return block.counts().heard; },
            "The frames taken so far, with those that carried repairs.")
        .def(
            "frames_ok", [](const iterative_decoder& block) { return block.counts().frames_ok; },
            "The frames of data whose CRC held in the end.")
        .def(
            "passes", [](const iterative_decoder& block) { return block.counts().passes; },
            "The passes of the equaliser and the decoder, over all frames as first heard.");

    block_class<error_meter>(m, "error_meter", "Uncoded bit errors and EVM of equalised modes.")
        .def(py::init(&error_meter::make))
        .def(
            "frames", [](const error_meter& meter) { return meter.read().frames; },
            "The frames compared so far.")
        .def(
            "bits", [](const error_meter& meter) { return meter.read().bits; },
            "The coded bits in those frames.")
        .def(
            "ber", [](const error_meter& meter) { return meter.read().ber(); },
            "The share of those bits that a hard decision gets wrong. NaN before the first frame.")
        .def(
            "evm_db", [](const error_meter& meter) { return meter.read().evm_db(); },
            "The error power over the signal power after whitening, in dB.")
        .def("reset", &error_meter::reset, "Sets all totals to zero.");
});

const binding air([](py::module_& m) {
    block_class<burst_framer>(m, "burst_framer",
                              "Puts the preamble, the header and the pilots around precoded "
                              "symbols. lead_in counts the symbols before the preamble.")
        .def(py::init([](py::object frame, int lead_in) {
                 return burst_framer::make(to_air(frame), lead_in);
             }),
             "frame"_a, "lead_in"_a = kernel::air_format::min_lead_in);
    block_class<frame_synchronizer>(
        m, "frame_synchronizer",
        "Finds bursts in bare samples, and corrects their carrier offset, DC and IQ imbalance.")
        .def(py::init([](py::object frame) { return frame_synchronizer::make(to_air(frame)); }),
             "frame"_a)
        .def("statistics", &frame_synchronizer::statistics,
             "The input so far: its `samples`, their `energy`, those `invalid` or at `full_scale`, "
             "and the `detections` of preambles.");
    block_class<channel_estimator>(
        m, "channel_estimator",
        "Reads each burst's header, measures its channel and takes the known symbols off. "
        "The paths on the port channel are fitted once in view_interval seconds. With an address "
        "it takes only the bursts for that address or for all. Control messages leave on the port "
        "control.")
        .def(py::init([](py::object frame, double view_interval, std::optional<int> address) {
                 return channel_estimator::make(to_air(frame), view_interval, address);
             }),
             "frame"_a, "view_interval"_a = 0.1, "address"_a = std::nullopt)
        .def("counts", &channel_estimator::counts,
             "A dictionary of `headers`, `bad_headers`, `other_versions`, `unknown_plans`, "
             "`bursts_for_others` and "
             "`refused_plans`.");
    block_class<plan_chooser>(m, "plan_chooser", "The C++ part of otfsftn.plan_chooser.")
        .def(py::init([](py::object frame) { return plan_chooser::make(to_air(frame)); }),
             "frame"_a)
        .def("receptions", &plan_chooser::receptions,
             "The measurements that wait for the block's own planning thread.")
        .def("sent_feedback", &plan_chooser::sent_feedback,
             "What has left on the port `feedback`, for the thread that passes it on.")
        .def("note_answered", &plan_chooser::note_answered, "receptions"_a,
             "For that thread: it has answered so many more measurements.")
        .def("request_paths", &plan_chooser::request_paths, "sender"_a = std::nullopt,
             "For that thread: the next measurement gives its channel as paths.")
        .def(
            "send_feedback",
            [](plan_chooser& self, const py::bytes& request) {
                self.send_feedback(from_bytes(request));
            },
            "request"_a, "Sends these bytes on the port `feedback`, while the flowgraph runs.");
});

} // namespace

// SPDX-License-Identifier: GPL-3.0-or-later
#include "paths.h"

#include <gnuradio/otfsftn/kernel/link/reception.h>

#include <tuple>

namespace
{
using namespace gr::otfsftn::kernel;
using path_tuple = std::tuple<cdouble, double, double>;

py::object optional_bytes(const std::optional<std::vector<uint8_t>>& bytes)
{
    return bytes ? py::object(to_bytes(*bytes)) : py::none();
}

void bind_reports(py::module_& m)
{
    py::enum_<frame_status>(m, "frame_status")
        .value("ok", frame_status::ok)
        .value("bad_header", frame_status::bad_header)
        .value("other_version", frame_status::other_version)
        .value("unknown_plan", frame_status::unknown_plan)
        .value("bad_payload", frame_status::bad_payload)
        .value("undecoded", frame_status::undecoded)
        .value("no_frames", frame_status::no_frames)
        .value("for_others", frame_status::for_others);
    py::class_<path_model, std::shared_ptr<path_model>>(
        m, "path_model", "The paths that a receiver follows, as of one burst.")
        .def_property_readonly(
            "paths",
            [](const path_model& self) {
                std::vector<std::tuple<cdouble, double, double, double>> rows;
                for (const auto& path : self.paths)
                    rows.emplace_back(path.gain, path.delay, path.doppler, path.drift);
                return rows;
            },
            "Rows of gain, delay, Doppler and drift, in symbols from the burst's preamble.")
        .def_readonly("noise", &path_model::noise, "Per symbol, on the scale of the gains.")
        .def_readonly("unexplained", &path_model::unexplained,
                      "The share of the burst's channel that the paths miss.")
        .def_property_readonly(
            "errors",
            [](const path_model& self) {
                std::vector<std::pair<double, double>> rows;
                for (const auto& error : self.errors)
                    rows.emplace_back(error.age, error.share);
                return rows;
            },
            "Rows of an earlier model's age in symbols, and the share of the channel that it "
            "missed.");
    py::class_<frame_report>(m, "frame_report", "All that the receiver made of one frame.")
        .def_readonly("status", &frame_report::status,
                      "One of ok, bad_header, other_version, unknown_plan, bad_payload, undecoded, "
                      "no_frames and for_others.")
        .def_readonly("found", &frame_report::found,
                      "How its burst was found: `start` in samples, `level`, `version` and more.")
        .def_readonly("header", &frame_report::header,
                      "The burst's header as it applies to this frame, if has_header.")
        .def_property_readonly(
            "payload", [](const frame_report& r) { return to_bytes(r.payload); },
            "The bytes in use. They are checked only if the status is ok.")
        .def_readonly("snr", &frame_report::snr,
                      "The received power of a unit symbol over the noise, linear.")
        .def_readonly("carrier_offset", &frame_report::carrier_offset,
                      "With the channel's mean Doppler, in cycles per symbol.")
        .def_readonly("open_loop_sinr", &frame_report::open_loop_sinr,
                      "The linear SINR that LMMSE gives an open-loop symbol here.")
        .def_property_readonly(
            "cell_snr", [](const frame_report& r) { return to_array(r.cell_snr); },
            "The same at the frequency of each cell of `fast`.")
        .def_readonly("evm", &frame_report::evm,
                      "The symbols' error power over the signal's, linear, if the status is ok.")
        .def_readonly("expected_evm", &frame_report::expected_evm,
                      "The error power that the LLRs assumed.")
        .def_property_readonly("has_header", &frame_report::has_header,
                               "Whether the header and the measurements are valid.")
        .def_readonly("solver_steps", &frame_report::solver_steps,
                      "Of conjugate gradients, in the first section.")
        .def_readonly("capacity_sinr", &frame_report::capacity_sinr,
                      "The linear SINR of a flat channel with this capacity at even power.")
        .def_readonly("doppler_spread", &frame_report::doppler_spread,
                      "Half the Doppler spectrum's width, in cycles per symbol.")
        .def_property_readonly(
            "model",
            [](const frame_report& r) { return std::const_pointer_cast<path_model>(r.model); },
            "The path_model that the receiver follows, or None.")
        .def_readonly("is_tracked", &frame_report::is_tracked,
                      "Whether the frame's channel is that of the model.")
        .def_readonly("sender_time", &frame_report::sender_time,
                      "The sender's time at the preamble, in symbols, or None.")
        .def_readonly("keeps_time", &frame_report::keeps_time,
                      "Whether the sender's time has lately run as the receiver's does.")
        .def_readonly("plan_age", &frame_report::plan_age,
                      "If its plan moves: the symbols from the model's time to the preamble.")
        .def_readonly("planned_snr", &frame_report::planned_snr,
                      "What such a plan takes the SNR to be.")
        .def_readonly("coded_bits", &frame_report::coded_bits, "Of its plan, if that is known.")
        .def_readonly("passes", &frame_report::passes, "Of the equaliser and the decoder.")
        .def_readonly("most_passes", &frame_report::most_passes,
                      "Those that it could have had, as a mean over its burst.")
        .def_readonly("is_laboured", &frame_report::is_laboured,
                      "Whether it took more passes than its plan should need.")
        .def_readonly("budget", &frame_report::budget,
                      "The passes that the receiver can spend in each frame's worth of time.")
        .def_readonly("retransmissions", &frame_report::retransmissions,
                      "Those that were received before it decoded.")
        .def_readonly("information", &frame_report::information,
                      "If it failed at first: what its LLRs hold, as a share of what it carries.")
        .def_property_readonly(
            "band_snr", [](const frame_report& r) { return to_array(r.band_snr); },
            "The linear SNR in equal bands from 0 up to the symbol rate.");
    py::class_<true_channel>(m, "true_channel",
                             "Paths are (gain, delay, Doppler[, drift]), in samples.")
        .def(py::init([](const std::vector<path_row>& paths, int64_t sent, double noise) {
                 return true_channel{paths_of(paths), sent, noise};
             }),
             "paths"_a, "sent"_a, "noise_variance"_a);
    py::class_<reception>(m, "reception", "What one frame came to.")
        .def_readonly("report", &reception::report, "The frame's frame_report.")
        .def_property_readonly(
            "acknowledgement", [](const reception& r) { return to_bytes(r.acknowledgement); },
            "The feedback for a sender that retransmits, or no bytes.")
        .def_property_readonly(
            "pdu", [](const reception& r) { return optional_bytes(r.pdu); },
            "The bytes of the PDU that the frame completed, or None.")
        .def_property_readonly(
            "announcement", [](const reception& r) { return optional_bytes(r.announcement); },
            "The plan request that the frame completed, or None.")
        .def_property_readonly(
            "paths",
            [](const reception& self) {
                std::vector<path_tuple> paths;
                for (const auto& path : self.paths)
                    paths.emplace_back(path.gain, path.delay, path.doppler);
                return paths;
            },
            "After request_paths(): a list of (gain, delay in symbols, Doppler in cycles per "
            "symbol).");
    py::class_<receiver_counts>(m, "receiver_counts")
        .def_readonly("frames", &receiver_counts::frames)
        .def_readonly("frames_ok", &receiver_counts::frames_ok)
        .def_readonly("closed_loop_frames", &receiver_counts::closed_loop_frames)
        .def_readonly("bad_headers", &receiver_counts::bad_headers)
        .def_readonly("other_versions", &receiver_counts::other_versions)
        .def_readonly("unknown_plans", &receiver_counts::unknown_plans)
        .def_readonly("bad_payloads", &receiver_counts::bad_payloads)
        .def_readonly("pdus", &receiver_counts::pdus)
        .def_readonly("payload_bytes", &receiver_counts::payload_bytes)
        .def_readonly("evm_sum", &receiver_counts::evm_sum)
        .def_readonly("snr_sum", &receiver_counts::snr_sum)
        .def_readonly("carrier_offset", &receiver_counts::carrier_offset)
        .def_readonly("heard", &receiver_counts::heard)
        .def_readonly("bursts", &receiver_counts::bursts)
        .def_readonly("burst_symbols", &receiver_counts::burst_symbols)
        .def_readonly("inverted_bursts", &receiver_counts::inverted_bursts)
        .def_readonly("passes", &receiver_counts::passes)
        .def_readonly("repaired", &receiver_counts::repaired)
        .def_readonly("repair_frames", &receiver_counts::repair_frames)
        .def_readonly("duplicates", &receiver_counts::duplicates)
        .def_readonly("bursts_for_others", &receiver_counts::bursts_for_others)
        .def_readonly("control_messages", &receiver_counts::control_messages)
        .def_readonly("bad_control", &receiver_counts::bad_control);

    py::class_<receiver_load>(m, "receiver_load")
        .def_readonly("shed_bursts", &receiver_load::shed_bursts)
        .def_readonly("longest_delay", &receiver_load::longest_delay)
        .def_readonly("following", &receiver_load::following)
        .def_readonly("collecting", &receiver_load::collecting);

    py::class_<burst_outcome>(m, "burst_outcome", "What one burst came to.")
        .def_readonly("frames", &burst_outcome::frames)
        .def_readonly("messages", &burst_outcome::messages)
        .def_property_readonly(
            "pdus",
            [](const burst_outcome& self) {
                py::list pdus;
                for (const auto& message : self.messages)
                    if (message.pdu)
                        pdus.append(to_bytes(*message.pdu));
                return pdus;
            },
            "The bytes of those messages that are PDUs.")
        .def_property_readonly(
            "acknowledgement",
            [](const burst_outcome& self) {
                return self.frames.empty() ? py::bytes()
                                           : to_bytes(self.frames.back().acknowledgement);
            },
            "That of its last frame.");
}

void bind_records(py::module_& m)
{
    py::enum_<frame_fate>(m, "frame_fate")
        .value("ok", frame_fate::ok)
        .value("repaired", frame_fate::repaired)
        .value("duplicate", frame_fate::duplicate)
        .value("repair", frame_fate::repair)
        .value("bad_payload", frame_fate::bad_payload)
        .value("unknown_plan", frame_fate::unknown_plan)
        .value("missed", frame_fate::missed)
        .value("bad_header", frame_fate::bad_header)
        .value("other_version", frame_fate::other_version)
        .value("no_frames", frame_fate::no_frames)
        .value("for_others", frame_fate::for_others);
    py::class_<frame_record>(m, "frame_record", "One row of a receiver's log.")
        .def_readonly("fate", &frame_record::fate)
        .def_readonly("time", &frame_record::time)
        .def_readonly("burst_start", &frame_record::burst_start)
        .def_readonly("burst_samples", &frame_record::burst_samples)
        .def_readonly("sender", &frame_record::sender)
        .def_readonly("sequence", &frame_record::sequence)
        .def_readonly("bits_per_symbol", &frame_record::bits_per_symbol)
        .def_readonly("rate_index", &frame_record::rate_index)
        .def_readonly("plan_id", &frame_record::plan_id)
        .def_readonly("passes", &frame_record::passes)
        .def_readonly("power", &frame_record::power)
        .def_readonly("snr", &frame_record::snr)
        .def_readonly("evm", &frame_record::evm)
        .def_readonly("carrier_offset", &frame_record::carrier_offset);
}

const binding reports(bind_reports), records(bind_records);

} // namespace

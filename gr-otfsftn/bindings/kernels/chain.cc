// SPDX-License-Identifier: GPL-3.0-or-later
#include "plan.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>

namespace
{
using namespace gr::otfsftn::kernel;
using format_holder = std::shared_ptr<air_format>;

void bind_synchronizer(py::module_& m)
{
    py::class_<acquisition>(m, "acquisition")
        .def_readonly("start", &acquisition::start)
        .def_readonly("carrier_offset", &acquisition::carrier_offset)
        .def_readonly("level", &acquisition::level)
        .def_readonly("dc_offset", &acquisition::dc_offset)
        .def_readonly("version", &acquisition::version)
        .def_readonly("inverted", &acquisition::inverted)
        .def_readonly("clock_offset", &acquisition::clock_offset)
        .def_readonly("lost_before", &acquisition::lost_before)
        .def_readonly("frame", &acquisition::frame);
    py::class_<received_burst>(m, "received_burst")
        .def_readonly("found", &received_burst::found)
        .def_property_readonly("symbols",
                               [](const received_burst& burst) { return to_array(burst.symbols); });
    py::class_<input_statistics>(m, "input_statistics")
        .def_readonly("samples", &input_statistics::samples)
        .def_readonly("invalid", &input_statistics::invalid)
        .def_readonly("full_scale", &input_statistics::full_scale)
        .def_readonly("energy", &input_statistics::energy)
        .def_readonly("detections", &input_statistics::detections)
        .def("faults", &describe_faults, "symbol_rate"_a,
             "What to adjust, by the name of each fault of the radios or the band that was found.");
    py::class_<frame_synchronizer>(m, "frame_synchronizer", "Finds and synchronises bursts.")
        .def(py::init<format_holder>(), "format"_a.none(false))
        .def(
            "push",
            [](frame_synchronizer& self, const input_array<cfloat>& samples) {
                self.push(samples.data(), samples.size());
            },
            "samples"_a,
            "Takes the next complex samples. Pop the bursts between calls, or memory grows.")
        .def("expect_gap", &frame_synchronizer::expect_gap, "sample"_a, "lost"_a,
             "Says that `lost` samples are missing before this one, which is yet to be pushed.")
        .def("pop", &frame_synchronizer::pop,
             "As pop_burst(), but gives a burst once for each of its frames.")
        .def("pop_burst", &frame_synchronizer::pop_burst,
             "The next whole burst, as whitened `symbols` and how it was `found`, or None.")
        .def("finish", &frame_synchronizer::finish,
             "At the end of the stream: completes a burst that has begun, with silence.")
        .def_property_readonly("statistics", &frame_synchronizer::statistics,
                               py::return_value_policy::copy,
                               "The input so far: its `samples`, their `energy`, those `invalid` "
                               "or at `full_scale`, and the `detections` of preambles.");
}

void bind_receiver(py::module_& m)
{
    using self = receiver;
    py::class_<self, std::shared_ptr<self>>(m, "receiver", "From bursts to PDUs.")
        .def(py::init<format_holder, int, std::optional<int>>(), "format"_a.none(false),
             "retries"_a = 0, "address"_a = std::nullopt)
        .def("set_max_passes", &self::set_max_passes, "passes"_a,
             "Limits the passes of equaliser and decoder for a frame. 1 is the linear receiver.")
        .def("set_budget", &self::set_budget, "passes"_a,
             "Limits the passes for each frame's worth of time. None leaves out only what gains "
             "under 1%, and infinity nothing.")
        .def("set_real_time", &self::set_real_time, "sample_rate"_a, "queue_seconds"_a,
             "Keeps the budget of a receiver with threads within the time of a radio's samples.")
        .def("set_arrears", &self::set_arrears, "seconds"_a,
             "Says that samples of so many seconds are waiting.")
        .def("set_tracking", &self::set_tracking, "tracks"_a,
             "Whether it follows the channel's paths. With None it does so where that pays.")
        .def("want_tracking", &self::want_tracking,
             "Says that the paths have a use beyond decoding, so that no burst counts as too easy.")
        .def("receive_burst", &self::receive_burst, "burst"_a, "truth"_a = nullptr,
             "Decodes a burst from pop_burst(). The result's `frames` has a reception for each "
             "frame, and its `messages` one for each PDU that is due.")
        .def("flush", &self::flush,
             "At the end of the stream: likewise, the PDUs that waited behind lost frames.")
        .def("receive", &self::receive, "burst"_a, "truth"_a = nullptr,
             "The reception of one frame, for a burst from pop().")
        .def(
            "add_plan",
            [](self& receiver, py::handle plan) {
                if (py::isinstance<moving_plan>(plan))
                    return receiver.add_moving_plan(plan.cast<std::shared_ptr<moving_plan>>());
                receiver.add_plan(to_plan(plan));
            },
            "plan"_a, "Makes a closed-loop plan, or a moving_plan, known by its id.")
        .def("request_paths", &self::request_paths, "sender"_a = std::nullopt,
             "The next burst with a header, of this sender or of any, gives its channel as paths.")
        .def("keep_log", &self::keep_log, "From now on it keeps a record of every frame.")
        .def("take_log", &self::take_log, "The records since the last call.")
        .def("load", &self::load,
             "How it has coped: its `shed_bursts`, their `longest_delay`, and the seconds of "
             "`following` and `collecting`, which threads cannot share.")
        .def("counts", &self::counts,
             "What has been heard so far: `frames`, `frames_ok`, `pdus` and more.")
        .def(
            "symbols",
            [](const self& receiver) {
                const auto& soft = receiver.demodulator().symbols();
                return py::make_tuple(to_array(soft.values), to_array(soft.gain),
                                      to_array(soft.noise));
            },
            "The last payload's equalised symbols, their gains and their noise variances.");
}

/// A Plan knows its frame's sample rate, and its kernel does not.
template <typename Sender>
Sender at_rate_of(py::handle plan, Sender sender)
{
    if (py::hasattr(plan, "frame"))
        sender->set_sample_rate(plan.attr("frame").attr("sample_rate").cast<double>());
    return sender;
}

void bind_scheduler(py::module_& m)
{
    using self = frame_scheduler;
    py::class_<link_settings>(m, "link_settings", "Who sends, and how hard it tries.")
        .def(py::init<int, int, double, int, bool, std::optional<int>, bool>(), "sender"_a = 0,
             "retries"_a = 0, "timeout"_a = 0, "epoch"_a = 0, "expects_plans"_a = false,
             "destination"_a = std::nullopt, "timestamps"_a = false)
        .def_readonly("destination", &link_settings::destination,
                      "The address of the one receiver that is meant, or None for all.")
        .def_readonly("timestamps", &link_settings::timestamps,
                      "Whether each burst tells the sender's time.")
        .def_readonly("sender", &link_settings::sender,
                      "From 0 to 255. It tells transmitters on one channel apart.")
        .def_readwrite("epoch", &link_settings::epoch,
                       "With retries: from 1 to 4095, or 0 to draw one at random.")
        .def_readonly("retries", &link_settings::retries,
                      "How often a frame may be retransmitted.");

    py::class_<sender_counts>(m, "sender_counts")
        .def_readonly("frames", &sender_counts::frames)
        .def_readonly("resent_frames", &sender_counts::resent_frames)
        .def_readonly("repair_frames", &sender_counts::repair_frames)
        .def_readonly("settled", &sender_counts::settled)
        .def_readonly("lost", &sender_counts::lost)
        .def_readonly("abandoned", &sender_counts::abandoned)
        .def_readonly("acknowledgements", &sender_counts::acknowledgements)
        .def_readonly("stale_acknowledgements", &sender_counts::stale_acknowledgements)
        .def_readonly("corrupt_acknowledgements", &sender_counts::corrupt_acknowledgements)
        .def_readonly("unpredicted_frames", &sender_counts::unpredicted_frames)
        .def_readonly("abandoned_pdus", &sender_counts::abandoned_pdus)
        .def_readonly("paused_samples", &sender_counts::paused_samples)
        .def_readonly("moved_frames", &sender_counts::moved_frames)
        .def_readonly("control_messages", &sender_counts::control_messages)
        .def_readonly("dropped_control", &sender_counts::dropped_control);

    py::class_<self, std::shared_ptr<self>>(m, "frame_scheduler", "From PDUs to numbered frames.")
        .def(py::init([](py::handle plan, link_settings settings) {
                 return at_rate_of(plan, std::make_shared<self>(to_plan(plan), settings));
             }),
             "default_plan"_a, "settings"_a = link_settings())
        .def_property_readonly("settings", &self::settings, py::return_value_policy::copy,
                               "Its link_settings.")
        .def_property_readonly("frames", &self::frames, "All frames so far, whatever they held.")
        .def_property_readonly(
            "deadline", &self::deadline,
            "When it will ask again for an acknowledgement, in seconds, or None.")
        .def_property_readonly("samples_to_deadline", &self::samples_to_deadline,
                               "The same in samples from now.")
        .def_property_readonly("position", &self::position,
                               "The samples of all bursts so far, and of the silence between them.")
        .def("advance_to", &self::advance_to, "position"_a,
             "Says that silence has been sent up to this position, if that lies ahead.")
        .def_property_readonly(
            "has_lapsed", &self::has_lapsed,
            "Whether a plan's lifetime has passed since the last follow() or renew().")
        .def("counts", &self::counts,
             "What became of the `frames`: those `settled`, `lost`, `abandoned` and more.")
        .def(
            "acknowledge",
            [](self& s, const py::bytes& message) { return s.acknowledge(from_bytes(message)); },
            "message"_a,
            "Takes a feedback message if it is an acknowledgement, and says whether it was.")
        .def("owed_bytes", &self::owed_bytes,
             "About the payload that has been asked for again, with the rest of a PDU in hand.")
        .def("abandon_before", &self::abandon_before, "position"_a,
             "Gives up the frames that were first sent before this position.")
        .def_readonly_static("plan_lifetime", &self::plan_lifetime)
        .def_property_readonly("idle", &self::idle, "Whether the last PDU has left.")
        .def_property_readonly("bursts", &self::bursts, "The bursts so far.")
        .def_property_readonly(
            "plan", [](const self& s) { return std::const_pointer_cast<frame_plan>(s.plan()); },
            "The frame_plan in force.")
        .def("capacity", &self::capacity,
             "The bytes that fit a frame of the next burst. Asking fixes its plan.")
        .def(
            "load", [](self& s, const py::bytes& pdu) { s.load(from_bytes(pdu)); }, "pdu"_a,
            "Takes the next PDU. It must be idle.")
        .def(
            "set_default_plan", [](self& s, py::handle plan) { s.set_default_plan(to_plan(plan)); },
            "plan"_a, "Replaces the open-loop plan, which serves while none is followed.")
        .def(
            "follow",
            [](self& s, py::handle plan, uint64_t delay, py::handle fallback) {
                if (py::isinstance<moving_plan>(plan))
                    return s.follow_moving(plan.cast<std::shared_ptr<moving_plan>>(), delay,
                                           to_plan(fallback));
                s.follow(to_plan(plan), delay, to_plan(fallback));
            },
            "plan"_a, "delay"_a = 0, "fallback"_a = py::none(),
            "Changes to a plan or a moving_plan, or back to the default with None, after delay "
            "frames. When it "
            "lapses, the default serves again, or the fallback if the default is no slower.")
        .def(
            "send_control",
            [](self& s, const py::bytes& message) { s.send_control(from_bytes(message)); },
            "message"_a, "Sends a feedback message to the far receiver, with or without data.")
        .def("set_duty", &self::set_duty, "duty"_a,
             "Bursts fill only so many 64ths of the time, until the plan that is followed lapses.")
        .def("set_time_wanted", &self::set_time_wanted, "is_wanted"_a,
             "Says whether a receiver has asked for timestamps.")
        .def("set_unbroken", &self::set_unbroken, "is_unbroken"_a,
             "Says that the stream cannot stand still, so that exact plans are designed ahead.")
        .def("renew", &self::renew, "Extends the life of the plan that is followed.")
        .def(
            "announce", [](self& s, const py::bytes& request) { s.announce(from_bytes(request)); },
            "request"_a,
            "Sends a packed plan request to the far receiver, ahead of the next data.");
}

transmitter::pdu_source source_of(const py::object& source)
{
    return [&source](size_t capacity) -> std::optional<std::vector<uint8_t>> {
        const auto pdu = source.is_none() ? source : source(capacity);
        return pdu.is_none() ? std::nullopt : std::optional(from_bytes(pdu));
    };
}

py::array_t<cfloat> next_samples(transmitter& sender, const py::object& source, double now,
                                 int most_frames)
{
    thread_local std::vector<cfloat> samples;
    sender.modulate(sender.next(source_of(source), now, most_frames), samples);
    return to_array(samples);
}

py::array_t<cfloat> next_samples_within(transmitter& sender, const py::object& source,
                                        uint64_t most_samples, py::handle plan)
{
    const auto burst = sender.next_within(source_of(source), {0, most_samples, to_plan(plan)});
    if (burst.frames.empty())
        return py::array_t<cfloat>(0);
    thread_local std::vector<cfloat> samples;
    py::gil_scoped_release(), sender.modulate(burst, samples);
    return to_array(samples);
}

void bind_transmitter(py::module_& m)
{
    using self = transmitter;
    py::class_<self, frame_scheduler, std::shared_ptr<self>>(m, "transmitter",
                                                             "From PDUs to bursts.")
        .def(py::init([](py::handle plan, int lead_in, std::optional<double> backoff_db,
                         link_settings settings) {
                 return at_rate_of(
                     plan, std::make_shared<self>(to_plan(plan), lead_in, backoff_db, settings));
             }),
             "default_plan"_a, "lead_in"_a = modulator::min_lead_in, "backoff_db"_a = std::nullopt,
             "settings"_a = link_settings())
        .def_readonly_static("min_lead_in", &modulator::min_lead_in)
        .def_readonly_static("max_lead_in", &modulator::max_lead_in)
        .def("set_backoff_db", &self::set_backoff_db, "backoff_db"_a,
             "Changes the back-off from the next burst on.")
        .def_property_readonly("burst_samples", &self::burst_samples,
                               "Of a burst of one frame, in the default plan's layout.")
        .def_property_readonly("samples", &self::samples, "The samples written so far.")
        .def_property_readonly("clipped_samples", &self::clipped_samples,
                               "Those whose I or Q was cut to full scale.")
        .def(
            "send",
            [](self& s) {
                if (s.idle())
                    throw std::logic_error("there is no PDU to send");
                return next_samples(s, py::none(), 0, 1);
            },
            "The next burst, of one frame.")
        .def("send_burst", &next_samples, "source"_a = py::none(), "now"_a = 0, "most_frames"_a = 0,
             "The next burst, which is empty if there is nothing to send. source(capacity) gives "
             "a PDU, or None if it has none.")
        .def("send_within", &next_samples_within, "source"_a, "most_samples"_a,
             "plan"_a = py::none(),
             "The same in no more than so many samples, and under this open-loop plan if one is "
             "given. Control that does not fit goes alone.");
}

const binding chain([](py::module_& m) {
    bind_synchronizer(m);
    bind_receiver(m);
    bind_scheduler(m);
    bind_transmitter(m);
});

} // namespace

// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "paths.h"

#include "blocks/channel/front_end.h"

#include <gnuradio/otfsftn/dd_channel.h>
#include <gnuradio/otfsftn/radio_monitor.h>

namespace
{
using namespace gr::otfsftn;

std::vector<kernel::channel_path> to_paths(py::handle rows)
{
    return paths_of(rows.cast<std::vector<path_row>>());
}

const binding channel([](py::module_& m) {
    py::class_<dd_channel::schedule>(
        m, "draw_schedule", "draw(n) gives rows of gain, delay, Doppler and any drift, in samples.")
        .def(py::init([](const kernel::changing_paths& trace) {
                 return dd_channel::schedule{nullptr, 0, false, trace};
             }),
             "trace"_a)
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
        .def("set_snr_db", &dd_channel::set_snr_db, "snr_db"_a,
             "Sets the noise variance per sample to 10^(-snr_db/10). Infinity turns it off.")
        .def("set_schedule", &dd_channel::set_schedule, "schedule"_a,
             "What set_channel() calls, with the draws in samples.");
});

const binding radio([](py::module_& module) {
    py::class_<radio_monitor, gr::sync_block, gr::block, gr::basic_block, radio_monitor::sptr>(
        module, "radio_monitor", "Counts underflows, late bursts, overflows and clipped samples.")
        .def(py::init(&radio_monitor::make), "clip_level"_a = 0.99f, "warn"_a = true)
        .def("counts", &radio_monitor::counts, "The count of each kind of fault, by name.");
    py::class_<front_end, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<front_end>>(
        module, "front_end", "The C++ part of otfsftn.front_end.")
        .def(py::init([](const kernel::impairments::settings& settings, double sample_rate,
                         uint64_t seed, bool transmits, bool receives) {
                 return gnuradio::make_block_sptr<front_end>(
                     kernel::impairments(settings, sample_rate, seed), transmits, receives);
             }),
             "settings"_a, "sample_rate"_a, "seed"_a, "transmits"_a, "receives"_a)
        .def(
            "set_impairments",
            [](front_end& self, const kernel::impairments::settings& settings, double sample_rate,
               uint64_t seed) {
                self.set_faults({settings, sample_rate, seed});
            },
            "settings"_a, "sample_rate"_a, "seed"_a, "What set_faults() calls.");
});

} // namespace

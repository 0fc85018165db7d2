// SPDX-License-Identifier: GPL-3.0-or-later
//
// What a chooser reads of the frames. Going through them one by one in Python would take longer
// than all its choices do.
#include "binding.h"

#include "kernels/mapping/soft_statistics.h"

#include <gnuradio/otfsftn/kernel/link/reception.h>

#include <cmath>

namespace
{
using namespace gr::otfsftn::kernel;

/// Frames of one burst whose measurements are sound, or the report of a burst that has no frames.
struct frame_run {
    py::object owner; ///< keeps them alive
    std::vector<const reception*> frames;
};

/// Takes a burst_outcome, or any receptions in the order of the air.
std::vector<frame_run> runs_of(const py::object& heard)
{
    const bool is_outcome = py::isinstance<burst_outcome>(heard);
    const py::object owner = is_outcome ? heard : py::tuple(heard);
    std::vector<frame_run> runs;
    const auto add = [&](const reception& frame) {
        const auto& report = frame.report;
        const bool has_header = report.has_header();
        if (has_header ? !(report.open_loop_sinr > 0 && std::isfinite(report.open_loop_sinr))
                       : !report.model)
            return;
        const auto* last = runs.empty() ? nullptr : &runs.back().frames.back()->report;
        if (!(last && has_header && last->has_header() && last->found.start == report.found.start &&
              last->header.index < report.header.index))
            runs.push_back({owner, {}});
        runs.back().frames.push_back(&frame);
    };
    if (is_outcome)
        for (const auto& frame : owner.cast<const burst_outcome&>().frames)
            add(frame);
    else
        for (const auto& frame : owner)
            add(frame.cast<const reception&>());
    return runs;
}

py::dict tabulate(const py::list& runs, bool takes_bands)
{
    std::vector<const frame_report*> reports;
    for (const auto& run : runs)
        for (const auto* heard : run.cast<const frame_run&>().frames)
            reports.push_back(&heard->report);
    py::dict table;
    const auto add = [&](const char* name, auto of) {
        py::array_t<decltype(of(frame_report()))> column(reports.size());
        std::transform(reports.begin(), reports.end(), column.mutable_data(),
                       [&](const frame_report* report) { return of(*report); });
        table[name] = column;
    };
    using report = const frame_report&;
    add("decoded", [](report r) { return r.status == frame_status::ok; });
    add("failed", [](report r) { return r.status == frame_status::bad_payload; });
    add("is_laboured", [](report r) { return r.is_laboured; });
    add("is_poll", [](report r) { return r.header.redundancy != 0; });
    add("moves", [](report r) { return r.plan_age.has_value(); });
    add("plan_id", [](report r) { return int(r.header.plan_id); });
    add("bits", [](report r) { return int(r.header.bits_per_symbol); });
    add("rate", [](report r) { return int(r.header.rate_index); });
    add("slot", [](report r) { return int(r.header.slot); });
    add("snr", [](report r) { return r.snr; });
    add("open_loop_sinr", [](report r) { return r.open_loop_sinr; });
    add("capacity_sinr", [](report r) { return r.capacity_sinr; });
    add("planned_snr", [](report r) { return r.planned_snr; });
    add("doppler_spread", [](report r) { return r.doppler_spread; });
    add("information", [](report r) { return r.information; });
    add("excess", [](report r) { return r.expected_evm > 0 ? r.evm / r.expected_evm : 0; });

    const auto spectrum = takes_bands ? &frame_report::band_snr : &frame_report::cell_snr;
    const size_t width = reports.empty() ? 0 : (reports[0]->*spectrum).size();
    py::array_t<double> spectra({reports.size(), width});
    double* row = spectra.mutable_data();
    for (const auto* one : reports) {
        if ((one->*spectrum).size() != width)
            throw std::invalid_argument("the reports are of different links");
        row = std::copy_n((one->*spectrum).begin(), width, row);
    }
    table["spectra"] = spectra;
    return table;
}

const binding frame_runs([](py::module_& m) {
    using run = const frame_run&;
    py::class_<frame_run>(m, "frame_run")
        .def("__len__", [](run self) { return self.frames.size(); })
        .def_readonly("frames", &frame_run::frames)
        .def_property_readonly("first", [](run self) { return &self.frames.front()->report; })
        .def_property_readonly("last", [](run self) { return &self.frames.back()->report; })
        .def("summary", [](run self) {
            int failures = 0;
            double snr = 0;
            for (const auto* frame : self.frames) {
                failures += frame->report.status == frame_status::bad_payload;
                snr += frame->report.snr;
            }
            return py::make_tuple(self.frames.size(), failures, snr);
        });
    m.def("won_by_passes", &won_by_passes, "passes"_a);
    m.def("runs_of", &runs_of, "heard"_a);
    m.def("tabulate", &tabulate, "runs"_a, "takes_bands"_a);
});

} // namespace

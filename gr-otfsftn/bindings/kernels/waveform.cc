// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/channel/trace.h"

#include <gnuradio/otfsftn/kernel/numerics/fft.h>
#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

namespace
{
using namespace gr::otfsftn::kernel;
using samples = input_array<cfloat>;

/// A new array of the given size, which fill(data) writes without the GIL.
template <typename Fill>
py::array_t<cfloat> computed(size_t size, Fill fill)
{
    py::array_t<cfloat> out(size);
    cfloat* data = out.mutable_data();
    {
        py::gil_scoped_release release;
        fill(data);
    }
    return out;
}

py::array_t<cfloat> carried(channel& medium, const samples& in, double noise_variance)
{
    medium.set_noise_variance(noise_variance);
    return computed(in.size(), [&](cfloat* out) { medium.process(in.data(), in.size(), 0, out); });
}

py::array_t<cfloat> apply_channel(const samples& in, const input_array<cdouble>& gains,
                                  const input_array<double>& delays,
                                  const input_array<double>& dopplers, double time_zero,
                                  double noise_variance, uint64_t seed,
                                  const std::optional<input_array<double>>& drifts)
{
    require_size(delays, gains.size(), "delays");
    require_size(dopplers, gains.size(), "dopplers");
    if (drifts)
        require_size(*drifts, gains.size(), "drifts");
    std::vector<channel_path> paths;
    for (py::ssize_t p = 0; p < gains.size(); ++p)
        paths.push_back({gains.data()[p], delays.data()[p], dopplers.data()[p],
                         drifts ? drifts->data()[p] : 0});
    channel medium(seed);
    medium.set_paths(paths, -time_zero);
    return carried(medium, in, noise_variance);
}

void bind_trace(py::module_& m)
{
    py::class_<trace_file, std::shared_ptr<trace_file>>(m, "trace_file")
        .def(py::init<int, double>(), "descriptor"_a, "longest_delay"_a)
        .def_property_readonly("descriptor", &trace_file::descriptor)
        .def(
            "play",
            [](std::shared_ptr<trace_file> self, double rate, double start, cdouble gain,
               double flight, double shift) {
                return trace_cue{self, start, gain, flight, shift}.at_rate(rate);
            },
            "sample_rate"_a, "start"_a, "gain"_a, "flight"_a, "shift"_a);
    py::class_<changing_paths>(m, "changing_paths")
        .def(
            "at",
            [](const changing_paths& self, double time) {
                std::vector<std::tuple<cdouble, double, double, double>> rows;
                for (const auto& path : paths_at(self, time))
                    rows.emplace_back(path.gain, path.delay, path.doppler, path.drift);
                return rows;
            },
            "time"_a, "Rows of gain, delay, Doppler and drift, all in samples.")
        .def(
            "leg_around",
            [](const changing_paths& self, double time) {
                const auto leg = self.leg_at(time);
                return std::pair(leg.begin, leg.end);
            },
            "time"_a, "The times of the snapshots before and after.")
        .def(
            "apply",
            [](const changing_paths& self, const samples& in, double time_zero,
               double noise_variance, uint64_t seed) {
                channel medium(seed);
                medium.follow(self, -time_zero);
                return carried(medium, in, noise_variance);
            },
            "samples"_a, "time_zero"_a, "noise_variance"_a, "seed"_a, "As apply_channel().");
}

py::array_t<cfloat> interpolate(const pulse_filter& filter, const samples& in)
{
    return computed(in.size() * filter.sps() + filter.taps() - 1,
                    [&](cfloat* out) { filter.interpolate(in.data(), in.size(), out); });
}

py::array_t<cfloat> decimate(const pulse_filter& filter, const samples& in)
{
    const size_t size = in.size();
    const size_t n = size < filter.taps() ? 0 : (size - filter.taps()) / filter.sps() + 1;
    return computed(n, [&](cfloat* out) { filter.decimate(in.data(), n, out); });
}

fft make_fft(int size, int count, bool inverse, std::pair<int, int> in, std::pair<int, int> out)
{
    return fft(size, count, inverse ? fft::inverse : fft::forward, {in.first, in.second},
               {out.first, out.second});
}

py::array_t<cfloat> execute(const fft& transform, const samples& in)
{
    require_size(in, transform.input_size(), "the input");
    return computed(transform.output_size(), [&](cfloat* out) {
        std::fill_n(out, transform.output_size(), cfloat()); // a layout may leave gaps
        transform.execute(in.data(), out);
    });
}

const binding waveform([](py::module_& m) {
    bind_trace(m);
    py::class_<pulse_filter>(m, "pulse_filter", "A polyphase filter with real taps.")
        .def(py::init<std::vector<float>, int>(), "taps"_a, "sps"_a)
        .def("interpolate", interpolate, "symbols"_a, "The full convolution, sps samples a symbol.")
        .def("decimate", decimate, "samples"_a, "Every sps-th full overlap with the taps.");

    py::class_<fft>(m, "fft", "A batch of unnormalised DFTs. A layout is (stride, distance).")
        .def(py::init(&make_fft), "size"_a, "count"_a = 1, "inverse"_a = false,
             "input_layout"_a = std::pair(1, 0), "output_layout"_a = std::pair(1, 0))
        .def("execute", execute, "items"_a);

    m.def(
        "fractional_delay",
        [](double delay) {
            const auto filter = fractional_delay(delay);
            return py::make_tuple(filter.first_lag, to_array(filter.taps));
        },
        "delay"_a, "The first lag and the taps with which the channel delays by so many samples.");
    m.def("apply_channel", apply_channel, "samples"_a, "gains"_a, "delays"_a, "dopplers"_a,
          "time_zero"_a = 0.0, "noise_variance"_a = 0.0, "seed"_a = 0, "drifts"_a = py::none(),
          "As many samples after the paths and the noise. Delays and time_zero are in samples, "
          "Dopplers in cycles per sample, and drifts in cycles per sample squared.");
});

} // namespace

// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"
#include "code_rate.h"

#include <gnuradio/otfsftn/kernel/coding/crc.h>
#include <gnuradio/otfsftn/kernel/coding/frame_codec.h>
#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <mutex>

namespace
{

using namespace gr::otfsftn::kernel;
using byte_array = input_array<uint8_t>;
using float_array = input_array<float>;

/// NumPy would read a bytes object as the digits of one number.
byte_array as_bytes(const py::object& data)
{
    if (py::isinstance<py::bytes>(data))
        return byte_array(py::memoryview(data));
    return byte_array(data);
}

/// A kernel with working memory. Python threads that share one take turns.
template <typename Kernel>
struct shared : Kernel {
    using Kernel::Kernel;
    std::mutex mutex;
};

/// Calls run(in, out) on a checked input and a new output array, and returns that.
template <typename Out, typename In, typename Run>
py::array_t<Out> convert(const input_array<In>& in, const char* name, size_t in_size,
                         size_t out_size, Run run)
{
    require_size(in, in_size, name);
    py::array_t<Out> out(out_size);
    Out* const target = out.mutable_data();
    {
        const py::gil_scoped_release release;
        run(in.data(), target);
    }
    return out;
}

template <typename Code>
auto encode(shared<Code>& code, const py::object& data, const char* name, size_t size)
{
    return convert<uint8_t>(as_bytes(data), name, size, code.coded_bits(), [&](auto in, auto out) {
        const std::lock_guard lock(code.mutex);
        code.encode(in, out);
    });
}

/// Returns the decoded array, the verdict and the number of iterations.
template <typename Code, typename... Options>
py::tuple decode(shared<Code>& code, const float_array& llr, size_t size, Options... options)
{
    decltype(code.decode(nullptr, nullptr, options...)) result{};
    const auto data = convert<uint8_t>(llr, "llr", code.coded_bits(), size, [&](auto in, auto out) {
        const std::lock_guard lock(code.mutex);
        result = code.decode(in, out, options...);
    });
    const auto [verdict, iterations] = result;
    return py::make_tuple(data, verdict, iterations);
}

template <auto Crc>
uint32_t checksum(const py::object& data)
{
    const auto bytes = as_bytes(data);
    return Crc(bytes.data(), bytes.size());
}

void bind_ldpc(py::module_& module)
{
    using code = shared<ldpc_code>;
    py::class_<code>(module, "ldpc_code", "One rate-matched 5G NR LDPC codeword.")
        .def(py::init<size_t, size_t, int>(), "info_bits"_a, "coded_bits"_a, "base_graph"_a = 0)
        .def("info_bits", &code::info_bits, "The bits that one codeword carries.")
        .def("coded_bits", &code::coded_bits, "The bits that are sent of it.")
        .def("base_graph", &code::base_graph, "The standard's base graph, 1 or 2.")
        .def("lifting_size", &code::lifting_size, "The standard's Z_c.")
        .def(
            "encode",
            [](code& self, py::object bits) {
                return encode(self, bits, "bits", self.info_bits());
            },
            "bits"_a, "From info_bits() to coded_bits() values of 0 or 1, as uint8.")
        .def(
            "decode",
            [](code& self, const float_array& llr, int max_iterations, bool stop_early) {
                return decode(self, llr, self.info_bits(), max_iterations, stop_early);
            },
            "llr"_a, "max_iterations"_a = 50, "stop_early"_a = true,
            "From coded_bits() ratios ln P(0)/P(1) to (bits, converged, iterations).");
}

void bind_frame_codec(py::module_& module)
{
    using codec = shared<frame_codec>;
    py::class_<codec>(module, "frame_codec", "Scrambling, CRC, LDPC and interleaving of a frame.")
        .def(py::init<size_t, code_rate, int>(), "coded_bits"_a, "rate"_a, "max_iterations"_a = 50)
        .def_static(
            "capacity", &codec::capacity, "coded_bits"_a, "rate"_a,
            "The payload bytes that so many coded bits carry at this Fraction, or 0 if too few.")
        .def("payload_bytes", &codec::payload_bytes,
             "The bytes that one frame carries, without its CRC.")
        .def("coded_bits", &codec::coded_bits, "The bits that are sent of one frame.")
        .def(
            "encode",
            [](codec& self, py::object payload) {
                return encode(self, payload, "payload", self.payload_bytes());
            },
            "payload"_a, "From payload_bytes() bytes to coded_bits() values of 0 or 1, as uint8.")
        .def(
            "decode",
            [](codec& self, const float_array& llr) {
                return decode(self, llr, self.payload_bytes());
            },
            "llr"_a, "From coded_bits() ratios ln P(0)/P(1) to (payload, crc_ok, iterations).");
}

void bind_qam(py::module_& module)
{
    module.def(
        "qam_map",
        [](const byte_array& bits, const byte_array& orders) {
            const size_t n = orders.size();
            return convert<cfloat>(bits, "bits", qam_bit_count(orders.data(), n), n,
                                   [&](auto in, auto out) { qam_map(in, orders.data(), n, out); });
        },
        "bits"_a, "bits_per_symbol"_a,
        "Maps sum(bits_per_symbol) bits, one a byte, to len(bits_per_symbol) symbols of "
        "unit-energy Gray QAM. Each has 0, 2, 4, 6 or 8 bits, and is 0 if it has none.");
    module.def(
        "qam_demap",
        [](const input_array<cfloat>& y, const float_array& gain, const float_array& noise,
           const byte_array& orders, bool exact) {
            const size_t n = orders.size();
            require_size(gain, n, "gain");
            require_size(noise, n, "noise");
            return convert<float>(
                y, "y", n, qam_bit_count(orders.data(), n), [&](auto in, auto out) {
                    qam_demap(in, gain.data(), noise.data(), orders.data(), n, out, exact);
                });
        },
        "y"_a, "gain"_a, "noise"_a, "bits_per_symbol"_a, "exact"_a = true,
        "ln P(0)/P(1) for each bit of y = gain * x + CN(0, noise), exactly or by the max-log rule. "
        "The four arrays have one item a symbol, and the result has sum(bits_per_symbol).");
}

const binding coding([](py::module_& module) {
    module.def("crc16", &checksum<crc16>, "data"_a,
               "The CRC of these bytes with the polynomial 0x1021, preset to ones.");
    module.def("crc24b", &checksum<crc24b>, "data"_a,
               "The code block CRC of TS 38.212, with the polynomial 0x800063.");
    module.def("crc32", &checksum<crc32>, "data"_a, "The CRC of Ethernet and zlib.");
    bind_ldpc(module);
    bind_frame_codec(module);
    bind_qam(module);
});

} // namespace

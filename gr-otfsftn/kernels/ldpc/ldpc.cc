// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include "kernels/numerics/require.h"
#include "kernels/ldpc/decoder.h"
#include "kernels/ldpc/encoder.h"

#include <optional>

namespace gr::otfsftn::kernel
{

/// A link whose plans move makes many codes, and a transmitter needs only half of each.
struct ldpc_code::state {
    explicit state(ldpc::graph code) : graph(std::move(code)) {}

    ldpc::encoder& encoder() { return d_encoder ? *d_encoder : d_encoder.emplace(graph); }
    ldpc::decoder_memory& decoder() { return d_decoder ? *d_decoder : d_decoder.emplace(graph); }

    const ldpc::graph graph;

private:
    std::optional<ldpc::encoder> d_encoder;
    std::optional<ldpc::decoder_memory> d_decoder;
};

size_t ldpc_code::min_coded_bits(size_t info_bits, int base_graph)
{
    // With three whole parity columns sent, the second row has only one unknown column.
    return info_bits + ldpc::lifting_size(info_bits, base_graph);
}

size_t ldpc_code::ring_bits(size_t info_bits, int base_graph)
{
    const size_t parity_columns = base_graph == 1 ? 46 : 42;
    return info_bits +
           (parity_columns - ldpc::punctured_columns) * ldpc::lifting_size(info_bits, base_graph);
}

size_t ldpc_code::redundancy_start(size_t info_bits, int base_graph, int version)
{
    constexpr size_t columns[2][4] = {{0, 17, 33, 56}, {0, 13, 25, 43}};
    require_range("the redundancy version", version, 0, 3);
    const size_t z = ldpc::lifting_size(info_bits, require_range("base_graph", base_graph, 1, 2));
    // The standard counts the fillers, which lie between the information and the parity.
    const size_t start = columns[base_graph - 1][version] * z;
    const size_t sent_info = info_bits - ldpc::punctured_columns * z;
    const size_t fillers = (base_graph == 1 ? 22 : 10) * z - info_bits;
    return start <= sent_info ? start : std::max(start, sent_info + fillers) - fillers;
}

int ldpc_code::select_base_graph(size_t info_bits, size_t coded_bits)
{
    const bool low_rate = info_bits <= 3824 && 100 * info_bits <= 67 * coded_bits;
    const bool lowest_rate = info_bits <= max_info_bits(2) && 4 * info_bits <= coded_bits;
    return info_bits <= 292 || low_rate || lowest_rate ? 2 : 1;
}

ldpc_code::ldpc_code(size_t info_bits, size_t coded_bits, int base_graph)
{
    if (require_range("base_graph", base_graph, 0, 2) == 0)
        base_graph = select_base_graph(info_bits, coded_bits);
    require_range("info_bits", info_bits, min_info_bits, max_info_bits(base_graph));
    require_range("coded_bits", coded_bits, min_coded_bits(info_bits, base_graph), max_coded_bits);
    d_state = std::make_unique<state>(ldpc::graph(info_bits, coded_bits, base_graph));
}

ldpc_code::ldpc_code(ldpc_code&&) noexcept = default;
ldpc_code& ldpc_code::operator=(ldpc_code&&) noexcept = default;
ldpc_code::~ldpc_code() = default;

size_t ldpc_code::info_bits() const { return d_state->graph.info_bits; }
size_t ldpc_code::coded_bits() const { return d_state->graph.coded_bits; }
int ldpc_code::base_graph() const { return d_state->graph.base_graph; }
size_t ldpc_code::lifting_size() const { return d_state->graph.lifting; }

void ldpc_code::encode(const uint8_t* bits, uint8_t* coded)
{
    d_state->encoder().encode(bits, coded);
}

ldpc_result ldpc_code::decode(const float* llr, uint8_t* bits, int max_iterations, bool stop_early)
{
    require_range("max_iterations", max_iterations, 1, iteration_limit);
    ldpc::load(d_state->decoder(), llr, false);
    return ldpc::decode(d_state->decoder(), bits, max_iterations, stop_early);
}

ldpc_result ldpc_code::resume(const float* llr, uint8_t* bits, int max_iterations)
{
    require_range("max_iterations", max_iterations, 1, iteration_limit);
    ldpc::load(d_state->decoder(), llr, true);
    return ldpc::decode(d_state->decoder(), bits, max_iterations, true);
}

void ldpc_code::extrinsic(float* llr) { ldpc::extrinsic(d_state->decoder(), llr); }

} // namespace gr::otfsftn::kernel

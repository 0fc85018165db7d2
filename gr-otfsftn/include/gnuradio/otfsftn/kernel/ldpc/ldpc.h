// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <memory>

namespace gr::otfsftn::kernel
{

/// What decoding one codeword came to.
struct ldpc_result {
    bool converged; ///< Every parity check holds and no information bit is left undecided.
    int iterations; ///< Sweeps over all parity checks.
};

/// One rate-matched codeword of the 5G NR LDPC code (TS 38.212, 5.3.2 and 5.4.2.1, redundancy
/// version 0). Bits are one per byte. An instance holds working memory: use one per thread.
class ldpc_code
{
public:
    static constexpr size_t min_info_bits = 8;                ///< of a codeword
    static constexpr size_t max_coded_bits = size_t{1} << 20; ///< of a codeword
    /// the most that a caller may ask for
    static constexpr int iteration_limit = 10000;

    /// The largest codeword that base graph 1 or 2 takes.
    static constexpr size_t max_info_bits(int base_graph) { return base_graph == 1 ? 8448 : 3840; }

    /// The fewest coded bits from which the decoder can recover the bits that are never sent.
    static size_t min_coded_bits(size_t info_bits, int base_graph);

    /// The standard's choice of base graph, 1 or 2.
    static int select_base_graph(size_t info_bits, size_t coded_bits);

    /// The bits that can be sent, without the fillers. A longer codeword goes round this ring
    /// again.
    static size_t ring_bits(size_t info_bits, int base_graph);

    /// Where in the ring a redundancy version from 0 to 3 starts (TS 38.212, table 5.4.2.1-2).
    static size_t redundancy_start(size_t info_bits, int base_graph, int version);

    /// A base_graph of 0 takes select_base_graph().
    ldpc_code(size_t info_bits, size_t coded_bits, int base_graph = 0);
    ///@{
    /// It can be moved, but not copied.
    ldpc_code(ldpc_code&&) noexcept;
    ldpc_code& operator=(ldpc_code&&) noexcept;
    ///@}
    ~ldpc_code();

    /// Without fillers.
    size_t info_bits() const;
    /// After rate matching: the standard's E.
    size_t coded_bits() const;
    /// 1 or 2.
    int base_graph() const;
    /// The standard's Z_c.
    size_t lifting_size() const;

    /// Reads info_bits() and writes coded_bits().
    void encode(const uint8_t* bits, uint8_t* coded);

    /// llr is ln P(0)/P(1), and NaN counts as 0. bits is written whether or not it converges.
    ldpc_result decode(const float* llr, uint8_t* bits, int max_iterations, bool stop_early = true);

    /// Carries the last decoding on with new ratios, and keeps what the checks have learnt.
    ldpc_result resume(const float* llr, uint8_t* bits, int max_iterations);

    /// After decoding: the ratio that the checks alone give each coded bit.
    void extrinsic(float* llr);

private:
    struct state;
    std::unique_ptr<state> d_state;
};

} // namespace gr::otfsftn::kernel

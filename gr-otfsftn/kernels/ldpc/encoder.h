// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/ldpc/graph.h"

namespace gr::otfsftn::kernel::ldpc
{

class encoder
{
public:
    explicit encoder(const graph& code);

    void encode(const uint8_t* bits, uint8_t* coded);

private:
    void sum_row(size_t row, size_t known_columns, uint8_t* sum) const;
    void store_column(size_t column, const uint8_t* bits, size_t shift);
    size_t first_parity_shift() const;

    const graph& d_code;
    std::vector<uint8_t> d_codeword;
    std::vector<uint8_t> d_doubled; ///< Each column twice, so that any rotation is contiguous.
};

} // namespace gr::otfsftn::kernel::ldpc

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"

namespace gr::otfsftn::kernel
{

/// A section's symbols as the decoder believes them, and what they leave of those received.
struct decided_section {
    const cfloat* sent;
    const cfloat* unexplained;
    int length;
    int slots;
};

/// Corrects an estimate's gains by least squares on the believed symbols, as far as the correction
/// stands above the noise. responses has a row for each lag from first_lag, and a column for each
/// shape. Returns whether the estimate changed.
///
/// The beliefs must be extrinsic. Their errors are then orthogonal to them, and count as noise.
bool correct_with_data(const decided_section& section, const reused_matrix& responses,
                       int first_lag, channel_estimate& estimate);

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/pdu_framer.h"

#include <functional>

namespace gr::otfsftn::kernel
{

/// Goes on filling a frame in which a PDU has ended, with the PDUs that `more` gives. Returns the
/// frame's bytes in use, and sets the header's `last` and `packed`. A PDU that is not begun stays
/// in the splitter.
std::vector<uint8_t> pack_pdus(const piece& opening, size_t capacity, pdu_splitter& splitter,
                               const std::function<bool()>& more, air_header& header);

/// The pieces in a frame's bytes in use. There are none if their lengths do not add up.
std::vector<piece> pieces_of(const air_header& header, const std::vector<uint8_t>& used);

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel
{

/// Polynomial 0x1021, most significant bit first, register preset to ones.
uint16_t crc16(const uint8_t* bytes, size_t n);

/// The code block CRC of TS 38.212: polynomial 0x800063, most significant bit first, no preset.
uint32_t crc24b(const uint8_t* bytes, size_t n);

/// The CRC of Ethernet and zlib.
uint32_t crc32(const uint8_t* bytes, size_t n);

} // namespace gr::otfsftn::kernel

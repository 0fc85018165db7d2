// SPDX-License-Identifier: GPL-3.0-or-later
// What the properties of the parsers and those of the link share.
#pragma once

#include "driver.h"
#include "kernels/link/acknowledgement.h"

#include <gnuradio/otfsftn/kernel/air/burst_control.h>
#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <map>

/// How often each outcome was reached, so that the test can tell that none is left out.
inline std::map<std::string, int> reached;

inline void tally(const std::string& outcome, int version, int times)
{
    reached[outcome + "_" + std::to_string(version)] += times;
}

/// Makes the CRC of a header or a control right, to reach the fields.
template <typename Bytes>
void mend_crc(Bytes& packed)
{
    const unsigned check = crc16(packed.data(), packed.size() - 2);
    packed.end()[-2] = check >> 8;
    packed.end()[-1] = check;
}

inline acknowledgement random_acknowledgement()
{
    acknowledgement message{below(256),
                            below(4096),
                            uint32_t(engine()),
                            uint32_t(engine()),
                            uint16_t(engine()),
                            uint32_t(engine()),
                            {},
                            {}};
    message.missing.resize(below(below(8) ? 4 : 256));
    for (auto& run : message.missing)
        run = {uint16_t(engine()), uint16_t(engine())};
    message.shares.resize(below(below(8) ? 4 : 256));
    for (auto& share : message.shares)
        share = {uint16_t(engine()), {size_t(below(65536)), 1 + size_t(below(0xffffff))}};
    return message;
}

inline void mend_long_crc(bytes& message)
{
    const uint32_t check = crc32(message.data(), message.size() - 4);
    for (int i = 0; i < 4; ++i)
        message.end()[-1 - i] = check >> 8 * i;
}

/// Damages a feedback message, mostly under a CRC that is made right.
inline bytes damaged_message(bytes damaged)
{
    for (int changes = below(3); changes > 0; --changes)
        damaged[below(below(2) ? 25 : damaged.size())] = engine();
    if (below(3) == 0)
        damaged.resize(below(2 * damaged.size()), engine());
    if (damaged.size() >= 4 && below(8))
        mend_long_crc(damaged);
    // A copy has no spare capacity in which a read past the end could hide.
    return bytes(damaged.begin(), damaged.end());
}

inline bytes random_control_message()
{
    bytes message = random_bytes(7 + below(below(8) ? 40 : burst_control::max_message_bytes - 6));
    message[0] = 'O';
    message[1] = 'A' + below(26);
    mend_long_crc(message);
    return message;
}

/// The length of a list of moved codes: mostly short, or else any that a control can hold.
inline int random_code_count() { return 1 + below(below(8) ? 4 : 119); }

// SPDX-License-Identifier: GPL-3.0-or-later
// The headers of air formats 1, 2 and 3.
#include "links.h"

void fuzz(input& given)
{
    check_header(input(given).array<air_header::bytes>());
    const auto packed = given.array<air_header::long_bytes>();
    for (const int version : {2, 3})
        check_long_header(packed, version);
}

bytes random_seed()
{
    bytes seed;
    append_header(seed, random_header());
    return seed;
}

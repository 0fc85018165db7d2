// SPDX-License-Identifier: GPL-3.0-or-later
// What makes a libFuzzer target of one file. docs/fuzzing.md says how to run them.
#pragma once

#include "../chain/parser_properties.h"

#include <fstream>

/// The fuzzer's bytes. Zeros follow their end, so that every input means something.
class input
{
public:
    input(const uint8_t* data, size_t size) : d_next(data), d_end(data + size) {}

    bool has_more() const { return d_next != d_end; }
    int byte() { return has_more() ? *d_next++ : 0; }
    uint64_t number(int width)
    {
        uint64_t value = 0;
        while (width--)
            value = value << 8 | byte();
        return value;
    }
    template <typename Array>
    Array array()
    {
        Array taken;
        std::generate(taken.begin(), taken.end(), [this] { return byte(); });
        return taken;
    }
    /// It has no spare capacity in which a read past the end could hide.
    bytes up_to(size_t size)
    {
        const uint8_t* first = d_next;
        return bytes(first, d_next += std::min<size_t>(size, d_end - d_next));
    }
    bytes rest() { return up_to(SIZE_MAX); }
    /// Bytes behind their length, as append_sized() writes them.
    bytes sized() { return up_to(number(2)); }

private:
    const uint8_t *d_next, *d_end;
};

template <typename Bytes>
void append(bytes& seed, const Bytes& more)
{
    seed.insert(seed.end(), more.begin(), more.end());
}

inline void append_sized(bytes& seed, const bytes& more)
{
    append(seed, bytes{uint8_t(more.size() >> 8), uint8_t(more.size())});
    append(seed, more);
}

/// A feedback message under a CRC that is right.
inline bytes sealed(bytes message)
{
    if (message.size() >= 4)
        mend_long_crc(message);
    return message;
}

/// Each target has these two: what it tries, and a valid input drawn from `engine`.
void fuzz(input& given);
bytes random_seed();

extern "C" int LLVMFuzzerInitialize(int*, char***)
{
    const char* folder = std::getenv("OTFSFTN_FUZZ_SEEDS");
    for (int n = 0; folder && n < 64; ++n) {
        const bytes seed = random_seed();
        std::ofstream(folder + ("/seed-" + std::to_string(n)), std::ios::binary)
            .write(reinterpret_cast<const char*>(seed.data()), seed.size());
    }
    return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size)
{
    engine.seed(0); // the properties draw from it, and a finding must repeat
    input given(data, size);
    fuzz(given);
    return 0;
}

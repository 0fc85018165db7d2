// SPDX-License-Identifier: GPL-3.0-or-later
// One sender's frames, from their flags and padding through their pieces to the messages.
#include "target.h"

void fuzz(input& given)
{
    burst_joiner joiner;
    pdu_joiner bare_joiner;
    air_header header;
    size_t heard = 0, joined = 0;
    while (given.has_more()) {
        const int flags = given.byte(), kind = given.byte();
        auto payload = given.sized();
        heard += payload.size();
        if (const auto read = piece_header::read(payload))
            bare_joiner.add(read->part, read->version == piece_header::checked_version);

        header.version = 1 + kind % 4 % 3;
        header.content = kind & 4 ? air_content::announcement : air_content::pdu;
        header.sequence += 1 + (kind >> 6);
        header.first = flags & 1;
        header.last = flags & 2;
        header.packed = flags & 4 && header.version > 1;
        header.length = payload.size() - (flags & 8 && !payload.empty());
        // The fuzzer's bytes are those that the receiver has once the whitening is off.
        header.whiten(payload);
        if (!header.accept(header.crc_mask(payload.size()) ^ (flags == 255), payload))
            continue;
        require(header.length <= payload.size(), "a frame holds the bytes that it uses");
        bytes used(payload.begin(), payload.begin() + header.length);
        header.whiten(used);
        if (header.packed)
            check_packed(header, used);
        auto& own = joiner.joiner_for(header);
        for (const auto& part : pieces_of(header, used))
            joined += own.add(part, flags & 16).value_or(bytes()).size();
        require(joined <= heard, "messages hold no more than their frames");
    }
}

bytes random_seed()
{
    bytes seed;
    pdu_splitter splitter;
    const auto more = [&] { return splitter.load(random_bytes(below(60))), true; };
    for (int frame = 0; frame < 6; ++frame) {
        if (splitter.idle())
            more();
        const auto part = splitter.next(40);
        air_header header;
        header.last = part.last;
        const auto used = pack_pdus(part, 40, splitter, more, header);
        append(seed, bytes{uint8_t(16 | header.packed << 2 | header.last << 1 | part.first), 2});
        append_sized(seed, used);
    }
    return seed;
}

// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded properties of all that reads foreign input. qa_sanitizers.py builds and runs it.
#include "driver.h"
#include "kernels/framing/pdu_framer.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/coding/crc.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <algorithm>
#include <cstring>

namespace
{

/// Returns whether the header was accepted. Its CRC is made right, to reach the fields.
bool try_header()
{
    air_header::bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    const unsigned check = crc16(packed.data(), 7);
    packed[7] = check >> 8;
    packed[8] = check;
    const auto header = air_header::parse(packed);
    const bool accepted = header && header->version == air_version;
    require(!accepted || header->pack() == packed, "a header packs to the bytes that it came from");
    packed[below(packed.size())] ^= 1 << below(8);
    require(!air_header::parse(packed), "a header with a flipped bit is refused");
    return accepted;
}

plan_request random_request()
{
    plan_request request;
    const int kind = below(5);
    request.kind = static_cast<plan_request::precoder>(kind);
    request.rate_index = below(8);
    request.bits_per_symbol = 2 + 2 * below(4);
    request.session = engine();
    request.plan_id = kind ? 1 + below(4095) : 0;
    request.snr = engine();
    request.cells.resize(kind == 1 ? 1 + below(40) : 0);
    for (auto& cell : request.cells)
        cell = {uint8_t(2 * below(5)), uint8_t(below(32))};
    request.paths.resize(kind > 1 ? 1 + below(plan_request::max_paths) : 0);
    for (auto& path : request.paths)
        path = {int16_t(engine()), int16_t(engine()), int16_t(engine()), int16_t(engine())};
    return request;
}

/// Damages a request, mostly under a CRC that is made right. Returns whether it was accepted.
bool try_request()
{
    auto damaged = random_request().pack();
    require(plan_request::parse(damaged.data(), damaged.size()).pack() == damaged,
            "a request survives packing");
    for (int changes = below(3); changes > 0; --changes)
        damaged[below(below(2) ? 25 : damaged.size())] = engine();
    if (below(3) == 0)
        damaged.resize(below(2 * damaged.size()), engine());
    if (const size_t n = damaged.size(); n >= 4 && below(8)) {
        const uint32_t check = crc32(damaged.data(), n - 4);
        for (size_t i = 0; i < 4; ++i)
            damaged[n - 1 - i] = check >> 8 * i;
    }
    // A copy has no spare capacity in which a read past the end could hide.
    const bytes exact(damaged.begin(), damaged.end());
    plan_request parsed;
    try {
        parsed = plan_request::parse(exact.data(), exact.size());
    } catch (const std::invalid_argument&) {
        return false;
    }
    require(parsed.pack() == exact, "a request packs to the bytes that it came from");
    return true;
}

air_format_ptr random_format()
{
    const int sps = 2 + below(3), span = below(4) ? 8 : 2 + below(60), guard = 4 + below(16);
    const int cell_pairs = 1 + below(2), n = 3 + below(8), m = 11 + below(60);
    return sinc_format(m, n, sps, span, guard, cell_pairs);
}

void damage(std::vector<cfloat>& burst)
{
    const size_t first = below(burst.size()), count = 1 + below(burst.size() - first);
    const auto from = burst.begin() + first, to = from + count;
    const float scale = std::pow(10.0f, 20 * uniform());
    switch (below(12)) {
    case 0:
        return void(burst.erase(from, to));
    case 1:
        return void(
            std::memcpy(static_cast<void*>(&*from), random_bytes(8 * count).data(), 8 * count));
    case 2:
        return std::fill(from, to, below(2) ? NAN : below(2) * scale);
    case 3:
        return std::generate(from, to, [&] { return scale * cfloat(uniform(), uniform()); });
    case 4:
        return void(std::for_each(from, to, [&](cfloat& x) { x *= scale; }));
    case 5:
        return void(std::for_each(burst.begin(), burst.end(), [&](cfloat& x) { x *= scale; }));
    case 6:
        return void(std::for_each(from, to, [&](cfloat& x) { x += cfloat(uniform(), 0) / 2.0f; }));
    }
}

/// Damaged bursts of a random format, pushed in random pieces. Returns the PDUs that arrive.
int try_stream()
{
    const auto format = random_format();
    transmitter sender(std::make_shared<frame_plan>(format, 2, 5), 24 + below(9), std::nullopt);
    frame_synchronizer detector(format);
    receiver receiver(format);
    std::vector<bytes> sent;
    int delivered = 0;
    for (int n = 1; n <= 24; ++n) {
        if (below(4) == 0) {
            const auto plan = below(3) ? random_plan(format, n, below(2)) : nullptr;
            if (plan && below(4))
                receiver.add_plan(plan);
            sender.follow(plan, below(2));
        }
        if (below(8) == 0)
            sender.announce(random_bytes(below(20)));
        if (sender.idle())
            sender.load(sent.emplace_back(random_bytes(below(2 * sender.capacity()))));
        std::vector<cfloat> samples(sender.burst_samples());
        sender.send(samples.data());
        damage(samples);
        for (size_t done = 0, count; done < samples.size(); done += count) {
            count = 1 + below(samples.size() - done);
            detector.push(&samples[done], count);
            while (const auto burst = detector.pop()) {
                receiver.request_paths();
                const auto heard = receiver.receive(*burst);
                require(heard.paths.size() <= plan_request::max_paths, "the paths fit a request");
                require(!heard.pdu || std::count(sent.begin(), sent.end(), *heard.pdu),
                        "a PDU that arrives was sent");
                delivered += heard.pdu.has_value();
            }
        }
    }
    return delivered;
}

/// Messages in frames of random sizes, of which runs are lost and nothing tells the joiner so, as
/// when a gap is a multiple of the frame numbers' period. Returns the messages that arrive.
int try_pieces()
{
    pdu_splitter splitter;
    pdu_joiner joiner;
    int delivered = 0, gap = 0;
    for (int message = 0, number = 0; message < 200; ++message) {
        const bytes sent = random_bytes(below(2) ? below(20) : below(200));
        bool whole = true;
        for (splitter.load(sent); !splitter.idle(); ++number) {
            bytes payload(piece_header::bytes + 1 + below(40));
            piece_header::write(splitter.next(payload.size() - piece_header::bytes), number,
                                payload);
            gap = gap ? gap - 1 : below(10) ? 0 : 1 + below(2 * piece_header::sequence_period);
            whole &= !gap;
            if (gap)
                continue;
            const auto read = piece_header::read(payload);
            require(read && read->sequence == number % piece_header::sequence_period,
                    "a piece's header survives");
            const auto joined =
                joiner.add(read->part, read->version == piece_header::checked_version);
            require(joined.has_value() == (whole && splitter.idle()),
                    "a message arrives if all its pieces do, and is never spliced");
            require(!joined || *joined == sent, "a message arrives as it was sent");
            delivered += joined.has_value();
        }
        const bytes junk = random_bytes(below(8) ? below(300) : below(4));
        if (const auto read = piece_header::read(junk))
            require(read->part.bytes + read->part.size <= junk.data() + junk.size(),
                    "a piece lies within its frame");
    }
    return delivered;
}

/// Whether a message of this size is joined, from a sender that does not heed the limit.
bool joins(size_t size, bool has_crc)
{
    bytes message(size, 0x5a);
    const uint32_t check = crc32(message.data(), size);
    for (size_t i = 0; has_crc && i < message_crc_bytes; ++i)
        message.push_back(check >> 8 * i);
    pdu_joiner joiner;
    joiner.add({true, false, message.data(), size - 1}, has_crc);
    return joiner.add({false, true, &message[size - 1], message.size() - size + 1}, has_crc)
        .has_value();
}

void try_the_size_limit()
{
    for (const bool has_crc : {true, false}) {
        require(joins(max_pdu_bytes, has_crc), "the largest PDU is joined");
        require(!joins(max_pdu_bytes + 1 + (has_crc ? 0 : message_crc_bytes), has_crc),
                "a message above the limit is lost");
    }
    pdu_splitter().load(bytes(max_pdu_bytes));
    try {
        pdu_splitter().load(bytes(max_pdu_bytes + 1));
    } catch (const std::invalid_argument&) {
        return;
    }
    require(false, "a PDU above the limit is not sent");
}

} // namespace

int main(int, char** arguments)
{
    int headers = 0, requests = 0, pdus = 0, messages = 0;
    try_the_size_limit();
    for (int seed = 0; seed < std::atoi(arguments[1]); ++seed) {
        engine.seed(seed);
        for (int i = 0; i < 1000; ++i) {
            headers += try_header();
            requests += try_request();
        }
        pdus += try_stream();
        messages += try_pieces();
    }
    std::printf("%d %d %d %d\n", headers, requests, pdus, messages);
}

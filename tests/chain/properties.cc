// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded properties of all that reads foreign input. qa_sanitizers.py builds and runs it.
#include "kernels/link/reassembler.h"
#include "driver.h"
#include "kernels/chain/iterative_decoder.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/coding/crc.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <algorithm>
#include <cstring>

namespace
{

/// Makes a header's CRC right, to reach the fields.
template <typename Bytes>
void mend_crc(Bytes& packed)
{
    const unsigned check = crc16(packed.data(), packed.size() - 2);
    packed.end()[-2] = check >> 8;
    packed.end()[-1] = check;
}

/// Returns whether the header was accepted.
bool try_header()
{
    air_header::bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    mend_crc(packed);
    const auto header = air_header::parse(packed);
    const bool accepted = header && header->version == air_version;
    require(!accepted || header->pack() == packed, "a header packs to the bytes that it came from");
    packed[below(packed.size())] ^= 1 << below(8);
    require(!air_header::parse(packed), "a header with a flipped bit is refused");
    return accepted;
}

bool try_long_header()
{
    air_header::long_bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    packed[0] = below(2) ? packed[0] : 0x40 | (packed[0] & 0x0b);
    mend_crc(packed);
    const auto header = air_header::parse_long(packed);
    const bool accepted = header && header->version == 2;
    auto damaged = packed;
    damaged[below(packed.size())] ^= 1 << below(8);
    require(!air_header::parse_long(damaged), "a long header with a flipped bit is refused");
    packed[12] &= 0xfc; // the reserved bits
    packed[13] = 0;
    mend_crc(packed);
    if (accepted && (header->epoch || !header->lag))
        require(header->of_frame(below(header->frames)).pack_long() == packed,
                "each frame's header packs to the bytes that the burst's came from");
    return accepted;
}

plan_request random_request()
{
    plan_request request;
    const bool is_second = below(2);
    if (is_second)
        request.layout = {2, 16 + 16 * below(64), below(2) == 0};
    const int kind = below(5 + is_second);
    request.kind = static_cast<plan_request::precoder>(kind);
    request.rate_index = below(is_second ? 32 : 8);
    request.bits_per_symbol = 2 + 2 * below(4);
    request.session = engine();
    request.plan_id = kind ? 1 + below(4095) : 0;
    request.snr = engine();
    request.cells.resize(kind == 1 || kind == 5 ? 1 + below(40) : 0);
    for (auto& cell : request.cells)
        cell = {uint8_t(2 * below(5)), uint8_t(below(32))};
    request.paths.resize(kind > 1 && kind < 5 ? 1 + below(plan_request::max_paths) : 0);
    for (auto& path : request.paths)
        path = {int16_t(engine()), int16_t(engine()), int16_t(engine()), int16_t(engine())};
    return request;
}

acknowledgement random_acknowledgement()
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

/// Damages a feedback message, mostly under a CRC that is made right.
bytes damaged_message(bytes damaged)
{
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
    return bytes(damaged.begin(), damaged.end());
}

/// Returns whether the message was accepted after damage.
template <typename Message>
bool try_message(const Message& message)
{
    const auto whole = message.pack(), damaged = damaged_message(whole);
    require(Message::parse(whole.data(), whole.size()).pack() == whole,
            "a message survives packing");
    Message parsed;
    try {
        parsed = Message::parse(damaged.data(), damaged.size());
    } catch (const std::invalid_argument&) {
        return false;
    }
    require(parsed.pack() == damaged, "a message packs to the bytes that it came from");
    return true;
}

/// The frames of a burst as a decoder leaves them, under a header that may be any that parses.
std::vector<received_frame> heard_frames(const coded_burst& burst, bool forged, int64_t start,
                                         iterative_decoder& decoder)
{
    auto packed = burst.frames[0].header.pack_long();
    for (int changes = forged ? 1 + below(3) : 0; changes > 0; --changes)
        packed[below(14)] ^= below(2) ? engine() : 1 << below(8);
    mend_crc(packed);
    const auto header = air_header::parse_long(packed);
    std::vector<received_frame> frames(header && header->version == 2 ? header->frames : 0);
    const float noise = below(2) ? 1.6 : 0;
    const bool has_plan = !forged || below(4);
    for (size_t f = 0; f < frames.size(); ++f) {
        auto& frame = frames[f];
        frame.format = burst.plan->format();
        frame.report.header = header->of_frame(f);
        frame.report.found.start = start;
        frame.report.status = has_plan ? frame_status::undecoded : frame_status::unknown_plan;
        if (!has_plan)
            continue;
        frame.plan = burst.plan;
        for (const auto bit : burst.frames[f % burst.frames.size()].bits)
            frame.llr.push_back(3 * (1 - 2 * bit + noise * uniform()));
        if (!frame.report.header.is_repair())
            decoder.decode(frame);
    }
    return frames;
}

/// A retransmitting link on coded bits, which loses bursts and feedback. A hostile one also forges
/// headers and acknowledgements for a while. Returns the PDUs that arrive.
int try_retransmission(bool hostile)
{
    const auto link = sinc_format(8 + below(8), 4, 2, 8, 6, 1);
    const auto format = std::make_shared<air_format>(*link, air_layout{2, 64, true});
    const auto any_plan = [&] { return std::make_shared<frame_plan>(format, 4 + 2 * below(2), 4); };
    frame_scheduler sender(any_plan(),
                           {below(256), hostile ? 1 + below(4) : 255, 1, 1 + below(99)});
    iterative_decoder decoder(1, 8);
    reassembler receiver(hostile ? below(5) : 255, [&](const auto& repaired) {
        for (auto* frame : repaired)
            decoder.decode(*frame);
    });
    std::vector<bytes> sent, delivered;
    const auto source = [&](size_t capacity) -> std::optional<bytes> {
        if (sent.size() == 150 || (hostile && below(8) == 0))
            return std::nullopt;
        return sent.emplace_back(random_bytes(below(2 * capacity)));
    };
    double now = 0;
    for (int step = 0; sent.size() < 150 || !sender.idle() || sender.deadline(); ++step) {
        require(step < 2000, "a link never stalls");
        const bool forges = hostile && step < 60;
        if (below(4) == 0)
            sender.set_default_plan(any_plan());
        const auto burst = sender.next(source, now);
        if (burst.frames.empty())
            now = sender.deadline().value_or(now);
        if (burst.frames.empty() || below(6) == 0)
            continue;
        burst_outcome outcome;
        for (auto& frame : heard_frames(burst, forges && below(3) == 0, step, decoder))
            receiver.add(std::move(frame), outcome);
        for (const auto& message : outcome.messages)
            delivered.push_back(message.pdu.value());
        if (outcome.frames.empty() || outcome.frames.back().acknowledgement.empty() || !below(4))
            continue;
        const auto& answer = outcome.frames.back().acknowledgement;
        const auto parsed = acknowledgement::parse(answer.data(), answer.size());
        if (forges && below(2)) {
            auto forged = random_acknowledgement();
            forged.sender = parsed.sender;
            forged.epoch = parsed.epoch;
            forged.base = parsed.base - below(3);
            for (auto& run : forged.missing)
                run.sequence = parsed.base + below(40) - 8;
            for (auto& share : forged.shares)
                share.sequence = parsed.base + below(40) - 8;
            sender.acknowledge(below(2) ? forged.pack() : damaged_message(answer));
        }
        sender.acknowledge(answer);
    }
    for (const auto& pdu : delivered)
        require(std::count(sent.begin(), sent.end(), pdu), "a PDU that is given out was sent");
    const auto counts = sender.counts();
    require(counts.settled + counts.abandoned <= counts.frames, "a frame is settled only once");
    require(hostile || (delivered == sent && counts.settled == counts.frames && !counts.lost),
            "an honest link delivers and confirms every PDU, once and in order");
    return delivered.size();
}

air_format_ptr random_format()
{
    const int sps = 2 + below(3), span = below(4) ? 8 : 2 + below(60), guard = 4 + below(16);
    const int cell_pairs = 1 + below(2), n = 3 + below(8), m = 11 + below(60);
    const auto link = sinc_format(m, n, sps, span, guard, cell_pairs);
    const air_layout layout{2, link->cell() * (2 + below(6)), below(2) == 0};
    return below(2) ? link : std::make_shared<air_format>(*link, layout);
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
    int long_headers = 0, acknowledgements = 0, despite_forgery = 0;
    try_the_size_limit();
    for (int seed = 0; seed < std::atoi(arguments[1]); ++seed) {
        engine.seed(seed);
        for (int i = 0; i < 1000; ++i) {
            headers += try_header();
            long_headers += try_long_header();
            requests += try_message(random_request());
            acknowledgements += try_message(random_acknowledgement());
        }
        pdus += try_stream();
        messages += try_pieces();
        try_retransmission(false);
        despite_forgery += try_retransmission(true);
    }
    std::printf("%d %d %d %d %d %d %d\n", headers, requests, pdus, messages, long_headers,
                acknowledgements, despite_forgery);
}

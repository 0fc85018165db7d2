// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded properties of all that reads foreign input. qa_sanitizers.py builds and runs it.
#include "kernels/link/reassembler.h"
#include "driver.h"
#include "kernels/chain/iterative_decoder.h"
#include "kernels/framing/pdu_packer.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/coding/crc.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <algorithm>
#include <cstring>
#include <map>

namespace
{

/// How often each outcome was reached, so that the test can tell that none is left out.
std::map<std::string, int> reached;

void tally(const std::string& outcome, int version, int times)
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

bool try_long_header(int version)
{
    air_header::long_bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    packed[0] = below(2) ? packed[0] : version << 5 | (packed[0] & (version == 2 ? 0x0b : 0x1f));
    mend_crc(packed);
    const auto header = air_header::parse_long(packed);
    const bool accepted = header && header->version == version;
    auto damaged = packed;
    damaged[below(packed.size())] ^= 1 << below(8);
    require(!air_header::parse_long(damaged), "a long header with a flipped bit is refused");
    if (version == 2) {
        packed[12] &= 0xfc; // the reserved bits
        packed[13] = 0;
    }
    mend_crc(packed);
    if (accepted && (header->epoch || !header->lag))
        require(header->of_frame(below(header->frames)).pack_long() == packed,
                "each frame's header packs to the bytes that the burst's came from");
    return accepted;
}

uint64_t random_time() { return uint64_t(engine()) << below(17); }

plan_request random_request(int version)
{
    plan_request request;
    const bool has_head = version > 1;
    if (has_head)
        request.layout = {version, 16 + 16 * below(64), below(2) == 0};
    const int kind = below(5 + has_head);
    request.kind = static_cast<plan_request::precoder>(kind);
    request.rate_index = below(has_head ? 32 : 8);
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
    if (version < 3)
        return request;
    if (below(2))
        request.addressee = below(256);
    request.wants_time = below(2);
    request.model.resize(below(below(16) ? 3 : 1 + plan_request::max_moving_paths));
    for (auto& path : request.model)
        path = {int16_t(engine()), int16_t(engine()), int16_t(engine()),
                int32_t(engine()), int16_t(engine()), uint8_t(engine())};
    request.model_time = random_time();
    request.model_horizon = engine();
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

void mend_long_crc(bytes& message)
{
    const uint32_t check = crc32(message.data(), message.size() - 4);
    for (int i = 0; i < 4; ++i)
        message.end()[-1 - i] = check >> 8 * i;
}

/// Damages a feedback message, mostly under a CRC that is made right.
bytes damaged_message(bytes damaged)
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

/// What a message packs to once it has been parsed.
bytes as_read(const acknowledgement&, bytes message) { return message; }

bytes as_read(const plan_request& request, bytes message)
{
    if (request.layout.version < 3)
        return message;
    // A reader skips the reserved flags, and the addressee's number if no flag announces it.
    const size_t flags = 27 + request.cells.size() + 8 * request.paths.size();
    message.at(flags) &= 0xc0;
    message.at(flags + 1) *= message[flags] >> 7;
    mend_long_crc(message);
    return message;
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
    require(parsed.pack() == as_read(parsed, damaged),
            "a message packs to the bytes that it came from");
    return true;
}

bool is_same(const burst_control& one, const burst_control& other)
{
    return one.time == other.time && one.moved == other.moved && one.messages == other.messages;
}

bytes random_control_message()
{
    bytes message = random_bytes(7 + below(below(8) ? 40 : burst_control::max_message_bytes - 6));
    message[0] = 'O';
    message[1] = 'A' + below(26);
    mend_long_crc(message);
    return message;
}

/// Damages the bytes of a control, under a CRC that is made right.
bytes damaged_control(bytes damaged)
{
    for (int changes = 1 + below(3); changes > 0; --changes)
        damaged[below(below(2) ? 8 : damaged.size())] = engine();
    if (below(4) == 0)
        damaged.resize(2 + below(2 * damaged.size()), engine());
    mend_crc(damaged);
    return bytes(damaged.begin(), damaged.end());
}

/// Returns whether the control was accepted after damage.
bool try_control()
{
    burst_control control;
    if (below(2))
        control.time = random_time();
    if (below(2))
        for (int codes = 1 + below(4); codes > 0; --codes)
            control.moved.push_back({size_t(below(1 << 24)), below(256)});
    for (int messages = below(3); messages > 0 || !control.blocks(); --messages)
        control.messages.push_back(random_control_message());
    auto whole = control.pack();
    require(whole.size() == control.blocks() * burst_control::block_bytes,
            "a control fills its blocks");
    require(is_same(burst_control::parse(whole).value(), control), "a control survives packing");
    const auto parsed = burst_control::parse(damaged_control(whole));
    whole[below(whole.size())] ^= 1 << below(8);
    require(!burst_control::parse(whole), "a control with a flipped bit is refused");
    if (!parsed)
        return false;
    for (const auto& message : parsed->messages) {
        bytes mended = message;
        mend_long_crc(mended);
        require(message[0] == 'O' && mended == message, "a control gives only whole messages");
    }
    return true;
}

/// Returns whether the lengths in a frame of junk added up.
bool try_packed_junk()
{
    air_header header;
    header.packed = true;
    header.first = below(2);
    header.last = below(2);
    bytes junk = random_bytes(below(below(4) ? 12 : 400));
    for (auto& byte : junk)
        byte &= below(8) ? 0x03 : below(2) ? 0x81 : 0xff;
    const auto pieces = pieces_of(header, junk);
    const uint8_t *next = junk.data(), *end = next + junk.size();
    for (const auto& part : pieces) {
        require(part.bytes > next && part.bytes <= next + 3 && part.bytes + part.size <= end,
                "a piece follows its length, within its frame");
        require(part.first == (header.first || &part != &pieces.front()) &&
                    part.last == (header.last || &part != &pieces.back()),
                "only a frame's outer pieces may be parts of messages");
        next = part.bytes + part.size;
    }
    require(pieces.empty() || next == end, "the pieces leave nothing of a frame");
    return !pieces.empty();
}

/// What a burst may claim of the frames that it has moved: nothing, another plan's code, or junk.
std::shared_ptr<const burst_control> forged_control(const frame_plan& plan)
{
    burst_control control;
    if (below(8))
        for (int codes = 1 + below(3); codes > 0; --codes)
            control.moved.push_back(
                {below(2) ? plan.symbols() * 2 * below(6) : below(1 << below(25)),
                 below(2) ? plan.rate_index() : below(40)});
    return below(8) ? std::make_shared<burst_control>(control) : nullptr;
}

/// The frames of a burst as a decoder leaves them, under a header that may be any that parses.
std::vector<received_frame> heard_frames(const coded_burst& burst, bool forged, int64_t start,
                                         iterative_decoder& decoder)
{
    auto sent = burst.frames[0].header;
    const bool forges_move = forged && sent.version > 2 && below(2);
    if (forges_move) {
        sent.content = air_content::moved;
        sent.repairs = sent.frames;
        sent.moved = 1 + below(below(2) ? 3 : 32);
        sent.control = forged_control(*burst.plan);
    }
    auto packed = sent.pack_long();
    for (int changes = forged ? !forges_move + below(3) : 0; changes > 0; --changes)
        packed[below(14)] ^= below(2) ? engine() : 1 << below(8);
    mend_crc(packed);
    auto header = air_header::parse_long(packed);
    const bool is_read = header && header->version >= 2 && header->version <= latest_air_version &&
                         header->antennas == 1;
    std::vector<received_frame> frames(is_read ? header->sent_frames() : 0);
    if (is_read && sent.control && sent.control->blocks())
        header->control =
            std::make_shared<burst_control>(*burst_control::parse(sent.control->pack()));
    tally("forged_moves", sent.version, forges_move && is_read && header->moved);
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
int try_retransmission(int version, bool hostile)
{
    const auto link = sinc_format(8 + below(8), 4, 2, 8, 6, 1);
    const auto format = std::make_shared<air_format>(*link, air_layout{version, 64, true});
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
        return sent.emplace_back(random_bytes(below(version > 2 && below(2) ? 12 : 2 * capacity)));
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
    tally("moved_frames", version, counts.moved_frames);
    require(counts.settled + counts.abandoned <= counts.frames, "a frame is settled only once");
    require(hostile || (delivered == sent && counts.settled == counts.frames && !counts.lost),
            "an honest link delivers and confirms every PDU, once and in order");
    return delivered.size();
}

air_format_ptr random_format(int version)
{
    const int sps = 2 + below(3), span = below(4) ? 8 : 2 + below(60), guard = 4 + below(16);
    const int cell_pairs = 1 + below(2), n = 3 + below(8), m = 11 + below(60);
    const auto link = sinc_format(m, n, sps, span, guard, cell_pairs);
    const air_layout layout{version, link->cell() * (2 + below(6)), below(2) == 0};
    return version == 1 ? link : std::make_shared<air_format>(*link, layout);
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
int try_stream(int version)
{
    const auto format = random_format(version);
    transmitter sender(std::make_shared<frame_plan>(format, 2, 5), 24 + below(9), std::nullopt);
    frame_synchronizer detector(format);
    receiver receiver(format);
    std::vector<bytes> sent, controls;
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
        if (version < 3) {
            sender.send(samples.data());
        } else {
            if (below(3) == 0)
                sender.send_control(controls.emplace_back(random_control_message()));
            sender.set_time_wanted(below(2));
            int more = below(3);
            const auto source = [&](size_t) {
                return more-- > 0 ? std::optional(sent.emplace_back(random_bytes(below(12))))
                                  : std::nullopt;
            };
            samples.clear();
            sender.modulate(sender.next(source, 0, 1), samples);
        }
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
                reached["packed_pdus"] += heard.pdu && heard.report.header.packed;
                if (const auto& control = heard.report.header.control)
                    for (const auto& message : control->messages) {
                        require(std::count(controls.begin(), controls.end(), message),
                                "a control message that arrives was sent");
                        ++reached["control_messages"];
                    }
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
    try_the_size_limit();
    for (int seed = 0; seed < std::atoi(arguments[1]); ++seed) {
        engine.seed(seed);
        for (int i = 0; i < 1000; ++i) {
            reached["acknowledgements"] += try_message(random_acknowledgement());
            reached["controls"] += try_control();
            reached["packed_junk"] += try_packed_junk();
            tally("headers", 1, try_header());
            for (const int version : {2, 3})
                tally("headers", version, try_long_header(version));
            for (const int version : {1 + below(2), 3})
                tally("requests", version, try_message(random_request(version)));
        }
        for (const int version : {1 + seed % 2, 3})
            tally("pdus", version, try_stream(version));
        reached["messages"] += try_pieces();
        for (const int version : {2, 3}) {
            try_retransmission(version, false);
            tally("despite_forgery", version, try_retransmission(version, true));
        }
    }
    for (const auto& [outcome, times] : reached)
        std::printf("%s %d\n", outcome.c_str(), times);
}

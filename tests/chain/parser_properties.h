// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded properties of what parses foreign bytes, and of the plans that follow from them.
#pragma once

#include "forgeries.h"
#include "kernels/framing/pdu_packer.h"

#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <algorithm>
#include <limits>

// What is named check_ takes its input from the caller, and also serves the fuzzers in tests/fuzz.

/// Returns whether the header was accepted, once its CRC was made right.
inline bool check_header(air_header::bytes packed)
{
    mend_crc(packed);
    const auto header = air_header::parse(packed);
    const bool accepted = header && header->version == air_version;
    require(!accepted || header->pack() == packed, "a header packs to the bytes that it came from");
    packed[below(packed.size())] ^= 1 << below(8);
    require(!air_header::parse(packed), "a header with a flipped bit is refused");
    return accepted;
}

inline bool try_header()
{
    air_header::bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    return check_header(packed);
}

inline bool check_long_header(air_header::long_bytes packed, int version)
{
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

inline bool try_long_header(int version)
{
    air_header::long_bytes packed;
    std::generate(packed.begin(), packed.end(), std::ref(engine));
    packed[0] = below(2) ? packed[0] : version << 5 | (packed[0] & (version == 2 ? 0x0b : 0x1f));
    return check_long_header(packed, version);
}

inline uint64_t random_time() { return uint64_t(engine()) << below(17); }

/// Any number of a field's type, often a small one or an end of its range.
template <typename Field>
Field any()
{
    using limits = std::numeric_limits<Field>;
    const Field drawn = engine();
    return below(4)   ? drawn >> below(2) * below(limits::digits)
           : below(2) ? limits::min()
                      : limits::max();
}

inline plan_request random_request(int version)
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
    request.snr = any<int16_t>();
    request.coded_bits = any<uint32_t>();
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
        path = {any<int16_t>(), any<int16_t>(), any<int16_t>(),
                any<int32_t>(), any<int16_t>(), uint8_t(below(4) ? 0 : engine())};
    request.model_time = random_time();
    request.model_horizon = any<uint32_t>();
    if (!(request.moves = kind && below(2)))
        return request;
    request.cells.clear();
    request.paths.clear();
    request.bits_per_symbol *= below(2);
    request.plan_id = moving_plan::named_ticks * (1 + below(15));
    request.has_time = below(8);
    request.heard_time = random_time();
    request.cell_factor = 1 + below(8);
    request.hold = below(2) * below(32);
    constexpr int least = plan_request::least_need, most = plan_request::most_need;
    for (auto& need : request.needs)
        need = std::clamp(least - 50 + below(most - least + 100), least, most);
    request.open_bits = 2 + 2 * below(4);
    request.open_rate_index = below(32);
    return request;
}

/// What a message packs to once it has been parsed.
inline bytes as_read(const acknowledgement&, bytes message) { return message; }

inline bytes as_read(const plan_request& request, bytes message)
{
    if (request.layout.version < 3)
        return message;
    // A reader skips the reserved flags, and the addressee's number if no flag announces it.
    const size_t flags = 27 + request.cells.size() + 8 * request.paths.size();
    message.at(flags) &= request.moves ? 0xf0 : 0xe0;
    message.at(flags + 1) *= message[flags] >> 7;
    mend_long_crc(message);
    return message;
}

/// The message, if it parses.
template <typename Message>
std::optional<Message> check_message(const bytes& given)
{
    Message parsed;
    try {
        parsed = Message::parse(given.data(), given.size());
    } catch (const std::invalid_argument&) {
        return std::nullopt;
    }
    require(parsed.pack() == as_read(parsed, given),
            "a message packs to the bytes that it came from");
    return parsed;
}

/// Returns whether the message was accepted after damage.
template <typename Message>
bool try_message(const Message& message)
{
    const auto whole = message.pack();
    require(Message::parse(whole.data(), whole.size()).pack() == whole,
            "a message survives packing");
    return check_message<Message>(damaged_message(whole)).has_value();
}

/// A burst that the model covers is known by its header, on a clock that is some ticks off.
inline void try_ticks(const moving_plan& plans)
{
    const auto& request = plans.request();
    const uint64_t time = below(4) ? request.model_time + any<uint32_t>() : random_time();
    air_header header;
    header.version = request.layout.version;
    header.slot = request.layout.slot;
    header.spares = request.layout.spares;
    header.rate_index = request.rate_index;
    header.plan_id = request.plan_id + below(moving_plan::named_ticks);
    if (const auto named = plans.tick_named(header, time))
        require(uint64_t(*named) * moving_plan::tick_symbols < request.model_horizon,
                "a header names no tick beyond the horizon");
    if (const auto tick = plans.tick_at(time)) {
        header.plan_id = request.plan_id + *tick % moving_plan::named_ticks;
        require(plans.tick_named(header, time + below(2049) - 1024) == tick,
                "a header names its tick");
        ++reached["ticks"];
    }
}

inline void check_moving_plan(const moving_plan& plans, plan_moment moment)
{
    const auto& request = plans.request();
    const auto plan = plans.at(moment);
    ++reached[!plan ? "no_plans" : request.has_cells() ? "cell_plans" : "exact_plans"];
    if (!plan)
        return;
    require(plan->moment() == moment && plan->request() == request.pack() &&
                plan->id() - request.plan_id == int(moment.tick % moving_plan::named_ticks),
            "a plan says what it was derived from");
    require(request.bits_per_symbol
                ? plan->order() == request.bits_per_symbol
                : !request.coded_bits || plan->coded_bits() - 1 <= request.coded_bits,
            "a plan has the modulation that was asked for, or no more than the bits");
    double power = 0;
    for (const float amplitude : plan->amplitudes())
        power += amplitude * amplitude / plan->symbols();
    require(!request.has_cells() || std::abs(power - 1) < 1e-4, "cells share the frame's power");
    const std::vector<cfloat> ones(plan->symbols(), 1);
    std::vector<cfloat> sent(plan->format()->slots().back().payload);
    plan->precode(plan->format()->slots().size() - 1, ones.data(), sent.data());
    require(
        std::all_of(sent.begin(), sent.end(), [](cfloat x) { return std::isfinite(std::abs(x)); }),
        "a plan sends finite numbers");
}

/// Whatever request parses gives a frame a sound plan or none, or else is refused.
inline void try_moving_plan(const air_format_ptr& link)
{
    plan_request request;
    while (!request.moves)
        request = random_request(3);
    if (below(8))
        request.layout.slot = link->cell() * (2 + below(6));
    const auto message = below(4) ? request.pack() : damaged_message(request.pack());
    std::optional<moving_plan> plans;
    try {
        request = plan_request::parse(message.data(), message.size());
        plans.emplace(link, request);
    } catch (const std::invalid_argument&) {
        ++reached["refused_models"];
        return;
    }
    try_ticks(*plans);
    check_moving_plan(*plans, {any<uint32_t>(), below(32)});
}

inline bool is_same(const burst_control& one, const burst_control& other)
{
    return one.time == other.time && one.moved == other.moved && one.messages == other.messages;
}

/// Damages the bytes of a control, under a CRC that is made right.
inline bytes damaged_control(bytes damaged)
{
    for (int changes = 1 + below(3); changes > 0; --changes)
        damaged[below(below(2) ? 8 : damaged.size())] = engine();
    if (below(4) == 0)
        damaged.resize(2 + below(2 * damaged.size()), engine());
    mend_crc(damaged);
    return bytes(damaged.begin(), damaged.end());
}

inline burst_control random_control()
{
    burst_control control;
    if (below(2))
        control.time = random_time();
    if (below(2))
        for (int codes = random_code_count(); codes > 0; --codes)
            control.moved.push_back({size_t(below(1 << 24)), below(256)});
    for (int messages = below(3); messages > 0 || !control.blocks(); --messages)
        control.messages.push_back(random_control_message());
    return control;
}

/// The control, if it parses.
inline std::optional<burst_control> check_control(const bytes& given)
{
    const auto parsed = burst_control::parse(given);
    if (!parsed)
        return parsed;
    for (const auto& message : parsed->messages) {
        bytes mended = message;
        mend_long_crc(mended);
        require(message[0] == 'O' && mended == message, "a control gives only whole messages");
    }
    return parsed;
}

/// Returns whether the control was accepted after damage.
inline bool try_control()
{
    const auto control = random_control();
    auto whole = control.pack();
    require(whole.size() == control.blocks() * burst_control::block_bytes,
            "a control fills its blocks");
    require(is_same(burst_control::parse(whole).value(), control), "a control survives packing");
    const bool accepted = check_control(damaged_control(whole)).has_value();
    whole[below(whole.size())] ^= 1 << below(8);
    require(!burst_control::parse(whole), "a control with a flipped bit is refused");
    return accepted;
}

/// Returns whether the lengths in a packed frame added up.
inline bool check_packed(const air_header& header, const bytes& used)
{
    const auto pieces = pieces_of(header, used);
    const uint8_t *next = used.data(), *end = next + used.size();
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

inline bool try_packed_junk()
{
    air_header header;
    header.packed = true;
    header.first = below(2);
    header.last = below(2);
    bytes junk = random_bytes(below(below(4) ? 12 : 400));
    for (auto& byte : junk)
        byte &= below(8) ? 0x03 : below(2) ? 0x81 : 0xff;
    return check_packed(header, junk);
}

/// Messages in frames of random sizes, of which runs are lost and nothing tells the joiner so, as
/// when a gap is a multiple of the frame numbers' period. Returns the messages that arrive.
inline int try_pieces()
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
inline bool joins(size_t size, bool has_crc)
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

inline void try_the_size_limit()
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

/// One seed's share of all the above, but for the size limit.
inline void try_the_parsers()
{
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
    const auto link = sinc_format(7 + below(30), 2 + below(4), 2, 8, 4 + below(6), 1);
    for (int i = 0; i < 200; ++i)
        try_moving_plan(link);
    reached["messages"] += try_pieces();
}

// SPDX-License-Identifier: GPL-3.0-or-later
// The links, headers and plans that several targets make of the fuzzer's bytes.
#pragma once

#include "kernels/precoding/exact_design.h"
#include "target.h"

/// Links 0 to 3 are small and quick. Link 4 has the default frame, and link 5 the largest.
constexpr int small_links = 4, default_link = 4, largest_link = 5;

inline const air_format_ptr& link_at(int index)
{
    static const air_format_ptr links[] = {
        sinc_format(12, 4, 2, 8, 6, 1),     sinc_format(7, 2, 2, 8, 4, 1),
        sinc_format(43, 3, 2, 8, 9, 1),     sinc_format(32, 8, 2, 8, 30, 1),
        sinc_format(128, 12, 2, 16, 11, 2), sinc_format(256, 256, 2, 8, 11, 2)};
    return links[index];
}

/// Few values of a byte name the large links, so that most runs are quick.
inline int link_index(int byte, int last = default_link)
{
    return byte == 255 ? last : byte >= 248 ? default_link : byte % small_links;
}

/// Null if the link has no such layout.
inline air_format_ptr laid_out(const air_format_ptr& link, air_layout layout)
{
    if (rules::has_head[layout.version] && !link->allows_slot(layout.slot))
        return nullptr;
    return std::make_shared<air_format>(*link, layout);
}

/// A header of any version, if a receiver would read on after it.
inline std::optional<air_header> take_header(input& given)
{
    auto packed = given.array<air_header::long_bytes>();
    air_header::bytes first;
    std::copy_n(packed.begin(), first.size(), first.begin());
    mend_crc(packed);
    mend_crc(first);
    const bool is_first = packed[0] >> 5 == 1;
    const auto header = is_first ? air_header::parse(first) : air_header::parse_long(packed);
    return header && is_readable(*header, is_first ? 1 : 2) ? header : std::nullopt;
}

inline void append_header(bytes& seed, const air_header& header)
{
    const size_t end = seed.size() + air_header::long_size;
    header.version == 1 ? append(seed, header.pack()) : append(seed, header.pack_long());
    seed.resize(end);
}

/// The control of these blocks, or null if it does not parse.
inline std::shared_ptr<const burst_control> control_of(bytes items, int blocks)
{
    if (!blocks)
        return nullptr;
    items.resize(blocks * burst_control::block_bytes);
    mend_crc(items);
    const auto control = check_control(items);
    return control ? std::make_shared<burst_control>(*control) : nullptr;
}

/// A header of an ordinary burst on a small link, but for its numbers.
inline air_header random_header()
{
    air_header header;
    header.version = below(8) ? 2 + (below(4) > 0) : 1;
    header.bits_per_symbol = 2 + 2 * below(4);
    header.rate_index = 3 + below(5);
    header.content = below(8) ? air_content::pdu : air_content::announcement;
    if (header.version == 1)
        return header;
    header.slot = 256;
    header.spares = below(2);
    header.frames = 1 + below(4);
    header.epoch = header.content == air_content::pdu && below(4);
    header.repairs = header.epoch && !below(3) ? 1 + below(header.frames) : 0;
    if (header.version == 3 && header.epoch && !below(4)) {
        header.content = air_content::moved;
        header.repairs = header.frames;
        header.moved = 1 + below(3);
        header.control =
            std::make_shared<burst_control>(burst_control{below(9999), {{192, 3}}, {}});
        header.control_blocks = header.control->blocks();
    }
    return header;
}

/// A request that the small links can follow more often than not.
inline plan_request likely_request()
{
    auto request = random_request(below(4) ? 3 : 1 + below(2));
    if (request.layout.version > 1)
        request.layout.slot = 256;
    request.model.resize(std::min<size_t>(request.model.size(), 8));
    request.model_time = below(2) * request.model_time;
    request.coded_bits = below(600);
    request.snr = below(8000);
    return request;
}

/// An exact design on the large links takes so long that the fuzzer would do little else.
inline bool is_affordable(const air_format& link, const plan_request& request)
{
    return request.has_cells() || !request.plan_id || link.payload_symbols() <= 256;
}

/// The plan of a request that stands, as modem/plans.py builds it but for the cells' order and the
/// id. Throws std::invalid_argument if there is none.
inline plan_ptr standing_plan(const air_format_ptr& link, const plan_request& request)
{
    const auto format = std::make_shared<air_format>(*link, request.layout);
    if (!request.plan_id)
        return std::make_shared<frame_plan>(format, request.bits_per_symbol, request.rate_index);
    exact_design design;
    std::vector<channel_path> paths;
    for (const auto& path : request.paths)
        paths.push_back({cdouble(path.gain_re, path.gain_im) * 0x1p-14, path.delay * 0x1p-8,
                         path.doppler * 0x1p-20});
    if (!paths.empty())
        design = design_exactly(*format, paths, request);
    for (int k = 0; paths.empty() && k < format->payload_symbols(); ++k) {
        const auto& cell = request.cells[k % request.cells.size()];
        design.bits.push_back(cell.bits);
        design.powers.push_back(std::pow(10, cell.level / 10.0));
    }
    return std::make_shared<frame_plan>(
        format, request.plan_id, request.rate_index, design.bits,
        std::vector<float>(design.powers.begin(), design.powers.end()), design.modes,
        request.pack());
}

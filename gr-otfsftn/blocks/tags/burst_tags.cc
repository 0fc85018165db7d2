// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/burst_tags.h"

#include "blocks/common/burst_clock.h"
#include "blocks/tags/plan_tag.h"
#include "kernels/air/rules.h"

#include <algorithm>

namespace gr::otfsftn
{

bool is_transmitters(const pmt::pmt_t& key)
{
    return key == length_key() || key == plan_key || key == plan_check_key || key == header_key ||
           key == frame_number_key || key == time_key;
}

pmt::pmt_t describe(const kernel::air_header& header)
{
    const bool announcement = header.content == kernel::air_content::announcement;
    const auto shared = make_dict({{"sequence", pmt::from_long(header.sequence)},
                                   {"bytes", pmt::from_long(header.length)},
                                   {"first", pmt::from_bool(header.first)},
                                   {"last", pmt::from_bool(header.last)},
                                   {"announcement", pmt::from_bool(announcement)}});
    if (!kernel::rules::has_head[header.version])
        return shared;
    auto all = with(shared, {{"frames", pmt::from_long(header.sent_frames())},
                             {"index", pmt::from_long(header.index)},
                             {"sender", pmt::from_long(header.sender)}});
    if (header.epoch)
        all = with(all, {{"epoch", pmt::from_long(header.epoch)},
                         {"repairs", pmt::from_long(header.repairs)},
                         {"lag", pmt::from_long(header.lag)},
                         {"answers", pmt::from_long(header.answers)},
                         {"redundancy", pmt::from_long(header.redundancy)},
                         {"more", pmt::from_bool(header.more)}});
    if (header.destination)
        all = with(all, {{"destination", pmt::from_long(*header.destination)}});
    if (header.moved)
        all = with(all, {{"moved", pmt::from_long(header.moved)}});
    if (header.packed)
        all = with(all, {{"packed", pmt::PMT_T}});
    return header.control ? with(all, {{"control", to_pmt(header.control->pack())}}) : all;
}

kernel::air_header read_header(const pmt::pmt_t& description, const kernel::frame_plan& plan)
{
    using kernel::air_header;
    air_header header;
    name_plan(plan, header);
    header.sequence = integer_at(description, "sequence", 0, UINT16_MAX);
    header.length = integer_at(description, "bytes", 0, UINT16_MAX);
    header.first = flag_at(description, "first");
    header.last = flag_at(description, "last");
    if (flag_at(description, "announcement"))
        header.content = kernel::air_content::announcement;
    header.frames = std::max(count_at(description, "frames", plan.format()->max_frames()), 1L);
    header.index = count_at(description, "index", header.frames - 1);
    header.sender = count_at(description, "sender", air_header::max_sender);
    if ((header.epoch = count_at(description, "epoch", air_header::max_epoch))) {
        header.repairs = count_at(description, "repairs", header.frames);
        header.lag = count_at(description, "lag", 2 * air_header::answer_period);
        header.answers = count_at(description, "answers", air_header::answer_period - 1);
        header.redundancy = count_at(description, "redundancy", 3);
        header.more = count_at(description, "more", 1);
        if ((header.moved =
                 count_at(description, "moved", kernel::rules::most_frames[header.version])))
            header.content = kernel::air_content::moved;
    }
    if (has_entry(description, "destination"))
        header.destination = count_at(description, "destination", air_header::max_sender);
    header.packed = count_at(description, "packed", 1);
    if (const auto bytes = find_entry(description, "control"); pmt::is_u8vector(bytes))
        if (auto control = kernel::burst_control::parse(pmt::u8vector_elements(bytes))) {
            header.control_blocks = control->blocks();
            header.control = std::make_shared<kernel::burst_control>(std::move(*control));
            if (has_entry(description, "frames") && !count_at(description, "frames", INT_MAX))
                header.content = kernel::air_content::control;
        }
    return header;
}

pmt::pmt_t describe(const kernel::acquisition& found, double symbol_rate)
{
    return make_dict({{"sample", pmt::from_long(found.start)},
                      {"dc_offset", pmt::from_complex(found.dc_offset)},
                      {"carrier_offset", pmt::from_double(found.carrier_offset * symbol_rate)},
                      {"level_dbfs", decibels(found.power)},
                      {"lost_before", pmt::from_long(found.lost_before)},
                      {"clock_offset", pmt::from_double(found.clock_offset)},
                      {"inverted", pmt::from_bool(found.inverted)},
                      {"air_version", pmt::from_long(found.version)}});
}

pmt::pmt_t add_gaps(const pmt::pmt_t& burst, const kernel::acquisition& found)
{
    std::vector<double> bounds;
    for (const auto& [first, end] : found.gaps)
        bounds.insert(bounds.end(), {1.0 * first, 1.0 * end});
    return bounds.empty() ? burst : with(burst, {{"gaps", to_pmt(bounds)}});
}

kernel::acquisition read_acquisition(const pmt::pmt_t& burst, double symbol_rate)
{
    kernel::acquisition found;
    found.start = has_entry(burst, "sample") ? number_at(burst, "sample") : 0;
    found.carrier_offset = number_at(burst, "carrier_offset") / symbol_rate;
    found.lost_before = count_at(burst, "lost_before", 1L << 53);
    if (has_entry(burst, "clock_offset"))
        found.clock_offset = std::clamp(number_at(burst, "clock_offset"), -0.01, 0.01);
    found.inverted = count_at(burst, "inverted", 1);
    found.version = std::max(count_at(burst, "air_version", kernel::latest_air_version), 1L);
    if (const auto given = find_entry(burst, "header_bytes"); pmt::is_u8vector(given)) {
        kernel::air_header::long_bytes packed{};
        const auto bytes = pmt::u8vector_elements(given);
        std::copy_n(bytes.begin(), std::min(bytes.size(), packed.size()), packed.begin());
        found.header = kernel::air_header::parse_long(packed);
    }
    if (has_entry(burst, "gaps")) {
        const auto bounds = items_of<double>(find_entry(burst, "gaps"), "gaps");
        const auto symbol = [](double bound) { return bound > 0 ? int(std::min(bound, 1e9)) : 0; };
        for (size_t i = 0; i + 1 < bounds.size(); i += 2)
            found.gaps.push_back({symbol(bounds[i]), symbol(bounds[i + 1])});
    }
    return found;
}

pmt::pmt_t add_measurements(const pmt::pmt_t& burst, const kernel::frame_report& report,
                            double symbol_rate)
{
    const auto& control = report.header.control;
    return with(control && control->time
                    ? with(burst, {{"sender_time", pmt::from_uint64(*control->time)}})
                    : burst,
                {{"carrier_offset", pmt::from_double(report.carrier_offset * symbol_rate)},
                 {"level", pmt::from_double(report.found.level)},
                 {"tracked", pmt::from_bool(report.is_tracked)},
                 {"snr_db", decibels(report.snr)},
                 {"sinr_db", decibels(report.open_loop_sinr)},
                 {"doppler_spread", pmt::from_double(report.doppler_spread * symbol_rate)}});
}

pmt::pmt_t describe(const std::vector<kernel::channel_path>& paths, double rate)
{
    std::vector<kernel::cdouble> gains;
    std::vector<double> delays, dopplers;
    for (const auto& path : paths) {
        gains.push_back(path.gain);
        delays.push_back(path.delay / rate);
        dopplers.push_back(path.doppler * rate);
    }
    return make_dict({{"gains", pmt::init_c64vector(gains.size(), gains)},
                      {"delays", to_pmt(delays)},
                      {"dopplers", to_pmt(dopplers)}});
}

pmt::pmt_t describe_fit(std::vector<kernel::channel_path> paths, double level, double symbol_rate)
{
    double power = 1e-300, moment = 0;
    for (const auto& path : paths) {
        power += std::norm(path.gain);
        moment += std::norm(path.gain) * path.doppler;
    }
    for (auto& path : paths) {
        path.gain *= level;
        path.doppler -= moment / power;
    }
    return describe(paths, symbol_rate);
}

bool read_quality(const pmt::pmt_t& gain, const pmt::pmt_t& noise, const kernel::frame_plan& plan,
                  kernel::soft_symbols& symbols)
{
    const size_t n = plan.symbols();
    if (!pmt::is_null(gain) || !pmt::is_null(noise)) {
        symbols.gain = items_of<float>(gain, "gain", n);
        symbols.noise = items_of<float>(noise, "noise", n);
        return true;
    }
    const auto& known = plan.known();
    symbols.gain.resize(n);
    symbols.noise.resize(n);
    for (size_t k = 0; known && k < n; ++k) {
        symbols.gain[k] = known->gains[k] * plan.amplitudes()[k];
        symbols.noise[k] = known->gains[k] * known->noise_variance;
    }
    return known.has_value();
}

} // namespace gr::otfsftn

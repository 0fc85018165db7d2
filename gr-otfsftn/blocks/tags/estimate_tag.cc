// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/estimate_tag.h"

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

using complex_rows = Eigen::Map<kernel::row_matrix<kernel::cfloat>>;

constexpr size_t most_delays = 1024;

kernel::channel_estimate read_section(const pmt::pmt_t& entries, int knots, int guard)
{
    kernel::channel_estimate estimate;
    estimate.delays = items_of<double>(find_entry(entries, "delays"), "delays");
    auto gains = items_of<kernel::cfloat>(find_entry(entries, "gains"), "gains");
    const size_t delays = estimate.delays.size(), count = gains.size() / knots;
    const auto is_far = [&](double delay) { return !(std::abs(delay) <= 2 * guard); };
    if (delays > most_delays || std::any_of(estimate.delays.begin(), estimate.delays.end(), is_far))
        throw std::invalid_argument("an estimate has up to 1024 delays, within twice the guard");
    if (gains.size() % knots || count > most_delays)
        throw std::invalid_argument("an estimate's gains must be up to 1024 rows of " +
                                    std::to_string(knots) + " times");
    const auto shapes = items_of<double>(find_entry(entries, "shapes"), "shapes", delays * count);
    estimate.shapes = Eigen::Map<const kernel::matrix>(shapes.data(), delays, count);
    const complex_rows rows(gains.data(), count, knots);
    estimate.gains.resize(count, 2 * knots);
    estimate.gains << rows.real(), rows.imag();
    estimate.noise = number_at(entries, "noise");
    estimate.error = number_at(entries, "error");
    if (estimate.noise <= 0 || estimate.error < 0)
        throw std::invalid_argument("an estimate's noise must be above 0, and its error not below");
    return estimate;
}

} // namespace

pmt::pmt_t describe(const kernel::air_format& format, const kernel::burst_channel& channel)
{
    const auto sections = pmt::make_vector(channel.sections.size(), pmt::PMT_NIL);
    for (size_t s = 0; s < channel.sections.size(); ++s) {
        const auto& estimate = channel.sections[s];
        const kernel::section_span span(format, format.sections()[s]);
        std::vector<kernel::cfloat> gains(estimate.gains.size() / 2);
        complex_rows rows(gains.data(), estimate.gains.rows(), span.knots());
        rows.real() = estimate.gains.leftCols(span.knots());
        rows.imag() = estimate.gains.rightCols(span.knots());
        const auto shapes = pmt::init_f64vector(estimate.shapes.size(), estimate.shapes.data());
        pmt::vector_set(sections, s,
                        make_dict({{"start", pmt::from_long(span.origin - format.frame_origin())},
                                   {"delays", to_pmt(estimate.delays)},
                                   {"shapes", shapes},
                                   {"gains", to_pmt(gains)},
                                   {"noise", pmt::from_double(estimate.noise)},
                                   {"error", pmt::from_double(std::max(estimate.error, 0.0))}}));
    }
    return pmt::to_tuple(sections);
}

kernel::burst_channel read_estimate(const kernel::air_format& format, const pmt::pmt_t& description)
{
    const size_t count = format.sections().size();
    if (!(pmt::is_tuple(description) || pmt::is_vector(description)) ||
        pmt::length(description) != count)
        throw std::invalid_argument("an estimate must be a tuple of " + std::to_string(count) +
                                    " sections");
    const auto sections = pmt::to_tuple(description);
    kernel::burst_channel channel;
    for (size_t s = 0; s < count; ++s) {
        const kernel::section_span span(format, format.sections()[s]);
        channel.sections.push_back(
            read_section(pmt::tuple_ref(sections, s), span.knots(), format.guard()));
    }
    return channel;
}

kernel::measured_frame read_frame(const kernel::frame_plan& plan,
                                  const std::vector<kernel::cfloat>& symbols,
                                  const pmt::pmt_t& estimate)
{
    return {{}, plan.format(), symbols, std::nullopt, read_estimate(*plan.format(), estimate)};
}

} // namespace gr::otfsftn

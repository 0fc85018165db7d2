// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/channel_estimator.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// The share of the data's power that is taken to remain once its estimate has been cancelled.
constexpr double cancelled_data_power = 0.15;
/// A header decodes well above this mean square error, so its solve need go no further.
constexpr float header_error = 0.3f;
/// Relative to the burst's power: what the equaliser's own model leaves out.
constexpr double least_true_noise = 3e-5;

/// Whether a payload has less than 10 dB to spare, or is not known to have more.
bool is_tight(const burst_report& report)
{
    const auto rate = air_code_rates[report.header.rate_index];
    const double bits = 1.0 * report.header.bits_per_symbol * rate.numerator / rate.denominator;
    return !report.has_header() || report.open_loop_sinr < 10 * (std::exp2(bits) - 1);
}

} // namespace

channel_estimator::channel_estimator(air_format_ptr format, lmmse_equalizer& solver)
    : d_format(std::move(format)), d_solver(solver), d_estimator(d_format, 1)
{
    d_header.resize(air_format::header_symbols);
}

channel_estimate channel_estimator::estimate(size_t section, const received_burst& burst,
                                             effort care)
{
    if (burst.found.channel && care.is_quick())
        return burst.found.channel->sections.at(section);
    return d_estimator.estimate(d_format->sections()[section], burst.symbols.data(),
                                care.doppler_rounds);
}

channel_estimate channel_estimator::refine(size_t index, const received_burst& burst)
{
    const auto& section = d_format->sections()[index];
    d_solver.solve_white(careful.solver_share);
    d_cancelled.resize(burst.symbols.size());
    const section_span span(*d_format, section);
    const int guard = d_format->guard(), first = span.origin - guard;
    std::copy_n(&burst.symbols[first], span.length + 2 * guard + 4, &d_cancelled[first]);
    d_solver.cancel_white(d_cancelled.data());
    if (!d_refiner)
        d_refiner.emplace(d_format, cancelled_data_power);
    return d_refiner->estimate(section, d_cancelled.data(), careful.doppler_rounds);
}

channel_estimate channel_estimator::known(size_t section, const received_burst& burst,
                                          const true_channel& truth) const
{
    // Move the paths into the timing, carrier and level that acquisition chose.
    const double sps = d_format->pulse().sps(), late = (burst.found.start - truth.sent) / sps;
    const double level = burst.found.level, offset = burst.found.carrier_offset;
    std::vector<channel_path> paths;
    for (const auto& path : truth.paths) {
        const double delay = path.delay / sps - late;
        paths.push_back({path.gain * std::polar(1 / level, -2 * pi * offset * delay), delay,
                         path.doppler * sps - offset});
    }
    const double noise = std::max(truth.noise_variance / (level * level), least_true_noise);
    return d_estimator.from_paths(d_format->sections()[section], paths, noise);
}

std::optional<air_header> channel_estimator::solve_header(effort care, float good_enough)
{
    d_solver.solve_white(care.solver_share, good_enough);
    size_t k = 0;
    for (int s = 0; s < d_format->sections().front().slots; ++s) {
        const auto& slot = d_format->slots()[s];
        for (int position = slot.start; position < slot.payload_start(); ++position, ++k) {
            const float error = std::max(d_solver.white_error(position), 0.05f);
            d_header.values[k] = *d_solver.white_symbols(position);
            d_header.gain[k] = 1 - error;
            d_header.noise[k] = error * (1 - error);
        }
    }
    return d_codec.decode_header(d_header);
}

burst_report channel_estimator::read_header(const received_burst& burst,
                                            const channel_estimate& channel, effort care,
                                            float excess)
{
    d_solver.set(d_format->sections().front(), channel, burst.symbols.data(), care.tail_share);
    auto header = solve_header(care, header_error);
    if (!header)
        header = solve_header(careful, 0);

    burst_report report;
    report.found = burst.found;
    report.found.channel = nullptr;
    report.snr = d_solver.channel_power() / channel.noise;
    report.carrier_offset = report.found.carrier_offset + channel.doppler;
    report.cell_snr = d_solver.cell_sinr();
    for (auto& sinr : report.cell_snr)
        sinr /= excess;
    report.open_loop_sinr = (1 / d_solver.mean_white_error() - 1) / excess;
    if (header) {
        report.header = *header;
        report.status =
            header->version == air_version ? burst_status::undecoded : burst_status::other_version;
    }
    return report;
}

burst_report channel_estimator::measure(const received_burst& burst, burst_channel& channel,
                                        std::vector<cfloat>& stripped)
{
    // No failed CRC comes back to ask for a second attempt, so the first one takes care.
    auto& estimates = channel.sections = {estimate(0, burst, careful)};
    auto report = read_header(burst, estimates[0], careful, usual_excess);
    const bool refining = report.snr > leakage_snr && is_tight(report);
    if (refining) {
        estimates[0] = refine(0, burst);
        report = read_header(burst, estimates[0], careful, usual_excess);
    }
    if (!report.has_header())
        return report;

    set_zeros(stripped, burst.symbols.size());
    d_solver.subtract_header(d_codec.encode_header(report.header).data());
    d_solver.copy_remainder(stripped.data());
    for (size_t s = 1; s < d_format->sections().size(); ++s) {
        const auto use = [&](const channel_estimate& next) {
            d_solver.set(d_format->sections()[s], next, burst.symbols.data(), careful.tail_share);
        };
        use(estimates.emplace_back(estimate(s, burst, careful)));
        if (refining)
            use(estimates[s] = refine(s, burst));
        d_solver.copy_remainder(stripped.data());
    }
    return report;
}

void estimate_ahead(const air_format& format, section_estimator& estimator, received_burst& burst)
{
    if (burst.symbols.size() != static_cast<size_t>(format.received_symbols()))
        throw std::invalid_argument("the burst was detected with another air format");
    auto channel = std::make_shared<burst_channel>();
    for (const auto& section : format.sections())
        channel->sections.push_back(
            estimator.estimate(section, burst.symbols.data(), quick.doppler_rounds));
    burst.found.channel = std::move(channel);
}

} // namespace gr::otfsftn::kernel

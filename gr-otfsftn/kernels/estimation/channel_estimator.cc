// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/channel_estimator.h"

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// Above this SNR the data that leaks onto the pilots can outweigh the noise.
constexpr double leakage_snr = 50;
/// The share of the data's power that is taken to remain once its estimate has been cancelled.
constexpr double cancelled_data_power = 0.15;
/// A header decodes well above this mean square error, so its solve need go no further.
constexpr float header_error = 0.3f;
/// An error that a header does not feel, and that spares its solve the pulse's long tails.
constexpr double header_tolerance = 0.03;
/// Relative to the burst's power: what the equaliser's own model leaves out.
constexpr double least_true_noise = 3e-5;
/// A lag counts as a path above this share of the strongest, which is clear of its sidelobes.
constexpr float first_path_share = 0.15f;
/// Of the Doppler fit.
constexpr int head_rounds = 1;
/// On EVA from 20 Hz to 7.5 kHz, tracking saves under one frame of open-loop QPSK in a thousand
/// once that has this factor of SNR to spare.
constexpr double easy_margin = 8;
/// The tracker knows the noise to within this factor.
constexpr double doubtful_noise = 1.3;
/// In symbols within a burst, which is 1 ppm of a long one.
constexpr double notable_drift = 0.025;
constexpr size_t kept_formats = 8;
/// Relative to the burst's power: the receiver's own filters and rounding leave about so much.
constexpr double least_unbiased_noise = 1e-6;

/// Whether data disturbs the pilots of a frame that has little to spare, or may have.
bool needs_refining(const measured_frame& frame)
{
    const auto& report = frame.report;
    const double spare = report.open_loop_sinr / (std::exp2(bits_of(report.header)) - 1);
    return frame.fitted_snr > leakage_snr && !report.is_tracked &&
           (!report.has_header() || spare < rules::refining_margin[report.found.version]);
}

/// Where tracking is left to the receiver, it spares an easy burst the time.
double most_tracked_snr(const air_header& header, std::optional<bool> tracks)
{
    const bool may_be_easy = !header.plan_id && header.bits_per_symbol == 2;
    if (tracks || !may_be_easy)
        return tracks.value_or(true) ? INFINITY : 0;
    return header.sent_frames() ? easy_margin * (std::exp2(bits_of(header)) - 1) : 0;
}

std::vector<burst_channel> true_channels(const air_format& format, int frames,
                                         const acquisition& found, const true_channel& truth)
{
    if (truth.paths.empty())
        throw std::invalid_argument("a true channel needs at least one path");
    // Move the paths into the timing, carrier and level that acquisition chose.
    const double sps = format.pulse().sps(), late = (found.start - truth.sent) / sps;
    const double level = found.level, offset = found.carrier_offset;
    std::vector<channel_path> paths;
    for (const auto& path : truth.paths) {
        const double delay = path.delay / sps - late;
        paths.push_back({path.gain * std::polar(1 / level, -2 * pi * offset * delay), delay,
                         path.doppler * sps - offset, path.drift * sps * sps});
    }
    const double noise = std::max(truth.noise_variance / (level * level), least_true_noise);
    std::vector<burst_channel> channels(frames);
    for (int f = 0; f < frames; ++f)
        for (const auto& section : format.sections())
            channels[f].sections.push_back(
                estimate_from_paths({format, section}, f * format.stride(), paths, noise));
    return channels;
}

void require_symbols(const received_burst& burst, size_t expected)
{
    if (burst.symbols.size() != expected)
        throw std::invalid_argument("the burst was detected with another air format: it has " +
                                    std::to_string(burst.symbols.size()) + " symbols, not " +
                                    std::to_string(expected));
}

void take_header(const std::optional<air_header>& header, int version, frame_report& report)
{
    report.header = header.value_or(air_header{});
    report.status = !header                         ? frame_status::bad_header
                    : is_readable(*header, version) ? frame_status::undecoded
                                                    : frame_status::other_version;
}

} // namespace

channel_estimator::channel_estimator(air_format_ptr link, std::optional<int> address)
    : d_link(link), d_address(address), d_head(link->head()), d_formats(kept_formats),
      d_solver(link), d_channel(link, pulse_kind::flattened)
{
    require_range("the address", address.value_or(0), 0, air_header::max_sender);
}

air_format_ptr channel_estimator::format_of(const air_layout& layout)
{
    return d_formats.get(layout, [&] {
        return layout == d_link->layout() ? d_link : std::make_shared<air_format>(*d_link, layout);
    });
}

section_estimator& channel_estimator::estimator(const air_format& format, bool cancelled)
{
    auto& kept = d_estimators[rules::waveform[format.version()] - 1][cancelled];
    return kept ? *kept : kept.emplace(format, cancelled ? cancelled_data_power : 1);
}

void channel_estimator::set(const measured_frame& frame, size_t section)
{
    const auto& report = frame.report;
    const effort care = !rules::has_head[report.found.version]
                            ? careful
                            : first_effort(report.header, report.open_loop_sinr, careful);
    d_solver.set(*frame.format, frame.format->sections()[section], frame.channel.sections[section],
                 frame.symbols.data(), frame.first_pilot, care.tail_share);
}

/// Solves for the shares of a header, no further than to this error unless that is 0.
void channel_estimator::add_header_symbols(const air_format& format, float good_enough)
{
    const float amplitude = rules::header_amplitude[format.version()];
    d_solver.take_variance(amplitude * amplitude);
    d_solver.solve_white((good_enough ? quick : careful).solver_share, good_enough);
    for (int s = 0; s < format.sections().front().slots; ++s) {
        const auto& slot = format.slots()[s];
        for (int position = slot.start; position < slot.payload_start(); ++position) {
            const float error = std::max(d_solver.white_error(position), 0.05f);
            d_header.values.push_back(*d_solver.white_symbols(position) / amplitude);
            d_header.gain.push_back(1 - error);
            d_header.noise.push_back(error * (1 - error));
        }
    }
}

std::optional<air_header> channel_estimator::read_header(const air_format& format)
{
    for (const float good_enough : {header_error, 0.0f}) {
        d_header.resize(0);
        add_header_symbols(format, good_enough);
        if (const auto header = d_codec.decode_header(d_header))
            return header;
    }
    return std::nullopt;
}

void channel_estimator::read_control(const received_burst& burst, air_header& header)
{
    d_header.resize(0);
    for (int block = 0; block < header.control_blocks; ++block) {
        set_head(
            &burst
                 .symbols[format_of(header.layout())->control_offset(header.sent_frames(), block)]);
        add_header_symbols(d_head, 0);
    }
    if (auto control = header.control_blocks ? d_codec.decode_control(d_header) : std::nullopt)
        header.control = std::make_shared<burst_control>(std::move(*control));
}

double channel_estimator::control_snr(const received_burst& burst, const air_header& header)
{
    if (!d_pilot_meter)
        d_pilot_meter.emplace(*format_of(header.layout()));
    const auto quiet = d_pilot_meter->measure(
        burst, burst_pilots(*format_of(header.layout()), d_head.pilots(), header));
    const double noise =
        quiet.dimensions > 1 ? quiet.energy / (quiet.dimensions - 1) : d_head_channel.noise;
    d_channel.power_response(d_head_channel, knot_spacing, d_powers);
    return d_powers.mean() / std::max(noise, least_unbiased_noise);
}

const channel_estimate& channel_estimator::set_head(const cfloat* symbols, bool in_haste)
{
    if (auto& own = estimator(d_head, false); in_haste)
        own.sketch(d_head, symbols, d_head_channel);
    else
        d_head_channel = std::move(own.estimate(d_head, 1, symbols, head_rounds)[0].sections[0]);
    d_head_channel.error += header_tolerance;
    d_solver.set(d_head, d_head.sections()[0], d_head_channel, symbols + d_head.frame_origin(), 0,
                 quick.tail_share);
    return d_head_channel;
}

channel_estimator::head_reading channel_estimator::read_head(const cfloat* symbols, bool in_haste)
{
    const auto& channel = set_head(symbols, in_haste);
    auto header = read_header(d_head);
    if (!header && in_haste)
        return read_head(symbols);
    if (header && is_readable(*header, d_head.version()) &&
        (!d_link->allows_slot(header->slot) ||
         header->frames > format_of(header->layout())->max_frames()))
        header.reset();

    d_powers.set_product(d_channel.responses(channel), channel.gains);
    const Eigen::VectorXf powers = d_powers.rowwise().squaredNorm();
    const auto first = std::find_if(
        powers.begin(), powers.end(),
        [least = first_path_share * powers.maxCoeff()](float power) { return power > least; });
    return {header, estimator(d_head, false).drift(),
            first == powers.end() ? 0 : int(first - powers.begin()) - channel_operator::tail};
}

void channel_estimator::survey(measured_frame& frame)
{
    const auto& format = *frame.format;
    const int bins = 2 * format.cell(), sections = format.sections().size();
    // Once a slot follows all that the pilots can.
    const int step = format.stride() / format.slots().size() / knot_spacing * knot_spacing;
    auto& report = frame.report;
    report.band_snr.assign(bins, 0);
    Eigen::Map<Eigen::RowVectorXf> band_snr(report.band_snr.data(), bins);
    double power = 0, overfit = 0, snr = 0, error = 0, nats = 0, doppler = 0, spread = 0;
    for (const auto& estimate : frame.channel.sections) {
        const float noise =
            (estimate.noise + estimate.error) * rules::usual_excess[format.version()];
        d_channel.power_response(estimate, step, d_powers);
        const auto& ratios = d_powers *= 1 / noise;
        for (int t = 0; t < ratios.rows(); ++t)
            band_snr += ratios.row(t) * (1.0f / (ratios.rows() * sections));
        power += ratios.mean() * noise;
        overfit += estimate.overfit;
        snr += ratios.mean() * noise / estimate.noise;
        error += (1 + ratios.array()).inverse().mean();
        // Products of a few take fewer logarithms, and still fit a float.
        const Eigen::Map<const Eigen::ArrayXf> all(ratios.data(), ratios.size());
        const auto quarter = [&](int q) {
            return 1 + all.segment(q * all.size() / 4, all.size() / 4).min(1e8f);
        };
        nats += (quarter(0) * quarter(1) * quarter(2) * quarter(3)).log().sum() / all.size();
        doppler += estimate.doppler;
        spread = std::max(spread, estimate.spread);
    }
    report.snr = frame.fitted_snr = snr / sections;
    if (frame.unbiased_noise > 0) {
        const double ratio = power / frame.unbiased_noise;
        report.snr = std::max(ratio - overfit, ratio / 8) / sections;
    }
    report.open_loop_sinr = sections / error - 1;
    report.capacity_sinr = std::expm1(nats / sections);
    report.doppler_spread = spread;
    report.carrier_offset =
        report.found.carrier_offset + (report.found.inverted ? -doppler : doppler) / sections;
    report.cell_snr.resize(bins / 2);
    for (int bin = 0; bin < bins; bin += 2) {
        float cell_error = 0;
        for (int i = 0; i < 4; ++i)
            cell_error += cell_shares[i] / (1 + band_snr[(bin + i - 2) & (bins - 1)]);
        report.cell_snr[bin / 2] = std::max(1 / cell_error - 1, 0.0f);
    }
}

void channel_estimator::refine(const received_burst& burst, std::vector<measured_frame>& frames)
{
    const auto& format = *frames[0].format;
    d_work = burst.symbols;
    for (size_t f = 0; f < frames.size(); ++f)
        for (size_t s = 0; s < format.sections().size(); ++s) {
            set(frames[f], s);
            d_solver.solve_white(careful.solver_share);
            d_solver.cancel_white(&d_work[format.frame_origin() + f * format.stride()]);
        }
    auto channels = estimator(format, true)
                        .estimate(format, frames.size(), d_work.data(),
                                  rules::doppler_rounds[format.version()], burst.found);
    for (size_t f = 0; f < frames.size(); ++f) {
        frames[f].channel = std::move(channels[f]);
        survey(frames[f]);
    }
}

void channel_estimator::strip(measured_frame& frame)
{
    const auto& format = *frame.format;
    set_zeros(d_work, frame.symbols.size());
    for (size_t s = 0; s < format.sections().size(); ++s) {
        if (!rules::has_head[format.version()] && s == 0) {
            set(frame, s);
            d_solver.subtract_header(d_codec.encode_header(frame.report.header).data());
            d_solver.copy_remainder(d_work.data());
            continue;
        }
        const section_span span(format, format.sections()[s]);
        const int offset = span.origin - format.frame_origin();
        std::copy_n(&frame.symbols[offset], span.length, &d_work[offset]);
        d_channel.subtract_pilots(format, format.sections()[s], frame.channel.sections[s],
                                  *frame.first_pilot, &d_work[offset]);
    }
    frame.symbols.swap(d_work);
    frame.first_pilot.reset();
}

/// 0 if neither the pilots nor the preamble show it.
double channel_estimator::unbiased_noise(const received_burst& burst, const air_format& format,
                                         const std::vector<burst_channel>& channels)
{
    auto pilots = burst_pilots(format, d_head.pilots(), channels.size());
    const bool has_head = rules::has_head[format.version()];
    const size_t fitted_pilots = has_head ? pilots.size() : format.sections()[0].slots + 1;
    noise_sample quiet;
    if (rules::spreads_pilots[format.version()]) {
        if (!d_pilot_meter)
            d_pilot_meter.emplace(format);
        quiet = d_pilot_meter->measure(burst, std::move(pilots));
    }
    if (quiet.dimensions == 0) {
        auto& meter = d_preamble_meters[rules::waveform[format.version()] - 1];
        if (!meter)
            meter.emplace(has_head ? d_head : format);
        quiet = meter->measure(burst.symbols.data());
        // A preamble can have troubles of its own, such as a gain that is settling. The fit's noise
        // is up to 3 dB low, and its logarithm scatters by about 1.5 / sqrt(pilots).
        const double most =
            2 * std::exp(6 / std::sqrt(fitted_pilots)) * channels[0].sections[0].noise;
        if (!(quiet.energy < most * quiet.dimensions))
            return 0;
    }
    // One dimension fewer makes the mean of the SNR right, rather than that of the noise.
    return std::max(quiet.energy / (quiet.dimensions - 1), least_unbiased_noise);
}

std::vector<measured_frame> channel_estimator::split(const received_burst& burst,
                                                     const air_header& header,
                                                     std::vector<burst_channel> channels,
                                                     bool is_true,
                                                     std::vector<measured_frame> frames)
{
    const auto format = format_of(header.layout());
    double noise = is_true ? 0 : unbiased_noise(burst, *format, channels);
    // Paths that drift in delay can fill the directions that were taken to hold only noise.
    const auto delay_in = [](const burst_channel& frame) { return frame.sections[0].delays[0]; };
    if (!is_true && channels[0].is_tracked && channels.back().is_tracked &&
        noise > doubtful_noise * channels[0].model->noise &&
        std::abs(delay_in(channels.back()) - delay_in(channels[0])) > notable_drift)
        noise = channels[0].model->noise;
    frames.resize(header.frames);
    for (int f = 0; f < header.frames; ++f) {
        auto& frame = frames[f];
        const cfloat* first = &burst.symbols[format->frame_origin() + f * format->stride()];
        frame.report = {};
        frame.format = format;
        frame.symbols.assign(first, first + format->frame_symbols());
        frame.first_pilot = format->first_pilot(f);
        frame.channel = std::move(channels[f]);
        frame.report.model = frame.channel.model;
        frame.report.is_tracked = frame.channel.is_tracked;
        frame.report.found = burst.found;
        frame.report.found.channel = nullptr;
        frame.report.found.frame = f;
        take_header(header.of_frame(f), header.version, frame.report);
        frame.unbiased_noise = noise;
        survey(frame);
    }
    return frames;
}

std::optional<look_run> channel_estimator::look(const received_burst& burst, int end)
{
    const auto& header = *burst.found.header;
    const auto format = format_of(header.layout());
    require_symbols(burst, format->received_symbols(header.sent_frames(), header.control_blocks));
    return estimator(*format, false).look(*format, header, burst, end);
}

burst_channel channel_estimator::estimate_ahead(const received_burst& burst)
{
    const auto format = format_of({});
    require_symbols(burst, format->received_symbols());
    return estimator(*format, false)
        .estimate(*format, 1, burst.symbols.data(), rules::doppler_rounds[format->version()])[0];
}

measured_frame channel_estimator::measure_first_version(const received_burst& burst,
                                                        const true_channel* truth)
{
    const auto format = format_of({});
    require_symbols(burst, format->received_symbols());
    auto frames = split(
        burst, {},
        truth ? true_channels(*format, 1, burst.found, *truth)
              : std::vector{burst.found.channel ? *burst.found.channel : estimate_ahead(burst)},
        truth);
    auto& frame = frames[0];
    const auto read = [&] {
        set(frame, 0);
        take_header(read_header(*format), 1, frame.report);
    };
    read();
    if (!truth && needs_refining(frame)) {
        refine(burst, frames);
        if (!frame.report.has_header())
            read();
    }
    if (frame.report.has_header())
        strip(frame);
    return std::move(frame);
}

std::vector<measured_frame> channel_estimator::measure(const received_burst& burst,
                                                       bool single_pass, const true_channel* truth,
                                                       channel_track::turn turn,
                                                       std::vector<measured_frame> spare)
{
    std::vector<measured_frame> frames;
    if (!rules::has_head[burst.found.version]) {
        turn.skip();
        frames.push_back(measure_first_version(burst, truth));
        return frames;
    }
    auto header = burst.found.header;
    if (!header) {
        require_symbols(burst, std::max<size_t>(burst.symbols.size(), d_head.received_symbols()));
        header = read_head(burst.symbols.data()).header;
        // The synchronizer that could not read it has cut the burst short.
        if (header && burst.symbols.size() == size_t(d_head.received_symbols()))
            header.reset();
    }
    frame_report bare;
    bare.found = burst.found;
    take_header(header, d_head.version(), bare);
    if (bare.has_header() && !header->is_for(d_address))
        bare.status = frame_status::for_others;
    if (bare.has_header()) {
        require_symbols(burst,
                        format_of(header->layout())
                            ->received_symbols(header->sent_frames(), header->control_blocks));
        read_control(burst, *header);
        bare.header = *header;
        bare.status = header->sent_frames() ? bare.status : frame_status::no_frames;
        if (!header->sent_frames() && header->control_blocks)
            bare.snr = control_snr(burst, *header);
        turn.sender().tell_time(bare, d_link->pulse().sps());
        turn.most_tracked_snr = most_tracked_snr(*header, d_tracks);
        if (!header->sent_frames() && turn.most_tracked_snr > 0 && burst.found.gaps.empty())
            bare.model =
                estimator(d_head, false).sound(*format_of(header->layout()), *header, burst, turn);
    }
    if (!bare.has_header()) {
        turn.skip();
        frames.emplace_back().report = std::move(bare);
        return frames;
    }
    const auto format = format_of(header->layout());
    const int count = header->frames;
    std::vector<burst_channel> channels;
    channels.reserve(spare.size());
    for (size_t f = 0; !truth && f < spare.size(); ++f)
        channels.push_back(std::move(spare[f].channel));
    if (!truth || d_tracks.value_or(false))
        channels = estimator(*format, false)
                       .estimate(*format, count, burst.symbols.data(),
                                 rules::doppler_rounds[format->version()], burst.found, &turn,
                                 std::move(channels));
    if (truth) {
        // Plans still rest on the paths that were tracked.
        const auto model = channels.empty() ? nullptr : channels[0].model;
        channels = true_channels(*format, count, burst.found, *truth);
        for (auto& channel : channels) {
            channel.model = model;
            channel.is_tracked = bool(model);
        }
    }
    frames = split(burst, *header, std::move(channels), truth, std::move(spare));
    for (auto& frame : frames) {
        frame.report.sender_time = bare.sender_time;
        frame.report.keeps_time = bare.keeps_time;
    }
    if (single_pass && !truth && needs_refining(frames[count / 2]))
        refine(burst, frames);
    for (int f = 0; single_pass && f < count; ++f)
        strip(frames[f]);
    return frames;
}

} // namespace gr::otfsftn::kernel

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_demodulator.h>

#include "kernels/receiver/lmmse_equalizer.h"
#include "kernels/receiver/path_fit.h"

#include <functional>

namespace gr::otfsftn::kernel
{
namespace
{

/// The share of the data's power that is taken to remain once its estimate has been cancelled.
constexpr double cancelled_data_power = 0.15;
/// Above this SNR the data that leaks onto the pilots can outweigh the noise.
constexpr double leakage_snr = 50;

/// How far the receiver goes, in part as shares of the error that its short cuts may add. Most
/// bursts need little, and one that fails is tried again with care.
struct effort {
    float tail_share;
    float solver_share; ///< for QPSK. Denser constellations get less.
    int doppler_rounds;
};
constexpr effort quick{0.12f, 0.1f, first_doppler_rounds}, careful{0.02f, 0.015f, 8};
/// A header decodes well above this mean square error, so its solve need go no further.
constexpr float header_error = 0.3f;
/// Relative to the burst's power: what the equaliser's own model leaves out.
constexpr double least_true_noise = 3e-5;

/// The equaliser's formula leaves out the band edge, its own short cuts and the radio's faults. So
/// the noise is scaled by how far the errors of decoded bursts have exceeded it.
class calibration
{
public:
    float excess() const { return d_excess; }
    void learn(double measured_over_expected)
    {
        if (measured_over_expected > 0)
            d_excess = std::clamp(
                d_excess * std::pow(std::clamp(measured_over_expected, 0.5, 2.0), 0.25), 0.7, 8.0);
    }

private:
    double d_excess = 1.25;
};

/// The LMMSE estimate of a unit-energy symbol whose mean square error is `error`.
void describe(soft_symbols& symbols, size_t k, float error, float excess = 1)
{
    symbols.gain[k] = 1 - error;
    symbols.noise[k] = excess * error * (1 - error);
}

} // namespace

class burst_demodulator::state
{
public:
    explicit state(air_format_ptr air)
        : format(std::move(air)), d_estimator(format, 1), d_equalizer(format),
          d_sfft(format->N(), format->M(), fft::forward, {format->M(), 1}, {format->M(), 1}),
          d_time(format->payload_symbols()), d_errors(format->payload_symbols())
    {
        d_header.resize(air_format::header_symbols);
        symbols.resize(format->payload_symbols());
    }

    /// Three ways to a section's channel: from its pilots, from its pilots with the data that a
    /// first pass finds taken off them, and from a simulation's truth.
    channel_estimate estimate(const air_section& section, const received_burst& burst, effort care);
    channel_estimate estimate_twice(const air_section& section, const received_burst& burst);
    channel_estimate known(const air_section& section, const received_burst& burst,
                           const true_channel& truth) const;

    burst_report demodulate(const received_burst& burst, effort care,
                            const std::function<channel_estimate(const air_section&)>& channel_of);

    /// Whether the last payload's symbols could hold its information, given 1 dB more.
    bool within_reach() const;

    air_format_ptr format;
    std::deque<air_plan_ptr> plans;
    air_plan_ptr plan;
    soft_symbols symbols;
    std::optional<channel_estimate> first_estimate;

private:
    void measure_channel(burst_report& report) const;
    std::optional<air_header> read_header(effort care, float good_enough);
    air_plan_ptr find_plan(const air_header& header);
    void equalize(const air_section& section, const channel_estimate& channel, const cfloat* header,
                  float solver_share);
    void finish_open_loop();
    void measure_evm(burst_report& report);

    channel_estimator d_estimator;
    std::optional<channel_estimator> d_refiner;
    lmmse_equalizer d_equalizer;
    calibration d_calibration;
    burst_coding d_coding;
    fft d_sfft;
    air_plan_ptr d_open_loop;
    soft_symbols d_header;
    std::vector<cfloat> d_time, d_cancelled;
    std::vector<float> d_errors;
};

channel_estimate burst_demodulator::state::estimate(const air_section& section,
                                                    const received_burst& burst, effort care)
{
    if (burst.found.channel && care.doppler_rounds == first_doppler_rounds)
        return burst.found.channel->by_first_slot.at(section.first_slot);
    return d_estimator.estimate(section, burst.symbols.data(), care.doppler_rounds);
}

channel_estimate burst_demodulator::state::estimate_twice(const air_section& section,
                                                          const received_burst& burst)
{
    d_equalizer.set(section, estimate(section, burst, careful), burst.symbols.data(),
                    careful.tail_share);
    d_equalizer.solve_white(careful.solver_share);
    d_cancelled.resize(burst.symbols.size());
    const section_span span(*format, section);
    const int first = span.origin - format->guard(), count = span.length + 2 * format->guard() + 4;
    std::copy_n(&burst.symbols[first], count, &d_cancelled[first]);
    d_equalizer.cancel_white(d_cancelled.data());
    if (!d_refiner)
        d_refiner.emplace(format, cancelled_data_power);
    return d_refiner->estimate(section, d_cancelled.data(), careful.doppler_rounds);
}

channel_estimate burst_demodulator::state::known(const air_section& section,
                                                 const received_burst& burst,
                                                 const true_channel& truth) const
{
    // Move the paths into the timing, carrier and level that acquisition chose.
    const double sps = format->pulse().sps(), late = (burst.found.start - truth.sent) / sps;
    const double level = burst.found.level, offset = burst.found.carrier_offset;
    std::vector<channel_path> paths;
    for (const auto& path : truth.paths) {
        const double delay = path.delay / sps - late;
        paths.push_back({path.gain * std::polar(1 / level, -2 * pi * offset * delay), delay,
                         path.doppler * sps - offset});
    }
    return d_estimator.from_paths(
        section, paths, std::max(truth.noise_variance / (level * level), least_true_noise));
}

void burst_demodulator::state::measure_channel(burst_report& report) const
{
    report.snr = d_equalizer.channel_power() / first_estimate->noise;
    report.carrier_offset = report.found.carrier_offset + first_estimate->doppler;
    report.cell_snr = d_equalizer.cell_sinr();
    for (auto& sinr : report.cell_snr)
        sinr /= d_calibration.excess();
    report.open_loop_sinr = (1 / d_equalizer.mean_white_error() - 1) / d_calibration.excess();
}

std::optional<air_header> burst_demodulator::state::read_header(effort care, float good_enough)
{
    d_equalizer.solve_white(care.solver_share, good_enough);
    size_t k = 0;
    for (int s = 0; s < format->sections().front().slots; ++s) {
        const auto& slot = format->slots()[s];
        for (int position = slot.start; position < slot.payload_start(); ++position, ++k) {
            d_header.values[k] = *d_equalizer.white_symbols(position);
            describe(d_header, k, std::max(d_equalizer.white_error(position), 0.05f));
        }
    }
    return d_coding.decode_header(d_header);
}

air_plan_ptr burst_demodulator::state::find_plan(const air_header& header)
{
    if (header.plan_id != 0) {
        const auto found = std::find_if(plans.begin(), plans.end(), [&](const auto& known) {
            return known->id() == header.plan_id && known->rate_index() == header.rate_index;
        });
        return found == plans.end() ? nullptr : *found;
    }
    if (!d_open_loop || d_open_loop->bits()[0] != header.bits_per_symbol ||
        d_open_loop->rate_index() != header.rate_index) {
        try {
            d_open_loop =
                std::make_shared<air_plan>(format, header.bits_per_symbol, header.rate_index);
        } catch (const std::invalid_argument&) {
            return nullptr; // This frame cannot carry that code: the sender's is another size.
        }
    }
    return d_open_loop;
}

void burst_demodulator::state::equalize(const air_section& section, const channel_estimate& channel,
                                        const cfloat* header, float solver_share)
{
    if (plan->kind() != air_plan::basis::otfs)
        return d_equalizer.solve_planned(*plan, channel, header, solver_share,
                                         symbols.values.data(), d_errors.data());
    d_equalizer.solve_white(solver_share);
    for (int s = section.first_slot; s < section.first_slot + section.slots; ++s) {
        const auto& slot = format->slots()[s];
        std::copy_n(d_equalizer.white_symbols(slot.payload_start()), slot.payload,
                    &d_time[slot.first_index]);
        for (int k = 0; k < slot.payload; k += knot_spacing)
            std::fill_n(&d_errors[slot.first_index + k], std::min(knot_spacing, slot.payload - k),
                        d_equalizer.white_error(slot.payload_start() + k));
    }
}

void burst_demodulator::state::finish_open_loop()
{
    const int M = format->M(), N = format->N();
    cfloat* values = symbols.values.data();
    d_sfft.execute(d_time.data(), values);
    combine(1 / std::sqrt(N), values, 0, values, values, M * N);
    // The transform shares the errors of one delay among all its Doppler bins.
    Eigen::Map<Eigen::MatrixXf> errors(d_errors.data(), M, N);
    errors = errors.rowwise().mean().eval().replicate(1, N);
}

void burst_demodulator::state::measure_evm(burst_report& report)
{
    const auto& sent = d_coding.encode_payload(*plan, report.payload.data());
    double error = 0, signal = 0;
    int active = 0;
    for (size_t k = 0; k < sent.size(); ++k) {
        const float gain = symbols.gain[k], noise = symbols.noise[k];
        if (!plan->bits()[k] || !(noise > 0))
            continue;
        const float weight = 1 / noise;
        error += std::norm(symbols.values[k] - gain * sent[k]) * weight;
        signal += gain * gain * weight;
        ++active;
    }
    report.evm = error / signal;
    report.expected_evm = active / signal;
    d_calibration.learn(error / active);
}

bool burst_demodulator::state::within_reach() const
{
    const Eigen::Map<const Eigen::ArrayXf> errors(d_errors.data(), d_errors.size());
    const double capacity = (1 + 1.26f * (errors.inverse() - 1)).log().sum() / std::log(2);
    return capacity > 8 * plan->payload_bytes();
}

burst_report burst_demodulator::state::demodulate(
    const received_burst& burst, effort care,
    const std::function<channel_estimate(const air_section&)>& channel_of)
{
    burst_report report;
    report.found = burst.found;
    report.found.channel = nullptr;
    plan = nullptr;

    const auto& sections = format->sections();
    first_estimate = channel_of(sections[0]);
    d_equalizer.set(sections[0], *first_estimate, burst.symbols.data(), care.tail_share);
    auto header = read_header(care, header_error);
    measure_channel(report);
    if (!header)
        header = read_header(careful, 0);
    if (!header)
        return report;
    report.header = *header;
    report.status = burst_status::other_version;
    if (header->version != air_version)
        return report;
    report.status = burst_status::unknown_plan;
    const auto named = find_plan(*header);
    if (!named || header->length > named->payload_bytes())
        return report;
    plan = named;

    const double mean_bits = std::max(1.0 * plan->coded_bits() / plan->bits().size(), 2.0);
    const float solver_share = 4 * care.solver_share / (mean_bits * mean_bits);
    equalize(sections[0], *first_estimate, d_coding.encode_header(*header).data(), solver_share);
    report.solver_steps = d_equalizer.steps();
    for (size_t s = 1; s < sections.size(); ++s) {
        const auto channel = channel_of(sections[s]);
        d_equalizer.set(sections[s], channel, burst.symbols.data(), care.tail_share);
        equalize(sections[s], channel, nullptr, solver_share);
    }
    if (plan->kind() == air_plan::basis::otfs)
        finish_open_loop();
    for (size_t k = 0; k < d_errors.size(); ++k)
        describe(symbols, k, d_errors[k], d_calibration.excess());

    report.payload.resize(plan->payload_bytes());
    const bool checked = d_coding.decode_payload(*plan, symbols, report.payload.data());
    report.status = checked ? burst_status::ok : burst_status::bad_payload;
    if (checked)
        measure_evm(report);
    report.payload.resize(header->length);
    return report;
}

burst_demodulator::burst_demodulator(air_format_ptr format)
    : d_state(std::make_unique<state>(std::move(format)))
{
}

burst_demodulator::~burst_demodulator() = default;

void burst_demodulator::add_plan(air_plan_ptr plan)
{
    if (!plan || plan->format() != d_state->format)
        throw std::invalid_argument("the plan was made for another air format");
    const size_t kept = plan->kind() == air_plan::basis::dense ? dense_plan_memory : plan_memory;
    d_state->plans.push_front(std::move(plan));
    d_state->plans.resize(std::min(d_state->plans.size(), kept));
}

burst_report burst_demodulator::demodulate(const received_burst& burst, const true_channel* truth)
{
    if (burst.symbols.size() != static_cast<size_t>(d_state->format->received_symbols()))
        throw std::invalid_argument("the burst was detected with another air format");
    auto& self = *d_state;
    if (truth && truth->paths.empty())
        throw std::invalid_argument("a true channel needs at least one path");
    const auto attempt = [&](effort care, bool twice) {
        return self.demodulate(burst, care, [&](const air_section& section) {
            if (truth)
                return self.known(section, burst, *truth);
            return twice ? self.estimate_twice(section, burst)
                         : self.estimate(section, burst, care);
        });
    };
    auto report = attempt(quick, false);
    const bool leaking = !truth && report.snr > leakage_snr;
    if ((report.status == burst_status::bad_payload && (leaking || self.within_reach())) ||
        (report.status == burst_status::bad_header && report.open_loop_sinr > 1))
        return attempt(careful, leaking);
    return report;
}

const air_plan_ptr& burst_demodulator::plan() const { return d_state->plan; }

const soft_symbols& burst_demodulator::symbols() const { return d_state->symbols; }

std::vector<channel_path> burst_demodulator::paths() const
{
    if (!d_state->first_estimate)
        return {};
    const auto& format = *d_state->format;
    return fit_paths(format, section_span(format, format.sections()[0]), *d_state->first_estimate);
}

} // namespace gr::otfsftn::kernel

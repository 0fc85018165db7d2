// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

#include "kernels/estimation/channel_estimator.h"
#include "kernels/estimation/path_fit.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// Scales the noise by how far the errors of decoded bursts have exceeded the equaliser's formula.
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
    double d_excess = usual_excess;
};

} // namespace

class demodulator::state
{
public:
    explicit state(air_format_ptr air) : format(std::move(air))
    {
        symbols.resize(format->payload_symbols());
    }

    burst_report attempt(const received_burst& burst, const true_channel* truth, effort care,
                         bool refining);
    bool within_reach() const { return d_equalizer.within_reach(*plan); }

    air_format_ptr format;
    std::deque<plan_ptr> plans;
    plan_finder finder;
    plan_ptr plan;
    soft_symbols symbols;
    std::optional<channel_estimate> first_estimate;

private:
    plan_ptr find_plan(const air_header& header);

    lmmse_equalizer d_solver{format};
    channel_estimator d_estimator{format, d_solver};
    evd_equalizer d_equalizer{d_solver};
    calibration d_calibration;
    plan_codec d_codec;
    plan_ptr d_open_loop;
};

plan_ptr demodulator::state::find_plan(const air_header& header)
{
    if (header.plan_id != 0) {
        const auto found = std::find_if(plans.begin(), plans.end(), [&](const auto& known) {
            return known->id() == header.plan_id && known->rate_index() == header.rate_index;
        });
        return found != plans.end() ? *found : finder ? finder(header) : nullptr;
    }
    if (!d_open_loop || d_open_loop->order() != header.bits_per_symbol ||
        d_open_loop->rate_index() != header.rate_index)
        d_open_loop = open_loop_plan(format, header);
    return d_open_loop;
}

burst_report demodulator::state::attempt(const received_burst& burst, const true_channel* truth,
                                         effort care, bool refining)
{
    const auto& sections = format->sections();
    const auto channel_of = [&](size_t s) {
        if (truth)
            return d_estimator.known(s, burst, *truth);
        auto channel = d_estimator.estimate(s, burst, care);
        if (!refining)
            return channel;
        d_solver.set(sections[s], channel, burst.symbols.data(), care.tail_share);
        return d_estimator.refine(s, burst);
    };
    plan = nullptr;
    first_estimate = channel_of(0);
    auto report = d_estimator.read_header(burst, *first_estimate, care, d_calibration.excess());
    if (!report.has_header())
        return report;
    report.status = burst_status::unknown_plan;
    const auto named = find_plan(report.header);
    if (!named || report.header.length > named->payload_bytes())
        return report;
    plan = named;

    // An open-loop payload was solved for with the header, and that solve is carried on.
    if (plan->id())
        d_solver.subtract_header(d_codec.encode_header(report.header).data());
    d_equalizer.solve(*plan, sections[0], *first_estimate, care);
    report.solver_steps = d_solver.steps();
    for (size_t s = 1; s < sections.size(); ++s) {
        const auto channel = channel_of(s);
        d_solver.set(sections[s], channel, burst.symbols.data(), care.tail_share);
        d_equalizer.solve(*plan, sections[s], channel, care);
    }
    d_equalizer.finish(*plan, d_calibration.excess(), symbols);

    report.payload.resize(plan->payload_bytes());
    const bool checked = d_codec.decode_payload(*plan, symbols, report.payload.data());
    report.status = checked ? burst_status::ok : burst_status::bad_payload;
    if (checked) {
        const auto errors = d_codec.measure_errors(*plan, symbols, report.payload.data());
        report.evm = errors.evm;
        report.expected_evm = errors.expected_evm;
        d_calibration.learn(errors.evm / errors.expected_evm);
    }
    report.payload.resize(report.header.length);
    return report;
}

demodulator::demodulator(air_format_ptr format)
    : d_state(std::make_unique<state>(std::move(format)))
{
}

demodulator::~demodulator() = default;

void demodulator::add_plan(plan_ptr plan)
{
    if (!plan || plan->format() != d_state->format)
        throw std::invalid_argument("the plan was made for another air format");
    const size_t kept = plan->kind() == frame_plan::basis::dense ? dense_plan_memory : plan_memory;
    d_state->plans.push_front(std::move(plan));
    d_state->plans.resize(std::min(d_state->plans.size(), kept));
}

void demodulator::set_plan_finder(plan_finder finder) { d_state->finder = std::move(finder); }

burst_report demodulator::demodulate(const received_burst& burst, const true_channel* truth)
{
    if (burst.symbols.size() != static_cast<size_t>(d_state->format->received_symbols()))
        throw std::invalid_argument("the burst was detected with another air format");
    auto& self = *d_state;
    if (truth && truth->paths.empty())
        throw std::invalid_argument("a true channel needs at least one path");
    auto report = self.attempt(burst, truth, quick, false);
    const bool leaking = !truth && report.snr > leakage_snr;
    if ((report.status == burst_status::bad_payload && (leaking || self.within_reach())) ||
        (report.status == burst_status::bad_header && report.open_loop_sinr > 1))
        return self.attempt(burst, truth, careful, leaking);
    return report;
}

const plan_ptr& demodulator::plan() const { return d_state->plan; }

const soft_symbols& demodulator::symbols() const { return d_state->symbols; }

std::vector<channel_path> demodulator::paths() const
{
    if (!d_state->first_estimate)
        return {};
    return fit_paths(*d_state->format, *d_state->first_estimate);
}

} // namespace gr::otfsftn::kernel

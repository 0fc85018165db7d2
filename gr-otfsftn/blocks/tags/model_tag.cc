// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/model_tag.h"

namespace gr::otfsftn
{

pmt::pmt_t with_model(const pmt::pmt_t& message, const kernel::frame_report& report,
                      double symbol_rate)
{
    auto all = with(message, {{"keeps_time", pmt::from_bool(report.keeps_time)}});
    if (report.sender_time)
        all = with(all, {{"sender_time", pmt::from_uint64(*report.sender_time)}});
    if (report.plan_age)
        all =
            with(all, {{"plan_age", pmt::from_double(*report.plan_age / symbol_rate)},
                       {"planned_snr_db", pmt::from_double(10 * std::log10(report.planned_snr))}});
    if (!report.model)
        return all;
    std::vector<kernel::cfloat> gains;
    std::vector<double> delays, dopplers, drifts, ages, errors;
    for (const auto& path : report.model->paths) {
        gains.emplace_back(path.gain);
        delays.push_back(path.delay / symbol_rate);
        dopplers.push_back(path.doppler * symbol_rate);
        drifts.push_back(path.drift * symbol_rate * symbol_rate);
    }
    for (const auto& error : report.model->errors) {
        ages.push_back(error.age / symbol_rate);
        errors.push_back(10 * std::log10(error.share));
    }
    return with(all, {{"prediction_ages", to_pmt(ages)},
                      {"prediction_errors_db", to_pmt(errors)},
                      {"model",
                       make_dict({{"gains", to_pmt(gains)},
                                  {"delays", to_pmt(delays)},
                                  {"dopplers", to_pmt(dopplers)},
                                  {"drifts", to_pmt(drifts)},
                                  {"noise", pmt::from_double(report.model->noise)},
                                  {"unexplained", pmt::from_double(report.model->unexplained)}})}});
}

void read_model(const pmt::pmt_t& message, double symbol_rate, kernel::frame_report& report)
{
    report.keeps_time = !has_entry(message, "keeps_time") || flag_at(message, "keeps_time");
    report.found.lost_before = count_at(message, "lost_before", 1L << 53);
    if (has_entry(message, "sender_time"))
        report.sender_time = count_at(message, "sender_time", 1L << 53);
    if (has_entry(message, "plan_age")) {
        report.plan_age = number_at(message, "plan_age") * symbol_rate;
        report.planned_snr = std::pow(10, number_at(message, "planned_snr_db") / 10);
    }
    if (!has_entry(message, "model"))
        return;
    const auto entries = find_entry(message, "model");
    const auto gains = items_of<kernel::cfloat>(find_entry(entries, "gains"), "gains");
    const auto column = [&](const char* name) {
        return items_of<double>(find_entry(entries, name), name, gains.size());
    };
    const auto delays = column("delays"), dopplers = column("dopplers"), drifts = column("drifts");
    auto model = std::make_shared<kernel::path_model>();
    for (size_t p = 0; p < gains.size(); ++p)
        model->paths.push_back({gains[p], delays[p] * symbol_rate, dopplers[p] / symbol_rate,
                                drifts[p] / symbol_rate / symbol_rate});
    model->noise = number_at(entries, "noise");
    model->unexplained = number_at(entries, "unexplained");
    if (const auto tried = find_entry(message, "prediction_ages");
        !pmt::is_uniform_vector(tried) || pmt::length(tried) > 0) {
        const auto ages = items_of<double>(tried, "prediction_ages");
        const auto errors = items_of<double>(find_entry(message, "prediction_errors_db"),
                                             "prediction_errors_db", ages.size());
        for (size_t i = 0; i < ages.size(); ++i)
            model->errors.push_back({ages[i] * symbol_rate, std::pow(10, errors[i] / 10)});
    }
    report.model = std::move(model);
    report.is_tracked = count_at(message, "tracked", 1);
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/burst_tags.h"

namespace gr::otfsftn
{

pmt::pmt_t describe(const kernel::air_header& header)
{
    const bool announcement = header.content == kernel::air_content::announcement;
    return make_dict({{"sequence", pmt::from_long(header.sequence)},
                      {"bytes", pmt::from_long(header.length)},
                      {"first", pmt::from_bool(header.first)},
                      {"last", pmt::from_bool(header.last)},
                      {"announcement", pmt::from_bool(announcement)}});
}

kernel::air_header read_header(const pmt::pmt_t& description)
{
    kernel::air_header header;
    header.sequence = integer_at(description, "sequence", 0, UINT16_MAX);
    header.length = integer_at(description, "bytes", 0, UINT16_MAX);
    header.first = flag_at(description, "first");
    header.last = flag_at(description, "last");
    if (flag_at(description, "announcement"))
        header.content = kernel::air_content::announcement;
    return header;
}

pmt::pmt_t describe(const kernel::acquisition& found, double symbol_rate)
{
    return make_dict({{"sample", pmt::from_long(found.start)},
                      {"dc_offset", pmt::from_complex(found.dc_offset)},
                      {"carrier_offset", pmt::from_double(found.carrier_offset * symbol_rate)}});
}

pmt::pmt_t add_measurements(const pmt::pmt_t& burst, const kernel::burst_report& report,
                            double symbol_rate)
{
    return with(burst, {{"carrier_offset", pmt::from_double(report.carrier_offset * symbol_rate)},
                        {"level", pmt::from_double(report.found.level)},
                        {"snr_db", decibels(report.snr)},
                        {"sinr_db", decibels(report.open_loop_sinr)}});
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

// SPDX-License-Identifier: GPL-3.0-or-later
#include "fading.h"

#include <unistd.h>

#include <cmath>

namespace gr::otfsftn::virtual_radio
{

namespace
{

using kernel::cdouble;
using kernel::channel_path;

std::map<std::string, profile> known_profiles;

/// Returns the descriptor of the legs' file, and fills in the gain and the longest delay. Or it
/// returns -1, and writes why.
using trace_reader = int (*)(const char* file, int unit_power, double* figures, char* error,
                             size_t room);
trace_reader read_trace = nullptr;

std::vector<channel_path> draw(const fading::settings& chosen, uint64_t seed, double rate)
{
    const profile& taps = chosen.taps;
    kernel::gaussian_noise source(seed);
    std::vector<channel_path> paths;
    for (size_t tap = 0; tap < taps.delays.size(); ++tap) {
        const bool is_direct = tap == 0 && taps.line_of_sight != 0;
        // Rays that stand still add up to one Rayleigh ray.
        const int rays = is_direct || chosen.doppler == 0 ? 1 : chosen.rays;
        for (int ray = 0; ray < rays; ++ray) {
            cfloat random[2] = {};
            source.add(random, 2, 1);
            const cdouble gain = is_direct ? std::polar(1.0f, std::arg(random[0])) : random[0];
            const double direction = is_direct ? taps.line_of_sight : std::cos(std::arg(random[1]));
            paths.push_back({gain * std::sqrt(taps.powers[tap] / rays), taps.delays[tap] * rate,
                             direction * chosen.doppler / rate});
        }
    }
    return paths;
}

/// Over all time and the sampled band. Only paths that stand still interfere in that mean.
double mean_power(const std::vector<channel_path>& paths, bool moves)
{
    double power = 0;
    for (size_t i = 0; i < paths.size(); ++i) {
        power += std::norm(paths[i].gain);
        for (size_t k = 0; k < i && !moves; ++k) {
            const double x = kernel::pi * (paths[i].delay - paths[k].delay);
            const double overlap = x == 0 ? 1 : std::sin(x) / x;
            power += 2 * overlap * std::real(paths[i].gain * std::conj(paths[k].gain));
        }
    }
    return power;
}

} // namespace

/// For blocks/virtual_radio.py, which calls it before any radio is opened.
extern "C" void otfsftn_add_profile(const char* name, size_t taps, const double* delays,
                                    const double* powers, double delay_spread, double line_of_sight)
{
    known_profiles[name] = {
        {delays, delays + taps}, {powers, powers + taps}, delay_spread, line_of_sight};
}

/// Likewise.
extern "C" void otfsftn_set_trace_reader(trace_reader reader) { read_trace = reader; }

kernel::trace_cue open_trace(const std::string& file, bool unit_power)
{
    double figures[2];
    char error[1024] = "it cannot be read";
    const int descriptor = read_trace(file.c_str(), unit_power, figures, error, sizeof error);
    if (descriptor < 0)
        throw std::invalid_argument(std::string("the virtual radio's channel: ") + error);
    const std::shared_ptr<void> closer(nullptr, [descriptor](void*) { close(descriptor); });
    return {std::make_shared<kernel::trace_file>(descriptor, figures[1]), 0, figures[0]};
}

const std::map<std::string, profile>& profiles() { return known_profiles; }

int64_t fading::settings::memory(double rate) const
{
    const double longest = trace ? trace->trace->longest_delay
                                 : *std::max_element(taps.delays.begin(), taps.delays.end());
    return int64_t(longest * rate) + lookahead + 1;
}

fading::fading(const settings& chosen, unsigned transmitter_seed, double rate, int64_t now)
    : d_transmitter_seed(transmitter_seed), d_rate(rate), d_memory(chosen.memory(rate)),
      d_time_zero(chosen.trace ? now : 0)
{
    if (chosen.trace) {
        d_channel.follow(chosen.trace->at_rate(rate), 0);
        return;
    }
    // With an upper half that is not 0, it is never the seed of the receiver's noise.
    auto paths = draw(chosen, (uint64_t(transmitter_seed) + 1) << 32 | chosen.seed, rate);
    const double size = std::sqrt(mean_power(paths, chosen.doppler > 0));
    for (auto& path : paths)
        path.gain /= size;
    d_channel.set_paths(paths, 0);
}

cfloat* fading::apply(const cfloat* samples, span time)
{
    // The first outputs still hold echoes of the last call, and are left out.
    d_faded.resize(d_memory + time.size());
    d_channel.set_time(time.begin - d_memory - d_time_zero);
    d_channel.process(samples, d_faded.size(), lookahead, d_faded.data());
    return d_faded.data() + d_memory;
}

} // namespace gr::otfsftn::virtual_radio

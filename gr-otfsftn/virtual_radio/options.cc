// SPDX-License-Identifier: GPL-3.0-or-later
#include "options.h"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace gr::otfsftn::virtual_radio
{

using std::string;

namespace
{

// UHD gives a B210 so many USB frames each way unless told, of 8176 bytes less a header of 16.
constexpr int default_usb_frames = 16, usb_frame_samples = 2040;
// With these, every profile stays within the paths and the delays of kernel::channel at any rate.
const Range ray_counts(1, 128), delay_spreads(0, 50e-6);

double number_in(const string& given, const string& key, const Range& range)
{
    // Not strtod, which wants a decimal comma once Qt has set such a locale.
    std::istringstream text(given);
    double value;
    if (text >> value && text.eof() && value == clamp_to(range, value))
        return value;
    std::ostringstream message;
    message << "the virtual radio's " << key << " must be a number from " << range.minimum()
            << " to " << range.maximum() << ", not '" << given << "'";
    throw std::invalid_argument(message.str());
}

int64_t queue_option(const Kwargs& args, const string& frames)
{
    if (!is_b210(args))
        return air::capacity;
    return usb_frame_samples * int64_t(number_option(args, frames, default_usb_frames, {4, 1e4}));
}

void refuse_without(const Kwargs& args, const string& key, const string& needed)
{
    if (args.count(key))
        throw std::invalid_argument("the virtual radio's " + key + " does nothing without " +
                                    needed);
}

profile profile_option(const Kwargs& args)
{
    profile taps = profiles().at(args.at("channel"));
    if (taps.delay_spread == 0) {
        refuse_without(args, "delay_spread", "a TDL or NTN-TDL channel");
        return taps;
    }
    const double spread = number_option(args, "delay_spread", taps.delay_spread, delay_spreads);
    for (double& delay : taps.delays)
        delay *= spread / taps.delay_spread;
    taps.delay_spread = spread;
    return taps;
}

fading::settings trace_options(const Kwargs& args)
{
    const string& file = args.at("channel");
    if (access(file.c_str(), F_OK) != 0) {
        string names;
        for (const auto& known : profiles())
            names += known.first + ", ";
        throw std::invalid_argument("the virtual radio's channel must be one of " + names +
                                    "not '" + file + "', or else a file that exists");
    }
    for (const auto* key : {"doppler", "rays", "delay_spread"})
        refuse_without(args, key, "a profile: a file has its own paths");
    return {{}, 0, 1, 0, open_trace(file, number_option(args, "unit_power", 0, {0, 1}) > 0)};
}

std::optional<fading::settings> fading_options(const Kwargs& args)
{
    if (!args.count("channel")) {
        for (const auto* key : {"doppler", "rays", "delay_spread", "unit_power"})
            refuse_without(args, key, "a channel, such as channel=eva");
        return {};
    }
    if (profiles().empty())
        throw std::invalid_argument("the virtual radio has channels only in a process that has "
                                    "imported gnuradio.otfsftn");
    if (!profiles().count(args.at("channel")))
        return trace_options(args);
    refuse_without(args, "unit_power", "a file as the channel: a profile always has unit power");
    if (!args.count("doppler"))
        refuse_without(args, "rays", "doppler");
    const double rays = number_option(args, "rays", 1, ray_counts);
    if (rays != std::round(rays))
        throw std::invalid_argument("the virtual radio's rays must be a whole number, not '" +
                                    args.at("rays") + "'");
    return fading::settings{profile_option(args), number_option(args, "doppler", 0, {0, 1e6}),
                            int(rays), seed_option(args)};
}

} // namespace

double clamp_to(const Range& range, double value)
{
    return std::fmin(std::fmax(value, range.minimum()), range.maximum());
}

double nearest_in(const RangeList& ranges, double value)
{
    const auto nearer = [value](const Range& a, const Range& b) {
        return std::abs(clamp_to(a, value) - value) < std::abs(clamp_to(b, value) - value);
    };
    return clamp_to(*std::min_element(ranges.begin(), ranges.end(), nearer), value);
}

double number_option(const Kwargs& args, const string& key, double fallback, const Range& range)
{
    return args.count(key) ? number_in(args.at(key), key, range) : fallback;
}

string air_option(const Kwargs& args)
{
    const string name = args.count("air") ? args.at("air") : "default";
    const auto plain = [](unsigned char c) { return std::isalnum(c) || c == '-' || c == '_'; };
    if (name.size() > 64 || !std::all_of(name.begin(), name.end(), plain))
        throw std::invalid_argument("the virtual radio's air must be a name of at most 64 letters, "
                                    "digits, '-' and '_'");
    return name;
}

bool is_b210(const Kwargs& args) { return number_option(args, "b210", 0, {0, 1}) > 0; }

RangeList rate_options(const Kwargs& args)
{
    if (!args.count("rates"))
        return {any_rate};
    RangeList rates;
    std::istringstream items(args.at("rates") + "/");
    for (string item; std::getline(items, item, '/');) {
        const size_t colon = item.find(':');
        const string last = colon == string::npos ? item : item.substr(colon + 1);
        const double low = number_in(item.substr(0, colon), "rate", any_rate);
        rates.emplace_back(low, number_in(last, "rate", {low, any_rate.maximum()}));
    }
    // UHD wants them in order.
    std::sort(rates.begin(), rates.end(),
              [](const Range& a, const Range& b) { return a.minimum() < b.minimum(); });
    return rates;
}

unsigned seed_option(const Kwargs& args) { return number_option(args, "seed", 0, {0, 4e9}); }

front_end_options fault_options(const Kwargs& args)
{
    front_end_options options{{}, seed_option(args)};
    for (const auto& name : kernel::impairments::names())
        if (args.count(name))
            options.settings[name] = number_option(args, name, 0, {-1e9, 1e9});
    return options;
}

transmit_chain::settings transmit_options(const Kwargs& args)
{
    return {number_option(args, "latency", 0.02, {1e-4, 1}), queue_option(args, "num_send_frames"),
            number_option(args, "drop_every", 0, {0, 1e6}),
            number_option(args, "settling", 0, {0, 1})};
}

propagation::settings propagation_options(const Kwargs& args)
{
    const Range losses(0, 200);
    propagation::settings chosen{number_option(args, "loss", 30, losses), {}, fading_options(args)};
    if (args.count("isolation"))
        chosen.isolation = number_option(args, "isolation", 0, losses);
    return chosen;
}

receive_chain::impairments receive_options(const Kwargs& args)
{
    return {number_option(args, "noise", -INFINITY, {-200, 0}),
            number_option(args, "overflow_every", 0, {0, 1e6}),
            queue_option(args, "num_recv_frames")};
}

transmit_chain::policy policy_option(const Kwargs& args)
{
    const auto found = args.find("underflow_policy");
    if (found == args.end() || found->second == "next_packet")
        return transmit_chain::policy::next_packet;
    if (found->second == "next_burst")
        return transmit_chain::policy::next_burst;
    throw std::invalid_argument("the virtual radio's underflow_policy must be next_packet or "
                                "next_burst, not '" +
                                found->second + "'");
}

} // namespace gr::otfsftn::virtual_radio

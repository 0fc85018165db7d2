// SPDX-License-Identifier: GPL-3.0-or-later
#include "options.h"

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

front_end_options fault_options(const Kwargs& args)
{
    front_end_options options{{}, static_cast<unsigned>(number_option(args, "seed", 0, {0, 4e9}))};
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

receive_chain::impairments receive_options(const Kwargs& args)
{
    return {number_option(args, "loss", 30, {0, 200}),
            number_option(args, "noise", -INFINITY, {-200, 0}),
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

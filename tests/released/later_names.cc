// SPDX-License-Identifier: GPL-3.0-or-later
// The header paths and the names of version 0.2.0 that have moved since. It must go on compiling.
#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/coding/plan_codec.h>
#include <gnuradio/otfsftn/kernel/framing/air_format.h>
#include <gnuradio/otfsftn/kernel/framing/air_header.h>
#include <gnuradio/otfsftn/receiver_back.h>

using namespace gr::otfsftn::kernel;

static_assert(air_version == 1 && frame_scheduler::plan_lifetime > 0);

bool decodes(receiver& end, transmitter& sender, const received_burst& burst)
{
    const link_settings settings{1, 2, 0.1, 3};
    sender.follow(nullptr, settings.retries);
    sender.next({}, sender.deadline().value_or(0), 1);
    end.request_paths();
    end.demodulator().set_plan_finder([](const air_header&) { return plan_ptr(); });
    const burst_report report = end.demodulator().demodulate(burst);
    const auto& [found, symbols] = burst;
    const auto& [frames, messages] = end.receive_burst({found, symbols});
    return report.status == burst_status::ok && frames.size() > messages.size();
}

double scaled_delay(std::vector<channel_path> paths)
{
    paths.push_back({1.0, 2, 0.01});
    for (auto& [gain, delay, doppler] : paths)
        gain *= delay + doppler;
    const auto [gain, delay, doppler] = paths.back();
    return gain.real() * delay * doppler;
}

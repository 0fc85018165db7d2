// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <memory>

/// The names of version 0.1.0 for classes that are now named for their stage.
namespace gr::otfsftn
{

using burst_encoder = class fused_transmitter;
using burst_synchronizer = class receiver_front;
using burst_decoder = class receiver_back;

namespace kernel
{

using air_plan = class frame_plan;
using air_plan_ptr = std::shared_ptr<const frame_plan>;
using burst_coding = class plan_codec;
using burst_demodulator = class demodulator;
using burst_detector = class frame_synchronizer;
using burst_modulator = class modulator;
using burst_receiver = class receiver;
using burst_sender = class transmitter;

} // namespace kernel
} // namespace gr::otfsftn

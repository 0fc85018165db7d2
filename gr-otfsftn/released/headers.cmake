# The header paths of earlier versions. Each is made here, and forwards to today's header.
set(OTFSFTN_FORWARDING_DIR ${PROJECT_BINARY_DIR}/released/include)

function(forward released current)
  file(CONFIGURE OUTPUT ${OTFSFTN_FORWARDING_DIR}/gnuradio/otfsftn/${released}.h @ONLY CONTENT
"// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/@current@.h>
#include <gnuradio/otfsftn/released_names.h>
")
endfunction()

foreach(header
    channel/channel channel/noise coding/crc coding/frame_codec coding/interleaver
    coding/segmented_code air/air_format air/air_header ldpc/ldpc mapping/qam numerics/fft
    numerics/instruction_set numerics/mailbox numerics/tridiagonal numerics/types
    precoding/mode_basis precoding/plan_request pulse/air_pulse pulse/pulse_filter)
  cmake_path(GET header FILENAME name)
  forward(kernel/${name} kernel/${header})
endforeach()
forward(kernel/air_plan kernel/precoding/frame_plan)
forward(kernel/burst_coding kernel/framing/plan_codec)
forward(kernel/burst_demodulator kernel/chain/demodulator)
forward(kernel/burst_detector kernel/synchronization/frame_synchronizer)
forward(kernel/burst_modulator kernel/chain/modulator)
forward(kernel/burst_receiver kernel/chain/receiver)
forward(kernel/burst_sender kernel/chain/transmitter)
forward(kernel/framer kernel/coding/scrambler)
forward(kernel/coding/plan_codec kernel/framing/plan_codec)
forward(kernel/framing/air_format kernel/air/air_format)
forward(kernel/framing/air_header kernel/air/air_header)
forward(burst_decoder receiver_back)
forward(burst_encoder fused_transmitter)
forward(burst_synchronizer receiver_front)

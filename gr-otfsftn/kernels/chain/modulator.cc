// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/modulator.h>

#include "kernels/framing/burst_framer.h"
#include "kernels/precoding/isfft_precoder.h"
#include "kernels/pulse/pulse_shaper.h"

#include <stdexcept>

namespace gr::otfsftn::kernel
{

struct modulator::stages {
    air_format_ptr format;
    burst_framer framer;
    pulse_shaper shaper;
    plan_codec codec{};
    isfft_precoder precoder{};
    std::vector<uint8_t> payload{};
    std::vector<cfloat> precoded = std::vector<cfloat>(format->payload_symbols());
    std::vector<cfloat> framed = std::vector<cfloat>(framer.symbols());
};

modulator::modulator(air_format_ptr format, int lead_in, std::optional<double> backoff_db)
    : d_stages(new stages{format, {format, lead_in}, {format->pulse().rrc(), backoff_db}})
{
}

modulator::modulator(modulator&&) noexcept = default;
modulator& modulator::operator=(modulator&&) noexcept = default;
modulator::~modulator() = default;

const air_format_ptr& modulator::format() const { return d_stages->format; }
size_t modulator::samples() const { return d_stages->framed.size() * format()->pulse().sps(); }
uint64_t modulator::clipped_samples() const { return d_stages->shaper.clipped_samples(); }

void modulator::modulate(air_header header, const frame_plan& plan, const uint8_t* payload,
                         cfloat* out)
{
    auto& self = *d_stages;
    if (plan.format() != self.format)
        throw std::invalid_argument("the plan was made for another air format");
    header.fill(payload, plan.payload_bytes(), self.payload);
    const auto& symbols = self.codec.encode_payload(plan, self.payload.data());
    self.precoder.precode(plan, symbols.data(), self.precoded.data());
    self.framer.frame(header, plan, self.precoded.data(), self.framed.data());
    self.shaper.shape_burst(self.framed.data(), self.framed.size(), out);
}

} // namespace gr::otfsftn::kernel

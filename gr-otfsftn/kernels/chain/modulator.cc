// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/modulator.h>

#include "kernels/framing/burst_framer.h"
#include "kernels/precoding/isfft_precoder.h"
#include "kernels/pulse/pulse_shaper.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <stdexcept>

namespace gr::otfsftn::kernel
{

struct modulator::stages {
    air_format_ptr format;
    burst_framer framer;
    pulse_shaper shaper;
    plan_codec codec{};
    isfft_precoder precoder{};
    std::vector<cfloat> mapped{}, precoded{}, framed{};
};

modulator::modulator(air_format_ptr format, int lead_in, std::optional<double> backoff_db)
    : d_stages(new stages{format, {*format, lead_in}, {format->pulse().rrc(), backoff_db}})
{
}

modulator::modulator(modulator&&) noexcept = default;
modulator& modulator::operator=(modulator&&) noexcept = default;
modulator::~modulator() = default;

const air_format_ptr& modulator::format() const { return d_stages->format; }
size_t modulator::samples() const
{
    return d_stages->framer.symbols(*format(), {}) * format()->pulse().sps();
}
uint64_t modulator::clipped_samples() const { return d_stages->shaper.clipped_samples(); }

void modulator::set_backoff_db(std::optional<double> backoff_db)
{
    d_stages->shaper.set_backoff_db(backoff_db);
}

void modulator::modulate(air_header header, const frame_plan& plan, const uint8_t* payload,
                         cfloat* out)
{
    if (!plan.format() || !(plan.format()->layout() == format()->layout()))
        throw std::invalid_argument("the plan was made for another air format");
    name_plan(plan, header);
    std::vector<uint8_t> filled, bits(plan.coded_bits());
    header.fill(payload, plan.payload_bytes(), filled);
    d_stages->codec.codec_for(plan).encode(filled.data(), bits.data(),
                                           header.crc_mask(filled.size()), header.redundancy);
    std::vector<cfloat> made;
    modulate({plan_ptr(plan_ptr(), &plan), {{header, std::move(bits)}}}, made);
    std::copy(made.begin(), made.end(), out);
}

void modulator::modulate(const coded_burst& burst, std::vector<cfloat>& samples)
{
    if (burst.frames.empty())
        return samples.clear();
    auto& self = *d_stages;
    const auto& plan = *burst.plan;
    if (!plan.format() || !plan.format()->same_link(*self.format))
        throw std::invalid_argument("the plan was made for another air format");
    auto header = burst.frames[0].header;
    header.frames = burst.frames.size();
    const size_t n = plan.symbols();
    self.mapped.resize(n);
    self.precoded.resize(header.frames * n);
    for (int f = 0; f < header.frames; ++f) {
        const auto& own = burst.frames[f].plan ? *burst.frames[f].plan : plan;
        if (own.symbols() != n || burst.frames[f].bits.size() != own.coded_bits())
            throw std::invalid_argument("a frame has other bits than its plan takes");
        qam_map(burst.frames[f].bits.data(), own.bits().data(), n, self.mapped.data());
        self.precoder.precode(own, self.mapped.data(), &self.precoded[f * n]);
    }
    self.framed.resize(self.framer.symbols(*plan.format(), header));
    self.framer.frame(header, plan, self.precoded.data(), self.framed.data());
    samples.resize(self.framed.size() * self.format->pulse().sps());
    self.shaper.shape_burst(self.framed.data(), self.framed.size(), samples.data());
}

} // namespace gr::otfsftn::kernel

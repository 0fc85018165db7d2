// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>

#include <algorithm>

namespace gr::otfsftn::kernel
{

transmitter::transmitter(plan_ptr default_plan, int lead_in, std::optional<double> backoff_db,
                         link_settings settings)
    : frame_scheduler(default_plan, settings),
      d_modulator(default_plan->format(), lead_in, backoff_db)
{
    set_lead_in(lead_in);
}

void transmitter::modulate(const coded_burst& burst, std::vector<cfloat>& samples)
{
    d_modulator.modulate(burst, samples);
    samples.resize(samples.size() + burst.pause);
    d_samples += samples.size();
    d_clipped = d_modulator.clipped_samples();
}

void transmitter::send(cfloat* out)
{
    if (idle())
        throw std::logic_error("there is no PDU to send");
    std::vector<cfloat> samples;
    modulate(next({}, 0, 1), samples);
    if (samples.size() != burst_samples())
        throw std::logic_error("a burst of another length needs next() and modulate()");
    std::copy(samples.begin(), samples.end(), out);
}

} // namespace gr::otfsftn::kernel

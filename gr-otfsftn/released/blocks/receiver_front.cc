// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/receiver_front.h>

#include "blocks/synchronization/burst_search.h"

namespace gr::otfsftn
{
namespace
{

class receiver_front_impl final : public burst_search<receiver_front>
{
public:
    explicit receiver_front_impl(kernel::air_format_ptr format)
        : burst_search("receiver_front", format)
    {
    }

private:
    void take_burst(frame<gr_complex>& out) override
    {
        auto burst = d_synchronizer.pop_burst();
        if (!burst)
            return;
        out.items = std::move(burst->symbols);
        out.set(d_key, pmt::make_any(burst->found));
    }

    const pmt::pmt_t d_key = pmt::intern("acquisition");
};

} // namespace

receiver_front::sptr receiver_front::make(kernel::air_format_ptr format)
{
    return gnuradio::make_block_sptr<receiver_front_impl>(std::move(format));
}

} // namespace gr::otfsftn

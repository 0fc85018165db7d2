// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/burst_synchronizer.h>

#include "blocks/common/frame_stream.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/otfsftn/kernel/burst_estimator.h>

namespace gr::otfsftn
{
namespace
{

/// Samples that are searched at once: few enough to stay in the cache.
constexpr size_t chunk = 8192;

class burst_synchronizer_impl : public burst_synchronizer
{
public:
    explicit burst_synchronizer_impl(kernel::air_format_ptr format)
        : burst_synchronizer("burst_synchronizer", io_signature::make(1, 1, sizeof(gr_complex)),
                             io_signature::make(1, 1, sizeof(gr_complex))),
          d_detector(format), d_estimator(format)
    {
        set_tag_propagation_policy(TPP_DONT);
    }

    void forecast(int, gr_vector_int& required) override { required[0] = d_writer.idle() ? 1 : 0; }

    kernel::input_statistics statistics() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_statistics;
    }

private:
    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        size_t consumed = 0, produced = 0;
        while (produced < space) {
            produced = d_writer.write(*this, static_cast<gr_complex*>(out), produced, space);
            if (!d_writer.idle() || take_burst())
                continue;
            if (consumed == available)
                break;
            const size_t count = std::min(available - consumed, chunk);
            d_detector.push(static_cast<const gr_complex*>(in) + consumed, count);
            consumed += count;
            take_burst();
        }
        consume_each(consumed);
        const std::lock_guard lock(d_mutex);
        d_statistics = d_detector.statistics();
        return produced;
    }

    bool take_burst()
    {
        auto burst = d_detector.pop();
        if (!burst)
            return false;
        d_estimator.estimate(*burst);
        auto& result = d_writer.next();
        result.items = std::move(burst->symbols);
        result.set(d_key, pmt::make_any(burst->found));
        return true;
    }

    const pmt::pmt_t d_key = pmt::intern("acquisition");
    kernel::burst_detector d_detector;
    kernel::burst_estimator d_estimator;
    frame_writer<gr_complex> d_writer;
    mutable std::mutex d_mutex;
    kernel::input_statistics d_statistics;
};

} // namespace

burst_synchronizer::sptr burst_synchronizer::make(kernel::air_format_ptr format)
{
    return gnuradio::make_block_sptr<burst_synchronizer_impl>(std::move(format));
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/guarded_block.h>

#include "blocks/common/wiring.h"

namespace gr::otfsftn
{

std::string guarded_block::failure() const
{
    const std::lock_guard lock(d_failure_mutex);
    return d_failure;
}

void guarded_block::keep_failure(const std::string& reason)
{
    d_logger->error("{:s}", reason);
    const std::lock_guard lock(d_failure_mutex);
    d_failure = reason;
}

void guarded_block::give_up(const std::string& reason)
{
    keep_failure(reason);
    d_given_up = true;
}

int guarded_block::general_work(int noutput_items, gr_vector_int& ninput_items,
                                gr_vector_const_void_star& input_items,
                                gr_vector_void_star& output_items)
{
    const bool reads = !input_items.empty(), writes = !output_items.empty();
    if (d_given_up)
        return WORK_DONE;
    d_second_output = output_items.size() > 1 ? output_items[1] : nullptr;
    try {
        return guarded_work(reads ? input_items[0] : nullptr, reads ? ninput_items[0] : 0,
                            writes ? output_items[0] : nullptr, writes ? noutput_items : 0);
    } catch (const std::exception& error) {
        is_news(*this, trouble::failure);
        keep_failure(error.what());
        return WORK_DONE;
    }
}

} // namespace gr::otfsftn

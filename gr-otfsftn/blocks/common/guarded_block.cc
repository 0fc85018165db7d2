// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/guarded_block.h>

#include "blocks/common/interruption.h"
#include "blocks/common/wiring.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>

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

bool guarded_block::check_topology(int, int noutputs)
{
    // GNU Radio overwrites a buffer's limit with its size, and then ignores the minimum.
    d_buffer_limits.resize(noutputs, -1);
    for (int port = 0; port < noutputs; ++port) {
        expand_minmax_buffer(port);
        if (detail() && port < detail()->noutputs() &&
            max_output_buffer(port) == long(detail()->output(port)->bufsize()))
            set_max_output_buffer(port, d_buffer_limits[port]);
        d_buffer_limits[port] = max_output_buffer(port);
    }
    return true;
}

bool guarded_block::start()
{
    d_was_unlocked = std::exchange(d_last_run, detail()).lock() == detail();
    if (std::exchange(d_has_finished, false))
        retract_done(*this);
    if (std::exchange(d_has_run, true))
        drop_partial_frames();
    return true;
}

bool guarded_block::stop()
{
    d_has_finished = detail() && (detail()->done() || finished());
    return true;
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
    } catch (const work_interrupted&) {
        clear_finished(); // or else writing nothing would end a closed source's stream
        return 0;
    } catch (const std::exception& error) {
        is_news(*this, trouble::failure);
        keep_failure(error.what());
        return WORK_DONE;
    }
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/wiring.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/block_registry.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/sync_block.h>
#include <gnuradio/tagged_stream_block.h>

#include <chrono>
#include <map>
#include <mutex>
#include <thread>

namespace gr::otfsftn
{
namespace
{

gr::block* upstream(gr::block& block)
{
    const auto detail = block.detail();
    return detail && detail->ninputs() > 0 ? detail->input(0)->buffer()->link().get() : nullptr;
}

gr::block& source_of(gr::block& block)
{
    auto* before = upstream(block);
    return before ? source_of(*before) : block;
}

} // namespace

bool is_news(gr::block& reporter, trouble kind)
{
    // Never destroyed, since a flowgraph may still run as the program exits.
    static auto& worst_by_source = *new std::map<long, trouble>;
    static std::mutex mutex;

    const std::lock_guard lock(mutex);
    const auto [entry, added] = worst_by_source.try_emplace(source_of(reporter).unique_id(), kind);
    return added || std::exchange(entry->second, std::max(entry->second, kind)) < kind;
}

void advise(gr::block& reporter, trouble kind, const std::string& text)
{
    if (is_news(reporter, kind))
        gr::logger(reporter.name()).warn("{:s}", text);
}

void let_readers_finish(gr::block& block)
{
    const auto detail = block.detail();
    if (!detail || detail->noutputs() == 0)
        return;
    const auto buffer = detail->output(0);
    const auto give_up_at = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    for (size_t k = 0; k < buffer->nreaders(); ++k) {
        const auto next = buffer->reader(k)->link();
        // A synchronizer that finds nothing knows less than the block before it.
        if (!next || next->name() == "frame_synchronizer")
            continue;
        while (next->detail() && !next->detail()->done() &&
               std::chrono::steady_clock::now() < give_up_at)
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
}

void retract_done(gr::block& block)
{
    const auto ports = block.message_ports_out();
    for (size_t k = 0; k < pmt::length(ports); ++k)
        for (auto ends = block.message_subscribers(pmt::vector_ref(ports, k)); pmt::is_pair(ends);
             ends = pmt::cdr(ends))
            global_block_registry.block_lookup(pmt::caar(ends))
                ->delete_head_nowait(pmt::intern("system"));
}

bool has_unread_output(gr::block& block)
{
    const auto buffer = block.detail()->output(0);
    const thread::scoped_lock lock(*buffer->mutex());
    for (size_t k = 0; k < buffer->nreaders(); ++k)
        if (buffer->reader(k)->items_available() > 0)
            return true;
    return false;
}

bool is_held_back_after(gr::block& block)
{
    const auto detail = block.detail();
    for (int port = 0; detail && port < detail->noutputs(); ++port) {
        const auto buffer = detail->output(port);
        if (buffer->get_sizeof_item() != sizeof(gr_complex))
            continue;
        for (size_t k = 0; k < buffer->nreaders(); ++k) {
            const auto next = buffer->reader(k)->link();
            if (!next || !next->detail() || next->detail()->sink_p())
                continue;
            if (next->history() > 1 || next->output_multiple_set() || next->relative_rate() != 1 ||
                is_held_back_after(*next))
                return true;
        }
    }
    return false;
}

size_t awaited_packet(gr::block& block)
{
    const auto buffer = block.detail()->output(0);
    for (size_t k = 0; k < buffer->nreaders(); ++k) {
        const auto next = buffer->reader(k)->link();
        if (!next || !next->detail() || next->detail()->ninputs() != 1)
            continue;
        gr_vector_int required(1);
        if (dynamic_cast<tagged_stream_block*>(next.get()))
            next->forecast(0, required);
        else if (dynamic_cast<sync_block*>(next.get()) && next->relative_rate() == 1 &&
                 !next->detail()->sink_p())
            required[0] = awaited_packet(*next);
        if (required[0] > 1)
            return required[0];
    }
    return 0;
}

bool is_fed_by_sender(gr::block& block)
{
    const auto detail = block.detail();
    for (int port = 0; detail && port < detail->ninputs(); ++port)
        if (const auto before = detail->input(port)->buffer()->link())
            if (before->has_msg_port(pmt::intern("reciprocity")) || is_fed_by_sender(*before))
                return true;
    return false;
}

std::optional<bool> is_fed_by_radio(gr::block& block)
{
    auto& source = source_of(block);
    const auto is_named = [&](const char* start) { return source.name().rfind(start, 0) == 0; };
    // gr-uhd and gr-soapy take their settings on these ports. gr-iio has none.
    if (source.has_msg_port(pmt::intern("command")) || source.has_msg_port(pmt::intern("cmd")) ||
        is_named("fmcomms") || is_named("device_source"))
        return true;
    return is_named("file_") ? std::optional(false) : std::nullopt;
}

gr::block* next_named(gr::block& block, const std::string& name)
{
    const auto detail = block.detail();
    for (size_t k = 0; detail && detail->noutputs() > 0 && k < detail->output(0)->nreaders(); ++k)
        if (auto* next = detail->output(0)->reader(k)->link().get())
            if (auto* found = next->name() == name ? next : next_named(*next, name))
                return found;
    return nullptr;
}

std::string upstream_name(gr::block& block)
{
    const auto* before = upstream(block);
    return before ? before->name() : "";
}

} // namespace gr::otfsftn

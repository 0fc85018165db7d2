// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/wiring.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <map>
#include <mutex>

namespace gr::otfsftn
{
namespace
{

gr::block* upstream(gr::block& block)
{
    const auto detail = block.detail();
    return detail && detail->ninputs() > 0 ? detail->input(0)->buffer()->link().get() : nullptr;
}

} // namespace

bool is_news(gr::block& reporter, trouble kind)
{
    // Never destroyed, since a flowgraph may still run as the program exits.
    static auto& worst_by_source = *new std::map<long, trouble>;
    static std::mutex mutex;

    gr::block* source = &reporter;
    while (auto* before = upstream(*source))
        source = before;
    const std::lock_guard lock(mutex);
    const auto [entry, added] = worst_by_source.try_emplace(source->unique_id(), kind);
    return added || std::exchange(entry->second, std::max(entry->second, kind)) < kind;
}

void advise(gr::block& reporter, trouble kind, const std::string& text)
{
    if (is_news(reporter, kind))
        gr::logger(reporter.name()).warn("{:s}", text);
}

std::string upstream_name(gr::block& block)
{
    const auto* before = upstream(block);
    return before ? before->name() : "";
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <optional>

namespace gr::otfsftn
{

/// What can be wrong with a chain, from the least to the worst.
enum class trouble { plans, frames, failure };

/// Whether no block of this chain has yet reported such trouble, or worse. One fault shows in many
/// blocks, and the user should hear of it once.
bool is_news(gr::block& reporter, trouble kind);

/// Logs a warning if it is news.
void advise(gr::block& reporter, trouble kind, const std::string& text);

/// The name of the block that feeds this one. Any other block between two stages may stand for the
/// stage that is missing there, so only a direct connection shows a gap.
std::string upstream_name(gr::block& block);

/// The first block of this name that the stream goes on to, or null.
gr::block* next_named(gr::block& block, const std::string& name);

/// Whether the samples come from a sender in the same flowgraph, with no radio between. Such
/// samples can wait.
bool is_fed_by_sender(gr::block& block);

/// Whether the samples come from a radio's driver, and so cannot wait. False for a stored
/// recording, and nothing for a source that may be either, such as a socket.
std::optional<bool> is_fed_by_radio(gr::block& block);

/// What to do about a chain for a known channel that meets another.
inline const std::string go_on_the_air =
    "Behind a block that delays or filters, such as a Channel Model or a radio, give the "
    "frame_encoder AirPlans and add a burst_framer, a frame_synchronizer and a channel_estimator.";

/// Is true the 1st, 2nd, 4th, 8th ... time, so that a fault which repeats does not flood the log.
inline bool is_worth_logging(uint64_t count) { return (count & (count - 1)) == 0; }

/// Whether a filter, a resampler or a delay lies downstream, which keeps the end of a stream.
bool is_held_back_after(gr::block& block);

/// The samples of a packet that a tagged-stream block downstream has begun to wait for, or 0. It
/// keeps that length through a restart. Only for start(), while no block works.
size_t awaited_packet(gr::block& block);

/// Waits, for up to a second, until the next blocks have ended. They may know a graver cause of a
/// trouble that this block is about to report.
void let_readers_finish(gr::block& block);

/// For the start of a block that has finished before. It told all its listeners so, and those that
/// had already ended would take the word for the end of the new run.
void retract_done(gr::block& block);

/// Whether an output holds items that a next block has yet to read.
bool has_unread_output(gr::block& block);

} // namespace gr::otfsftn

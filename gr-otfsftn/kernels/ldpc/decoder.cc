// SPDX-License-Identifier: GPL-3.0-or-later
//
// Layered belief propagation in 16-bit fixed point, one lane per check of a row. A check sends its
// least reliable bit the sum-product message, and all its other bits one common magnitude.
#include "kernels/ldpc/decoder.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/ldpc/decoder.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::ldpc::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using tag = hn::CappedTag<int16_t, max_lanes>;
using vec = hn::Vec<tag>;

/// Fixed-point steps per unit of log-likelihood ratio.
constexpr int unit = 32;
/// Below message_limit, so that one check can overrule any received value.
constexpr int16_t received_limit = 24 * unit;
constexpr int16_t message_limit = 32 * unit;
constexpr int16_t filler_belief = 8 * message_limit;
// No belief can overflow, for no column has more than 30 checks.
static_assert(received_limit + 30 * message_limit <= INT16_MAX);

/// Rounds by hand, because the instruction sets break ties differently.
template <typename D>
HWY_INLINE void quantise_lanes(D d, const float* llr, int16_t* out)
{
    auto value = hn::Mul(hn::LoadU(d, llr), hn::Set(d, unit));
    value = hn::IfThenZeroElse(hn::IsNaN(value), value);
    const auto size =
        hn::Min(hn::Add(hn::Abs(value), hn::Set(d, 0.5f)), hn::Set(d, received_limit));
    const hn::Rebind<int16_t, D> narrow;
    const auto whole = hn::ConvertTo(hn::RebindToSigned<D>(), hn::CopySignToAbs(size, value));
    hn::StoreU(hn::DemoteTo(narrow, whole), narrow, out);
}

void quantise(const float* llr, size_t n, int16_t* out)
{
    const hn::ScalableTag<float> d;
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d))
        quantise_lanes(d, llr + i, out + i);
    for (; i < n; ++i)
        quantise_lanes(hn::CappedTag<float, 1>(), llr + i, out + i);
}

/// Sets memory.codeword to the sum of the checks' messages to each bit.
void sum_messages(decoder_memory& memory)
{
    const size_t z = memory.code.lifting;
    for (uint16_t column = 0; column < memory.code.columns(); ++column) {
        const int16_t *belief = memory.rotated({column, 0}), *channel = &memory.channel[column * z];
        int16_t* sum = &memory.codeword[column * z];
        for (size_t i = 0; i < z; ++i)
            sum[i] = belief[i] - channel[i];
    }
}

/// Undoes the rate matching and sets the beliefs to what the channel says.
void load_beliefs(decoder_memory& memory, const float* llr, bool resuming)
{
    const graph& code = memory.code;
    const size_t z = code.lifting;
    quantise(llr, code.coded_bits, memory.received.data());
    if (resuming)
        sum_messages(memory);
    else
        std::fill_n(memory.messages.get(), memory.edges * memory.width, 0);

    int16_t* channel = memory.channel.data();
    std::fill(memory.channel.begin(), memory.channel.end(), 0);
    std::fill(channel + code.info_bits, channel + code.info_columns * z, filler_belief);
    code.for_each_run([&](size_t offset, size_t position, size_t length) {
        const int16_t* received = &memory.received[offset];
        for (size_t i = 0; i < length; ++i)
            channel[position + i] = std::clamp<int16_t>(channel[position + i] + received[i],
                                                        -received_limit, received_limit);
    });

    int16_t* beliefs = resuming ? memory.codeword.data() : channel;
    for (size_t i = 0, n = resuming ? memory.channel.size() : 0; i < n; ++i)
        beliefs[i] += channel[i];
    for (size_t column = 0; column < code.columns(); ++column)
        for (size_t start = 0; start < z + memory.width; start += z)
            std::copy_n(beliefs + column * z, std::min(z, z + memory.width - start),
                        memory.column(column) + start);
    memory.rotation.fill(0);
    memory.loaded = true;
}

void write_extrinsic(decoder_memory& memory, float* llr)
{
    sum_messages(memory);
    memory.code.for_each_run([&](size_t offset, size_t position, size_t length) {
        const int16_t* sum = &memory.codeword[position];
        for (size_t i = 0; i < length; ++i)
            llr[offset + i] = sum[i] * (1.0f / unit);
    });
}

/// max(a - b, 0), for a and b that are not negative.
HWY_INLINE vec excess(vec a, vec b)
{
    const hn::RebindToUnsigned<tag> du;
    return hn::BitCast(tag(), hn::SaturatedSub(hn::BitCast(du, a), hn::BitCast(du, b)));
}

/// The reliability of the sum of two bits: min(a, b) - f(|a - b|) + f(a + b), where
/// f(x) = ln(1 + exp(-x)) is taken as max(0, (knee - x) / 4).
HWY_INLINE vec combine(vec a, vec b)
{
    const vec knee = hn::Set(tag(), 5 * unit / 2);
    const vec low = hn::Min(a, b), high = hn::Max(a, b);
    const vec loss = hn::Min(excess(hn::Add(knee, low), high), hn::Add(low, low));
    return hn::Sub(low, hn::ShiftRight<2>(loss));
}

/// What the checks of a row have learnt from all their bits.
struct row_summary {
    alignas(64) int16_t parity[max_lifting]; ///< In the sign bit.
    alignas(64) int16_t weakest[max_lifting];
    alignas(64) int16_t others[max_lifting]; ///< The combined reliability without the weakest.
};

/// So many vectors of checks from the i-th on, side by side, since each waits for its own sums.
template <size_t Vectors>
HWY_INLINE void listen_at(size_t i, const int16_t* const* beliefs, size_t degree, int16_t* messages,
                          row_summary& summary)
{
    const tag d;
    const size_t lanes = hn::Lanes(d);
    vec parity[Vectors], weakest[Vectors], others[Vectors];
    for (size_t v = 0; v < Vectors; ++v) {
        parity[v] = hn::Zero(d);
        weakest[v] = others[v] = hn::Set(d, message_limit);
    }
    for (size_t e = 0; e < degree; ++e)
        for (size_t v = 0; v < Vectors; ++v) {
            const size_t check = i + v * lanes;
            int16_t* const message = messages + check * degree + e * lanes;
            const vec incoming = hn::Sub(hn::LoadU(d, beliefs[e] + check), hn::Load(d, message));
            hn::Store(incoming, d, message);
            parity[v] = hn::Xor(parity[v], incoming);
            const vec size = hn::Abs(incoming);
            others[v] = combine(others[v], hn::Max(size, weakest[v]));
            weakest[v] = hn::Min(size, weakest[v]);
        }
    for (size_t v = 0; v < Vectors; ++v) {
        hn::Store(parity[v], d, summary.parity + i + v * lanes);
        hn::Store(weakest[v], d, summary.weakest + i + v * lanes);
        hn::Store(others[v], d, summary.others + i + v * lanes);
    }
}

/// Replaces the row's messages by those from its bits, and summarises them.
HWY_INLINE void listen(const decoder_memory& memory, const std::vector<edge>& row,
                       int16_t* messages, row_summary& summary)
{
    const size_t degree = row.size(), z = memory.code.lifting, lanes = hn::Lanes(tag());
    const int16_t* beliefs[max_row_degree];
    for (size_t e = 0; e < degree; ++e)
        beliefs[e] = memory.rotated(row[e]);

    size_t i = 0;
    for (; i + lanes < z; i += 2 * lanes)
        listen_at<2>(i, beliefs, degree, messages, summary);
    if (i < z)
        listen_at<1>(i, beliefs, degree, messages, summary);
}

/// Replaces the row's messages by those to its bits, and adds them to the beliefs.
HWY_INLINE void answer(decoder_memory& memory, const std::vector<edge>& row, int16_t* messages,
                       const row_summary& summary)
{
    const tag d;
    const size_t degree = row.size(), z = memory.code.lifting;
    int16_t* beliefs[max_row_degree];
    for (size_t e = 0; e < degree; ++e) {
        beliefs[e] = memory.column(row[e].column);
        memory.rotation[row[e].column] = row[e].shift;
    }

    for (size_t i = 0; i < z; i += hn::Lanes(d)) {
        const vec parity = hn::Load(d, summary.parity + i);
        const vec weakest = hn::Load(d, summary.weakest + i);
        const vec others = hn::Load(d, summary.others + i);
        const vec all = combine(others, weakest);
        for (size_t e = 0; e < degree; ++e, messages += hn::Lanes(d)) {
            const vec incoming = hn::Load(d, messages);
            const vec size = hn::IfThenElse(hn::Eq(hn::Abs(incoming), weakest), others, all);
            const vec sign = hn::BroadcastSignBit(hn::Xor(parity, incoming));
            const vec outgoing = hn::Sub(hn::Xor(size, sign), sign);
            hn::Store(outgoing, d, messages);
            const vec belief = hn::Add(incoming, outgoing);
            int16_t* const target = beliefs[e] + i;
            hn::Store(belief, d, target);
            hn::StoreU(belief, d, target + z);
        }
    }
}

void iterate(decoder_memory& memory)
{
    row_summary summary;
    int16_t* messages = memory.messages.get();
    for (const size_t index : memory.schedule) {
        const auto& row = memory.code.rows[index];
        listen(memory, row, messages, summary);
        answer(memory, row, messages, summary);
        messages += row.size() * memory.width;
    }
}

bool checks_hold(const decoder_memory& memory)
{
    const tag d;
    for (const auto& row : memory.code.rows)
        for (size_t i = 0; i < memory.code.lifting; i += hn::Lanes(d)) {
            vec parity = hn::Zero(d);
            for (const auto edge : row)
                parity = hn::Xor(parity, hn::LoadU(d, memory.rotated(edge) + i));
            if (!hn::AllFalse(d, hn::Lt(parity, hn::Zero(d))))
                return false;
        }
    return true;
}

/// Writes the likelier value of each information bit. Returns whether each had one.
bool decide(decoder_memory& memory, uint8_t* bits)
{
    const size_t z = memory.code.lifting, n = memory.code.info_bits;
    int16_t* beliefs = memory.codeword.data();
    for (uint16_t column = 0; column < memory.code.info_columns; ++column)
        std::copy_n(memory.rotated({column, 0}), z, beliefs + column * z);
    uint8_t undecided = 0;
    for (size_t i = 0; i < n; ++i) {
        undecided |= beliefs[i] == 0;
        bits[i] = beliefs[i] < 0;
    }
    return !undecided;
}

ldpc_result run(decoder_memory& memory, uint8_t* bits, int max_iterations, bool stop_early)
{
    for (int iteration = 1;; ++iteration) {
        iterate(memory);
        if (iteration == max_iterations) {
            const bool decided = decide(memory, bits);
            return {decided && checks_hold(memory), iteration};
        }
        if (stop_early && checks_hold(memory) && decide(memory, bits))
            return {true, iteration};
    }
}

} // namespace gr::otfsftn::kernel::ldpc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel::ldpc
{

HWY_EXPORT(load_beliefs);
HWY_EXPORT(run);
HWY_EXPORT(write_extrinsic);

decoder_memory::decoder_memory(const graph& code)
    : code(code), width(round_up(code.lifting, max_lanes)), edges(0), schedule(code.rows.size()),
      received(code.coded_bits), channel(code.columns() * code.lifting), codeword(channel.size())
{
    for (const auto& row : code.rows)
        edges += row.size();
    beliefs = hwy::AllocateAligned<int16_t>(2 * width * code.columns());
    messages = hwy::AllocateAligned<int16_t>(width * edges);
    if (!beliefs || !messages)
        throw std::bad_alloc();

    // A row with both punctured columns has nothing to say until other rows have filled one in.
    const auto cost = [&](size_t index) {
        const auto& row = code.rows[index];
        return std::pair(row[1].column < punctured_columns, row.size());
    };
    std::iota(schedule.begin(), schedule.end(), 0);
    std::stable_sort(schedule.begin(), schedule.end(),
                     [&](size_t a, size_t b) { return cost(a) < cost(b); });
}

void load(decoder_memory& memory, const float* llr, bool resuming)
{
    HWY_DYNAMIC_DISPATCH(load_beliefs)(memory, llr, resuming && memory.loaded);
}

ldpc_result decode(decoder_memory& memory, uint8_t* bits, int max_iterations, bool stop_early)
{
    return HWY_DYNAMIC_DISPATCH(run)(memory, bits, max_iterations, stop_early);
}

void extrinsic(decoder_memory& memory, float* llr)
{
    if (!memory.loaded)
        throw std::logic_error("nothing has been decoded yet");
    HWY_DYNAMIC_DISPATCH(write_extrinsic)(memory, llr);
}

} // namespace gr::otfsftn::kernel::ldpc
#endif

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include "kernels/precoding/cell_loader.h"
#include "kernels/precoding/exact_design.h"

#include <gnuradio/otfsftn/kernel/numerics/lru_cache.h>

#include <list>
#include <mutex>

namespace gr::otfsftn::kernel
{
namespace
{

/// A header's tick must lie this near the one that the receiver's clock suggests.
constexpr int tick_slack = 64;
/// The entries of all of a frame's matrices: 16 MiB.
constexpr size_t largest_exact_plan = 1 << 21;
/// Two long bursts of the default frame.
constexpr size_t shared_design_bytes = 64 << 20;
/// A sender holds the plans of some 60 frames. So many symbols take 2 MiB.
constexpr size_t recycled_plans = 128, recycled_symbols = 1 << 18;

air_format_ptr laid_out(const air_format_ptr& link, const plan_request& request, bool spares)
{
    if (!link || !request.moves)
        throw std::invalid_argument("a moving plan needs a link, and a request that moves");
    // One request after another asks for the same few.
    thread_local lru_cache<std::pair<air_format_ptr, air_layout>, air_format_ptr> formats(4);
    const air_layout layout{request.layout.version, request.layout.slot, spares};
    return formats.get({link, layout}, [&] { return std::make_shared<air_format>(*link, layout); });
}

/// Each frame has a plan of its own, which takes the memory of one that nobody holds any longer.
std::shared_ptr<frame_plan> recycled_copy(const frame_plan& model)
{
    thread_local std::vector<std::shared_ptr<frame_plan>> made;
    const size_t most = std::min(recycled_plans, recycled_symbols / model.symbols());
    made.resize(std::min(made.size(), most));
    for (const auto& known : made)
        if (known.use_count() == 1) {
            auto plan = known; // orders the writing after the last holder's reading
            *plan = model;
            return plan;
        }
    auto plan = std::make_shared<frame_plan>(model);
    return made.size() < most ? made.emplace_back(plan) : plan;
}

/// The two ends of a link in one program, and the frames that share a design, make it once.
class shared_designs
{
public:
    using design_ptr = std::shared_ptr<const exact_design>;

    template <typename Design>
    design_ptr get(const air_format_ptr& format, const std::vector<uint8_t>& request, int64_t age,
                   Design design)
    {
        std::unique_lock lock(d_mutex);
        for (const auto& kept : d_entries)
            if (kept.age == age && kept.format->same_link(*format) && kept.request == request)
                return kept.made;
        lock.unlock();
        const auto made = std::make_shared<const exact_design>(design());
        lock.lock();
        d_entries.push_front({format, request, age, made});
        size_t bytes = 0;
        d_entries.remove_if([&](const entry& kept) {
            bytes += sizeof(cfloat) * kept.format->payload_symbols() * kept.format->layout().slot;
            return bytes > shared_design_bytes;
        });
        return made;
    }

private:
    struct entry {
        air_format_ptr format;
        std::vector<uint8_t> request;
        int64_t age;
        design_ptr made;
    };
    std::mutex d_mutex;
    std::list<entry> d_entries; ///< the latest first
};

exact_design design_at(const air_format& format, const plan_request& request, int64_t age)
{
    std::vector<channel_path> paths;
    for (const auto& path : request.model) {
        const channel_path at_start{cdouble(path.gain_re, path.gain_im) * 0x1p-14,
                                    path.delay * 0x1p-8, path.doppler * 0x1p-32,
                                    path.drift * 0x1p-44};
        const auto then = at_start.after(age);
        if (path.antenna == 0)
            paths.push_back({then.gain, then.delay, request.hold ? 0 : then.doppler});
    }
    return design_exactly(format, paths, request);
}

} // namespace

moving_plan::moving_plan(const air_format_ptr& link, plan_request request)
    : d_request(std::move(request)), d_packed(d_request.pack()),
      d_format(laid_out(link, d_request, d_request.layout.spares)),
      d_open_loop(std::make_shared<frame_plan>(laid_out(link, d_request, true), d_request.open_bits,
                                               d_request.open_rate_index))
{
    const size_t n = d_format->payload_symbols();
    if (d_request.has_cells())
        d_cells = std::make_unique<cell_loader>(*d_format, d_request);
    else if (n * d_request.layout.slot > largest_exact_plan)
        throw std::invalid_argument("the frame and its slots are too large for an exact precoder");
}

/// A request that no burst follows thus costs no transforms.
const frame_plan& moving_plan::model() const
{
    std::call_once(d_has_model, [&] {
        const size_t n = d_format->payload_symbols();
        d_model = std::make_shared<frame_plan>(d_format, d_request.plan_id, d_request.rate_index,
                                               std::vector<uint8_t>(n, 8), std::vector<float>(n, 1),
                                               std::vector<frame_plan::matrix>(), d_packed);
    });
    return *d_model;
}

moving_plan::~moving_plan() = default;

int64_t moving_plan::age_at(uint64_t sender_time) const
{
    // Times have 48 bits, and wrap.
    return int64_t((sender_time - d_request.model_time) << 16) / (1 << 16);
}

std::optional<uint32_t> moving_plan::tick_at(uint64_t sender_time) const
{
    const int64_t age = age_at(sender_time);
    if (!d_request.has_time || d_request.model.empty() || age < 0 || age >= d_request.model_horizon)
        return std::nullopt;
    return age / tick_symbols;
}

std::optional<uint32_t> moving_plan::tick_named(const air_header& header,
                                                uint64_t sender_time) const
{
    if (d_request.model.empty() ||
        header.plan_id / named_ticks != d_request.plan_id / named_ticks ||
        header.rate_index != d_request.rate_index || !(header.layout() == d_request.layout))
        return std::nullopt;
    const int64_t expected = age_at(sender_time) / tick_symbols;
    const int64_t tick = expected + int8_t(header.plan_id - expected);
    if (std::abs(tick - expected) > tick_slack || tick < 0 ||
        tick * tick_symbols >= d_request.model_horizon)
        return std::nullopt;
    return tick;
}

plan_ptr moving_plan::at(plan_moment moment) const
try {
    int64_t age = int64_t(moment.tick) * tick_symbols + tick_symbols / 2 +
                  int64_t(moment.frame) * d_format->stride();
    const int id = d_request.plan_id + moment.tick % named_ticks;
    if (d_cells) {
        const auto plan = recycled_copy(model());
        d_cells->load(age, {plan->d_bits, plan->d_amplitudes});
        plan->take_loading(id, moment);
        return plan;
    }
    if (const int hold = d_request.hold)
        age = (2 * (age >> hold) + 1) << (hold - 1);
    // It is never destroyed, since a flowgraph may still run as the program exits.
    static auto& designs = *new shared_designs;
    const auto made =
        designs.get(d_format, d_packed, age, [&] { return design_at(*d_format, d_request, age); });
    return std::make_shared<frame_plan>(
        d_format, id, d_request.rate_index, made->bits,
        std::vector<float>(made->powers.begin(), made->powers.end()), made->modes, d_packed,
        moment);
} catch (const std::invalid_argument&) {
    return nullptr; // the sender then goes open loop, and the receiver counts an unknown plan
}

} // namespace gr::otfsftn::kernel

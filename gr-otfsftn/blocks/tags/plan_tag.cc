// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/plan_tag.h"

#include "blocks/common/off_thread.h"
#include "blocks/tags/cpp_plans.h"

#include <mutex>

namespace gr::otfsftn
{
namespace
{

using kernel::plan_ptr;

/// A plan stays while a tag holds its description. Tags that were copied, or read from a file, do
/// not show that, so the latest others stay too, within these limits.
constexpr size_t spare_plans = 128, spare_bytes = 64 << 20;

size_t size_of(const kernel::frame_plan& plan)
{
    const size_t n = plan.symbols();
    if (plan.kind() == kernel::frame_plan::basis::dense)
        return 8 * n * plan.format()->slots().front().payload * 2;
    return plan.known() && !plan.known()->cyclic ? 12 * n * n : 16 * n;
}

class plan_cache
{
public:
    /// It is never destroyed, since a flowgraph may still run as the program exits.
    static plan_cache& shared()
    {
        static auto& cache = *new plan_cache;
        return cache;
    }

    std::function<plan_ptr(pmt::pmt_t)> builder;

    /// The entry of this description, which make() fills if it is new or had no plan.
    template <typename Make>
    std::shared_future<plan_ptr> get(const pmt::pmt_t& description, Make make)
    {
        const auto key = pmt::serialize_str(description);
        const std::lock_guard lock(d_mutex);
        auto& latest = d_cache.get(key, [] { return entry(); });
        if (!latest.plan.valid() || (is_ready(latest.plan) && !latest.size()))
            latest.plan = make();
        if (latest.tag.expired())
            latest.tag = description;
        evict();
        return latest.plan;
    }

private:
    struct entry {
        std::shared_future<plan_ptr> plan;
        std::weak_ptr<pmt::pmt_base> tag;

        /// 0 while it is built, and if that failed. Whoever awaits the plan meets the exception.
        size_t size() const
        try {
            return plan.valid() && is_ready(plan) && plan.get() ? size_of(*plan.get()) : 0;
        } catch (const std::exception&) {
            return 0;
        }
    };

    void evict()
    {
        size_t plans = 0, bytes = 0;
        d_cache.entries.remove_if([&](const auto& kept) {
            const entry& known = kept.second;
            if (!known.tag.expired())
                return false;
            const bool full = plans++ >= spare_plans || bytes >= spare_bytes;
            bytes += known.size();
            return full;
        });
    }

    std::mutex d_mutex;
    kernel::lru_cache<std::string, entry> d_cache{SIZE_MAX};
};

} // namespace

std::string frame_difference(const pmt::pmt_t& one, const pmt::pmt_t& other)
{
    for (const char* key : {"M", "N", "alpha", "beta", "spacing", "sps", "span", "slot", "guard"}) {
        if (pmt::is_null(find_entry(one, key)) || pmt::is_null(find_entry(other, key)))
            continue;
        if (const double a = number_at(one, key), b = number_at(other, key); a != b)
            return fmt::format("{} is {} and {}", key, a, b);
    }
    return "";
}

void require_same_frame(const pmt::pmt_t& other, const pmt::pmt_t& own, const std::string& whose)
{
    if (const auto difference = frame_difference(other, own); !difference.empty())
        throw std::invalid_argument(whose + " has another frame than this block (" + difference +
                                    "): give both the same");
}

pmt::pmt_t describe(const pmt::pmt_t& frame, const kernel::plan_request& request)
{
    constexpr const char* precoders[] = {"none", "fast", "evd", "evd-uniform", "optimal", "cyclic"};
    const auto description =
        make_dict({{"frame", frame},
                   {"precoder", pmt::intern(precoders[static_cast<int>(request.kind)])},
                   {"bits_per_symbol", pmt::from_long(request.bits_per_symbol)},
                   {"code_rate", to_pmt(kernel::fine_code_rates[request.rate_index])},
                   {"plan_id", pmt::from_long(request.plan_id)},
                   {"air_version", pmt::from_long(request.layout.version)},
                   {"slot", pmt::from_long(request.layout.slot)},
                   {"spares", pmt::from_bool(request.layout.spares)}});
    return request.plan_id ? with(description, {{"request", to_pmt(request.pack())}}) : description;
}

tagged_plan describe(const pmt::pmt_t& frame, plan_ptr plan)
{
    kernel::plan_request request;
    request.bits_per_symbol = plan->order();
    request.rate_index = plan->rate_index();
    request.layout = plan->format()->layout();
    if (plan->id())
        request = kernel::plan_request::parse(plan->request().data(), plan->request().size());
    auto description = describe(frame, request);
    if (const auto& moment = plan->moment())
        description = with(description, {{"plan_id", pmt::from_long(plan->id())},
                                         {"tick", pmt::from_long(moment->tick)},
                                         {"index", pmt::from_long(moment->frame)}});
    return {std::move(plan), description};
}

void set_plan_builder(std::function<plan_ptr(pmt::pmt_t)> builder)
{
    plan_cache::shared().builder = std::move(builder);
}

std::shared_future<plan_ptr> find_plan(const pmt::pmt_t& description)
{
    auto& cache = plan_cache::shared();
    return cache.get(description, [&] {
        return start_off_thread(
            [&cache, description] { return cache.builder ? cache.builder(description) : nullptr; });
    });
}

const kernel::frame_plan* plan_tags::read(const pmt::pmt_t& description)
{
    if (pmt::is_null(description))
        return nullptr;
    if (description != d_last.description) {
        if (!pmt::is_any(description) && !pmt::is_dict(description))
            throw std::invalid_argument("a plan tag must hold a dictionary");
        const auto plan = pmt::is_any(description) ? given_plan(description).plan
                                                   : await(find_plan(description)).get();
        if (!plan)
            throw std::invalid_argument("the plan in a tag comes out otherwise in this program, or "
                                        "not at all: give the matched_filter plans of its own");
        d_last = {plan, description};
    }
    return d_last.plan.get();
}

void plan_tags::remember(const tagged_plan& plan)
{
    if (plan.description == d_last.description)
        return;
    d_last = plan;
    plan_cache::shared().get(plan.description, [&] {
        std::promise<plan_ptr> given;
        given.set_value(plan.plan);
        return given.get_future().share();
    });
}

tagged_plan schedule_reader::get(const plan_schedule& schedule, uint64_t frame_number)
{
    if (!schedule.by_frame)
        return schedule.only;
    if (std::exchange(d_number, frame_number) != frame_number || !d_asked.valid())
        d_asked = start_off_thread([schedule, frame_number] { return schedule(frame_number); });
    await(d_asked);
    return std::exchange(d_asked, {}).get();
}

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <list>

namespace gr::otfsftn::kernel
{

/// Keeps the few values that were used last. A value stays where it is until it gives way.
template <typename Key, typename Value>
class lru_cache
{
public:
    /// It holds up to so many values.
    explicit lru_cache(size_t capacity) : d_capacity(capacity) {}

    /// The value of this key, from make() if there is none. evict(value) sees one that gives way.
    template <typename Make, typename Evict = void (*)(Value&)>
    Value& get(
        const Key& key, Make make, Evict evict = [](Value&) {})
    {
        const auto found = std::find_if(entries.begin(), entries.end(),
                                        [&](const auto& kept) { return kept.first == key; });
        if (found != entries.end())
            entries.splice(entries.begin(), entries, found);
        else
            entries.emplace_front(key, make());
        if (entries.size() > d_capacity) {
            evict(entries.back().second);
            entries.pop_back();
        }
        return entries.front().second;
    }

    std::list<std::pair<Key, Value>> entries; ///< the latest first

private:
    size_t d_capacity;
};

} // namespace gr::otfsftn::kernel

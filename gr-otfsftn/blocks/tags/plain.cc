// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tags/plain.h"

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn
{
namespace
{

[[noreturn]] void refuse(const char* name, const std::string& wanted)
{
    throw std::invalid_argument(std::string("a tag or message needs ") + wanted + " as its " +
                                name);
}

/// The forms that give a std::vector would copy it an item at a time.
template <typename T, typename From>
std::vector<T> converted(const pmt::pmt_t& vector, const From* (*elements)(pmt::pmt_t, size_t&))
{
    size_t size = 0;
    const From* items = pmt::length(vector) ? elements(vector, size) : nullptr;
    return std::vector<T>(items, items + size);
}

template <typename T>
std::vector<T> any_items(const pmt::pmt_t& vector)
{
    if constexpr (std::is_same_v<T, kernel::cfloat>) {
        if (pmt::is_c32vector(vector))
            return converted<T, kernel::cfloat>(vector, pmt::c32vector_elements);
        if (pmt::is_c64vector(vector))
            return converted<T, kernel::cdouble>(vector, pmt::c64vector_elements);
    }
    if (pmt::is_f32vector(vector))
        return converted<T, float>(vector, pmt::f32vector_elements);
    return pmt::is_f64vector(vector) ? converted<T, double>(vector, pmt::f64vector_elements)
                                     : std::vector<T>();
}

} // namespace

pmt::pmt_t make_dict(entries items)
{
    auto dict = pmt::make_dict();
    for (const auto& [key, value] : items)
        dict = pmt::dcons(pmt::cons(pmt::intern(key), value), dict);
    return dict;
}

pmt::pmt_t with(pmt::pmt_t dict, entries items)
{
    if (!pmt::is_dict(dict))
        throw std::invalid_argument("a tag that should hold a dictionary does not");
    // dict_add() would search the whole list for each key, with a dynamic cast at every step.
    std::vector<const pmt::pmt_base*> taken;
    for (auto rest = dict; !pmt::is_null(rest); rest = pmt::cdr(rest))
        taken.push_back(pmt::caar(rest).get());
    for (const auto& [name, value] : items) {
        const auto key = pmt::intern(name);
        dict = std::find(taken.begin(), taken.end(), key.get()) == taken.end()
                   ? pmt::dcons(pmt::cons(key, value), dict)
                   : pmt::dict_add(dict, key, value);
    }
    return dict;
}

pmt::pmt_t find_entry(const pmt::pmt_t& dict, const char* key)
{
    return pmt::is_dict(dict) ? pmt::dict_ref(dict, pmt::intern(key), pmt::PMT_NIL) : pmt::PMT_NIL;
}

double number_at(const pmt::pmt_t& dict, const char* key)
{
    const auto value = find_entry(dict, key);
    if (pmt::is_uint64(value))
        return pmt::to_uint64(value);
    if (!pmt::is_real(value) && !pmt::is_integer(value))
        refuse(key, "a number");
    return pmt::to_double(value);
}

long integer_at(const pmt::pmt_t& dict, const char* key, long low, long high)
{
    const double value = number_at(dict, key);
    if (!(value >= low && value <= high && value == std::floor(value)))
        refuse(key, "a whole number from " + std::to_string(low) + " to " + std::to_string(high));
    return value;
}

bool flag_at(const pmt::pmt_t& dict, const char* key)
{
    const auto value = find_entry(dict, key);
    if (!pmt::is_bool(value))
        refuse(key, "true or false");
    return pmt::to_bool(value);
}

template <typename T>
std::vector<T> items_of(const pmt::pmt_t& vector, const char* name, size_t size)
{
    auto items = any_items<T>(vector);
    if (items.empty() || (size && items.size() != size))
        refuse(name, "a vector of " + (size ? std::to_string(size) + " " : "") +
                         "floating-point numbers");
    return items;
}

template std::vector<float> items_of(const pmt::pmt_t&, const char*, size_t);
template std::vector<double> items_of(const pmt::pmt_t&, const char*, size_t);
template std::vector<kernel::cfloat> items_of(const pmt::pmt_t&, const char*, size_t);

} // namespace gr::otfsftn

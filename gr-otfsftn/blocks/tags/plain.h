// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/segmented_code.h>
#include <pmt/pmt.h>

#include <cmath>

namespace gr::otfsftn
{

// Plain PMTs, written and read. A Python block may have written them, so a reader takes any width
// of number, and throws std::invalid_argument with the name of what is missing or wrong.

using entries = std::initializer_list<std::pair<const char*, pmt::pmt_t>>;

pmt::pmt_t make_dict(entries items);
/// The dictionary with these entries added or replaced.
pmt::pmt_t with(pmt::pmt_t dict, entries items);

inline pmt::pmt_t to_pmt(const std::vector<uint8_t>& v) { return pmt::init_u8vector(v.size(), v); }
inline pmt::pmt_t to_pmt(const std::vector<float>& v) { return pmt::init_f32vector(v.size(), v); }
inline pmt::pmt_t to_pmt(const std::vector<double>& v) { return pmt::init_f64vector(v.size(), v); }
inline pmt::pmt_t to_pmt(const std::vector<kernel::cfloat>& v)
{
    return pmt::init_c32vector(v.size(), v);
}
inline pmt::pmt_t to_pmt(kernel::code_rate rate)
{
    return pmt::from_double(1.0 * rate.numerator / rate.denominator);
}
inline pmt::pmt_t decibels(double power) { return pmt::from_double(10 * std::log10(power)); }

inline pmt::pmt_t bytes_pdu(const pmt::pmt_t& metadata, const std::vector<uint8_t>& bytes)
{
    return pmt::cons(metadata, to_pmt(bytes));
}

/// An entry of a dictionary, or PMT_NIL if there is none or that is no dictionary.
pmt::pmt_t find_entry(const pmt::pmt_t& dict, const char* key);

double number_at(const pmt::pmt_t& dict, const char* key);
long integer_at(const pmt::pmt_t& dict, const char* key, long low, long high);
bool flag_at(const pmt::pmt_t& dict, const char* key);
inline bool has_entry(const pmt::pmt_t& dict, const char* key)
{
    return !pmt::is_null(find_entry(dict, key));
}
/// Of an entry that may be left out: a whole number from 0, or a flag as 0 or 1. It is 0 if absent.
inline long count_at(const pmt::pmt_t& dict, const char* key, long high)
{
    const auto value = find_entry(dict, key);
    return pmt::is_null(value)   ? 0
           : pmt::is_bool(value) ? pmt::to_bool(value)
                                 : integer_at(dict, key, 0, high);
}
/// The power that an entry gives in dB.
inline double power_at(const pmt::pmt_t& dict, const char* key)
{
    return std::pow(10, number_at(dict, key) / 10);
}

/// A uniform vector as float, double or cfloat items. With a size, it must have that many.
template <typename T>
std::vector<T> items_of(const pmt::pmt_t& vector, const char* name, size_t size = 0);

} // namespace gr::otfsftn

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/fields.h"
#include "base/require.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

void expect(bool holds, const pmt::pmt_t& key, const char* what)
{
    if (!holds)
        throw std::invalid_argument(concat("'", pmt::symbol_to_string(key), "' ", what));
}

} // namespace

void fields::read(const pmt::pmt_t& dictionary)
{
    require(dictionary != nullptr, "it is not a dictionary");
    // Only the newest few are searched, so that a long dictionary does not take quadratic time.
    const auto known_from = d_tails.end() - std::min<ptrdiff_t>(16, d_tails.size());
    thread_local std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> fresh; // list and item
    fresh.clear();
    size_t shared = 0;
    for (pmt::pmt_t rest = dictionary; !rest->is_null(); rest = pmt::cdr(fresh.back().first)) {
        if (const auto known = std::find(known_from, d_tails.end(), rest);
            known != d_tails.end()) {
            shared = known - d_tails.begin() + 1;
            break;
        }
        require(rest->is_pair(), "it is not a dictionary");
        pmt::pmt_t item = pmt::car(rest);
        require(item->is_pair(), "it is not a dictionary");
        require(fresh.size() < max_entries, "it has more than ", max_entries, " entries");
        fresh.emplace_back(std::move(rest), std::move(item));
    }
    d_entries.resize(shared);
    d_tails.resize(shared);
    d_entries.reserve(shared + fresh.size() + 8);
    d_tails.reserve(shared + fresh.size());
    for (; !fresh.empty(); fresh.pop_back()) {
        d_entries.emplace_back(pmt::car(fresh.back().second), pmt::cdr(fresh.back().second));
        d_tails.push_back(std::move(fresh.back().first));
    }
}

const pmt::pmt_t* fields::find(const pmt::pmt_t& key) const
{
    for (auto item = d_entries.rbegin(); item != d_entries.rend(); ++item)
        if (item->first == key)
            return &item->second;
    return nullptr;
}

const pmt::pmt_t& fields::get(const pmt::pmt_t& key) const
{
    const pmt::pmt_t* value = find(key);
    expect(value, key, "is missing");
    return *value;
}

int64_t fields::integer(const pmt::pmt_t& key, int64_t low, int64_t high,
                        std::optional<int64_t> fallback) const
{
    if (fallback && !find(key))
        return *fallback;
    const pmt::pmt_t& value = get(key);
    expect(value->is_integer() || value->is_uint64(), key, "must be an integer");
    const int64_t number =
        value->is_integer()
            ? pmt::to_long(value)
            : static_cast<int64_t>(std::min<uint64_t>(pmt::to_uint64(value), INT64_MAX));
    if (number < low || number > high)
        require_range(pmt::symbol_to_string(key).c_str(), number, low, high);
    return number;
}

double fields::real(const pmt::pmt_t& key, std::optional<double> fallback) const
{
    if (fallback && !find(key))
        return *fallback;
    const pmt::pmt_t& value = get(key);
    expect(value->is_real() || value->is_integer(), key, "must be a real number");
    return pmt::to_double(value);
}

bool fields::flag(const pmt::pmt_t& key, std::optional<bool> fallback) const
{
    if (fallback && !find(key))
        return *fallback;
    expect(pmt::is_bool(get(key)), key, "must be true or false");
    return pmt::to_bool(get(key));
}

std::vector<int32_t> fields::integers(const pmt::pmt_t& key) const
{
    const pmt::pmt_t* value = find(key);
    if (!value)
        return {};
    size_t size = 0;
    if (pmt::is_u8vector(*value)) {
        const uint8_t* first = pmt::u8vector_elements(*value, size);
        return {first, first + size};
    }
    if (pmt::is_s32vector(*value)) {
        const int32_t* first = pmt::s32vector_elements(*value, size);
        return {first, first + size};
    }
    expect(pmt::is_s64vector(*value), key, "must be a u8, s32 or s64 vector");
    const int64_t* first = pmt::s64vector_elements(*value, size);
    expect(std::all_of(first, first + size,
                       [](int64_t v) { return v == static_cast<int32_t>(v); }),
           key, "holds a number beyond 32 bits");
    return {first, first + size};
}

fields& fields::set(const pmt::pmt_t& key, pmt::pmt_t value)
{
    erase(key);
    d_entries.reserve(24);
    d_entries.emplace_back(key, std::move(value));
    return *this;
}

void fields::erase(const pmt::pmt_t& key)
{
    const auto matches = [&](const entry& item) { return item.first == key; };
    const auto first = std::find_if(d_entries.begin(), d_entries.end(), matches);
    d_tails.resize(std::min<size_t>(d_tails.size(), first - d_entries.begin()));
    d_entries.erase(std::remove_if(first, d_entries.end(), matches), d_entries.end());
}

pmt::pmt_t fields::to_pmt() const
{
    pmt::pmt_t dictionary = d_tails.empty() ? pmt::make_dict() : d_tails.back();
    for (size_t i = d_tails.size(); i < d_entries.size(); ++i)
        dictionary = pmt::acons(d_entries[i].first, d_entries[i].second, dictionary);
    return dictionary;
}

void dictionary_series::replace(const pmt::pmt_t& key, pmt::pmt_t value, int64_t number)
{
    d_entries.resize(d_next);
    pmt::pmt_t list = pmt::acons(key, value, d_next ? d_entries.back().list : pmt::make_dict());
    d_entries.push_back({key.get(), std::move(value), number, std::move(list)});
}

} // namespace gr::turbomimo

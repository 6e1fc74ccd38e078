// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/fields.h"
#include "base/require.h"

#include <algorithm>
#include <atomic>
#include <typeinfo>

namespace gr::turbomimo
{
namespace
{

void expect(bool holds, const pmt::pmt_t& key, const char* what)
{
    if (!holds)
        throw std::invalid_argument(concat("'", pmt::symbol_to_string(key), "' ", what));
}

fields::value value_in(pmt::pmt_t given)
{
    if (given && given->is_integer())
        return int64_t{pmt::to_long(given)};
    if (given && given->is_real())
        return pmt::to_double(given);
    if (given && given->is_bool())
        return pmt::to_bool(given);
    return given;
}

pmt::pmt_t pmt_of(const fields::value& given)
{
    if (const auto* other = std::get_if<pmt::pmt_t>(&given))
        return *other;
    if (const auto* whole = std::get_if<int64_t>(&given))
        return pmt::from_long(*whole);
    if (const auto* real = std::get_if<double>(&given))
        return pmt::from_double(*real);
    return pmt::from_bool(std::get<bool>(given));
}

pmt::pmt_t with_entry(const fields::entry& added, const pmt::pmt_t& dictionary)
{
    return pmt::acons(added.first, unpacked(pmt_of(added.second)), dictionary);
}

} // namespace

struct fields::store final : pmt::pmt_base {
    /// A packet's entries, while the memory is of a size that malloc has at hand.
    static constexpr size_t usual_entries = 25;
    std::vector<entry> entries;
};

bool is_packed(const pmt::pmt_t& given)
{
    const pmt::pmt_base* object = given.get();
    return object && typeid(*object) == typeid(fields::store);
}

pmt::pmt_t unpacked(const pmt::pmt_t& given)
{
    return is_packed(given) ? fields(given).to_pmt() : given;
}

fields::fields(const pmt::pmt_t& dictionary)
{
    if (is_packed(dictionary)) {
        d_store = std::static_pointer_cast<store>(dictionary);
        return;
    }
    for (pmt::pmt_t rest = dictionary; !rest || !rest->is_null(); rest = pmt::cdr(rest)) {
        require(rest && rest->is_pair(), "it is not a dictionary");
        const pmt::pmt_t item = pmt::car(rest);
        require(item && item->is_pair(), "it is not a dictionary");
        require(entries().size() < max_entries, "it has more than ", max_entries, " entries");
        add(pmt::car(item), pmt::cdr(item));
    }
    if (d_store)
        std::reverse(d_store->entries.begin(), d_store->entries.end());
}

const std::vector<fields::entry>& fields::entries() const
{
    static const std::vector<entry> none;
    return d_store ? d_store->entries : none;
}

const fields::value* fields::value_of(const pmt::pmt_t& key) const
{
    const std::vector<entry>& all = entries();
    for (auto item = all.rbegin(); item != all.rend(); ++item)
        if (item->first == key)
            return &item->second;
    return nullptr;
}

const fields::value& fields::required(const pmt::pmt_t& key) const
{
    const value* found = value_of(key);
    expect(found, key, "is missing");
    return *found;
}

std::optional<pmt::pmt_t> fields::find(const pmt::pmt_t& key) const
{
    const value* found = value_of(key);
    return found ? std::optional(pmt_of(*found)) : std::nullopt;
}

pmt::pmt_t fields::get(const pmt::pmt_t& key) const { return pmt_of(required(key)); }

std::optional<double> fields::number(const pmt::pmt_t& key) const
{
    const value* found = value_of(key);
    if (const auto* whole = std::get_if<int64_t>(found))
        return static_cast<double>(*whole);
    const auto* real = std::get_if<double>(found);
    return real ? std::optional(*real) : std::nullopt;
}

int64_t fields::integer(const pmt::pmt_t& key, int64_t low, int64_t high,
                        std::optional<int64_t> fallback) const
{
    if (fallback && !has(key))
        return *fallback;
    int64_t found = 0;
    if (const auto* whole = std::get_if<int64_t>(&required(key))) {
        found = *whole;
    } else {
        expect(pmt::is_uint64(get(key)), key, "must be an integer");
        found = static_cast<int64_t>(std::min<uint64_t>(pmt::to_uint64(get(key)), INT64_MAX));
    }
    if (found < low || found > high)
        require_range(pmt::symbol_to_string(key).c_str(), found, low, high);
    return found;
}

double fields::real(const pmt::pmt_t& key, std::optional<double> fallback) const
{
    if (const auto found = number(key))
        return *found;
    expect(!has(key), key, "must be a real number");
    expect(fallback.has_value(), key, "is missing");
    return *fallback;
}

bool fields::flag(const pmt::pmt_t& key, std::optional<bool> fallback) const
{
    if (fallback && !has(key))
        return *fallback;
    const value& found = required(key);
    expect(std::holds_alternative<bool>(found), key, "must be true or false");
    return std::get<bool>(found);
}

std::vector<int32_t> fields::integers(const pmt::pmt_t& key) const
{
    const auto found = find(key);
    if (!found)
        return {};
    size_t size = 0;
    if (pmt::is_u8vector(*found)) {
        const uint8_t* first = pmt::u8vector_elements(*found, size);
        return {first, first + size};
    }
    if (pmt::is_s32vector(*found)) {
        const int32_t* first = pmt::s32vector_elements(*found, size);
        return {first, first + size};
    }
    expect(pmt::is_s64vector(*found), key, "must be a u8, s32 or s64 vector");
    const int64_t* first = pmt::s64vector_elements(*found, size);
    expect(std::all_of(first, first + size,
                       [](int64_t v) { return v == static_cast<int32_t>(v); }),
           key, "holds a number beyond 32 bits");
    return {first, first + size};
}

std::vector<fields::entry>& fields::own_entries()
{
    if (d_store.use_count() != 1) {
        auto own = std::make_shared<store>();
        own->entries.reserve(std::max(store::usual_entries, entries().size() + 6));
        own->entries = entries();
        d_store = std::move(own);
    }
    std::atomic_thread_fence(std::memory_order_acquire); // after its last other reader
    return d_store->entries;
}

fields& fields::append(const pmt::pmt_t& key, value given)
{
    own_entries().emplace_back(key, std::move(given));
    return *this;
}

fields& fields::add(const pmt::pmt_t& key, pmt::pmt_t given)
{
    return append(key, value_in(std::move(given)));
}

fields& fields::set(const pmt::pmt_t& key, pmt::pmt_t given)
{
    return erase(key).add(key, std::move(given));
}

fields& fields::erase(const pmt::pmt_t& key)
{
    if (has(key)) {
        std::vector<entry>& all = own_entries();
        const auto matches = [&](const entry& item) { return item.first == key; };
        all.erase(std::remove_if(all.begin(), all.end(), matches), all.end());
    }
    return *this;
}

pmt::pmt_t fields::to_pmt() const
{
    pmt::pmt_t dictionary = pmt::make_dict();
    for (const entry& each : entries())
        dictionary = with_entry(each, dictionary);
    return dictionary;
}

pmt::pmt_t fields::packed() const { return d_store ? d_store : pmt::make_dict(); }

pmt::pmt_t dictionary_series::to_pmt(const fields& next)
{
    const std::vector<fields::entry>& entries = next.entries();
    size_t at = 0;
    while (at < std::min(entries.size(), d_last.size()) && entries[at] == d_last[at].first)
        ++at;
    d_last.resize(at);
    pmt::pmt_t list = at ? d_last.back().second : pmt::make_dict();
    for (; at < entries.size(); ++at) {
        list = with_entry(entries[at], list);
        d_last.emplace_back(entries[at], list);
    }
    return list;
}

} // namespace gr::turbomimo

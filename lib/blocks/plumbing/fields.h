// SPDX-License-Identifier: GPL-3.0-or-later
// PMT dictionaries, read and written in one pass. pmt::dict_ref and pmt::dict_add each walk the
// whole list, and throw unhelpful errors on what a stranger may put in a tag.
#pragma once

#include <pmt/pmt.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

/// A symbol that is interned once.
#define TURBOMIMO_KEY(name)                                                                    \
    ([]() -> const pmt::pmt_t& {                                                               \
        static const pmt::pmt_t symbol = pmt::intern(name);                                    \
        return symbol;                                                                         \
    }())

/// The entries of a dictionary. Every method throws std::invalid_argument, naming the key, for
/// a value that is of the wrong type, or is missing and has no fallback.
class fields
{
public:
    using entry = std::pair<pmt::pmt_t, pmt::pmt_t>;
    static constexpr size_t max_entries = 1024;

    fields() = default;
    explicit fields(const pmt::pmt_t& dictionary) { read(dictionary); }

    /// Replaces the entries. A tail that this dictionary shares with the last is not read
    /// again.
    void read(const pmt::pmt_t& dictionary);

    const pmt::pmt_t* find(const pmt::pmt_t& key) const;
    const pmt::pmt_t& get(const pmt::pmt_t& key) const;
    int64_t integer(const pmt::pmt_t& key, int64_t low, int64_t high,
                    std::optional<int64_t> fallback = {}) const;
    double real(const pmt::pmt_t& key, std::optional<double> fallback = {}) const;
    bool flag(const pmt::pmt_t& key, std::optional<bool> fallback = {}) const;
    /// Accepts a u8, s32 or s64 vector. A missing one is empty.
    std::vector<int32_t> integers(const pmt::pmt_t& key) const;

    /// Adds or replaces.
    fields& set(const pmt::pmt_t& key, pmt::pmt_t value);
    void erase(const pmt::pmt_t& key);
    const std::vector<entry>& entries() const { return d_entries; }

    pmt::pmt_t to_pmt() const;

private:
    std::vector<entry> d_entries; ///< oldest first, which is the list's last
    /// The list that holds the first i + 1 entries, while they are unchanged. A dictionary that
    /// only gains and loses entries at its head is passed on without being copied.
    std::vector<pmt::pmt_t> d_tails;
};

/// Writes a series of dictionaries, an entry at a time. Every PMT costs two allocations, so the
/// entries that each begins with are shared with the one before, for as long as they are equal.
class dictionary_series
{
public:
    dictionary_series& add(const pmt::pmt_t& key, const pmt::pmt_t& value)
    {
        if (!repeats(key) || d_entries[d_next].value != value)
            replace(key, value, 0);
        ++d_next;
        return *this;
    }

    dictionary_series& add_integer(const pmt::pmt_t& key, int64_t value)
    {
        if (!repeats(key) || d_entries[d_next].number != value)
            replace(key, pmt::from_long(value), value);
        ++d_next;
        return *this;
    }

    dictionary_series& add_flag(const pmt::pmt_t& key, bool value)
    {
        return add(key, pmt::from_bool(value));
    }

    /// Ends a dictionary of at least one entry.
    pmt::pmt_t finish() { return d_entries[std::exchange(d_next, 0) - 1].list; }

private:
    struct entry {
        const pmt::pmt_base* key;
        pmt::pmt_t value;
        int64_t number;
        pmt::pmt_t list; ///< this entry and all before it
    };

    bool repeats(const pmt::pmt_t& key) const
    {
        return d_next < d_entries.size() && d_entries[d_next].key == key.get();
    }
    void replace(const pmt::pmt_t& key, pmt::pmt_t value, int64_t number);

    std::vector<entry> d_entries;
    size_t d_next = 0;
};

} // namespace gr::turbomimo

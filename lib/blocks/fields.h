// SPDX-License-Identifier: GPL-3.0-or-later
// PMT dictionaries, read and written in one pass. pmt::dict_ref and pmt::dict_add each walk the
// whole list, and throw unhelpful errors on what a stranger may put in a tag.
#pragma once

#include <pmt/pmt.h>

#include <optional>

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
    explicit fields(const pmt::pmt_t& dictionary);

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
    std::vector<entry> d_entries;
};

} // namespace gr::turbomimo

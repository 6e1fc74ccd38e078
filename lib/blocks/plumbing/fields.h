// SPDX-License-Identifier: GPL-3.0-or-later
// The dictionaries of tags and messages. A PMT dictionary costs three allocations for each
// number, is searched from end to end by pmt::dict_ref, and throws unhelpful errors on what a
// stranger may put in it. So our blocks work on a flat copy, and hand that on where only ours
// will read it.
#pragma once

#include <pmt/pmt.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

namespace gr::turbomimo
{

/// For a PMT that is never freed, as symbols are. Its copies keep no count, over which the
/// threads would contend.
inline pmt::pmt_t uncounted(const pmt::pmt_t& lasting) { return {pmt::pmt_t(), lasting.get()}; }

/// A symbol that is interned once.
#define TURBOMIMO_KEY(name)                                                                    \
    ([]() -> const pmt::pmt_t& {                                                               \
        static const pmt::pmt_t symbol = gr::turbomimo::uncounted(pmt::intern(name));          \
        return symbol;                                                                         \
    }())

/// The entries of a dictionary, which its copies share until one is changed. Every method
/// throws std::invalid_argument, naming the key, for a value that is of the wrong type, or is
/// missing and has no fallback.
class fields
{
public:
    /// A PMT's integer, real number or boolean is always taken out of it.
    using value = std::variant<pmt::pmt_t, int64_t, double, bool>;
    using entry = std::pair<pmt::pmt_t, value>;
    static constexpr size_t max_entries = 1024;

    fields() = default;
    /// Of a PMT dictionary, or of what packed() gave.
    explicit fields(const pmt::pmt_t& dictionary);

    bool has(const pmt::pmt_t& key) const { return value_of(key); }
    std::optional<pmt::pmt_t> find(const pmt::pmt_t& key) const;
    pmt::pmt_t get(const pmt::pmt_t& key) const;
    /// Nothing, unless it is there and is an integer or a real number.
    std::optional<double> number(const pmt::pmt_t& key) const;
    int64_t integer(const pmt::pmt_t& key, int64_t low, int64_t high,
                    std::optional<int64_t> fallback = {}) const;
    double real(const pmt::pmt_t& key, std::optional<double> fallback = {}) const;
    bool flag(const pmt::pmt_t& key, std::optional<bool> fallback = {}) const;
    /// Accepts a u8, s32 or s64 vector. A missing one is empty.
    std::vector<int32_t> integers(const pmt::pmt_t& key) const;

    /// For a key that it does not have yet.
    fields& add(const pmt::pmt_t& key, pmt::pmt_t given);
    fields& add_integer(const pmt::pmt_t& key, int64_t given) { return append(key, given); }
    fields& add_real(const pmt::pmt_t& key, double given) { return append(key, given); }
    fields& add_flag(const pmt::pmt_t& key, bool given) { return append(key, given); }
    /// Adds or replaces.
    fields& set(const pmt::pmt_t& key, pmt::pmt_t given);
    fields& erase(const pmt::pmt_t& key);
    /// Oldest first, which is a PMT dictionary's last.
    const std::vector<entry>& entries() const;

    pmt::pmt_t to_pmt() const;
    /// A PMT that costs nothing to make or to read, but means nothing to other people's blocks.
    pmt::pmt_t packed() const;

private:
    struct store;
    friend bool is_packed(const pmt::pmt_t& given);

    const value* value_of(const pmt::pmt_t& key) const;
    const value& required(const pmt::pmt_t& key) const;
    std::vector<entry>& own_entries();
    fields& append(const pmt::pmt_t& key, value given);

    std::shared_ptr<store> d_store; ///< null while there have been no entries
};

bool is_packed(const pmt::pmt_t& given);
/// A PMT dictionary in place of a packed one. Anything else stays as it is.
pmt::pmt_t unpacked(const pmt::pmt_t& given);

/// Makes PMTs of a series of dictionaries. The entries that each begins with are shared with
/// the one before, for as long as they are equal.
class dictionary_series
{
public:
    pmt::pmt_t to_pmt(const fields& next);

private:
    /// Each entry of the last, and the list of that entry and all before it.
    std::vector<std::pair<fields::entry, pmt::pmt_t>> d_last;
};

} // namespace gr::turbomimo

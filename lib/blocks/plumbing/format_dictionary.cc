// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/format_dictionary.h"
#include "base/require.h"

#include <array>

namespace gr::turbomimo
{
namespace
{

constexpr std::array<const char*, 4> check_names = {"none", "crc32", "802.11", "802.11-ampdu"};

frame_check check_in(const fields& entries)
{
    const pmt::pmt_t* name = entries.find(TURBOMIMO_KEY("check"));
    if (!name)
        return frame_check::none;
    const std::string text = pmt::is_symbol(*name) ? pmt::symbol_to_string(*name) : "";
    const auto* found = std::find(check_names.begin(), check_names.end(), text);
    require(found != check_names.end(), "'check' must be none, crc32, 802.11 or 802.11-ampdu");
    return static_cast<frame_check>(found - check_names.begin());
}

frame_format parse_format(const pmt::pmt_t& dictionary)
{
    const fields entries(dictionary);
    const auto small = [&](const pmt::pmt_t& key, std::optional<int64_t> fallback = {}) {
        return static_cast<int>(entries.integer(key, 0, INT32_MAX, fallback));
    };
    frame_format::parameters p;
    p.streams = small(TURBOMIMO_KEY("streams"));
    p.vectors = small(TURBOMIMO_KEY("vectors"));
    p.info_bits = small(TURBOMIMO_KEY("info_bits"), 0);
    const pmt::pmt_t& points = entries.get(TURBOMIMO_KEY("points"));
    require(pmt::is_c32vector(points), "'points' must be a c32vector");
    p.points = pmt::c32vector_elements(points);
    p.code = conv_code(entries.integers(TURBOMIMO_KEY("generators")));
    p.interleaver = entries.integers(TURBOMIMO_KEY("interleaver"));
    for (const int32_t keep : entries.integers(TURBOMIMO_KEY("puncture"))) {
        require(keep == 0 || keep == 1, "'puncture' must hold zeros and ones");
        p.puncture.push_back(keep);
    }
    p.check = check_in(entries);
    p.terminated = entries.flag(TURBOMIMO_KEY("terminated"), true);
    return frame_format(std::move(p));
}

} // namespace

pmt::pmt_t to_pmt(const frame_format::parameters& p)
{
    const auto& generators = p.code.generators();
    fields out;
    out.set(TURBOMIMO_KEY("streams"), pmt::from_long(p.streams))
        .set(TURBOMIMO_KEY("points"), pmt::init_c32vector(p.points.size(), p.points))
        .set(TURBOMIMO_KEY("generators"), pmt::init_s32vector(generators.size(), generators))
        .set(TURBOMIMO_KEY("vectors"), pmt::from_long(p.vectors))
        .set(TURBOMIMO_KEY("info_bits"), pmt::from_long(p.info_bits))
        .set(TURBOMIMO_KEY("check"), pmt::intern(check_names[static_cast<int>(p.check)]))
        .set(TURBOMIMO_KEY("terminated"), pmt::from_bool(p.terminated));
    if (!p.interleaver.empty())
        out.set(TURBOMIMO_KEY("interleaver"),
                pmt::init_s32vector(p.interleaver.size(), p.interleaver));
    if (!p.puncture.empty())
        out.set(TURBOMIMO_KEY("puncture"), pmt::init_u8vector(p.puncture.size(), p.puncture));
    return out.to_pmt();
}

tagged_format::tagged_format(const frame_format& given)
    : format(given), dictionary(to_pmt(given.params()))
{
}

tagged_format::tagged_format(const pmt::pmt_t& given)
    : format(parse_format(given)), dictionary(given)
{
}

const tagged_format& format_cache::of(const fields& tag)
{
    const pmt::pmt_t* dictionary = tag.find(TURBOMIMO_KEY("format"));
    if (!dictionary)
        return d_fallback;
    for (const tagged_format& known : d_recent)
        if (known.dictionary == *dictionary)
            return known;
    d_recent.emplace_front(*dictionary);
    // Formats with long interleavers are large, so few of those are kept.
    const bool large = d_recent.front().format.params().interleaver.size() > 65536;
    while (d_recent.size() > (large ? 2U : 16U))
        d_recent.pop_back();
    return d_recent.front();
}

} // namespace gr::turbomimo

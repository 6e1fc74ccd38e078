// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/format_dictionary.h"
#include "base/require.h"
#include "blocks/plumbing/code_handles.h"
#include "blocks/plumbing/frame_checks.h"

#include <array>
#include <mutex>

namespace gr::turbomimo
{
namespace
{

frame_check check_in(const fields& entries)
{
    const auto name = entries.find(TURBOMIMO_KEY("check"));
    if (!name)
        return frame_check::none;
    return check_named(pmt::is_symbol(*name) ? pmt::symbol_to_string(*name) : "").id;
}

/// A c32vector, or a vector or tuple of one for each stream.
void read_points(const pmt::pmt_t& points, frame_format::parameters& p)
{
    constexpr const char* expected =
        "'points' must be a c32vector, or a vector or tuple of one for each stream";
    if (pmt::is_c32vector(points)) {
        p.points = pmt::c32vector_elements(points);
        return;
    }
    const bool tuple = pmt::is_tuple(points);
    require((tuple || pmt::is_vector(points)) &&
                pmt::length(points) <= frame_format::max_streams,
            expected);
    for (size_t i = 0; i < pmt::length(points); ++i) {
        const pmt::pmt_t each = tuple ? pmt::tuple_ref(points, i) : pmt::vector_ref(points, i);
        require(pmt::is_c32vector(each), expected);
        p.stream_points.push_back(pmt::c32vector_elements(each));
    }
}

pmt::pmt_t points_to_pmt(const frame_format::parameters& p)
{
    if (p.stream_points.empty())
        return pmt::init_c32vector(p.points.size(), p.points);
    pmt::pmt_t all = pmt::make_vector(p.stream_points.size(), pmt::PMT_NIL);
    for (size_t i = 0; i < p.stream_points.size(); ++i)
        pmt::vector_set(all, i,
                        pmt::init_c32vector(p.stream_points[i].size(), p.stream_points[i]));
    return all;
}

/// A code's name; or the matrix's rows and columns, then the row and column of each one.
void write_ldpc(const ldpc_code& code, fields& out)
{
    if (!code.name().empty()) {
        out.set(TURBOMIMO_KEY("ldpc"), pmt::intern(code.name()));
        return;
    }
    const auto write = [&](const pmt::pmt_t& key, const std::vector<int32_t>& numbers) {
        if (!numbers.empty())
            out.set(key, pmt::init_s32vector(numbers.size(), numbers));
    };
    ldpc_code::matrix checks = code.checks();
    checks.ones.insert(checks.ones.begin(), {checks.rows, checks.columns});
    write(TURBOMIMO_KEY("ldpc"), checks.ones);
    write(TURBOMIMO_KEY("info_columns"), checks.info_columns);
    write(TURBOMIMO_KEY("punctured_columns"), checks.punctured_columns);
}

/// Making a code takes milliseconds, so the last few are remembered by their content.
ldpc_code ldpc_in(const fields& entries)
{
    const pmt::pmt_t& key = TURBOMIMO_KEY("ldpc");
    const pmt::pmt_t value = entries.get(key);
    static std::mutex mutex;
    static std::deque<std::pair<pmt::pmt_t, ldpc_code>> names;
    static std::deque<std::pair<std::array<std::vector<int32_t>, 3>, ldpc_code>> matrices;
    const auto remembered = [](auto& recent, size_t most, const auto& content, auto make) {
        const std::lock_guard lock(mutex);
        for (const auto& [known, code] : recent)
            if (known == content)
                return code;
        recent.emplace_front(content, make());
        if (recent.size() > most)
            recent.pop_back();
        return recent.front().second;
    };
    const std::vector<int32_t> info = entries.integers(TURBOMIMO_KEY("info_columns"));
    const std::vector<int32_t> punctured = entries.integers(TURBOMIMO_KEY("punctured_columns"));
    require(!pmt::is_symbol(value) || (info.empty() && punctured.empty()),
            "'info_columns' and 'punctured_columns' need a matrix in 'ldpc', not a name");
    if (pmt::is_symbol(value))
        return remembered(names, 16, value,
                          [&] { return ldpc_code::named(pmt::symbol_to_string(value)); });
    const std::vector<int32_t> numbers = entries.integers(key);
    require(numbers.size() >= 2, "'ldpc' must start with the matrix's rows and columns");
    return remembered(matrices, 8, std::array{numbers, info, punctured}, [&] {
        return ldpc_code(
            {numbers[0], numbers[1], {numbers.begin() + 2, numbers.end()}, info, punctured});
    });
}

pmt::pmt_t with_train_entries(pmt::pmt_t body, int frames, frame_check check, bool crc)
{
    if (crc && check != frame_check::crc32)
        body = pmt::acons(TURBOMIMO_KEY("crc"), pmt::PMT_T, body);
    if (frames != 1)
        body = pmt::acons(TURBOMIMO_KEY("frames"), pmt::from_long(frames), body);
    return pmt::acons(TURBOMIMO_KEY("check"), pmt::intern(check_with(check).name), body);
}

pmt::pmt_t without_train_entries(pmt::pmt_t dictionary)
{
    for (int i = 0; i < 3 && dictionary->is_pair() && pmt::car(dictionary)->is_pair(); ++i) {
        const pmt::pmt_t key = pmt::caar(dictionary);
        if (key != TURBOMIMO_KEY("check") && key != TURBOMIMO_KEY("frames") &&
            key != TURBOMIMO_KEY("crc"))
            break;
        dictionary = pmt::cdr(dictionary);
    }
    return dictionary;
}

int frames_in(const fields& entries)
{
    return static_cast<int>(entries.integer(TURBOMIMO_KEY("frames"), 0, INT32_MAX, 1));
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
    read_points(entries.get(TURBOMIMO_KEY("points")), p);
    if (entries.has(TURBOMIMO_KEY("code")))
        p.user = code_behind(entries.get(TURBOMIMO_KEY("code")));
    else if (entries.has(TURBOMIMO_KEY("ldpc")))
        p.ldpc = ldpc_in(entries);
    else
        p.code = conv_code(entries.integers(TURBOMIMO_KEY("generators")),
                           small(TURBOMIMO_KEY("feedback"), 0),
                           entries.flag(TURBOMIMO_KEY("tail_biting"), false));
    p.encoders = small(TURBOMIMO_KEY("encoders"), 1);
    p.codewords = small(TURBOMIMO_KEY("codewords"), 0);
    p.sent_bits = small(TURBOMIMO_KEY("sent_bits"), 0);
    p.frames = frames_in(entries);
    p.crc = entries.flag(TURBOMIMO_KEY("crc"), false);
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
    fields out;
    out.set(TURBOMIMO_KEY("streams"), pmt::from_long(p.streams))
        .set(TURBOMIMO_KEY("points"), points_to_pmt(p))
        .set(TURBOMIMO_KEY("vectors"), pmt::from_long(p.vectors))
        .set(TURBOMIMO_KEY("info_bits"), pmt::from_long(p.info_bits));
    const auto& generators = p.code.generators();
    if (p.user)
        out.set(TURBOMIMO_KEY("code"), handle_of(p.user));
    if (p.ldpc)
        write_ldpc(*p.ldpc, out);
    if (p.user || p.ldpc)
        out.set(TURBOMIMO_KEY("codewords"), pmt::from_long(p.codewords))
            .set(TURBOMIMO_KEY("sent_bits"), pmt::from_long(p.sent_bits));
    else
        out.set(TURBOMIMO_KEY("generators"), pmt::init_s32vector(generators.size(), generators))
            .set(TURBOMIMO_KEY("terminated"), pmt::from_bool(p.terminated));
    if (p.code.recursive())
        out.set(TURBOMIMO_KEY("feedback"), pmt::from_long(p.code.feedback()));
    if (p.code.tail_biting())
        out.set(TURBOMIMO_KEY("tail_biting"), pmt::PMT_T);
    if (p.encoders != 1)
        out.set(TURBOMIMO_KEY("encoders"), pmt::from_long(p.encoders));
    if (!p.interleaver.empty())
        out.set(TURBOMIMO_KEY("interleaver"),
                pmt::init_s32vector(p.interleaver.size(), p.interleaver));
    if (!p.puncture.empty())
        out.set(TURBOMIMO_KEY("puncture"), pmt::init_u8vector(p.puncture.size(), p.puncture));
    return with_train_entries(out.to_pmt(), p.frames, p.check, p.crc);
}

tagged_format::tagged_format(frame_format parsed, pmt::pmt_t entries)
    : format(std::move(parsed)), dictionary(std::move(entries)),
      d_body(without_train_entries(dictionary))
{
    const check_entry& check = check_with(format.check());
    require(format.info_bits() >= check.least_info_bits, "info_bits must be at least ",
            check.least_info_bits, " for the check ", check.name, ", not ", format.info_bits());
}

tagged_format::tagged_format(const frame_format& given)
    : tagged_format(given, to_pmt(given.params()))
{
}

tagged_format::tagged_format(const pmt::pmt_t& given)
    : tagged_format(parse_format(given), given)
{
}

tagged_format tagged_format::train(int frames, frame_check check) const
{
    return {format.train(frames, check),
            with_train_entries(d_body, frames, check, format.crc())};
}

tagged_format format_cache::of(const fields& tag)
{
    const auto dictionary = tag.find(TURBOMIMO_KEY("format"));
    if (!dictionary)
        return d_fallback;
    for (const tagged_format& known : d_recent)
        if (known.dictionary == *dictionary)
            return known;
    require(*dictionary != nullptr, "it is not a dictionary");
    const pmt::pmt_t body = without_train_entries(*dictionary);
    for (const tagged_format& known : d_recent) {
        if (known.d_body != body)
            continue;
        const fields entries(*dictionary);
        const frame_check check = check_in(entries);
        const bool crc =
            entries.flag(TURBOMIMO_KEY("crc"), false) || check == frame_check::crc32;
        if (crc == known.format.crc())
            return {known.format.train(frames_in(entries), check), *dictionary};
    }
    d_recent.emplace_front(*dictionary);
    // Formats with long interleavers are large, so few of those are kept.
    const bool large = d_recent.front().format.frame_params().interleaver.size() > 65536;
    while (d_recent.size() > (large ? 2U : 16U))
        d_recent.pop_back();
    return d_recent.front();
}

} // namespace gr::turbomimo

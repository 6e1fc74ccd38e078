// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/frame_checks.h"
#include "base/require.h"
#include "link/payload.h"
#include "wifi/psdu_check.h"

namespace gr::turbomimo
{
namespace
{

constexpr check_entry check_table[] = {
    {frame_check::none, "none", 1, nullptr},
    {frame_check::crc32, "crc32", 1, nullptr},
    {frame_check::wifi, "802.11", wifi::least_data_bits, wifi::check_mpdu},
    {frame_check::wifi_ampdu, "802.11-ampdu", wifi::least_data_bits, wifi::check_ampdu},
    {frame_check::wifi_sounding, "802.11-sounding", 1, wifi::check_sounding},
    {frame_check::link, "link", link::payload_bits(1), link::check_payload},
};

template <class Matches>
const check_entry& find_check(Matches matches)
{
    for (const check_entry& entry : check_table)
        if (matches(entry))
            return entry;
    std::string names;
    for (const check_entry& entry : check_table)
        names += concat(names.empty() ? "" : ", ", entry.name);
    throw std::invalid_argument("'check' must be one of " + names);
}

} // namespace

const check_entry& check_with(frame_check id)
{
    return find_check([&](const check_entry& entry) { return entry.id == id; });
}

const check_entry& check_named(const std::string& name)
{
    return find_check([&](const check_entry& entry) { return entry.name == name; });
}

} // namespace gr::turbomimo

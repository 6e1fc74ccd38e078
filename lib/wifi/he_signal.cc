// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/he_signal.h"
#include "wifi/bit_field.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// A field, and what each of its values stands for if that is not the value itself.
struct shown_field {
    const char* name;
    bit_field place;
    std::vector<int> meanings = {};
};

struct he_format {
    const char* name;
    shown_field width;
    const std::vector<shown_field>& fields;
};

constexpr int second = he_signal_bits / 2;
constexpr bit_field not_triggered{0, 1}, dcm{7, 1}, guard{21, 2}, stbc{second + 9, 1},
    crc{second + 16, 4};

const he_format& format_of(const uint8_t* bits, int legacy_length, bool extended_range)
{
    static const std::vector<shown_field> single_user = {
        {"uplink", {2, 1}},
        {"mcs", {3, 4}},
        {"dcm", dcm},
        {"bss_color", {8, 6}},
        {"spatial_reuse", {15, 4}},
        {"gi_ns", guard, {800, 800, 1600, 3200}},
        {"ltf_size", guard, {1, 2, 2, 4}},
        {"space_time_streams", {23, 3}, {1, 2, 3, 4, 5, 6, 7, 8}},
        {"txop", {second, 7}},
        {"ldpc", {second + 7, 1}},
        {"stbc", stbc},
        {"beamformed", {second + 10, 1}},
        {"doppler", {second + 15, 1}}};
    static const std::vector<shown_field> multi_user = {
        {"uplink", {0, 1}},
        {"sig_b_mcs", {1, 3}},
        {"bss_color", {5, 6}},
        {"spatial_reuse", {11, 4}},
        {"gi_ns", {23, 2}, {800, 800, 1600, 3200}},
        {"ltf_size", {23, 2}, {4, 2, 2, 4}},
        {"doppler", {25, 1}},
        {"txop", {second, 7}},
        {"stbc", {second + 12, 1}}};
    static const std::vector<shown_field> triggered = {{"bss_color", {1, 6}},
                                                       {"txop", {second, 7}}};
    static const he_format formats[] = {
        {"su", {"width", {19, 2}, {20, 40, 80, 160}}, single_user},
        {"tb", {"width", {24, 2}, {20, 40, 80, 160}}, triggered},
        {"mu", {"width", {15, 3}, {20, 40, 80, 160, 80, 80, 160, 160}}, multi_user},
        {"er-su", {"width", {19, 2}, {20, 20, 20, 20}}, single_user}};
    return legacy_length % 3 == 1 ? formats[!not_triggered.read(bits)]
                                  : formats[2 + extended_range];
}

int value_of(const shown_field& field, const uint8_t* bits)
{
    const int value = field.place.read(bits);
    return field.meanings.empty() ? value : field.meanings[value];
}

bool crc_holds(const uint8_t* bits) { return crc.read(bits) == (crc8(bits, crc.first) & 15); }

} // namespace

skipped_packet parse_universal_signal(const uint8_t* bits)
{
    // The fields that later versions of the PHY are to keep. Version 0 is 802.11be.
    static const shown_field width{"width", {3, 3}, {20, 40, 80, 160, 320, 320, 20, 20}};
    static const shown_field shown[] = {
        {"phy_version", {0, 3}}, {"uplink", {6, 1}}, {"bss_color", {7, 6}}, {"txop", {13, 7}}};
    skipped_packet out{skip_reason::eht};
    if (!crc_holds(bits))
        return out;
    out.width = value_of(width, bits);
    for (const shown_field& field : shown)
        out.fields.emplace_back(field.name, value_of(field, bits));
    return out;
}

skipped_packet parse_he_signal(const uint8_t* bits, int legacy_length, bool extended_range)
{
    skipped_packet out{skip_reason::he};
    if (!crc_holds(bits))
        return out;
    const he_format& format = format_of(bits, legacy_length, extended_range);
    out.he_format = format.name;
    out.width = value_of(format.width, bits);
    // One user's DCM with STBC means neither, but the long training with the short guard.
    const bool escape = format.width.place.first == 19 && dcm.read(bits) && stbc.read(bits) &&
                        guard.read(bits) == 3;
    for (const shown_field& field : format.fields) {
        const std::string_view name = field.name;
        int value = value_of(field, bits);
        if (escape && (name == "dcm" || name == "stbc" || name == "gi_ns"))
            value = name == "gi_ns" ? 800 : 0;
        if (name == "space_time_streams" && bits[second + 15]) // Doppler takes the top bit
            value = (value - 1) % 4 + 1;
        out.fields.emplace_back(field.name, value);
    }
    return out;
}

} // namespace gr::turbomimo::wifi

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/protocol.h"
#include "base/llr.h"
#include "base/require.h"
#include "detect/transmit_noise.h"

#include <numeric>

namespace gr::turbomimo
{
namespace
{

constexpr int64_t largest = INT64_MAX / 2;

template <class To, class From>
void copy_noise(const From* (*elements)(pmt::pmt_t, size_t&), const pmt::pmt_t& vector,
                std::vector<To>& out)
{
    size_t size = pmt::length(vector);
    require_range("the length of 'noise_var'", size, size_t{1}, max_channel_entries);
    const From* first = elements(vector, size);
    out.assign(first, first + size);
}

} // namespace

frame_tag::frame_tag(fields& entries, int antennas, format_cache& formats)
    : format(formats.of(entries)),
      rx(static_cast<int>(
          entries.integer(TURBOMIMO_KEY("rx_antennas"), 1, max_antennas, antennas))),
      channel(entries.get(TURBOMIMO_KEY("channel"))),
      live(entries.has(TURBOMIMO_KEY("backlog"))),
      backlog(entries.real(TURBOMIMO_KEY("backlog"), 0)),
      soft_symbols(entries.flag(TURBOMIMO_KEY("soft_symbols"), false)),
      label(label_in(entries, format.format))
{
    const int streams = format.format.streams();
    require(rx % antennas == 0, "'rx_antennas' must be a multiple of the block's ", antennas,
            ", not ", rx);
    require(pmt::is_c32vector(channel), "'channel' must be a c32vector");
    const size_t size = pmt::length(channel);
    const size_t matrix = static_cast<size_t>(rx) * streams;
    tones = size / matrix;
    require(tones > 0 && size % matrix == 0, "'channel' must hold tones * ", rx, " * ", streams,
            " values, not ", size);
    require(size <= max_channel_entries, "'channel' may hold at most ", max_channel_entries,
            " values, not ", size);
    require(backlog >= 0 && backlog <= 1, "'backlog' must be from 0 to 1");
    read_noise(entries);
    if (const auto evm = entries.find(TURBOMIMO_KEY("evm_db")))
        add_transmit_noise(*evm);
    if (rx != antennas) // a PDU's reader would take it for the number of antennas
        entries.erase(TURBOMIMO_KEY("rx_antennas"));
    entries.erase(TURBOMIMO_KEY("format"));
    entries.erase(TURBOMIMO_KEY("channel"));
    entries.erase(TURBOMIMO_KEY("noise_var"));
    reestimate = take_reestimation(entries, state());
}

void frame_tag::read_noise(const fields& entries)
{
    if (const auto number = entries.number(TURBOMIMO_KEY("noise_var"))) {
        noise_var = *number;
        return;
    }
    const pmt::pmt_t noise = entries.get(TURBOMIMO_KEY("noise_var"));
    if (pmt::is_f32vector(noise))
        copy_noise(pmt::f32vector_elements, noise, variances);
    else if (pmt::is_f64vector(noise))
        copy_noise(pmt::f64vector_elements, noise, variances);
    else if (pmt::is_c32vector(noise))
        copy_noise(pmt::c32vector_elements, noise, covariances);
    else if (pmt::is_c64vector(noise))
        copy_noise(pmt::c64vector_elements, noise, covariances);
    else
        throw std::invalid_argument("'noise_var' must be a real number, a real vector of "
                                    "variances or a complex vector of covariances");
    const size_t size = rx;
    require(covariances.size() % (size * size) == 0, "a complex 'noise_var' must hold tones * ",
            rx, " * ", rx, " values, not ", covariances.size());
    const size_t count = state().noise_count;
    require(count == 1 || tones == 1 || count == tones, "'noise_var' is for ", count,
            " tones, but 'channel' for ", tones);
    require(count * size * format.format.streams() <= max_channel_entries,
            "'noise_var' has too many tones: tones * rx * streams must not exceed ",
            max_channel_entries);

    noise_var = std::accumulate(variances.begin(), variances.end(), 0.0);
    for (size_t row = 0; row * size < covariances.size(); ++row)
        noise_var += covariances[row * size + row % size].real() / rx;
    noise_var /= static_cast<double>(count);
}

void frame_tag::add_transmit_noise(const pmt::pmt_t& value)
{
    std::vector<double> evm_db;
    if (value->is_real() || value->is_integer())
        evm_db = {pmt::to_double(value)};
    else if (pmt::is_f64vector(value))
        evm_db = pmt::f64vector_elements(value);
    else if (pmt::is_f32vector(value))
        for (const float each : pmt::f32vector_elements(value))
            evm_db.push_back(each);
    const size_t streams = format.format.streams();
    require(evm_db.size() == 1 || evm_db.size() == streams,
            "'evm_db' must be a number, or a real vector of ", streams);
    for (const double each : evm_db)
        require(each <= 20, "'evm_db' must be at most 20, not ", each);
    const channel_state given = state();
    require(std::max(tones, given.noise_count) * rx * rx <= max_channel_entries,
            "'evm_db' allows at most ", max_channel_entries, " for tones * rx * rx");
    covariances = with_transmit_noise(given, format.format.vector_symbols(), evm_db);
}

channel_state frame_tag::state() const
{
    size_t size = 0;
    const cfloat* matrices = pmt::c32vector_elements(channel, size);
    if (!covariances.empty())
        return {rx, matrices, tones, nullptr, covariances.size() / rx / rx, covariances.data()};
    if (!variances.empty())
        return {rx, matrices, tones, variances.data(), variances.size()};
    return {rx, matrices, tones, &noise_var};
}

pass_tag::pass_tag(const fields& entries, format_cache& formats) : format(formats.of(entries))
{
    frame = entries.integer(TURBOMIMO_KEY("frame"), 0, largest);
    pass = entries.integer(TURBOMIMO_KEY("pass"), 1, largest);
    last = entries.flag(TURBOMIMO_KEY("last"));
    trial = entries.flag(TURBOMIMO_KEY("trial"), false) && !last;
    oldest = entries.integer(TURBOMIMO_KEY("oldest"), 0, frame, 0);
    nodes = entries.integer(TURBOMIMO_KEY("nodes"), 0, INT64_MAX, 0);
    budget_hits = entries.integer(TURBOMIMO_KEY("budget_hits"), 0, INT64_MAX, 0);
    if (const auto given = entries.find(TURBOMIMO_KEY("meta")))
        meta = *given;
}

fields pass_tag::entries() const
{
    fields out;
    if (trial)
        out.add_flag(TURBOMIMO_KEY("trial"), true);
    out.add(TURBOMIMO_KEY("format"), format.dictionary)
        .add_integer(TURBOMIMO_KEY("budget_hits"), budget_hits)
        .add_integer(TURBOMIMO_KEY("oldest"), oldest)
        .add_integer(TURBOMIMO_KEY("pass"), pass)
        .add_flag(TURBOMIMO_KEY("last"), last)
        .add(TURBOMIMO_KEY("meta"), meta)
        .add_integer(TURBOMIMO_KEY("nodes"), nodes)
        .add_integer(TURBOMIMO_KEY("frame"), frame);
    return out;
}

feedback_message::feedback_message(const fields& entries)
{
    frame = entries.integer(TURBOMIMO_KEY("frame"), 0, largest);
    pass = entries.integer(TURBOMIMO_KEY("pass"), 1, largest);
    if (entries.flag(TURBOMIMO_KEY("done"), false))
        return;
    again = entries.flag(TURBOMIMO_KEY("again"), false);
    if (again)
        return;
    priors = entries.get(TURBOMIMO_KEY("priors"));
    if (pmt::is_f64vector(priors)) {
        std::vector<float> narrow;
        for (const double llr : pmt::f64vector_elements(priors))
            narrow.push_back(
                static_cast<float>(std::clamp<double>(llr, -certain_llr, certain_llr)));
        priors = pmt::init_f32vector(narrow.size(), narrow);
    }
}

fields feedback_message::entries() const
{
    fields out;
    const pmt::pmt_t& verdict = again ? TURBOMIMO_KEY("again") : TURBOMIMO_KEY("done");
    out.add_integer(TURBOMIMO_KEY("pass"), pass)
        .add(priors ? TURBOMIMO_KEY("priors") : verdict, priors ? priors : pmt::PMT_T)
        .add_integer(TURBOMIMO_KEY("frame"), frame);
    return out;
}

} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/reestimate_tag.h"
#include "base/require.h"

namespace gr::turbomimo
{
namespace
{

reestimation read_reestimation(const pmt::pmt_t& value)
{
    reestimation out;
    if (pmt::is_bool(value))
        return out;
    require(pmt::is_dict(value), "'reestimate' must be true, false or a dictionary");
    const fields entries(value);
    out.tone_numbers = entries.integers(TURBOMIMO_KEY("tone_numbers"));
    for (const int32_t number : out.tone_numbers)
        require_range("each of 'tone_numbers'", number, -reestimation::max_tone_number,
                      reestimation::max_tone_number);
    out.smooth = entries.flag(TURBOMIMO_KEY("smooth"), out.smooth);
    out.training_symbols =
        entries.real(TURBOMIMO_KEY("training_symbols"), out.training_symbols);
    require_range("'training_symbols'", out.training_symbols, 0.0, 1e6);
    out.symbol_time = entries.real(TURBOMIMO_KEY("symbol_time"), out.symbol_time);
    require_range("'symbol_time'", out.symbol_time, 0.0, 1e6);
    out.from_pass =
        static_cast<int>(entries.integer(TURBOMIMO_KEY("from_pass"), 1, 1000, out.from_pass));
    return out;
}

} // namespace

pmt::pmt_t to_pmt(const reestimation& request)
{
    const auto& numbers = request.tone_numbers;
    return fields()
        .set(TURBOMIMO_KEY("tone_numbers"), pmt::init_s32vector(numbers.size(), numbers))
        .set(TURBOMIMO_KEY("smooth"), pmt::from_bool(request.smooth))
        .set(TURBOMIMO_KEY("training_symbols"), pmt::from_double(request.training_symbols))
        .set(TURBOMIMO_KEY("symbol_time"), pmt::from_double(request.symbol_time))
        .set(TURBOMIMO_KEY("from_pass"), pmt::from_long(request.from_pass))
        .to_pmt();
}

std::shared_ptr<const reestimation> take_reestimation(fields& entries,
                                                      const channel_state& channel)
{
    const auto found = entries.find(TURBOMIMO_KEY("reestimate"));
    if (!found)
        return nullptr;
    const pmt::pmt_t& value = *found;
    entries.erase(TURBOMIMO_KEY("reestimate"));
    if (pmt::is_false(value))
        return nullptr;

    // Front ends send the same PMT with frame after frame.
    thread_local pmt::pmt_t last_value;
    thread_local std::shared_ptr<const reestimation> last;
    if (value != last_value) {
        last = std::make_shared<reestimation>(read_reestimation(value));
        last_value = value;
    }
    const size_t tones = std::max(channel.matrix_count, channel.noise_count);
    const size_t numbers = last->tone_numbers.size();
    require(numbers == 0 || numbers == tones, "'tone_numbers' must hold ", tones,
            " numbers, one for each tone of 'channel', not ", numbers);
    require(reestimation::allows(tones, channel.rx), "'reestimate' allows at most ",
            reestimation::max_tones, " tones, and ", reestimation::max_covariance_entries,
            " for tones * rx * rx");
    return last;
}

pmt::pmt_t with_findings(const pmt::pmt_t& meta, const reestimator& estimates)
{
    fields entries(meta);
    if (const auto hertz = estimates.doppler_hz())
        entries.set(TURBOMIMO_KEY("doppler_hz"), pmt::from_double(*hertz));
    if (const auto level = estimates.burst_db())
        entries.set(TURBOMIMO_KEY("burst_db"), pmt::from_double(*level));
    // Where the tag gave an EVM, the estimate is only of what that left out.
    if (const auto level = estimates.evm_db(); level && !entries.has(TURBOMIMO_KEY("evm_db")))
        entries.set(TURBOMIMO_KEY("evm_db"), pmt::from_double(*level));
    return entries.packed();
}

} // namespace gr::turbomimo

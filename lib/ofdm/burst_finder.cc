// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/burst_finder.h"
#include "ofdm/demodulator.h"
#include "ofdm/interference.h"
#include "ofdm/mend.h"
#include "ofdm/skew.h"
#include "ofdm/synchronise.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

int64_t end_of(const announcement& packet) { return packet.heard.radio.start + packet.samples; }

} // namespace

burst_finder::burst_finder(const preamble& layout, int antennas, handlers waveform, bool repair,
                           ordered_jobs* jobs, int lanes)
    : d_layout(layout), d_repair(repair),
      d_lines(static_cast<int>(std::lrint(carrier_range * lanes * layout.period))),
      d_waveform(std::move(waveform)), d_jobs(jobs),
      d_history(antennas, layout.look_back() + 8 * layout.unit), d_scanner(layout),
      d_background(layout, d_history), d_position(d_scanner.position()),
      d_last_start(-layout.look_ahead() - layout.look_back())
{
    if (jobs)
        d_previews.emplace(layout, d_lines, d_waveform.read_header, *jobs);
}

bool burst_finder::in_last_packet(int64_t index, int position, int distance) const
{
    return std::any_of(
        d_last_skew.begin(), d_last_skew.begin() + d_history.antennas(),
        [&](int skew) { return std::abs(index - d_last_start - skew - position) < distance; });
}

/// Where the last packet that ended before `start` did.
int64_t burst_finder::quiet_before(int64_t start)
{
    std::sort(d_ends.begin(), d_ends.end());
    const auto running = std::upper_bound(d_ends.begin(), d_ends.end(), start + d_layout.unit);
    if (running == d_ends.begin())
        return 0;
    return *d_ends.erase(d_ends.begin(), running - 1) + d_layout.unit / 2;
}

tuner burst_finder::tuner_at(int64_t hit) const
{
    tuner radio(d_history, hit);
    radio.may_repair = d_repair;
    return radio;
}

std::optional<tuner> burst_finder::lock_on(int64_t hit, bool suspect) const
{
    if (const auto& filtered = d_background.filtered())
        if (auto radio = synchronise(d_layout, tuner(filtered, hit), suspect, d_lines))
            return radio;
    return synchronise(d_layout, tuner_at(hit), suspect, d_lines);
}

// An encore has five units, so wherever it lies among those that were scanned, three others do
// not repeat on any antenna.
bool burst_finder::repeats_briefly(int64_t hit) const
{
    constexpr int outside = 3;
    const int blocks = d_layout.unit / block_samples;
    std::array<bool, outside + 1> repeats{}; // by how many of them come before it
    for (int a = 0; a < d_history.antennas(); ++a) {
        const block_sums sums = d_history.sums(a, block_start(hit) + block_samples * blocks);
        for (int before = 0; before <= outside; ++before) {
            const block_total early = sums.total(0, before * blocks);
            const block_total late = sums.total((before + scan_units - outside) * blocks,
                                                (outside - before) * blocks);
            repeats[before] |= std::norm((early.correlation + late.correlation) /
                                         (early.energy + late.energy)) > 0.35F * 0.35F;
        }
    }
    return std::find(repeats.begin(), repeats.end(), false) != repeats.end();
}

void burst_finder::note_unread(int64_t hit) const
{
    const auto covers = [&](int64_t end) { return hit < end; };
    if (!d_on_unread || std::any_of(d_ends.begin(), d_ends.end(), covers))
        return;
    const int blocks = 4 * d_layout.unit / block_samples;
    const auto energy_from = [&](int64_t first) {
        first = std::max(block_start(first), d_history.begin());
        float sum = 0;
        for (int a = 0; a < d_history.antennas(); ++a)
            sum += d_history.sums(a, first).total(0, blocks).energy;
        return sum;
    };
    constexpr float strong = 10; // noise alone spoils no header at this SNR
    if (energy_from(hit + 4 * d_layout.unit) > strong * energy_from(hit - 20 * d_layout.unit))
        d_on_unread(std::max<int64_t>(hit, 0), 1);
}

bool burst_finder::examine(int64_t hit)
{
    const auto near = [&](int position) {
        return in_last_packet(hit, position, d_layout.short_samples());
    };
    const bool encore = d_layout.encore && near(d_layout.encore); // a hit too, but no alarm
    if (encore && !d_background.filtered() && repeats_briefly(hit))
        return true;
    const auto seen = d_previews && !encore && !d_background.filtered() ? d_previews->take(hit)
                                                                        : std::nullopt;
    const auto guide = seen ? seen->guide : lock_on(hit, encore);
    if (!guide) {
        // The prefixes of short symbols repeat too.
        if (!encore && !near(0) && hit >= d_busy_until) {
            d_waveform.false_alarm();
            note_unread(hit);
        }
        return true;
    }
    if (in_last_packet(guide->start, 0, 2 * d_layout.unit)) // the same preamble again
        return true;
    if (!seen || !seen->header ||
        (d_repair && find_interference(d_layout, *guide, quiet_before(guide->start))))
        return read_mended(hit, *guide, encore);
    announce(hit, *guide, guide->clear(), seen->header);
    return true;
}

bool burst_finder::read_mended(int64_t hit, const tuner& guide, bool encore)
{
    const auto& filter = guide.done().filter;
    const auto skew =
        filter && !filter->apart ? per_antenna<int>{} : find_skew(d_layout, guide);
    if (!skew)
        return false;
    const int latest = *std::max_element(skew->begin(), skew->end());
    if (latest > 0 &&
        guide.start + latest + d_layout.look_ahead() - d_layout.lags() / 2 > d_history.end())
        return false;
    const tuner unfiltered = aligned(d_layout, d_history, guide, *skew);
    tuner radio = mend(d_layout, unfiltered, quiet_before(unfiltered.start));
    // Interference itself can pass for a preamble, though hardly for a clear one.
    bool clear = guide.clear();
    if (radio.done().filter) {
        const auto again = synchronise(d_layout, radio, encore, d_lines);
        if (again && std::abs(again->start - radio.start) < d_layout.unit) {
            clear = again->clear();
        } else if (clear && !filter) {
            radio = unfiltered;
        } else {
            d_waveform.false_alarm();
            note_unread(hit);
            return true;
        }
    }
    announce(hit, radio, clear, d_waveform.read_header(radio));
    return true;
}

void burst_finder::announce(int64_t hit, const tuner& radio, bool clear,
                            const header_sequel& header)
{
    d_mending = radio.done().any();
    d_last_start = radio.start;
    d_last_skew = radio.skew();
    if (auto packet = header()) {
        d_ends.push_back(end_of(*packet));
        if (clear) // a false packet must not keep the background from being reviewed
            d_busy_until = std::max(d_busy_until, end_of(*packet) + radio.done().most_skew() +
                                                      d_layout.unit / 2);
        if (packet->complete)
            d_waiting.push_back(std::move(*packet));
        if (!d_flushing)
            complete_ready();
    } else {
        note_unread(hit);
    }
}

bool burst_finder::start_previews(const std::vector<int64_t>& hits)
{
    if (!d_previews)
        return false;
    d_previews->clear(); // they saw fewer samples
    if (!d_previews->wanted() || d_flushing || d_mending || d_background.filtered())
        return false;
    std::vector<tuner> radios;
    for (const int64_t hit : hits)
        if (!d_layout.encore || !repeats_briefly(hit))
            radios.push_back(tuner_at(hit));
    if (radios.size() < 2) // for one, waking a helper would take as long
        return false;
    d_previews->start(radios);
    return true;
}

// The background is reviewed at fixed places, and knows of the packets before each. So the
// result does not depend on the pieces in which the samples come.
void burst_finder::scan(int64_t limit)
{
    const std::vector<int64_t>& found = d_scanner.scan(d_history, limit);
    d_raw_hits.insert(d_raw_hits.end(), found.begin(), found.end());
    // With previews, the data fields follow each other too fast to wake a helper for each.
    std::optional<ordered_jobs::batch> together;
    if (start_previews(found))
        together.emplace(*d_jobs);
    const int interval = background_watch::interval(d_layout);
    for (;;) {
        d_hits.erase(d_hits.begin(),
                     std::find_if_not(d_hits.begin(), d_hits.end(),
                                      [&](int64_t hit) { return examine(hit); }));
        if (!d_hits.empty() || d_position >= limit)
            return;
        const int64_t past = (d_position % interval + interval) % interval;
        if (past == 0 && d_repair)
            d_background.review(d_position, d_busy_until);
        d_position = std::min(limit, d_position - past + interval);
        for (; !d_raw_hits.empty() && d_raw_hits.front() < d_position; d_raw_hits.pop_front())
            if (!d_background.repeats(d_raw_hits.front()))
                d_hits.push_back(d_raw_hits.front());
        d_background.scan(d_position, d_hits);
        std::sort(d_hits.begin(), d_hits.end());
    }
}

int64_t burst_finder::settled() const
{
    // Another chain may have a preamble earlier than the one that was hit.
    const int earlier = d_layout.lags() * (d_history.antennas() > 1 ? 4 : 1) / 2;
    const int64_t next = (d_hits.empty() ? d_position : d_hits.front()) - earlier;
    return d_waiting.empty() ? next : std::min(next, d_waiting.front().heard.radio.start);
}

int burst_finder::period() const
{
    // It is never 0, which the analyser cannot tell.
    return std::max(1, std::lcm(d_layout.unit, background_watch::period(d_layout)));
}

void burst_finder::digest(finder_state& state) const
{
    const int64_t now = d_history.end();
    // No hit that is still to come reads this far back, so all earlier places are alike.
    const int64_t past = (d_hits.empty() ? d_position : d_hits.front()) -
                         2 * (d_layout.look_back() + d_layout.look_ahead() + max_skew);
    state.add(now % period(), d_position - now, std::max(d_busy_until, past) - now,
              std::max(d_last_start, past) - now, d_raw_hits.size(), d_hits.size(),
              d_waiting.size());
    for (int a = 0; a < d_history.antennas() && d_last_start > past; ++a)
        state.add(d_last_skew[a]);
    for (const int64_t hit : d_raw_hits)
        state.add(hit - now);
    for (const int64_t hit : d_hits)
        state.add(hit - now);
    for (const announcement& packet : d_waiting) {
        const tuner& radio = packet.heard.radio;
        const auto& filter = radio.done().filter;
        state.add(radio.start - now, packet.samples, packet.heard.window, radio.frequency(),
                  radio.interference, filter ? filter->log_error : 0);
        for (int a = 0; a < d_history.antennas(); ++a)
            state.add(packet.heard.noise[a], radio.gain[a], radio.dc[a].real(),
                      radio.skew()[a]);
    }
    std::vector<int64_t> ends = d_ends;
    std::sort(ends.begin(), ends.end());
    for (auto end = std::upper_bound(ends.begin(), ends.end(), past); end != ends.end(); ++end)
        state.add(*end - now);
    d_background.digest(state, now, past);
}

int64_t burst_finder::needed_for(const announcement& packet) const
{
    const reception& heard = packet.heard;
    const int64_t end = end_of(packet) + heard.radio.done().most_skew();
    const int64_t least = end + overrun(d_layout, packet.samples);
    const bool wait =
        least <= d_history.end() && end + aftermath > d_history.end() &&
        disturbed_after(heard.radio, packet.samples, heard.noise, d_layout.tones.size);
    return wait ? end + aftermath : least;
}

void burst_finder::complete_ready()
{
    for (; !d_waiting.empty() && needed_for(d_waiting.front()) <= d_history.end();
         d_waiting.pop_front())
        d_waiting.front().complete(d_waiting.front().heard);
}

int64_t burst_finder::push(const cfloat* const* samples, size_t count)
{
    const int64_t bad = d_history.append(samples, count, d_jobs);
    complete_ready();
    scan(d_history.end() - d_layout.look_ahead());
    complete_ready();
    d_waveform.finish_reading();
    d_history.forget_before(settled() - d_layout.look_back() - d_layout.lags());
    return bad;
}

void burst_finder::flush()
{
    const int64_t end = d_history.end();
    d_flushing = true;
    const auto pad = [&](int64_t count) {
        const std::vector<cfloat> silence(count);
        per_antenna<const cfloat*> zeros;
        zeros.fill(silence.data());
        d_history.append(zeros.data(), silence.size());
    };
    pad(d_layout.look_ahead());
    scan(end);
    if (!d_hits.empty()) {
        pad(max_skew + d_layout.look_ahead());
        scan(end);
    }
    for (; !d_waiting.empty(); d_waiting.pop_front()) {
        const announcement& packet = d_waiting.front();
        const int64_t beyond = overrun(d_layout, packet.samples);
        if (end_of(packet) > end + beyond - d_layout.unit) {
            d_waveform.cut_off();
            continue;
        }
        pad(std::max<int64_t>(0, end_of(packet) + beyond +
                                     packet.heard.radio.done().most_skew() - d_history.end()));
        packet.complete(packet.heard);
        d_waveform.finish_reading();
    }
}

} // namespace gr::turbomimo::ofdm

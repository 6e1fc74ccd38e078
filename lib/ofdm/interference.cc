// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/interference.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

/// A squared correlation that costs about a third of a decibel to ignore.
constexpr float related = 0.08F;
constexpr int least_quiet = 64;
constexpr int most_quiet = 640;

int order_for(int antennas, int guard)
{
    return std::min(most_order(guard), std::max(2, 32 / antennas));
}

/// Per sample, over `count` samples' blocks and all antennas.
float block_power(const sample_history& history, int64_t first, int count, bool with_dc)
{
    float sum = 0;
    for (int a = 0; a < history.antennas(); ++a) {
        const block_sums sums = history.sums(a, first);
        for (int i = 0; i < count / block_samples; ++i)
            sum += sums.energy[i] + (with_dc ? block_samples * std::norm(sums.mean[i]) : 0);
    }
    return sum / static_cast<float>(count);
}

float total_power(const stretch& samples)
{
    float sum = 0;
    for (int a = 0; a < samples.antennas; ++a)
        sum += samples.power(a);
    return sum;
}

/// The samples before a packet, as far back as their power stays the same, unless they are
/// white or too weak to matter.
std::optional<stretch> coloured_quiet(const preamble& layout, const tuner& radio,
                                      int64_t quiet_from)
{
    const sample_history& history = radio.history();
    const int64_t end =
        block_start(radio.start + std::min(radio.paths.first, -layout.unit / 2) - 2);
    const int64_t earliest = std::max({quiet_from, history.begin(), end - most_quiet});
    int64_t first = end - least_quiet;
    if (first < earliest ||
        block_power(history, first, least_quiet, true) <
            1e-4F * block_power(history, block_start(radio.start) + layout.unit, 128, false))
        return std::nullopt;
    const float latest = block_power(history, first, least_quiet, true);
    const auto grow = [&](int64_t limit) {
        for (constexpr int step = 2 * block_samples; first - step >= limit; first -= step) {
            const float power = block_power(history, first - step, step, true);
            if (power > 3 * latest || 4 * power < latest)
                break;
        }
        return stretch(history, first, static_cast<int>(end - first));
    };
    if (grow(std::max(earliest, end - 192)).looks_white(related))
        return std::nullopt;
    return grow(earliest);
}

/// What is left of `count` samples when those `lag` later are subtracted: noise and
/// interference, at their own power, with no packet.
stretch unrepeated(const tuner& radio, int position, int count, int lag)
{
    constexpr int most = 512;
    count = std::min(count, most);
    stretch out(radio.antennas(), count);
    alignas(64) std::array<float, size_t{2} * most> values;
    auto* difference = reinterpret_cast<cfloat*>(values.data());
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat turn = unit_phasor(-(radio.frequency() + radio.chain_offset[a]) * lag);
        const cfloat* x = radio.raw(a, position);
        constexpr auto half = static_cast<float>(M_SQRT1_2);
        combine(turn * half, x + lag, -half, x, 0, count, difference);
        out.assign_centred(a, difference);
    }
    return out;
}

using stretches = std::vector<stretch>;

stretches training_residue(const preamble& layout, const tuner& radio)
{
    // A gain control has settled by then.
    const int settled = std::max(9 * layout.unit / 4, radio.paths.last);
    const int end = layout.short_samples() + std::min(radio.paths.first, -layout.unit / 2);
    const repeating_part training(layout, radio.paths);
    stretches out;
    out.reserve(2);
    out.push_back(unrepeated(radio, settled, end - layout.period - settled, layout.period));
    out.push_back(unrepeated(radio, training.position, training.count, layout.tones.size));
    return out;
}

/// Judges filters by the noise on the packet's own tones. Elsewhere, such as on the slopes of a
/// radio's filters, there is much to predict and nothing to gain.
class noise_judge
{
public:
    /// `frequency` is the packet's carrier offset, in radians per sample.
    noise_judge(const preamble& layout, int order, double frequency)
        : d_transform(layout.probe), d_order(order), d_centre(frequency / two_pi),
          d_lowest(-edge(-layout.tones.used.front(), layout.tones.size)),
          d_highest(edge(layout.tones.used.back(), layout.tones.size))
    {
        write_phasors(static_cast<float>(-d_centre), probe_size, d_turns.data());
    }

    /// In nats: how much likelier the samples are as coloured by the filter's inverse than
    /// white.
    double gain(const whitener& filter, const stretches& samples) const
    {
        per_antenna<double> before{};
        per_antenna<double> after{};
        for (const stretch& piece : samples) {
            if (piece.size < d_order + probe_size)
                continue;
            add_power(piece, d_order, before);
            add_power(filter.apply(piece), d_order - filter.order, after);
        }
        double sum = 0;
        for (int tone = d_lowest; tone <= d_highest; ++tone)
            sum += filter.log_gain(d_centre + 1.0 * tone / probe_size) /
                   (d_highest - d_lowest + 1);
        for (int a = 0; a < filter.antennas; ++a)
            if (before[a] > 0 && after[a] > 0)
                sum += std::log(before[a] / after[a]);
        return sum;
    }

private:
    /// The data field may have a few more tones than the preamble, in up to 7/8 of the band.
    static int edge(int tone, int size)
    {
        const int bin = tone * probe_size / size;
        return std::max(bin, std::min(bin + 2, 7 * probe_size / 16));
    }

    void add_power(const stretch& samples, int first, per_antenna<double>& sums) const
    {
        const int spare = samples.size - first - probe_size;
        const int hops = (spare + 3 * probe_size / 4) / probe_size;
        spectra work(2, probe_size);
        for (int hop = 0; hop <= hops; ++hop)
            for (int a = 0; a < samples.antennas; ++a) {
                samples.copy_to(a, first + (hop ? spare * hop / hops : 0), probe_size, work[0]);
                multiply(work[0], d_turns.data(), probe_size, work[0]);
                d_transform.forward(work[0], work[1]);
                for (int tone = d_lowest; tone <= d_highest; ++tone)
                    sums[a] +=
                        std::norm(std::complex<double>(work[1][tone & (probe_size - 1)]));
            }
    }

    const fft& d_transform;
    int d_order;
    double d_centre;
    int d_lowest, d_highest;
    std::array<cfloat, probe_size> d_turns;
};

/// Fits a filter, and estimates the power of what it removes.
interference fit(const lagged_covariance& covariance, bool apart)
{
    interference found{whitener(covariance, apart), 0};
    for (int a = 0; a < covariance.antennas; ++a)
        found.level += static_cast<float>(covariance.power(a));
    return found;
}

} // namespace

std::optional<interference> find_interference(const preamble& layout, const tuner& radio,
                                              int64_t quiet_from)
{
    // Weaker residue may be the packet's own: phase noise, or an amplifier that is settling.
    constexpr float strong = 0.02F;
    auto quiet = coloured_quiet(layout, radio, quiet_from);
    if (!quiet && radio.likeness > 1 - strong)
        return std::nullopt;
    const stretches residue = training_residue(layout, radio);
    const bool coloured = !residue[0].looks_white(related) || !residue[1].looks_white(related);
    if (!quiet && !coloured)
        return std::nullopt;
    const float heard =
        total_power(stretch(radio.history(), radio.start + 2 * layout.unit,
                            std::min(layout.header_start(1) - 2 * layout.unit, 4096)));
    const bool telling = total_power(residue[0]) + total_power(residue[1]) > 2 * strong * heard;

    const int antennas = radio.antennas();
    const bool apart = radio.chains_apart();
    const int order = order_for(antennas, layout.guard);
    const noise_judge judge(layout, order, radio.frequency());
    lagged_covariance covariance(antennas, order);
    std::optional<interference> best;
    double most = 0.1 + 0.12 * antennas; // the filter lengthens the channel, so it must pay
    if (telling) {
        covariance.add(residue[0]);
        covariance.add(residue[1]);
        interference own = fit(covariance, apart);
        constexpr double doubt = 0.5; // nothing else bears it out
        const double gain = judge.gain(own.filter, residue) - own.filter.optimism - doubt;
        if (gain > most) {
            most = gain;
            best = std::move(own);
        }
    }
    if (quiet) {
        covariance.add(*quiet);
        interference both = fit(covariance, apart);
        both.level = total_power(*quiet);
        double gain = judge.gain(both.filter, residue) - (telling ? both.filter.optimism : 0);
        // A tone that repeats as the training does leaves no residue, and yet is there.
        if (!best && gain <= most && gain > -0.3 * antennas)
            gain = judge.gain(both.filter, {std::move(*quiet)}) - 1;
        if (gain > most)
            best = std::move(both);
    }
    if (best)
        best->level /= std::max(heard - best->level, 1e-3F * heard);
    return best;
}

bool disturbed_after(const tuner& radio, int64_t samples, const per_antenna<float>& noise,
                     int size)
{
    std::array<cfloat, block_samples> after;
    for (int a = 0; a < radio.antennas(); ++a) {
        radio.read(a, static_cast<int>(samples) + block_samples, block_samples, 1,
                   after.data());
        const float energy = energy_of(after.data(), block_samples);
        if (energy * static_cast<float>(size) / block_samples > 4 * noise[a] + 1e-3F)
            return true;
    }
    return false;
}

std::optional<tuner> filtered_as_after(const tuner& radio, const data_field& field, bool apart)
{
    const int size = field.tones().size;
    const int64_t end =
        radio.start + field.first + int64_t{field.symbols} * (size + field.guard);
    repairs to_do = radio.done();
    to_do.filter.reset();
    const int64_t first = block_start(end) + 2 * block_samples;
    mended_history after(radio.source(), to_do, first, 0);
    constexpr int most = aftermath - 2 * block_samples;
    after.reach(first + most);
    // The interferer may stop, or the input end.
    const auto power = [&](int at) {
        return block_power(after.samples(), first + at, block_samples, true);
    };
    int count = block_samples;
    while (count < most && 8 * power(count) > power(0))
        count += block_samples;
    count -= count < most ? block_samples : 0;
    if (count < least_quiet)
        return std::nullopt;
    stretch background(radio.antennas(), count);
    for (int a = 0; a < radio.antennas(); ++a)
        to_do.dc[a] = background.assign_centred(a, after.samples().at(a, first));
    if (background.looks_white(related))
        return std::nullopt;
    lagged_covariance covariance(radio.antennas(), order_for(radio.antennas(), field.guard));
    covariance.add(background);
    interference found = fit(covariance, apart);
    const double noise = std::exp(found.filter.optimism / radio.antennas());
    to_do.filter = std::move(found.filter);

    const int64_t training = radio.start + field.training.first;
    tuner filtered(
        std::make_shared<mended_history>(radio.source(), to_do, training - size, size),
        radio.start);
    filtered.follow(radio);
    filtered.drift = radio.drift;
    filtered.paths = {radio.paths.first, radio.paths.last + to_do.filter->order};
    std::fill_n(filtered.gain.begin(), radio.antennas(), 1 / std::sqrt(noise * size));
    filtered.interference =
        found.level /
        (total_power(stretch(radio.source(), training, size)) + 1e-6F * found.level);
    return filtered;
}

} // namespace gr::turbomimo::ofdm

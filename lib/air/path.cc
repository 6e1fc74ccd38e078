// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/path.h"
#include "base/wide.h"

namespace gr::turbomimo::air
{
namespace
{

/// Rapp's model with p = 3.
void compress(const rows& samples, double saturation)
{
    for (size_t a = 0; a < samples.antennas; ++a)
        for (size_t n = 0; n < samples.count; ++n) {
            const double drive = std::norm(std::complex<double>(samples[a][n]) / saturation);
            samples[a][n] *= static_cast<float>(std::pow(1 + drive * drive * drive, -1.0 / 6));
        }
}

TURBOMIMO_WIDE void add_images(const rows& samples, const std::vector<cfloat>& images)
{
    for (size_t a = 0; a < images.size(); ++a) {
        cfloat* __restrict x = samples[a];
        const cfloat image = images[a];
        for (size_t n = 0; n < samples.count; ++n)
            x[n] += image * std::conj(x[n]);
    }
}

} // namespace

path::path(size_t tx_antennas, size_t rx_antennas, const noise::seed& transmit,
           const noise::seed& receive, hooks owner)
    : tx(tx_antennas), rx(rx_antennas), d_hooks(std::move(owner)), d_transmit_noise(transmit),
      d_noise(receive), d_multipath(rx, tx)
{
}

void path::set(path_settings settings)
{
    const std::lock_guard lock(d_mutex);
    d_settings = std::move(settings);
}

path_settings path::settings() const
{
    const std::lock_guard lock(d_mutex);
    return d_settings;
}

size_t path::best_piece() const
{
    // Short pieces stay in the cache from stage to stage, but each costs a call to the hook.
    return settings().disturbed ? 8192 : 1024;
}

void path::redraw()
{
    ++d_redraws;
    d_drawn_profile = 0;
    d_multipath.rewind();
}

rows path::transmit(const rows& sent)
{
    const path_settings now = settings();
    if (now.saturation > 0)
        compress(sent, now.saturation);
    if (now.transmit_noise > 0) {
        const rows errors = d_work.make(tx, sent.count);
        std::fill_n(errors.data, tx * sent.count, cfloat());
        d_transmit_noise.add(errors, now.transmit_noise);
        for (size_t a = 0; a < tx; ++a)
            for (size_t n = 0; n < sent.count; ++n)
                sent[a][n] += sent[a][n] == cfloat() ? cfloat() : errors[a][n];
    }
    return d_clock.run(sent, now.clock_ppm);
}

rows path::propagate(const rows& sent, const path_settings& now)
{
    if (now.profile == 0) {
        const rows heard = d_work.make(rx, sent.count);
        for (size_t a = 0; a < rx; ++a)
            std::copy_n(sent[a % tx], sent.count, heard[a]);
        return heard;
    }
    if (now.profile != d_drawn_profile)
        d_multipath.set(d_hooks.draw(d_redraws));
    d_drawn_profile = now.profile;
    return d_multipath.run(sent, now.doppler);
}

rows path::receive(const rows& sent)
{
    if (sent.count == 0)
        return d_work.make(rx, 0);
    const path_settings now = settings();
    const rows heard = propagate(sent, now);
    if (now.carrier != 0)
        d_carrier.turn(heard, now.carrier);
    if (now.disturbed)
        d_hooks.disturb(d_received, heard);
    d_received += static_cast<int64_t>(heard.count);
    if (now.noise > 0)
        d_noise.add(heard, now.noise);
    add_images(heard, now.images);
    if (rx > 1 && now.skew > 0) {
        const rows odd{heard[1], rx / 2, heard.count, 2 * heard.stride};
        const rows late = d_late.extend(odd, now.skew);
        for (size_t a = 0; a < odd.antennas; ++a)
            std::copy_n(late[a], odd.count, odd[a]);
    }
    return heard;
}

} // namespace gr::turbomimo::air

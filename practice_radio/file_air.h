// SPDX-License-Identifier: GPL-3.0-or-later
// air=FILE: the air is a file of interleaved cf32 chains, from the first sample that was sent.
#pragma once

#include "air.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <random>
#include <string>

namespace practice_radio
{

class file_air_out : public air_out
{
public:
    file_air_out(const std::string& path, size_t chains)
        : d_path(path), d_chains(chains), d_file(path, std::ios::binary)
    {
    }

    /// Silence is left as holes.
    void write(const moment& when, const chains& sent, const tuning& tuned, bool) override
    {
        const size_t count = sent[0].size();
        std::vector<sample> samples(count * d_chains);
        for (size_t chain = 0; chain < std::min(sent.size(), d_chains); ++chain)
            for (size_t n = 0; n < count; ++n)
                samples[n * d_chains + chain] = tuned.port_gain * sent[chain][n];
        if (std::all_of(samples.begin(), samples.end(), [](sample x) { return x == sample(); }))
            return;
        d_file.seekp(bytes(when.position));
        d_file.write(reinterpret_cast<const char*>(samples.data()),
                     static_cast<std::streamsize>(samples.size() * sizeof(sample)));
        d_file.flush();
    }

    void close_at(int64_t position) override
    {
        d_file.close();
        const auto size = static_cast<uintmax_t>(bytes(std::max<int64_t>(position, 0)));
        if (std::filesystem::is_regular_file(d_path) &&
            size < std::filesystem::file_size(d_path))
            std::filesystem::resize_file(d_path, size);
    }

private:
    int64_t bytes(int64_t position) const
    {
        return position * static_cast<int64_t>(d_chains * sizeof(sample));
    }

    std::string d_path;
    size_t d_chains;
    std::ofstream d_file;
};

/// Hears the file through a MIMO channel with an echo, a carrier offset, DC, unequal gains and
/// noise. After the file comes silence.
class file_air_in : public air_in
{
public:
    file_air_in(const std::string& path, size_t chains)
        : d_chains(chains), d_file(path, std::ios::binary), d_sent(chains), d_noise(65521)
    {
        std::minstd_rand random(1); // NOLINT(cert-msc*)
        std::normal_distribution<float> normal(0, 0.004F);
        for (sample& x : d_noise)
            x = {normal(random), normal(random)};
    }

    void read(const moment& when, sample* const* buffers, size_t count,
              const tuning& tuned) override
    {
        if (when.position > d_position) { // the samples between were lost
            d_position = when.position - 1;
            d_file.seekg(d_position * static_cast<int64_t>(d_chains * sizeof(sample)));
            hear(nullptr, 0, 1, 0);
        }
        hear(buffers, tuned.gains.size(), count, tuned.port_gain);
    }

private:
    static constexpr double offset = 0.02; // radians per sample

    void hear(sample* const* buffers, size_t channels, size_t count, float gain)
    {
        std::copy(d_sent.end() - static_cast<ptrdiff_t>(d_chains), d_sent.end(),
                  d_sent.begin());
        d_sent.resize(d_chains); // the sample before, for the echo
        d_sent.resize((count + 1) * d_chains);
        d_file.read(reinterpret_cast<char*>(&d_sent[d_chains]),
                    static_cast<std::streamsize>(count * d_chains * sizeof(sample)));
        const bool silent = d_file.gcount() == 0;
        for (size_t r = 0; r < channels; ++r) {
            sample* out = buffers[r];
            auto turn = std::polar<double>(gain, offset * static_cast<double>(d_position));
            const auto step = std::polar(1.0, offset);
            size_t noise = (d_position + 16001 * r) % d_noise.size();
            for (size_t n = 0; n < count; ++n) {
                sample x = d_noise[noise];
                noise = noise + 1 == d_noise.size() ? 0 : noise + 1;
                if (!silent) {
                    x += mixed(r, &d_sent[n * d_chains]) * sample(turn);
                    turn *= step;
                }
                out[n] = r % 2 == 0 ? x + sample(0.02F, -0.01F) : 0.25F * x;
            }
        }
        d_position += static_cast<int64_t>(count);
    }

    sample mixed(size_t r, const sample* before) const
    {
        static constexpr std::array<std::array<sample, 4>, 4> paths = {{
            {{{1, 0}, {0.3F, 0.4F}, {0, 0.2F}, {-0.1F, 0}}},
            {{{0, -0.5F}, {0.9F, 0}, {0.1F, 0}, {0.2F, 0.1F}}},
            {{{0.2F, 0}, {0, -0.1F}, {0, 1}, {0.3F, 0}}},
            {{{0, 0.1F}, {0.2F, 0}, {0, 0.3F}, {-0.9F, 0}}},
        }};
        sample sum = (r % 2 == 0 ? 0.3F : -0.2F) * before[(r + 1) % d_chains];
        for (size_t t = 0; t < d_chains; ++t)
            sum += paths[r][t] * before[d_chains + t];
        return sum;
    }

    size_t d_chains;
    std::ifstream d_file;
    std::vector<sample> d_sent, d_noise;
    int64_t d_position = 0;
};

} // namespace practice_radio

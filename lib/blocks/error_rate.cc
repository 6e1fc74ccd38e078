// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/counting_block.h"
#include <gnuradio/turbomimo/error_rate.h>

#include <array>
#include <deque>
#include <functional>
#include <numeric>

namespace gr::turbomimo
{
namespace
{

class error_rate_block : public error_rate, public counting_block
{
public:
    error_rate_block(const frame_format& format, int window)
        : gr::block("error_rate", io_signature::make(2, 2, sizeof(uint8_t)),
                    io_signature::make(0, 2, sizeof(float))),
          d_frame_bits(format.info_bits()), d_window(window),
          d_max_lead(std::max<size_t>(1 << 24, 16 * d_frame_bits))
    {
    }

    // The sent bits are taken as soon as they come. Left in their buffer, they would block the
    // source that the receiver needs a whole frame from.
    void forecast(int, gr_vector_int& required) override
    {
        const bool unmatched = d_next < d_sent.size();
        required[0] = !unmatched;
        required[1] = unmatched && input_ended(1);
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        d_left = std::min(d_left, available[0]);
        if (2 * d_next >= d_sent.size()) {
            d_sent.erase(d_sent.begin(), d_sent.begin() + static_cast<ptrdiff_t>(d_next));
            d_next = 0;
        }
        const auto* sent = static_cast<const uint8_t*>(in[0]);
        const int lead = d_sent.size() - d_next < d_max_lead ? available[0] - d_left : 0;
        d_sent.insert(d_sent.end(), sent + d_left, sent + d_left + lead);

        const auto* decoded = static_cast<const uint8_t*>(in[1]);
        const size_t count = std::min<size_t>(available[1], d_sent.size() - d_next);
        size_t at = 0;
        int produced = 0;
        while (at < count && (out.empty() || produced < room)) {
            const size_t taken = std::min(count - at, d_frame_bits - d_position);
            d_errors += std::inner_product(decoded + at, decoded + at + taken,
                                           &d_sent[d_next + at], 0, std::plus<>(),
                                           [](uint8_t a, uint8_t b) { return (a ^ b) & 1; });
            at += taken;
            if ((d_position += taken) < d_frame_bits)
                break;
            const auto rates = finish_frame();
            for (size_t port = 0; port < out.size(); ++port)
                static_cast<float*>(out[port])[produced] = rates[port];
            ++produced;
        }
        d_next += at;
        consume(1, static_cast<int>(at));
        // With no output connected, the scheduler ends a block as soon as any input is used up.
        const int copied = d_left + lead;
        d_left = copied > 0 && d_next < d_sent.size();
        consume(0, copied - d_left);
        if (lead == 0 && at == 0)
            wait_for_news();
        return out.empty() ? 0 : produced;
    }

private:
    std::array<float, 2> finish_frame()
    {
        ++d_frames;
        d_bits += static_cast<int64_t>(d_frame_bits);
        d_bit_errors += d_errors;
        d_frame_errors += d_errors > 0;
        d_recent_bit_errors += d_errors;
        d_recent_frame_errors += d_errors > 0;
        if (d_window > 0)
            d_recent.push_back(d_errors);
        if (d_recent.size() > d_window) {
            d_recent_bit_errors -= d_recent.front();
            d_recent_frame_errors -= d_recent.front() > 0;
            d_recent.pop_front();
        }
        d_position = d_errors = 0;
        const double frames =
            d_window > 0 ? static_cast<double>(d_recent.size()) : static_cast<double>(d_frames);
        return {static_cast<float>(static_cast<double>(d_recent_bit_errors) / frames /
                                   static_cast<double>(d_frame_bits)),
                static_cast<float>(static_cast<double>(d_recent_frame_errors) / frames)};
    }

    void take_back(size_t port, std::vector<char>&& bytes) override
    {
        if (port == 0 && bytes.size() >= static_cast<size_t>(d_left))
            d_sent.insert(d_sent.end(), bytes.begin() + std::exchange(d_left, 0), bytes.end());
    }

    void start_afresh() override
    {
        d_sent.clear();
        d_next = d_position = d_errors = d_left = 0;
    }

    const size_t d_frame_bits, d_window, d_max_lead;
    std::vector<uint8_t> d_sent;
    size_t d_next = 0;     ///< in d_sent
    size_t d_position = 0; ///< in the frame
    int d_errors = 0;
    int d_left = 0; ///< sent bits that are copied but not yet consumed
    std::deque<int> d_recent;
    int64_t d_recent_bit_errors = 0;
    int64_t d_recent_frame_errors = 0;

    counter& d_frames = add_counter("frames");
    counter& d_frame_errors = add_counter("frame_errors");
    counter& d_bits = add_counter("bits");
    counter& d_bit_errors = add_counter("bit_errors");
};

} // namespace

error_rate::sptr error_rate::make(const frame_format& format, int window)
{
    require_range("window", window, 0, 10000000);
    return gnuradio::make_block_sptr<error_rate_block>(format, window);
}

} // namespace gr::turbomimo

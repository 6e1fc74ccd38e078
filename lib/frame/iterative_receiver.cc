// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/iterative_receiver.h"
#include "base/require.h"

#include <ctime>

namespace gr::turbomimo
{
namespace
{

double thread_seconds()
{
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

} // namespace

iterative_receiver::iterative_receiver(frame_format format, int rx_antennas,
                                       const detector_options& options, int iterations,
                                       decoder_options decoder, bool shortcuts)
    : d_format(std::move(format)),
      d_receiver(options, shortcuts), d_effort{options.llr_max, options.max_nodes, iterations},
      d_budget(options.frame_budget.value_or(0)), d_rx(rx_antennas),
      d_stops_early(shortcuts || d_format.coding().checks_itself()), d_decoder(decoder),
      d_priors(d_format.channel_bits()), d_llrs(d_format.channel_bits())
{
    require_range("iterations", iterations, 1, max_iterations);
}

void iterative_receiver::receive(const cfloat* y, const cfloat* channel, size_t tones,
                                 double noise_var, uint8_t* bits, int64_t* nodes,
                                 double* seconds, const poll_hook& poll)
{
    double before = thread_seconds();
    d_receiver.open({&d_format, y, {d_rx, channel, tones, &noise_var}, nullptr, d_budget});
    frame_progress progress;
    bool wants_more = true;
    for (int pass = 0; pass < d_effort.iterations; ++pass, bits += d_format.info_bits()) {
        for (bool again = true; again && wants_more;) {
            const pass_report made = d_receiver.next_pass(d_effort, {d_llrs.data(), poll});
            nodes[pass] += made.tally.nodes;
            const pass_request request{made.last, nullptr, d_stops_early, true, made.trial};
            wants_more = d_decoder.decode(d_format, d_llrs.data(), request, progress, poll);
            again = made.trial;
            if (wants_more && !made.trial)
                d_decoder.write_priors(d_format, progress, d_priors.data());
            if (wants_more)
                d_receiver.answer(d_priors.data());
        }
        progress.copy_info(d_format, bits);
        const double after = thread_seconds();
        seconds[pass] += after - before;
        before = after;
    }
}

} // namespace gr::turbomimo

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
                                       decoder_options decoder)
    : d_format(std::move(format)),
      d_detector(options), d_effort{options.llr_max, options.max_nodes}, d_rx(rx_antennas),
      d_iterations(iterations), d_decoder(decoder), d_priors(d_format.channel_bits()),
      d_llrs(d_format.channel_bits())
{
    require_range("iterations", iterations, 1, max_iterations);
}

void iterative_receiver::receive(const cfloat* y, const cfloat* channel, size_t tones,
                                 double noise_var, uint8_t* bits, int64_t* nodes,
                                 double* seconds, const poll_hook& poll)
{
    double before = thread_seconds();
    const size_t vectors = d_format.vectors();
    const int info_bits = d_format.info_bits();
    d_detector.prepare(d_format.vector_symbols(), vectors, {d_rx, channel, tones, &noise_var});
    frame_progress progress;
    for (int pass = 0; pass < d_iterations; ++pass, bits += info_bits) {
        if (!progress.finished) {
            const pass_arrays arrays{y, pass > 0 ? d_priors.data() : nullptr, d_llrs.data()};
            nodes[pass] += d_detector.detect(arrays, 0, vectors, d_effort, poll).nodes;
            const pass_request request{pass + 1 == d_iterations, nullptr,
                                       d_format.coding().checks_itself(), true};
            if (d_decoder.decode(d_format, d_llrs.data(), request, progress, poll))
                d_decoder.write_priors(d_format, progress, d_priors.data());
        }
        progress.copy_info(d_format, bits);
        const double after = thread_seconds();
        seconds[pass] += after - before;
        before = after;
    }
}

} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/iterative_receiver.h"
#include "base/require.h"
#include "code/bcjr.h"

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
                                       bcjr_metric metric)
    : d_format(std::move(format)),
      d_detector(options), d_effort{options.llr_max, options.max_nodes}, d_rx(rx_antennas),
      d_iterations(iterations), d_metric(metric), d_priors(d_format.channel_bits()),
      d_llrs(d_format.channel_bits()), d_coded(d_format.coded_bits()),
      d_extrinsic(d_format.coded_bits()), d_info(d_format.steps())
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
    d_detector.prepare(d_format.symbols(), d_rx, d_format.streams(), vectors, channel, tones,
                       &noise_var, 0);
    for (int pass = 0; pass < d_iterations; ++pass) {
        const bool last = pass + 1 == d_iterations;
        if (pass > 0)
            d_format.interleave(d_extrinsic.data(), d_priors.data());
        const pass_arrays arrays{y, pass > 0 ? d_priors.data() : nullptr, d_llrs.data()};
        nodes[pass] += d_detector.detect(arrays, 0, vectors, d_effort, poll).nodes;
        d_format.deinterleave(d_llrs.data(), d_coded.data());
        bcjr({d_format.code(), d_coded.data(), d_info.size(), d_format.params().terminated,
              last ? nullptr : d_extrinsic.data(), d_info.data(), poll},
             d_metric);
        bits = std::transform(d_info.begin(), d_info.begin() + info_bits, bits,
                              [](float llr) { return llr > 0; });
        const double after = thread_seconds();
        seconds[pass] += after - before;
        before = after;
    }
}

} // namespace gr::turbomimo

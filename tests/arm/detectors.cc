// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "detect/frame_detector.h"
#include "detect/mmse_filter.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

/// Some vectors with priors. Their number is no multiple of a register's lanes.
struct detection_case {
    static constexpr size_t vectors = 23;
    static constexpr double noise_var = 0.25;

    detection_case(int size, int stream_count)
        : points(qam(size)), streams(stream_count), bits(streams * std::ilogb(size))
    {
        draws random;
        std::vector<cfloat> sent(vectors * streams);
        for (size_t i = 0; i < sent.size(); ++i)
            sent[i] = points[i * 7 % size];
        y = random.fade(sent, streams, noise_var, H);
        priors.resize(vectors * bits);
        std::generate(priors.begin(), priors.end(), [&] { return 2 * random.normal(); });
    }

    /// For two streams.
    void orthogonalise()
    {
        for (auto h = H.begin(); h != H.end(); h += 4) {
            h[1] = -std::conj(h[2]);
            h[3] = std::conj(h[0]);
        }
    }

    std::vector<float> detected(const char* name, float llr_max,
                                std::optional<algorithm> shortcut = {}) const
    {
        detector_options options;
        options.detector = name;
        options.list_size = 1 << std::min(bits, 8);
        frame_detector detector(options);
        const alphabet symbols({points}, streams);
        detector.use(shortcut.value_or(detector.chosen()));
        detector.prepare(symbols, vectors, {streams, H.data(), vectors, &noise_var});
        std::vector<float> llrs(priors.size());
        detector.detect({y.data(), priors.data(), llrs.data()}, 0, vectors, {llr_max, 0});
        return llrs;
    }

    /// The max-log cost of sending the bits `word` as vector n.
    double cost(size_t n, unsigned word) const
    {
        double sum = 0;
        for (size_t row = n * streams; row < (n + 1) * streams; ++row) {
            std::complex<double> error = y[row];
            for (int s = 0; s < streams; ++s) {
                const unsigned label = word >> (bits / streams * (streams - 1 - s));
                error -= H[row * streams + s] * points[label % points.size()];
            }
            sum += std::norm(error) / noise_var;
        }
        for (int b = 0; b < bits; ++b)
            sum -= ((word >> (bits - 1 - b)) & 1U) != 0 ? priors[n * bits + b] : 0;
        return sum;
    }

    /// By max-log, or with `sums` by log-MAP.
    std::vector<double> exhaustive(bool sums = false) const
    {
        std::vector<double> llrs;
        for (size_t n = 0; n < vectors; ++n) {
            std::vector<double> least(2 * static_cast<size_t>(bits), INFINITY);
            for (unsigned word = 0; word < 1U << bits; ++word) {
                const double price = cost(n, word);
                for (int b = 0; b < bits; ++b) {
                    double& best = least[2 * b + ((word >> (bits - 1 - b)) & 1U)];
                    best = std::min(best, price) -
                           (sums ? std::log1p(std::exp(-std::abs(best - price))) : 0);
                }
            }
            for (size_t b = 0; 2 * b < least.size(); ++b)
                llrs.push_back(least[2 * b] - least[2 * b + 1] - priors[n * bits + b]);
        }
        return llrs;
    }

    void expect_exact(std::initializer_list<const char*> names, float llr_max,
                      bool sums = false) const
    {
        const std::vector<double> exact = exhaustive(sums);
        for (const char* name : names) {
            const std::vector<float> llrs = detected(name, llr_max);
            for (size_t i = 0; i < llrs.size(); ++i) {
                const double wanted = std::clamp<double>(exact[i], -llr_max, llr_max);
                require(std::abs(llrs[i] - wanted) < 0.01 + 1e-3 * std::abs(wanted), name, ", ",
                        streams, " streams of ", points.size(), ": LLR ", i, " is ", llrs[i],
                        ", not ", wanted);
            }
        }
    }

    std::vector<cfloat> points, H, y;
    int streams, bits;
    std::vector<float> priors;
};

const check searches("the searches equal an exhaustive one", [] {
    for (const auto& [size, streams] :
         {std::pair{1024, 1}, {2, 8}, {4, 4}, {16, 2}, {16, 3}, {64, 2}})
        for (const float llr_max : {3.0F, INFINITY})
            detection_case(size, streams).expect_exact({"sphere", "scalar"}, llr_max);
    detection_case(4, 3).expect_exact({"list"}, 1000);
});

const check summed("log-MAP equals the sum over all vectors", [] {
    for (const auto& [size, streams] : {std::pair{1024, 1}, {2, 8}, {4, 4}, {16, 2}})
        detection_case(size, streams).expect_exact({"log-map"}, INFINITY, true);
});

const check linear("the linear detectors are exact on orthogonal channels", [] {
    for (const int size : {4, 16, 64}) {
        detection_case orthogonal(size, 2);
        orthogonal.orthogonalise();
        orthogonal.expect_exact({"mmse-pic", "ep"}, INFINITY);
        std::fill(orthogonal.priors.begin(), orthogonal.priors.end(), 0);
        orthogonal.expect_exact({"mmse"}, INFINITY);
    }
});

const check filtered("the filter agrees with the search on orthogonal channels", [] {
    for (const int size : {4, 16, 64}) {
        detection_case orthogonal(size, 2);
        orthogonal.orthogonalise();
        std::fill(orthogonal.priors.begin(), orthogonal.priors.end(), 0);
        const std::vector<double> exact = orthogonal.exhaustive();
        constexpr size_t vectors = detection_case::vectors;
        filtered_frame frame;
        require(frame.filter({{orthogonal.points}, 2}, vectors,
                             {2, orthogonal.H.data(), vectors, &detection_case::noise_var},
                             orthogonal.y.data()),
                "the filter was refused");
        std::vector<float> linear(exact.size());
        linear_llrs(frame, INFINITY, linear.data());
        for (size_t i = 0; i < exact.size(); ++i)
            require(linear[i] * exact[i] > -1e-4, size, " points: LLR ", i, " is ", linear[i],
                    ", not ", exact[i]);
    }
});

const check layered("the layered detector is exact for two streams", [] {
    for (const int size : {4, 16, 64}) {
        const detection_case two(size, 2);
        const std::vector<double> exact = two.exhaustive();
        const std::vector<float> llrs = two.detected("sphere", INFINITY, algorithm::layered);
        for (size_t i = 0; i < exact.size(); ++i)
            require(std::abs(llrs[i] - exact[i]) < 0.03 + 2e-3 * std::abs(exact[i]), size,
                    " points: LLR ", i, " is ", llrs[i], ", not ", exact[i]);
    }
});

// NEON's minimum and maximum pass a NaN on, where x86's drop it.
const check erasures("a NaN erases its own vector only", [] {
    detection_case bad(16, 3);
    for (const char* name : {"sphere", "mmse", "mmse-pic", "ep", "log-map"}) {
        bad.y[3] = bad.H[18] = bad.priors[40] = NAN;
        const std::vector<float> llrs = bad.detected(name, 5);
        for (size_t i = 0; i < llrs.size(); ++i)
            require(std::isfinite(llrs[i]) && (llrs[i] == 0) == (i >= 12 && i < 36), name,
                    ": LLR ", i, " is ", llrs[i]);
    }
});

} // namespace
} // namespace gr::turbomimo

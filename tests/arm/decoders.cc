// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "code/bcjr.h"

namespace gr::turbomimo
{
namespace
{

/// A terminated frame in noise, and what the readable decoder, which has no SIMD, makes of it.
struct decoding_case {
    static constexpr size_t steps = 1501;

    decoding_case(const std::vector<int>& generators, float noise)
        : code(generators), llrs(steps * code.outputs()), extrinsic(llrs.size()), info(steps)
    {
        draws random;
        bits = random.bits(steps - code.memory());
        bits.resize(steps);
        std::vector<uint8_t> coded(llrs.size());
        code.encode(bits.data(), steps, coded.data());
        for (size_t i = 0; i < llrs.size(); ++i)
            llrs[i] = (coded[i] != 0 ? 1.0F : -1.0F) + noise * random.normal();
        llrs[100] = NAN;
        generic_bcjr(task(extrinsic.data(), info.data()), false);
    }

    bcjr_task task(float* extrinsic_out = nullptr, float* info_out = nullptr) const
    {
        return {code, llrs.data(), steps, true, extrinsic_out, info_out, never};
    }

    void expect_near(bcjr_metric metric, float tolerance) const
    {
        std::vector<float> soft(extrinsic.size());
        std::vector<float> decided(steps);
        bcjr(task(soft.data(), decided.data()), metric);
        for (const auto& [got, wanted] : {std::pair{&soft, &extrinsic}, {&decided, &info}})
            for (size_t i = 0; i < got->size(); ++i) // 16 bits saturate
                require(std::abs(std::clamp((*got)[i], -20.0F, 20.0F) -
                                 std::clamp((*wanted)[i], -20.0F, 20.0F)) < tolerance,
                        "LLR ", i, " is ", (*got)[i], ", not ", (*wanted)[i]);
    }

    conv_code code;
    std::vector<float> llrs, extrinsic, info;
    std::vector<uint8_t> bits;
    poll_hook never;
};

const check soft_output("BCJR equals the readable decoder", [] {
    decoding_case({0133, 0171}, 0.8F).expect_near(bcjr_metric::max_log, 1e-2F);
    decoding_case({0133, 0171, 0165}, 0.8F).expect_near(bcjr_metric::max_log, 1e-2F);
    decoding_case({0133, 0171}, 0.8F).expect_near(bcjr_metric::fixed_point, 0.5F);
});

const check hard_output("Viterbi returns the bits that were sent", [] {
    for (const bcjr_metric metric : {bcjr_metric::max_log, bcjr_metric::fixed_point}) {
        const decoding_case noisy({0133, 0171}, 0.55F);
        std::vector<uint8_t> bits(decoding_case::steps);
        require(viterbi(noisy.task(), bits.data(), metric) && bits == noisy.bits, "Viterbi");
    }
});

} // namespace
} // namespace gr::turbomimo

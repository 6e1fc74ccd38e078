// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "code/bcjr.h"
#include "code/crc.h"
#include "code/rough_bcjr.h"
#include "code/rough_viterbi.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{
namespace
{

/// A terminated frame in noise, and what the readable decoder, which has no SIMD, makes of it.
struct decoding_case {
    static constexpr size_t steps = 2501;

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

const check rough_output("the rough Viterbi returns the bits that were sent", [] {
    decoding_case noisy({0133, 0171}, 0.55F);
    for (float& llr : noisy.llrs)
        llr *= 4;
    std::vector<int8_t> levels(noisy.llrs.size());
    to_levels(noisy.llrs.data(), levels.size(), levels.data());
    std::vector<uint8_t> bits(decoding_case::steps);
    if (rough_viterbi(noisy.code, levels.data(), bits.size(), true, bits.data()))
        require(bits == noisy.bits, "it has errors");

    std::vector<uint8_t> bytes(bits.size() / 8);
    pack_bytes(noisy.bits.data(), bytes.size(), bytes.data());
    for (size_t i = 0; i < bytes.size(); ++i)
        require(bytes[i] == pack_byte(&noisy.bits[8 * i]), "byte ", i, " is packed wrongly");
});

const check rough_soft("the rough BCJR is near the readable decoder", [] {
    decoding_case noisy({0133, 0171}, 0.55F);
    for (float& llr : noisy.llrs)
        llr = std::rint(12 * llr) / 4;
    generic_bcjr(noisy.task(noisy.extrinsic.data(), noisy.info.data()), false);
    std::vector<int8_t> levels(noisy.llrs.size());
    to_levels(noisy.llrs.data(), levels.size(), levels.data());
    std::vector<float> soft(levels.size());
    std::vector<uint8_t> bits(decoding_case::steps);
    if (!rough_bcjr({noisy.code, levels.data(), bits.size(), true, soft.data(), bits.data(),
                     noisy.never}))
        return;
    require(bits == noisy.bits, "it has errors");
    for (size_t i = 0; i < soft.size(); ++i)
        require(std::clamp(soft[i], -15.0F, 15.0F) ==
                    std::clamp(noisy.extrinsic[i], -15.0F, 15.0F),
                "LLR ", i, " is ", soft[i], ", not ", noisy.extrinsic[i]);
});

const check other_codes("both Viterbis take recursive, tail-biting and inverted codes", [] {
    const poll_hook never;
    for (int kind = 0; kind < 8; ++kind)
        for (const size_t steps : {40, 131, 1501}) {
            const conv_code code({0133, kind & 1 ? -0171 : 0171}, kind & 2 ? 0133 : 0,
                                 kind & 4);
            draws random;
            const std::vector<uint8_t> sent = random.bits(steps);
            std::vector<uint8_t> coded(2 * steps), bits(steps);
            code.encode(sent.data(), steps, coded.data(), true);
            std::vector<float> llrs(coded.size());
            for (size_t i = 0; i < llrs.size(); ++i)
                llrs[i] = (coded[i] != 0 ? 4.0F : -4.0F) + 2 * random.normal();
            std::vector<int8_t> levels(llrs.size());
            to_levels(llrs.data(), llrs.size(), levels.data());
            const auto right = [&] {
                const int tail = code.tail_biting() ? 0 : code.memory();
                return std::equal(bits.begin(), bits.end() - tail, sent.begin());
            };
            if (guess_input(code, levels.data(), steps, true, bits.data()))
                require(right(), "the guess of kind ", kind, " over ", steps, " steps");
            const bcjr_task task{code, llrs.data(), steps, true, nullptr, nullptr, never};
            for (const bcjr_metric metric : {bcjr_metric::max_log, bcjr_metric::fixed_point})
                if (viterbi(task, bits.data(), metric))
                    require(right(), "Viterbi of kind ", kind, " over ", steps, " steps");
        }
});

const check level_order("levels are deinterleaved as LLRs are", [] {
    frame_format::parameters p;
    p.points = {-1, 1};
    p.vectors = 21 * 72;
    p.interleaver = frame_format::random_interleaver(72, 0);
    p.puncture = {1, 1, 1, 0, 0, 1};
    const frame_format format(p);
    draws random;
    std::vector<float> llrs(format.channel_bits()), coded(format.coded_bits());
    for (float& llr : llrs)
        llr = 6 * random.normal();
    format.deinterleave(llrs.data(), coded.data());
    std::vector<int8_t> levels(llrs.size()), coded_levels(coded.size(), 1);
    to_levels(llrs.data(), llrs.size(), levels.data());
    format.deinterleave(levels.data(), coded_levels.data());
    for (size_t i = 0; i < coded.size(); ++i)
        require(coded_levels[i] == std::lrint(4 * std::clamp(coded[i], -10.0F, 10.0F)),
                "level ", i, " is wrong");
});

} // namespace
} // namespace gr::turbomimo

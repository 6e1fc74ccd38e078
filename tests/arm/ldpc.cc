// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "code/ldpc/codewords.h"
#include "code/levels.h"

#include <numeric>

namespace gr::turbomimo
{
namespace
{

void expect_ldpc_decodes(const ldpc_code& code)
{
    constexpr size_t words = 9;
    draws random;
    const std::vector<uint8_t> sent = random.bits(words * code.k());
    std::vector<uint8_t> coded(words * code.n());
    code.encode(sent.data(), words, coded.data());
    std::vector<float> llrs(coded.size());
    for (size_t i = 0; i < llrs.size(); ++i)
        llrs[i] = (coded[i] != 0 ? 5.0F : -5.0F) + 3.2F * random.normal();
    llrs[7] = NAN;

    std::vector<uint8_t> bits(sent.size());
    std::vector<uint8_t> ok;
    const auto decode = [&](decoder_options options) {
        std::vector<float> extrinsic(llrs.size());
        ok.assign(words, 0);
        ldpc_codewords(code, 1, code.k(), code.n())
            .decode({llrs.data(),
                     words,
                     ok.data(),
                     bits.data(),
                     extrinsic.data(),
                     true,
                     options,
                     {}});
        return extrinsic;
    };
    decode({});
    require(bits == sent && ok == std::vector<uint8_t>(words, 1), code.name(), " has errors");

    const std::vector<float> fixed = decode({bcjr_metric::max_log, 1});
    const std::vector<float> exact = decode({bcjr_metric::log_map, 1});
    const auto along_exact = [&](const std::vector<float>& extrinsic) {
        return std::inner_product(exact.begin(), exact.end(), extrinsic.begin(), 0.0);
    };
    const double scale = along_exact(fixed) / along_exact(exact);
    require(scale > 0.6 && scale < 1.1, code.name(), " gives LLRs ", scale, " times the exact");
}

const check ldpc_output("LDPC returns the bits that were sent, with LLRs near the exact", [] {
    for (const char* name : {"wifi-648-1/2", "wifi-1944-1/2", "nr-40-160", "nr-292-900"})
        expect_ldpc_decodes(ldpc_code::named(name));
});

const check ldpc_guess("min-sum mends weak wrong signs, and finds nothing in erasures", [] {
    for (const char* name : {"wifi-648-1/2", "wifi-1296-2/3", "wifi-1944-5/6", "nr-900-1800"}) {
        const ldpc_code code = ldpc_code::named(name);
        const ldpc_codewords word(code, 1, code.k() - 9, code.n() - 20);
        const std::vector<uint8_t> sent = draws().bits(word.steps());
        std::vector<uint8_t> coded(word.coded_bits()), bits(sent.size());
        word.encode(sent.data(), 1, coded.data());
        const auto found = [&](int right, int wrong) {
            std::vector<int8_t> levels(coded.size());
            for (size_t i = 0; i < levels.size(); ++i)
                levels[i] = (2 * coded[i] - 1) * (i % 67 == 0 ? wrong : right);
            uint8_t settled = 0;
            return word.guess({nullptr, 1, &settled, bits.data(), nullptr, false, {}, {}},
                              levels.data());
        };
        require(found(largest_level, -5) && bits == sent, name, " has errors");
        require(!found(0, 0), name, " settles on erasures");
    }
});

} // namespace
} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "code/ldpc/codewords.h"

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

} // namespace
} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/user_codewords.h"
#include "code/bcjr.h"

#include <algorithm>
#include <vector>

namespace gr::turbomimo
{
namespace
{

class no_code : public user_code
{
public:
    int k() const override { return 1; }
    int n() const override { return 1; }

    void encode(const uint8_t* bits, size_t words, uint8_t* coded) const override
    {
        std::copy_n(bits, words, coded);
    }

    void decode(const float* llrs, size_t words, float* extrinsic, float* info) const override
    {
        std::fill_n(extrinsic, words, 0.0F);
        std::copy_n(llrs, words, info);
    }
};

uint8_t lowest_bit(uint8_t byte) { return byte & 1U; }

} // namespace

std::shared_ptr<const user_code> user_code::uncoded()
{
    static const auto only = std::make_shared<const no_code>();
    return only;
}

user_codewords::user_codewords(std::shared_ptr<const user_code> code, size_t codewords,
                               size_t input_bits)
    : d_code(std::move(code)), d_k(d_code->k()), d_n(d_code->n()), d_codewords(codewords),
      d_input_bits(input_bits)
{
}

void user_codewords::encode(const uint8_t* bits, size_t frames, uint8_t* coded) const
{
    const size_t room = d_codewords * d_k;
    std::vector<uint8_t> padded(frames * room);
    for (size_t frame = 0; frame < frames; ++frame, bits += d_input_bits)
        std::transform(bits, bits + d_input_bits, &padded[frame * room], lowest_bit);
    d_code->encode(padded.data(), frames * d_codewords, coded);
    std::transform(coded, coded + frames * coded_bits(), coded, lowest_bit);
}

void user_codewords::decode(const code_task& task) const
{
    std::vector<size_t> open;
    for (size_t frame = 0; frame < task.frames; ++frame)
        if (!task.settled[frame])
            open.push_back(frame);
    if (open.empty())
        return;
    const size_t size = coded_bits();
    const size_t room = d_codewords * d_k;
    std::vector<float> llrs(open.size() * size);
    std::vector<float> extrinsic(llrs.size());
    std::vector<float> info(open.size() * room);
    for (size_t i = 0; i < open.size(); ++i) {
        const float* from = task.llrs + open[i] * size;
        std::transform(from, from + size, &llrs[i * size], finite_llr);
    }
    d_code->decode(llrs.data(), open.size() * d_codewords, extrinsic.data(), info.data());
    for (size_t i = 0; i < open.size(); ++i) {
        if (task.extrinsic)
            std::transform(&extrinsic[i * size], &extrinsic[i * size] + size,
                           task.extrinsic + open[i] * size, finite_llr);
        if (task.bits)
            std::transform(&info[i * room], &info[i * room] + d_input_bits,
                           task.bits + open[i] * d_input_bits,
                           [](float llr) { return llr > 0; });
    }
    task.poll();
}

} // namespace gr::turbomimo

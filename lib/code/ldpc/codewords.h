// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/channel_code.h"
#include "code/ldpc/tables.h"

namespace gr::turbomimo
{

/// LDPC codewords, matched to a number of bits in and a number of bits sent. A word that is
/// short of information has its last information bits zero, and does not send them. It then
/// loses its last bits, or repeats from its start. Each of the three is spread evenly,
/// with the first words taking one more.
class ldpc_codewords : public channel_code
{
public:
    /// Needs words <= input_bits <= words * code.k(), and sent_bits >= input_bits.
    ldpc_codewords(ldpc_code code, size_t words, size_t input_bits, size_t sent_bits);

    size_t steps() const override { return d_input_bits; }
    size_t coded_bits() const override { return d_sent_bits; }
    size_t words() const override { return d_words; }
    size_t word_start(size_t word) const override;
    size_t input_start(size_t word) const override;
    bool checks_itself() const override { return true; }
    headroom_marks marks() const override { return {0.95, 0.7, 0.4}; }
    void encode(const uint8_t* bits, size_t frames, uint8_t* coded) const override;
    bool would_guess(const code_task& task) const override;
    /// Settles the words that are easy, and returns whether they all were.
    bool guess(const code_task& task, const int8_t* levels) const override;
    void decode(const code_task& task) const override { decode(task, nullptr); }
    /// Also gives the a-posteriori LLRs of `bits`, for a task that is always soft.
    void decode(const code_task& task, float* info) const;
    /// The graph's bit behind each that the first word sends.
    std::vector<int32_t> sent_columns() const;

private:
    /// The graph's bits by their part in a word.
    struct word_shape {
        word_shape(const ldpc_tables& code, int info_bits);

        std::vector<bit_run> info, zeros, sent;
        size_t round = 0;  ///< the bits in `sent`
        size_t erased = 0; ///< the bits in neither `sent` nor `zeros`
        int info_end = 0;  ///< past the last bit in `info`
    };

    /// One word of several frames.
    struct word_place {
        const word_shape* shape;
        size_t index, input, coded, sent_bits;
    };

    word_place place(size_t index) const;
    int info_end() const { return d_longer.info_end; }
    template <class Llr>
    void gather(const word_place& word, const Llr* llrs, Llr* graph_llrs) const;

    ldpc_code d_code;
    size_t d_words, d_input_bits, d_sent_bits;
    size_t d_shortened;
    word_shape d_shorter, d_longer;
};

} // namespace gr::turbomimo

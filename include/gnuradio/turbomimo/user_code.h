// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stdexcept>

namespace gr::turbomimo
{

/// What a user_code throws when it has no answer. A block counts it in "code_errors" and goes
/// on; anywhere else it reaches the caller.
class code_error : public std::runtime_error
{
public:
    using std::runtime_error::runtime_error;
};

/// A binary block code of your own with a soft-input soft-output (SISO) decoder, for
/// frame_format::parameters. Several threads may call it at once.
class user_code
{
public:
    /// No code: k() and n() are 1.
    static std::shared_ptr<const user_code> uncoded();

    virtual ~user_code() = default;

    virtual int k() const = 0;
    virtual int n() const = 0;

    /// (words, k) bits, one per byte, to (words, n).
    virtual void encode(const uint8_t* bits, size_t words, uint8_t* coded) const = 0;
    /// (words, n) LLRs to (words, n) extrinsic LLRs, and (words, k) a-posteriori LLRs of the
    /// information bits. An LLR is ln P(1) / P(0), and those given are finite.
    virtual void decode(const float* llrs, size_t words, float* extrinsic,
                        float* info) const = 0;
};

} // namespace gr::turbomimo

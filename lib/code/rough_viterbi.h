// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/levels.h"
#include <gnuradio/turbomimo/conv_code.h>

namespace gr::turbomimo
{

bool has_rough_viterbi(const conv_code& code);

/// Guesses the register's bits from (steps, 2) levels. The guess is nearly always Viterbi's
/// result, but only a check can tell. Returns false if there is no kernel for this code.
bool rough_viterbi(const conv_code& code, const int8_t* levels, size_t steps, bool terminated,
                   uint8_t* bits);

} // namespace gr::turbomimo

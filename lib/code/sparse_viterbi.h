// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/bcjr.h"

namespace gr::turbomimo
{

/// Guesses the input bits of a rate-1/2 frame that has few wrong signs, in a time that depends
/// on how few. The guess is nearly always Viterbi's result, but only a CRC can tell. Returns
/// false if the code does not suit, or if so many signs are wrong that nothing would be saved.
bool sparse_viterbi(const bcjr_task& task, uint8_t* bits, bcjr_metric metric);

} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
// How a tag, which holds plain data, refers to a user's code.
#pragma once

#include <gnuradio/turbomimo/user_code.h>
#include <pmt/pmt.h>

namespace gr::turbomimo
{

/// The symbol `none`, or a number that stands for the code in this process. The code lasts as
/// long as the PMT.
pmt::pmt_t handle_of(const std::shared_ptr<const user_code>& code);

/// Throws std::invalid_argument if there is no such code.
std::shared_ptr<const user_code> code_behind(const pmt::pmt_t& handle);

} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::turbomimo
{

/// LLRs this large are certainties: a decoder cuts larger inputs to it, and gives none larger.
constexpr float certain_llr = 1e20F;

} // namespace gr::turbomimo

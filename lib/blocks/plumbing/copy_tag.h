// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/fields.h"
#include "frame/heard_copy.h"

namespace gr::turbomimo
{

/// What a frame's tag, or a pass's "meta", says of the packet that it is a copy of. Nothing
/// unless it is a link's packet and has "copy". Throws std::invalid_argument.
std::optional<copy_label> label_in(const fields& entries, const frame_format& format);

} // namespace gr::turbomimo

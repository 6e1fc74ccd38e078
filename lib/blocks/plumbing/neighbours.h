// SPDX-License-Identifier: GPL-3.0-or-later
// What a running block can learn about the streams before and after it.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <cstddef>
#include <vector>

namespace gr::turbomimo
{

/// The blocks that feed input 0, from the nearest to the source.
inline std::vector<block_sptr> blocks_before(const gr::block& block)
{
    std::vector<block_sptr> chain;
    for (auto at = block.detail(); at && at->ninputs() > 0; at = chain.back()->detail())
        chain.push_back(at->input(0)->buffer()->link());
    return chain;
}

/// Whether `test` holds for any block that this one's output reaches.
template <class Test>
bool any_block_after(const gr::block& block, const Test& test)
{
    const auto detail = block.detail();
    for (int port = 0; detail && port < detail->noutputs(); ++port) {
        const auto output = detail->output(port);
        for (size_t i = 0; i < output->nreaders(); ++i) {
            const block_sptr next = output->reader(i)->link();
            if (test(*next) || any_block_after(*next, test))
                return true;
        }
    }
    return false;
}

} // namespace gr::turbomimo

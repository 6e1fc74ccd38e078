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

/// The readers from this block's output to the first block for which `test` holds; or none.
template <class Test>
std::vector<buffer_reader*> readers_up_to(const gr::block& block, const Test& test)
{
    const auto detail = block.detail();
    for (int port = 0; detail && port < detail->noutputs(); ++port) {
        const auto output = detail->output(port);
        for (size_t i = 0; i < output->nreaders(); ++i) {
            buffer_reader* reader = output->reader(i);
            if (test(*reader->link()))
                return {reader};
            if (auto rest = readers_up_to(*reader->link(), test); !rest.empty()) {
                rest.insert(rest.begin(), reader);
                return rest;
            }
        }
    }
    return {};
}

} // namespace gr::turbomimo

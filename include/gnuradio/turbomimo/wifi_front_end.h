// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>

#include <memory>

namespace gr::turbomimo
{

/// One stream of `width` MS/s per antenna in; the data fields of 802.11a/g/n/ac packets out, as
/// tagged frames for sphere_detector. Publishes its counters on "stats", and the headers of
/// packets that it cannot take on "skipped".
class wifi_front_end : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<wifi_front_end>;

    /// With `live`, it never holds its source up: it queues packets, reports the backlog in its
    /// tags, and drops and counts the packets that find the queue full. `width` is 20, 40 or 80
    /// MHz, and narrower packets are found in every sub-channel. Without `repairs`, packets are
    /// read as they came: no interference, image, skew or motion is looked for.
    static sptr make(int antennas, bool live = false, int width = 20, bool repairs = true);
};

} // namespace gr::turbomimo

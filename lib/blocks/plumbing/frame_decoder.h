// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/protocol.h"
#include "wifi/psdu.h"

namespace gr::turbomimo
{

/// What one pass made of a frame.
struct decoded_frame {
    explicit decoded_frame(pass_tag pass) : tag(std::move(pass)) {}

    /// One PDU, or one per MPDU for an 802.11 frame. The results are added to `meta`.
    void append_pdus(fields& meta, std::vector<pmt::pmt_t>& out) const;

    pass_tag tag;
    std::vector<uint8_t> bits; ///< empty after an early pass that has no check to make
    bool check_passed = false;
    wifi::bytes psdu;
    wifi::psdu_contents contents;
    /// For the detector's next pass; null if there is to be none.
    pmt::pmt_t priors;
};

/// Decodes and checks one pass over a frame, doing no more work than its outcome needs.
class frame_decoder
{
public:
    explicit frame_decoder(bcjr_metric metric) : d_metric(metric) {}

    decoded_frame decode(pass_tag tag, const float* llrs);

private:
    bcjr_metric d_metric;
    std::vector<float> d_coded, d_extrinsic, d_info, d_priors;
};

} // namespace gr::turbomimo

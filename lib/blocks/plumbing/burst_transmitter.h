// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/interpolator.h"
#include "blocks/plumbing/burst_clock.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/radio_sinks.h"
#include "blocks/plumbing/stream_pacer.h"
#include "blocks/plumbing/tagged_packets.h"
#include <gnuradio/turbomimo/burst_source.h>

namespace gr::turbomimo
{

/// All of a transmitter but its waveform. The subclass constructs gr::block, with input_for()
/// and an output per antenna.
class burst_transmitter : virtual public burst_source, public counting_block
{
public:
    void set_burst_clock(double radio_time, double sample_rate) override;
    void set_spacing(int64_t samples) override;
    std::map<std::string, int64_t> stats() const override;

    bool start() override;
    void forecast(int, gr_vector_int& required) override;
    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override;

protected:
    using chains = std::vector<std::vector<cfloat>>;

    static io_signature::sptr input_for(const burst_options& options);

    /// `gap` is the zeros after each packet, at the signal's rate.
    burst_transmitter(int antennas, int gap, const burst_options& options);

    /// Packet `number`, counted from 0, as chains of one length; antennas beyond them are
    /// silent. Throws std::invalid_argument for a PDU that cannot be sent. No chains drop it.
    virtual chains modulate(const pmt::pmt_t& pdu, int64_t number) = 0;

    size_t antennas() const { return d_outboxes.size(); }

private:
    struct queued_pdu {
        pmt::pmt_t pdu;
        double arrived;
    };

    void add_byte_input();
    void start_afresh() override;
    void take_back(size_t, std::vector<char>&& bytes) override;
    void on_pdu(const pmt::pmt_t& pdu);
    void on_radio_report(const pmt::pmt_t& message);
    bool find_pdu();
    void hurry_if_asked(const pmt::pmt_t& pdu);
    void take_next_pdu();
    std::vector<tag_t> burst_tags(double arrived, size_t length);
    int send(gr_vector_void_star& out, int room);
    int send_bursts(gr_vector_void_star& out, int room);
    int send_zeros(gr_vector_void_star& out, int64_t wanted, int room);
    int send_stream(gr_vector_void_star& out, int room);
    int send_paced(stream_pacer& pacer, gr_vector_void_star& out, int room);
    int64_t pause() const;

    const burst_options d_options;
    const size_t d_gap;
    std::optional<interpolator> d_interpolator;
    std::deque<queued_pdu> d_pdus;
    std::vector<outbox<cfloat>> d_outboxes;
    burst_clock d_clock;

    std::optional<tagged_packets> d_byte_input;
    struct {
        const uint8_t* bytes;
        int count;
    } d_unread{};               ///< of this call to work
    double d_bytes_arrived = 0; ///< when the input last ceased to be empty
    bool d_ending = false;      ///< no more packets will come

    bool d_continuous = false;
    std::atomic<int64_t> d_spacing{0};
    int64_t d_last_length = 0; ///< of the last packet, or 0 before a run's first
    int64_t d_zeros = 0;       ///< sent since

    /// Since a PDU asked for "low_latency". Only then does stats() show the counters here.
    std::atomic<bool> d_hurried{false};
    bool d_new_threads = true; ///< that have not yet been asked to wake promptly
    std::optional<stream_pacer> d_pacer;
    std::optional<usrp_subscription> d_reports;
    counter d_lead_samples{0}, d_underflows{0}, d_late_reports{0};

    counter& d_packets = add_counter("packets");
    counter& d_dropped = add_counter("dropped_packets");
    counter& d_bad_messages = add_counter("bad_messages");
};

} // namespace gr::turbomimo

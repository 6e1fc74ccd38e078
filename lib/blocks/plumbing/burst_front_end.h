// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/ordered_jobs.h"
#include "blocks/plumbing/checkpoint_schedule.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/sent_packets.h"
#include "blocks/plumbing/stream_clock.h"
#include "ofdm/burst_finder.h"
#include "ofdm/canceller.h"

#include <chrono>
#include <tuple>

namespace gr::turbomimo
{

/// All of a front end but its waveform. The subclass constructs gr::block, with an input per
/// antenna and one output of vectors.
class burst_front_end : public counting_block
{
public:
    bool live() const { return d_live; }
    void share_cores(int threads) override;
    /// Adds each packet's measured channel to its tag. Call it before the flowgraph starts.
    void report_csi() { d_reports_csi = true; }

    struct checkpoint {
        int64_t mark, position;
        ofdm::finder_state state; ///< empty if no other front end could take over here
        bool backs_off;           ///< so that none can before a major mark
    };
    /// A part of a recording, whose samples are all counted from the recording's first.
    struct piece {
        int64_t origin = 0; ///< the first sample that comes
        int64_t entry = 0;  ///< a mark, before whose checkpoint nothing goes out; or 0
        /// Asked at each checkpoint. Once it says no, the input is ignored.
        std::function<bool(const checkpoint&)> goes_on;
    };
    /// Call it before the flowgraph starts.
    void take_piece(piece part) { d_piece = std::move(part); }
    checkpoint_schedule& checkpoints() { return d_checkpoints; }
    /// If so, the loop's results hang on packets from long before any checkpoint.
    bool heard_repeats() const { return d_heard_repeats; }

    bool has_msg_port(pmt::pmt_t port) override;
    bool check_topology(int inputs, int outputs) override;
    bool start() override;
    void forecast(int, gr_vector_int& required) override;
    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override;

protected:
    /// A packet, or one of the frames that make it up.
    struct found_frame {
        std::vector<cfloat> y; ///< (vectors, antennas), the noise having unit variance
        int64_t start;         ///< of the packet, in the samples of this run
        pmt::pmt_t channel, format;
        /// The waveform's entries for the frame's tag, those that change least first.
        fields tag;
        /// Lets the detector estimate the channel again. Its samples are this block's.
        ofdm::estimate_basis basis{};
        bool repeat = false; ///< the loop may combine it with earlier frames
    };

    /// `sample_rate` serves when the radio's tags give none, and may be 0. When live, packets
    /// are dropped while `queue_vectors` are waiting; 2^19 are 40 ms of 802.11 at 20 MHz.
    burst_front_end(int antennas, bool live, double sample_rate,
                    const ofdm::canceller::geometry& sizes, size_t queue_vectors = 1 << 19);

    /// Called for each unbroken stretch of samples. The finder's handlers call admit() for each
    /// whole packet, and if that agrees, enqueue() for each of its frames.
    virtual std::shared_ptr<ofdm::finder> make_finder() = 0;
    /// A finder for what cancellation leaves of the samples, on any thread. It counts nothing,
    /// and its candidates are sent by enqueue_again().
    virtual std::unique_ptr<ofdm::finder> make_searcher(const ofdm::search_hooks& hooks) = 0;

    /// False if there is no room for a packet. If it is `counted`, so is that.
    bool admit(bool counted = true);
    /// Whether "verdicts" is connected. Each packet's footprint then goes to attempt_at().
    bool cancels() const { return d_canceller.has_value(); }
    std::optional<int64_t> attempt_at(ofdm::footprint packet);
    void enqueue(found_frame frame, std::optional<int64_t> attempt);
    void enqueue_again(found_frame frame, int64_t attempt);

    /// Whether what is found now is another front end's to report.
    bool muted() const { return d_muted; }

    ordered_jobs& jobs() { return d_jobs; }
    int antennas() const { return d_antennas; }
    /// The size of I or Q that is 0 dBFS: 1, or what the last "full_scale" tag said.
    double full_scale() const { return d_full_scale; }
    bool reports_csi() const { return d_reports_csi; }
    /// The sample at which the present finder began to count.
    int64_t stretch_start() const { return d_stretch_start; }
    /// The carrier offset that a block before this one took out of a packet, in cycles per
    /// sample.
    double carrier_shift(int64_t start) const;

private:
    using clock = std::chrono::steady_clock;

    struct queued_frame : found_frame {
        std::optional<radio_time> time;
        std::optional<int64_t> tx_packet, attempt;
        bool recovered;
    };

    void start_afresh() override;
    bool any_input_ended();
    int take_samples(const gr_vector_const_void_star& in, int count);
    void note_tag(const tag_t& tag, int64_t position);
    void follow(const radio_mark& mark);
    void begin_stretch();
    void end_stretch();
    void queue(queued_frame frame);

    // Successive cancellation, in burst_cancellation.cc.
    void reset_canceller();
    void queue_deferred();
    void on_verdict(const pmt::pmt_t& message);
    void on_ruling(const ofdm::ruling& ruling);
    /// `waiting` samples have not been taken yet. Returns whether it did anything.
    bool cancel(int waiting);
    void check_patience();
    bool rulings_unread() const;
    bool must_wait_for_verdicts() const;
    bool cancelling() const { return d_cancelling != ofdm::canceller::state::idle; }

    // Checkpoints, in burst_handover.cc.
    void begin_run();
    void reach_stop();
    /// Whether it has had all the samples that the packets still to come will read.
    bool warmed_up() const;
    /// Returns false if there is none here, or cancellation has yet to do what it can.
    bool pass_checkpoint();

    double backlog() const;
    const pmt::pmt_t& reestimate_entry(const ofdm::estimate_basis& basis);
    void dequeue();
    void send_queued();
    void publish_stats();

    const int d_antennas;
    const bool d_live;
    const double d_sample_rate;
    const size_t d_queue_vectors;
    bool d_reports_csi = false;
    double d_full_scale = 1;

    ordered_jobs d_jobs;
    std::shared_ptr<ofdm::finder> d_finder; ///< null between stretches
    int64_t d_position = 0;                 ///< samples taken in this run
    int64_t d_stretch_start = 0;
    stream_clock d_clock;
    std::map<int64_t, stream_clock> d_past_clocks; ///< by the sample at which each ended
    std::map<int64_t, double> d_shifts;            ///< by the sample from which each holds
    /// When the last sample came, if it was the last of a transmitter's burst.
    std::optional<clock::time_point> d_burst_ended;
    bool d_flushed = false;
    sent_packets d_sent;

    const ofdm::canceller::geometry d_geometry;
    std::atomic<bool> d_verdicts_seen{false};
    bool d_verdicts_connected = false;
    std::optional<ofdm::canceller> d_canceller;
    ofdm::canceller::state d_cancelling = ofdm::canceller::state::idle;
    int64_t d_pushed = 0; ///< samples that the finder has had, or is having
    size_t d_workers = 1;
    clock::time_point d_last_progress;
    int64_t d_first_attempt = 0, d_latest_verdict = -1;
    bool d_unanswered = false;

    checkpoint_schedule d_checkpoints{d_geometry.lead};
    piece d_piece;
    bool d_muted = false, d_at_checkpoint = false, d_handed_over = false;
    std::atomic<bool> d_heard_repeats{false};

    std::deque<queued_frame> d_deferred; ///< first readings, from a repeat that must wait on
    std::deque<queued_frame> d_queue;
    size_t d_queued = 0; ///< vectors
    std::map<std::tuple<const ofdm::grid*, bool, int, double, bool>, pmt::pmt_t> d_reestimate;
    outbox<cfloat> d_outbox;
    struct {
        void* items;
        int room, used;
    } d_output{}; ///< of this call to work
    clock::time_point d_last_stats;

    counter& d_samples = add_counter("samples");
    counter& d_packets = add_counter("packets");
    counter& d_dropped = add_counter("dropped_packets");
    counter& d_missed = add_counter("missed_packets");
    counter& d_bad_samples = add_counter("bad_samples");
    counter& d_overflows = add_counter("overflows");
    counter& d_lost_samples = add_counter("lost_samples");
    counter& d_recovered = add_counter("recovered_packets");
    counter& d_cancelled = add_counter("cancelled_packets");
    counter& d_uncancelled = add_counter("uncancelled_packets");
    counter& d_bad_verdicts = add_counter("bad_verdicts");
    counter& d_timeouts = add_counter("verdict_timeouts");
};

} // namespace gr::turbomimo

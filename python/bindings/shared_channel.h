// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air/mixer.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/fields.h"

#include <chrono>
#include <string>

namespace gr::turbomimo
{

/// Streams several senders through a mixer that Python sets up. A transmitter gives nothing
/// between its bursts, so an adder would stall: this one takes an idle sender as silent.
class shared_channel : public counting_block
{
public:
    shared_channel(std::shared_ptr<air::mixer> mixer, const std::string& redraw_tag)
        : gr::block("shared_channel", ports(inputs_of(*mixer)), ports(mixer->receiver().rx)),
          d_mixer(std::move(mixer)), d_senders(d_mixer->senders()),
          d_redraw(redraw_tag.empty() ? nullptr : pmt::intern(redraw_tag))
    {
        for (size_t k = 0, port = 0; k < d_senders.size(); port += d_mixer->sender(k++).tx)
            d_senders[k].first_port = static_cast<int>(port);
        for (size_t port = 0; port < d_mixer->receiver().rx; ++port)
            set_min_output_buffer(static_cast<int>(port), 32768);
    }

    void forecast(int, gr_vector_int& required) override
    {
        std::fill(required.begin(), required.end(), 0);
    }

private:
    using clock = std::chrono::steady_clock;

    /// On a quiet air, a burst waits this long for others that were sent with it. It is a few
    /// of the system's time slices.
    static constexpr auto patience = std::chrono::milliseconds(20);
    /// The same for the first, when a source may not have been started yet.
    static constexpr auto first_patience = std::chrono::seconds(1);
    /// Silence after the last burst: for the longest echo, and for a receiver to look past it.
    static constexpr int64_t ringing = 2048;

    struct sender {
        int first_port = 0;
        int taken = 0;        ///< in this call
        bool awaited = false; ///< since the air was last quiet
        bool begun = false;
        bool paused = false; ///< after a burst's end; a stream that has no bursts never is
    };

    static size_t inputs_of(air::mixer& mixer)
    {
        size_t count = 0;
        for (size_t k = 0; k < mixer.senders(); ++k)
            count += mixer.sender(k).tx;
        return count;
    }

    static io_signature::sptr ports(size_t antennas)
    {
        const auto count = static_cast<int>(antennas);
        return io_signature::make(count, count, sizeof(cfloat));
    }

    void start_afresh() override
    {
        d_mixer->clear();
        for (sender& each : d_senders)
            each = {each.first_port};
        d_position = d_audible_until = 0;
    }

    int antennas_of(size_t k) { return static_cast<int>(d_mixer->sender(k).tx); }

    int waiting(size_t k, const gr_vector_int& available)
    {
        const auto first = available.begin() + d_senders[k].first_port;
        return *std::min_element(first, first + antennas_of(k)) - d_senders[k].taken;
    }

    bool ended(size_t k)
    {
        for (int a = 0; a < antennas_of(k); ++a)
            if (input_ended(d_senders[k].first_port + a))
                return true;
        return false;
    }

    /// For a sender that has no samples waiting.
    bool silent(size_t k)
    {
        const sender& each = d_senders[k];
        const bool idle = each.paused || !each.begun;
        return (idle && !(each.awaited && clock::now() < d_waits_until)) || ended(k);
    }

    /// Acts on the tags of up to `count` samples, and returns how many to take.
    int follow_tags(size_t k, int count)
    {
        sender& each = d_senders[k];
        const uint64_t first = nitems_read(each.first_port) + each.taken;
        get_tags_in_range(d_found, each.first_port, first, first + count);
        for (const tag_t& tag : d_found) {
            const auto at = static_cast<int>(tag.offset - first);
            if (at > 0 && (tag.key == d_redraw || tag.key == TURBOMIMO_KEY("tx_sob")))
                count = std::min(count, at);
        }
        const auto has = [&](const pmt::pmt_t& key) {
            return std::any_of(d_found.begin(), d_found.end(), [&](const tag_t& tag) {
                return tag.key == key && tag.offset < first + count;
            });
        };
        if (has(d_redraw))
            d_mixer->sender(k).redraw();
        each.paused =
            has(TURBOMIMO_KEY("tx_eob")) || (each.paused && !has(TURBOMIMO_KEY("tx_sob")));
        return count;
    }

    /// Of the `count` samples that were just queued. All senders' packets share one numbering.
    void pass_packet_tags(size_t k, size_t count)
    {
        const sender& each = d_senders[k];
        const uint64_t end = nitems_read(each.first_port) + each.taken + count;
        // A receiver takes tags on one sample for one packet, so each sender's have a shift.
        const uint64_t queue_end = d_origin + d_position + d_mixer->queued(k) + k;
        for (const tag_t& tag : d_found)
            if (tag.key == TURBOMIMO_KEY("tx_packet") && tag.offset < end)
                add_item_tag(
                    0, queue_end - std::min<uint64_t>(end - tag.offset, d_mixer->queued(k)),
                    tag.key, pmt::from_long(d_packets++));
    }

    void take(size_t k, int count, const gr_vector_const_void_star& in)
    {
        if (d_position == d_audible_until) {
            d_waits_until = clock::now() + (d_position == 0 ? first_patience : patience);
            for (sender& other : d_senders)
                other.awaited = true;
        }
        sender& each = d_senders[k];
        const air::rows sent = d_sent.make(antennas_of(k), follow_tags(k, count));
        for (size_t a = 0; a < sent.antennas; ++a)
            std::copy_n(static_cast<const cfloat*>(in[each.first_port + a]) + each.taken,
                        sent.count, sent[a]);
        d_mixer->send(k, sent);
        pass_packet_tags(k, sent.count);
        each.taken += static_cast<int>(sent.count);
        each.begun = true;
        each.awaited = false;
        d_audible_until = std::max(
            d_audible_until, d_position + static_cast<int64_t>(d_mixer->queued(k)) + ringing);
    }

    void fill_with_silence(size_t k, size_t count)
    {
        while (d_mixer->ready(k) < count) {
            const air::rows zeros = d_sent.make(antennas_of(k), count - d_mixer->ready(k));
            std::fill_n(zeros.data, zeros.antennas * zeros.count, cfloat());
            d_mixer->send(k, zeros);
        }
    }

    /// Takes input for up to `most` samples, and returns how many can be mixed.
    size_t gather(size_t most, const gr_vector_int& available,
                  const gr_vector_const_void_star& in)
    {
        for (size_t k = 0; k < d_senders.size(); ++k)
            while (d_mixer->ready(k) < most && waiting(k, available) > 0)
                take(k, std::min(waiting(k, available), static_cast<int>(most)), in);
        size_t count = std::min<size_t>(most, d_audible_until - d_position);
        for (size_t k = 0; k < d_senders.size(); ++k)
            if (d_mixer->ready(k) < count && !silent(k))
                count = d_mixer->ready(k);
        for (size_t k = 0; k < d_senders.size(); ++k)
            fill_with_silence(k, count);
        return count;
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        int made = 0;
        d_origin = nitems_written(0) - d_position;
        const size_t piece = d_mixer->receiver().best_piece();
        while (const size_t count =
                   gather(std::min<size_t>(piece, room - made), available, in)) {
            const air::rows heard = d_mixer->receive(count);
            for (size_t a = 0; a < out.size(); ++a)
                std::copy_n(heard[a], count, static_cast<cfloat*>(out[a]) + made);
            made += static_cast<int>(count);
            d_position += static_cast<int64_t>(count);
        }
        bool moved = made > 0;
        bool all_ended = true;
        for (size_t k = 0; k < d_senders.size(); ++k) {
            const int taken = std::exchange(d_senders[k].taken, 0);
            for (int a = 0; a < antennas_of(k); ++a)
                consume(d_senders[k].first_port + a, taken);
            moved |= taken > 0;
            all_ended &= ended(k);
        }
        if (all_ended && d_position == d_audible_until && !moved)
            return WORK_DONE;
        if (!moved)
            wait_for_news(d_position == d_audible_until ? 100 : 2);
        return made;
    }

    const std::shared_ptr<air::mixer> d_mixer;
    std::vector<sender> d_senders;
    const pmt::pmt_t d_redraw;
    int64_t d_position = 0;      ///< samples given out
    int64_t d_audible_until = 0; ///< from where there is only silence to give
    uint64_t d_origin = 0;       ///< of those, as the scheduler counts them
    long d_packets = 0;
    clock::time_point d_waits_until;
    air::row_store d_sent;
    std::vector<tag_t> d_found;
};

} // namespace gr::turbomimo

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/backoff.h"
#include "ofdm/overlap_watch.h"
#include "ofdm/residual_search.h"

#include <deque>
#include <list>
#include <map>
#include <set>

namespace gr::turbomimo::ofdm
{

/// What the decoder made of one attempt at a packet.
struct verdict {
    int64_t attempt;
    bool passed;
    int64_t intact;            ///< of an aggregate that has not passed: the parts that have
    std::vector<uint8_t> bits; ///< right or not; none if it was not decoded
};

/// Which attempts stand, once no more will be made at their packets.
struct ruling {
    std::vector<std::vector<int64_t>> packets; ///< the attempts at each, to be delivered as one
    std::vector<int64_t> dropped;
    /// No packet that is still to be recovered starts before this, but for those that overlap
    /// an attempt with no ruling yet.
    int64_t before = INT64_MAX;

    // For the counters.
    int64_t added = 0;     ///< packets that the first reading had not seen
    int64_t recovered = 0; ///< those, and others that gave more than at their first reading
    int64_t cancelled = 0; ///< packets that checked and were subtracted
    int64_t given_up = 0;  ///< packets that were left as they stood
};

/// Successive interference cancellation (SIC). It keeps the samples round the packets that may
/// have collided, subtracts each that checks, and reads again what that one overlapped. Where
/// none checks, it subtracts the decoder's best guesses, each as far as the samples bear it
/// out.
///
/// It works in steps, each on the packets that start before a horizon, and a step in rounds:
/// await all verdicts, subtract, search, send. Horizons follow from the packets' places alone,
/// so the result depends neither on threads nor on the pieces in which the samples come.
class canceller
{
public:
    struct geometry {
        /// The band has `scale` samples for each of the preamble's. The rest is as
        /// echo_range's.
        geometry(const preamble& layout, int scale, int spread, int guard)
            : echoes(spread, guard), lead(layout.header_start(1) * scale),
              context(layout.look_back() * scale), batch(80 * lead)
        {
        }

        echo_range echoes;
        int lead;    ///< a preamble and a header symbol: what another packet can start before
        int context; ///< samples before a packet that a finder reads, and has kept
        int batch;   ///< the most that a step's horizon moves
    };

    struct handlers {
        finder_maker make_finder;
        std::function<void(const ruling&)> rule;
    };

    enum class state : uint8_t { idle, working, needs_samples, needs_verdicts };

    /// A longer packet is left alone, and the samples kept never grow much beyond the second.
    static constexpr int64_t longest_packet = 1 << 19, most_samples = 1 << 21;

    /// `jobs` must outlive it. Samples are counted as the whole run's.
    canceller(int antennas, const geometry& sizes, handlers user, ordered_jobs& jobs,
              int64_t first_attempt);

    /// Takes every packet of the first reading, in order of start. If it is suspect, gives the
    /// number of this attempt at it, whose verdict is then awaited. `history` has the samples
    /// up to `end`, and counts from `origin`.
    std::optional<int64_t> note(footprint packet, const sample_history& history, int64_t origin,
                                int64_t end);
    /// Takes a preamble that gave no packet, which need not come in order. It is looked at
    /// again through beams, one of which may hear one sender well above the other.
    void note_unread(int64_t start, unsigned lanes, const sample_history& history,
                     int64_t origin, int64_t end);
    /// The samples that come next, before the first reading has them.
    void append(const cfloat* const* samples, size_t count);
    /// Every packet that starts before `position` has been noted.
    void settle(int64_t position) { d_settled = position; }
    /// The same, and what follows `position` does not join on to what came before.
    void break_at(int64_t position);

    /// False if none is awaited. Throws std::invalid_argument for the wrong number of bits,
    /// which then counts as a verdict with none.
    bool take(verdict given);
    /// The first attempt whose verdict is awaited, if any is.
    std::optional<int64_t> awaited() const;
    int64_t next_attempt() const { return d_next_attempt; }

    /// Does the next piece of work, of no more than this many jobs.
    state work(size_t most_jobs);
    /// Rules on every packet as it stands.
    void give_up();

    int64_t samples_kept() const
    {
        return d_samples ? d_samples->end() - d_samples->begin() : 0;
    }
    /// The searches that have found nothing since one last did, as far as they are counted.
    int misses() const
    {
        return d_backoffs[0].misses() + d_backoffs[1].misses() + d_unread_backoff.misses();
    }
    /// How far the first reading is ahead.
    int64_t lag() const;
    /// Every packet that starts before this has had its ruling, of those noted so far.
    int64_t ruled_before() const;
    /// Whether attempts may yet come from a step that is too early to take a packet at `start`.
    bool busy_before(int64_t start) const
    {
        return d_horizon <= start && ruled_before() < start;
    }

private:
    /// In a step, which ends the chain of a sender's echoes and of false headers.
    static constexpr size_t most_entries = 1024;

    /// A packet, through all attempts at it.
    struct entry {
        entry(footprint seen, int64_t earliest) : packet(std::move(seen)), floor(earliest) {}

        footprint packet; ///< as it was last read
        int64_t floor;    ///< no sample before this is read for it
        std::vector<int64_t> attempts;
        bool first_hand = false; ///< the first attempt is the first reading's
        float doubt = 0;         ///< as overlap_watch gave it
        bool checked = false;
        int64_t first_intact = 0, intact = 0;
        std::vector<uint8_t> bits; ///< of the last attempt, until they have been used
        size_t digest = 0;         ///< of the bits that checked
        bool unjudged = true;
        bool repeat = false; ///< the last attempt has proved to be another packet
        /// It may be what the subtraction of a moving packet has left. Only all of its bits
        /// can tell, so it does not stand with a part of an aggregate.
        bool shadow = false;
        bool spent = false; ///< no more attempts are to be made
        bool stale = false; ///< the samples have changed since the last attempt
        bool looked_under = false;
        int guesses = 0;
        int beams_left = 0; ///< of an unread preamble, which has no attempts until one finds it
        std::optional<replica> taken;
    };

    /// A packet that needs nothing more, and is not to be found again.
    struct landmark {
        int64_t start, end;
        unsigned lanes;
        size_t digest;
    };

    struct fitting {
        entry* of;
        std::vector<uint8_t> bits; ///< none to improve on the fit that it has
    };

    /// Where preambles may have come to light.
    struct uncovered {
        sample_range starts;
        int64_t floor;
    };

    void keep_from(int64_t floor, const sample_history& history, int64_t origin, int64_t end);
    entry& arrive(footprint packet, int64_t floor);
    bool is_awaited(const entry& of) const;
    sample_range reach(const entry& of) const;
    bool overlap(const entry& one, const entry& other) const;
    bool alone(const entry& of) const;
    bool hopeful(const entry& of) const;
    bool near(int64_t start, int64_t other) const;
    bool alike(const footprint& one, const footprint& other) const;
    /// Where the samples that join on to those at `position` end, if that is known.
    std::optional<int64_t> break_after(int64_t position) const;

    bool begin_step();
    void forget();

    // canceller_fits.cc
    void judge(entry& of);
    bool repeats_another(const entry& of) const;
    bool worth_subtracting(entry& of);
    void plan_fits();
    void plan_fit(entry& of);
    void fit(entry& of, const std::vector<uint8_t>& bits, int64_t end);
    bool run_fits(size_t most_jobs);

    // canceller_searches.cc
    std::optional<beam> next_beam(entry& of);
    void plan_searches();
    bool sought(int64_t start, unsigned lanes, const entry* retried) const;
    bool run_searches(size_t most_jobs);
    const entry* known_as(const footprint& packet, const entry* but) const;
    void send_candidates();
    void send(entry& of, candidate& found, int64_t origin);

    // canceller_rulings.cc
    void end_step();
    void rule_on(entry& of, ruling& out);

    const int d_antennas;
    const geometry d_sizes;
    const handlers d_user;
    ordered_jobs& d_jobs;

    overlap_watch d_watch;
    std::array<backoff, 2> d_backoffs; ///< for packets alone that failed, and that checked
    std::optional<sample_history> d_samples; ///< the residual
    int64_t d_altered = 0;                   ///< where the last subtraction ends
    int64_t d_settled = 0;
    backoff d_unread_backoff;
    std::set<int64_t> d_breaks;
    std::deque<int64_t> d_unread; ///< preambles that no packet has followed yet
    std::deque<landmark> d_landmarks;

    std::list<entry> d_arrivals; ///< not in a step yet
    std::list<entry> d_entries;
    std::map<int64_t, entry*> d_awaited;
    int64_t d_next_attempt;
    int64_t d_horizon = 0;
    bool d_in_step = false;
    std::deque<fitting> d_fits;
    std::vector<uncovered> d_uncovered;
    std::list<std::pair<entry*, residual_search>> d_searches; ///< null: for any new packet
};

} // namespace gr::turbomimo::ofdm

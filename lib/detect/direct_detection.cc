// SPDX-License-Identifier: GPL-3.0-or-later
// R's diagonal is real, so once the second stream's symbol is fixed, the first stream falls
// apart into two one-dimensional problems. Trying every symbol of the second stream is then
// exact, and has no branches.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/direct_detection.cc"
#include <hwy/foreach_target.h>

#include "detect/lane_io_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

template <int ReBits, int ImBits>
HWY_INLINE vfloat best_label(const vfloat* along_re, const vfloat* along_im)
{
    return hn::MulAdd(lane_io::arg_min(along_re, 1 << ReBits), splat(1 << ImBits),
                      lane_io::arg_min(along_im, 1 << ImBits));
}

/// The real or the imaginary part of one stream.
template <int Bits>
struct axis {
    static constexpr int size = 1 << Bits;

    axis(const lane_io& io, int stream, int first, const std::vector<float>& levels)
        : first_bit(first)
    {
        io.prior_costs(first_bit, Bits, cost);
        for (int i = 0; i < size; ++i) {
            position[i] = io.r(stream, stream).re * splat(levels[i]);
            best[i] = splat(infinity);
        }
    }

    /// Fills the metric of each level, and returns the least.
    HWY_INLINE vfloat metrics(vfloat centre, vfloat* metric) const
    {
        for (int i = 0; i < size; ++i) {
            const vfloat error = centre - position[i];
            metric[i] = hn::MulAdd(error, error, cost[i]);
        }
        vfloat least = metric[0];
        for (int i = 1; i < size; ++i)
            least = hn::Min(least, metric[i]);
        return least;
    }

    HWY_INLINE void offer(const vfloat* metric, vfloat rest)
    {
        for (int i = 0; i < size; ++i)
            best[i] = hn::Min(best[i], metric[i] + rest);
    }

    vfloat position[size];
    vfloat cost[size];
    vfloat best[size];
    int first_bit;
};

template <int ReBits, int ImBits>
struct stream_axes {
    stream_axes(const lane_io& io, int stream, const constellation& symbols)
        : re(io, stream, stream * symbols.bits, symbols.levels(0)),
          im(io, stream, stream * symbols.bits + ReBits, symbols.levels(1))
    {
    }

    /// Offers every symbol for this centre, on top of `spent`. Returns the least total.
    HWY_INLINE vfloat offer(vcomplex centre, vfloat spent)
    {
        vfloat along_re[1 << ReBits];
        vfloat along_im[1 << ImBits];
        const vfloat with_re = spent + re.metrics(centre.re, along_re);
        const vfloat least_im = im.metrics(centre.im, along_im);
        re.offer(along_re, spent + least_im);
        im.offer(along_im, with_re);
        return with_re + least_im;
    }

    vfloat nearest_label(vcomplex centre) const
    {
        vfloat along_re[1 << ReBits];
        vfloat along_im[1 << ImBits];
        re.metrics(centre.re, along_re);
        im.metrics(centre.im, along_im);
        return best_label<ReBits, ImBits>(along_re, along_im);
    }

    void write_llrs(lane_io& io) const
    {
        io.set_llrs(re.first_bit, ReBits, re.best);
        io.set_llrs(im.first_bit, ImBits, im.best);
    }

    axis<ReBits> re;
    axis<ImBits> im;
};

/// The level nearest to a centre, and how much further the next is, without priors.
template <int Bits>
struct slice {
    HWY_INLINE slice(vfloat centre, vfloat gain, const std::vector<float>& levels)
    {
        vfloat second = splat(infinity);
        for (int i = 0; i < 1 << Bits; ++i) {
            const vfloat error = hn::NegMulAdd(gain, splat(levels[i]), centre);
            metric[i] = error * error;
            if (i == 0) {
                least = metric[0];
                level = splat(levels[0]);
                continue;
            }
            level = hn::IfThenElse(metric[i] < least, splat(levels[i]), level);
            second = hn::Min(second, hn::Max(least, metric[i]));
            least = hn::Min(least, metric[i]);
        }
        lead = second - least;
    }

    vfloat metric[1 << Bits];
    vfloat least, level, lead;
};

/// In a good channel, slicing one stream after the other leaves every other vector more than
/// llr_max behind. If that holds in all lanes, this sets the LLRs, which are all clipped.
template <int ReBits, int ImBits>
HWY_INLINE bool all_clipped(const search_task& task, lane_io& io)
{
    const constellation& symbols = task.symbols[0];
    const vfloat llr_max = splat(task.llr_max);
    const slice<ReBits> upper_re(io.y(1).re, io.r(1, 1).re, symbols.levels(0));
    const slice<ImBits> upper_im(io.y(1).im, io.r(1, 1).re, symbols.levels(1));
    const vfloat upper_lead = hn::Min(upper_re.lead, upper_im.lead);
    if (!hn::AllTrue(df, upper_lead > llr_max))
        return false;
    const vcomplex centre = sub_product(io.y(0), io.r(0, 1), {upper_re.level, upper_im.level});
    const slice<ReBits> lower_re(centre.re, io.r(0, 0).re, symbols.levels(0));
    const slice<ImBits> lower_im(centre.im, io.r(0, 0).re, symbols.levels(1));
    // Under another upper symbol, the lower stream could at best cost nothing.
    const vfloat lead = hn::Min(upper_lead - lower_re.least - lower_im.least,
                                hn::Min(lower_re.lead, lower_im.lead));
    if (!hn::AllTrue(df, lead > llr_max))
        return false;
    io.set_llrs(0, ReBits, lower_re.metric);
    io.set_llrs(ReBits, ImBits, lower_im.metric);
    io.set_llrs(symbols.bits, ReBits, upper_re.metric);
    io.set_llrs(symbols.bits + ReBits, ImBits, upper_im.metric);
    if (task.wants_labels) {
        io.set_label(0, best_label<ReBits, ImBits>(lower_re.metric, lower_im.metric));
        io.set_label(1, best_label<ReBits, ImBits>(upper_re.metric, upper_im.metric));
    }
    return true;
}

template <int ReBits, int ImBits>
void detect_lanes(search_task& task, lane_io& io)
{
    const constellation& symbols = task.symbols[0];
    if (task.block.levels == 2 && !task.priors && all_clipped<ReBits, ImBits>(task, io))
        return io.write(1 + symbols.size); // so that the count does not depend on the lanes
    stream_axes<ReBits, ImBits> lower(io, 0, symbols);
    vcomplex map_centre = io.y(0);
    if (task.block.levels == 1) {
        lower.offer(map_centre, hn::Zero(df));
    } else {
        stream_axes<ReBits, ImBits> upper(io, 1, symbols);
        vfloat along_re[1 << ReBits];
        vfloat along_im[1 << ImBits];
        upper.re.metrics(io.y(1).re, along_re);
        upper.im.metrics(io.y(1).im, along_im);
        const vcomplex y = io.y(0);
        const vcomplex coupling = io.r(0, 1);
        vfloat map_metric = splat(infinity);
        vfloat map_label = hn::Zero(df);
        for (int label = 0; label < 1 << (ReBits + ImBits); ++label) {
            const int a = label >> ImBits;
            const int b = label & ((1 << ImBits) - 1);
            const vcomplex centre =
                sub_product(y, coupling, {splat(symbols.re[label]), splat(symbols.im[label])});
            const vfloat total = lower.offer(centre, along_re[a] + along_im[b]);
            upper.re.best[a] = hn::Min(upper.re.best[a], total);
            upper.im.best[b] = hn::Min(upper.im.best[b], total);
            if (!task.wants_labels)
                continue;
            const vmask better = total < map_metric;
            map_metric = hn::Min(map_metric, total);
            map_label = hn::IfThenElse(better, splat(static_cast<float>(label)), map_label);
            map_centre = {hn::IfThenElse(better, centre.re, map_centre.re),
                          hn::IfThenElse(better, centre.im, map_centre.im)};
        }
        upper.write_llrs(io);
        io.set_label(1, map_label);
    }
    lower.write_llrs(io);
    if (task.wants_labels)
        io.set_label(0, lower.nearest_label(map_centre));
    io.write(task.block.levels == 1 ? 1 : 1 + symbols.size);
}

} // namespace

void direct_detection_block(search_task& task)
{
    for (int first = 0; first < task.block.count; first += lanes) {
        lane_io io(task, first);
        switch (task.symbols[0].bits) {
        case 1:
            detect_lanes<1, 0>(task, io);
            break;
        case 2:
            detect_lanes<1, 1>(task, io);
            break;
        case 4:
            detect_lanes<2, 2>(task, io);
            break;
        case 6:
            detect_lanes<3, 3>(task, io);
            break;
        case 8:
            detect_lanes<4, 4>(task, io);
            break;
        default:
            detect_lanes<5, 5>(task, io);
        }
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(direct_detection_block);

void direct_detection(search_task& task) { TURBOMIMO_DISPATCH(direct_detection_block)(task); }

} // namespace gr::turbomimo
#endif

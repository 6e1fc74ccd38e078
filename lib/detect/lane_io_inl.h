// SPDX-License-Identifier: GPL-3.0-or-later
// Input and output for kernels that give each vector a lane and keep the streams in order.
// Highway includes this once per instruction set.
#if defined(TURBOMIMO_LANE_IO_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_LANE_IO_INL
#undef TURBOMIMO_LANE_IO_INL
#else
#define TURBOMIMO_LANE_IO_INL
#endif

#include "base/columns_inl.h"
#include "detect/search.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// One register's worth of a task's vectors.
class lane_io
{
public:
    lane_io(search_task& task, int first)
        : d_task(task), d_first(first), d_count(std::min(lanes, task.block.count - first)),
          d_bits(task.vector_bits())
    {
        if (!task.priors) {
            for (int k = 0; k < d_bits; ++k)
                store(hn::Zero(df), d_prior[k]);
            return;
        }
        load_columns(task.priors + first * d_bits, d_count, d_bits, d_prior);
        const vfloat limit = load(task.block.prior_limit + first);
        for (int k = 0; k < d_bits; ++k) {
            const vfloat value = load(d_prior[k]);
            store(clamp(hn::IfThenZeroElse(hn::IsNaN(value), value), limit), d_prior[k]);
        }
    }

    vcomplex y(int i) const
    {
        return {load(d_task.block.y_re[i] + d_first), load(d_task.block.y_im[i] + d_first)};
    }

    vcomplex r(int i, int j) const
    {
        return {load(d_task.block.r_re[i][j] + d_first),
                load(d_task.block.r_im[i][j] + d_first)};
    }

    vfloat stream_on(int level) const { return load(d_task.block.stream[level] + d_first); }

    const constellation& symbols(int stream) const { return d_task.symbols[stream]; }
    int first_bit(int stream) const { return d_task.symbols.first_bit(stream); }
    /// Whether the streams have one constellation and no priors.
    bool alike() const { return !d_task.priors && d_task.symbols.uniform(); }
    bool wants_labels() const { return d_task.wants_labels; }

    vfloat prior(int bit) const { return load(d_prior[bit]); }
    auto priors_from(int bit) const { return d_prior + bit; }

    /// The prior cost of each value of the `width` bits from `first_bit` on.
    HWY_INLINE void prior_costs(int first_bit, int width, vfloat* cost) const
    {
        cost[0] = hn::Zero(df);
        for (int b = 0; b < width; ++b) {
            const vfloat value = prior(first_bit + b);
            for (int label = (1 << b) - 1; label >= 0; --label) {
                cost[2 * label + 1] = cost[label] + hn::Max(hn::Zero(df), hn::Neg(value));
                cost[2 * label] = cost[label] + hn::Max(hn::Zero(df), value);
            }
        }
    }

    /// Sets the LLRs of those bits from the least metric of each of their values.
    HWY_INLINE void set_llrs(int first_bit, int width, const vfloat* metric)
    {
        for (int b = 0; b < width; ++b) {
            vfloat least[2] = {splat(infinity), splat(infinity)};
            for (int label = 0; label < 1 << width; ++label) {
                vfloat& slot = least[(label >> (width - 1 - b)) & 1];
                slot = hn::Min(slot, metric[label]);
            }
            set_llr(first_bit + b, least[0], least[1]);
        }
    }

    /// The same for one bit.
    HWY_INLINE void set_llr(int bit, vfloat if_zero, vfloat if_one)
    {
        store(clamp(if_zero - if_one - prior(bit), splat(d_task.llr_max)), d_llr[bit]);
    }

    static HWY_INLINE vfloat arg_min(const vfloat* metric, int count)
    {
        vfloat least = metric[0];
        vfloat index = hn::Zero(df);
        for (int i = 1; i < count; ++i) {
            index = hn::IfThenElse(metric[i] < least, splat(static_cast<float>(i)), index);
            least = hn::Min(least, metric[i]);
        }
        return index;
    }

    void set_label(int stream, vfloat label) { store(label, d_label[stream]); }

    void write(int64_t nodes)
    {
        const int streams = d_task.block.levels;
        store_columns(d_llr, d_count, d_bits, d_task.extrinsic + d_first * d_bits);
        std::fill_n(d_task.nodes + d_first, d_count, nodes);
        for (int lane = 0; d_task.wants_labels && lane < d_count; ++lane)
            for (int stream = 0; stream < streams; ++stream)
                d_task.labels[d_first + lane][stream] = static_cast<int>(d_label[stream][lane]);
    }

private:
    HWY_ALIGN float d_prior[max_vector_bits][lanes];
    HWY_ALIGN float d_llr[max_vector_bits][lanes];
    HWY_ALIGN float d_label[max_levels][lanes];
    search_task& d_task;
    int d_first;
    int d_count;
    int d_bits;
};

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

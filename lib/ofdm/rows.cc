// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/rows.cc"
#include <hwy/foreach_target.h>

#include "ofdm/pairs_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

cfloat total_of(const cfloat* x, int count)
{
    return sum_along(count, [=](auto at) HWY_ATTR { return at(x); });
}

float energy_of(const cfloat* x, int count)
{
    const cfloat sum = sum_along(count, [=](auto at) HWY_ATTR { return squares(at(x)); });
    return sum.real() + sum.imag();
}

float distance_of(const cfloat* x, const cfloat* y, int count)
{
    const cfloat sum =
        sum_along(count, [=](auto at) HWY_ATTR { return squares(at(x) - at(y)); });
    return sum.real() + sum.imag();
}

cfloat product_of(const cfloat* x, const cfloat* y, int count)
{
    return sum_along(count, [=](auto at) HWY_ATTR { return times_conj(at(x), at(y)); });
}

void scale(const cfloat* x, const cfloat& factor, int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR { at.put(at(x) * at.all(factor), out); });
}

void multiply(const cfloat* x, const cfloat* y, int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR { at.put(at(x) * at(y), out); });
}

void multiply_conj(const cfloat* x, const cfloat* y, int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR { at.put(times_conj(at(x), at(y)), out); });
}

void add_products(const cfloat* x, const cfloat* y, float weight, int count, cfloat* sum)
{
    along(count, [=](auto at) HWY_ATTR { at.put(at(sum) + at(x) * at(y) * weight, sum); });
}

void add_products_conj(const cfloat* x, const cfloat* y, float weight, int count, cfloat* sum)
{
    along(count,
          [=](auto at) HWY_ATTR { at.put(at(sum) + times_conj(at(x), at(y)) * weight, sum); });
}

void combine(const cfloat& a, const cfloat* x, const cfloat& b, const cfloat* y,
             const cfloat& c, int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR {
        at.put(at(x) * at.all(a) + at(y) * at.all(b) + at.all(c), out);
    });
}

void mix(const cfloat* x, const cfloat& offset, const cfloat& gain, const cfloat* carrier,
         int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR {
        at.put((at(x) - at.all(offset)) * at.all(gain) * at(carrier), out);
    });
}

void mirror(const cfloat* x, const cfloat& gain, const cfloat* carrier, int count, cfloat* out)
{
    along(count, [=](auto at)
                     HWY_ATTR { at.put(times_conj(at(carrier) * at.all(gain), at(x)), out); });
}

void add_and_subtract(cfloat* x, cfloat* y, int count)
{
    along(count, [=](auto at) HWY_ATTR {
        const auto sum = at(x) + at(y);
        at.put(at(x) - at(y), y);
        at.put(sum, x);
    });
}

void fold(const cfloat* x, int periods, int count, cfloat* out)
{
    along(count, [=](auto at) HWY_ATTR {
        auto sum = at(x);
        for (int p = 1; p < periods; ++p)
            sum = sum + at(x + p * count);
        at.put(sum, out);
    });
}

template <class Value>
struct repeat_sums {
    HWY_INLINE void add(Value first, Value second)
    {
        early = early + first;
        late = late + second;
        correlation = correlation + times_conj(second, first);
        energy = energy + (squares(first) + squares(second));
    }

    Value early, late, correlation, energy;
};

template <class Value>
HWY_INLINE repeat_sums<Value> no_sums(Value zero)
{
    return {zero, zero, zero, zero};
}

ofdm::self_likeness compare_with_later(const cfloat* x, int lag, const cfloat& offset,
                                       float gain, int count)
{
    auto wide = no_sums(samples_at::all(0));
    auto single = no_sums(cfloat());
    along(count, [&](auto at) HWY_ATTR {
        const auto early = (at(x) - at.all(offset)) * gain;
        const auto late = (at(x + lag) - at.all(offset)) * gain;
        if constexpr (decltype(at)::width > 1)
            wide.add(early, late);
        else
            single.add(early, late);
    });
    const auto size = static_cast<float>(count);
    const cfloat early = (total(wide.early) + single.early) / size;
    const cfloat late = (total(wide.late) + single.late) / size;
    const cfloat energy = total(wide.energy) + single.energy;
    return {early, late,
            total(wide.correlation) + single.correlation - late * std::conj(early) * size,
            0.5F *
                (energy.real() + energy.imag() - (std::norm(early) + std::norm(late)) * size)};
}

} // namespace
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(total_of);
HWY_EXPORT(energy_of);
HWY_EXPORT(distance_of);
HWY_EXPORT(product_of);
HWY_EXPORT(scale);
HWY_EXPORT(multiply);
HWY_EXPORT(multiply_conj);
HWY_EXPORT(add_products);
HWY_EXPORT(add_products_conj);
HWY_EXPORT(combine);
HWY_EXPORT(mix);
HWY_EXPORT(mirror);
HWY_EXPORT(add_and_subtract);
HWY_EXPORT(fold);
HWY_EXPORT(compare_with_later);

cfloat ofdm::total_of(const cfloat* x, int count)
{
    return TURBOMIMO_DISPATCH(total_of)(x, count);
}

float ofdm::energy_of(const cfloat* x, int count)
{
    return TURBOMIMO_DISPATCH(energy_of)(x, count);
}

float ofdm::distance_of(const cfloat* x, const cfloat* y, int count)
{
    return TURBOMIMO_DISPATCH(distance_of)(x, y, count);
}

cfloat ofdm::product_of(const cfloat* x, const cfloat* y, int count)
{
    return TURBOMIMO_DISPATCH(product_of)(x, y, count);
}

void ofdm::scale(const cfloat* x, const cfloat& factor, int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(scale)(x, factor, count, out);
}

void ofdm::multiply(const cfloat* x, const cfloat* y, int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(multiply)(x, y, count, out);
}

void ofdm::multiply_conj(const cfloat* x, const cfloat* y, int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(multiply_conj)(x, y, count, out);
}

void ofdm::add_products(const cfloat* x, const cfloat* y, float weight, int count, cfloat* sum)
{
    TURBOMIMO_DISPATCH(add_products)(x, y, weight, count, sum);
}

void ofdm::add_products_conj(const cfloat* x, const cfloat* y, float weight, int count,
                             cfloat* sum)
{
    TURBOMIMO_DISPATCH(add_products_conj)(x, y, weight, count, sum);
}

void ofdm::combine(const cfloat& a, const cfloat* x, const cfloat& b, const cfloat* y,
                   const cfloat& c, int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(combine)(a, x, b, y, c, count, out);
}

void ofdm::mix(const cfloat* x, const cfloat& offset, const cfloat& gain, const cfloat* carrier,
               int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(mix)(x, offset, gain, carrier, count, out);
}

void ofdm::mirror(const cfloat* x, const cfloat& gain, const cfloat* carrier, int count,
                  cfloat* out)
{
    TURBOMIMO_DISPATCH(mirror)(x, gain, carrier, count, out);
}

void ofdm::add_and_subtract(cfloat* x, cfloat* y, int count)
{
    TURBOMIMO_DISPATCH(add_and_subtract)(x, y, count);
}

void ofdm::fold(const cfloat* x, int periods, int count, cfloat* out)
{
    TURBOMIMO_DISPATCH(fold)(x, periods, count, out);
}

ofdm::self_likeness ofdm::compare_with_later(const cfloat* x, int lag, const cfloat& offset,
                                             float gain, int count)
{
    return TURBOMIMO_DISPATCH(compare_with_later)(x, lag, offset, gain, count);
}

} // namespace gr::turbomimo
#endif

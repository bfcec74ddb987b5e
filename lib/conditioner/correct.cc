#include <gnuradio/dopplerbeam/conditioner.h>

#include <cmath>

#include "conditioner/periods.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "conditioner/correct.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kWidestVector>;

void Correct(const Complex* values, size_t periods, size_t period, const float* map, Complex* out) {
    const size_t width = 2 * period;
    const float *dc = map + kDc * width, *own = map + kFromOwn * width,
                *other = map + kFromOther * width, *from = reinterpret_cast<const float*>(values);
    float* to = reinterpret_cast<float*>(out);
    for (size_t p = 0; p < periods; ++p, from += width, to += width) {
#if HWY_TARGET == HWY_SCALAR
        for (size_t i = 0, q = 1; i < width; i += 2, q += 2) {
            const float x = from[i] - dc[i], y = from[q] - dc[q];
            const float re = own[i] * x + other[i] * y, im = own[q] * y + other[q] * x;
            const bool finite = std::isfinite(re) && std::isfinite(im);
            to[i] = finite ? re : 0;
            to[q] = finite ? im : 0;
        }
#else
        const Floats d;
        for (size_t i = 0; i < width; i += hn::Lanes(d)) {
            const auto part = hn::LoadU(d, from + i) - hn::LoadU(d, dc + i);
            const auto mixed = hn::MulAdd(hn::LoadU(d, own + i), part,
                                          hn::LoadU(d, other + i) * hn::Reverse2(d, part));
            const auto zero_if_finite = mixed - mixed;
            const auto finite = zero_if_finite == hn::Reverse2(d, zero_if_finite);
            hn::StoreU(hn::IfThenElseZero(finite, mixed), d, to + i);
        }
#endif
    }
}

}  // namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::conditioner {

HWY_EXPORT(Correct);

void correct(const Complex* values, size_t count, size_t phase, size_t period, const float* map,
             Complex* out) {
    in_periods(values, count, phase, period, out,
               [&](const Complex* in, size_t periods, Complex* to) {
                   HWY_DYNAMIC_DISPATCH(Correct)(in, periods, period, map, to);
               });
}

}  // namespace gr::dopplerbeam::conditioner
#endif

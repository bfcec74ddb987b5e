#include <gnuradio/dopplerbeam/conditioner.h>

#include "conditioner/periods.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "conditioner/accumulate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;
static_assert(kWidestVector % kLanes == 0);

// Periods that share one load and store of the sums: few, so that memory is read nearly in order.
constexpr size_t kTile = 8;

void Accumulate(const Complex* values, size_t periods, size_t period, float factor,
                const float* rails, float* sums) {
    const D d;
    const auto scale = hn::Set(d, factor), one = hn::Set(d, 1);
    for (size_t first = 0; first < periods; first += kTile) {
        const size_t last = HWY_MIN(first + kTile, periods);
        for (size_t i = 0; i < period; i += kLanes) {
            V sum[kSums];
            for (size_t row = 0; row < kSums; ++row)
                sum[row] = hn::LoadU(d, sums + row * period + i);
            const auto rail = hn::LoadU(d, rails + i);
            // A tile strides across memory, which defeats the processor's own prefetching.
            const Complex* ahead = values + last * period + i * kTile;
            for (size_t p = first; p < last; ++p, ahead += kLanes) {
                for (size_t line = 0; line < kLanes && last + kTile <= periods; line += 8)
                    __builtin_prefetch(ahead + line);
                auto [re, im] = LoadComplex(values + p * period + i);
                const auto larger = hn::Max(hn::Abs(re), hn::Abs(im));
                sum[kPeak] = hn::Max(sum[kPeak], larger);
                sum[kHits] = sum[kHits] + hn::IfThenElseZero(larger == rail, one);
                re = re * scale;
                im = im * scale;
                sum[kRe] = sum[kRe] + re;
                sum[kIm] = sum[kIm] + im;
                sum[kPower] = sum[kPower] + hn::MulAdd(re, re, im * im);
            }
            for (size_t row = 0; row < kSums; ++row)
                hn::StoreU(sum[row], d, sums + row * period + i);
        }
    }
}

}  // namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::conditioner {

HWY_EXPORT(Accumulate);

void accumulate(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                const float* rails, float* sums) {
    in_periods(values, count, phase, period, nullptr,
               [&](const Complex* in, size_t periods, Complex*) {
                   HWY_DYNAMIC_DISPATCH(Accumulate)(in, periods, period, factor, rails, sums);
               });
}

}  // namespace gr::dopplerbeam::conditioner
#endif

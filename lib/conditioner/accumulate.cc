#include <gnuradio/dopplerbeam/conditioner.h>

#include <cstdint>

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
constexpr size_t kFewestInTile = 4, kTileBytes = 2048;
// A tile strides across memory, which defeats the processor's own prefetching.
constexpr size_t kBytesAhead = 8192, kLineBytes = 64;

void CountHits(const Complex* values, size_t periods, size_t period, const float* rails,
               float* hits) {
    const D d;
    V count = hn::LoadU(d, hits);
    for (size_t p = 0; p < periods; ++p) {
        const auto [re, im] = LoadComplex(values + p * period);
        const auto hit = hn::Max(hn::Abs(re), hn::Abs(im)) == hn::LoadU(d, rails);
        count = count + hn::IfThenElseZero(hit, Splat(1.0f));
    }
    hn::StoreU(count, d, hits);
}

// I and Q are summed alike, so they need not be parted.
void Accumulate(const Complex* values, size_t periods, size_t period, float factor,
                const float* rails, float* sums, float* hits) {
    const D d;
    const V scale = Splat(factor);
    const size_t width = 2 * period;
    const size_t tile = std::max(kFewestInTile, kTileBytes / (width * sizeof(float)));
    const float* floats = reinterpret_cast<const float*>(values);
    for (size_t first = 0; first < periods; first += tile) {
        const size_t count = std::min(tile, periods - first);
        // As a number, since it may lie beyond the values: a prefetch never faults.
        uintptr_t ahead = reinterpret_cast<uintptr_t>(floats + first * width) + kBytesAhead;
        for (size_t i = 0; i < width; i += kRow) {
            float *total = sums + kTotal * width + i, *power = sums + kPower * width + i,
                  *peak = sums + kPeak * width + i;
            V totals[2], powers[2], peaks[2];
            for (size_t h = 0; h < 2; ++h) {
                totals[h] = hn::LoadU(d, total + h * kLanes);
                powers[h] = hn::LoadU(d, power + h * kLanes);
                peaks[h] = hn::Zero(d);
            }
            const float* from = floats + first * width + i;
            for (size_t p = 0; p < count; ++p, from += width, ahead += kRow * sizeof(float)) {
                for (size_t line = 0; line < kRow * sizeof(float); line += kLineBytes)
                    __builtin_prefetch(reinterpret_cast<const void*>(ahead + line), 0, 2);
                for (size_t h = 0; h < 2; ++h) {
                    const V value = hn::LoadU(d, from + h * kLanes), scaled = value * scale;
                    peaks[h] = hn::Max(peaks[h], hn::Abs(value));
                    totals[h] = hn::MulAdd(value, scale, totals[h]);
                    powers[h] = hn::MulAdd(scaled, scaled, powers[h]);
                }
            }
            for (size_t h = 0; h < 2; ++h) {
                hn::StoreU(totals[h], d, total + h * kLanes);
                hn::StoreU(powers[h], d, power + h * kLanes);
                hn::StoreU(hn::Max(peaks[h], hn::LoadU(d, peak + h * kLanes)), d,
                           peak + h * kLanes);
            }
            const C parts = Unzip(peaks[0], peaks[1]);
            if (!hn::AllFalse(d, hn::Max(parts.re, parts.im) >= hn::LoadU(d, rails + i / 2))) {
                CountHits(values + first * period + i / 2, count, period, rails + i / 2,
                          hits + i / 2);
            }
        }
    }
}

}  // namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::conditioner {

HWY_EXPORT(Accumulate);

void accumulate(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                const float* rails, float* sums, float* hits) {
    in_periods(values, count, phase, period, nullptr,
               [&](const Complex* in, size_t periods, Complex*) {
                   HWY_DYNAMIC_DISPATCH(Accumulate)(in, periods, period, factor, rails, sums, hits);
               });
}

}  // namespace gr::dopplerbeam::conditioner
#endif

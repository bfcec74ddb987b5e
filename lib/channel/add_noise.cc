#include <gnuradio/dopplerbeam/channel.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/add_noise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// After highway.h, which it needs.
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
using Words = hn::RebindToUnsigned<Floats>;

// Values drawn at a time. A power of two, so that the counter's low word never wraps in a batch.
constexpr size_t kBatch = 512;

template <int kLeft, int... kRest>
HWY_INLINE void Rounds(hn::Vec<Words>& a, hn::Vec<Words>& b) {
    a = a + b;
    b = hn::RotateRight<32 - kLeft>(b) ^ a;
    if constexpr (sizeof...(kRest) > 0) Rounds<kRest...>(a, b);
}

// Threefry-2x32-20 (Salmon et al., 2011): turns a counter into two random words.
HWY_INLINE void Threefry(uint64_t key, hn::Vec<Words>& a, hn::Vec<Words>& b) {
    const Words d;
    const auto low = static_cast<uint32_t>(key), high = static_cast<uint32_t>(key >> 32);
    const uint32_t keys[] = {low, high, low ^ high ^ 0x1BD11BDAu};
    for (uint32_t group = 0; group <= 5; ++group) {
        if (group % 2 == 1) {
            Rounds<13, 15, 26, 6>(a, b);
        } else if (group > 0) {
            Rounds<17, 29, 16, 24>(a, b);
        }
        a = a + hn::Set(d, keys[group % 3]);
        b = b + hn::Set(d, keys[(group + 1) % 3] + group);
    }
}

// kBatch complex values of unit power, by Box and Muller's method.
void Draw(uint64_t key, uint64_t counter, float* HWY_RESTRICT values) {
    const Floats d;
    const hn::RebindToSigned<Floats> integers;
    float radii[kBatch], angles[kBatch];
    for (size_t i = 0; i < kBatch; i += hn::Lanes(d)) {
        auto a = hn::Iota(Words(), static_cast<uint32_t>(counter + i));
        auto b = hn::Set(Words(), static_cast<uint32_t>(counter >> 32));
        Threefry(key, a, b);
        const auto odd = hn::BitCast(integers, hn::ShiftRight<1>(a) | hn::Set(Words(), 1));
        hn::StoreU(hn::ConvertTo(d, odd) * hn::Set(d, 0x1p-31f), d, radii + i);
        hn::StoreU(hn::ConvertTo(d, hn::BitCast(integers, b)) * hn::Set(d, M_PI * 0x1p-31), d,
                   angles + i);
    }
    for (size_t i = 0; i < kBatch; i += hn::Lanes(d)) {
        const auto radius = hn::Sqrt(hn::Abs(hn::Log(d, hn::LoadU(d, radii + i))));
        const auto angle = hn::LoadU(d, angles + i);
        hn::StoreInterleaved2(radius * hn::Cos(d, angle), radius * hn::Sin(d, angle), d,
                              values + 2 * i);
    }
}

void AddNoise(uint64_t key, uint64_t first_sample, const float* deviations, size_t antennas,
              size_t samples, Complex* stream) {
    // Repeated, so that a batch can begin at any antenna.
    std::vector<float> scales(2 * (antennas + kBatch));
    for (size_t i = 0; i < antennas + kBatch; ++i)
        scales[2 * i] = scales[2 * i + 1] = deviations[i % antennas];
    float values[2 * kBatch];
    float* HWY_RESTRICT out = reinterpret_cast<float*>(stream);
    const uint64_t end = (first_sample + samples) * antennas;
    for (uint64_t at = first_sample * antennas; at < end;) {
        const size_t skip = at % kBatch, count = HWY_MIN(kBatch - skip, end - at);
        Draw(key, at - skip, values);
        const float* scale = &scales[2 * (at % antennas)];
        for (size_t i = 0; i < 2 * count; ++i) out[i] += scale[i] * values[2 * skip + i];
        out += 2 * count;
        at += count;
    }
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(AddNoise);

void add_noise(uint64_t key, uint64_t first_sample, const float* deviations, size_t antennas,
               size_t samples, Complex* stream) {
    if (antennas == 0) return;
    HWY_DYNAMIC_DISPATCH(AddNoise)(key, first_sample, deviations, antennas, samples, stream);
}

}  // namespace gr::dopplerbeam::channel
#endif

#include <gnuradio/dopplerbeam/channel.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/add_noise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
using Words = hn::RebindToUnsigned<Floats>;
using Integers = hn::RebindToSigned<Floats>;

// Values drawn at a time. A power of two, so that the counter's low word never wraps in a batch.
constexpr size_t kBatch = 512;

// Counters in flight at once: each one's rounds are a single chain of dependent steps.
constexpr size_t kChains = 4;

using Chains = hn::Vec<Words>[kChains];

template <int kLeft, int... kRest>
HWY_INLINE void Rounds(Chains& a, Chains& b) {
    for (size_t c = 0; c < kChains; ++c) {
        a[c] = a[c] + b[c];
        b[c] = hn::RotateRight<32 - kLeft>(b[c]) ^ a[c];
    }
    if constexpr (sizeof...(kRest) > 0) Rounds<kRest...>(a, b);
}

// Threefry-2x32-20 (Salmon et al., 2011): turns a counter into two random words.
template <uint32_t kGroup = 0>
HWY_INLINE void Threefry(const uint32_t (&keys)[3], Chains& a, Chains& b) {
    if constexpr (kGroup % 2 == 1) {
        Rounds<13, 15, 26, 6>(a, b);
    } else if constexpr (kGroup > 0) {
        Rounds<17, 29, 16, 24>(a, b);
    }
    for (size_t c = 0; c < kChains; ++c) {
        a[c] = a[c] + hn::Set(Words(), keys[kGroup % 3]);
        b[c] = b[c] + hn::Set(Words(), keys[(kGroup + 1) % 3] + kGroup);
    }
    if constexpr (kGroup < 5) Threefry<kGroup + 1>(keys, a, b);
}

// first + x * (second + x * (...))
template <typename... Rest>
HWY_INLINE hn::Vec<Floats> Series(hn::Vec<Floats> x, double first, Rest... rest) {
    const auto constant = hn::Set(Floats(), static_cast<float>(first));
    if constexpr (sizeof...(rest) == 0) {
        return constant;
    } else {
        return hn::MulAdd(x, Series(x, rest...), constant);
    }
}

// sqrt(-log(u)), with u from 0 to 1. Highway's Log and Sin take any argument, and cost more.
HWY_INLINE hn::Vec<Floats> Radius(hn::Vec<Words> word) {
    const Floats d;
    const Integers integers;
    const auto odd = hn::BitCast(integers, hn::ShiftRight<1>(word) | hn::Set(Words(), 1));
    const auto bits = hn::BitCast(integers, hn::ConvertTo(d, odd) * hn::Set(d, 0x1p-31f));
    // u = 2^exponent * mantissa, with the mantissa within a factor sqrt(2) of one.
    const auto exponent = hn::ShiftRight<23>(bits - hn::BitCast(integers, hn::Set(d, M_SQRT1_2)));
    const auto mantissa = hn::BitCast(d, bits - hn::ShiftLeft<23>(exponent)), one = hn::Set(d, 1);
    const auto z = (mantissa - one) / (mantissa + one);
    const auto log = hn::MulAdd(z, Series(z * z, 2, 2. / 3, 2. / 5, 2. / 7),
                                hn::ConvertTo(d, exponent) * hn::Set(d, M_LN2));
    return hn::Sqrt(hn::Abs(log));
}

// kBatch complex values of unit power, by Box and Muller's method.
void Draw(uint64_t key, uint64_t counter, float* HWY_RESTRICT values) {
    const Floats d;
    const Words words;
    const size_t lanes = hn::Lanes(d);
    const auto low = static_cast<uint32_t>(key), high = static_cast<uint32_t>(key >> 32);
    const uint32_t keys[] = {low, high, low ^ high ^ 0x1BD11BDAu};
    HWY_ALIGN uint32_t first[kBatch], second[kBatch];
    HWY_ALIGN float radii[kBatch];
    for (size_t i = 0; i < kBatch; i += kChains * lanes) {
        Chains a, b;
        for (size_t c = 0; c < kChains; ++c) {
            a[c] =
                hn::Iota(words, 0) + hn::Set(words, static_cast<uint32_t>(counter + i + c * lanes));
            b[c] = hn::Set(words, static_cast<uint32_t>(counter >> 32));
        }
        Threefry(keys, a, b);
        for (size_t c = 0; c < kChains; ++c) {
            hn::Store(a[c], words, first + i + c * lanes);
            hn::Store(b[c], words, second + i + c * lanes);
        }
    }
    for (size_t i = 0; i < kBatch; i += lanes)
        hn::Store(Radius(hn::Load(words, first + i)), d, radii + i);
    for (size_t i = 0; i < kBatch; i += lanes) {
        // Half the angle, where Taylor's series are short.
        const auto half = hn::ConvertTo(d, hn::BitCast(Integers(), hn::Load(words, second + i))) *
                          hn::Set(d, M_PI * 0x1p-32);
        const auto square = half * half, radius = hn::Load(d, radii + i);
        const auto sine = half * Series(square, 1, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880);
        const auto cosine =
            Series(square, 1, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800);
        const auto chord = (radius + radius) * sine;
        hn::StoreInterleaved2(hn::NegMulAdd(chord, sine, radius), chord * cosine, d,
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

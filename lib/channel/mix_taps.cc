#include <gnuradio/dopplerbeam/channel.h>

#include <hwy/aligned_allocator.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/mix_taps.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;

// Samples that share each load of the knots. Each takes four of the vector registers.
constexpr size_t kTogether = HWY_TARGET == HWY_AVX2 ? 3 : 4;

// One vector of antennas as (taps, kKnots, re and im, lanes), with the antennas' gains applied.
void Gather(const Complex* knots, const Complex* gains, size_t taps, size_t antennas, size_t count,
            float* planes) {
    const Floats d;
    const size_t lanes = hn::Lanes(d);
    Complex padded[hn::MaxLanes(d)] = {};
    const auto load = [&](const Complex* from, hn::Vec<Floats>& re, hn::Vec<Floats>& im) HWY_ATTR {
        if (count < lanes) from = std::copy_n(from, count, padded) - count;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(from), re, im);
    };
    hn::Vec<Floats> gain_re, gain_im, re, im;
    load(gains, gain_re, gain_im);
    for (size_t tap = 0; tap < taps; ++tap) {
        for (size_t k = 0; k < kKnots; ++k, planes += 2 * lanes) {
            load(knots + (k * taps + tap) * antennas, re, im);
            hn::Store(hn::NegMulAdd(im, gain_im, re * gain_re), d, planes);
            hn::Store(hn::MulAdd(re, gain_im, im * gain_re), d, planes + lanes);
        }
    }
}

template <size_t kSamples>
HWY_INLINE void MixSamples(const float* planes, const float* basis, const Complex* signals,
                           size_t signal_step, size_t taps, size_t antennas, size_t count,
                           Complex* out) {
    const Floats d;
    const size_t lanes = hn::Lanes(d);
    hn::Vec<Floats> re[kSamples], im[kSamples];
    for (size_t n = 0; n < kSamples; ++n) re[n] = im[n] = hn::Zero(d);
    for (size_t tap = 0; tap < taps; ++tap, signals += signal_step) {
        hn::Vec<Floats> tap_re[kSamples], tap_im[kSamples];
        for (size_t n = 0; n < kSamples; ++n) tap_re[n] = tap_im[n] = hn::Zero(d);
        for (size_t k = 0; k < kKnots; ++k, planes += 2 * lanes) {
            const auto knot_re = hn::Load(d, planes), knot_im = hn::Load(d, planes + lanes);
            for (size_t n = 0; n < kSamples; ++n) {
                const auto share = hn::Set(d, basis[n * kKnots + k]);
                tap_re[n] = hn::MulAdd(share, knot_re, tap_re[n]);
                tap_im[n] = hn::MulAdd(share, knot_im, tap_im[n]);
            }
        }
        for (size_t n = 0; n < kSamples; ++n) {
            const auto signal_re = hn::Set(d, signals[n].real());
            const auto signal_im = hn::Set(d, signals[n].imag());
            re[n] = hn::NegMulAdd(signal_im, tap_im[n], hn::MulAdd(signal_re, tap_re[n], re[n]));
            im[n] = hn::MulAdd(signal_im, tap_re[n], hn::MulAdd(signal_re, tap_im[n], im[n]));
        }
    }
    for (size_t n = 0; n < kSamples; ++n, out += antennas) {
        Complex padded[hn::MaxLanes(d)];
        hn::StoreInterleaved2(re[n], im[n], d,
                              reinterpret_cast<float*>(count < lanes ? padded : out));
        if (count < lanes) std::copy_n(padded, count, out);
    }
}

// The same sums with a sample in each lane, for antennas that would leave most lanes empty.
void MixFewAntennas(const Complex* knots, const Complex* gains, const float* basis,
                    const Complex* signals, size_t signal_step, size_t taps, size_t antennas,
                    size_t samples, Complex* out) {
    const Floats d;
    constexpr size_t kLanes = hn::MaxLanes(d);
    const auto planes = hwy::AllocateAligned<float>(HWY_MAX(taps, 1) * (kKnots + 1) * 2 * kLanes);
    float* delayed = planes.get() + taps * kKnots * 2 * kLanes;
    Gather(knots, gains, taps, antennas, antennas, planes.get());
    for (size_t first = 0; first < samples; first += kLanes) {
        const size_t count = HWY_MIN(kLanes, samples - first);
        HWY_ALIGN int32_t rows[kLanes];
        for (size_t n = 0; n < kLanes; ++n) rows[n] = HWY_MIN(n, count - 1) * kKnots;
        hn::Vec<Floats> shares[kKnots], re, im;
        for (size_t k = 0; k < kKnots; ++k) {
            shares[k] = hn::GatherIndex(d, basis + first * kKnots + k,
                                        hn::Load(hn::RebindToSigned<Floats>(), rows));
        }
        Complex padded[kLanes] = {};
        for (size_t tap = 0; tap < taps; ++tap) {
            const Complex* from = signals + tap * signal_step + first;
            if (count < kLanes) from = std::copy_n(from, count, padded) - count;
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(from), re, im);
            hn::Store(re, d, delayed + 2 * tap * kLanes);
            hn::Store(im, d, delayed + (2 * tap + 1) * kLanes);
        }
        for (size_t r = 0; r < antennas; ++r) {
            const float* knot = planes.get() + r;
            re = im = hn::Zero(d);
            for (size_t tap = 0; tap < taps; ++tap) {
                auto tap_re = hn::Zero(d), tap_im = hn::Zero(d);
                for (size_t k = 0; k < kKnots; ++k, knot += 2 * kLanes) {
                    tap_re = hn::MulAdd(shares[k], hn::Set(d, knot[0]), tap_re);
                    tap_im = hn::MulAdd(shares[k], hn::Set(d, knot[kLanes]), tap_im);
                }
                const auto signal_re = hn::Load(d, delayed + 2 * tap * kLanes);
                const auto signal_im = hn::Load(d, delayed + (2 * tap + 1) * kLanes);
                re = hn::NegMulAdd(signal_im, tap_im, hn::MulAdd(signal_re, tap_re, re));
                im = hn::MulAdd(signal_im, tap_re, hn::MulAdd(signal_re, tap_im, im));
            }
            hn::StoreInterleaved2(re, im, d, reinterpret_cast<float*>(padded));
            for (size_t n = 0; n < count; ++n) out[(first + n) * antennas + r] = padded[n];
        }
    }
}

void MixTaps(const Complex* knots, const Complex* gains, const float* basis, const Complex* signals,
             size_t signal_step, size_t taps, size_t antennas, size_t samples, Complex* out) {
    const size_t lanes = hn::Lanes(Floats());
    if (antennas && 2 * antennas <= lanes) {
        return MixFewAntennas(knots, gains, basis, signals, signal_step, taps, antennas, samples,
                              out);
    }
    const auto planes = hwy::AllocateAligned<float>(HWY_MAX(taps, 1) * kKnots * 2 * lanes);
    for (size_t r = 0; r < antennas; r += lanes) {
        const size_t count = HWY_MIN(lanes, antennas - r);
        Gather(knots + r, gains + r, taps, antennas, count, planes.get());
        size_t n = 0;
        for (; n + kTogether <= samples; n += kTogether) {
            MixSamples<kTogether>(planes.get(), basis + n * kKnots, signals + n, signal_step, taps,
                                  antennas, count, out + n * antennas + r);
        }
        for (; n < samples; ++n) {
            MixSamples<1>(planes.get(), basis + n * kKnots, signals + n, signal_step, taps,
                          antennas, count, out + n * antennas + r);
        }
    }
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(MixTaps);

void mix_taps(const Complex* knots, const Complex* gains, const float* basis,
              const Complex* signals, size_t signal_step, size_t taps, size_t antennas,
              size_t samples, Complex* out) {
    HWY_DYNAMIC_DISPATCH(MixTaps)
    (knots, gains, basis, signals, signal_step, taps, antennas, samples, out);
}

}  // namespace gr::dopplerbeam::channel
#endif

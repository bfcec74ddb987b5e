// The pilot's correlations at every node, as sums over time. With few taps this beats transforms.
#if defined(DOPPLERBEAM_DIRECT_FITS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_DIRECT_FITS_INL_H
#undef DOPPLERBEAM_DIRECT_FITS_INL_H
#else
#define DOPPLERBEAM_DIRECT_FITS_INL_H
#endif

#include "paper/pilot_fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

// About the symbol's centre, opposite nodes share a sum over cosines and one over sines.
class DirectFits {
public:
    DirectFits(PilotFit& fit, size_t samples, size_t taps)
        : samples_(samples),
          taps_(taps),
          pairs_((samples + 1) / 2),
          stride_(RoundUp(pairs_, kLanes)),
          reference_(fit.Reference()),
          waves_(2 * kWaves * stride_),
          rows_(AllocateRows(samples)),
          parts_(AllocateRows(2 * pairs_)) {
        for (size_t wave = 0; wave < kWaves; ++wave) {
            for (size_t n = 0; n < pairs_; n += kLanes) {
                const V time = hn::Sub(hn::Iota(D(), n), Splat((samples - 1) / 2.0f));
                const C turn = Cis(hn::Mul(time, Splat(0.5f * wave / samples)));
                hn::StoreU(turn.re, D(), &waves_[wave * stride_ + n]);
                hn::StoreU(turn.im, D(), &waves_[(kWaves + wave) * stride_ + n]);
            }
            // The middle sample of an odd count is its own mirror image, and counts once.
            if (samples % 2) waves_[wave * stride_ + pairs_ - 1] /= 2;
        }
    }

    // Writes (nodes, taps) correlations of the branches whose samples are `step` apart. Returns
    // their energies.
    HWY_NOINLINE V Correlate(const Complex* beams, size_t step, float* correlations) {
        const size_t samples = samples_, pairs = pairs_;
        float *rows = rows_.get(), *even = parts_.get(), *odd = even + pairs * kRow;
        V energy = hn::Zero(D());
        for (size_t n = 0; n < samples; ++n) {
            const C x = LoadComplex(beams + n * step);
            energy = hn::Add(energy, Dot(x, x));
            StoreRow(x, rows, n);
        }
        for (size_t tap = 0; tap < taps_; ++tap) {
            const Complex* delayed = reference_.data() + samples - tap;
            for (size_t n = 0, mirror = samples - 1; n < pairs; ++n, --mirror) {
                const C early = Times(LoadRow(rows, n), Splat(delayed[n]));
                const C late = Times(LoadRow(rows, mirror), Splat(delayed[mirror]));
                StoreRow(Plus(early, late), even, n);
                StoreRow(Minus(early, late), odd, n);
            }
            C cosines[kWaves], sines[kWaves - 1];
            Weigh(even, &waves_[0], cosines);
            Weigh(odd, &waves_[(kWaves + 1) * stride_], sines);
            float* middle = correlations + (kNodes / 2 * taps_ + tap) * kRow;
            StoreRow(cosines[0], middle, 0);
#pragma GCC unroll 8
            for (size_t wave = 1; wave < kWaves; ++wave) {
                StoreRow(MinusJ(cosines[wave], sines[wave - 1]), middle + wave * taps_ * kRow, 0);
                StoreRow(PlusJ(cosines[wave], sines[wave - 1]), middle - wave * taps_ * kRow, 0);
            }
        }
        return energy;
    }

private:
    static constexpr size_t kWaves = kNodes / 2 + 1;

    template <size_t kCount>
    HWY_INLINE void Weigh(const float* part, const float* waves, C (&sums)[kCount]) const {
        for (C& sum : sums) sum = ZeroC();
        for (size_t n = 0; n < pairs_; ++n) {
            const C x = LoadRow(part, n);
#pragma GCC unroll 8
            for (size_t i = 0; i < kCount; ++i)
                sums[i] = TimesPlus(x, Splat(waves[i * stride_ + n]), sums[i]);
        }
    }

    const size_t samples_, taps_, pairs_, stride_;
    const std::vector<Complex> reference_;
    std::vector<float> waves_;  // (cosine or sine, waves, pairs), in the symbol's first half
    Scratch rows_, parts_;
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

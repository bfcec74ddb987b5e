// Least squares on the pilot, with a branch in each lane. Transforms keep its cost near N log N.
#if defined(DOPPLERBEAM_PILOT_FIT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_PILOT_FIT_INL_H
#undef DOPPLERBEAM_PILOT_FIT_INL_H
#else
#define DOPPLERBEAM_PILOT_FIT_INL_H
#endif

#include <gnuradio/dopplerbeam/paper.h>

#include <vector>

#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

class PilotFit {
public:
    PilotFit(const Pilot& pilot, size_t samples)
        : pilot_(pilot),
          samples_(samples),
          fft_(samples),
          matched_(samples),
          fit_(AllocateRows(pilot.rank)) {
        double energy = 0;
        for (size_t k = 0; k < samples; ++k) energy += std::norm(pilot.cells[k]);
        const float scale = 1 / std::sqrt(energy * samples);
        for (size_t k = 0; k < samples; ++k) matched_[k] = std::conj(pilot.cells[k]) * scale;
        channel_scale_ = 1 / std::sqrt(energy);
    }

    Fft& fft() { return fft_; }

    // The unscaled spectrum of one symbol's branches, whose samples are `step` apart.
    const float* Spectrum(const Complex* beams, size_t step) {
        float* rows = fft_.input();
        for (size_t n = 0, samples = samples_; n < samples; ++n)
            StoreRow(LoadComplex(beams + n * step), rows, n);
        return fft_.Forward();
    }

    // Writes the `rank` coordinates, among the pilot's echoes, of a spectrum that is `shift` bins
    // high.
    void Project(const float* spectrum, size_t shift, float* fit) {
        const size_t samples = samples_;
        const Complex* matched = matched_.data();
        float* rows = fft_.input();
        // Reversing the rows makes the forward transform an inverse one.
        StoreRow(Times(LoadRow(spectrum, shift), Splat(matched[0])), rows, 0);
        for (size_t k = 1; k < samples; ++k) {
            const size_t bin = std::min(k + shift, k + shift - samples);
            StoreRow(Times(LoadRow(spectrum, bin), Splat(matched[k])), rows, samples - k);
        }
        Whiten<false>(fft_.Forward(), fit);
    }

    // The channel at each subcarrier that best explains the pilot's `spectrum`.
    const float* Channel(const float* spectrum) {
        Project(spectrum, 0, fit_.get());
        float* taps = fft_.input();
        Whiten<true>(fit_.get(), taps);
        for (size_t tap = 0; tap < pilot_.taps; ++tap) {
            StoreRow(Times(LoadRow(taps, tap), Splat(channel_scale_)), taps, tap);
        }
        ClearRows(taps, pilot_.taps, samples_);
        return fft_.Forward();
    }

private:
    // Multiplies by the whitening matrix, or by its conjugate transpose.
    template <bool kAdjoint>
    void Whiten(const float* from, float* to) const {
        constexpr size_t kAtOnce = 4;
        const size_t taps = pilot_.taps;
        const size_t inputs = kAdjoint ? pilot_.rank : taps,
                     outputs = kAdjoint ? taps : pilot_.rank;
        if (!pilot_.whitening) {
            for (size_t tap = 0; tap < taps; ++tap) StoreRow(LoadRow(from, tap), to, tap);
            return;
        }
        for (size_t first = 0; first < outputs; first += kAtOnce) {
            C sums[kAtOnce] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
            for (size_t in = 0; in < inputs; ++in) {
                const C x = LoadRow(from, in);
                for (size_t i = 0; i < kAtOnce; ++i) {
                    const size_t out = std::min(first + i, outputs - 1);
                    sums[i] =
                        kAdjoint
                            ? ConjTimesPlus(Splat(pilot_.whitening[in * taps + out]), x, sums[i])
                            : TimesPlus(Splat(pilot_.whitening[out * taps + in]), x, sums[i]);
                }
            }
            for (size_t i = 0; i < kAtOnce; ++i)
                StoreRow(sums[i], to, std::min(first + i, outputs - 1));
        }
    }

    Pilot pilot_;
    size_t samples_;
    Fft fft_;
    std::vector<Complex> matched_;
    Scratch fit_;
    float channel_scale_;
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

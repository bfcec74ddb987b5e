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
          correlation_(AllocateRows(samples)),
          fit_(AllocateRows(pilot.rank)) {
        double energy = 0;
        for (size_t k = 0; k < samples; ++k) energy += std::norm(pilot.cells[k]);
        const float scale = 1 / std::sqrt(energy * samples);
        for (size_t k = 0; k < samples; ++k)
            matched_[k] = std::conj(pilot.cells[(samples - k) % samples]) * scale;
        channel_scale_ = 1 / std::sqrt(energy);
    }

    // Writes the unscaled spectrum of source(0), source(1), ...
    template <typename Source>
    HWY_INLINE void Transform(Source source, float* spectrum) {
        fft_.Transform(source, samples_, spectrum);
    }

    // The same for one symbol's branches, whose samples are `step` apart.
    HWY_NOINLINE void Spectrum(const Complex* beams, size_t step, float* spectrum) {
        Transform([=](size_t n) HWY_ATTR { return LoadComplex(beams + n * step); }, spectrum);
    }

    // Writes the `rank` coordinates, among the pilot's echoes, of a spectrum that is `shift` bins
    // high.
    HWY_NOINLINE void Project(const float* spectrum, size_t shift, float* fit) {
        // Reading the bins backwards makes the forward transform an inverse one.
        const auto source = [=, samples = samples_, matched = matched_.data()](size_t k) HWY_ATTR {
            return Times(LoadRow(spectrum, std::min(shift - k, shift - k + samples)),
                         Splat(matched[k]));
        };
        fft_.Transform(source, pilot_.taps, correlation_.get());
        Whiten<false>(correlation_.get(), fit);
    }

    // Writes the channel at each subcarrier that best explains the pilot's `spectrum`.
    void Channel(const float* spectrum, float* channel) {
        float* taps = correlation_.get();
        Project(spectrum, 0, fit_.get());
        Whiten<true>(fit_.get(), taps);
        const auto source = [=, count = pilot_.taps, scale = channel_scale_](size_t tap) HWY_ATTR {
            return tap < count ? Times(LoadRow(taps, tap), Splat(scale)) : ZeroC();
        };
        Transform(source, channel);
    }

    // What samples are multiplied by to correlate them with the pilot, twice over for delays.
    std::vector<Complex> Reference() {
        float* rows = correlation_.get();
        Transform([&](size_t k) HWY_ATTR { return Splat(matched_[k ? samples_ - k : 0]); }, rows);
        std::vector<Complex> reference(2 * samples_);
        for (size_t n = 0; n < samples_; ++n)
            reference[n] = reference[samples_ + n] = {rows[n * kRow], rows[n * kRow + kLanes]};
        return reference;
    }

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
#pragma GCC unroll 8
                for (size_t i = 0; i < kAtOnce; ++i) {
                    const size_t out = std::min(first + i, outputs - 1);
                    sums[i] =
                        kAdjoint
                            ? ConjTimesPlus(Splat(pilot_.whitening[in * taps + out]), x, sums[i])
                            : TimesPlus(Splat(pilot_.whitening[out * taps + in]), x, sums[i]);
                }
            }
#pragma GCC unroll 8
            for (size_t i = 0; i < kAtOnce; ++i)
                StoreRow(sums[i], to, std::min(first + i, outputs - 1));
        }
    }

private:
    Pilot pilot_;
    size_t samples_;
    Fft fft_;
    // The matched filter, in reverse order.
    std::vector<Complex> matched_;
    Scratch correlation_, fit_;
    float channel_scale_;
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

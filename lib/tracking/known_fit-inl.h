// Conjugate gradients on equation (4).
#if defined(DOPPLERBEAM_TRACKING_KNOWN_FIT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_KNOWN_FIT_INL_H
#undef DOPPLERBEAM_TRACKING_KNOWN_FIT_INL_H
#else
#define DOPPLERBEAM_TRACKING_KNOWN_FIT_INL_H
#endif

#include "tracking/cells-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// reference.py explains these.
constexpr size_t kFitSteps = 24;
constexpr float kFitted = 1e-5f;

// Matrices of one shape. `remainder` starts as the equation's right side.
struct KnownFit {
    Matrix channel, remainder, direction, image;
};

// guess() returns `remainder` times the Wiener coefficients, which would solve it at once if the
// known cells were spread evenly. measure() sets `image` to the equation's left side for
// `direction`.
template <class Guess, class Measure>
HWY_INLINE void FitKnown(const KnownFit fit, Guess guess, Measure measure) {
    Clear(fit.channel), Clear(fit.direction);
    float first = 0, earlier = kTiny;
    for (size_t step = 0; step < kFitSteps; ++step) {
        const Matrix guessed = guess();
        const float progress = Inner(fit.remainder, guessed);
        if (!step) first = progress;
        if (!(progress > kFitted * first)) break;
        Combine(guessed, step ? progress / earlier : 0, fit.direction, fit.direction);
        measure();
        const float length = progress / std::max(Inner(fit.direction, fit.image), kTiny);
        Combine(fit.channel, length, fit.direction, fit.channel);
        Combine(fit.remainder, -length, fit.image, fit.remainder);
        earlier = progress;
    }
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

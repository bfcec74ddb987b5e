// What the searches over cost curves share.
#if defined(DOPPLERBEAM_CURVES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_CURVES_INL_H
#undef DOPPLERBEAM_CURVES_INL_H
#else
#define DOPPLERBEAM_CURVES_INL_H
#endif

#include <gnuradio/dopplerbeam/paper.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The curves' argument, from -1 to 1, for the branches from `branch` on.
HWY_INLINE V Argument(const Curves& curves, size_t branch, float doppler, float offset) {
    const V frequency =
        hn::MulAdd(hn::LoadU(D(), curves.cosines + branch), Splat(doppler), Splat(offset));
    return hn::Min(hn::Max(hn::Mul(frequency, Splat(1 / curves.span)), Splat(-1.0f)), Splat(1.0f));
}

HWY_INLINE V Coefficient(const Curves& curves, size_t frame, size_t term, size_t branch) {
    return hn::LoadU(
        D(), curves.coefficients + (frame * curves.terms + term) * curves.branches + branch);
}

inline float NoisePower(const Prior& prior, float cost) {
    return std::max(prior.noise_floor, cost / prior.spare);
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

// Removes a frequency of its own from each lane.
#if defined(DOPPLERBEAM_DEROTATOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_DEROTATOR_INL_H
#undef DOPPLERBEAM_DEROTATOR_INL_H
#else
#define DOPPLERBEAM_DEROTATOR_INL_H
#endif

#include <gnuradio/dopplerbeam/paper.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The recurrence restarts from an exact phasor now and then, so no error builds up along a frame.
// Code outside this instruction set, such as std::vector, must be told its alignment.
class alignas(64) Derotator {
public:
    static constexpr size_t kRun = 8;

    // `frequencies` are in cycles for each `subcarriers` samples.
    Derotator(const float* frequencies, size_t subcarriers)
        : turns_(hn::Mul(hn::LoadU(D(), frequencies), Splat(-1.0f / subcarriers))) {
        for (size_t i = 0; i < kRun; ++i) ramp_[i] = At(i);
    }

    // Calls use(n, phasor) for `count` samples, of which the first is at time `start`.
    template <typename Use>
    HWY_INLINE void Each(size_t start, size_t count, Use use) const {
        constexpr size_t kRunsBetweenExact = 16;
        const C stride = At(kRun);
        C base = ZeroC();
        for (size_t n = 0; n < count; n += kRun) {
            base = n % (kRun * kRunsBetweenExact) ? Times(base, stride) : At(start + n);
            const size_t run = std::min(kRun, count - n);
            for (size_t i = 0; i < run; ++i) use(n + i, Times(base, ramp_[i]));
        }
    }

private:
    HWY_INLINE C At(size_t time) const {
        return Cis(hn::Mul(turns_, Splat(static_cast<float>(time))));
    }

    V turns_;
    C ramp_[kRun];
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

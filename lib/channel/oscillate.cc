#include <gnuradio/dopplerbeam/channel.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/oscillate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Samples that share one phasor in double precision.
constexpr size_t kRun = 64;

void Oscillate(double phase, double step, size_t count, Complex* out) {
    const auto part = [](double turns)
                          HWY_ATTR { return static_cast<float>(turns - std::nearbyint(turns)); };
    HWY_ALIGN float within[kRun], near[2 * kRun];
    for (size_t n = 0; n < kRun; ++n) within[n] = part(step * n);
    for (size_t row = 0; row < kRun / kLanes; ++row)
        StoreRow(Cis(hn::Load(D(), within + row * kLanes)), near, row);
    Complex padded[kRun];
    for (size_t first = 0; first < count; first += kRun) {
        const C far = Cis(Splat(part(phase + step * first)));
        Complex* to = first + kRun <= count ? out + first : padded;
        for (size_t row = 0; row < kRun / kLanes; ++row)
            StoreComplex(Times(far, LoadRow(near, row)), to + row * kLanes);
        if (to == padded) std::copy_n(padded, count - first, out + first);
    }
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(Oscillate);

void oscillate(double phase, double step, size_t count, Complex* out) {
    HWY_DYNAMIC_DISPATCH(Oscillate)(phase, step, count, out);
}

}  // namespace gr::dopplerbeam::channel
#endif

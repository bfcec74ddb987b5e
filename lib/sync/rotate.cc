// Removes a coarse frequency offset.
#include <gnuradio/dopplerbeam/sync.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/rotate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

void Rotate(const Sample* in, size_t samples, size_t antennas, double turns, Sample* out) {
    // In double precision, the recurrence drifts by less than a float's rounding over any frame.
    const std::complex<double> step = std::polar(1.0, 2 * M_PI * turns);
    std::complex<double> phase = 1;
    for (size_t n = 0; n < samples; ++n, phase *= step, in += antennas, out += antennas) {
        const Sample turn(phase);
        size_t r = 0;
#if HWY_TARGET != HWY_SCALAR
        const hn::ScalableTag<float> d;
        const auto cosine = hn::Set(d, turn.real());
        const auto sine = hn::OddEven(hn::Set(d, turn.imag()), hn::Set(d, -turn.imag()));
        for (const size_t width = hn::Lanes(d) / 2; r + width <= antennas; r += width) {
            const auto value = hn::LoadU(d, reinterpret_cast<const float*>(in + r));
            hn::StoreU(hn::MulAdd(hn::Reverse2(d, value), sine, value * cosine), d,
                       reinterpret_cast<float*>(out + r));
        }
#endif
        for (; r < antennas; ++r) out[r] = in[r] * turn;
    }
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::sync {

HWY_EXPORT(Rotate);

void rotate(const Sample* in, size_t samples, size_t antennas, double turns, Sample* out) {
    HWY_DYNAMIC_DISPATCH(Rotate)(in, samples, antennas, turns, out);
}

}  // namespace gr::dopplerbeam::sync
#endif

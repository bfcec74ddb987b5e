#include <gnuradio/dopplerbeam/soft_bits.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "packets/soft_bits.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Together these keep the ratios, and a decoder's sums of them, within single precision.
constexpr float kMinVariance = 1e-6f;
constexpr float kMaxAmplitude = 8.0f;

// Writes one axis's ratios, `stride` apart. `position` is in steps.
template <class D, class V>
HWY_INLINE void AxisRatios(D d, V position, V weight, size_t bits, size_t stride, float* ratios) {
    for (size_t bit = 0; bit < bits; ++bit) {
        // Folding a Gray-coded axis at its middle leaves one of half the size, for the next bit.
        const float half = static_cast<float>(1u << (bits - 1 - bit));
        const auto distance = hn::Abs(position);
        // Points that lie between the nearest one and the fold.
        const auto between = hn::Min(hn::Floor(distance), hn::Set(d, half - 1));
        const auto size = hn::Mul(hn::MulAdd(between, weight, weight),
                                  hn::Sub(hn::Add(distance, distance), between));
        hn::StoreU(hn::CopySign(size, position), d, ratios + bit * stride);
        position = hn::Sub(hn::Set(d, half / 2), distance);
    }
}

template <class D>
HWY_INLINE void CellRatios(D d, const std::complex<float>* cells, const float* variances,
                           size_t stride, Modulation modulation, float* ratios) {
    hn::Vec<D> re, im;
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(cells), re, im);
    const auto variance = hn::LoadU(d, variances);
    const auto usable = hn::IsFinite(hn::Add(hn::Add(re, im), variance));
    const auto weight =
        hn::IfThenElseZero(usable, hn::Div(hn::Set(d, modulation.step * modulation.step),
                                           hn::Max(variance, hn::Set(d, kMinVariance))));
    for (size_t axis = 0; axis < modulation.axes; ++axis) {
        const auto amplitude = hn::Clamp(hn::IfThenElseZero(usable, axis ? im : re),
                                         hn::Set(d, -kMaxAmplitude), hn::Set(d, kMaxAmplitude));
        AxisRatios(d, hn::Mul(amplitude, hn::Set(d, 1 / modulation.step)), weight,
                   modulation.axis_bits, stride, ratios + axis * modulation.axis_bits * stride);
    }
}

void SoftBits(const std::complex<float>* cells, const float* variances, size_t frames, size_t count,
              Modulation modulation, float* ratios) {
    const hn::ScalableTag<float> wide;
    const hn::CappedTag<float, 1> single;
    for (size_t frame = 0; frame < frames; ++frame) {
        size_t i = 0;
        for (; i + hn::Lanes(wide) <= count; i += hn::Lanes(wide)) {
            CellRatios(wide, cells + i, variances + i, count, modulation, ratios + i);
        }
        for (; i < count; ++i)
            CellRatios(single, cells + i, variances + i, count, modulation, ratios + i);
        cells += count;
        variances += count;
        ratios += modulation.axes * modulation.axis_bits * count;
    }
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(SoftBits);

void soft_bits(const std::complex<float>* cells, const float* variances, size_t frames,
               size_t count, Modulation modulation, float* ratios) {
    HWY_DYNAMIC_DISPATCH(SoftBits)(cells, variances, frames, count, modulation, ratios);
}

}  // namespace gr::dopplerbeam
#endif

#include <gnuradio/dopplerbeam/channel.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/sum_paths.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;

// `count` is a multiple of the lanes.
void Phasors(const float* turns, size_t count, float* re, float* im) {
    const Floats d;
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
        const auto phasor = dopplerbeam::HWY_NAMESPACE::lanes::Cis(hn::LoadU(d, turns + i));
        hn::StoreU(phasor.re, d, re + i);
        hn::StoreU(phasor.im, d, im + i);
    }
}

// The distance grows without limit, so whole turns must go before precision is dropped.
HWY_INLINE float PartTurn(double turns) {
    constexpr double kRounder = 0x1.8p52;
    return static_cast<float>(turns - ((turns + kRounder) - kRounder));
}

// Rows of complex numbers in two planes, each row padded to whole vectors.
struct Planes {
    Planes(size_t rows, size_t columns)
        : step(hwy::RoundUpTo(columns, hn::Lanes(Floats()))),
          turns(rows * step),
          re(rows * step),
          im(rows * step) {}

    void Rotate() { Phasors(turns.data(), turns.size(), re.data(), im.data()); }

    size_t step;
    std::vector<float> turns, re, im;
};

// Each path's gain at the array's origin, at each knot of a segment.
void Weigh(const Complex* gains, const double* along, size_t paths, const double* travelled,
           Planes& weights) {
    for (size_t k = 0; k < kKnots; ++k) {
        float* turns = &weights.turns[k * weights.step];
        for (size_t p = 0; p < paths; ++p) turns[p] = PartTurn(along[p] * travelled[k]);
    }
    weights.Rotate();
    for (size_t k = 0; k < kKnots; ++k) {
        float* HWY_RESTRICT re = &weights.re[k * weights.step];
        float* HWY_RESTRICT im = &weights.im[k * weights.step];
        for (size_t p = 0; p < paths; ++p) {
            const float cosine = re[p], sine = im[p];
            re[p] = cosine * gains[p].real() - sine * gains[p].imag();
            im[p] = cosine * gains[p].imag() + sine * gains[p].real();
        }
    }
}

void Project(const Planes& weights, const Planes& steering, size_t paths, size_t antennas,
             size_t knot_step, Complex* knots) {
    const Floats d;
    for (size_t r = 0; r < antennas; r += hn::Lanes(d)) {
        hn::Vec<Floats> re[kKnots], im[kKnots];
        for (size_t k = 0; k < kKnots; ++k) re[k] = im[k] = hn::Zero(d);
        for (size_t p = 0; p < paths; ++p) {
            const auto cosine = hn::LoadU(d, &steering.re[p * steering.step + r]);
            const auto sine = hn::LoadU(d, &steering.im[p * steering.step + r]);
            for (size_t k = 0; k < kKnots; ++k) {
                const auto weight_re = hn::Set(d, weights.re[k * weights.step + p]);
                const auto weight_im = hn::Set(d, weights.im[k * weights.step + p]);
                re[k] = hn::NegMulAdd(weight_im, sine, hn::MulAdd(weight_re, cosine, re[k]));
                im[k] = hn::MulAdd(weight_im, cosine, hn::MulAdd(weight_re, sine, im[k]));
            }
        }
        Complex pairs[kKnots][hn::MaxLanes(d)];
        for (size_t k = 0; k < kKnots; ++k) {
            hn::StoreInterleaved2(re[k], im[k], d, reinterpret_cast<float*>(pairs[k]));
        }
        const size_t count = HWY_MIN(hn::Lanes(d), antennas - r);
        for (size_t k = 0; k < kKnots; ++k) std::copy_n(pairs[k], count, knots + k * knot_step + r);
    }
}

void SumPaths(const Paths& paths, const float* positions, size_t antennas, const double* travelled,
              size_t segments, Complex* knots) {
    Planes steering(paths.paths, antennas), weights(kKnots, paths.paths);
    const size_t knot_step = paths.taps * antennas;
    for (size_t tap = 0; tap < paths.taps; ++tap) {
        const size_t first = tap * paths.paths;
        for (size_t p = 0; p < paths.paths; ++p) {
            float* turns = &steering.turns[p * steering.step];
            const float along = paths.along[first + p], across = paths.across[first + p];
            for (size_t r = 0; r < antennas; ++r)
                turns[r] = positions[r] * along + positions[antennas + r] * across;
        }
        steering.Rotate();
        for (size_t s = 0; s < segments; ++s) {
            Weigh(paths.gains + first, paths.along + first, paths.paths, travelled + s * kKnots,
                  weights);
            Project(weights, steering, paths.paths, antennas, knot_step,
                    knots + s * kKnots * knot_step + tap * antennas);
        }
    }
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(SumPaths);

void sum_paths(const Paths& paths, const float* positions, size_t antennas, const double* travelled,
               size_t segments, Complex* knots) {
    HWY_DYNAMIC_DISPATCH(SumPaths)(paths, positions, antennas, travelled, segments, knots);
}

}  // namespace gr::dopplerbeam::channel
#endif

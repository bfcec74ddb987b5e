// The filter for a ratio whose phases repeat. Outputs a period apart share their weights, so lanes
// hold periods and channels, any number of channels fills them, and no sum crosses a vector.
#include "resampler/periodic.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "resampler/periodic.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::resampler::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Neighbouring outputs that share each load of the input, and vectors that share their weights.
constexpr size_t kGroup = 4, kVectors = HWY_TARGET == HWY_AVX2 ? 3 : 4, kRun = kVectors * kLanes;
// The input of a tile of periods stays in the second cache.
constexpr size_t kTileFloats = 1 << 14;

// A group of outputs: each one's weights, and the input at which they begin.
struct Group {
    const float* weights[kGroup];
    size_t starts[kGroup];
};

// Writes a run of floats of each output, `step` apart. Input n is at planes[places[n]].
// Each output takes its own taps in order, so its value does not depend on its group.
HWY_INLINE void FilterRun(const float* planes, const size_t* places, const Group& group,
                          size_t taps, float* out, size_t step) {
    const size_t shared = group.starts[kGroup - 1], end = std::max(group.starts[0] + taps, shared);
    V sums[kGroup][kVectors];
    const auto alone = [&](size_t k, size_t first, size_t last) HWY_ATTR {
        for (size_t n = first; n < std::min(last, group.starts[k] + taps); ++n) {
            const V weight = Splat(group.weights[k][n - group.starts[k]]);
#pragma GCC unroll 4
            for (size_t v = 0; v < kVectors; ++v) {
                const V x = hn::LoadU(D(), planes + places[n] + v * kLanes);
                sums[k][v] = hn::MulAdd(weight, x, sums[k][v]);
            }
        }
    };
#pragma GCC unroll 4
    for (size_t k = 0; k < kGroup; ++k) {
#pragma GCC unroll 4
        for (V& sum : sums[k]) sum = hn::Zero(D());
        alone(k, group.starts[k], shared);
    }
    for (size_t n = shared; n < end; ++n) {
        V x[kVectors];
#pragma GCC unroll 4
        for (size_t v = 0; v < kVectors; ++v)
            x[v] = hn::LoadU(D(), planes + places[n] + v * kLanes);
#pragma GCC unroll 4
        for (size_t k = 0; k < kGroup; ++k) {
            const V weight = Splat(group.weights[k][n - group.starts[k]]);
#pragma GCC unroll 4
            for (size_t v = 0; v < kVectors; ++v) sums[k][v] = hn::MulAdd(weight, x[v], sums[k][v]);
        }
    }
#pragma GCC unroll 4
    for (size_t k = 0; k < kGroup; ++k) {
        alone(k, end, SIZE_MAX);
#pragma GCC unroll 4
        for (size_t v = 0; v < kVectors; ++v)
            hn::StoreU(sums[k][v], D(), out + k * step + v * kLanes);
    }
}

// Copies a row of `width` floats, turned by `phasor` unless that is null. It reads and writes
// whole vectors.
HWY_INLINE void CopyRow(const float* from, size_t width, const Complex* phasor, float* to) {
#if HWY_TARGET == HWY_SCALAR
    for (size_t i = 0; i < width; i += 2) {
        const Complex x(from[i], from[i + 1]), y = phasor ? x * *phasor : x;
        to[i] = y.real(), to[i + 1] = y.imag();
    }
#else
    for (size_t i = 0; i < width; i += kLanes) {
        V x = hn::LoadU(D(), from + i);
        if (phasor) {
            const V sine = hn::OddEven(Splat(phasor->imag()), Splat(-phasor->imag()));
            x = hn::MulAdd(hn::Reverse2(D(), x), sine, hn::Mul(x, Splat(phasor->real())));
        }
        hn::StoreU(x, D(), to + i);
    }
#endif
}

void Periodic(const Complex* in, const Complex* phasors, size_t channels, Bank bank, Grid grid,
              size_t outputs, Complex* out) {
    // A period's outputs and inputs. Plane r holds the inputs r, r + inputs, r + 2 inputs, ...
    const size_t period = std::lcm<size_t>(grid.unit, kGroup);
    const size_t inputs = period / grid.unit * grid.step, width = 2 * channels;
    const auto start = [&](size_t k) { return (grid.first + k * grid.step) / grid.unit; };
    const size_t origin = start(0), reach = start(period - 1) - origin + bank.taps;
    const size_t samples = start(outputs - 1) + bank.taps, periods = (outputs - 1) / period + 1;
    const size_t runs = std::max<size_t>(kTileFloats / inputs / kRun, 1);
    const size_t tile = std::min(std::max(runs * kRun / width, reach / inputs + 1), periods);
    const size_t step = RoundUp(tile * width, kRun) + kLanes;
    const size_t length = step + (reach / inputs + 1) * width;

    std::vector<size_t> places(reach);
    for (size_t n = 0; n < reach; ++n) places[n] = n % inputs * length + n / inputs * width;
    std::vector<Group> groups(period / kGroup);
    for (size_t k = 0; k < period; ++k) {
        const size_t phase = (grid.first + k * grid.step) % grid.unit;
        groups[k / kGroup].weights[k % kGroup] = bank.weights + phase * bank.taps;
        groups[k / kGroup].starts[k % kGroup] = start(k) - origin;
    }
    std::vector<float> planes(inputs * length), sums(period * step), spare(width + kLanes);
    const float* from = reinterpret_cast<const float*>(in);
    float* to = reinterpret_cast<float*>(out);

    for (size_t done = 0; done < periods; done += tile) {
        const size_t count = std::min(tile, periods - done), first = origin + done * inputs;
        const size_t end = std::min(first + (count - 1) * inputs + reach, samples);
        for (size_t plane = 0; plane < inputs; ++plane) {
            float* row = &planes[plane * length];
            for (size_t n = first + plane; n < end; n += inputs, row += width) {
                const float* sample = from + n * width;
                if ((samples - 1 - n) * width < kLanes)
                    sample = std::copy_n(sample, width, spare.data()) - width;
                CopyRow(sample, width, phasors ? phasors + n : nullptr, row);
            }
        }
        for (size_t k = 0; k < std::min(period, outputs); k += kGroup) {
            for (size_t i = 0; i < count * width; i += kRun) {
                FilterRun(&planes[i], places.data(), groups[k / kGroup], bank.taps,
                          &sums[k * step + i], step);
            }
        }
        for (size_t row = 0, n = done * period; row < count; ++row) {
            for (size_t k = 0; k < period && n < outputs; ++k, ++n) {
                const float* sum = &sums[k * step + row * width];
                if ((outputs - 1 - n) * width < kLanes) {
                    std::copy_n(sum, width, to + n * width);
                } else {
                    CopyRow(sum, width, nullptr, to + n * width);
                }
            }
        }
    }
}

}  // namespace gr::dopplerbeam::resampler::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::resampler {

HWY_EXPORT(Periodic);

void resample_periodic(const Complex* in, const Complex* phasors, size_t channels, Bank bank,
                       Grid grid, size_t outputs, Complex* out) {
    HWY_DYNAMIC_DISPATCH(Periodic)(in, phasors, channels, bank, grid, outputs, out);
}

}  // namespace gr::dopplerbeam::resampler
#endif

// The filter for any ratio: each output blends two rows of weights, and lanes hold taps.
#include <gnuradio/dopplerbeam/resampler.h>

#include <algorithm>
#include <vector>

#include "resampler/periodic.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "resampler/resample.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::resampler::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kTapMultiple>;

// Channels that share a load of the weights: their I and Q fill 12 of AVX2's 16 registers.
constexpr size_t kGroup = 6;
// Outputs whose input, as planes of I and Q, stays in the first cache.
constexpr size_t kTile = 256;

// I and Q of `count` samples that lie `stride` apart, as two planes of `length`.
void Split(const Complex* in, size_t stride, size_t count, size_t length, float* planes) {
    for (size_t n = 0; n < count; ++n) {
        planes[n] = in[n * stride].real();
        planes[length + n] = in[n * stride].imag();
    }
}

// In whole vectors only, since a scalar tail would round differently.
void Mix(const float* phasors, size_t length, float* planes) {
    const Floats d;
    for (size_t n = 0; n < length; n += hn::Lanes(d)) {
        const auto cos = hn::LoadU(d, phasors + n), sin = hn::LoadU(d, phasors + length + n);
        const auto i = hn::LoadU(d, planes + n), q = hn::LoadU(d, planes + length + n);
        hn::StoreU(hn::NegMulAdd(q, sin, hn::Mul(i, cos)), d, planes + n);
        hn::StoreU(hn::MulAdd(i, sin, hn::Mul(q, cos)), d, planes + length + n);
    }
}

template <size_t kPlanes>
void FilterPlanes(const float* planes, size_t length, Bank bank, Grid grid, size_t outputs,
                  size_t stride, float* out) {
    const Floats d;
    const uint64_t whole = grid.step / grid.unit, part = grid.step % grid.unit;
    const double rows_per_unit = static_cast<double>(bank.phases) / grid.unit;
    uint64_t rest = grid.first;
    for (size_t k = 0; k < outputs; ++k, out += stride) {
        const double phase = static_cast<int64_t>(rest) * rows_per_unit;
        const int64_t row = static_cast<int64_t>(phase);
        const auto share = hn::Set(d, static_cast<float>(phase - row));
        const float* weights = bank.weights + row * bank.taps;
        hn::Vec<Floats> sums[kPlanes];
        for (auto& sum : sums) sum = hn::Zero(d);
        for (size_t i = 0; i < bank.taps; i += hn::Lanes(d)) {
            const auto own = hn::LoadU(d, weights + i),
                       next = hn::LoadU(d, weights + bank.taps + i);
            const auto weight = hn::MulAdd(share, hn::Sub(next, own), own);
            for (size_t p = 0; p < kPlanes; ++p) {
                sums[p] = hn::MulAdd(weight, hn::LoadU(d, planes + p * length + i), sums[p]);
            }
        }
        for (size_t p = 0; p < kPlanes; ++p) out[p] = hn::GetLane(hn::SumOfLanes(d, sums[p]));
        rest += part;
        const bool carry = rest >= grid.unit;
        rest -= carry ? grid.unit : 0;
        planes += whole + carry;
    }
}

template <size_t kChannels = kGroup>
void FilterGroup(size_t channels, const float* planes, size_t length, Bank bank, Grid grid,
                 size_t outputs, size_t stride, float* out) {
    if constexpr (kChannels > 1) {
        if (channels < kChannels) {
            return FilterGroup<kChannels - 1>(channels, planes, length, bank, grid, outputs, stride,
                                              out);
        }
    }
    FilterPlanes<2 * kChannels>(planes, length, bank, grid, outputs, stride, out);
}

void Resample(const Complex* in, const Complex* phasors, size_t channels, Bank bank, Grid grid,
              size_t outputs, Complex* out) {
    const size_t most = (grid.unit + std::min(kTile, outputs) * grid.step) / grid.unit + bank.taps;
    const size_t length = (most / kTapMultiple + 1) * kTapMultiple;
    std::vector<float> planes(2 * std::min(kGroup, channels) * length), turns(2 * length);
    size_t start = 0;
    for (size_t done = 0; done < outputs; done += kTile) {
        start += grid.first / grid.unit;
        grid.first %= grid.unit;
        const size_t count = std::min(kTile, outputs - done);
        const size_t used = (grid.first + (count - 1) * grid.step) / grid.unit + bank.taps;
        if (phasors) Split(phasors + start, 1, used, length, turns.data());
        for (size_t first = 0; first < channels; first += kGroup) {
            const size_t group = std::min(kGroup, channels - first);
            for (size_t c = 0; c < group; ++c) {
                float* pair = planes.data() + 2 * c * length;
                Split(in + start * channels + first + c, channels, used, length, pair);
                if (phasors) Mix(turns.data(), length, pair);
            }
            FilterGroup(group, planes.data(), length, bank, grid, count, 2 * channels,
                        reinterpret_cast<float*>(out + done * channels + first));
        }
        grid.first += count * grid.step;
    }
}

}  // namespace gr::dopplerbeam::resampler::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::resampler {

HWY_EXPORT(Resample);

void resample(const Complex* in, const Complex* phasors, size_t channels, Bank bank, Grid grid,
              size_t outputs, Complex* out) {
    if (!outputs || !channels) return;
    if (bank.phases == grid.unit)
        return resample_periodic(in, phasors, channels, bank, grid, outputs, out);
    HWY_DYNAMIC_DISPATCH(Resample)(in, phasors, channels, bank, grid, outputs, out);
}

}  // namespace gr::dopplerbeam::resampler
#endif

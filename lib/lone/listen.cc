// Measures each antenna's noise on what a preamble holds beyond any echo.
#include <gnuradio/dopplerbeam/lone.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lone/listen.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The least noise, as a share of an antenna's power: that of single precision, with room to spare.
constexpr float kRounding = 1e-10f;

float Listen(const Band& band, const Sample* samples, size_t antennas, Sample* snapshots,
             float* sizes) {
    thread_local Kept kept;
    const size_t rows = band.preamble * kEmpty / kLanes, count = band.preamble * band.dimensions;
    float* units = kept.Floats(antennas * rows * kRow);  // each antenna's snapshots, of unit energy
    for (size_t a = 0; a < antennas; ++a) {
        float* own = units + a * rows * kRow;
        V energy = hn::Zero(D());
        float power = 0;
        for (size_t symbol = 0; symbol < band.preamble; ++symbol) {
            constexpr size_t kRows = kEmpty / kLanes;
            const float* from =
                reinterpret_cast<const float*>(samples + symbol * kSubcarriers * antennas + a);
            const float* weights = band.empty.data() + symbol * kSubcarriers * 2 * kEmpty;
            // Of the samples' real parts, and of their imaginary parts.
            C reals[kRows], imaginaries[kRows];
            for (size_t i = 0; i < kRows; ++i) reals[i] = imaginaries[i] = ZeroC();
            for (size_t n = 0; n < kSubcarriers; ++n, weights += 2 * kEmpty, from += 2 * antennas) {
                power += from[0] * from[0] + from[1] * from[1];
#pragma GCC unroll 4
                for (size_t i = 0; i < kRows; ++i) {
                    const C weight{hn::Load(D(), weights + i * kLanes),
                                   hn::Load(D(), weights + kEmpty + i * kLanes)};
                    reals[i] = TimesPlus(weight, Splat(from[0]), reals[i]);
                    imaginaries[i] = TimesPlus(weight, Splat(from[1]), imaginaries[i]);
                }
            }
            float* found = own + symbol * kRows * kRow;
            for (size_t i = 0; i < kRows; ++i) {
                const C sum = PlusJ(reals[i], imaginaries[i]);
                StoreRow(sum, found, i);
                energy = DotPlus(sum, sum, energy);
            }
            for (size_t i = 0; i < band.dimensions; ++i) {
                const float* value = found + i / kLanes * kRow + i % kLanes;
                snapshots[(symbol * band.dimensions + i) * antennas + a] = {value[0],
                                                                            value[kLanes]};
            }
        }
        const float total = Total(energy);
        sizes[a] =
            std::max(std::sqrt(total / count),
                     std::sqrt(kRounding) * std::sqrt(power / (band.preamble * kSubcarriers)));
        const V scale = Splat(total > 0 ? 1 / std::sqrt(total) : 0);
        for (size_t row = 0; row < rows; ++row) StoreRow(Times(LoadRow(own, row), scale), own, row);
    }
    float coherence = 0;
    for (size_t a = 0; a < antennas; ++a) {
        for (size_t b = 0; b < a; ++b) {
            C sum = ZeroC();
            for (size_t row = 0; row < rows; ++row) {
                sum = ConjTimesPlus(LoadRow(units, a * rows + row), LoadRow(units, b * rows + row),
                                    sum);
            }
            coherence += 2 * std::norm(Total(sum));
        }
    }
    return coherence;
}

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lone {

HWY_EXPORT(Listen);

float listen(const Band& band, const Sample* samples, size_t antennas, Sample* snapshots,
             float* sizes) {
    return HWY_DYNAMIC_DISPATCH(Listen)(band, samples, antennas, snapshots, sizes);
}

}  // namespace gr::dopplerbeam::lone
#endif

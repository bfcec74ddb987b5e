// Measures each antenna's noise on what a preamble holds beyond any echo.
#include <gnuradio/dopplerbeam/lone.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lone/listen.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"
#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The least noise, as a share of an antenna's power: that of single precision, with room to spare.
constexpr float kRounding = 1e-10f;
constexpr size_t kAtOnce = kFewestDimensions;

// Each lane takes one symbol of one antenna. The antennas' whole power is added to `powers`.
void TakeSnapshots(const Band& band, const Format& format, const Sample* samples, size_t antennas,
                   Sample* snapshots, float* powers) {
    HWY_ALIGN float rows[kSubcarriers * kRow], factors[kSubcarriers * kRow], lanes[kRow];
    const float* advance = band.roots.data() + band.centres / 2 * 2 * kSubcarriers;
    Fft fft(kSubcarriers);
    for (size_t first = 0; first < format.preamble * antennas; first += kLanes) {
        const size_t used = std::min(kLanes, format.preamble * antennas - first);
        ClearRows(rows, 0, kSubcarriers);
        ClearRows(factors, 0, kSubcarriers);
        for (size_t i = 0; i < used; ++i) {
            const size_t symbol = (first + i) / antennas;
            const Sample* from =
                samples + symbol * kSubcarriers * antennas + (first + i) % antennas;
            const Sample* known = format.known + symbol * kSubcarriers;
            for (size_t n = 0; n < kSubcarriers; ++n) {
                rows[n * kRow + i] = from[n * antennas].real();
                rows[n * kRow + kLanes + i] = from[n * antennas].imag();
                factors[n * kRow + i] = known[n].real();
                factors[n * kRow + kLanes + i] = known[n].imag();
            }
        }
        V energy = hn::Zero(D());
        fft.Transform([&](size_t n) HWY_ATTR { return Times(LoadRow(rows, n), Splat(0.125f)); },
                      [&](size_t k, C x) HWY_ATTR {
                          const C known = LoadRow(factors, k),
                                  root = Splat(Sample(advance[k], advance[kSubcarriers + k]));
                          const V share =
                              hn::Div(Splat(1), hn::Max(Dot(known, known), Splat(1e-12f)));
                          energy = hn::Add(energy, Dot(x, x));
                          StoreRow(Times(ConjTimes(Times(known, share), x), root), factors, k);
                      });
        hn::Store(energy, D(), lanes);
        for (size_t i = 0; i < used; ++i)
            powers[(first + i) % antennas] += lanes[i] / (format.preamble * kSubcarriers);

        size_t places[kLanes];
        for (size_t i = 0; i < used; ++i) {
            places[i] =
                (first + i) / antennas * band.dimensions * antennas + (first + i) % antennas;
        }
        for (size_t d = 0; d < band.dimensions; d += kAtOnce) {
            C sums[kAtOnce] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
            const float* weights =
                band.empty.data() + std::min(d, band.dimensions - kAtOnce) * kSubcarriers;
            for (size_t k : band.used) {
#pragma GCC unroll 4
                for (size_t j = 0; j < kAtOnce; ++j) {
                    sums[j] = TimesPlus(LoadRow(factors, k), Splat(weights[j * kSubcarriers + k]),
                                        sums[j]);
                }
            }
#pragma GCC unroll 4
            for (size_t j = 0; j < kAtOnce; ++j) {
                Sample* to = snapshots + (std::min(d, band.dimensions - kAtOnce) + j) * antennas;
                StoreRow(sums[j], lanes, 0);
                for (size_t i = 0; i < used; ++i) to[places[i]] = {lanes[i], lanes[kLanes + i]};
            }
        }
    }
}

float Listen(const Band& band, const Format& format, const Sample* samples, size_t antennas,
             Sample* snapshots, float* sizes, float* floors) {
    std::fill_n(floors, antennas, 0.0f);
    TakeSnapshots(band, format, samples, antennas, snapshots, floors);
    thread_local Kept kept;
    const size_t count = format.preamble * band.dimensions, rows = (count + kLanes - 1) / kLanes;
    float* units = kept.Floats(antennas * rows * kRow);  // each antenna's snapshots, of unit energy
    ClearRows(units, 0, antennas * rows);
    for (size_t a = 0; a < antennas; ++a) {
        float* own = units + a * rows * kRow;
        for (size_t i = 0; i < count; ++i) {
            float* to = own + i / kLanes * kRow + i % kLanes;
            to[0] = snapshots[i * antennas + a].real(),
            to[kLanes] = snapshots[i * antennas + a].imag();
        }
        V energy = hn::Zero(D());
        for (size_t row = 0; row < rows; ++row)
            energy = DotPlus(LoadRow(own, row), LoadRow(own, row), energy);
        const float total = Total(energy);
        floors[a] = std::sqrt(kRounding) * std::sqrt(floors[a]);
        sizes[a] = std::max(std::sqrt(total / count), floors[a]);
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

float listen(const Band& band, const Format& format, const Sample* samples, size_t antennas,
             Sample* snapshots, float* sizes, float* floors) {
    return HWY_DYNAMIC_DISPATCH(Listen)(band, format, samples, antennas, snapshots, sizes, floors);
}

}  // namespace gr::dopplerbeam::lone
#endif

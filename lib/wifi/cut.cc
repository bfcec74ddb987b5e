// Cuts packets' symbols out of the stream, without their CFO and the slip of their sample clock.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/cut.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"
#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Row n is exp(j 2 pi (phase + slope (n - zero))), times `size`.
HWY_INLINE void Ramp(V phase, V slope, float zero, float size, float* rows) {
    constexpr size_t kRun = 8;
    C near[kRun];
    for (size_t i = 0; i < kRun; ++i) near[i] = Times(Cis(hn::Mul(slope, Splat(i))), Splat(size));
    for (size_t n = 0; n < kSubcarriers; n += kRun) {
        const C far = Cis(hn::MulAdd(slope, Splat(n - zero), phase));
        for (size_t i = 0; i < kRun; ++i) StoreRow(Times(far, near[i]), rows, n + i);
    }
}

// Each lane takes a symbol, so that any number of antennas fills the vectors.
void Cut(const Sample* samples, size_t antennas, const int64_t* starts, const Clocks* clocks,
         size_t frames, const int64_t* bodies, size_t symbols, int64_t length, Sample* out) {
    thread_local Kept kept;
    const size_t floats = 2 * kSubcarriers * antennas;
    float* rows = kept.Floats(floats * kLanes + 3 * kSubcarriers * kRow);
    float *turns = rows + floats * kLanes, *advances = turns + kSubcarriers * kRow;
    float* spectrum = advances + kSubcarriers * kRow;
    Fft fft(kSubcarriers);

    for (size_t first = 0; first < frames * symbols; first += kLanes) {
        const size_t used = std::min(kLanes, frames * symbols - first);
        const float* runs[kLanes];
        HWY_ALIGN float phases[kLanes], speeds[kLanes], slopes[kLanes];
        for (size_t i = 0; i < kLanes; ++i) {
            const size_t place = first + std::min(i, used - 1), frame = place / symbols;
            const double wanted = bodies[place % symbols] * (1 + clocks[frame].clock);
            const double taken =
                std::clamp<double>(std::nearbyint(wanted), 0, length - kSubcarriers);
            const double speed = -clocks[frame].cfo / kSubcarriers;
            runs[i] = reinterpret_cast<const float*>(
                samples + (starts[frame] + static_cast<int64_t>(taken)) * antennas);
            phases[i] = speed * taken - std::floor(speed * taken);
            speeds[i] = speed;
            slopes[i] = (wanted - taken) / kSubcarriers;
        }
        ToLanes(runs, floats, rows);
        Ramp(hn::Load(D(), phases), hn::Load(D(), speeds), 0, 1, turns);
        Ramp(hn::Zero(D()), hn::Load(D(), slopes), kSubcarriers / 2, 1.0f / kSubcarriers, advances);
        float* to = reinterpret_cast<float*>(out) + first * floats;
        for (size_t a = 0; a < antennas; ++a) {
            float* own = rows + a * kRow;
            const float* next = runs[kLanes - 1] + floats + a * 2 * kSymbol * kLanes;
            for (size_t n = kSubcarriers; n < kSymbol; ++n) FetchRow(next, n);
            fft.Transform(
                [=](size_t n)
                    HWY_ATTR { return Times(LoadRow(own, n * antennas), LoadRow(turns, n)); },
                [=](size_t k, C x) HWY_ATTR {
                    FetchRow(next, k);
                    StoreRow(Times(x, LoadRow(advances, k ^ kSubcarriers / 2)), spectrum, k);
                });
            fft.Inverse([=](size_t k) HWY_ATTR { return LoadRow(spectrum, k); },
                        [=](size_t n, C x) HWY_ATTR {
                            FetchRow(to, a * kSubcarriers + n);
                            StoreRow(x, own, n * antennas);
                        });
        }
        FromLanes(rows, floats, used, floats, to);
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Cut);

void cut(const Sample* samples, size_t antennas, const int64_t* starts, const Clocks* clocks,
         size_t frames, const int64_t* bodies, size_t symbols, int64_t length, Sample* out) {
    HWY_DYNAMIC_DISPATCH(Cut)
    (samples, antennas, starts, clocks, frames, bodies, symbols, length, out);
}

}  // namespace gr::dopplerbeam::wifi
#endif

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

// The turn of a frame's sample, in cycles from 0 to 1.
HWY_INLINE float Phase(double speed, double sample) {
    return speed * sample - std::floor(speed * sample);
}

// One frame's samples, and where its symbols lie in them.
struct Frame {
    const Sample* samples;
    size_t antennas;
    const int64_t* bodies;
    size_t symbols;
    int64_t length;

    int64_t Within(double first) const {
        return std::clamp<double>(std::nearbyint(first), 0, length - kSubcarriers);
    }
};

// Without a slip, the samples need only be turned, by `speed` cycles each.
void CutSteady(const Frame& frame, double speed, Sample* out) {
    thread_local Kept kept;
    const size_t antennas = frame.antennas, rows = kSubcarriers * antennas / kLanes;
    float* turns = kept.Floats(rows * kRow);
    for (size_t row = 0; row < rows; ++row) {
        const V places = hn::Add(hn::Iota(D(), row * kLanes), Splat(0.5f));
        StoreRow(Cis(hn::Mul(hn::Floor(hn::Div(places, Splat(antennas))), Splat(speed))), turns,
                 row);
    }
    for (size_t s = 0; s < frame.symbols; ++s) {
        const int64_t first = frame.Within(frame.bodies[s]);
        const C turn = Cis(Splat(Phase(speed, first)));
        const Sample* from = frame.samples + first * antennas;
        for (size_t row = 0; row < rows; ++row, from += kLanes, out += kLanes) {
            StoreComplex(Times(LoadComplex(from), Times(LoadRow(turns, row), turn)), out);
        }
    }
}

// Each lane takes a symbol, so that any number of antennas fills the vectors.
void CutSlipping(const Frame& frame, double speed, double clock, Sample* out) {
    thread_local Kept kept;
    const size_t antennas = frame.antennas, floats = 2 * kSubcarriers * antennas;
    float* rows = kept.Floats(floats * kLanes + 3 * kSubcarriers * kRow);
    float *turns = rows + floats * kLanes, *advances = turns + kSubcarriers * kRow;
    float* spectrum = advances + kSubcarriers * kRow;
    Fft fft(kSubcarriers);

    for (size_t first = 0; first < frame.symbols; first += kLanes) {
        const size_t used = std::min(kLanes, frame.symbols - first);
        const float* runs[kLanes];
        HWY_ALIGN float phases[kLanes], slopes[kLanes];
        for (size_t i = 0; i < kLanes; ++i) {
            const double wanted = frame.bodies[first + std::min(i, used - 1)] * (1 + clock);
            const int64_t taken = frame.Within(wanted);
            runs[i] = reinterpret_cast<const float*>(frame.samples + taken * antennas);
            phases[i] = Phase(speed, taken);
            slopes[i] = (wanted - taken) / kSubcarriers;
        }
        ToLanes(runs, floats, rows);
        Ramp(hn::Load(D(), phases), Splat(speed), 0, 1, turns);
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

void Cut(const Sample* samples, int64_t length, size_t antennas, Clocks clocks,
         const int64_t* bodies, size_t symbols, Sample* out) {
    const Frame frame{samples, antennas, bodies, symbols, length};
    const double speed = -clocks.cfo / kSubcarriers;
    if (clocks.clock == 0) {
        CutSteady(frame, speed, out);
    } else {
        CutSlipping(frame, speed, clocks.clock, out);
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Cut);

void cut(const Sample* samples, int64_t length, size_t antennas, Clocks clocks,
         const int64_t* bodies, size_t symbols, Sample* out) {
    HWY_DYNAMIC_DISPATCH(Cut)(samples, length, antennas, clocks, bodies, symbols, out);
}

}  // namespace gr::dopplerbeam::wifi
#endif

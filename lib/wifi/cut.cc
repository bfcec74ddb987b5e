// Cuts a packet's symbols out of the stream, without its CFO and the slip of its sample clock.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/cut.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Each lane takes one symbol of one antenna, so that small arrays fill the vectors too.
void Cut(const Sample* samples, size_t antennas, const int64_t* firsts, const float* advances,
         size_t symbols, double turns, Sample* out) {
    Sample within[kSubcarriers];
    for (size_t n = 0; n < kSubcarriers; ++n) within[n] = std::polar(1.0, -2 * M_PI * turns * n);
    Fft fft(kSubcarriers);
    const Scratch scratch = AllocateRows(2 * kSubcarriers);
    float *rows = scratch.get(), *spectrum = rows + kSubcarriers * kRow;
    ClearRows(rows, 0, kSubcarriers);

    for (size_t first = 0; first < symbols * antennas; first += kLanes) {
        const size_t used = std::min(kLanes, symbols * antennas - first);
        HWY_ALIGN float phases[kLanes] = {}, slopes[kLanes] = {};
        for (size_t lane = 0; lane < used; ++lane) {
            const size_t symbol = (first + lane) / antennas, r = (first + lane) % antennas;
            const double phase = -turns * firsts[symbol];
            phases[lane] = phase - std::floor(phase);
            slopes[lane] = advances[symbol] / kSubcarriers;
            const Sample* from = samples + firsts[symbol] * antennas + r;
            for (size_t n = 0; n < kSubcarriers; ++n) {
                rows[n * kRow + lane] = from[n * antennas].real();
                rows[n * kRow + kLanes + lane] = from[n * antennas].imag();
            }
        }
        fft.Transform([&](size_t n) HWY_ATTR { return Times(LoadRow(rows, n), Splat(within[n])); },
                      [=](size_t k, C x) HWY_ATTR { StoreRow(x, spectrum, k); });

        // From subcarrier 0 outwards, which halves the rounding that the ramp gathers.
        const C step = Cis(hn::Load(D(), slopes));
        C up = Times(Cis(hn::Load(D(), phases)), Splat(1.0f / kSubcarriers)), down = up;
        for (size_t k = 0; k < kSubcarriers / 2; ++k, up = Times(up, step)) {
            const size_t below = kSubcarriers - 1 - k;
            down = ConjTimes(step, down);
            StoreRow(Times(LoadRow(spectrum, k), up), spectrum, k);
            StoreRow(Times(LoadRow(spectrum, below), down), spectrum, below);
        }
        fft.Inverse([=](size_t k) HWY_ATTR { return LoadRow(spectrum, k); },
                    [=](size_t n, C x) HWY_ATTR { StoreRow(x, rows, n); });

        for (size_t lane = 0; lane < used; ++lane) {
            const size_t symbol = (first + lane) / antennas, r = (first + lane) % antennas;
            Sample* to = out + symbol * kSubcarriers * antennas + r;
            for (size_t n = 0; n < kSubcarriers; ++n) {
                to[n * antennas] = {rows[n * kRow + lane], rows[n * kRow + kLanes + lane]};
            }
        }
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Cut);

void cut(const Sample* samples, size_t antennas, const int64_t* firsts, const float* advances,
         size_t symbols, double turns, Sample* out) {
    HWY_DYNAMIC_DISPATCH(Cut)(samples, antennas, firsts, advances, symbols, turns, out);
}

}  // namespace gr::dopplerbeam::wifi
#endif

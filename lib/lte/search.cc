// Correlation by overlap and save. Each lane takes one segment of the stream.
#include <gnuradio/dopplerbeam/lte.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lte/search.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"
#include "opaque/symbols-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lte::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

class Scanner {
public:
    explicit Scanner(const Scan& scan) : s_(scan), fft_(kSegment) {
        spectra_ = KeptRows<Scanner>((s_.antennas + 1) * kSegment);
        powers_ = spectra_ + s_.antennas * kSegment * kRow;
    }

    // The segments from `first`, as many as there are lanes.
    void Run(size_t first) {
        const size_t used = std::min(kLanes, s_.count / kHop - first);
        for (size_t a = 0; a < s_.antennas; ++a) Analyse(a, first, used);
        for (size_t trial = 0; trial < s_.trials; ++trial) {
            std::fill_n(powers_, kSegment * kLanes, 0.0f);
            for (size_t a = 0; a < s_.antennas; ++a) Correlate(a, s_.filters + trial * kSegment);
            Fold(first, used, s_.surface + trial * s_.period);
        }
    }

private:
    HWY_NOINLINE void Analyse(size_t antenna, size_t first, size_t used) {
        const Complex* stream = s_.samples + antenna * (s_.count + kSegment - kHop);
        float* rows = spectra_ + antenna * kSegment * kRow;
        ToLanes([=](size_t lane) { return stream + (first + lane) * kHop; }, used, kSegment, 1,
                kSegment, powers_);
        fft_.Transform([from = powers_](size_t n) HWY_ATTR { return LoadRow(from, n); },
                       [=](size_t k, C x) HWY_ATTR { StoreRow(x, rows, k); });
    }

    HWY_NOINLINE void Correlate(size_t antenna, const Complex* filter) {
        const float* rows = spectra_ + antenna * kSegment * kRow;
        fft_.Inverse([=](size_t k) HWY_ATTR { return Times(LoadRow(rows, k), Splat(filter[k])); },
                     [to = powers_](size_t n, C x) HWY_ATTR {
                         float* at = to + n * kLanes;
                         hn::Store(DotPlus(x, x, hn::Load(D(), at)), D(), at);
                     });
    }

    HWY_NOINLINE void Fold(size_t first, size_t used, float* surface) const {
        size_t places[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane)
            places[lane] = (first + lane) * kHop % s_.period;
        for (size_t n = 0; n < kHop; n += kLanes) {
            V tile[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i) tile[i] = hn::Load(D(), powers_ + (n + i) * kLanes);
            Transpose(tile);
            for (size_t lane = 0; lane < used; ++lane) {
                const V weight = hn::LoadU(D(), s_.weights + (first + lane) * kHop + n);
                float* at = surface + places[lane] + n;
                hn::StoreU(hn::MulAdd(tile[lane], weight, hn::LoadU(D(), at)), D(), at);
            }
        }
    }

    const Scan& s_;
    Fft fft_;
    float *spectra_, *powers_;
};

void ScanSegments(const Scan& scan) {
    std::fill_n(scan.surface, scan.trials * scan.period, 0.0f);
    Scanner scanner(scan);
    for (size_t first = 0; first < scan.count / kHop; first += kLanes) scanner.Run(first);
}

}  // namespace gr::dopplerbeam::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lte {

HWY_EXPORT(ScanSegments);

void scan(const Scan& scan) { HWY_DYNAMIC_DISPATCH(ScanSegments)(scan); }

}  // namespace gr::dopplerbeam::lte
#endif

// From a packet's cells to its samples.
#include <gnuradio/dopplerbeam/wifi.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/modulate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"
#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Each lane takes a symbol.
void Modulate(const Grid& grid, const Sample* cells, const int64_t* prefixes, Sample* samples) {
    constexpr size_t kFloats = 2 * kSubcarriers;
    HWY_ALIGN float rows[kSubcarriers * kRow], transformed[kSubcarriers * kRow],
        memory[kLanes * kFloats];
    Sample* symbols = reinterpret_cast<Sample*>(memory);
    Fft fft(kSubcarriers);
    for (size_t first = 0; first < grid.symbols; first += kLanes) {
        const size_t used = std::min(kLanes, grid.symbols - first), offset = first * kSubcarriers;
        std::copy_n(grid.known + offset, used * kSubcarriers, symbols);
        for (size_t i = 0; i < used * kSubcarriers; ++i) {
            if (grid.bits[offset + i]) symbols[i] = *cells++;
        }
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) runs[i] = memory + std::min(i, used - 1) * kFloats;
        ToLanes(runs, kFloats, rows);
        fft.Inverse([from = &rows[0]](size_t k)
                        HWY_ATTR { return Times(LoadRow(from, k), Splat(0.125f)); },
                    [to = &transformed[0]](size_t n, C x) HWY_ATTR { StoreRow(x, to, n); });
        FromLanes(transformed, kFloats, used, kFloats, memory);
        for (size_t i = 0; i < used; ++i) {
            const Sample* end = symbols + (i + 1) * kSubcarriers;
            samples = std::copy(end - prefixes[first + i], end, samples);
            samples = std::copy(end - kSubcarriers, end, samples);
        }
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Modulate);

void modulate(const Grid& grid, const Sample* cells, const int64_t* prefixes, Sample* samples) {
    HWY_DYNAMIC_DISPATCH(Modulate)(grid, cells, prefixes, samples);
}

}  // namespace gr::dopplerbeam::wifi
#endif

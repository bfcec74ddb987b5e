#include <gnuradio/dopplerbeam/conditioner.h>

#include <algorithm>
#include <vector>

#include "conditioner/periods.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "conditioner/filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kWidestVector>;

// `row` and `width` are a sample's and a period's length in floats.
void FilterPeriods(const float* in, const float* weights, size_t lags, size_t row, size_t width,
                   float* out) {
    const Floats d;
    for (size_t i = 0; i < width; i += hn::Lanes(d)) {
        hn::Vec<Floats> sums[kFilterPeriods];
        for (auto& sum : sums) sum = hn::Zero(d);
        for (size_t lag = 0; lag < lags; ++lag) {
            const auto weight = hn::LoadU(d, weights + lag * width + i);
            for (size_t p = 0; p < kFilterPeriods; ++p) {
                sums[p] = hn::MulAdd(weight, hn::LoadU(d, in + lag * row + p * width + i), sums[p]);
            }
        }
        for (size_t p = 0; p < kFilterPeriods; ++p) {
            hn::StoreU(hn::IfThenElseZero(hn::IsFinite(sums[p]), sums[p]), d, out + p * width + i);
        }
    }
}

}  // namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::conditioner {

HWY_EXPORT(FilterPeriods);

void filter(const Complex* in, const float* weights, size_t lags, size_t samples, size_t channels,
            size_t period, Complex* out) {
    const size_t step = kFilterPeriods * period, count = samples * channels,
                 reach = (lags - 1) * channels;
    const auto run = [&](const Complex* from, Complex* to) {
        HWY_DYNAMIC_DISPATCH(FilterPeriods)
        (reinterpret_cast<const float*>(from), weights, lags, 2 * channels, 2 * period,
         reinterpret_cast<float*>(to));
    };
    size_t done = 0;
    for (; done + step <= count; done += step) run(in + done, out + done);
    if (done == count) return;
    std::vector<Complex> padded(step + reach), filtered(step);
    std::copy(in + done, in + count + reach, padded.begin());
    run(padded.data(), filtered.data());
    std::copy_n(filtered.begin(), count - done, out + done);
}

}  // namespace gr::dopplerbeam::conditioner
#endif

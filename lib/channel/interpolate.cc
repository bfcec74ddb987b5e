#include <gnuradio/dopplerbeam/channel.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/interpolate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Lags that lie whole vectors apart read the same vectors, so kShared of them share each load.
constexpr size_t kShared = 6, kLagStep = (kLanes + 1) / 2, kVectorStep = 2 * kLagStep / kLanes;
constexpr size_t kVectors = 8, kBlock = kVectors * kLanes / 2;
static_assert(kLags % (kShared * kLagStep) == 0);

void InterpolateBlock(const Complex* signal, const float* weights, Complex* out) {
    V sums[kVectors];
#pragma GCC unroll 8
    for (V& sum : sums) sum = hn::Zero(D());
    for (size_t group = 0; group < kLags; group += kShared * kLagStep) {
#pragma GCC unroll 1
        for (size_t lag = group; lag < group + kLagStep; ++lag) {
            V shares[kShared];
#pragma GCC unroll 6
            for (size_t j = 0; j < kShared; ++j) shares[j] = Splat(weights[lag + j * kLagStep]);
#pragma GCC unroll 18
            for (size_t read = 0; read < kVectors + (kShared - 1) * kVectorStep; ++read) {
                const V x =
                    hn::LoadU(D(), reinterpret_cast<const float*>(signal + lag) + read * kLanes);
#pragma GCC unroll 6
                for (size_t j = 0; j < kShared; ++j) {
                    const size_t to = read - j * kVectorStep;
                    if (to < kVectors) sums[to] = hn::MulAdd(shares[j], x, sums[to]);
                }
            }
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < kVectors; ++i) {
        hn::StoreU(hn::IfThenElseZero(hn::IsFinite(sums[i]), sums[i]), D(),
                   reinterpret_cast<float*>(out) + i * kLanes);
    }
}

void Interpolate(const Complex* signal, const float* weights, size_t count, Complex* out) {
    size_t done = 0;
    for (; done + kBlock <= count; done += kBlock)
        InterpolateBlock(signal + done, weights, out + done);
    if (done == count) return;
    Complex padded[kBlock + kLags - 1], last[kBlock];
    std::copy(signal + done, signal + count + kLags - 1, padded);
    InterpolateBlock(padded, weights, last);
    std::copy_n(last, count - done, out + done);
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(Interpolate);

void interpolate(const Complex* signal, const float* weights, size_t count, Complex* out) {
    HWY_DYNAMIC_DISPATCH(Interpolate)(signal, weights, count, out);
}

}  // namespace gr::dopplerbeam::channel
#endif

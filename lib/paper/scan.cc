// The most probable of many trials of doppler and offset.
#include <gnuradio/dopplerbeam/paper.h>

#include <algorithm>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/scan.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/curves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Clenshaw's recurrence is a chain of dependent steps, so several trials run side by side.
constexpr size_t kAtOnce = kLanes > 8 ? 6 : 4;

void AddCosts(const Curves& curves, size_t frame, size_t branch, const float* point,
              const float* const (&trials)[kAtOnce], V (&costs)[kAtOnce]) {
    V twice[kAtOnce], last[kAtOnce], before[kAtOnce];
#pragma GCC unroll 8
    for (size_t i = 0; i < kAtOnce; ++i) {
        const V x = Argument(curves, branch, point[0] + trials[i][0], point[1] + trials[i][1]);
        twice[i] = hn::Add(x, x);
        last[i] = before[i] = hn::Zero(D());
    }
    for (size_t term = curves.terms; term-- > 0;) {
        const V coefficient = Coefficient(curves, frame, term, branch);
#pragma GCC unroll 8
        for (size_t i = 0; i < kAtOnce; ++i) {
            const V next = hn::MulAdd(twice[i], last[i], hn::Sub(coefficient, before[i]));
            before[i] = last[i];
            last[i] = next;
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < kAtOnce; ++i) {
        costs[i] =
            hn::Add(costs[i], hn::NegMulAdd(hn::Mul(twice[i], Splat(0.5f)), before[i], last[i]));
    }
}

void Scan(const Curves& curves, const Prior& prior, const float* trials, size_t count,
          float* points) {
    std::vector<float> costs(RoundUp(count, kAtOnce));
    for (size_t frame = 0; frame < curves.frames && count; ++frame) {
        float* point = points + 2 * frame;
        for (size_t first = 0; first < count; first += kAtOnce) {
            const float* group[kAtOnce];
            V sums[kAtOnce];
#pragma GCC unroll 8
            for (size_t i = 0; i < kAtOnce; ++i) {
                group[i] = trials + 2 * std::min(first + i, count - 1);
                sums[i] = hn::Zero(D());
            }
            for (size_t branch = 0; branch < curves.branches; branch += kLanes)
                AddCosts(curves, frame, branch, point, group, sums);
#pragma GCC unroll 8
            for (size_t i = 0; i < kAtOnce; ++i) costs[first + i] = Total(sums[i]);
        }
        const float least = *std::min_element(costs.begin(), costs.begin() + count);
        const float pull = NoisePower(prior, least) / (2 * prior.deviation * prior.deviation);
        for (size_t i = 0; i < count; ++i) {
            const float doppler = point[0] + trials[2 * i], offset = point[1] + trials[2 * i + 1];
            costs[i] = costs[i] - least + pull * (doppler * doppler + offset * offset);
        }
        const size_t best = std::min_element(costs.begin(), costs.begin() + count) - costs.begin();
        point[0] += trials[2 * best];
        point[1] += trials[2 * best + 1];
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Scan);

void scan(const Curves& curves, const Prior& prior, const float* trials, size_t count,
          float* points) {
    HWY_DYNAMIC_DISPATCH(Scan)(curves, prior, trials, count, points);
}

}  // namespace gr::dopplerbeam::paper
#endif

#include <gnuradio/dopplerbeam/turbo.h>

#include <algorithm>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "turbo/tail_biting.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// A state is the last six bits, the newest lowest, so states j and j + 32 lead to 2j and 2j + 1.
constexpr size_t kHalf = 32;
// The generators, reversed to suit that order. Each has both end taps, so the four branches of a
// butterfly have one metric, up to its sign.
constexpr unsigned kTaps[3] = {0155, 0117, 0127};

void TailBitingDecode(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    const hn::CappedTag<float, kHalf> d;
    HWY_ALIGN float signs[3][kHalf];
    for (size_t i = 0; i < 3 * kHalf; ++i) {
        signs[i / kHalf][i % kHalf] =
            hwy::PopCount(2 * (i % kHalf) & kTaps[i / kHalf]) % 2 ? 1 : -1;
    }
    // Codewords are short, so all metrics are kept, and the way back compares them again.
    const size_t steps = bits + 2 * kWrapSteps, first = bits - kWrapSteps % bits;
    std::vector<float> metrics((steps + 1) * 2 * kHalf), branches(steps * kHalf);
    for (size_t word = 0; word < codewords; ++word, soft += 3 * bits, data += bits) {
        for (size_t step = 0; step < steps; ++step) {
            const float* heard = soft + 3 * ((first + step) % bits);
            float* now = &metrics[step * 2 * kHalf];
            for (size_t j = 0; j < kHalf; j += hn::Lanes(d)) {
                auto branch = hn::Zero(d);
                for (size_t g = 0; g < 3; ++g) {
                    branch = hn::MulAdd(hn::Set(d, heard[g]), hn::Load(d, signs[g] + j), branch);
                }
                hn::StoreU(branch, d, &branches[step * kHalf + j]);
                const auto low = hn::LoadU(d, now + j), high = hn::LoadU(d, now + kHalf + j);
                hn::StoreInterleaved2(hn::Max(hn::Add(low, branch), hn::Sub(high, branch)),
                                      hn::Max(hn::Sub(low, branch), hn::Add(high, branch)), d,
                                      now + 2 * (kHalf + j));
            }
        }
        const float* last = &metrics[steps * 2 * kHalf];
        size_t state = std::max_element(last, last + 2 * kHalf) - last;
        for (size_t step = steps; step-- > kWrapSteps;) {
            if (step < kWrapSteps + bits) data[step - kWrapSteps] = state % 2;
            const size_t j = state / 2;
            const float branch = branches[step * kHalf + j] * (state % 2 ? -1 : 1);
            const float* now = &metrics[step * 2 * kHalf];
            state = now[kHalf + j] - branch > now[j] + branch ? kHalf + j : j;
        }
    }
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(TailBitingDecode);

void tail_biting_decode(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    HWY_DYNAMIC_DISPATCH(TailBitingDecode)(soft, codewords, bits, data);
}

}  // namespace gr::dopplerbeam
#endif

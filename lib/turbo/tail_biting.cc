#include <gnuradio/dopplerbeam/turbo.h>

#include <algorithm>
#include <new>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "turbo/tail_biting.cc"
#include <hwy/aligned_allocator.h>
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
constexpr float kSigns[2] = {1, -1};

// Of TS 36.212, 5.1.1. For a sound word it is the mask on its parity.
uint16_t Remainder(const uint8_t* data, size_t bits) {
    uint16_t remainder = 0;
    for (size_t i = 0; i < bits; ++i)
        remainder = (remainder << 1 | data[i]) ^ (remainder >> 15) * 0x1021;
    return remainder;
}

size_t TailBitingSearch(const float* values, const int32_t* runs, size_t candidates,
                        const int32_t* order, size_t bits, uint16_t mask, uint64_t* message) {
    const hn::CappedTag<float, kHalf> d;
    HWY_ALIGN float signs[3][kHalf];
    for (size_t i = 0; i < 3 * kHalf; ++i) {
        signs[i / kHalf][i % kHalf] =
            hwy::PopCount(2 * (i % kHalf) & kTaps[i / kHalf]) % 2 ? 1 : -1;
    }
    // Codewords are short, so all metrics are kept, and the way back compares them again.
    const size_t steps = bits + 2 * kWrapSteps, first = bits - kWrapSteps % bits;
    const auto scratch = hwy::AllocateAligned<float>((3 * steps + 2) * kHalf);
    if (!scratch) throw std::bad_alloc();
    float *branches = scratch.get(), *metrics = branches + steps * kHalf;
    std::fill_n(metrics, 2 * kHalf, 0.0f);
    std::vector<float> codeword(3 * bits);
    std::vector<uint8_t> data(bits);
    float* soft = codeword.data();
    for (size_t word = 0; word < candidates; ++word) {
        std::fill_n(soft, 3 * bits, 0.0f);
        for (int32_t i = runs[2 * word], at = 0; i < runs[2 * word + 1]; ++i) {
            soft[order[at]] += values[i];
            if (size_t(++at) == 3 * bits) at = 0;
        }
        // Silence decodes as zeros, whose CRC holds.
        if (std::all_of(soft, soft + 3 * bits, [](float x) { return x == 0; })) continue;
        for (size_t step = 0, at = first; step < steps; ++step, ++at) {
            if (at == bits) at = 0;
            const float* heard = soft + 3 * at;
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
            const float branch = branches[step * kHalf + j] * kSigns[state % 2];
            const float* now = &metrics[step * 2 * kHalf];
            state = j + kHalf * (now[kHalf + j] - branch > now[j] + branch);
        }
        if (Remainder(data.data(), bits) != mask) continue;
        *message = 0;
        for (size_t i = 0; i + 16 < bits; ++i) *message = *message << 1 | data[i];
        return word;
    }
    return candidates;
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(TailBitingSearch);

size_t tail_biting_search(const float* soft, const int32_t* runs, size_t candidates,
                          const int32_t* order, size_t bits, uint16_t mask, uint64_t* message) {
    return HWY_DYNAMIC_DISPATCH(TailBitingSearch)(soft, runs, candidates, order, bits, mask,
                                                  message);
}

}  // namespace gr::dopplerbeam
#endif

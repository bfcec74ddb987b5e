#include <gnuradio/dopplerbeam/viterbi.h>

#include <algorithm>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "packets/viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// A state is the last six bits, the newest lowest. Butterfly j leads from states j and j + 32 to
// states 2j and 2j + 1; the lanes of a vector hold neighbouring butterflies.
constexpr size_t kStates = 64;
constexpr size_t kButterflies = kStates / 2;
// The generators, reversed to suit that order.
constexpr unsigned kGenerators[2] = {0155, 0117};
// Steps whose decisions fill one word for each state.
constexpr size_t kRun = 32;
constexpr float kUnreachable = -1e30f;

struct Trellis {
    // The two bits sent from state j to state 2j, as +-1. Both generators have their end taps, so
    // the butterfly's other branches send the same bits or their opposites.
    HWY_ALIGN float sent[2][kButterflies];

    Trellis() {
        for (size_t g = 0; g < 2; ++g) {
            for (size_t j = 0; j < kButterflies; ++j) {
                sent[g][j] = hwy::PopCount((2 * j) & kGenerators[g]) % 2 ? 1.0f : -1.0f;
            }
        }
    }
};

// Advances `metrics` by up to kRun steps. `decisions` gets a word for each even state and then for
// each odd one, the last step lowest; a 1 says that the survivor came from the upper state.
void Advance(const Trellis& trellis, const float* soft, size_t steps, float* HWY_RESTRICT metrics,
             uint32_t* HWY_RESTRICT decisions) {
    const hn::CappedTag<float, kButterflies> d;
    const hn::RebindToUnsigned<decltype(d)> du;
    HWY_ALIGN uint32_t words[kStates] = {};
    HWY_ALIGN float next[kStates];
    const auto record = [&](auto upper_wins, uint32_t* word) HWY_ATTR {
        const auto minus_one = hn::BitCast(du, hn::VecFromMask(d, upper_wins));
        hn::Store(hn::Sub(hn::ShiftLeft<1>(hn::Load(du, word)), minus_one), du, word);
    };
    for (size_t step = 0; step < steps; ++step) {
        const auto first = hn::Set(d, soft[2 * step]), second = hn::Set(d, soft[2 * step + 1]);
        for (size_t j = 0; j < kButterflies; j += hn::Lanes(d)) {
            const auto branch = hn::MulAdd(first, hn::Load(d, trellis.sent[0] + j),
                                           hn::Mul(second, hn::Load(d, trellis.sent[1] + j)));
            const auto lower = hn::Load(d, metrics + j);
            const auto upper = hn::Load(d, metrics + kButterflies + j);
            const auto even_lower = hn::Add(lower, branch), even_upper = hn::Sub(upper, branch);
            const auto odd_lower = hn::Sub(lower, branch), odd_upper = hn::Add(upper, branch);
            record(hn::Gt(even_upper, even_lower), words + j);
            record(hn::Gt(odd_upper, odd_lower), words + kButterflies + j);
            hn::StoreInterleaved2(hn::Max(even_lower, even_upper), hn::Max(odd_lower, odd_upper), d,
                                  next + 2 * j);
        }
        for (size_t s = 0; s < kStates; s += hn::Lanes(d)) {
            hn::Store(hn::Load(d, next + s), d, metrics + s);
        }
    }
    std::copy_n(words, kStates, decisions);
    // Only differences matter, and growing sums would lose them to rounding.
    const float common = metrics[0];
    for (size_t s = 0; s < kStates; ++s) metrics[s] -= common;
}

// A step's decision is the bit that left the register, which entered kTailBits steps earlier.
void TraceBack(const uint32_t* decisions, size_t steps, uint8_t* data) {
    size_t state = 0;
    for (size_t step = steps; step-- > kTailBits;) {
        const size_t run = step / kRun, last = std::min(steps, (run + 1) * kRun) - 1;
        const uint32_t word = decisions[run * kStates + state % 2 * kButterflies + state / 2];
        const unsigned bit = (word >> (last - step)) & 1;
        state = state / 2 + bit * kButterflies;
        data[step - kTailBits] = static_cast<uint8_t>(bit);
    }
}

void Viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    const Trellis trellis;
    const size_t steps = bits + kTailBits;
    std::vector<uint32_t> decisions((steps + kRun - 1) / kRun * kStates);
    for (size_t word = 0; word < codewords; ++word, soft += 2 * steps, data += bits) {
        HWY_ALIGN float metrics[kStates] = {};
        std::fill(metrics + 1, metrics + kStates, kUnreachable);
        for (size_t step = 0; step < steps; step += kRun) {
            Advance(trellis, soft + 2 * step, std::min(kRun, steps - step), metrics,
                    &decisions[step / kRun * kStates]);
        }
        TraceBack(decisions.data(), steps, data);
    }
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(Viterbi);

void viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    HWY_DYNAMIC_DISPATCH(Viterbi)(soft, codewords, bits, data);
}

}  // namespace gr::dopplerbeam
#endif

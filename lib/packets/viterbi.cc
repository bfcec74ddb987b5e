#include <gnuradio/dopplerbeam/viterbi.h>

#include <algorithm>
#include <cstring>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "packets/viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

using namespace lanes;

// A state is the last six bits, the newest highest. Butterfly j leads from states 2j and 2j + 1 to
// states j and j + 32; the lanes of a vector hold neighbouring butterflies.
constexpr size_t kStates = 64;
constexpr size_t kButterflies = kStates / 2, kVectors = kButterflies / kLanes;
constexpr unsigned kGenerators[2] = {0133, 0171};
// Steps after which the metrics lose what they have in common, which would drown their differences.
constexpr size_t kRun = 32;
constexpr float kUnreachable = -1e30f;

// The two bits sent from state 2j to state j, as +-1. Both generators have their end taps, so the
// butterfly's other branches send the same bits or their opposites.
struct Trellis {
    HWY_ALIGN float sent[2][kButterflies] = {};

    constexpr Trellis() {
        for (size_t g = 0; g < 2; ++g) {
            for (size_t j = 0; j < kButterflies; ++j) {
                sent[g][j] = -1;
                for (size_t taps = 2 * j & kGenerators[g]; taps; taps &= taps - 1) sent[g][j] *= -1;
            }
        }
    }
};

// Sets the bits of a step's word from `state` on.
HWY_INLINE void Record(hn::Mask<D> odd_wins, size_t state, uint64_t* word) {
    uint8_t bytes[8];
    hn::StoreMaskBits(D(), odd_wins, bytes);
    if constexpr (kLanes >= 8) {
        std::memcpy(reinterpret_cast<uint8_t*>(word) + state / 8, bytes, kLanes / 8);
    } else {
        *word = (state ? *word : 0) | uint64_t{bytes[0]} << state;
    }
}

// A step's word has a bit for each state: 1 if its survivor came from the odd state.
void Advance(const float* soft, size_t steps, uint64_t* HWY_RESTRICT decisions) {
    static constexpr Trellis trellis;
    V metrics[2 * kVectors];
    for (V& each : metrics) each = Splat(kUnreachable);
    metrics[0] = hn::IfThenZeroElse(hn::FirstN(D(), 1), metrics[0]);
    for (size_t run = 0; run < steps; run += kRun) {
        for (size_t step = run, end = std::min(run + kRun, steps); step < end; ++step) {
            const V first = Splat(soft[2 * step]), second = Splat(soft[2 * step + 1]);
            V next[2 * kVectors];
#pragma GCC unroll 8
            for (size_t i = 0; i < kVectors; ++i) {
                const V branch =
                    hn::MulAdd(first, hn::Load(D(), trellis.sent[0] + i * kLanes),
                               hn::Mul(second, hn::Load(D(), trellis.sent[1] + i * kLanes)));
                const auto [even, odd] = Unzip(metrics[2 * i], metrics[2 * i + 1]);
                const V zero_even = hn::Add(even, branch), zero_odd = hn::Sub(odd, branch);
                const V one_even = hn::Sub(even, branch), one_odd = hn::Add(odd, branch);
                next[i] = hn::Max(zero_even, zero_odd);
                next[kVectors + i] = hn::Max(one_even, one_odd);
                Record(hn::Gt(zero_odd, zero_even), i * kLanes, decisions + step);
                Record(hn::Gt(one_odd, one_even), kButterflies + i * kLanes, decisions + step);
            }
#pragma GCC unroll 16
            for (size_t i = 0; i < 2 * kVectors; ++i) metrics[i] = next[i];
        }
        const V common = Splat(hn::GetLane(metrics[0]));
#pragma GCC unroll 16
        for (V& each : metrics) each = hn::Sub(each, common);
    }
}

// A step's decision is the bit that left the register, which entered kTailBits steps earlier.
void TraceBack(const uint64_t* decisions, size_t steps, uint8_t* HWY_RESTRICT data) {
    size_t history = 0;  // Its lowest bits are the state.
    for (size_t step = steps; step-- > kTailBits;) {
        const size_t bit = decisions[step] >> history % kStates & 1;
        history = 2 * history + bit;
        data[step - kTailBits] = static_cast<uint8_t>(bit);
    }
}

void Viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    thread_local std::vector<uint64_t> decisions;
    const size_t steps = bits + kTailBits;
    if (decisions.size() < steps) decisions.resize(steps);
    for (size_t word = 0; word < codewords; ++word, soft += 2 * steps, data += bits) {
        Advance(soft, steps, decisions.data());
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

void decode_symbols(const std::complex<float>* cells, const float* variances, Interleaving layout,
                    size_t bits, uint8_t* data) {
    thread_local std::vector<float> soft;
    const size_t symbols = (2 * (bits + kTailBits) + layout.outputs - 1) / layout.outputs;
    if (soft.size() < symbols * layout.outputs) soft.resize(symbols * layout.outputs);
    std::vector<float> ratios(layout.modulation.axes * layout.modulation.axis_bits * layout.cells +
                              1);
    for (size_t s = 0; s < symbols; ++s) {
        soft_bits(cells + s * layout.cells, variances + s * layout.cells, 1, layout.cells,
                  layout.modulation, ratios.data());
        float* to = soft.data() + s * layout.outputs;
#pragma GCC unroll 8
        for (size_t i = 0; i < layout.outputs; ++i) to[i] = ratios[layout.sources[i]];
    }
    viterbi(soft.data(), 1, bits, data);
}

}  // namespace gr::dopplerbeam
#endif

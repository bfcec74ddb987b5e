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
// Filters of the two outputs whose sum is the encoder's input.
constexpr unsigned kInverses[2] = {0024, 0174};
// Runs to either side of a failed parity check that are searched: nine constraint lengths.
constexpr size_t kMargin = 2;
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

// Sets a word's bits from `first` on. They are set in rising order.
HWY_INLINE void Record(hn::Mask<D> bits, size_t first, uint64_t* word) {
    uint8_t bytes[8];
    hn::StoreMaskBits(D(), bits, bytes);
    if constexpr (kLanes >= 8) {
        std::memcpy(reinterpret_cast<uint8_t*>(word) + first / 8, bytes, kLanes / 8);
    } else {
        *word = (first ? *word : 0) | uint64_t{bytes[0]} << first;
    }
}

// A step's word has a bit for each state: 1 if its survivor came from the odd state.
void Advance(const float* soft, size_t steps, size_t state, uint64_t* HWY_RESTRICT decisions) {
    static constexpr Trellis trellis;
    V metrics[2 * kVectors];
#pragma GCC unroll 16
    for (size_t i = 0; i < 2 * kVectors; ++i) {
        metrics[i] = hn::IfThenZeroElse(hn::Eq(hn::Iota(D(), i * kLanes), Splat(state)),
                                        Splat(kUnreachable));
    }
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
void TraceBack(const uint64_t* decisions, size_t steps, size_t state, uint8_t* HWY_RESTRICT data) {
    size_t history = state;  // Its lowest bits are the state.
    for (size_t step = steps; step-- > kTailBits;) {
        const size_t bit = decisions[step] >> history % kStates & 1;
        history = 2 * history + bit;
        data[step - kTailBits] = static_cast<uint8_t>(bit);
    }
}

// The signs of a run's two outputs, each after those of the run before.
struct Signs {
    uint64_t first = 0, second = 0;

    HWY_INLINE void Take(const float* soft) {
        uint64_t firsts = 0, seconds = 0;
        for (size_t i = 0; i < kRun; i += kLanes) {
            const C pair = LoadComplex(reinterpret_cast<const std::complex<float>*>(soft) + i);
            Record(hn::Gt(pair.re, Splat(0)), i, &firsts);
            Record(hn::Gt(pair.im, Splat(0)), i, &seconds);
        }
        first = first >> kRun | firsts << kRun;
        second = second >> kRun | seconds << kRun;
    }

    // The sum of the outputs through two filters, whose taps are given as the generators' are.
    HWY_INLINE uint32_t Filtered(unsigned first_taps, unsigned second_taps) const {
        uint64_t sum = 0;
#pragma GCC unroll 7
        for (size_t delay = 0; delay <= kTailBits; ++delay) {
            if (first_taps >> (kTailBits - delay) & 1) sum ^= first << delay;
            if (second_taps >> (kTailBits - delay) & 1) sum ^= second << delay;
        }
        return sum >> kRun;
    }
};

// Where the signs satisfy the code's parity checks, no path is likelier than theirs, and the
// encoder's inverse gives the data. So the trellis is searched only around the checks that fail,
// and at the tail.
void Decode(const float* soft, size_t bits, uint64_t* decisions, uint8_t* HWY_RESTRICT data) {
    size_t begin = 0, end = 0;  // the runs that are yet to be searched
    const size_t runs = bits / kRun;
    const auto state_before = [=](size_t run) {
        size_t state = 0;
        for (size_t i = 0; run && i < kTailBits; ++i)
            state |= data[run * kRun - kTailBits + i] << i;
        return state;
    };
    const auto search = [&](size_t last_step, size_t last_state) HWY_ATTR {
        const size_t first = begin * kRun;
        Advance(soft + 2 * first, last_step - first, state_before(begin), decisions);
        TraceBack(decisions, last_step - first, last_state, data + first);
    };
    Signs signs;
    for (size_t run = 0; run <= runs; ++run) {
        if (run < runs) {
            signs.Take(soft + 2 * run * kRun);
            const uint32_t plain = signs.Filtered(kInverses[0], kInverses[1]);
            // The product puts each of four bits into a byte of its own.
            for (size_t i = 0; i < kRun; i += 4) {
                const uint32_t four = (plain >> i & 15) * 0x204081 & 0x1010101;
                std::memcpy(data + run * kRun + i, &four, sizeof four);
            }
            if (!signs.Filtered(kGenerators[1], kGenerators[0])) continue;
        }
        if (run > end + kMargin) {
            if (end) search(end * kRun, state_before(end));
            begin = run - kMargin;
        }
        end = run + 1 + kMargin;
    }
    search(bits + kTailBits, 0);
}

void Viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data) {
    thread_local std::vector<uint64_t> decisions;
    const size_t steps = bits + kTailBits;
    if (decisions.size() < steps) decisions.resize(steps);
    for (size_t word = 0; word < codewords; ++word) {
        Decode(soft + 2 * steps * word, bits, decisions.data(), data + bits * word);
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

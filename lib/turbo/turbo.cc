#include <gnuradio/dopplerbeam/turbo.h>

#include <algorithm>
#include <array>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "turbo/turbo.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Arrays are (steps, kRow): each lane of a vector works through one window of the block.
constexpr size_t kRow = kTurboWindows;
constexpr size_t kStates = 8;
// Below any metric that three steps can reach.
constexpr int16_t kUnreachable = -10000;

// A state is the shift register, the newest bit highest. A branch is named by the bit `fed` into
// it.
constexpr size_t Next(size_t state, size_t fed) { return fed << 2 | state >> 1; }
constexpr size_t Data(size_t state, size_t fed) { return (fed ^ state >> 1 ^ state) & 1; }
constexpr size_t Parity(size_t state, size_t fed) { return (fed ^ state >> 2 ^ state) & 1; }

struct Constituent {
    std::vector<int16_t> data, parity;
    // The metrics at each window's two ends, which its neighbours reached in the pass before.
    // Column w + 1 of `entry` is written by window w, and column w of `exit` by window w.
    int16_t entry[kStates][kRow + 1] = {}, exit[kStates][kRow + 1] = {};
    int16_t tail[kStates] = {};

    Constituent(size_t cells, const int16_t* soft_tail) : data(cells), parity(cells) {
        for (size_t first = 0; first < kStates; ++first) {
            if (first) entry[first][0] = kUnreachable;
            for (size_t step = 0, state = first; step < 3; ++step, state = Next(state, 0)) {
                tail[first] += Data(state, 0) * Clip(soft_tail[2 * step]) +
                               Parity(state, 0) * Clip(soft_tail[2 * step + 1]);
            }
        }
    }

    static int16_t Clip(int16_t soft) {
        return std::clamp<int16_t>(soft, -kTurboSoftLimit, kTurboSoftLimit);
    }
};

// One pass of the BCJR algorithm. `prior` is replaced by the extrinsic values, and `total` gets the
// posterior ones. `forward` is scratch, (steps, kStates, kRow).
void Pass(Constituent& code, size_t steps, size_t windows, int16_t* HWY_RESTRICT prior,
          int16_t* HWY_RESTRICT total, int16_t* HWY_RESTRICT forward) {
    const hn::CappedTag<int16_t, kRow> d;
    using V = hn::Vec<decltype(d)>;
    int16_t entry[kStates][kRow + 1];
    std::copy_n(&code.entry[0][0], kStates * (kRow + 1), &entry[0][0]);
    for (size_t s = 0; s < kStates; ++s) code.exit[s][windows] = code.tail[s];
    const V limit = hn::Set(d, kTurboExtrinsicLimit);

    for (size_t lane = 0; lane < windows; lane += hn::Lanes(d)) {
        V metric[kStates], next[kStates];
        for (size_t s = 0; s < kStates; ++s) metric[s] = hn::LoadU(d, entry[s] + lane);
        for (size_t step = 0; step < steps; ++step) {
            const size_t at = step * kRow + lane;
            const V data = hn::Add(hn::LoadU(d, &code.data[at]), hn::LoadU(d, prior + at));
            const V parity = hn::LoadU(d, &code.parity[at]);
            const V branch[2][2] = {{hn::Zero(d), parity}, {data, hn::Add(data, parity)}};
#pragma GCC unroll 8
            for (size_t s = 0; s < kStates; ++s) {
                hn::StoreU(metric[s], d, forward + (step * kStates + s) * kRow + lane);
                const size_t fed = s >> 2, a = s << 1 & 7, b = a | 1;
                next[s] = hn::Max(hn::Add(metric[a], branch[Data(a, fed)][Parity(a, fed)]),
                                  hn::Add(metric[b], branch[Data(b, fed)][Parity(b, fed)]));
            }
            for (size_t s = 0; s < kStates; ++s) metric[s] = hn::Sub(next[s], next[0]);
        }
        for (size_t s = 0; s < kStates; ++s) {
            hn::StoreU(metric[s], d, code.entry[s] + lane + 1);
            metric[s] = hn::LoadU(d, code.exit[s] + lane + 1);
        }
        for (size_t step = steps; step-- > 0;) {
            const size_t at = step * kRow + lane;
            const V data = hn::Add(hn::LoadU(d, &code.data[at]), hn::LoadU(d, prior + at));
            const V parity = hn::LoadU(d, &code.parity[at]);
            V best[2] = {hn::Set(d, INT16_MIN), hn::Set(d, INT16_MIN)};
#pragma GCC unroll 8
            for (size_t s = 0; s < kStates; ++s) {
                const V before = hn::LoadU(d, forward + (step * kStates + s) * kRow + lane);
                V onward[2];
                for (size_t bit = 0; bit < 2; ++bit) {
                    const size_t fed = Data(s, bit);  // the same sum gives either from the other
                    const V after = metric[Next(s, fed)];
                    onward[bit] = Parity(s, fed) ? hn::Add(after, parity) : after;
                    best[bit] = hn::Max(best[bit], hn::Add(before, onward[bit]));
                }
                next[s] = hn::Max(onward[0], hn::Add(onward[1], data));
            }
            for (size_t s = 0; s < kStates; ++s) metric[s] = hn::Sub(next[s], next[0]);
            const V extrinsic = hn::Sub(best[1], best[0]);
            hn::StoreU(hn::Add(extrinsic, data), d, total + at);
            // Three quarters of it makes up for the optimism of the max-log rule.
            const V scaled = hn::Sub(extrinsic, hn::ShiftRight<2>(extrinsic));
            hn::StoreU(hn::Min(hn::Max(scaled, hn::Neg(limit)), limit), d, prior + at);
        }
        for (size_t s = 0; s < kStates; ++s) hn::StoreU(metric[s], d, code.exit[s] + lane);
    }
}

// Slices `total` in the order of `places` into `data`, and says whether the CRC holds.
bool Decide(const int16_t* total, const std::vector<uint16_t>& places,
            const std::array<uint32_t, 256>& table, uint8_t* data) {
    uint32_t remainder = 0;
    for (size_t i = 0; i < places.size() / 8; ++i) {
        unsigned byte = 0;
        // A tie counts as 1, since silence would otherwise pass as a block of zeros.
        for (size_t bit = 0; bit < 8; ++bit) byte = byte << 1 | (total[places[8 * i + bit]] >= 0);
        data[i] = static_cast<uint8_t>(byte);
        remainder = remainder << 8 ^ table[remainder >> 24 ^ byte];
    }
    return remainder == 0;
}

size_t TurboDecode(const int16_t* soft, TurboCode code, size_t passes, uint8_t* data) {
    const size_t bits = code.bits, steps = bits / code.windows, cells = steps * kRow;
    std::array<uint32_t, 256> table;
    for (uint32_t byte = 0; byte < 256; ++byte) {
        uint32_t value = byte << 24;
        for (int bit = 0; bit < 8; ++bit) value = value << 1 ^ (value >> 31) * (code.crc << 8);
        table[byte] = value;
    }

    // Where each of the block's bits lies in either constituent's arrays.
    std::vector<uint16_t> places[2] = {std::vector<uint16_t>(bits), std::vector<uint16_t>(bits)};
    for (size_t window = 0, i = 0; window < code.windows; ++window) {
        for (size_t step = 0; step < steps; ++step) places[0][i++] = step * kRow + window;
    }
    Constituent halves[2] = {{cells, soft + 3 * bits}, {cells, soft + 3 * bits + 6}};
    const auto add = [bits](size_t a, size_t b) { return a + b < bits ? a + b : a + b - bits; };
    const size_t growth = add(code.f2, code.f2);
    for (size_t i = 0, source = 0, stride = add(code.f1, code.f2); i < bits; ++i) {
        const size_t at = places[1][source] = places[0][i];
        halves[0].data[at] = Constituent::Clip(soft[3 * i]);
        halves[1].data[at] = Constituent::Clip(soft[3 * source]);
        halves[0].parity[at] = Constituent::Clip(soft[3 * i + 1]);
        halves[1].parity[at] = Constituent::Clip(soft[3 * i + 2]);
        source = add(source, stride);
        stride = add(stride, growth);
    }

    std::vector<int16_t> priors[2] = {std::vector<int16_t>(cells), std::vector<int16_t>(cells)};
    std::vector<int16_t> total(cells), forward(cells * kStates);
    for (size_t pass = 0; pass < passes; ++pass) {
        const size_t own = pass % 2, other = 1 - own;
        Pass(halves[own], steps, code.windows, priors[own].data(), total.data(), forward.data());
        if (Decide(total.data(), places[own], table, data)) return pass + 1;
        for (size_t i = 0; i < bits; ++i)
            priors[other][places[other][i]] = priors[own][places[own][i]];
    }
    return 0;
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(TurboDecode);

size_t turbo_decode(const int16_t* soft, TurboCode code, size_t passes, uint8_t* data) {
    return HWY_DYNAMIC_DISPATCH(TurboDecode)(soft, code, passes, data);
}

}  // namespace gr::dopplerbeam
#endif

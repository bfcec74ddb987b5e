#include <gnuradio/dopplerbeam/turbo.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <tuple>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "turbo/turbo.cc"
#include <hwy/aligned_allocator.h>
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

// Where the bits of a block lie in either constituent's arrays.
struct Interleaver {
    TurboCode code{};
    std::vector<uint16_t> places[2];
    // For each cell of a constituent's arrays, the same bit's cell in the other's.
    std::vector<uint16_t> across[2];

    // Blocks mostly come in a few sizes, so the calling thread keeps the last one's.
    static const Interleaver& Of(TurboCode code) {
        thread_local Interleaver last;
        const TurboCode& old = last.code;
        if (std::tie(old.bits, old.f1, old.f2, old.windows) !=
            std::tie(code.bits, code.f1, code.f2, code.windows)) {
            last.Make(code);
        }
        return last;
    }

    void Make(TurboCode wanted) {
        const size_t bits = wanted.bits, steps = bits / wanted.windows;
        code = {};
        // The last cell of each array lies beyond the steps and holds 0, for lanes without a
        // window.
        for (size_t half : {0, 1})
            places[half].assign(bits, 0), across[half].assign(steps * kRow, steps * kRow);
        for (size_t window = 0, i = 0; window < wanted.windows; ++window) {
            for (size_t step = 0; step < steps; ++step) places[0][i++] = step * kRow + window;
        }
        const auto add = [bits](size_t a, size_t b) { return a + b < bits ? a + b : a + b - bits; };
        const size_t growth = add(wanted.f2, wanted.f2);
        for (size_t i = 0, source = 0, stride = add(wanted.f1, wanted.f2); i < bits; ++i) {
            places[1][source] = places[0][i];
            across[0][places[0][source]] = places[0][i];
            across[1][places[0][i]] = places[0][source];
            source = add(source, stride);
            stride = add(stride, growth);
        }
        code = wanted;
    }
};

void Permute(const int16_t* HWY_RESTRICT from, const std::vector<uint16_t>& sources,
             int16_t* HWY_RESTRICT to) {
#pragma GCC unroll 8
    for (uint16_t source : sources) *to++ = from[source];
}

void Clip(std::vector<int16_t>& values) {
    for (int16_t& value : values) value = Constituent::Clip(value);
}

// Slices `total` in the order of `places` into `data`.
void Decide(const int16_t* total, const std::vector<uint16_t>& places, uint8_t* data) {
    for (size_t i = 0; i < places.size() / 8; ++i) {
        unsigned zeros = 0;
#pragma GCC unroll 8
        for (size_t bit = 0; bit < 8; ++bit)
            zeros = 2 * zeros + (static_cast<uint16_t>(total[places[8 * i + bit]]) >> 15);
        // A tie counts as 1, since silence would otherwise pass as a block of zeros.
        data[i] = static_cast<uint8_t>(~zeros);
    }
}

size_t TurboDecode(const int16_t* soft, TurboCode code, size_t passes, uint8_t* data) {
    const size_t bits = code.bits, steps = bits / code.windows, cells = steps * kRow;
    const Interleaver& order = Interleaver::Of(code);
    Constituent halves[2] = {{cells + 1, soft + 3 * bits}, {cells + 1, soft + 3 * bits + 6}};
    int16_t* const streams[3] = {halves[0].data.data(), halves[0].parity.data(),
                                 halves[1].parity.data()};
    for (uint16_t at : order.places[0]) {
        for (int16_t* stream : streams) stream[at] = *soft++;
    }
    Clip(halves[0].data), Clip(halves[0].parity), Clip(halves[1].parity);

    std::vector<int16_t> priors[2] = {std::vector<int16_t>(cells + 1),
                                      std::vector<int16_t>(cells + 1)};
    const auto scratch = hwy::AllocateAligned<int16_t>(cells * (kStates + 1));
    if (!scratch) throw std::bad_alloc();
    int16_t *total = scratch.get(), *forward = total + cells;
    for (size_t pass = 0; pass < passes; ++pass) {
        const size_t own = pass % 2;
        if (pass == 1) Permute(streams[0], order.across[1], halves[1].data.data());
        if (pass) Permute(priors[1 - own].data(), order.across[own], priors[own].data());
        Pass(halves[own], steps, code.windows, priors[own].data(), total, forward);
        Decide(total, order.places[own], data);
        if (crc24(data, bits / 8, code.crc) == 0) return pass + 1;
    }
    return 0;
}

void Quantise(const float* soft, size_t count, int16_t* out) {
    const hn::ScalableTag<float> d;
    const hn::Rebind<int16_t, decltype(d)> narrow;
    const size_t lanes = hn::Lanes(d), whole = count / lanes * lanes;
    auto sizes = hn::Zero(d);
    size_t heard = whole;
    for (size_t i = 0; i < whole; i += lanes) {
        const auto x = hn::LoadU(d, soft + i);
        sizes = hn::Add(sizes, hn::Abs(x));
        heard -= hn::CountTrue(d, hn::Eq(x, hn::Zero(d)));
    }
    float total = hn::GetLane(hn::SumOfLanes(d, sizes));
    for (size_t i = whole; i < count; ++i) total += std::abs(soft[i]), heard += soft[i] != 0;
    const float scale = kTurboMeanSoft * heard / total, limit = kTurboSoftLimit;
    if (!(scale > 0 && std::isfinite(scale))) return void(std::fill_n(out, count, 0));
    for (size_t i = 0; i < whole; i += lanes) {
        const auto x = hn::Mul(hn::LoadU(d, soft + i), hn::Set(d, scale));
        const auto clipped = hn::Min(hn::Max(x, hn::Set(d, -limit)), hn::Set(d, limit));
        hn::StoreU(hn::DemoteTo(narrow, hn::NearestInt(clipped)), narrow, out + i);
    }
    for (size_t i = whole; i < count; ++i)
        out[i] = std::lrint(std::clamp(soft[i] * scale, -limit, limit));
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(TurboDecode);
HWY_EXPORT(Quantise);

uint32_t crc24(const uint8_t* data, size_t bytes, uint32_t generator) {
    // Table i gives what a byte leaves once i more have followed it, in the register's top 24 bits.
    using Tables = std::array<std::array<uint32_t, 256>, 4>;
    thread_local std::map<uint32_t, Tables> known;
    const auto [entry, fresh] = known.try_emplace(generator);
    Tables& tables = entry->second;
    for (uint32_t byte = 0; fresh && byte < 256; ++byte) {
        uint32_t value = byte << 24;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; ++bit) value = value << 1 ^ (value >> 31) * (generator << 8);
            table[byte] = value;
        }
    }
    uint32_t r = 0;
    for (; bytes >= 4; bytes -= 4, data += 4) {
        r = tables[3][r >> 24 ^ data[0]] ^ tables[2][(r >> 16 & 255) ^ data[1]] ^
            tables[1][(r >> 8 & 255) ^ data[2]] ^ tables[0][data[3]];
    }
    for (; bytes; --bytes) r = r << 8 ^ tables[0][r >> 24 ^ *data++];
    return r >> 8;
}

void turbo_encode(const uint8_t* bits, size_t count, size_t f1, size_t f2, uint8_t* codeword) {
    // Each register holds its newest bit highest.
    unsigned registers[2] = {0, 0};
    const auto parity = [](unsigned& state, unsigned bit) {
        const unsigned fed = (bit ^ state >> 1 ^ state) & 1, check = (fed ^ state >> 2 ^ state) & 1;
        state = fed << 2 | state >> 1;
        return check;
    };
    const auto add = [count](size_t a, size_t b) { return std::min(a + b, a + b - count); };
    const size_t growth = add(f2, f2);
    for (size_t i = 0, source = 0, stride = add(f1, f2); i < count; ++i) {
        *codeword++ = bits[i] & 1;
        *codeword++ = parity(registers[0], bits[i]);
        *codeword++ = parity(registers[1], bits[source]);
        source = add(source, stride);
        stride = add(stride, growth);
    }
    for (unsigned& state : registers) {
        for (int step = 0; step < 3; ++step) {
            const unsigned bit = (state >> 1 ^ state) & 1;
            *codeword++ = bit;
            *codeword++ = parity(state, bit);
        }
    }
}

void turbo_quantise(const float* soft, size_t count, int16_t* out) {
    HWY_DYNAMIC_DISPATCH(Quantise)(soft, count, out);
}

size_t turbo_decode(const int16_t* soft, TurboCode code, size_t passes, uint8_t* data) {
    return HWY_DYNAMIC_DISPATCH(TurboDecode)(soft, code, passes, data);
}

}  // namespace gr::dopplerbeam
#endif

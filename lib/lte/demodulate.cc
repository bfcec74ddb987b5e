// From a detector's cells to soft bits. Cells go through in pieces that stay in the first cache.
#include <gnuradio/dopplerbeam/lte.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lte/demodulate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lte::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

constexpr size_t kPiece = 128;
constexpr float kTiny = 1e-30f;

// Some cells, filled up to whole vectors with ones that say nothing.
struct Piece {
    Complex values[kPiece];
    HWY_ALIGN float reals[kPiece];

    void Pad(size_t count) {
        for (size_t i = count; i % kLanes; ++i) values[i] = 0, reals[i] = 1;
    }
    void Read(const Complex* from, const float* beside, size_t count) {
        std::copy_n(from, count, values), std::copy_n(beside, count, reals);
        Pad(count);
    }
    void Write(Complex* to, float* beside, size_t count) const {
        std::copy_n(values, count, to), std::copy_n(reals, count, beside);
    }
    HWY_INLINE C Value(size_t i) const { return LoadComplex(values + i); }
    HWY_INLINE V Real(size_t i) const { return hn::Load(D(), reals + i); }
    HWY_INLINE V Inverse(size_t i) const {
        return hn::Div(Splat(1.0f), hn::Max(Real(i), Splat(kTiny)));
    }
    HWY_INLINE void Set(size_t i, C value, V real) {
        StoreComplex(value, values + i), hn::Store(real, D(), reals + i);
    }
};

void Combine(const Matched& matched, const int32_t* places, size_t count, Complex* outputs,
             float* gains) {
    const size_t half = matched.ports / 2, away = half * matched.count;
    Piece own, partner;
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t used = std::min(kPiece, count - first);
        const int32_t* at = places + first;
        if (!half) {
            for (size_t i = 0; i < used; ++i)
                own.values[i] = matched.cells[at[i]], own.reals[i] = matched.variances[at[i]];
        }
        // Four ports take turns, as (0, 2) and (1, 3).
        for (size_t i = 0; half && i < used; i += 2) {
            const size_t port = (i / 2 & (half - 1)) * matched.count;
            const size_t a = port + at[i], b = port + at[i + 1];
            own.values[i] = matched.cells[a], own.reals[i] = matched.variances[a];
            own.values[i + 1] = matched.cells[b], own.reals[i + 1] = matched.variances[b];
            partner.values[i] = matched.cells[away + b];
            partner.reals[i] = matched.variances[away + b];
            partner.values[i + 1] = -matched.cells[away + a];
            partner.reals[i + 1] = matched.variances[away + a];
        }
        own.Pad(used), partner.Pad(used);
        for (size_t i = 0; i < used; i += kLanes) {
            V gain = own.Inverse(i);
            C output = Times(own.Value(i), gain);
            if (half) {
                const V other = partner.Inverse(i);
                const C mirrored = Times(partner.Value(i), other);
                output = Times({hn::Add(output.re, mirrored.re), hn::Sub(output.im, mirrored.im)},
                               Splat(std::sqrt(0.5f)));
                gain = hn::Mul(hn::Add(gain, other), Splat(0.5f));
            }
            own.Set(i, output, gain);
        }
        own.Write(outputs + first, gains + first, used);
    }
}

// The kinds as numbers, with `beyond` up to the next whole vector.
HWY_INLINE void ReadKinds(const uint8_t* kinds, size_t count, float beyond, float (&to)[kPiece]) {
    for (size_t i = 0; i < count; ++i) to[i] = kinds[i] != 0;
    for (size_t i = count; i % kLanes; ++i) to[i] = beyond;
}

void PowerSums(const Complex* outputs, const float* gains, const uint8_t* kinds, size_t count,
               double (&sums)[2][3]) {
    Piece piece;
    HWY_ALIGN float kind[kPiece];
    V totals[2][3];
    for (auto& row : totals) row[0] = row[1] = row[2] = hn::Zero(D());
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t used = std::min(kPiece, count - first);
        piece.Read(outputs + first, gains + first, used);
        ReadKinds(kinds + first, used, -1, kind);
        for (size_t i = 0; i < used; i += kLanes) {
            const C output = piece.Value(i);
            const V power = Dot(output, Times(output, piece.Inverse(i)));
            const V terms[3] = {hn::Sub(power, Splat(1.0f)), piece.Real(i), Splat(1.0f)};
            for (size_t k = 0; k < 2; ++k) {
                const auto its = hn::Eq(hn::Load(D(), kind + i), Splat(1.0f * k));
                for (size_t t = 0; t < 3; ++t)
                    totals[k][t] = hn::Add(totals[k][t], hn::IfThenElseZero(its, terms[t]));
            }
        }
    }
    for (size_t i = 0; i < 6; ++i) sums[i / 3][i % 3] = Total(totals[i / 3][i % 3]);
}

void Equalise(Complex* outputs, float* gains, const uint8_t* kinds, size_t count,
              const float (&amplitudes)[2]) {
    Piece piece;
    HWY_ALIGN float kind[kPiece];
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t used = std::min(kPiece, count - first);
        piece.Read(outputs + first, gains + first, used);
        ReadKinds(kinds + first, used, 0, kind);
        for (size_t i = 0; i < used; i += kLanes) {
            const V amplitude = hn::IfThenElse(hn::Gt(hn::Load(D(), kind + i), hn::Zero(D())),
                                               Splat(amplitudes[1]), Splat(amplitudes[0]));
            const V gain = hn::Mul(piece.Real(i), hn::Mul(amplitude, amplitude));
            const V variance = hn::Div(Splat(1.0f), hn::Max(gain, Splat(kTiny)));
            piece.Set(i, Times(piece.Value(i), hn::Mul(amplitude, variance)), variance);
        }
        piece.Write(outputs + first, gains + first, used);
    }
}

// The ratios of an axis's kBits bits (TS 36.211, 7.1), times the variance, for levels at the odd
// numbers. The first bit is the sign. Folding the axis about its middle makes the next one so.
template <size_t kBits>
HWY_INLINE void AxisRatios(V x, V (&ratios)[kBits]) {
#pragma GCC unroll 3
    for (size_t bit = 0; bit < kBits; ++bit) {
        const size_t levels = size_t{1} << (kBits - 1 - bit);
        const V size = hn::Abs(x);
        // The nearest level of the other sign is at 1. Each boundary passed adds to the slope.
        V ratio = size;
        for (size_t edge = 1; edge < levels; ++edge)
            ratio = hn::Add(ratio, hn::Max(hn::Sub(size, Splat(2.0f * edge)), hn::Zero(D())));
        ratios[bit] = hn::Mul(hn::CopySignToAbs(ratio, x), Splat(-4.0f));
        x = hn::Sub(Splat(1.0f * levels), size);
    }
}

template <size_t kBits>
void DemodulateAt(const Complex* cells, const float* variances, size_t count,
                  const uint8_t* scrambling, const int32_t* places, float* heard) {
    constexpr size_t kDepth = 2 * kBits;
    constexpr float kPower = 2.0f * ((1 << kDepth) - 1) / 3;
    Piece piece;
    HWY_ALIGN float soft[kDepth][kPiece];
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t used = std::min(kPiece, count - first);
        piece.Read(cells + first, variances + first, used);
        for (size_t i = 0; i < used; i += kLanes) {
            const C cell = Times(piece.Value(i), Splat(std::sqrt(kPower)));
            const V scale = hn::Mul(piece.Inverse(i), Splat(1 / kPower));
            for (size_t axis = 0; axis < 2; ++axis) {
                V ratios[kBits];
                AxisRatios(axis ? cell.im : cell.re, ratios);
                for (size_t bit = 0; bit < kBits; ++bit)
                    hn::Store(hn::Mul(ratios[bit], scale), D(), soft[2 * bit + axis] + i);
            }
        }
        static constexpr float kSigns[2] = {1, -1};
        for (size_t i = 0; i < used; ++i, scrambling += kDepth, places += kDepth) {
#pragma GCC unroll 6
            for (size_t bit = 0; bit < kDepth; ++bit)
                heard[places[bit]] += soft[bit][i] * kSigns[scrambling[bit] & 1];
        }
    }
}

void Demodulate(const Complex* cells, const float* variances, size_t count, size_t depth,
                const uint8_t* scrambling, const int32_t* places, float* heard) {
    const auto at = depth == 2 ? DemodulateAt<1> : depth == 4 ? DemodulateAt<2> : DemodulateAt<3>;
    at(cells, variances, count, scrambling, places, heard);
}

}  // namespace gr::dopplerbeam::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lte {

HWY_EXPORT(Combine);
HWY_EXPORT(PowerSums);
HWY_EXPORT(Equalise);
HWY_EXPORT(Demodulate);

void combine(const Matched& matched, const int32_t* places, size_t count, Complex* outputs,
             float* gains) {
    HWY_DYNAMIC_DISPATCH(Combine)(matched, places, count, outputs, gains);
}

void power_sums(const Complex* outputs, const float* gains, const uint8_t* kinds, size_t count,
                double (&sums)[2][3]) {
    HWY_DYNAMIC_DISPATCH(PowerSums)(outputs, gains, kinds, count, sums);
}

void equalise(Complex* outputs, float* gains, const uint8_t* kinds, size_t count,
              const float (&amplitudes)[2]) {
    HWY_DYNAMIC_DISPATCH(Equalise)(outputs, gains, kinds, count, amplitudes);
}

void demodulate(const Complex* cells, const float* variances, size_t count, size_t depth,
                const uint8_t* scrambling, const int32_t* places, float* heard) {
    HWY_DYNAMIC_DISPATCH(Demodulate)(cells, variances, count, depth, scrambling, places, heard);
}

}  // namespace gr::dopplerbeam::lte
#endif

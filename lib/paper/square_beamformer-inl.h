// The FFT bank of 64 antennas on vectors of 8 lanes: a sample is an 8 by 8 square in registers.
// Such processors shuffle slowly, and this needs half the shuffles of the general beamformer.
#if defined(DOPPLERBEAM_SQUARE_BEAMFORMER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_SQUARE_BEAMFORMER_INL_H
#undef DOPPLERBEAM_SQUARE_BEAMFORMER_INL_H
#else
#define DOPPLERBEAM_SQUARE_BEAMFORMER_INL_H
#endif

#include "fft-inl.h"

#if HWY_TARGET == HWY_AVX2
HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Lanes hold columns in the order kOrder, which shuffles within half a vector give. Rows are put in
// that order too, so that the same cheap shuffles restore the beams' natural order.
class SquareBeamformer {
public:
    static constexpr size_t kSide = 8, kAntennas = kSide * kSide;

    SquareBeamformer() {
        const Complex* roots = FftPlan::Of(kAntennas).roots.data();
        for (size_t row = 0; row < kSide; ++row) StoreColumns(roots, row, twiddles_ + row * kRow);
    }

    // (samples, 64) `beams` of the antennas from `first` to `end`, as in Beamformer::Form.
    HWY_NOINLINE void Form(const Complex* symbol, size_t samples, const Complex* weights,
                           size_t first, size_t end, const Complex* next, Complex* beams) {
        HWY_ALIGN Complex kept[kAntennas] = {};
        std::copy(weights + first, weights + end, kept + first);
        for (size_t row = 0; row < kSide; ++row) StoreRow(Load(kept + row * kSide), weights_, row);
        for (size_t n = 0; n < samples; n += kTogether) {
            const size_t count = std::min(kTogether, samples - n);
            for (size_t i = 0; i < count; ++i) {
                const size_t ahead = n + i + kAhead;
                const Complex* soon = ahead < samples ? symbol + ahead * kAntennas
                                      : next && samples >= kAhead
                                          ? next + (ahead - samples) * kAntennas
                                          : symbol;
                Columns(symbol + (n + i) * kAntennas, soon, squares_ + i * kSide * kRow);
            }
            for (size_t i = 0; i < count; ++i)
                Rows(squares_ + i * kSide * kRow, beams + (n + i) * kAntennas);
        }
    }

private:
    static constexpr size_t kOrder[kSide] = {0, 1, 4, 5, 2, 3, 6, 7};
    // Samples between the two passes, so that no load waits for a store; and samples fetched ahead.
    static constexpr size_t kTogether = 8, kAhead = 8;

    static void StoreColumns(const Complex* roots, size_t step, float* row) {
        for (size_t lane = 0; lane < kSide; ++lane) {
            row[lane] = roots[step * kOrder[lane]].real();
            row[kSide + lane] = roots[step * kOrder[lane]].imag();
        }
    }

    HWY_INLINE static C Load(const Complex* from) {
        const V low = hn::LoadU(D(), reinterpret_cast<const float*>(from));
        const V high = hn::LoadU(D(), reinterpret_cast<const float*>(from + kSide / 2));
        return {V{_mm256_shuffle_ps(low.raw, high.raw, 0x88)},
                V{_mm256_shuffle_ps(low.raw, high.raw, 0xDD)}};
    }

    // Weighs the antennas, and transforms each column.
    HWY_INLINE void Columns(const Complex* from, const Complex* soon, float* square) const {
        C x[kSide];
#pragma GCC unroll 8
        for (size_t row = 0; row < kSide; ++row) __builtin_prefetch(soon + row * kSide);
        // The weights join the butterfly's first sums and differences, as fused operations.
        const V two = Splat(2.0f);
#pragma GCC unroll 4
        for (size_t row = 0, other = kSide / 2; other < kSide; ++row, ++other) {
            const C own = Times(Load(from + row * kSide), LoadRow(weights_, row));
            x[row] = TimesPlus(Load(from + other * kSide), LoadRow(weights_, other), own);
            x[other] = {hn::MulSub(own.re, two, x[row].re), hn::MulSub(own.im, two, x[row].im)};
        }
        FinishButterfly(x);
        StoreRow(x[0], square, 0);
#pragma GCC unroll 8
        for (size_t row = 1; row < kSide; ++row)
            StoreRow(Times(x[row], LoadRow(twiddles_, row)), square, kOrder[row]);
    }

    // Four columns of a square's real or imaginary parts. Loads do the half of a transposition
    // that crosses the middle of a vector.
    HWY_INLINE static void LoadColumns(const float* from, V (&columns)[4]) {
        const hn::Half<D> half;
        const hn::Repartition<double, D> pairs;
        V rows[4];
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i) {
            rows[i] = hn::Combine(D(), hn::Load(half, from + (i + 4) * kRow),
                                  hn::Load(half, from + i * kRow));
        }
        const auto weave = [&](V a, V b, V* to) HWY_ATTR {
            const auto x = hn::BitCast(pairs, a), y = hn::BitCast(pairs, b);
            to[0] = hn::BitCast(D(), hn::InterleaveLower(pairs, x, y));
            to[1] = hn::BitCast(D(), hn::InterleaveUpper(pairs, x, y));
        };
        weave(hn::InterleaveLower(D(), rows[0], rows[1]),
              hn::InterleaveLower(D(), rows[2], rows[3]), columns);
        weave(hn::InterleaveUpper(D(), rows[0], rows[1]),
              hn::InterleaveUpper(D(), rows[2], rows[3]), columns + 2);
    }

    // Transforms each row, and writes the beams.
    HWY_INLINE static void Rows(const float* square, Complex* beams) {
        C x[kSide];
#pragma GCC unroll 2
        for (size_t lane = 0; lane < kSide; lane += 4) {
            V re[4], im[4];
            LoadColumns(square + lane, re);
            LoadColumns(square + kSide + lane, im);
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; ++i) x[kOrder[lane + i]] = {re[i], im[i]};
        }
        Butterfly(x);
        float* to = reinterpret_cast<float*>(beams);
#pragma GCC unroll 8
        for (size_t row = 0; row < kSide; ++row) {
            hn::StoreU(hn::InterleaveLower(D(), x[row].re, x[row].im), D(), to + row * kRow);
            hn::StoreU(hn::InterleaveUpper(D(), x[row].re, x[row].im), D(),
                       to + row * kRow + kSide);
        }
    }

    HWY_ALIGN float twiddles_[kSide * kRow];
    HWY_ALIGN float weights_[kSide * kRow];
    HWY_ALIGN float squares_[kTogether * kSide * kRow];
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif

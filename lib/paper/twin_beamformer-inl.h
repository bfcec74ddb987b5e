// The FFT bank of 64 antennas on vectors of 16 lanes: two samples side by side, each an 8 by 8
// square in registers. It needs a third of the general beamformer's shuffles.
#if defined(DOPPLERBEAM_TWIN_BEAMFORMER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TWIN_BEAMFORMER_INL_H
#undef DOPPLERBEAM_TWIN_BEAMFORMER_INL_H
#else
#define DOPPLERBEAM_TWIN_BEAMFORMER_INL_H
#endif

#include "fft-inl.h"

#if HWY_TARGET == HWY_AVX3
HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

class SquareBeamformer {
public:
    static constexpr size_t kSide = 8, kAntennas = kSide * kSide;

    SquareBeamformer() {
        const Complex* roots = FftPlan::Of(kAntennas).roots.data();
        for (size_t row = 0; row < kSide; ++row) {
            Complex turns[kSide];
            for (size_t column = 0; column < kSide; ++column) turns[column] = roots[row * column];
            StoreRow(Load(turns, turns), twiddles_, row);
        }
    }

    // (samples, 64) `beams` of the antennas from `first` to `end`, as in Beamformer::Form.
    HWY_NOINLINE void Form(const Complex* symbol, size_t samples, const Complex* weights,
                           size_t first, size_t end, const Complex* next, Complex* beams) {
        HWY_ALIGN Complex kept[kAntennas] = {};
        std::copy(weights + first, weights + end, kept + first);
        for (size_t row = 0; row < kSide; ++row)
            StoreRow(Load(kept + row * kSide, kept + row * kSide), weights_, row);
        // The last of an odd number of samples is its own twin.
        const auto apart = [=](size_t n) { return n + 1 < samples ? kAntennas : 0; };
        for (size_t start = 0; start < samples; start += kTogether) {
            const size_t stop = std::min(start + kTogether, samples);
            for (size_t n = start; n < stop; n += 2) {
                const size_t ahead = n + kAhead;
                const Complex* soon = ahead < samples ? symbol + ahead * kAntennas
                                      : next && samples >= kAhead
                                          ? next + (ahead - samples) * kAntennas
                                          : symbol;
                Columns(symbol + n * kAntennas, apart(n), soon, Squares(n - start));
            }
            for (size_t n = start; n < stop; n += 2)
                Rows(Squares(n - start), apart(n), beams + n * kAntennas);
        }
    }

private:
    // Samples between the two passes, which keeps chains of dependent steps short; and samples
    // fetched ahead.
    static constexpr size_t kTogether = 8, kAhead = 16;

    float* Squares(size_t sample) { return squares_ + sample / 2 * kSide * kRow; }

    // A row of each of two squares.
    HWY_INLINE static C Load(const Complex* one, const Complex* other) {
        return Unzip(hn::LoadU(D(), reinterpret_cast<const float*>(one)),
                     hn::LoadU(D(), reinterpret_cast<const float*>(other)));
    }

    HWY_INLINE static V Pick(V a, V b, __m512i lanes) {
        return V{_mm512_permutex2var_ps(a.raw, lanes, b.raw)};
    }

    // Swaps rows and columns in both squares, of the real or the imaginary `part`.
    HWY_INLINE static void Turn(C (&x)[kSide], V C::*part) {
        const __m512i low = _mm512_setr_epi32(0, 2, 4, 6, 16, 18, 20, 22,  //
                                              8, 10, 12, 14, 24, 26, 28, 30);
        const __m512i high = _mm512_add_epi32(low, _mm512_set1_epi32(1));
#pragma GCC unroll 3
        for (size_t width = 1; width < kSide; width *= 2) {
            V next[kSide];
#pragma GCC unroll 4
            for (size_t i = 0; i < kSide / 2; ++i) {
                next[i] = Pick(x[2 * i].*part, x[2 * i + 1].*part, low);
                next[i + kSide / 2] = Pick(x[2 * i].*part, x[2 * i + 1].*part, high);
            }
#pragma GCC unroll 8
            for (size_t i = 0; i < kSide; ++i) x[i].*part = next[i];
        }
    }

    // Weighs a sample and the one that lies `apart` from it, and transforms each column.
    HWY_INLINE void Columns(const Complex* from, size_t apart, const Complex* soon,
                            float* squares) const {
        C x[kSide];
#pragma GCC unroll 8
        for (size_t row = 0; row < kSide; ++row) {
            __builtin_prefetch(soon + row * kSide);
            __builtin_prefetch(soon + kAntennas + row * kSide);
            const Complex* own = from + row * kSide;
            x[row] = Times(Load(own, own + apart), LoadRow(weights_, row));
        }
        Butterfly(x);
        StoreRow(x[0], squares, 0);
#pragma GCC unroll 8
        for (size_t row = 1; row < kSide; ++row)
            StoreRow(Times(x[row], LoadRow(twiddles_, row)), squares, row);
    }

    // Transforms each row, and writes both samples' beams.
    HWY_INLINE static void Rows(const float* squares, size_t apart, Complex* beams) {
        C x[kSide];
#pragma GCC unroll 8
        for (size_t row = 0; row < kSide; ++row) x[row] = LoadRow(squares, row);
        Turn(x, &C::re);
        Turn(x, &C::im);
        Butterfly(x);
        const __m512i one = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19,  //
                                              4, 20, 5, 21, 6, 22, 7, 23);
        const __m512i other = _mm512_add_epi32(one, _mm512_set1_epi32(kSide));
#pragma GCC unroll 8
        for (size_t row = 0; row < kSide; ++row) {
            float* to = reinterpret_cast<float*>(beams + row * kSide);
            hn::StoreU(Pick(x[row].re, x[row].im, one), D(), to);
            hn::StoreU(Pick(x[row].re, x[row].im, other), D(), to + 2 * apart);
        }
    }

    HWY_ALIGN float twiddles_[kSide * kRow];
    HWY_ALIGN float weights_[kSide * kRow];
    HWY_ALIGN float squares_[kTogether / 2 * kSide * kRow];
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif

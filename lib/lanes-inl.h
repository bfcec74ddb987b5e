// Complex numbers across the lanes of a vector. Include after hwy/highway.h.
#if defined(DOPPLERBEAM_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LANES_INL_H
#undef DOPPLERBEAM_LANES_INL_H
#else
#define DOPPLERBEAM_LANES_INL_H
#endif

#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

#include <algorithm>
#include <complex>
#include <new>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE::lanes {

namespace hn = hwy::HWY_NAMESPACE;

using D = hn::ScalableTag<float>;
using V = hn::Vec<D>;
constexpr size_t kLanes = hn::MaxLanes(D());
// Floats in a row of scratch memory: each lane's real part, then each lane's imaginary part.
constexpr size_t kRow = 2 * kLanes;

// A complex number in each lane.
struct C {
    V re, im;
};

HWY_INLINE V Splat(float x) { return hn::Set(D(), x); }
HWY_INLINE C Splat(std::complex<float> x) { return {Splat(x.real()), Splat(x.imag())}; }
HWY_INLINE C ZeroC() { return {hn::Zero(D()), hn::Zero(D())}; }
HWY_INLINE float Total(V x) { return hn::GetLane(hn::SumOfLanes(D(), x)); }
HWY_INLINE std::complex<float> Total(C x) { return {Total(x.re), Total(x.im)}; }

HWY_INLINE C Plus(C a, C b) { return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)}; }
HWY_INLINE C Minus(C a, C b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
// a + jb, and a - jb.
HWY_INLINE C PlusJ(C a, C b) { return {hn::Sub(a.re, b.im), hn::Add(a.im, b.re)}; }
HWY_INLINE C MinusJ(C a, C b) { return {hn::Add(a.re, b.im), hn::Sub(a.im, b.re)}; }
HWY_INLINE C Times(C a, V b) { return {hn::Mul(a.re, b), hn::Mul(a.im, b)}; }
HWY_INLINE C Times(C a, C b) {
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
// sum + a * b.
HWY_INLINE C TimesPlus(C a, V b, C sum) {
    return {hn::MulAdd(a.re, b, sum.re), hn::MulAdd(a.im, b, sum.im)};
}
HWY_INLINE C TimesPlus(C a, C b, C sum) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
// conj(a) * b, and its real part alone.
HWY_INLINE V Dot(C a, C b) { return hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re)); }
HWY_INLINE C ConjTimes(C a, C b) {
    return {Dot(a, b), hn::NegMulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
// The same, added to a sum.
HWY_INLINE V DotPlus(C a, C b, V sum) {
    return hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum));
}
HWY_INLINE C ConjTimesPlus(C a, C b, C sum) {
    return {DotPlus(a, b, sum.re), hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

// exp(j 2 pi turns), to 3e-7.
HWY_INLINE C Cis(V turns) {
    // Taylor series of half the angle, which is within a quarter turn, and then a squaring.
    const V x = hn::Mul(hn::Sub(turns, hn::Round(turns)), Splat(3.14159265358979f));
    const V x2 = hn::Mul(x, x);
    V sine = Splat(-1.0f / 39916800), cosine = Splat(1.0f / 479001600);
    for (float term : {1.0f / 362880, -1.0f / 5040, 1.0f / 120, -1.0f / 6, 1.0f}) {
        sine = hn::MulAdd(sine, x2, Splat(term));
    }
    for (float term : {-1.0f / 3628800, 1.0f / 40320, -1.0f / 720, 1.0f / 24, -0.5f, 1.0f}) {
        cosine = hn::MulAdd(cosine, x2, Splat(term));
    }
    const C half{cosine, hn::Mul(sine, x)};
    return Times(half, half);
}

// Aligned scratch memory of `rows` rows, not initialised.
using Scratch = hwy::AlignedFreeUniquePtr<float[]>;
inline Scratch AllocateRows(size_t rows) {
    Scratch scratch = hwy::AllocateAligned<float>(std::max<size_t>(rows, 1) * kRow);
    if (!scratch) throw std::bad_alloc();
    return scratch;
}

HWY_INLINE C LoadRow(const float* rows, size_t row) {
    return {hn::Load(D(), rows + row * kRow), hn::Load(D(), rows + row * kRow + kLanes)};
}
HWY_INLINE void StoreRow(C x, float* rows, size_t row) {
    hn::Store(x.re, D(), rows + row * kRow);
    hn::Store(x.im, D(), rows + row * kRow + kLanes);
}
inline void ClearRows(float* rows, size_t first, size_t end) {
    for (size_t row = first; row < end; ++row) StoreRow(ZeroC(), rows, row);
}

// Neighbours in an ordinary complex array, one to a lane.
HWY_INLINE C LoadComplex(const std::complex<float>* from) {
    const float* floats = reinterpret_cast<const float*>(from);
#if HWY_TARGET == HWY_AVX2
    // Shuffles across the middle of a vector are slow here, so the loads do that part.
    const __m256 a = _mm256_loadu2_m128(floats + 8, floats),
                 b = _mm256_loadu2_m128(floats + 12, floats + 4);
    return {V{_mm256_shuffle_ps(a, b, 0x88)}, V{_mm256_shuffle_ps(a, b, 0xDD)}};
#else
    C x;
    hn::LoadInterleaved2(D(), floats, x.re, x.im);
    return x;
#endif
}
HWY_INLINE void StoreComplex(C x, std::complex<float>* to) {
    hn::StoreInterleaved2(x.re, x.im, D(), reinterpret_cast<float*>(to));
}

// The even and the odd lanes of `low` followed by `high`.
HWY_INLINE C Unzip(V low, V high) {
#if HWY_TARGET == HWY_SCALAR
    return {low, high};
#else
    return {hn::ConcatEven(D(), high, low), hn::ConcatOdd(D(), high, low)};
#endif
}

// Swaps the roles of vector and lane in a square tile.
HWY_INLINE void Transpose(V (&tile)[kLanes]) {
#pragma GCC unroll 4
    for (size_t width = 1; width < kLanes; width *= 2) {
        V next[kLanes];
#pragma GCC unroll 8
        for (size_t i = 0; 2 * i + 1 < kLanes; ++i) {
            const C halves = Unzip(tile[2 * i], tile[2 * i + 1]);
            next[i] = halves.re;
            next[i + kLanes / 2] = halves.im;
        }
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) tile[i] = next[i];
    }
}

// Lane i is the sum of the lanes of vector(first + i).
template <size_t kCount = kLanes, typename Vector>
HWY_INLINE V Totals(size_t first, const Vector& vector) {
    if constexpr (kCount == 1) {
        return vector(first);
    } else {
        const V low = Totals<kCount / 2>(first, vector);
        const V high = Totals<kCount / 2>(first + kCount / 2, vector);
#if HWY_TARGET == HWY_AVX2
        // Only the last step crosses the middle of a vector.
        if constexpr (kCount == kLanes) {
            return hn::Add(hn::ConcatLowerLower(D(), high, low),
                           hn::ConcatUpperUpper(D(), high, low));
        }
        const C halves{V{_mm256_shuffle_ps(low.raw, high.raw, 0x88)},
                       V{_mm256_shuffle_ps(low.raw, high.raw, 0xDD)}};
#else
        const C halves = Unzip(low, high);
#endif
        return hn::Add(halves.re, halves.im);
    }
}

constexpr size_t RoundUp(size_t count, size_t multiple) {
    return (count + multiple - 1) / multiple * multiple;
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif

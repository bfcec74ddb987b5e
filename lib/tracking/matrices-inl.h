// Complex lanes, and products and sums of the matrices in plan.h.
#if defined(DOPPLERBEAM_TRACKING_MATRICES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_MATRICES_INL_H
#undef DOPPLERBEAM_TRACKING_MATRICES_INL_H
#else
#define DOPPLERBEAM_TRACKING_MATRICES_INL_H
#endif

#include <hwy/highway.h>

#include "tracking/plan.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, kMaxLanes>;
using V = hn::Vec<Tag>;
constexpr Tag d;
constexpr size_t kLanes = hn::MaxLanes(d);
constexpr bool kManyRegisters = kLanes == 16;

HWY_INLINE V Get(const float* from) { return hn::Load(d, from); }
HWY_INLINE void Put(V value, float* to) { hn::Store(value, d, to); }
HWY_INLINE V All(float value) { return hn::Set(d, value); }
HWY_INLINE float Sum(V value) { return hn::GetLane(hn::SumOfLanes(d, value)); }

struct C {
    V re, im;
};

HWY_INLINE C Get(const Matrix& m, size_t row, size_t column) {
    return {Get(m.re(row) + column), Get(m.im(row) + column)};
}
HWY_INLINE void Put(C value, const Matrix& m, size_t row, size_t column) {
    Put(value.re, m.re(row) + column);
    Put(value.im, m.im(row) + column);
}
HWY_INLINE C All(Complex value) { return {All(value.real()), All(value.imag())}; }
HWY_INLINE Complex Sum(C value) { return {Sum(value.re), Sum(value.im)}; }
HWY_INLINE C Nothing() { return {hn::Zero(d), hn::Zero(d)}; }
HWY_INLINE C Plus(C a, C b) { return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)}; }
HWY_INLINE C Minus(C a, C b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
HWY_INLINE C Times(C a, V b) { return {hn::Mul(a.re, b), hn::Mul(a.im, b)}; }
HWY_INLINE C Over(C a, V b) { return Times(a, hn::Div(All(1.0f), b)); }
HWY_INLINE C TimesPlus(C a, V b, C sum) {
    return {hn::MulAdd(a.re, b, sum.re), hn::MulAdd(a.im, b, sum.im)};
}
HWY_INLINE C Times(C a, C b) {
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
HWY_INLINE C TimesPlus(C a, C b, C sum) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
// Re(conj(a) b), and conj(a) b.
HWY_INLINE V Dot(C a, C b) { return hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re)); }
HWY_INLINE C ConjTimes(C a, C b) {
    return {Dot(a, b), hn::NegMulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
HWY_INLINE C Reversed(C a) { return {hn::Reverse(d, a.re), hn::Reverse(d, a.im)}; }
HWY_INLINE V Norm(C a) { return Dot(a, a); }

// Sets each vector of `out` to value(row, column).
template <class Value>
HWY_INLINE void Fill(const Matrix out, Value value) {
    for (size_t row = 0; row < out.rows; ++row) {
        for (size_t column = 0; column < out.width; column += kLanes) {
            Put(value(row, column), out, row, column);
        }
    }
}

// The sum of value(row, column) over the vectors of a matrix of this shape.
template <class Value>
HWY_INLINE float SumOver(const Matrix shape, Value value) {
    V sum = hn::Zero(d);
    for (size_t row = 0; row < shape.rows; ++row) {
        for (size_t column = 0; column < shape.width; column += kLanes) {
            sum = hn::Add(sum, value(row, column));
        }
    }
    return Sum(sum);
}

// Halves the lanes of each of `kCount` rows until one vector holds a sum for each row.
template <size_t kCount, class RowSum>
HWY_INLINE V Gathered(size_t first, RowSum& row_sum) {
#if HWY_TARGET != HWY_SCALAR
    if constexpr (kCount > 1) {
        const V low = Gathered<kCount / 2>(first, row_sum);
        const V high = Gathered<kCount / 2>(first + kCount / 2, row_sum);
        return hn::Add(hn::ConcatEven(d, high, low), hn::ConcatOdd(d, high, low));
    }
#endif
    return row_sum(first);
}

// out[row] = the sum of value(row, column) along each row. The rows are padded to a whole vector.
template <class Value>
HWY_INLINE void SumRows(const Matrix shape, float* out, Value value) {
    auto row_sum = [&](size_t row) HWY_ATTR {
        V sum = value(row, 0);
        for (size_t column = kLanes; column < shape.width; column += kLanes) {
            sum = hn::Add(sum, value(row, column));
        }
        return sum;
    };
    for (size_t row = 0; row < shape.rows; row += kLanes)
        Put(Gathered<kLanes>(row, row_sum), out + row);
}

// A real matrix product. The left factor's element (i, k) is left[i row_step + k depth_step].
struct Product {
    const float* left;
    size_t row_step, depth_step, depth;
    const float* right;  // (depth, columns)
    size_t columns;
    float* out;  // (rows, columns)
};

template <size_t kRows, size_t kVectors>
HWY_INLINE void MultiplyTiles(const Product p, size_t row, size_t rows, size_t column) {
    for (; row + kRows <= rows; row += kRows) {
        V sums[kRows][kVectors];
        for (auto& line : sums) {
            for (V& sum : line) sum = hn::Zero(d);
        }
        const float *left = p.left + row * p.row_step, *right = p.right + column;
        for (size_t k = 0; k < p.depth; ++k, left += p.depth_step, right += p.columns) {
            V factors[kVectors];
            for (size_t v = 0; v < kVectors; ++v) factors[v] = Get(right + v * kLanes);
            for (size_t i = 0; i < kRows; ++i) {
                const V scale = All(left[i * p.row_step]);
                for (size_t v = 0; v < kVectors; ++v)
                    sums[i][v] = hn::MulAdd(scale, factors[v], sums[i][v]);
            }
        }
        for (size_t i = 0; i < kRows; ++i) {
            for (size_t v = 0; v < kVectors; ++v) {
                Put(sums[i][v], p.out + (row + i) * p.columns + column + v * kLanes);
            }
        }
    }
    if constexpr (kRows > 1) MultiplyTiles<kRows / 2, kVectors>(p, row, rows, column);
}

HWY_NOINLINE inline void Multiply(const Product& p, size_t rows) {
    size_t column = 0;
    if constexpr (kManyRegisters) {
        for (; column + 5 * kLanes <= p.columns; column += 5 * kLanes)
            MultiplyTiles<4, 5>(p, 0, rows, column);
        for (; column + 4 * kLanes <= p.columns; column += 4 * kLanes)
            MultiplyTiles<4, 4>(p, 0, rows, column);
    }
    for (; column + 2 * kLanes <= p.columns; column += 2 * kLanes) {
        MultiplyTiles<kManyRegisters ? 8 : 6, 2>(p, 0, rows, column);
    }
    if (column < p.columns) MultiplyTiles<8, 1>(p, 0, rows, column);
}

// A complex matrix times a real, square one. `out` must not be `left`.
HWY_INLINE void Multiply(const Matrix& left, const float* right, const Matrix& out) {
    Multiply({left.data, left.width, 1, left.width, right, out.width, out.data}, 2 * out.rows);
}

// Solves square x = sides in place, by Gauss-Jordan elimination, for a positive definite `square`.
HWY_NOINLINE inline void Solve(float* square, const Matrix sides) {
    const size_t width = padded(sides.rows), length = 2 * sides.width;
    for (size_t pivot = 0; pivot < sides.rows; ++pivot) {
        const float inverse = 1 / square[pivot * width + pivot];
        for (size_t row = 0; row < sides.rows; ++row) {
            if (row == pivot) continue;
            const V factor = All(square[row * width + pivot] * inverse);
            const auto subtract = [&](float* from, const float* what) HWY_ATTR {
                Put(hn::NegMulAdd(factor, Get(what), Get(from)), from);
            };
            for (size_t i = pivot / kLanes * kLanes; i < width; i += kLanes) {
                subtract(square + row * width + i, square + pivot * width + i);
            }
            for (size_t i = 0; i < length; i += kLanes)
                subtract(sides.re(row) + i, sides.re(pivot) + i);
        }
    }
    Fill(sides, [&](size_t row, size_t column) HWY_ATTR {
        return Times(Get(sides, row, column), All(1 / square[row * width + row]));
    });
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

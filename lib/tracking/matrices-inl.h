// Complex lanes, and products and sums of the matrices in plan.h.
#if defined(DOPPLERBEAM_TRACKING_MATRICES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_MATRICES_INL_H
#undef DOPPLERBEAM_TRACKING_MATRICES_INL_H
#else
#define DOPPLERBEAM_TRACKING_MATRICES_INL_H
#endif

#include <hwy/highway.h>

#include "lanes-inl.h"
#include "tracking/plan.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;
static_assert(kMaxLanes % kLanes == 0);
constexpr D d;
constexpr bool kManyRegisters = kLanes == 16;

HWY_INLINE V Get(const float* from) { return hn::Load(d, from); }
HWY_INLINE void Put(V value, float* to) { hn::Store(value, d, to); }
HWY_INLINE C Get(const Matrix& m, size_t row, size_t column) {
    return {Get(m.re(row) + column), Get(m.im(row) + column)};
}
HWY_INLINE void Put(C value, const Matrix& m, size_t row, size_t column) {
    Put(value.re, m.re(row) + column);
    Put(value.im, m.im(row) + column);
}
HWY_INLINE C Over(C a, V b) { return Times(a, hn::Div(Splat(1.0f), b)); }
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
    return Total(sum);
}

inline void Clear(const Matrix& m) { std::fill_n(m.data, m.floats(), 0.0f); }

// The real part of the sum of conj(a) b.
inline float Inner(const Matrix a, const Matrix b) {
    return SumOver(a, [=](size_t row, size_t column)
                          HWY_ATTR { return Dot(Get(a, row, column), Get(b, row, column)); });
}

// out = a + factor b. `out` may be either.
inline void Combine(const Matrix a, float factor, const Matrix b, const Matrix out) {
    Fill(out, [=](size_t row, size_t column) HWY_ATTR {
        return TimesPlus(Get(b, row, column), Splat(factor), Get(a, row, column));
    });
}

// out[row] = the sum of value(row, column) along each row. The rows are padded to a whole vector.
template <class Value>
HWY_INLINE void SumRows(const Matrix shape, float* out, Value value) {
    const auto row_sum = [&](size_t row) HWY_ATTR {
        V sum = value(row, 0);
        for (size_t column = kLanes; column < shape.width; column += kLanes) {
            sum = hn::Add(sum, value(row, column));
        }
        return sum;
    };
    for (size_t row = 0; row < shape.rows; row += kLanes) Put(Totals(row, row_sum), out + row);
}

// A real matrix product. The left factor's element (i, k) is left[i row_step + k depth_step].
struct Product {
    const float* left;
    size_t row_step, depth_step, depth;
    const float* right;  // (depth, width)
    size_t width;
    float* out;  // (rows, width)

    // The same product, with only the terms from `first` up to `end` in each sum.
    Product terms(size_t first, size_t end) const {
        return {left + first * depth_step, row_step, depth_step, end - first,
                right + first * width,     width,    out};
    }
};

template <size_t kRows, size_t kVectors>
HWY_INLINE void MultiplyTile(const Product p, size_t row, size_t column) {
    V sums[kRows][kVectors];
    for (auto& line : sums) {
        for (V& sum : line) sum = hn::Zero(d);
    }
    // Four rows share a pointer. The compiler would keep one for each, more than there are
    // registers.
    const float *left[(kRows + 3) / 4], *right = p.right + column;
    for (size_t i = 0; i < kRows; i += 4) left[i / 4] = p.left + (row + i) * p.row_step;
    for (size_t k = p.depth; k--; right += p.width) {
        V factors[kVectors];
        for (size_t v = 0; v < kVectors; ++v) factors[v] = Get(right + v * kLanes);
        for (size_t i = 0; i < kRows; ++i) {
            const V scale = Splat(left[i / 4][i % 4 * p.row_step]);
            for (size_t v = 0; v < kVectors; ++v)
                sums[i][v] = hn::MulAdd(scale, factors[v], sums[i][v]);
        }
        for (const float*& rows : left) {
            rows += p.depth_step;
            asm("" : "+r"(rows));
        }
    }
    for (size_t i = 0; i < kRows; ++i) {
        for (size_t v = 0; v < kVectors; ++v)
            Put(sums[i][v], p.out + (row + i) * p.width + column + v * kLanes);
    }
}

// Covers the rows with tiles of nearly equal height, since a low tile waits on its own sums.
template <size_t kRows, size_t kVectors>
HWY_NOINLINE void MultiplyTiles(const Product& product, size_t row, size_t rows, size_t column) {
    const Product p = product;
    for (size_t tiles = (rows - row + kRows - 1) / kRows; rows - row > tiles * (kRows - 1);
         --tiles, row += kRows) {
        MultiplyTile<kRows, kVectors>(p, row, column);
    }
    if constexpr (kRows > 1) {
        if (row < rows) MultiplyTiles<kRows - 1, kVectors>(product, row, rows, column);
    }
}

// Computes the columns from `column` up to `end`, in whole vectors.
HWY_NOINLINE inline void Multiply(const Product& p, size_t rows, size_t column, size_t end) {
    end = RoundUp(end, kLanes);
    if constexpr (kManyRegisters) {
        for (; column + 5 * kLanes <= end; column += 5 * kLanes)
            MultiplyTiles<4, 5>(p, 0, rows, column);
        for (; column + 4 * kLanes <= end; column += 4 * kLanes)
            MultiplyTiles<4, 4>(p, 0, rows, column);
    }
    if ((end - column) / kLanes % 2 && column + 3 * kLanes <= end) {
        MultiplyTiles<kManyRegisters ? 8 : 4, 3>(p, 0, rows, column);
        column += 3 * kLanes;
    }
    for (; column + 2 * kLanes <= end; column += 2 * kLanes)
        MultiplyTiles<kManyRegisters ? 8 : 6, 2>(p, 0, rows, column);
    if (column < end) MultiplyTiles<8, 1>(p, 0, rows, column);
}

HWY_INLINE void Multiply(const Product& p, size_t rows) { Multiply(p, rows, 0, p.width); }

// A complex matrix times a real, square one. `out` must not be `left`.
HWY_INLINE void Multiply(const Matrix& left, const float* right, const Matrix& out) {
    Multiply({left.data, left.width, 1, left.width, right, out.width, out.data}, 2 * left.rows);
}

// The same with any complex one, in the real form that beam_plan.h describes.
HWY_INLINE void MultiplyComplex(const Matrix& left, const float* right, const Matrix& out) {
    const size_t floats = 2 * left.width;
    Multiply({left.data, floats, 1, floats, right, 2 * out.width, out.data}, left.rows);
}

// Inverts a positive definite (size, padded(size)) `square` in place, by Gauss-Jordan elimination.
HWY_NOINLINE inline void Invert(float* square, size_t size) {
    const size_t width = padded(size);
    for (size_t pivot = 0; pivot < size; ++pivot) {
        const V inverse = Splat(1 / square[pivot * width + pivot]);
        const size_t home = pivot / kLanes * kLanes;
        // The pivot's own column holds every row's factor, so it changes last.
        for (size_t step = kLanes, used = RoundUp(size, kLanes); step <= used; step += kLanes) {
            const size_t column = home + step < used ? home + step : home + step - used;
            const auto at_pivot = hn::Eq(hn::Iota(d, column), Splat(static_cast<float>(pivot)));
            const V scaled =
                hn::Mul(hn::IfThenElse(at_pivot, Splat(1.0f), Get(square + pivot * width + column)),
                        inverse);
            for (size_t row = 0; row < size; ++row) {
                float* values = square + row * width;
                Put(hn::NegMulAdd(Splat(values[pivot]), scaled,
                                  hn::IfThenZeroElse(at_pivot, Get(values + column))),
                    values + column);
            }
            Put(scaled, square + pivot * width + column);
        }
    }
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

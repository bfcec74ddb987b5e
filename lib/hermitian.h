// The eigenvalues and eigenvectors of a small Hermitian matrix.
//
// Each inner loop runs along a row, and is inlined so that it takes its caller's instruction set.
#pragma once

#include <hwy/base.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>
#include <vector>

namespace gr::dopplerbeam {

class Eigensystem {
public:
    using Wide = std::complex<double>;

    // Of a row-major (size, size) matrix whose squares stay within double precision.
    HWY_INLINE Eigensystem(std::vector<Wide> matrix, size_t size)
        : size_(size), values_(size), couplings_(size), vectors_(size * size), order_(size) {
        for (size_t i = 0; i < size; ++i) vectors_[i * size + i] = 1;
        Reflect(matrix.data());
        Diagonalise();
        std::iota(order_.begin(), order_.end(), 0);
        if (!std::isfinite(std::accumulate(values_.begin(), values_.end(), 0.0))) return;
        std::sort(order_.begin(), order_.end(),
                  [&](size_t a, size_t b) { return values_[a] > values_[b]; });
    }

    // By falling value. A vector has `size` entries, and unit length.
    double value(size_t rank) const { return values_[order_[rank]]; }
    const Wide* vector(size_t rank) const { return &vectors_[order_[rank] * size_]; }

    // to += factor * from
    static HWY_INLINE void AddTimes(Wide factor, const Wide* HWY_RESTRICT from, size_t count,
                                    Wide* HWY_RESTRICT to) {
        for (size_t i = 0; i < count; ++i) to[i] += factor * from[i];
    }

private:
    // Householder's reflections leave three diagonals, and turning the basis makes them real.
    HWY_INLINE void Reflect(Wide* matrix) {
        const size_t n = size_;
        std::vector<Wide> memory(3 * n);
        Wide turn = 1;
        for (size_t k = 0; k < n; ++k) {
            values_[k] = matrix[k * n + k].real();
            Wide* own = &vectors_[k * n];
            for (size_t i = 0; i < n; ++i) own[i] *= turn;
            // The reflection is I - v v^H on the rest. `normal` is conj(v), as the row has it.
            const size_t rest = n - k - 1;
            Wide *normal = memory.data(), *pushed = normal + n, *image = pushed + n;
            std::copy_n(matrix + k * n + k + 1, rest, normal);
            double square = 0;
            for (size_t i = 0; i < rest; ++i) square += std::norm(normal[i]);
            couplings_[k] = std::sqrt(square);
            if (!(square > 0)) continue;
            const double lead = std::sqrt(std::norm(normal[0]));
            const Wide phase = lead > 0 ? normal[0] / lead : 1;
            turn *= -std::conj(phase);
            normal[0] += phase * couplings_[k];
            const double scale = 1 / std::sqrt(square + lead * couplings_[k]);
            for (size_t i = 0; i < rest; ++i) normal[i] *= scale;

            Wide *block = matrix + (k + 1) * n + k + 1, *basis = own + n;
            std::fill_n(pushed, 2 * n, 0);
            for (size_t i = 0; i < rest; ++i) {
                AddTimes(normal[i], block + i * n, rest, pushed);
                AddTimes(std::conj(normal[i]), basis + i * n, n, image);
            }
            double along = 0;
            for (size_t i = 0; i < rest; ++i) along += (std::conj(normal[i]) * pushed[i]).real();
            AddTimes(-along / 2, normal, rest, pushed);
            for (size_t i = 0; i < rest; ++i) {
                AddTimes(-std::conj(normal[i]), pushed, rest, block + i * n);
                AddTimes(-std::conj(pushed[i]), normal, rest, block + i * n);
                AddTimes(-normal[i], image, n, basis + i * n);
            }
        }
    }

    // QR steps with Wilkinson's shift. They take about two for each value.
    HWY_INLINE void Diagonalise() {
        double largest = 0;
        for (size_t i = 0; i < size_; ++i)
            largest = std::max(largest, std::abs(values_[i]) + couplings_[i]);
        const auto coupled = [&](size_t i) { return std::abs(couplings_[i]) > 1e-16 * largest; };
        for (size_t end = size_, steps = 30 * size_; end > 1 && steps;) {
            if (!coupled(end - 2)) {
                --end;
                continue;
            }
            size_t first = end - 2;
            while (first && coupled(first - 1)) --first;
            Step(first, end - 1);
            --steps;
        }
    }

    HWY_INLINE void Step(size_t first, size_t last) {
        double *d = values_.data(), *e = couplings_.data();
        const double half = (d[last - 1] - d[last]) / 2, square = e[last - 1] * e[last - 1];
        const double shift =
            d[last] - square / (half + std::copysign(std::sqrt(half * half + square), half));
        double x = d[first] - shift, bulge = e[first];
        for (size_t k = first; k < last; ++k) {
            const double length = std::sqrt(x * x + bulge * bulge);
            const double c = length > 0 ? x / length : 1, s = length > 0 ? bulge / length : 0;
            if (k > first) e[k - 1] = length;
            const double gap = d[k + 1] - d[k], moved = s * (s * gap + 2 * c * e[k]);
            d[k] += moved, d[k + 1] -= moved;
            x = e[k] = c * s * gap + (c * c - s * s) * e[k];
            if (k + 1 < last) bulge = s * e[k + 1], e[k + 1] *= c;
            double* HWY_RESTRICT one = reinterpret_cast<double*>(&vectors_[k * size_]);
            double* HWY_RESTRICT other = one + 2 * size_;
            for (size_t i = 0, count = 2 * size_; i < count; ++i) {
                const double kept = one[i];
                one[i] = c * kept + s * other[i];
                other[i] = c * other[i] - s * kept;
            }
        }
    }

    size_t size_;
    std::vector<double> values_, couplings_;  // the diagonal, and the one beside it
    std::vector<Wide> vectors_;               // one in each row
    std::vector<size_t> order_;
};

}  // namespace gr::dopplerbeam

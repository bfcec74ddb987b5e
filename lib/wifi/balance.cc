// The view of the antennas in which no direction is stronger than another.
#include <gnuradio/dopplerbeam/wifi.h>

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::wifi {
namespace {

using Wide = std::complex<double>;
using Matrix = Wide[kMostMixes][kMostMixes];

// A direction counts as this share of the strongest at least.
constexpr double kRounding = 1e-6;
constexpr size_t kMostSweeps = 30;

// Jacobi's rotations, which leave the eigenvalues on the diagonal of a correlation matrix.
void diagonalise(Matrix& matrix, Matrix& vectors, size_t size) {
    for (size_t i = 0; i < size; ++i) vectors[i][i] = 1;
    for (size_t sweep = 0, turned = 1; turned && sweep < kMostSweeps; ++sweep) {
        turned = 0;
        for (size_t p = 0; p < size; ++p) {
            for (size_t q = p + 1; q < size; ++q) {
                const double coupling = std::sqrt(std::norm(matrix[p][q]));
                if (!(coupling > 1e-3 * kRounding)) continue;
                const double ratio = (matrix[q][q] - matrix[p][p]).real() / (2 * coupling);
                const double tangent =
                    1 / (ratio + std::copysign(std::sqrt(1 + ratio * ratio), ratio));
                const double cosine = 1 / std::sqrt(1 + tangent * tangent);
                const Wide sine = matrix[p][q] * (tangent * cosine / coupling);
                const auto rotate = [cosine](Wide& x, Wide& y, Wide by) {
                    const Wide first = cosine * x - std::conj(by) * y;
                    y = by * x + cosine * y;
                    x = first;
                };
                for (size_t i = 0; i < size; ++i) rotate(matrix[i][p], matrix[i][q], sine);
                for (size_t i = 0; i < size; ++i)
                    rotate(matrix[p][i], matrix[q][i], std::conj(sine));
                for (size_t i = 0; i < size; ++i) rotate(vectors[i][p], vectors[i][q], sine);
                ++turned;
            }
        }
    }
}

}  // namespace

double balance(const Sample* samples, size_t count, size_t antennas, size_t mixes, Wide* covariance,
               Sample* view) {
    Matrix matrix = {}, vectors = {};
    double trace = 0;
    for (size_t a = 0; a < mixes; ++a) {
        for (size_t b = a; b < mixes; ++b) {
            Wide sum = 0;
            for (size_t n = 0; n < count; ++n) {
                sum += std::conj(Wide(samples[n * antennas + a])) * Wide(samples[n * antennas + b]);
            }
            matrix[b][a] = std::conj(sum), matrix[a][b] = sum;
        }
        trace += matrix[a][a].real();
    }
    size_t live[kMostMixes], size = 0;
    double scales[kMostMixes];
    for (size_t a = 0; a < mixes; ++a) {
        Wide* row = covariance + a * mixes;
        for (size_t b = 0; b < mixes; ++b)
            row[b] = row[b] / 2.0 + matrix[a][b] / (trace > 0 ? trace : 1);
        if (row[a].real() > 0) scales[size] = 1 / std::sqrt(row[a].real()), live[size++] = a;
    }
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j < size; ++j) {
            matrix[i][j] = covariance[live[i] * mixes + live[j]] * scales[i] * scales[j];
        }
    }
    diagonalise(matrix, vectors, size);

    double strongest = 0, most = 1, gains[kMostMixes];
    for (size_t i = 0; i < size; ++i) strongest = std::max(strongest, matrix[i][i].real());
    for (size_t i = 0; i < size; ++i) {
        gains[i] = 1 / std::sqrt(std::max(matrix[i][i].real() / strongest, kRounding));
        most = std::max(most, gains[i]);
    }
    std::fill_n(view, mixes * mixes, 0);
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j < size; ++j) {
            Wide sum = 0;
            for (size_t k = 0; k < size; ++k)
                sum += vectors[i][k] * gains[k] * std::conj(vectors[j][k]);
            view[live[i] * mixes + live[j]] = Sample(sum * scales[i]);
        }
    }
    return most * most;
}

}  // namespace gr::dopplerbeam::wifi

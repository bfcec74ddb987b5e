// The view of the antennas in which no direction is stronger than another.
#include <gnuradio/dopplerbeam/wifi.h>

#include <algorithm>
#include <cmath>

#include "hermitian.h"

namespace gr::dopplerbeam::wifi {
namespace {

using Wide = std::complex<double>;
using Matrix = Wide[kMostMixes][kMostMixes];

// A direction counts as this share of the strongest at least.
constexpr double kRounding = 1e-6;

}  // namespace

double balance(const Sample* samples, size_t count, size_t antennas, size_t mixes, Wide* covariance,
               Sample* view) {
    Matrix matrix = {};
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
    std::vector<Wide> correlations(size * size);
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j < size; ++j) {
            correlations[i * size + j] =
                covariance[live[i] * mixes + live[j]] * scales[i] * scales[j];
        }
    }
    const Eigensystem directions(std::move(correlations), size);

    double most = 1, gains[kMostMixes];
    for (size_t i = 0; i < size; ++i) {
        gains[i] = 1 / std::sqrt(std::max(directions.value(i) / directions.value(0), kRounding));
        most = std::max(most, gains[i]);
    }
    std::fill_n(view, mixes * mixes, 0);
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j < size; ++j) {
            Wide sum = 0;
            for (size_t k = 0; k < size; ++k)
                sum += directions.vector(k)[i] * gains[k] * std::conj(directions.vector(k)[j]);
            view[live[i] * mixes + live[j]] = Sample(sum * scales[i]);
        }
    }
    return most * most;
}

}  // namespace gr::dopplerbeam::wifi

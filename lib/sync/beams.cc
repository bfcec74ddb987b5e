// Beams that each see one Doppler shift, from the prefixes alone.
//
// A wave with the array response a and the frequency f adds a·a^H·exp(j 2 pi f) to the covariance
// of the symbols' ends with their prefixes. The basis in which that is most nearly diagonal parts
// the waves by frequency, whatever the antennas' places and gains.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::sync {
namespace {

using Wide = std::complex<double>;
using Row = std::array<Wide, kCluster>;
using Matrix = std::array<Row, kCluster>;

constexpr int kSweeps = 3;  // of Jacobi rotations, each over all planes
// Of each antenna's power, added to it: whitening then lifts no direction's noise by over 10 dB.
constexpr double kLoading = 0.1;

Matrix product(const Matrix& left, const Matrix& right, size_t width) {
    Matrix result{};
    for (size_t p = 0; p < width; ++p) {
        for (size_t i = 0; i < width; ++i) {
            for (size_t q = 0; q < width; ++q) result[p][q] += left[p][i] * right[i][q];
        }
    }
    return result;
}

// The inverse Cholesky factor of a loaded covariance, of which only the lower triangle is read. A
// silent antenna's row is 0.
Matrix whitening(Matrix factor, size_t width) {
    Matrix inverse{};
    for (size_t p = 0; p < width; ++p) {
        double left = factor[p][p].real() * (1 + kLoading);
        inverse[p][p] = 1;
        for (size_t q = 0; q < p; ++q) {
            for (size_t i = 0; i < q; ++i) factor[p][q] -= factor[p][i] * std::conj(factor[q][i]);
            factor[p][q] *= inverse[q][q];
            left -= std::norm(factor[p][q]);
            for (size_t i = 0; i <= q; ++i) inverse[p][i] -= factor[p][q] * inverse[q][i];
        }
        for (Wide& value : inverse[p]) value *= left > 0 ? 1 / std::sqrt(left) : 0;
    }
    return inverse;
}

struct Covariance {
    Matrix whitening;
    Matrix lagged;  // of the whitened antennas
    double chance;  // its squared norm where nothing repeats
};

Covariance prefix_covariance(const Correlator& correlator, const Sample* start, size_t width) {
    const size_t antennas = correlator.antennas, body = correlator.subcarriers * antennas;
    const double count = std::max<size_t>(correlator.prefixes.size(), 1);
    Matrix lagged{}, power{}, adjoint{};
    Row early{}, late{};
    const auto add_power = [&](const Sample* row) {
        for (size_t p = 0; p < width; ++p) {
            for (size_t q = 0; q <= p; ++q) power[p][q] += Wide(row[p]) * std::conj(Wide(row[q]));
        }
    };
    for (size_t n = 0; n < correlator.subcarriers; ++n)
        add_power(start + (correlator.groups[0].windows[0] + n) * antennas);
    for (int64_t place : correlator.prefixes) {
        const Sample* row = start + place * antennas;
        add_power(row + body);
        for (size_t p = 0; p < width; ++p) {
            const Wide end = row[body + p];
            early[p] += row[p];
            late[p] += end;
            for (size_t q = 0; q < width; ++q) lagged[p][q] += end * std::conj(Wide(row[q]));
        }
    }
    const Matrix white = whitening(power, width);
    double energy = width;  // that is left of the whitened antennas' without the loading
    for (size_t p = 0; p < width; ++p) {
        for (size_t q = 0; q < width; ++q) {
            lagged[p][q] -= late[p] * std::conj(early[q]) / count;  // DC repeats as well
            adjoint[q][p] = std::conj(white[p][q]);
            energy -= kLoading * std::norm(white[p][q]) * power[q][q].real();
        }
        energy -= white[p][p] == 0.0;
    }
    const double variance = energy / (correlator.subcarriers + correlator.prefixes.size());
    return {white, product(product(white, lagged, width), adjoint, width),
            count * variance * variance};
}

// Turns `matrix` into B·matrix·B^H, with the unitary B that leaves the most on its diagonal, and
// returns B. Each rotation is the best in its plane (Cardoso and Souloumiac, 1996).
Matrix diagonalise(Matrix& matrix, size_t width) {
    Matrix basis{};
    for (size_t p = 0; p < width; ++p) basis[p][p] = 1;
    const auto rotate_plane = [&](size_t p, size_t q) {
        const Wide along = matrix[p][p] - matrix[q][q], across = matrix[p][q] + matrix[q][p],
                   skew = Wide(0, 1) * (matrix[q][p] - matrix[p][q]);
        Wide phase = std::conj(std::sqrt(along * along + across * across + skew * skew));
        if ((along * phase).real() < 0) phase = -phase;
        const double x = (along * phase).real();
        const Wide yz((across * phase).real(), (skew * phase).real());
        const double lead = x + std::sqrt(x * x + std::norm(yz));
        if (!(lead > 0)) return;
        const double cosine = 1 / std::sqrt(1 + std::norm(yz / lead));
        const auto turn = [cosine](Wide& a, Wide& b, Wide sine) {
            const Wide first = cosine * a + sine * b;
            b = cosine * b - std::conj(sine) * a;
            a = first;
        };
        const Wide sine = yz / lead * cosine;
        for (size_t i = 0; i < width; ++i) {
            turn(matrix[p][i], matrix[q][i], sine);
            turn(basis[p][i], basis[q][i], sine);
        }
        for (size_t i = 0; i < width; ++i) turn(matrix[i][p], matrix[i][q], std::conj(sine));
    };
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
        for (size_t p = 0; p < width; ++p) {
            for (size_t q = p + 1; q < width; ++q) rotate_plane(p, q);
        }
    }
    return basis;
}

}  // namespace

Clusters clusters_for(const Correlator& correlator, size_t used) {
    const size_t count = std::max<size_t>(1, (used + kCluster / 2) / kCluster);
    return {count, std::min(kCluster, correlator.antennas / count)};
}

std::vector<Beam> find_beams(const Correlator& correlator, const Sample* start, size_t used) {
    const auto [count, width] = clusters_for(correlator, used);
    std::vector<Beam> beams;
    std::vector<Wide> diagonal;
    Wide mean;
    double norm = 0, chance = 0;
    for (size_t cluster = 0; cluster < count; ++cluster) {
        const size_t first = cluster * correlator.antennas / count;
        Covariance covariance = prefix_covariance(correlator, start + first, width);
        const Matrix basis =
            product(diagonalise(covariance.lagged, width), covariance.whitening, width);
        chance += covariance.chance;
        for (size_t p = 0; p < width; ++p) {
            Beam& beam = beams.emplace_back(Beam{first});
            for (size_t q = 0; q < width; ++q) {
                beam.weights[q] = Sample(basis[p][q]);
                norm += std::norm(covariance.lagged[p][q]);
            }
            mean += diagonal.emplace_back(covariance.lagged[p][p]) / double(count * width);
        }
    }
    // Noise parts the beams' frequencies too, so they are drawn to their mean by the share of the
    // spread that chance explains, as in the estimator of James and Stein.
    const double spread = norm - beams.size() * std::norm(mean);
    const double trust = spread > chance ? 1 - chance / spread : 0;
    double total = 0;
    for (Wide& value : diagonal) {
        value = mean + trust * (value - mean);
        total += std::abs(value);
    }
    for (size_t b = 0; std::isnormal(total) && b < beams.size(); ++b) {
        beams[b].frequency = std::arg(diagonal[b]) / (2 * M_PI);
        beams[b].weight = beams.size() * std::abs(diagonal[b]) / total;
    }
    return beams;
}

}  // namespace gr::dopplerbeam::sync

// Finds the interferers in a frame's snapshots, and whitens them.
#include <gnuradio/dopplerbeam/lone.h>

#include <cmath>

#include "hermitian.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lone/suppress.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

using Wide = std::complex<double>;

// The noise counts as this share of the strongest direction at least.
constexpr double kLeastRest = 1e-7;

HWY_NOINLINE Eigensystem Decompose(std::vector<Wide> matrix, size_t size) {
    return {std::move(matrix), size};
}

// The mean of y y^H over the snapshots y of the `live` antennas.
std::vector<Wide> Covariance(const Sample* snapshots, size_t count, size_t antennas,
                             const std::vector<size_t>& live) {
    const size_t size = live.size();
    std::vector<Wide> sums(size * size), row(size);
    for (size_t n = 0; n < count; ++n) {
        for (size_t a = 0; a < size; ++a) row[a] = std::conj(snapshots[n * antennas + live[a]]);
        for (size_t a = 0; a < size; ++a) {
            Eigensystem::AddTimes(std::conj(row[a]) * (1.0 / count), row.data(), size,
                                  &sums[a * size]);
        }
    }
    return sums;
}

// One round, on the antennas that are live. It refines `found.noises`, and renews the vectors.
void Factor(std::vector<Wide> covariance, size_t count, double margin, Interference& found) {
    const size_t size = found.noises.size();
    std::vector<double> scales(size);
    for (size_t a = 0; a < size; ++a) scales[a] = 1 / std::sqrt(found.noises[a]);
    double left = 0, rest = 0;
    for (size_t a = 0; a < size; ++a) {
        for (size_t b = 0; b < size; ++b) covariance[a * size + b] *= scales[a] * scales[b];
        left += covariance[a * size + a].real();
    }
    const Eigensystem directions = Decompose(std::move(covariance), size);
    found.count = 0;
    for (size_t rank = 1; rank < size && rank <= count / 3; ++rank) {
        left -= directions.value(rank - 1);
        const double level = std::max(left, kLeastRest * directions.value(0)) / (size - rank);
        const double chance =
            (1 + std::sqrt((size - rank + 1.0) / count)) / (1 - std::sqrt(1.0 * rank / count));
        if (directions.value(rank - 1) > margin * chance * chance * level)
            found.count = rank, rest = level;
    }
    found.vectors.resize(size * found.count);
    for (size_t a = 0; a < size; ++a) {
        // An antenna's own noise shows only as far as the interferers leave it a dimension.
        double own = 0;
        for (size_t j = 0; j < size; ++j) {
            const Wide entry = directions.vector(j)[a];
            own += std::norm(entry) * (j < found.count ? rest : std::max(directions.value(j), 0.0));
            if (j < found.count)
                found.vectors[a * found.count + j] =
                    entry * (std::sqrt(directions.value(j) - rest) / scales[a]);
        }
        found.noises[a] *= own / (1 - 1.0 * found.count / count);
    }
}

// With the noise at unit power, an interferer of power p is scaled by 1 / sqrt(1 + p).
void Whiten(Interference& found, const float* floors, Sample* whitening, Sample* unmixing) {
    const size_t antennas = found.noises.size(), rank = found.count;
    std::vector<double> sizes(antennas);
    std::vector<Wide> level(antennas * rank), products(rank * rank), axes(rank * antennas);
    size_t live = 0;
    for (size_t a = 0; a < antennas; ++a) {
        found.noises[a] = std::max(found.noises[a], std::pow(floors[a], 2));
        sizes[a] = std::sqrt(found.noises[a]);
        if (!(sizes[a] > 0)) continue;
        ++live;
        Wide* own = &level[a * rank];
        Eigensystem::AddTimes(1 / sizes[a], &found.vectors[a * rank], rank, own);
        for (size_t j = 0; j < rank; ++j)
            Eigensystem::AddTimes(std::conj(own[j]), own, rank, &products[j * rank]);
    }
    const Eigensystem mixes = Decompose(std::move(products), rank);
    std::vector<double> growths(rank);
    for (size_t j = 0; j < rank; ++j) {
        const double power = std::max(mixes.value(j), 0.0);
        growths[j] = std::sqrt(1 + power);
        found.loss -= power / (1 + power) / live;
        for (size_t i = 0; i < antennas * rank; ++i)
            axes[j * antennas + i / rank] += level[i] * mixes.vector(j)[i % rank];
    }
    std::vector<Wide> down(antennas), up(antennas);
    for (size_t a = 0; a < antennas; ++a) {
        if (!(sizes[a] > 0)) continue;
        for (size_t b = 0; b < antennas; ++b) down[b] = up[b] = a == b;
        for (size_t j = 0; j < rank; ++j) {
            const Wide* direction = &axes[j * antennas];  // of length sqrt(p)
            const Wide share = std::conj(direction[a]) / (1 + growths[j]);
            Eigensystem::AddTimes(share / -growths[j], direction, antennas, down.data());
            Eigensystem::AddTimes(share, direction, antennas, up.data());
        }
        for (size_t b = 0; b < antennas; ++b) {
            whitening[a * antennas + b] = Sample(down[b] / sizes[a]);
            unmixing[a * antennas + b] = Sample(up[b] * sizes[b]);
        }
    }
}

Interference Suppress(const Sample* snapshots, size_t count, size_t antennas, const float* floors,
                      double margin, size_t rounds, Sample* whitening, Sample* unmixing) {
    std::vector<size_t> live;
    Interference among;
    for (size_t a = 0; a < antennas; ++a) {
        double power = 0;
        for (size_t n = 0; n < count; ++n)
            power += std::norm(Wide(snapshots[n * antennas + a])) / count;
        if (!std::isfinite(power + floors[a])) return {};
        if (power > 0) live.push_back(a), among.noises.push_back(power);
    }
    const std::vector<Wide> covariance = Covariance(snapshots, count, antennas, live);
    for (size_t round = 0; round < rounds && (among.count || !round); ++round)
        Factor(covariance, count, margin, among);
    if (!among.count) return {};
    Interference found{among.count, std::vector<Wide>(antennas * among.count),
                       std::vector<double>(antennas)};
    for (size_t a = 0; a < live.size(); ++a) {
        std::copy_n(&among.vectors[a * found.count], found.count,
                    &found.vectors[live[a] * found.count]);
        found.noises[live[a]] = among.noises[a];
    }
    Whiten(found, floors, whitening, unmixing);
    return found;
}

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lone {

HWY_EXPORT(Suppress);

Interference suppress(const Sample* snapshots, size_t count, size_t antennas, const float* floors,
                      double margin, size_t rounds, Sample* whitening, Sample* unmixing) {
    return HWY_DYNAMIC_DISPATCH(Suppress)(snapshots, count, antennas, floors, margin, rounds,
                                          whitening, unmixing);
}

}  // namespace gr::dopplerbeam::lone
#endif

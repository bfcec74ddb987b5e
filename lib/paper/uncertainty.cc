// What noise leaves open: of the frequencies, and of the combined cells.
#include <gnuradio/dopplerbeam/paper.h>

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::paper {

void deviations(const Minima& fit, const float* energies, const std::complex<double>* ring,
                const Doubt& doubt, float* out) {
    const double least_determinant = std::pow(doubt.prior_std, -4);
    for (size_t f = 0; f < fit.frames; ++f) {
        const float* information = fit.information + 4 * f;
        const double doppler = information[0], cross = information[1], offset = information[3];
        const double determinant = std::max(doppler * offset - cross * cross, least_determinant);
        double sum = 0;
        std::complex<double> turned = 0;
        for (size_t q = 0, at = f * fit.branches; q < fit.branches; ++q, ++at) {
            const double signal = double{energies[at]} - fit.costs[at] - doubt.rank * fit.noise[f];
            sum += ring[q] == 0.0 ? 0 : signal;
            turned += ring[q] * signal;
        }
        const double total = std::abs(sum), spread = total - std::abs(turned);
        const bool slow = std::abs(fit.point[2 * f]) < doubt.near_rest;
        const double leakage = total * (slow ? doubt.leakage_near_rest : doubt.leakage);
        const double open =
            doubt.prior_std * std::pow(leakage / std::max(spread, leakage + 1e-30), doubt.order);
        out[2 * f] = std::sqrt(offset / determinant + open * open);
        out[2 * f + 1] = std::sqrt(doppler / determinant + std::pow(open * cross / offset, 2));
    }
}

void unbias(const float* power, const float* residual, size_t frames, const PilotFits& pilot,
            float least_share, float noise_floor, float* noise, float* scales, float* predicted,
            double* snr) {
    const size_t count = pilot.subcarriers;
    const float antennas = pilot.antennas, spare = pilot.spare * antennas;
    for (size_t f = 0; f < frames; ++f, power += count, scales += count, predicted += count) {
        const float level = noise[f] = std::max(residual[f] / spare, noise_floor);
        double sum = 0;
        for (size_t k = 0; k < count; ++k) {
            const float error = level * pilot.leverage[k];
            const float signal = std::max(power[k] - antennas * error, least_share * power[k]);
            scales[k] = 1 / signal;
            predicted[k] = (level * power[k] * scales[k] + error) * scales[k];
            sum += signal * pilot.power[k];
        }
        snr[f] = sum / count / (antennas * level);
    }
}

}  // namespace gr::dopplerbeam::paper

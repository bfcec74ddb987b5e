// The antennas' weights: for a unit level, and then for each subarray.
#include <gnuradio/dopplerbeam/paper.h>

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <numeric>
#include <vector>

namespace gr::dopplerbeam::paper {
namespace {

using Wide = std::complex<double>;

double power(Wide x) { return x.real() * x.real() + x.imag() * x.imag(); }

double quadratic(const Complex* form, const std::vector<Wide>& x) {
    Wide sum = 0;
    for (const Wide left : x) {
        for (const Wide right : x) sum += std::conj(left) * Wide(*form++) * right;
    }
    return sum.real();
}

}  // namespace

void unit_weights(const float* levels, const Complex* inverse_gains, size_t frames, size_t antennas,
                  double silence, Complex* weights) {
    for (size_t f = 0; f < frames; ++f, levels += antennas, weights += antennas) {
        double sum = 0;
        for (size_t r = 0; r < antennas; ++r)
            sum += power(Wide(inverse_gains[r]) * double{levels[r]});
        const double norm = std::sqrt(sum);
        const float scale = norm > silence ? 1 / norm : 0;
        for (size_t r = 0; r < antennas; ++r)
            weights[r] = inverse_gains[r] * (levels[r] > 0 ? scale : 0);
    }
}

void even_form(const Complex* costs, const Subarrays& array, Complex* forms, double* scales) {
    const size_t count = array.count, size = array.antennas / count;
    const Complex* weight = array.weights;
    for (size_t f = 0; f < array.frames; ++f, scales += count) {
        for (size_t k = 0; k < count; ++k) {
            scales[k] = 0;
            for (size_t r = 0; r < size; ++r) scales[k] += power(*weight++);
        }
        const double whole = std::accumulate(scales, scales + count, 0.0);
        for (size_t k = 0; k < count; ++k)
            scales[k] = scales[k] > 0 ? std::sqrt(whole / scales[k]) : 0;
        Complex* form = forms + f * count * count;
        float trace = 1;
        for (size_t k = 0; k < count; ++k) {
            for (size_t l = 0; l < count; ++l)
                form[k * count + l] = Wide(*costs++) * scales[k] * scales[l];
            trace += std::abs(form[k * count + k]);
        }
        for (size_t k = 0; k < count; ++k) form[k * count + k] += scales[k] ? 0 : trace;
    }
}

void taper(const Complex* modes, const Complex* forms, const double* scales, const Subarrays& array,
           const Tapers& tapers, Complex* tapered) {
    const size_t count = array.count, size = array.antennas / count;
    std::vector<Wide> candidate(count), best(count);
    const Complex* weight = array.weights;
    for (size_t f = 0; f < array.frames; ++f, modes += count, scales += count) {
        const auto phasor = [&](size_t k) {
            return modes[k] == Complex() ? Wide(1) : Wide(modes[k]) / std::sqrt(power(modes[k]));
        };
        double least = 0, least_error = INFINITY;
        for (size_t t = tapers.count; t-- > 0;) {
            double whole = 0, peakedness = 0;
            for (size_t k = 0; k < count; ++k) {
                const double level =
                    std::pow(std::max(power(modes[k]), 1e-24), tapers.powers[t] / 2);
                candidate[k] = scales[k] ? level * phasor(k) : 0;
                whole += power(candidate[k]);
            }
            for (Wide& factor : candidate) {
                factor /= std::sqrt(std::max(whole, DBL_MIN));
                peakedness += power(factor) * power(factor);
            }
            const double cost = quadratic(forms + f * count * count, candidate);
            if (t + 1 == tapers.count) least = cost;
            const double error = peakedness * (std::abs(least) + tapers.leakage * (cost - least));
            if (!(error > least_error)) least_error = error, best = candidate;
        }
        const size_t first =
            std::find_if(scales, scales + count, [](double s) { return s > 0; }) - scales;
        const Wide back = std::conj(phasor(first % count));
        for (size_t k = 0; k < count; ++k) {
            const Complex factor(best[k] * scales[k] * back);
            for (size_t r = 0; r < size; ++r) *tapered++ = *weight++ * factor;
        }
    }
}

}  // namespace gr::dopplerbeam::paper

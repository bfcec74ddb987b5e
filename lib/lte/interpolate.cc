// The conventional channel estimator. Lanes take symbols in the transform, and subcarriers after
// it.
#include <gnuradio/dopplerbeam/lte.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lte/interpolate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"
#include "opaque/symbols-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lte::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

constexpr size_t kTogether = 4;  // antennas that share each load of a filter
constexpr float kLeastGain = 1e-30f;

HWY_INLINE float Norm(Complex x) { return x.real() * x.real() + x.imag() * x.imag(); }

class Interpolator {
public:
    Interpolator(const Interpolation& tables, size_t antennas)
        : t_(tables),
          antennas_(antennas),
          size_(tables.size),
          apart_(size_ + 1),
          fft_(size_),
          measured_(tables.ports.size()),
          precisions_(antennas),
          weights_(antennas) {
        size_t rows = 0;
        for (const Pilots& port : t_.ports) rows = std::max(rows, port.rows);
        // Both in whole rows, since the size is a multiple of the lanes.
        const size_t cells = antennas * t_.symbols * size_;
        const size_t smoothed = kSpans * rows * antennas * size_;
        rows_ = KeptRows<Interpolator>((antennas + 1) * apart_ + (cells + smoothed) / kLanes);
        spectrum_ = rows_ + antennas * apart_ * kRow;
        cells_ = reinterpret_cast<Complex*>(spectrum_ + apart_ * kRow);
        smoothed_ = cells_ + cells;
    }

    // Measures a subframe, and gives the design that suits it.
    size_t Sound(const Complex* samples, size_t index) {
        Transform(samples);
        std::vector<double> powers(antennas_), noises(antennas_);
        double freedom = 0;
        for (size_t p = 0; p < t_.ports.size(); ++p) {
            Measure(t_.ports[p], index, measured_[p], powers, noises);
            freedom += t_.ports[p].freedom;
        }
        double signal = noise_ = 0;
        for (size_t a = 0; a < antennas_; ++a) {
            noises[a] = std::max(noises[a] / freedom, kCleanest * powers[a]);
            precisions_[a] = noises[a] > 0 ? 1 / noises[a] : 0;
            noise_ += noises[a] / antennas_, signal += powers[a] * precisions_[a] / antennas_;
        }
        for (size_t a = 0; a < antennas_; ++a) weights_[a] = noise_ * precisions_[a];
        const double steps = signal > 1 ? 10 * std::log10(signal) / kDesignStepDb : 0;
        return std::min(steps + 0.5, kDesigns - 1.0);
    }

    // Gives the mean of one over the variances.
    double Match(size_t design, Complex* cells, float* variances) {
        const size_t count = t_.starts[t_.symbols];
        double total = 0;
        for (size_t p = 0; p < t_.ports.size(); ++p) {
            const Pilots& port = t_.ports[p];
            const auto [filters, freedoms] = port.designs[design];
            for (size_t i = 0; i < kSpans * port.rows; ++i) {
                Apply(filters + i * port.comb * size_, port.comb, size_,
                      &measured_[p][i % port.rows * antennas_ * port.comb],
                      smoothed_ + i * antennas_ * size_);
            }
            const size_t best = LeastRisk(port, measured_[p], freedoms);
            total += Combine(port, best / kLines, best % kLines, cells + p * count,
                             variances + p * count);
        }
        return total / (t_.ports.size() * count);
    }

private:
    // Into (antennas, symbols, size) cells.
    HWY_NOINLINE void Transform(const Complex* samples) {
        const V scale = Splat(1 / std::sqrt(1.0f * size_));
        for (size_t first = 0; first < t_.symbols; first += kLanes) {
            const size_t used = std::min(kLanes, t_.symbols - first), length = size_ * antennas_;
            ToLanes([=](size_t lane) { return samples + (first + lane) * length; }, used, size_,
                    antennas_, apart_, rows_);
            for (size_t a = 0; a < antennas_; ++a) {
                const float* from = rows_ + a * apart_ * kRow;
                fft_.Transform([=](size_t n) HWY_ATTR { return LoadRow(from, n); },
                               [=, to = spectrum_](size_t k, C x)
                                   HWY_ATTR { StoreRow(Times(x, scale), to, k); });
                FromLanes(spectrum_, used, size_, 1, apart_, Cells(a, first));
            }
        }
    }

    Complex* Cells(size_t antenna, size_t symbol) const {
        return cells_ + (antenna * t_.symbols + symbol) * size_;
    }

    // The (rows, antennas, comb) channel. Adds to each antenna's mean power, and its noise's
    // energy.
    void Measure(const Pilots& port, size_t index, std::vector<Complex>& measured,
                 std::vector<double>& powers, std::vector<double>& noises) const {
        const size_t comb = port.comb, padded = RoundUp(comb, kSizeMultiple);
        measured.resize(port.rows * antennas_ * comb);
        for (size_t row = 0; row < port.rows; ++row) {
            const Complex* inverse = port.inverse + (index * port.rows + row) * comb;
            Complex* channel = &measured[row * antennas_ * comb];
            for (size_t a = 0; a < antennas_; ++a) {
                const Complex* cells = Cells(a, port.symbols[row]);
                for (size_t i = 0; i < comb; ++i)
                    channel[a * comb + i] = cells[port.bins[row * comb + i]] * inverse[i];
            }
            Apply(port.residual + row * comb * padded, comb, padded, channel, smoothed_);
            for (size_t a = 0; a < antennas_; ++a) {
                double power = 0;
                for (size_t i = 0; i < comb; ++i)
                    power += Norm(channel[a * comb + i]),
                        noises[a] += Norm(smoothed_[a * padded + i]);
                powers[a] += power / (comb * port.rows * t_.ports.size());
            }
        }
    }

    // (antennas, width) from the (antennas, comb) `channel`, through a (comb, width) `filter`.
    HWY_NOINLINE void Apply(const Complex* filter, size_t comb, size_t width,
                            const Complex* channel, Complex* to) const {
        for (size_t k = 0; k < width; k += kLanes) {
            for (size_t first = 0; first < antennas_; first += kTogether) {
                const Complex* own[kTogether];
                C sums[kTogether];
                for (size_t a = 0; a < kTogether; ++a)
                    own[a] = channel + std::min(first + a, antennas_ - 1) * comb, sums[a] = ZeroC();
                for (size_t i = 0; i < comb; ++i) {
                    const C column = LoadComplex(filter + i * width + k);
#pragma GCC unroll 4
                    for (size_t a = 0; a < kTogether; ++a)
                        sums[a] = TimesPlus(column, Splat(own[a][i]), sums[a]);
                }
#pragma GCC unroll 4
                for (size_t a = 0; a < kTogether; ++a) {
                    if (first + a < antennas_) StoreComplex(sums[a], to + (first + a) * width + k);
                }
            }
        }
    }

    // The span and line, as one index, with the least of Stein's estimates of the error.
    size_t LeastRisk(const Pilots& port, const std::vector<Complex>& measured,
                     const double* freedoms) const {
        const size_t rows = port.rows, apart = antennas_ * size_;
        const double live = antennas_ - std::count(precisions_.begin(), precisions_.end(), 0.0);
        double risks[kSpans * kLines];
        for (size_t choice = 0; choice < kSpans * kLines; ++choice) {
            risks[choice] = 2 * live * freedoms[choice];
            const Complex* channel = measured.data();
            for (size_t row = 0; row < rows; ++row) {
                const float* line = Line(port, choice % kLines, port.symbols[row]);
                for (size_t a = 0; a < antennas_; ++a) {
                    const Complex* smoothed =
                        smoothed_ + choice / kLines * rows * apart + a * size_;
                    float error = 0;
                    for (size_t i = 0; i < port.comb; ++i) {
                        const Complex* at = smoothed + port.bins[row * port.comb + i];
                        Complex miss = -*channel++;
                        for (size_t r = 0; r < rows; ++r) miss += at[r * apart] * line[r];
                        error += Norm(miss);
                    }
                    risks[choice] += error * precisions_[a];
                }
            }
        }
        return std::min_element(risks, risks + kSpans * kLines) - risks;
    }

    const float* Line(const Pilots& port, size_t line, size_t symbol) const {
        return port.lines + (line * t_.symbols + symbol) * port.rows;
    }

    // Gives the sum of one over the variances.
    HWY_NOINLINE double Combine(const Pilots& port, size_t span, size_t line, Complex* cells,
                                float* variances) const {
        const Complex* smoothed = smoothed_ + span * port.rows * antennas_ * size_;
        Complex* outputs = reinterpret_cast<Complex*>(rows_);
        float *errors = spectrum_, *gains = errors + size_;
        const float noise = std::max<float>(noise_, kLeastGain);
        double total = 0;
        for (size_t symbol = 0; symbol < t_.symbols; ++symbol) {
            const float* shares = Line(port, line, symbol);
            for (size_t k = 0; k < size_; k += kLanes) {
                C sum = ZeroC();
                V gain = hn::Zero(D());
                for (size_t a = 0; a < antennas_; ++a) {
                    C channel = ZeroC();
                    for (size_t r = 0; r < port.rows; ++r) {
                        if (shares[r] == 0) continue;
                        const C known = LoadComplex(smoothed + (r * antennas_ + a) * size_ + k);
                        channel = TimesPlus(known, Splat(shares[r]), channel);
                    }
                    const C weighted = Times(channel, Splat(weights_[a]));
                    sum = ConjTimesPlus(weighted, LoadComplex(Cells(a, symbol) + k), sum);
                    gain = DotPlus(weighted, channel, gain);
                }
                gain = hn::Max(gain, Splat(kLeastGain));
                const V inverse = hn::Div(Splat(1.0f), gain);
                StoreComplex(Times(sum, inverse), outputs + k);
                hn::Store(hn::Mul(inverse, Splat(noise)), D(), errors + k);
                hn::Store(gain, D(), gains + k);
            }
            for (int32_t i = t_.starts[symbol]; i < t_.starts[symbol + 1]; ++i) {
                const int32_t k = t_.bins[i];
                cells[i] = outputs[k], variances[i] = errors[k], total += gains[k];
            }
        }
        return total / noise;
    }

    const Interpolation& t_;
    const size_t antennas_, size_, apart_;
    Fft fft_;
    std::vector<std::vector<Complex>> measured_;
    std::vector<double> precisions_;
    std::vector<float> weights_;
    double noise_ = 0;
    float *rows_, *spectrum_;
    Complex *cells_, *smoothed_;  // the latter (spans, rows, antennas, size)
};

size_t Interpolate(const Interpolation& tables, const Subframes& batch, size_t* lacking) {
    Interpolator interpolator(tables, batch.antennas);
    const size_t samples = tables.symbols * tables.size * batch.antennas;
    const size_t cells = tables.ports.size() * tables.starts[tables.symbols];
    for (size_t i = 0; i < batch.count; ++i) {
        const size_t design = interpolator.Sound(batch.samples + i * samples, batch.indices[i]);
        for (const Pilots& port : tables.ports) {
            if (!port.designs[design].filters) return *lacking = design, i;
        }
        batch.snrs[i] =
            interpolator.Match(design, batch.cells + i * cells, batch.variances + i * cells) /
            batch.antennas;
    }
    return batch.count;
}

}  // namespace gr::dopplerbeam::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lte {

HWY_EXPORT(Interpolate);

size_t interpolate(const Interpolation& tables, const Subframes& batch, size_t* lacking) {
    return HWY_DYNAMIC_DISPATCH(Interpolate)(tables, batch, lacking);
}

}  // namespace gr::dopplerbeam::lte
#endif

// What a frame's tracked channel tells of motion. Frequencies are in subcarrier spacings.
#if defined(DOPPLERBEAM_LONE_MOTION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LONE_MOTION_INL_H
#undef DOPPLERBEAM_LONE_MOTION_INL_H
#else
#define DOPPLERBEAM_LONE_MOTION_INL_H
#endif

#include <cmath>

#include "lone/fading-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

// The spread is read at the lag at which a path at that spread has turned this far, in radians.
// Gaussian, flat and ring spectra of one spread then differ by under 5 %.
constexpr double kReadingTurn = 0.8;
// Fewer echoes than this meet at some lag by chance, whoever moves.
constexpr size_t kFewestEchoes = 4;
// The most that an antenna's channel may differ from the one that its neighbour met, as a share of
// the power. And it must differ kSharpness times as much at a lag that is off by a quarter.
constexpr double kLargestMisfit = 0.04, kSharpness = 3;
// A slip of the sample clock that the frame does not show by itself may be this large. It is fitted
// to second order, at the lags whose misfit is small enough for that.
constexpr double kLargestSlip = 60e-6, kNearMisfit = 0.4;
// Times at which the neighbours are compared.
constexpr size_t kMostTimes = 48;

// The sum of conj(a) b over (rows, 2, width) taps, added to `sum`.
HWY_INLINE C AddProducts(const float* a, const float* b, size_t rows, size_t width, C sum) {
    for (size_t m = 0; m < width; m += kLanes) {
        // Four sums, which do not wait for each other.
        C straight = ZeroC(), crossed = ZeroC();
        for (size_t at = m, end = 2 * width * rows; at < end; at += 2 * width) {
            straight = TimesPlus(GetC(b + at, width), Get(a + at), straight);
            crossed = TimesPlus(GetC(b + at, width), Get(a + at + width), crossed);
        }
        sum = Plus(sum, MinusJ(straight, crossed));
    }
    return sum;
}

// How many eigenvalues of a Hermitian matrix exceed `floor`, by Sylvester's law of inertia.
inline size_t CountAbove(std::vector<std::complex<double>> matrix, size_t size, double floor) {
    size_t count = 0;
    for (size_t i = 0; i < size; ++i) {
        const double pivot = matrix[i * size + i].real() - floor;
        count += pivot > 0;
        for (size_t j = i + 1; j < size; ++j) {
            const auto factor = std::conj(matrix[i * size + j]) * (1 / pivot);
            for (size_t k = j; k < size; ++k) matrix[j * size + k] -= factor * matrix[i * size + k];
        }
    }
    return count;
}

// Reads the concluded taps of a Fading.
class Motion {
public:
    Motion(const Format& format, const Fading& fading, size_t antennas, size_t modes)
        : format_(format),
          fading_(fading),
          antennas_(antennas),
          modes_(modes),
          width_(fading.width),
          energies_(format.symbols + 1),
          pace_(format.times[format.symbols - 1] - format.times[format.symbols - 2]) {
        for (size_t s = 0; s < format.symbols; ++s) {
            const float* taps = fading.measured(s);
            energies_[s + 1] =
                energies_[s] + Total(AddProducts(taps, taps, antennas, width_, ZeroC()).re);
        }
    }

    // The centre of the Doppler spectrum.
    double MeanFrequency() const { return std::arg(Correlation(1)) / (2 * M_PI * Span(1)); }

    // Its root mean square width, from how the correlation falls. `expected` chooses the lag.
    double Spread(double expected) const {
        const double wanted = std::round(kReadingTurn / (2 * M_PI * expected * pace_));
        const size_t lag = std::max(1.0, std::min<double>(wanted, 2 * format_.symbols / 3));
        const double size = std::clamp(std::abs(Correlation(lag)), 1e-3, 1.0);
        return std::sqrt(2 * std::log(1 / size)) / (2 * M_PI * Span(lag));
    }

    // The array's doppler if the frame proves it, and otherwise NaN. While all else is still, each
    // antenna meets the channel that the one ahead has met, gap / doppler later and up to their
    // gains. A moving sender or scatterer spoils that match.
    double OwnDoppler(const Neighbours& neighbours, const Sample* unmixing, const float* slopes,
                      double spread) {
        // A doppler of over four spreads leaves the echoes too close in angle. The match needs some
        // overlap.
        const double symbols = neighbours.gap / (spread * pace_);
        if (!neighbours.count || modes_ < kFewestEchoes || !(symbols < 3 * format_.symbols))
            return NAN;
        const size_t stride = std::max(1.0, 3 * symbols / kMostTimes);
        Unmix(unmixing, stride);
        const std::vector<double> misfits =
            Misfits(neighbours, slopes, kLargestSlip * stride * pace_ * kSubcarriers);
        const long best = std::min_element(misfits.begin(), misfits.end()) - misfits.begin();
        const long size = misfits.size(), lag = best - size / 2,
                   aside = std::max(1L, std::abs(lag) / 4);
        if (!lag || best < aside || best + aside >= size) return NAN;
        // The least lies between two lags, on a parabola.
        const double before = misfits[best - 1], after = misfits[best + 1];
        const double shift = (before - after) / (2 * (before + after - 2 * misfits[best]));
        const double least = misfits[best] - shift * (before - after) / 4;
        const double rivals = std::min(misfits[best - aside], misfits[best + aside]);
        if (!(least < std::min(kLargestMisfit, rivals / kSharpness))) return NAN;
        if (Echoes(misfits[best]) < kFewestEchoes) return NAN;
        return neighbours.gap / ((lag + shift) * stride * pace_);
    }

private:
    // The correlation coefficient at a lag in symbols, and that lag's mean time.
    std::complex<double> Correlation(size_t lag) const {
        const size_t count = format_.symbols - lag;
        C sum = ZeroC();
        for (size_t s = 0; s < count; ++s) {
            const C own = AddProducts(fading_.measured(s), fading_.measured(s + lag), antennas_,
                                      width_, ZeroC());
            sum = Plus(sum, own);
        }
        const double power = std::sqrt(energies_[count] * (energies_.back() - energies_[lag]));
        return std::complex<double>(Total(sum)) / power;
    }
    double Span(size_t lag) const {
        double sum = 0;
        for (size_t s = lag; s < format_.symbols; ++s)
            sum += format_.times[s] - format_.times[s - lag];
        return sum / (format_.symbols - lag);
    }

    float* taps(size_t time, size_t antenna) const {
        return unmixed_ + (antenna * times_ + time) * 2 * width_;
    }

    // The antennas' own channels at every `stride`-th symbol, on a scale near 1.
    void Unmix(const Sample* unmixing, size_t stride) {
        thread_local Kept kept;
        times_ = std::min(kMostTimes, (format_.symbols + stride - 1) / stride);
        unmixed_ = kept.Floats(2 * times_ * fading_.size);
        std::fill_n(unmixed_, times_ * fading_.size, 0.0f);
        float largest = 0;
        for (size_t a = 0; a < antennas_; ++a) {
            largest = std::max(largest, std::abs(unmixing[a * antennas_ + a].real()));
        }
        for (size_t i = 0; i < antennas_ * antennas_; ++i) {
            if (unmixing[i] == Sample()) continue;
            const C weight = Splat(unmixing[i] / largest);
            for (size_t t = 0; t < times_; ++t) {
                const float* from = fading_.measured(t * stride) + i / antennas_ * 2 * width_;
                float* to = taps(t, i % antennas_);
                for (size_t m = 0; m < width_; m += kLanes) {
                    Put(TimesPlus(GetC(from + m, width_), weight, GetC(to + m, width_)), to + m,
                        width_);
                }
            }
        }
    }

    // Puts the taps times Band::slopes after the taps. Returns the variance of the subcarriers'
    // frequency, in radians a sample, as the channel's power weighs them.
    double Slope(const float* slopes) const {
        const size_t rows = antennas_ * times_;
        float* sloped = taps(0, antennas_);
        for (size_t at = 0; at < rows * 2 * width_; at += 2 * width_) {
            const float* own = unmixed_ + at;
            for (size_t m = 0; m < width_; m += kLanes) {
                C sums[2] = {ZeroC(), ZeroC()};
                for (size_t i = 0; i < modes_; i += 2) {
#pragma GCC unroll 2
                    for (size_t j = 0; j < 2; ++j) {
                        sums[j] = TimesPlus(Splat(Sample(own[i + j], own[width_ + i + j])),
                                            Get(slopes + (i + j) * kModes + m), sums[j]);
                    }
                }
                const V kept = hn::IfThenElseZero(hn::FirstN(D(), modes_ - m), Splat(1));
                Put(Times(Plus(sums[0], sums[1]), kept), sloped + at + m, width_);
            }
        }
        const auto sum = [&](const float* a, const float* b) HWY_ATTR {
            return double{Total(AddProducts(a, b, rows, width_, ZeroC()).re)};
        };
        const double energy = sum(unmixed_, unmixed_);
        return sum(sloped, sloped) / energy - std::pow(sum(unmixed_, sloped) / energy, 2);
    }

    // At lag `place` - `reach`: the sum of conj(antenna `behind`) times antenna `ahead`.
    std::complex<double> Match(size_t behind, size_t ahead, size_t place, size_t reach) const {
        const size_t late = place - std::min(place, reach), early = reach - std::min(place, reach);
        return Total(AddProducts(taps(late, behind), taps(early, ahead), times_ - late - early,
                                 width_, ZeroC()));
    }

    // By lag, the share of the antennas behind that those ahead leave unexplained, if the echoes
    // may move by `slip` samples from one time to the next.
    std::vector<double> Misfits(const Neighbours& neighbours, const float* slopes,
                                double slip) const {
        const size_t reach = 3 * times_ / 4;
        std::vector<double> explained(2 * reach + 1), powers(explained.size());
        for (size_t pair = 0; pair < neighbours.count; ++pair) {
            const int64_t* ends = neighbours.pairs + 2 * pair;
            double energies[2][kMostTimes + 1] = {};
            for (size_t end = 0; end < 2; ++end) {
                for (size_t t = 0; t < times_; ++t) {
                    const float* own = taps(t, ends[end]);
                    energies[end][t + 1] =
                        energies[end][t] + Total(AddProducts(own, own, 1, width_, ZeroC()).re);
                }
            }
            for (size_t i = 0; i < explained.size(); ++i) {
                const size_t late = i > reach ? i - reach : 0, early = i < reach ? reach - i : 0;
                const size_t count = times_ - late - early;
                explained[i] += std::norm(Match(ends[0], ends[1], i, reach));
                powers[i] += (energies[0][late + count] - energies[0][late]) *
                             (energies[1][early + count] - energies[1][early]);
            }
        }
        double variance = NAN;
        for (size_t i = 0; i < explained.size(); ++i) {
            if (1 - explained[i] / powers[i] < kNearMisfit) {
                if (std::isnan(variance)) variance = Slope(slopes);
                double gradient = 0;
                for (size_t pair = 0; pair < neighbours.count; ++pair) {
                    const int64_t* ends = neighbours.pairs + 2 * pair;
                    gradient += (std::conj(Match(ends[0], ends[1], i, reach)) *
                                 Match(ends[0], antennas_ + ends[1], i, reach))
                                    .imag();
                }
                const double curvature = variance * explained[i];
                const double moved =
                    std::min(std::abs(gradient) / curvature, slip * std::abs(1.0 * i - reach));
                explained[i] += moved * (2 * std::abs(gradient) - moved * curvature);
            }
            explained[i] = 1 - explained[i] / powers[i];
        }
        return explained;
    }

    // How many independent echoes each hold more than a `share` of the power.
    size_t Echoes(double share) const {
        std::vector<std::complex<double>> products(modes_ * modes_);
        double trace = 0;
        for (size_t i = 0; i < modes_; ++i) {
            HWY_ALIGN float sums[2 * kModes];
            for (size_t m = 0; m < width_; m += kLanes) {
                C sum = ZeroC();
                // Neighbouring times hardly differ.
                for (size_t row = 0; row < antennas_ * times_; row += 4) {
                    const float* own = unmixed_ + row * 2 * width_;
                    const C tap = Splat(Sample(own[i], own[width_ + i]));
                    sum = Plus(sum, ConjTimes(tap, GetC(own + m, width_)));
                }
                Put(sum, sums + m, kModes);
            }
            for (size_t j = 0; j < modes_; ++j)
                products[i * modes_ + j] = {sums[j], sums[kModes + j]};
            trace += sums[i];
        }
        return CountAbove(std::move(products), modes_, share * trace);
    }

    const Format& format_;
    const Fading& fading_;
    size_t antennas_, modes_, width_;
    std::vector<double> energies_;  // of the symbols before each
    double pace_;
    size_t times_ = 0;
    float* unmixed_ = nullptr;
};

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

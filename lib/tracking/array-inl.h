// Between a symbol's samples on the antennas and its spectrum on the Doppler-compensated beams.
#if defined(DOPPLERBEAM_TRACKING_ARRAY_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_ARRAY_INL_H
#undef DOPPLERBEAM_TRACKING_ARRAY_INL_H
#else
#define DOPPLERBEAM_TRACKING_ARRAY_INL_H
#endif

#include <cmath>

#include "fft-inl.h"
#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// Samples are (subcarriers, folded antennas), from Arena::guarded. Spectra are (subcarriers,
// beams).
class MovingArray {
public:
    explicit MovingArray(const Plan& plan)
        : plan_(plan), fft_(plan.subcarriers), turns_(2 * plan.beams) {}

    void allocate(Arena& arena) {
        rotation_ = arena.matrix(plan_.subcarriers, plan_.beams);
        beams_ = arena.matrix(plan_.subcarriers, plan_.beams);
        weighted_ = arena.matrix(plan_.subcarriers, 2 * plan_.pairs);
        steps_ = arena.matrix(plan_.block, plan_.beams);
        scales_ = arena.matrix(2, plan_.pairs);
    }

    // Row `age` turns a channel into that of `age` symbols later.
    const Matrix& steps() const { return steps_; }

    void calibrate(const Complex* scales) {
        for (size_t r = 0; r < plan_.pairs; ++r) {
            scales_.set(0, r, 0.5f * scales[r]);
            scales_.set(1, r, 0.5f * scales[plan_.antennas - 1 - r]);
        }
    }

    void tune(double doppler, double offset) {
        if (doppler == doppler_ && offset == offset_) return;
        doppler_ = doppler, offset_ = offset;
        const size_t count = plan_.subcarriers, beams = plan_.beams;
        for (size_t q = 0; q < beams; ++q) {
            const double rate = 2 * M_PI * (doppler * plan_.cosines[q] + offset);
            turns_[q] = std::polar(1 / std::sqrt(1.0 * count), -rate * (count - 1) / (2 * count));
            turns_[beams + q] = std::polar(1.0, rate / count);
            const std::complex<double> step = std::polar(1.0, rate * plan_.period);
            std::complex<double> power = 1;
            for (size_t age = 0; age < plan_.block; ++age, power *= step)
                steps_.set(age, q, Complex(power));
        }
        for (size_t n = 0; n < count; ++n) {
            for (size_t q = 0; q < beams; ++q) {
                rotation_.set(n, q, Complex(turns_[q]));
                turns_[q] *= turns_[beams + q];
            }
        }
    }

    // Calibrates and folds one symbol.
    HWY_NOINLINE void fold(const Complex* symbol, const Matrix samples) const {
        const size_t antennas = plan_.antennas, pairs = plan_.pairs;
        const Matrix scales = scales_;
        for (size_t n = 0; n < samples.rows; ++n) {
            const Complex* row = symbol + n * antennas;
            float *re = samples.re(n), *im = samples.im(n);
            // Rows are read from both ends, which defeats the processor's own prefetching.
            for (size_t r = 0; r < antennas && n + kRowsAhead < samples.rows; r += kLineSamples)
                __builtin_prefetch(row + kRowsAhead * antennas + r);
            size_t r = 0;
            for (; r + kLanes <= pairs; r += kLanes) {
                const C mirrored = Reversed(LoadComplex(row + antennas - r - kLanes));
                const C a = Times(LoadComplex(row + r), Get(scales, 0, r));
                const C b = Times(mirrored, Get(scales, 1, r));
                Put(Plus(a, b), samples, n, r);
                hn::StoreU(hn::Sub(a.im, b.im), d, re + pairs + r);
                hn::StoreU(hn::Sub(b.re, a.re), d, im + pairs + r);
            }
            for (; r < pairs; ++r) {
                const Complex a = row[r] * scales.at(0, r),
                              b = row[antennas - 1 - r] * scales.at(1, r);
                samples.set(n, r, a + b);
                samples.set(n, pairs + r, {a.imag() - b.imag(), b.real() - a.real()});
            }
        }
    }

    // Calls write(subcarrier, beam, value) with the spectrum. Returns the weighted mean power.
    template <class Write>
    HWY_INLINE float analyse(const Matrix& samples, size_t weighting, Write write) {
        const float power = weigh(samples, weighting);
        const Matrix beams = beams_, rotation = rotation_;
        form_beams();
        for (size_t q = 0; q < beams.width; q += kLanes) {
            fft_.Transform(
                [=](size_t n) HWY_ATTR { return ConjTimes(Get(rotation, n, q), Get(beams, n, q)); },
                [=](size_t k, C value) HWY_ATTR { write(k, q, value); });
        }
        return power;
    }

    HWY_NOINLINE float analyse_into(const Matrix& samples, size_t weighting,
                                    const Matrix spectrum) {
        return analyse(samples, weighting,
                       [=](size_t k, size_t q, C value) HWY_ATTR { Put(value, spectrum, k, q); });
    }

    // The samples that a row of `cells` gives through a channel's (subcarriers, beams) `response`.
    HWY_NOINLINE void synthesise(const Matrix response, const Matrix cells, const Matrix& samples) {
        const Matrix beams = beams_, rotation = rotation_;
        for (size_t q = 0; q < beams.width; q += kLanes) {
            fft_.Inverse([=](size_t k)
                             HWY_ATTR { return Times(Get(response, k, q), Splat(cells.at(0, k))); },
                         [=](size_t n, C value)
                             HWY_ATTR { Put(Times(value, Get(rotation, n, q)), beams, n, q); });
        }
        sum_beams(samples);
    }

    // Adds to (3, antennas) `sums`: Σ conj(samples - residual) residual, and Σ |residual|².
    HWY_NOINLINE void measure(const Matrix samples, const Matrix residual, float* sums) const {
        const size_t antennas = plan_.antennas, pairs = plan_.pairs;
        for (size_t first = 0; first < pairs; first += kLanes) {
            for (const float side : {1.0f, -1.0f}) {
                const auto unfolded = [&](const Matrix& m, size_t n) HWY_ATTR {
                    const C odd{hn::LoadU(d, m.re(n) + pairs + first),
                                hn::LoadU(d, m.im(n) + pairs + first)};
                    return TimesPlus(odd, Splat(Complex(0, side)), Get(m, n, first));
                };
                C products = ZeroC();
                V power = hn::Zero(d);
                for (size_t n = 0; n < samples.rows; ++n) {
                    const C error = unfolded(residual, n);
                    products = Plus(products, ConjTimes(Minus(unfolded(samples, n), error), error));
                    power = hn::Add(power, Norm(error));
                }
                HWY_ALIGN float lanes[3][kLanes];
                Put(products.re, lanes[0]), Put(products.im, lanes[1]), Put(power, lanes[2]);
                for (size_t r = first; r < HWY_MIN(first + kLanes, side > 0 ? pairs : antennas / 2);
                     ++r) {
                    const size_t antenna = side > 0 ? r : antennas - 1 - r;
                    for (size_t i = 0; i < 3; ++i)
                        sums[i * antennas + antenna] += lanes[i][r - first];
                }
            }
        }
    }

private:
    static constexpr size_t kFewPairs = 4, kRowsAhead = 8, kLineSamples = 64 / sizeof(Complex);

    // Mirrored beams share their products with the even and with the odd columns, which halves the
    // work. This many beams at either end do so; a vector across the middle cannot.
    size_t mirrored_beams() const {
        return plan_.pairs > kFewPairs ? plan_.beams / 2 / kLanes * kLanes : 0;
    }

    // Each of the `count` first beams gains `sign` times its mirror image, which loses as much of
    // it.
    HWY_NOINLINE void cross_mirrors(size_t count, float sign) const {
        const Matrix beams = beams_;
        const V factor = Splat(sign);
        for (size_t q = 0; q < count; q += kLanes) {
            float *first = beams.data + q, *last = beams.data + beams.width - kLanes - q;
            for (size_t at = 0; at < beams.floats(); at += beams.width) {
                const V low = Get(first + at), high = Get(last + at);
                Put(hn::MulAdd(factor, hn::Reverse(d, high), low), first + at);
                Put(hn::NegMulAdd(factor, hn::Reverse(d, low), high), last + at);
            }
        }
    }

    void form_beams() const {
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * plan_.subcarriers;
        const size_t ends = mirrored_beams();
        const Product all{weighted_.data, weighted_.width, 1,          2 * pairs,
                          plan_.to_beams, width,           beams_.data};
        if (2 * ends < width) Multiply(all, rows, ends, width - ends);
        if (!ends) return;
        Multiply(all.terms(0, pairs), rows, 0, ends);
        Multiply(all.terms(pairs, 2 * pairs), rows, width - ends, width);
        cross_mirrors(ends, -1);
    }

    void sum_beams(const Matrix& samples) const {
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * plan_.subcarriers;
        const size_t ends = pairs % kLanes ? 0 : mirrored_beams();
        const Product all{beams_.data,       width,         1,           width,
                          plan_.to_antennas, samples.width, samples.data};
        if (!ends) return Multiply(all, rows, 0, 2 * pairs);
        cross_mirrors(ends, 1);
        Multiply(all.terms(0, width - ends), rows, 0, pairs);
        Multiply(all.terms(ends, width), rows, pairs, 2 * pairs);
    }

    // Unequal weights mix each column with its partner. Loads that miss the partner meet a zero.
    HWY_NOINLINE float weigh(const Matrix samples, size_t weighting) {
        const size_t pairs = plan_.pairs, width = samples.width;
        const float* mixing = plan_.mixing + weighting * 3 * width;
        const Matrix weighted = weighted_;
        V power = hn::Zero(d);
        for (size_t r = 0; r < 2 * pairs; r += kLanes) {
            const V self = Get(mixing + r), above = Get(mixing + width + r),
                    below = Get(mixing + 2 * width + r);
            const auto partner = [&](const float* at) HWY_ATTR {
                return hn::MulAdd(above, hn::LoadU(d, at + pairs),
                                  hn::Mul(below, hn::LoadU(d, at - pairs)));
            };
            for (size_t n = 0; n < samples.rows; ++n) {
                const C plain = Get(samples, n, r);
                const C mixed{hn::MulSub(self, plain.re, partner(samples.im(n) + r)),
                              hn::MulAdd(self, plain.im, partner(samples.re(n) + r))};
                Put(mixed, weighted, n, r);
                power = hn::Add(power, Dot(plain, mixed));
            }
        }
        return Total(power) / samples.rows;
    }

    const Plan& plan_;
    Matrix rotation_, beams_, weighted_, steps_, scales_;
    Fft fft_;
    std::vector<std::complex<double>> turns_;
    double doppler_ = NAN, offset_ = NAN;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

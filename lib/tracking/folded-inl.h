// Between the antennas and the beams, for an array that is its own mirror image.
#if defined(DOPPLERBEAM_TRACKING_FOLDED_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_FOLDED_INL_H
#undef DOPPLERBEAM_TRACKING_FOLDED_INL_H
#else
#define DOPPLERBEAM_TRACKING_FOLDED_INL_H
#endif

#include "tracking/antennas-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// It takes a quarter of the general products. Samples come from Arena::guarded.
class FoldedAntennas final : public Antennas {
public:
    explicit FoldedAntennas(const BeamPlan& plan) : plan_(plan) {}

    void allocate(Arena& arena) override {
        weighted_ = arena.matrix(plan_.subcarriers, plan_.columns);
        scales_ = arena.matrix(2, plan_.pairs);
    }

    void calibrate(const Complex* scales) override {
        for (size_t r = 0; r < plan_.pairs; ++r) {
            scales_.set(0, r, 0.5f * scales[r]);
            scales_.set(1, r, 0.5f * scales[plan_.antennas - 1 - r]);
        }
    }

    void load(const Complex* symbol, const Matrix samples) const override {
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

    float form_beams(const Matrix samples, size_t weighting, const Matrix beams) const override {
        const float power = weigh(samples, weighting);
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * plan_.subcarriers;
        const size_t ends = mirrored_beams();
        const Product all{weighted_.data, weighted_.width, 1,         2 * pairs,
                          plan_.to_beams, width,           beams.data};
        if (2 * ends < width) Multiply(all, rows, ends, width - ends);
        if (!ends) return power;
        Multiply(all.terms(0, pairs), rows, 0, ends);
        Multiply(all.terms(pairs, 2 * pairs), rows, width - ends, width);
        CrossMirrors(beams, ends, -1);
        return power;
    }

    void sum_beams(const Matrix beams, const Matrix samples) const override {
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * plan_.subcarriers;
        const size_t ends = pairs % kLanes ? 0 : mirrored_beams();
        const Product all{beams.data,        width,         1,           width,
                          plan_.to_antennas, samples.width, samples.data};
        if (!ends) return Multiply(all, rows, 0, 2 * pairs);
        CrossMirrors(beams, ends, 1);
        Multiply(all.terms(0, width - ends), rows, 0, pairs);
        Multiply(all.terms(ends, width), rows, pairs, 2 * pairs);
    }

    void measure(const Matrix samples, const Matrix residual, float* sums) const override {
        const size_t antennas = plan_.antennas, pairs = plan_.pairs;
        for (size_t first = 0; first < pairs; first += kLanes) {
            for (const float side : {1.0f, -1.0f}) {
                const auto unfolded = [&](const Matrix& m, size_t n) HWY_ATTR {
                    const C odd{hn::LoadU(d, m.re(n) + pairs + first),
                                hn::LoadU(d, m.im(n) + pairs + first)};
                    return TimesPlus(odd, Splat(Complex(0, side)), Get(m, n, first));
                };
                const ResidualSums found(samples, residual, unfolded);
                const size_t end = HWY_MIN(first + kLanes, side > 0 ? pairs : antennas / 2);
                for (size_t r = first; r < end; ++r)
                    found.add(r - first, sums + (side > 0 ? r : antennas - 1 - r), antennas);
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
    static HWY_NOINLINE void CrossMirrors(const Matrix beams, size_t count, float sign) {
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

    // Unequal weights mix each column with its partner. Loads that miss the partner meet a zero.
    HWY_NOINLINE float weigh(const Matrix samples, size_t weighting) const {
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

    const BeamPlan& plan_;
    Matrix weighted_, scales_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

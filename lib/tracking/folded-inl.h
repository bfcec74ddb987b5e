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
        weighted_ = arena.matrix(kRun, plan_.columns);
        odd_ = arena.matrix(kRun, plan_.beams);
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

    // Mirrored beams share their products with the even and with the odd columns, but for the sign.
    float form_beams(const Matrix samples, size_t weighting, const Matrix beams) const override {
        const float energy = weigh(samples, weighting);
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * samples.rows;
        const size_t half = RoundUp(width / 2, kLanes);
        const Product all{weighted_.data, weighted_.width, 1,         2 * pairs,
                          plan_.to_beams, width,           beams.data};
        Product odd = all.terms(pairs, 2 * pairs);
        odd.out = odd_.data;
        Multiply(all.terms(0, pairs), rows, 0, half);
        Multiply(odd, rows, width - half, width);
        for (size_t q = 0; q < half; q += kLanes) {
            float *low = beams.data + q, *high = beams.data + width - kLanes - q;
            const float* odds = odd.out + width - kLanes - q;
            for (size_t at = 0; at < rows * width; at += width) {
                const V sum = hn::Add(Get(odds + at), hn::Reverse(d, Get(low + at)));
                Put(hn::Sub(Get(low + at), hn::Reverse(d, Get(odds + at))), low + at);
                Put(sum, high + at);
            }
        }
        return energy;
    }

    void sum_beams(const Matrix beams, const Matrix samples) const override {
        const size_t pairs = plan_.pairs, width = plan_.beams, rows = 2 * samples.rows;
        const Product all{beams.data,        width,         1,           width,
                          plan_.to_antennas, samples.width, samples.data};
        if (pairs % kLanes) return Multiply(all, rows, 0, 2 * pairs);
        FoldBeams(beams);
        Multiply(all.terms(0, width / 2), rows, 0, pairs);
        Multiply(all.terms(width / 2, width), rows, pairs, 2 * pairs);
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
    // The first half of the beams gain their mirror images, which lose as much.
    static HWY_NOINLINE void FoldBeams(const Matrix beams) {
        for (size_t q = 0; 2 * q < beams.width; q += kLanes) {
            float *first = beams.data + q, *last = beams.data + beams.width - kLanes - q;
            // A vector across the middle is its own mirror image.
            const V sign = hn::IfThenElse(hn::Lt(hn::Iota(d, q), Splat(0.5f * beams.width)),
                                          Splat(1.0f), Splat(-1.0f));
            for (size_t at = 0; at < beams.floats(); at += beams.width) {
                const V low = Get(first + at), high = Get(last + at);
                Put(hn::Sub(high, hn::Reverse(d, low)), last + at);
                Put(hn::MulAdd(sign, hn::Reverse(d, high), low), first + at);
            }
        }
    }

    // Unequal weights mix each column with its partner.
    HWY_NOINLINE float weigh(const Matrix samples, size_t weighting) const {
        const size_t pairs = plan_.pairs, width = samples.width;
        const float* mixing = plan_.mixing + weighting * 2 * width;
        const Matrix weighted = weighted_;
        V power = hn::Zero(d);
        for (size_t r = 0; r < 2 * pairs; r += kLanes) {
            const V self = Get(mixing + r), other = Get(mixing + width + r);
            const auto even = hn::Lt(hn::Iota(d, r), Splat(static_cast<float>(pairs)));
            const auto partner = [&](const float* at) HWY_ATTR {
                return hn::Mul(other, hn::IfThenElse(even, hn::LoadU(d, at + pairs),
                                                     hn::LoadU(d, at - pairs)));
            };
            for (size_t n = 0; n < samples.rows; ++n) {
                const C plain = Get(samples, n, r);
                const C mixed{hn::MulSub(self, plain.re, partner(samples.im(n) + r)),
                              hn::MulAdd(self, plain.im, partner(samples.re(n) + r))};
                Put(mixed, weighted, n, r);
                power = hn::Add(power, Dot(plain, mixed));
            }
        }
        return Total(power);
    }

    const BeamPlan& plan_;
    Matrix weighted_, odd_, scales_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

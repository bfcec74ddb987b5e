// Between a symbol's samples on the antennas and its spectrum on the shapes: equation (9).
#if defined(DOPPLERBEAM_TRACKING_SHAPED_ARRAY_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_SHAPED_ARRAY_INL_H
#undef DOPPLERBEAM_TRACKING_SHAPED_ARRAY_INL_H
#else
#define DOPPLERBEAM_TRACKING_SHAPED_ARRAY_INL_H
#endif

#include <cmath>

#include "tracking/matrices-inl.h"
#include "tracking/rows.h"
#include "tracking/shape_plan.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// Samples are (antennas, subcarriers) in time, and spectra (shapes, subcarriers).
class ShapedArray {
public:
    explicit ShapedArray(const ShapePlan& plan) : plan_(plan), rows_(make_rows(plan.subcarriers)) {}

    void allocate(Arena& arena) {
        rotation_ = arena.matrix(1, plan_.subcarriers);
        waves_ = arena.matrix(plan_.count, plan_.subcarriers);
    }

    void calibrate(const Complex* scales) { scales_ = scales; }

    void tune(double offset) {
        if (offset == offset_) return;
        offset_ = offset;
        const float count = plan_.subcarriers;
        Fill(rotation_, [&](size_t, size_t n) HWY_ATTR {
            return Cis(hn::Mul(hn::Iota(d, n - (count - 1) / 2), Splat(-offset / count)));
        });
    }

    // What the offset turns the symbol at `time` by.
    Complex turn(double time) const {
        const double turns = offset_ * time;
        return std::polar<float>(1, 2 * M_PI * (turns - std::floor(turns)));
    }

    // Calibrates a (subcarriers, antennas) symbol of a batch, and removes the offset from it.
    HWY_NOINLINE void load(const Complex* symbol, double time, const Matrix samples) const {
        rows_->split(symbol, samples);
        const Complex back = std::conj(turn(time));
        const Matrix rotation = rotation_;
        for (size_t r = 0; r < samples.rows; ++r) {
            const C scale = Splat(scales_[r] * back);
            Fill(samples.row(r), [=](size_t, size_t n) HWY_ATTR {
                return Times(Get(samples, r, n), Times(Get(rotation, 0, n), scale));
            });
        }
    }

    // Returns the samples' weighted mean power.
    HWY_NOINLINE float analyse(const Matrix samples, size_t weighting, const Matrix spectrum) {
        const float* weights = plan_.weights + weighting * plan_.antennas;
        float power = 0;
        InGroups([&](auto size, size_t first)
                     HWY_ATTR { power += gather<size>(samples, weights, first, spectrum); });
        rows_->forward(spectrum, spectrum);
        return power / plan_.subcarriers;
    }

    // The samples that a spectrum gives.
    HWY_NOINLINE void synthesise(const Matrix spectrum, const Matrix samples) {
        rows_->inverse(spectrum, waves_);
        InGroups([&](auto size, size_t first) HWY_ATTR { spread<size>(first, samples); });
    }

private:
    static constexpr size_t kRun = ShapePlan::kRun;
    static_assert(kRun % kLanes == 0);

    // Calls work(size, first) for groups of antennas that fit in the registers.
    template <class Work>
    HWY_INLINE void InGroups(Work work) const {
        size_t first = 0;
        for (; first + 4 <= plan_.antennas; first += 4)
            work(std::integral_constant<size_t, 4>(), first);
        if (first + 2 <= plan_.antennas)
            work(std::integral_constant<size_t, 2>(), first), first += 2;
        if (first < plan_.antennas) work(std::integral_constant<size_t, 1>(), first);
    }

    const float* shapes(size_t n, size_t antenna) const {
        return plan_.shapes + 2 * kRun * (n / kRun * plan_.count * plan_.antennas + antenna) +
               n % kRun;
    }
    static HWY_INLINE C Shape(const float* group, size_t r) {
        return {Get(group + 2 * kRun * r), Get(group + 2 * kRun * r + kRun)};
    }

    template <size_t kSize>
    HWY_NOINLINE float gather(const Matrix samples, const float* weights, size_t first,
                              const Matrix waves) const {
        const size_t step = 2 * kRun * plan_.antennas;
        V power = hn::Zero(d);
        for (size_t n = 0; n < samples.width; n += kLanes) {
            C weighted[kSize];
            V own = hn::Zero(d);
            for (size_t r = 0; r < kSize; ++r) {
                weighted[r] = Times(Get(samples, first + r, n), Splat(weights[first + r]));
                own = DotPlus(weighted[r], Get(samples, first + r, n), own);
            }
            power = hn::Add(power, own);
            const float* group = shapes(n, first);
            for (size_t m = 0; m < waves.rows; ++m, group += step) {
                C sum = first ? Get(waves, m, n) : ZeroC();
                for (size_t r = 0; r < kSize; ++r)
                    sum = ConjTimesPlus(Shape(group, r), weighted[r], sum);
                Put(sum, waves, m, n);
            }
        }
        return Total(power);
    }

    template <size_t kSize>
    HWY_NOINLINE void spread(size_t first, const Matrix samples) const {
        const size_t step = 2 * kRun * plan_.antennas;
        const Matrix waves = waves_;
        for (size_t n = 0; n < samples.width; n += kLanes) {
            C sums[kSize];
            for (C& sum : sums) sum = ZeroC();
            const float* group = shapes(n, first);
            for (size_t m = 0; m < waves.rows; ++m, group += step) {
                const C wave = Get(waves, m, n);
                for (size_t r = 0; r < kSize; ++r)
                    sums[r] = TimesPlus(Shape(group, r), wave, sums[r]);
            }
            for (size_t r = 0; r < kSize; ++r) Put(sums[r], samples, first + r, n);
        }
    }

    const ShapePlan& plan_;
    std::unique_ptr<Rows> rows_;
    const Complex* scales_ = nullptr;
    Matrix rotation_, waves_;
    double offset_ = NAN;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

// What is known of a frame's cells before they are received, and the decision on each.
#if defined(DOPPLERBEAM_TRACKING_SLICER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_SLICER_INL_H
#undef DOPPLERBEAM_TRACKING_SLICER_INL_H
#else
#define DOPPLERBEAM_TRACKING_SLICER_INL_H
#endif

#include <algorithm>
#include <cmath>

#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// BPSK or square QAM of unit power.
struct Constellation {
    Constellation(size_t bits = 0)
        : axes(bits > 1 ? 2 : 1),
          levels(size_t{1} << bits / axes),
          step(bits ? std::sqrt(12.0 / (axes * (levels * levels - 1))) : 0) {}

    size_t axes, levels;
    float step;  // 0 if there are no bits
};

// Each cell has a prior mean and variance. Known and empty cells have variance 0.
class Slicer {
public:
    Slicer(const Plan& plan, const Format& format, const Batch& batch)
        : plan_(plan), format_(format), batch_(batch), densest_(format.symbols) {}

    void allocate(Arena& arena) {
        for (Matrix* matrix : {&means_, &steps_, &scales_})
            *matrix = arena.matrix(format_.symbols, plan_.subcarriers);
        variances_ = arena.floats(format_.symbols * means_.width);
    }

    void lay_out() {
        const Constellation by_bits[] = {0, 1, 2, 0, 4, 0, 6, 0, 8};
        const uint8_t* bits = format_.bits;
        for (size_t s = 0; s < format_.symbols; ++s, bits += plan_.subcarriers) {
            densest_[s] = by_bits[*std::max_element(bits, bits + plan_.subcarriers)];
            if (densest_[s].step) finest_step_ = std::min(finest_step_, densest_[s].step);
            for (size_t k = 0; k < plan_.subcarriers; ++k) {
                if (!bits[k]) continue;
                const Constellation& points = by_bits[bits[k]];
                steps_.set(s, k, {points.step, points.axes == 2 ? points.step : 0});
                scales_.set(s, k, {1 / points.step, 0.5f * (points.levels - 1)});
                variances_[s * means_.width + k] = 1;
            }
        }
    }

    // Takes a frame's known cells and priors.
    void load(size_t frame) {
        const size_t count = plan_.subcarriers;
        if (batch_.indices[frame] == index_ && !batch_.prior_means) return;
        index_ = batch_.indices[frame];
        const Complex* known = format_.known + index_ * format_.symbols * count;
        for (size_t s = 0, cell = frame * format_.data_cells; s < format_.symbols; ++s) {
            for (size_t k = 0; k < count; ++k) {
                const bool told = batch_.prior_means && has_data(s, k);
                means_.set(s, k, told ? batch_.prior_means[cell] : known[s * count + k]);
                if (told) variances_[s * means_.width + k] = batch_.prior_variances[cell++];
            }
        }
    }

    const Constellation& densest(size_t symbol) const { return densest_[symbol]; }
    float finest_step() const { return finest_step_; }
    bool has_data(size_t symbol, size_t k) const { return steps_.re(symbol)[k] > 0; }

    HWY_INLINE hn::Mask<D> are_data(size_t symbol, size_t k) const {
        return hn::Gt(Get(steps_.re(symbol) + k), hn::Zero(d));
    }

    // `value` at data cells, and 0 elsewhere.
    HWY_INLINE V at_data(size_t symbol, size_t k, V value) const {
        return hn::IfThenElseZero(are_data(symbol, k), value);
    }

    // The cells that are certain, and 0 elsewhere.
    HWY_INLINE C certain(size_t symbol, size_t k) const { return choose(symbol, k, ZeroC()); }

    // The nearest points of the constellations; 0 at known cells.
    HWY_INLINE C nearest(size_t symbol, size_t k, C cell) const {
        const C step = Get(steps_, symbol, k), scale = Get(scales_, symbol, k);
        const auto level = [&](V amplitude) HWY_ATTR {
            const V rank = hn::Clamp(hn::Mul(amplitude, scale.re), hn::Neg(scale.im), scale.im);
            return hn::Add(hn::Floor(rank), Splat(0.5f));
        };
        return {hn::Mul(level(cell.re), step.re), hn::Mul(level(cell.im), step.im)};
    }

    // The likeliest points, for cells that were combined with this gain: equation (7).
    HWY_INLINE C decide(size_t symbol, size_t k, C cell, V gain) const {
        if (batch_.prior_means) {
            const V variance = Get(variances_ + symbol * means_.width + k),
                    noise = Splat(plan_.noise);
            const V trust = hn::Mul(variance, gain);
            cell = Over(TimesPlus(cell, trust, Times(Get(means_, symbol, k), noise)),
                        hn::MulAdd(noise, hn::Sub(Splat(1.0f), variance), trust));
        }
        return choose(symbol, k, nearest(symbol, k, cell));
    }

private:
    HWY_INLINE C choose(size_t symbol, size_t k, C uncertain) const {
        const auto open = hn::Gt(Get(variances_ + symbol * means_.width + k), hn::Zero(d));
        const C mean = Get(means_, symbol, k);
        return {hn::IfThenElse(open, uncertain.re, mean.re),
                hn::IfThenElse(open, uncertain.im, mean.im)};
    }

    const Plan& plan_;
    const Format& format_;
    const Batch& batch_;
    std::vector<Constellation> densest_;
    float finest_step_ = Constellation(1).step;
    Matrix means_;
    Matrix steps_;   // between levels, on each axis
    Matrix scales_;  // 1 / step, and the highest level in steps
    float* variances_;
    int64_t index_ = -1;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

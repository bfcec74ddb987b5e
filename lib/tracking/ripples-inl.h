// The ICI that a channel puts into a symbol's message, by the few terms of equation (8).
#if defined(DOPPLERBEAM_TRACKING_RIPPLES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_RIPPLES_INL_H
#undef DOPPLERBEAM_TRACKING_RIPPLES_INL_H
#else
#define DOPPLERBEAM_TRACKING_RIPPLES_INL_H
#endif

#include "fft-inl.h"
#include "tracking/beam_plan.h"
#include "tracking/taps-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

class Ripples {
public:
    Ripples(const BeamPlan& plan, const Taps& taps)
        : plan_(plan), taps_(taps), fft_(plan.subcarriers) {}

    void allocate(Arena& arena) {
        cells_ = arena.matrix(plan_.subcarriers, plan_.terms);
        for (Matrix* matrix : {&terms_, &sums_}) *matrix = arena.matrix(plan_.taps, plan_.terms);
    }

    // `channel` and `out` are (taps, beams), and `sent` is the symbol's row of cells.
    HWY_NOINLINE void interference(size_t symbol, const Matrix& channel, const Matrix sent,
                                   const Matrix& out) {
        const Matrix cells = cells_;
        const float* courses = plan_.courses;
        MultiplyComplex(channel, plan_.to_terms, terms_);
        taps_.respond(terms_, cells);
        for (size_t i = 0; i < cells.width; i += kLanes) {
            fft_.Inverse([=](size_t k)
                             HWY_ATTR { return Times(Get(cells, k, i), Splat(sent.at(0, k))); },
                         [=](size_t n, C value) HWY_ATTR {
                             Put(Times(value, Get(courses + n * cells.width + i)), cells, n, i);
                         });
            fft_.Transform([=](size_t n) HWY_ATTR { return Get(cells, n, i); },
                           [=](size_t k, C value) HWY_ATTR {
                               Put(ConjTimes(Splat(sent.at(0, k)), value), cells, k, i);
                           });
        }
        taps_.correlate(cells, sums_);
        taps_.apply(symbol, sums_, terms_);
        MultiplyComplex(terms_, plan_.from_terms, out);
    }

private:
    const BeamPlan& plan_;
    const Taps& taps_;
    Fft fft_;
    Matrix cells_, terms_, sums_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

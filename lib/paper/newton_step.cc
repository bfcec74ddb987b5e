// One step of Newton's method in doppler and offset.
#include <gnuradio/dopplerbeam/paper.h>

#include <algorithm>
#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/newton_step.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/curves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The whole cost, and its derivatives by doppler (d) and offset (o).
struct Parabola {
    double cost, d, o, dd, od, oo;
};

double Limit(double x, double most) { return std::min(std::max(x, -most), most); }

Parabola Expand(const Curves& curves, size_t frame, const float* point, float* costs) {
    const V zero = hn::Zero(D()), two = Splat(2.0f);
    V cost = zero, d = zero, o = zero, dd = zero, od = zero, oo = zero;
    for (size_t branch = 0; branch < curves.branches; branch += kLanes) {
        // Clenshaw's recurrence and its first two derivatives; the second is kept halved.
        const V x = Argument(curves, branch, point[0], point[1]), twice = hn::Add(x, x);
        V last[3] = {zero, zero, zero}, before[3] = {zero, zero, zero};
        for (size_t term = curves.terms; term-- > 1;) {
            const V added[3] = {Coefficient(curves, frame, term, branch), hn::Mul(two, last[0]),
                                hn::Mul(two, last[1])};
#pragma GCC unroll 8
            for (size_t order = 0; order < 3; ++order) {
                const V next = hn::MulAdd(twice, last[order], hn::Sub(added[order], before[order]));
                before[order] = last[order];
                last[order] = next;
            }
        }
        const V value =
            hn::MulAdd(x, last[0], hn::Sub(Coefficient(curves, frame, 0, branch), before[0]));
        const V slope = hn::MulAdd(x, last[1], hn::Sub(last[0], before[1]));
        const V bend = hn::Mul(two, hn::MulAdd(x, last[2], hn::Sub(last[1], before[2])));
        const V cosine = hn::LoadU(D(), curves.cosines + branch);
        hn::StoreU(value, D(), costs + branch);
        cost = hn::Add(cost, value);
        d = hn::MulAdd(cosine, slope, d);
        o = hn::Add(o, slope);
        dd = hn::MulAdd(hn::Mul(cosine, cosine), bend, dd);
        od = hn::MulAdd(cosine, bend, od);
        oo = hn::Add(oo, bend);
    }
    const double once = 1 / curves.span, again = once * once;
    return {Total(cost),       Total(d) * once,   Total(o) * once,
            Total(dd) * again, Total(od) * again, Total(oo) * again};
}

void NewtonStep(const Curves& curves, const Prior& prior, float longest, float max_doppler,
                float* points, float* information, float* noise, float* costs) {
    const double pull = 1 / (prior.deviation * prior.deviation);
    for (size_t frame = 0; frame < curves.frames; ++frame) {
        float* point = points + 2 * frame;
        const Parabola p = Expand(curves, frame, point, costs + frame * curves.branches);
        const double power = noise[frame] = NoisePower(prior, p.cost);
        // Mirroring a negative eigenvalue keeps the step going downhill.
        const double least =
            (p.dd + p.oo - std::sqrt((p.dd - p.oo) * (p.dd - p.oo) + 4 * p.od * p.od)) / 2;
        const double ridge = pull - 2 * std::min(least, 0.0) / power;
        const double dd = p.dd / power + ridge, od = p.od / power, oo = p.oo / power + ridge;
        const double d = p.d / power + pull * point[0], o = p.o / power + pull * point[1];
        const double determinant = dd * oo - od * od;
        const double wanted = (od * o - oo * d) / determinant;
        if (std::isfinite(wanted)) {
            // The offset follows a doppler that was held back, so their sum stays right along a
            // ridge.
            const double doppler = Limit(point[0] + Limit(wanted, longest), max_doppler);
            point[1] += Limit(-(o + od * (doppler - point[0])) / oo, longest);
            point[0] = doppler;
        }
        float* matrix = information + 4 * frame;
        matrix[0] = dd;
        matrix[1] = matrix[2] = od;
        matrix[3] = oo;
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(NewtonStep);

void newton_step(const Curves& curves, const Prior& prior, float longest, float max_doppler,
                 float* points, float* information, float* noise, float* costs) {
    HWY_DYNAMIC_DISPATCH(NewtonStep)
    (curves, prior, longest, max_doppler, points, information, noise, costs);
}

}  // namespace gr::dopplerbeam::paper
#endif

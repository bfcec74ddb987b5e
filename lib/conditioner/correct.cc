#include <gnuradio/dopplerbeam/conditioner.h>

#include "conditioner/periods.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "conditioner/correct.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kWidestVector>;

void Correct(const Complex* values, size_t periods, size_t period, const float* map, Complex* out) {
    const Floats d;
    for (size_t first = 0; first < periods * period; first += period) {
        for (size_t i = 0; i < period; i += hn::Lanes(d)) {
            hn::Vec<Floats> term[kTerms], re, im;
            for (size_t row = 0; row < kTerms; ++row)
                term[row] = hn::LoadU(d, map + row * period + i);
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(values + first + i), re, im);
            re = re - term[kDcRe];
            im = im - term[kDcIm];
            const auto new_re = hn::MulAdd(term[kReFromRe], re, term[kReFromIm] * im);
            const auto new_im = hn::MulAdd(term[kImFromRe], re, term[kImFromIm] * im);
            const auto finite = hn::And(hn::IsFinite(new_re), hn::IsFinite(new_im));
            hn::StoreInterleaved2(hn::IfThenElseZero(finite, new_re),
                                  hn::IfThenElseZero(finite, new_im), d,
                                  reinterpret_cast<float*>(out + first + i));
        }
    }
}

}  // namespace gr::dopplerbeam::conditioner::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::conditioner {

HWY_EXPORT(Correct);

void correct(const Complex* values, size_t count, size_t phase, size_t period, const float* map,
             Complex* out) {
    in_periods(values, count, phase, period, out,
               [&](const Complex* in, size_t periods, Complex* to) {
                   HWY_DYNAMIC_DISPATCH(Correct)(in, periods, period, map, to);
               });
}

}  // namespace gr::dopplerbeam::conditioner
#endif

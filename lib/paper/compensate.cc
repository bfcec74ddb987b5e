// Each branch's frequency compensation.
#include <gnuradio/dopplerbeam/paper.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/compensate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/derotator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

void Compensate(const Input& beams, const float* frequencies, size_t prefix, const Output& out) {
    const size_t samples = beams.samples, branches = beams.width;
    for (size_t frame = 0; frame < beams.frames; ++frame) {
        for (size_t branch = 0; branch < branches; branch += kLanes) {
            const Derotator derotator(frequencies + frame * branches + branch, samples);
            for (size_t symbol = 0; symbol < beams.symbols; ++symbol) {
                const Complex* from = beams.at(frame, symbol) + branch;
                Complex* to = out.at(frame, symbol) + branch;
                derotator.Each(symbol * (samples + prefix), samples,
                               [=](size_t n, C phasor) HWY_ATTR {
                                   StoreComplex(Times(LoadComplex(from + n * branches), phasor),
                                                to + n * branches);
                               });
            }
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Compensate);

void compensate(const Input& beams, const float* frequencies, size_t prefix, const Output& out) {
    HWY_DYNAMIC_DISPATCH(Compensate)(beams, frequencies, prefix, out);
}

}  // namespace gr::dopplerbeam::paper
#endif

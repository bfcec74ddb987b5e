// The bank of beamformers.
#include <gnuradio/dopplerbeam/paper.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/beamform.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/beamformer-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

void Beamform(const Input& symbols, const Complex* weights, const Complex* steering,
              const Output& beams) {
    const size_t antennas = symbols.width;
    Beamformer beamformer(symbols.samples, antennas, beams.width, steering);
    for (size_t frame = 0; frame < symbols.frames; ++frame) {
        for (size_t symbol = 0; symbol < symbols.symbols; ++symbol) {
            beamformer.Form(symbols.at(frame, symbol), weights + frame * antennas, 0, antennas,
                            symbols.after(frame, symbol), beams.at(frame, symbol));
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Beamform);

void beamform(const Input& symbols, const Complex* weights, const Complex* steering,
              const Output& beams) {
    HWY_DYNAMIC_DISPATCH(Beamform)(symbols, weights, steering, beams);
}

}  // namespace gr::dopplerbeam::paper
#endif

// How the known cells of later symbols agree with the pilot's channel.
#include <gnuradio/dopplerbeam/paper.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/match_known.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/pilot_fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

void MatchKnown(const Input& beams, const Pilot& pilot, const Complex* known, Complex* matches) {
    const size_t samples = beams.samples, branches = beams.width;
    const V unitary = Splat(1 / std::sqrt(static_cast<float>(samples)));
    std::vector<std::vector<size_t>> tones(beams.symbols);
    for (size_t cell = 0; cell < beams.symbols * samples; ++cell) {
        if (known[cell] != Complex()) tones[cell / samples].push_back(cell % samples);
    }
    PilotFit fit(pilot, samples);
    const Scratch channel = AllocateRows(samples), cells = AllocateRows(samples);
    for (size_t frame = 0; frame < beams.frames; ++frame) {
        for (size_t branch = 0; branch < branches; branch += kLanes) {
            fit.Spectrum(beams.at(frame, 0) + branch, branches, cells.get());
            fit.Channel(cells.get(), channel.get());
            for (size_t symbol = 0; symbol < beams.symbols; ++symbol) {
                C sum = ZeroC();
                if (!tones[symbol].empty()) {
                    fit.Spectrum(beams.at(frame, symbol) + branch, branches, cells.get());
                }
                for (size_t k : tones[symbol]) {
                    const C expected =
                        Times(LoadRow(channel.get(), k), Splat(known[symbol * samples + k]));
                    sum = ConjTimesPlus(expected, LoadRow(cells.get(), k), sum);
                }
                StoreComplex(Times(sum, unitary),
                             matches + (frame * beams.symbols + symbol) * branches + branch);
            }
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(MatchKnown);

void match_known(const Input& beams, const Pilot& pilot, const Complex* known, Complex* matches) {
    HWY_DYNAMIC_DISPATCH(MatchKnown)(beams, pilot, known, matches);
}

}  // namespace gr::dopplerbeam::paper
#endif

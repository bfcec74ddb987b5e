// Least-squares channels, and maximum-ratio combining over the branches.
#include <gnuradio/dopplerbeam/paper.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/combine.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/pilot_fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Sums are kept lane by lane until a symbol's last branch, and only then across the lanes.
class Combiner {
public:
    Combiner(const Input& beams, const Pilot& pilot)
        : beams_(beams),
          cells_(pilot.cells),
          unitary_(1 / std::sqrt(static_cast<float>(beams.samples))),
          fit_(pilot, beams.samples),
          spectrum_(AllocateRows(beams.samples)),
          channels_(AllocateRows(beams.width / kLanes * beams.samples)),
          sums_(AllocateRows(RoundUp(beams.samples, kLanes))) {
        ClearRows(sums_.get(), 0, RoundUp(beams.samples, kLanes));
    }

    // Fits the channels, writes their power, and returns the energy that they leave.
    float FitChannels(size_t frame, float* power) {
        const size_t samples = beams_.samples;
        const Complex* cells = cells_;
        const V unitary = Splat(unitary_), zero = hn::Zero(D());
        float *sums = sums_.get(), *spectrum = spectrum_.get();
        for (size_t branch = 0; branch < beams_.width; branch += kLanes) {
            float* channel = ChannelsOf(branch);
            fit_.Spectrum(beams_.at(frame, 0) + branch, beams_.width, spectrum);
            fit_.Channel(spectrum, channel);
            for (size_t k = 0; k < samples; ++k) {
                const C gain = LoadRow(channel, k);
                const C left =
                    TimesPlus(gain, Splat(-cells[k]), Times(LoadRow(spectrum, k), unitary));
                // The channel's power and the energy left share a row.
                const C sum = branch ? LoadRow(sums, k) : C{zero, zero};
                StoreRow({DotPlus(gain, gain, sum.re), DotPlus(left, left, sum.im)}, sums, k);
            }
        }
        V residual = zero;
        for (size_t k = 0; k < samples; k += kLanes) {
            const C totals = TotalsFrom(k);
            HWY_ALIGN float lanes[kLanes];
            hn::Store(totals.re, D(), lanes);
            std::copy_n(lanes, std::min(kLanes, samples - k), power + k);
            residual = hn::Add(residual, totals.im);
        }
        return Total(residual);
    }

    void CombineSymbol(size_t frame, size_t symbol, Complex* out) {
        const size_t samples = beams_.samples;
        float *sums = sums_.get(), *cells = spectrum_.get();
        for (size_t branch = 0; branch < beams_.width; branch += kLanes) {
            const float* channel = ChannelsOf(branch);
            fit_.Spectrum(beams_.at(frame, symbol) + branch, beams_.width, cells);
            for (size_t k = 0; k < samples; ++k) {
                StoreRow(ConjTimesPlus(LoadRow(channel, k), LoadRow(cells, k),
                                       branch ? LoadRow(sums, k) : ZeroC()),
                         sums, k);
            }
        }
        for (size_t k = 0; k < samples; k += kLanes) {
            Complex last[kLanes];
            const bool whole = k + kLanes <= samples;
            StoreComplex(Times(TotalsFrom(k), Splat(unitary_)), whole ? out + k : last);
            if (!whole) std::copy_n(last, samples - k, out + k);
        }
    }

private:
    float* ChannelsOf(size_t branch) {
        return channels_.get() + branch / kLanes * beams_.samples * kRow;
    }

    HWY_INLINE C TotalsFrom(size_t row) const {
        const float* sums = sums_.get();
        return {Totals(row, [=](size_t k) HWY_ATTR { return LoadRow(sums, k).re; }),
                Totals(row, [=](size_t k) HWY_ATTR { return LoadRow(sums, k).im; })};
    }

    Input beams_;
    const Complex* cells_;
    float unitary_;
    PilotFit fit_;
    Scratch spectrum_, channels_, sums_;
};

void Combine(const Input& beams, const Pilot& pilot, Complex* sums, float* power, float* residual) {
    const size_t samples = beams.samples;
    Combiner combiner(beams, pilot);
    for (size_t frame = 0; frame < beams.frames; ++frame) {
        Complex* out = sums + frame * beams.symbols * samples;
        residual[frame] = combiner.FitChannels(frame, power + frame * samples);
        std::fill_n(out, samples, Complex());
        for (size_t symbol = 1; symbol < beams.symbols; ++symbol)
            combiner.CombineSymbol(frame, symbol, out + symbol * samples);
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Combine);

void combine(const Input& beams, const Pilot& pilot, Complex* sums, float* power, float* residual) {
    HWY_DYNAMIC_DISPATCH(Combine)(beams, pilot, sums, power, residual);
}

}  // namespace gr::dopplerbeam::paper
#endif

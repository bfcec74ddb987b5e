// Least-squares channels, and maximum-ratio combining over the branches.
#include <gnuradio/dopplerbeam/paper.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/combine.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/beamformer-inl.h"
#include "paper/derotator-inl.h"
#include "paper/pilot_fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Sums are kept lane by lane until a symbol's last branch, and only then across the lanes.
class Combiner {
public:
    Combiner(const Pilot& pilot, size_t samples, size_t branches)
        : samples_(samples),
          branches_(branches),
          cells_(pilot.cells),
          unitary_(1 / std::sqrt(static_cast<float>(samples))),
          fit_(pilot, samples),
          spectrum_(AllocateRows(samples)),
          channels_(AllocateRows(branches / kLanes * samples)),
          sums_(AllocateRows(RoundUp(samples, kLanes))) {
        ClearRows(sums_.get(), 0, RoundUp(samples, kLanes));
    }

    // Combines a frame. spectrum(fit, symbol, branch, rows) writes that of the branches from
    // `branch` on, and is called in the order of time.
    template <typename Spectrum>
    HWY_INLINE void Frame(size_t symbols, Spectrum spectrum, Complex* sums, float* power,
                          float* residual) {
        std::fill_n(sums, samples_, Complex());
        for (size_t symbol = 0; symbol < symbols; ++symbol) {
            for (size_t branch = 0; branch < branches_; branch += kLanes) {
                spectrum(fit_, symbol, branch, spectrum_.get());
                symbol ? AddCells(branch) : FitChannels(branch);
            }
            if (symbol) {
                WriteCells(sums + symbol * samples_);
            } else {
                *residual = WritePower(power);
            }
        }
    }

private:
    HWY_NOINLINE void FitChannels(size_t branch) {
        const size_t samples = samples_;
        const Complex* cells = cells_;
        const V unitary = Splat(unitary_);
        float *sums = sums_.get(), *spectrum = spectrum_.get(), *channel = ChannelsOf(branch);
        fit_.Channel(spectrum, channel);
        for (size_t k = 0; k < samples; ++k) {
            const C gain = LoadRow(channel, k);
            const C left = TimesPlus(gain, Splat(-cells[k]), Times(LoadRow(spectrum, k), unitary));
            // The channel's power and the energy left share a row.
            const C sum = branch ? LoadRow(sums, k) : ZeroC();
            StoreRow({DotPlus(gain, gain, sum.re), DotPlus(left, left, sum.im)}, sums, k);
        }
    }

    // Writes the channels' power, and returns the energy that they leave.
    HWY_NOINLINE float WritePower(float* power) const {
        const size_t samples = samples_;
        V residual = hn::Zero(D());
        for (size_t k = 0; k < samples; k += kLanes) {
            const C totals = TotalsFrom(k);
            HWY_ALIGN float lanes[kLanes];
            hn::Store(totals.re, D(), lanes);
            std::copy_n(lanes, std::min(kLanes, samples - k), power + k);
            residual = hn::Add(residual, totals.im);
        }
        return Total(residual);
    }

    HWY_NOINLINE void AddCells(size_t branch) {
        const float *channel = ChannelsOf(branch), *cells = spectrum_.get();
        float* sums = sums_.get();
        for (size_t k = 0, samples = samples_; k < samples; ++k) {
            const C sum = branch ? LoadRow(sums, k) : ZeroC();
            StoreRow(ConjTimesPlus(LoadRow(channel, k), LoadRow(cells, k), sum), sums, k);
        }
    }

    HWY_NOINLINE void WriteCells(Complex* out) const {
        const size_t samples = samples_;
        for (size_t k = 0; k < samples; k += kLanes) {
            Complex last[kLanes];
            const bool whole = k + kLanes <= samples;
            StoreComplex(Times(TotalsFrom(k), Splat(unitary_)), whole ? out + k : last);
            if (!whole) std::copy_n(last, samples - k, out + k);
        }
    }

    float* ChannelsOf(size_t branch) { return channels_.get() + branch / kLanes * samples_ * kRow; }

    HWY_INLINE C TotalsFrom(size_t row) const {
        const float* sums = sums_.get();
        return {Totals(row, [=](size_t k) HWY_ATTR { return LoadRow(sums, k).re; }),
                Totals(row, [=](size_t k) HWY_ATTR { return LoadRow(sums, k).im; })};
    }

    size_t samples_, branches_;
    const Complex* cells_;
    float unitary_;
    PilotFit fit_;
    Scratch spectrum_, channels_, sums_;
};

void Combine(const Input& beams, const Pilot& pilot, Complex* sums, float* power, float* residual) {
    const size_t samples = beams.samples;
    Combiner combiner(pilot, samples, beams.width);
    for (size_t frame = 0; frame < beams.frames; ++frame) {
        const auto spectrum = [&](PilotFit& fit, size_t symbol, size_t branch, float* to) HWY_ATTR {
            fit.Spectrum(beams.at(frame, symbol) + branch, beams.width, to);
        };
        combiner.Frame(beams.symbols, spectrum, sums + frame * beams.symbols * samples,
                       power + frame * samples, residual + frame);
    }
}

void SteerAndCombine(const Input& symbols, const Beams& bank, const Pilot& pilot, Complex* sums,
                     float* power, float* residual) {
    const size_t samples = symbols.samples, antennas = symbols.width, branches = bank.branches;
    Beamformer beamformer(samples, antennas, branches, bank.steering);
    Combiner combiner(pilot, samples, branches);
    const Scratch memory = AllocateRows(samples * branches / kLanes),
                  turned = AllocateRows(samples);
    Complex* beams = reinterpret_cast<Complex*>(memory.get());
    std::vector<Derotator> derotators;
    derotators.reserve(branches / kLanes);
    for (size_t frame = 0; frame < symbols.frames; ++frame) {
        derotators.clear();
        for (size_t branch = 0; branch < branches; branch += kLanes)
            derotators.emplace_back(bank.frequencies + frame * branches + branch, samples);
        const auto spectrum = [&](PilotFit& fit, size_t symbol, size_t branch, float* to) HWY_ATTR {
            if (!branch) {
                beamformer.Form(symbols.at(frame, symbol), bank.weights + frame * antennas, 0,
                                antennas, nullptr, beams);
            }
            float* rows = turned.get();
            // The next symbol comes from memory while this one keeps the arithmetic busy.
            const Complex* next = symbols.after(frame, symbol);
            const Complex* ahead = (next ? next : symbols.data) + std::min(branch, antennas - 1);
            derotators[branch / kLanes].Each(
                symbol * (samples + bank.prefix), samples,
                [=, from = beams + branch](size_t n, C phasor) HWY_ATTR {
                    for (size_t i = 0; i < kLanes; i += kLineSamples)
                        __builtin_prefetch(ahead + n * antennas + i, 0, 2);
                    StoreRow(Times(LoadComplex(from + n * branches), phasor), rows, n);
                });
            fit.Transform([=](size_t n) HWY_ATTR { return LoadRow(rows, n); }, to);
        };
        combiner.Frame(symbols.symbols, spectrum, sums + frame * symbols.symbols * samples,
                       power + frame * samples, residual + frame);
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Combine);
HWY_EXPORT(SteerAndCombine);

void combine(const Input& beams, const Pilot& pilot, Complex* sums, float* power, float* residual) {
    HWY_DYNAMIC_DISPATCH(Combine)(beams, pilot, sums, power, residual);
}

void steer_and_combine(const Input& symbols, const Beams& bank, const Pilot& pilot, Complex* sums,
                       float* power, float* residual) {
    HWY_DYNAMIC_DISPATCH(SteerAndCombine)(symbols, bank, pilot, sums, power, residual);
}

}  // namespace gr::dopplerbeam::paper
#endif

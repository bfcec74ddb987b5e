// Each branch's cost as a polynomial in its frequency.
#include <gnuradio/dopplerbeam/paper.h>

#include <optional>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/cost_curves.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/direct_fits-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Fits the pilot at every node. Whole subcarriers only shift a spectrum, so two spectra serve all.
class NodeFits {
public:
    NodeFits(const Pilot& pilot, size_t samples)
        : samples_(samples),
          taps_(pilot.taps),
          rank_(pilot.rank),
          whitens_(pilot.whitening),
          fit_(pilot, samples),
          half_shift_(RoundUp(samples, kLanes)),
          spectrum_(AllocateRows(samples)),
          fits_(AllocateRows(kNodes * pilot.rank)) {
        if (pilot.taps <= kFewTaps) {
            direct_.emplace(fit_, samples, pilot.taps);
            correlations_ = AllocateRows(kNodes * pilot.taps);
            return;
        }
        for (size_t n = 0; n < samples; n += kLanes) {
            StoreComplex(Cis(hn::Mul(hn::Iota(D(), n), Splat(-0.5f / samples))), &half_shift_[n]);
        }
        for (size_t node = 0; node < kNodes; ++node) {
            centring_[node] =
                std::polar<float>(1, M_PI * Halves(node) * (samples - 1) / (2 * samples));
        }
    }

    // Fits the branches whose samples are `step` apart, and returns their energies.
    V Fit(const Complex* beams, size_t step) {
        if (direct_) {
            if (!whitens_) return direct_->Correlate(beams, step, fits_.get());
            const V energy = direct_->Correlate(beams, step, correlations_.get());
            for (size_t node = 0; node < kNodes; ++node) {
                fit_.Whiten<false>(correlations_.get() + node * taps_ * kRow,
                                   fits_.get() + node * rank_ * kRow);
            }
            return energy;
        }
        const size_t samples = samples_;
        float* spectrum = spectrum_.get();
        fit_.Spectrum(beams, step, spectrum);
        V energy[2] = {hn::Zero(D()), hn::Zero(D())};
        for (size_t k = 0; k < samples; ++k) {
            const C cell = LoadRow(spectrum, k);
            energy[0] = hn::MulAdd(cell.re, cell.re, energy[0]);
            energy[1] = hn::MulAdd(cell.im, cell.im, energy[1]);
        }
        FitNodes(0);

        const auto lowered = [=, shift = half_shift_.data()](size_t n) HWY_ATTR {
            return Times(LoadComplex(beams + n * step), Splat(shift[n]));
        };
        fit_.Transform(lowered, spectrum);
        FitNodes(1);
        return hn::Mul(hn::Add(energy[0], energy[1]), Splat(1.0f / samples));
    }

    // The real inner products of the fits, for the lower triangle of nodes.
    template <size_t kNode = 0>
    HWY_INLINE void Products(V (&products)[kNodePairs]) const {
        // As many rows of the triangle as the registers hold.
        constexpr size_t kRows = std::min<size_t>(kLanes > 8 ? 2 : 1, kNodes - kNode);
        const float* fits = fits_.get();
        const size_t rank = rank_;
        V sums[kRows][kNode + kRows];
        for (auto& row : sums) {
            for (V& sum : row) sum = hn::Zero(D());
        }
        for (size_t i = 0; i < rank; ++i) {
#pragma GCC unroll 16
            for (size_t b = 0; b < kNode + kRows; ++b) {
                const C other = LoadRow(fits, b * rank + i);
#pragma GCC unroll 2
                for (size_t row = 0; row < kRows; ++row) {
                    const C own = LoadRow(fits, (kNode + row) * rank + i);
                    if (b <= kNode + row) sums[row][b] = DotPlus(own, other, sums[row][b]);
                }
            }
        }
#pragma GCC unroll 2
        for (size_t a = kNode; a < kNode + kRows; ++a) {
#pragma GCC unroll 16
            for (size_t b = 0; b <= a; ++b) products[a * (a + 1) / 2 + b] = sums[a - kNode][b];
        }
        if constexpr (kNode + kRows < kNodes) Products<kNode + kRows>(products);
    }

private:
    static constexpr size_t kFewTaps = 12;

    // A node's frequency in half subcarriers.
    static int Halves(size_t node) { return static_cast<int>(node) - static_cast<int>(kNodes / 2); }

    // Fits the nodes that are whole subcarriers from a spectrum that was lowered by `half` halves.
    void FitNodes(int half) {
        const int samples = static_cast<int>(samples_);
        for (size_t node = 0; node < kNodes; ++node) {
            if ((Halves(node) - half) % 2) continue;
            float* fit = fits_.get() + node * rank_ * kRow;
            fit_.Project(spectrum_.get(), ((Halves(node) - half) / 2 % samples + samples) % samples,
                         fit);
            for (size_t i = 0; i < rank_; ++i)
                StoreRow(Times(LoadRow(fit, i), Splat(centring_[node])), fit, i);
        }
    }

    size_t samples_, taps_, rank_;
    bool whitens_;
    PilotFit fit_;
    std::optional<DirectFits> direct_;
    std::vector<Complex> half_shift_;
    // Refers each node's phase to the symbol's centre, where the mixing is real.
    Complex centring_[kNodes];
    Scratch spectrum_, fits_, correlations_;
};

void CostCurves(const Input& beams, const Pilot& pilot, const float* mixing, size_t terms,
                float* curves, float* energies) {
    constexpr size_t kAtOnce = 12;
    const size_t branches = beams.width;
    NodeFits fits(pilot, beams.samples);
    for (size_t frame = 0; frame < beams.frames; ++frame) {
        for (size_t branch = 0; branch < branches; branch += kLanes) {
            const V energy = fits.Fit(beams.at(frame, 0) + branch, branches);
            hn::StoreU(energy, D(), energies + frame * branches + branch);
            V products[kNodePairs];
            fits.Products(products);
            float* curve = curves + frame * terms * branches + branch;
            for (size_t first = 0; first < terms; first += kAtOnce) {
                V sums[kAtOnce];
#pragma GCC unroll 12
                for (size_t i = 0; i < kAtOnce; ++i)
                    sums[i] = std::min(first + i, terms - 1) ? hn::Zero(D()) : energy;
                for (size_t pair = 0; pair < kNodePairs; ++pair) {
#pragma GCC unroll 12
                    for (size_t i = 0; i < kAtOnce; ++i) {
                        const size_t term = std::min(first + i, terms - 1);
                        sums[i] = hn::NegMulAdd(Splat(mixing[term * kNodePairs + pair]),
                                                products[pair], sums[i]);
                    }
                }
#pragma GCC unroll 12
                for (size_t i = 0; i < kAtOnce; ++i)
                    hn::StoreU(sums[i], D(), curve + std::min(first + i, terms - 1) * branches);
            }
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(CostCurves);

void cost_curves(const Input& beams, const Pilot& pilot, const float* mixing, size_t terms,
                 float* curves, float* energies) {
    HWY_DYNAMIC_DISPATCH(CostCurves)(beams, pilot, mixing, terms, curves, energies);
}

}  // namespace gr::dopplerbeam::paper
#endif

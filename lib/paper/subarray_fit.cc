// The explained energy as a quadratic form in the subarrays' factors.
#include <gnuradio/dopplerbeam/paper.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/subarray_fit.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/beamformer-inl.h"
#include "paper/derotator-inl.h"
#include "paper/pilot_fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// The Hermitian matrix of inner products between `count` vectors of `rows` rows each.
void InnerProducts(const float* vectors, size_t count, size_t rows, Complex* products) {
    constexpr size_t kAtOnce = 4;
    for (size_t a = 0; a < count; ++a) {
        for (size_t first = 0; first <= a; first += kAtOnce) {
            C sums[kAtOnce] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
            for (size_t row = 0; row < rows; ++row) {
                const C x = LoadRow(vectors, a * rows + row);
#pragma GCC unroll 8
                for (size_t i = 0; i < kAtOnce; ++i) {
                    sums[i] = ConjTimesPlus(
                        x, LoadRow(vectors, std::min(first + i, a) * rows + row), sums[i]);
                }
            }
#pragma GCC unroll 8
            for (size_t i = 0; i < kAtOnce; ++i) {
                const size_t b = std::min(first + i, a);
                products[a * count + b] = Total(sums[i]);
                products[b * count + a] = std::conj(products[a * count + b]);
            }
        }
    }
}

void SubarrayFit(const Input& symbols, const Complex* weights, const Complex* steering,
                 const float* frequencies, size_t branches, const Pilot& pilot, size_t subarrays,
                 Complex* explained) {
    const size_t samples = symbols.samples, antennas = symbols.width,
                 members = antennas / subarrays;
    const size_t blocks = branches / kLanes, rows = blocks * pilot.rank;
    Beamformer beamformer(samples, antennas, branches, steering);
    PilotFit fit(pilot, samples);
    const Scratch fits = AllocateRows(subarrays * rows),
                  beam_memory = AllocateRows(samples * blocks);
    const Scratch phasors = AllocateRows(samples * blocks), spectrum = AllocateRows(samples);
    Complex* beams = reinterpret_cast<Complex*>(beam_memory.get());
    for (size_t frame = 0; frame < symbols.frames; ++frame) {
        for (size_t block = 0; block < blocks; ++block) {
            const Derotator derotator(frequencies + frame * branches + block * kLanes, samples);
            derotator.Each(0, samples,
                           [to = phasors.get() + block * samples * kRow](size_t n, C phasor)
                               HWY_ATTR { StoreRow(phasor, to, n); });
        }
        for (size_t subarray = 0; subarray < subarrays; ++subarray) {
            beamformer.Form(symbols.at(frame, 0), weights + frame * antennas, subarray * members,
                            (subarray + 1) * members, nullptr, beams);
            for (size_t block = 0; block < blocks; ++block) {
                const auto compensated = [=, turns = phasors.get()](size_t n) HWY_ATTR {
                    return Times(LoadComplex(beams + n * branches + block * kLanes),
                                 LoadRow(turns, block * samples + n));
                };
                fit.Transform(compensated, spectrum.get());
                fit.Project(spectrum.get(), 0,
                            fits.get() + (subarray * rows + block * pilot.rank) * kRow);
            }
        }
        InnerProducts(fits.get(), subarrays, rows, explained + frame * subarrays * subarrays);
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(SubarrayFit);

void subarray_fit(const Input& symbols, const Complex* weights, const Complex* steering,
                  const float* frequencies, size_t branches, const Pilot& pilot, size_t subarrays,
                  Complex* explained) {
    HWY_DYNAMIC_DISPATCH(SubarrayFit)
    (symbols, weights, steering, frequencies, branches, pilot, subarrays, explained);
}

}  // namespace gr::dopplerbeam::paper
#endif

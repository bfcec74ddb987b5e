// Any beam's cost, from the curves of beams that probe each antenna and each pair.
#include <gnuradio/dopplerbeam/paper.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/pair_costs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Each antenna's whole weight in the beams from `branch` on.
HWY_INLINE void Steer(const Probes& in, size_t frame, size_t branch, float* rows) {
    for (size_t i = 0; i < in.antennas; ++i) {
        const C steering = LoadComplex(in.steering + i * in.branches + branch);
        StoreRow(Times(steering, Splat(in.weights[frame * in.antennas + i])), rows, i);
    }
}

// out[o] = the sum over i of matrix[o * across + i * down] * in[i], for vectors in and out.
HWY_INLINE void Mix(const float* matrix, size_t across, size_t down, const float* in, size_t inputs,
                    float* out, size_t outputs, size_t step) {
    constexpr size_t kAtOnce = 8;
    for (size_t first = 0; first < outputs; first += kAtOnce) {
        V sums[kAtOnce];
        for (V& sum : sums) sum = hn::Zero(D());
        for (size_t i = 0; i < inputs; ++i) {
            const V x = hn::Load(D(), in + i * kLanes);
#pragma GCC unroll 8
            for (size_t o = 0; o < kAtOnce; ++o) {
                const size_t row = std::min(first + o, outputs - 1);
                sums[o] = hn::MulAdd(Splat(matrix[row * across + i * down]), x, sums[o]);
            }
        }
#pragma GCC unroll 8
        for (size_t o = 0; o < kAtOnce; ++o)
            hn::StoreU(sums[o], D(), out + std::min(first + o, outputs - 1) * step);
    }
}

void PairCurves(const Probes& in, const float* probed, float* curves, float* energies) {
    const size_t antennas = in.antennas, count = antennas * antennas;
    const Scratch weights = AllocateRows(antennas), memory = AllocateRows(count);
    float* shares = memory.get();
    for (size_t frame = 0; frame < in.frames; ++frame) {
        for (size_t branch = 0; branch < in.branches; branch += kLanes) {
            Steer(in, frame, branch, weights.get());
            for (size_t i = 0; i < antennas; ++i) {
                const C own = LoadRow(weights.get(), i);
                V alone = Dot(own, own);
                for (size_t j = 0; j < antennas; ++j) {
                    if (j == i) continue;
                    const C product = ConjTimes(own, LoadRow(weights.get(), j));
                    const V quadrature = i < j ? product.im : hn::Neg(product.im);
                    hn::Store(i < j ? product.re : quadrature, D(),
                              shares + (i * antennas + j) * kLanes);
                    alone = hn::Sub(alone, hn::Add(product.re, quadrature));
                }
                hn::Store(alone, D(), shares + (i * antennas + i) * kLanes);
            }
            Mix(in.curves + frame * in.terms * in.probes, in.probes, 1, shares, count,
                curves + frame * in.terms * in.branches + branch, in.terms, in.branches);
            V energy = hn::Zero(D());
            for (size_t p = 0; p < count; ++p) {
                energy = hn::MulAdd(Splat(probed[frame * in.probes + p]),
                                    hn::Load(D(), shares + p * kLanes), energy);
            }
            hn::StoreU(energy, D(), energies + frame * in.branches + branch);
        }
    }
}

void PairForm(const Probes& in, const float* frequencies, float span, size_t subarrays,
              Complex* forms) {
    const size_t antennas = in.antennas, count = antennas * antennas, size = antennas / subarrays;
    const Scratch weights = AllocateRows(antennas), powers = AllocateRows(in.terms),
                  costs = AllocateRows(count);
    const auto cost = [&](size_t i, size_t j) HWY_ATTR {
        return hn::Load(D(), costs.get() + (i * antennas + j) * kLanes);
    };
    std::fill_n(forms, in.frames * subarrays * subarrays, Complex());
    for (size_t frame = 0; frame < in.frames; ++frame, forms += subarrays * subarrays) {
        for (size_t branch = 0; branch < antennas; branch += kLanes) {
            const V given = hn::LoadU(D(), frequencies + frame * in.branches + branch);
            const V x =
                hn::Min(hn::Max(hn::Mul(given, Splat(1 / span)), Splat(-1.0f)), Splat(1.0f));
            V last = Splat(1.0f), before = x;
            for (size_t term = 0; term < in.terms; ++term) {
                hn::Store(last, D(), powers.get() + term * kLanes);
                const V next = hn::MulSub(hn::Add(x, x), last, before);
                before = last;
                last = next;
            }
            Mix(in.curves + frame * in.terms * in.probes, 1, in.probes, powers.get(), in.terms,
                costs.get(), count, kLanes);
            Steer(in, frame, branch, weights.get());
            for (size_t i = 0; i < antennas; ++i) {
                const C own = LoadRow(weights.get(), i);
                forms[i / size * (subarrays + 1)] += Total(hn::Mul(Dot(own, own), cost(i, i)));
                for (size_t j = i + 1; j < antennas; ++j) {
                    const V both = hn::Add(cost(i, i), cost(j, j));
                    const C twice{hn::Sub(cost(i, j), both), hn::Sub(both, cost(j, i))};
                    const Complex entry =
                        0.5f * Total(Times(ConjTimes(own, LoadRow(weights.get(), j)), twice));
                    forms[i / size * subarrays + j / size] += entry;
                    forms[j / size * subarrays + i / size] += std::conj(entry);
                }
            }
        }
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(PairCurves);
HWY_EXPORT(PairForm);

void pair_curves(const Probes& in, const float* probed, float* curves, float* energies) {
    HWY_DYNAMIC_DISPATCH(PairCurves)(in, probed, curves, energies);
}

void pair_form(const Probes& in, const float* frequencies, float span, size_t subarrays,
               Complex* forms) {
    HWY_DYNAMIC_DISPATCH(PairForm)(in, frequencies, span, subarrays, forms);
}

}  // namespace gr::dopplerbeam::paper
#endif

// From the combiner's sums to unbiased data cells and their variances.
#include <gnuradio/dopplerbeam/paper.h>

#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/equalise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// One symbol's data cells, packed, with room to read whole vectors past the last.
class Row {
public:
    Row(size_t subcarriers, const Slicer& slicer, float unknown_variance)
        : slicer_(slicer),
          unknown_(unknown_variance),
          cells_(subcarriers + kLanes),
          variances_(subcarriers + kLanes) {}

    void Fill(const Complex* sums, const float* scales, const float* predicted, Complex phasor,
              const std::vector<size_t>& tones) {
        count_ = tones.size();
        for (size_t i = 0; i < count_; ++i) {
            cells_[i] = sums[tones[i]] * scales[tones[i]];
            variances_[i] = predicted[tones[i]];
        }
        const V unknown = Splat(unknown_);
        for (size_t i = 0; i < count_; i += kLanes) {
            const C x = Times(LoadComplex(&cells_[i]), Splat(phasor));
            const V variance = hn::LoadU(D(), &variances_[i]);
            const auto usable =
                hn::And(hn::Lt(DotPlus(x, x, hn::Zero(D())), unknown), hn::Lt(variance, unknown));
            StoreComplex(Only(usable, x), &cells_[i]);
            hn::StoreU(hn::IfThenElse(usable, variance, unknown), D(), &variances_[i]);
        }
    }

    // The real gain that best fits the cells to the points that are nearest once `gain` is undone.
    float RefitGain(float gain) const {
        V match = hn::Zero(D()), energy = hn::Zero(D());
        for (size_t i = 0; i < count_; i += kLanes) {
            const C x = LoadComplex(&cells_[i]);
            const C point = Only(hn::FirstN(D(), count_ - i), Nearest(Times(x, Splat(1 / gain))));
            match = DotPlus(point, x, match);
            energy = DotPlus(point, point, energy);
        }
        return Total(match) / Total(energy);
    }

    // Writes the cells without `gain`, and returns their summed squared distance to the nearest
    // points.
    float Finish(float gain, Complex* cells, float* variances) {
        V error = hn::Zero(D()), expected = hn::Zero(D());
        for (size_t i = 0; i < count_; i += kLanes) {
            const auto inside = hn::FirstN(D(), count_ - i);
            const C x = Times(LoadComplex(&cells_[i]), Splat(1 / gain));
            const C miss = Only(inside, Minus(x, Nearest(x)));
            error = DotPlus(miss, miss, error);
            expected =
                hn::Add(expected, hn::IfThenElseZero(inside, hn::LoadU(D(), &variances_[i])));
            StoreComplex(x, &cells_[i]);
        }
        const float growth = 1 / (gain * gain), unknown = unknown_;
        const float excess = std::max((Total(error) - growth * Total(expected)) / count_, 0.0f);
        std::copy_n(cells_.data(), count_, cells);
        for (size_t i = 0; i < count_; ++i)
            variances[i] = std::min(variances_[i] * growth + excess, unknown);
        return Total(error);
    }

private:
    HWY_INLINE static C Only(hn::Mask<D> mask, C x) {
        return {hn::IfThenElseZero(mask, x.re), hn::IfThenElseZero(mask, x.im)};
    }

    HWY_INLINE V Nearest(V x) const {
        const float top = slicer_.amplitudes - 1.0f;
        const V rank = hn::Floor(hn::MulAdd(x, Splat(1 / slicer_.step), Splat((top + 1) / 2)));
        return hn::Mul(hn::Sub(hn::Min(hn::Max(rank, hn::Zero(D())), Splat(top)), Splat(top / 2)),
                       Splat(slicer_.step));
    }

    HWY_INLINE C Nearest(C x) const {
        return {Nearest(x.re), slicer_.axes == 2 ? Nearest(x.im) : hn::Zero(D())};
    }

    Slicer slicer_;
    float unknown_;
    size_t count_ = 0;
    std::vector<Complex> cells_;
    std::vector<float> variances_;
};

void Equalise(const Sums& in, const Slicer& slicer, float least_gain, float unknown_variance,
              Complex* cells, float* variances, float* errors) {
    constexpr int kGainSteps = 2;
    const size_t subcarriers = in.subcarriers;
    std::vector<std::vector<size_t>> tones(in.symbols);
    for (size_t symbol = 0; symbol < in.symbols; ++symbol) {
        for (size_t k = 0; k < subcarriers; ++k) {
            if (in.data_mask[symbol * subcarriers + k]) tones[symbol].push_back(k);
        }
    }
    Row row(subcarriers, slicer, unknown_variance);
    for (size_t frame = 0; frame < in.frames; ++frame) {
        float error = 0;
        size_t count = 0;
        for (size_t symbol = 0; symbol < in.symbols; ++symbol) {
            if (tones[symbol].empty()) continue;
            const size_t index = frame * in.symbols + symbol;
            row.Fill(in.sums + index * subcarriers, in.scales + frame * subcarriers,
                     in.predicted + frame * subcarriers, in.phasors[index], tones[symbol]);
            float gain = 1;
            for (int step = 0; step < kGainSteps; ++step)
                gain = std::clamp(row.RefitGain(gain), least_gain, 1.0f);
            error += row.Finish(gain, cells + count, variances + count);
            count += tones[symbol].size();
        }
        errors[frame] = error / count;
        cells += count;
        variances += count;
    }
}

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::paper {

HWY_EXPORT(Equalise);

void equalise(const Sums& sums, const Slicer& slicer, float least_gain, float unknown_variance,
              Complex* cells, float* variances, float* errors) {
    HWY_DYNAMIC_DISPATCH(Equalise)
    (sums, slicer, least_gain, unknown_variance, cells, variances, errors);
}

}  // namespace gr::dopplerbeam::paper
#endif

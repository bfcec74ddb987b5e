// The passes over one frame.
#if defined(DOPPLERBEAM_TRACKING_PASSES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_PASSES_INL_H
#undef DOPPLERBEAM_TRACKING_PASSES_INL_H
#else
#define DOPPLERBEAM_TRACKING_PASSES_INL_H
#endif

#include "tracking/cells-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

constexpr float kSolved = 0.005f;  // reference.py explains it

inline bool Same(const Estimate& a, const Estimate& b) {
    return a.first == b.first && a.last == b.last && a.window == b.window;
}

// `Channel` is BeamChannel or ShapedChannel: the frame's samples, and the estimate from them.
template <class Channel>
class FrameTracker {
public:
    template <class OwnPlan>
    FrameTracker(const OwnPlan& plan, const Format& format, const Batch& batch,
                 std::vector<float>& store)
        : plan_(plan),
          format_(format),
          batch_(batch),
          slicer_(plan, format, batch),
          cells_(plan, format, slicer_),
          channel_(plan, format, batch) {
        Arena arena(store);
        arena.arrange([&]() HWY_ATTR { allocate(arena); });
        channel_.calibrate();
        slicer_.lay_out();
    }

    void run(size_t frame, const Results& results) {
        const size_t antennas = 3 * plan_.antennas, delays = plan_.taps * plan_.band_taps;
        const size_t channels = format_.symbols * plan_.taps * plan_.beams;
        out_ = {results.cells + frame * format_.data_cells,
                results.variances + frame * format_.data_cells,
                results.totals + frame * kTotals,
                results.antennas + frame * antennas,
                results.delays + frame * delays,
                results.channels ? results.channels + frame * channels : nullptr};
        const std::pair<float*, size_t> sums[] = {
            {out_.totals, kTotals}, {out_.antennas, antennas}, {out_.delays, delays}};
        for (auto [start, count] : sums) std::fill_n(start, count, 0.0f);
        begin(frame);
        const size_t blocks = format_.block_count;
        first_pass();
        for (size_t i = 0; i < blocks; ++i) {
            if constexpr (Channel::kCleans)
                clean(format_.blocks[i], i ? format_.blocks[i - 1].last + 1 : 0);
            later_passes(format_.blocks[i], batch_.measured[frame]);
        }
        for (auto [start, count] : sums) {
            for (size_t i = 0; blocks > 1 && i < count; ++i) start[i] /= blocks;
        }
        out_.totals[kError] = cells_.deliver(out_.cells, out_.variances);
    }

private:
    void allocate(Arena& arena) {
        slicer_.allocate(arena);
        cells_.allocate(arena);
        channel_.allocate(arena);
        energies_ = arena.floats(format_.symbols);
        for (Matrix* row : {&matched_, &solution_, &direction_, &image_})
            *row = arena.matrix(1, plan_.subcarriers);
    }

    void begin(size_t frame) {
        channel_.begin(frame, format_.cancels || careful() || batch_.measured[frame]);
        slicer_.load(frame);
        cells_.reset();
    }

    // Follows the route: predicts each symbol's channel from those decided before it, detects it,
    // and learns from it.
    void first_pass() {
        const Step* steps = format_.steps;
        const Estimate& seed = steps->prediction;
        const bool seeded = seed.window >= 0;
        if (seeded) channel_.fit_known(seed, cells_);
        for (const Step* step = steps; step < steps + format_.symbols; ++step) {
            const size_t s = step->symbol;
            energies_[s] = channel_.analyse(s);
            if (step > steps && (careful() || !Same(step->prediction, step[-1].prediction)))
                channel_.estimate(step->prediction, careful() && step->carried, format_.omitted);
            if (step > steps || seeded) detect(*step);
            channel_.project(s, false, cells_);
            for (size_t round = 0; round < format_.refinements && step->refinement.window >= 0;
                 ++round) {
                channel_.estimate(step->refinement, true);
                channel_.view(s, 0);
                const float* gain = channel_.respond();
                channel_.match_cleaned(s, cells_.sent(s), matched_);
                cells_.decide_again(s, matched_, gain, step->refinement.window);
                channel_.project(s, true, cells_);
            }
        }
    }

    // Whether the first pass allows for inter-carrier interference.
    bool careful() const { return format_.solver_steps > 0; }

    void detect(const Step& step) {
        channel_.view(step.symbol, step.weighting);
        const float* gain = channel_.respond();
        channel_.match(step.symbol, step.weighting, matched_);
        if (careful()) solve(gain, step.weighting);
        cells_.decide_first(step, matched_, gain);
    }

    // Takes the ICI out of a block's messages from `first` on. Earlier ones have had a later pass.
    void clean(const Estimate& block, int32_t first) {
        for (size_t round = 0; round < format_.cleanings; ++round) {
            channel_.estimate(block, round > 0);
            for (int32_t s = first; s <= block.last; ++s) channel_.clean(s, round > 0, cells_);
        }
    }

    // Detects a block again, from the channel that all of it gives.
    void later_passes(const Estimate& block, bool measured) {
        const bool alone = format_.block_count == 1;
        // The last pass has nothing to give for a symbol without data, unless a block follows.
        const auto wanted = [&](size_t s) { return measured || !alone || slicer_.densest(s).step; };
        float count = 0;
        for (int32_t s = block.first; s <= block.last; ++s) count += wanted(s);
        bool changed = false, last = false;
        for (size_t pass = 0; !last; ++pass) {
            last = pass + 1 >= format_.passes + (changed ? format_.extra_passes : 0);
            changed = false;
            const bool measuring = last && measured, cancel = format_.cancels || measuring;
            channel_.estimate(block, pass > 0 || format_.cleanings || (careful() && alone));
            if (measuring) channel_.report_delays(out_.delays);
            for (int32_t s = block.first; s <= block.last; ++s) {
                channel_.view(s, 0);
                if (last) report_drift(s, block);
                if (last && !wanted(s)) {
                    report_channel(s);
                    continue;
                }
                const float* gain = channel_.respond();
                float power = energies_[s];
                if (cancel) {
                    power = channel_.match_cleaned(s, cells_.sent(s), matched_);
                } else {
                    channel_.match(s, 0, matched_);
                }
                changed |= cells_.decide_again(s, matched_, gain, block.window);
                if (!last || !alone) channel_.project(s, cancel, cells_);
                if (!last) continue;
                out_.totals[kEnergy] += energies_[s] / count;
                out_.totals[kResidual] += cells_.assess(s, gain, power, cancel) / count;
                report_channel(s);
                if (measuring) channel_.measure(s, out_.antennas);
            }
        }
    }

    // Takes the ICI out of `matched_`, by conjugate gradients on equation (6).
    HWY_NOINLINE void solve(const float* gain, size_t weighting) {
        const V noise = Splat(plan_.noise);
        const auto diagonal = [&](size_t k) HWY_ATTR { return hn::Add(Get(gain + k), noise); };
        const auto scaled = [&](size_t, size_t k)
                                HWY_ATTR { return Over(Get(matched_, 0, k), diagonal(k)); };
        const auto descent = [&](size_t, size_t k)
                                 HWY_ATTR { return Dot(Get(matched_, 0, k), scaled(0, k)); };
        Clear(solution_);
        Fill(direction_, scaled);
        float progress = SumOver(matched_, descent);
        const auto correction = [&](size_t, size_t k) HWY_ATTR { return Norm(scaled(0, k)); };
        const float finest = slicer_.finest_step();
        const float negligible = kSolved * finest * finest * plan_.subcarriers;
        for (size_t step = 0; step < format_.solver_steps; ++step) {
            if (step && SumOver(matched_, correction) < negligible) break;
            channel_.match_sent(direction_, weighting, image_);
            const float curvature = SumOver(image_, [&](size_t, size_t k) HWY_ATTR {
                Put(TimesPlus(Get(direction_, 0, k), noise, Get(image_, 0, k)), image_, 0, k);
                return Dot(Get(direction_, 0, k), Get(image_, 0, k));
            });
            const float length = progress / std::max(curvature, kTiny), earlier = progress;
            Fill(matched_, [&](size_t, size_t k) HWY_ATTR {
                Put(TimesPlus(Get(direction_, 0, k), Splat(length), Get(solution_, 0, k)),
                    solution_, 0, k);
                return TimesPlus(Get(image_, 0, k), Splat(-length), Get(matched_, 0, k));
            });
            progress = SumOver(matched_, descent);
            const V kept = Splat(progress / std::max(earlier, kTiny));
            Fill(direction_, [&](size_t, size_t k) HWY_ATTR {
                return TimesPlus(Get(direction_, 0, k), kept, scaled(0, k));
            });
        }
        Fill(matched_, [&](size_t, size_t k) HWY_ATTR {
            return TimesPlus(Get(solution_, 0, k), diagonal(k), Get(matched_, 0, k));
        });
    }

    void report_drift(int32_t symbol, const Estimate& block) {
        const double *times = format_.times + block.first, count = block.last + 1 - block.first;
        double centre = 0, spread = 0;
        for (size_t i = 0; i < count; ++i) centre += times[i] / count;
        for (size_t i = 0; i < count; ++i) spread += (times[i] - centre) * (times[i] - centre);
        const double lag = format_.times[symbol] - centre;
        channel_.report_gradient(symbol, lag, out_.totals);
        out_.totals[kPhaseDrift] += lag * cells_.phase(symbol) / (2 * M_PI * spread);
        if (symbol == (block.first + block.last) / 2) channel_.report_moments(out_.totals);
    }

    void report_channel(size_t symbol) {
        if (!out_.channels) return;
        channel_.report_channel(symbol, cells_.turn(symbol),
                                out_.channels + symbol * plan_.taps * plan_.beams);
    }

    const Plan& plan_;
    const Format& format_;
    const Batch& batch_;
    Slicer slicer_;
    Cells cells_;
    Channel channel_;
    Results out_;  // this frame's
    Matrix matched_, solution_, direction_, image_;
    float* energies_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

// The passes over one frame.
#include <gnuradio/dopplerbeam/tracking.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/track.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "tracking/channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

constexpr float kSolved = 0.005f;  // reference.py explains it

class FrameTracker {
public:
    FrameTracker(const Plan& plan, const Format& format, const Batch& batch,
                 std::vector<float>& store)
        : plan_(plan),
          format_(format),
          batch_(batch),
          array_(plan),
          slicer_(plan, format, batch),
          cells_(plan, format, slicer_),
          estimator_(plan, format, array_) {
        Arena arena(store);
        arena.arrange([&]() HWY_ATTR { allocate(arena); });
        array_.antennas().calibrate(batch.scales);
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
        const Complex* samples = batch_.samples + frame * batch_.frame_step;
        const size_t blocks = format_.block_count;
        blocks ? first_pass(samples) : only_pass(samples);
        for (size_t i = 0; i < blocks; ++i) later_passes(format_.blocks[i], batch_.measured[frame]);
        for (auto [start, count] : sums) {
            for (size_t i = 0; blocks > 1 && i < count; ++i) start[i] /= blocks;
        }
        out_.totals[kError] = cells_.deliver(out_.cells, out_.variances);
    }

private:
    void allocate(Arena& arena) {
        const size_t count = plan_.subcarriers;
        array_.allocate(arena);
        slicer_.allocate(arena);
        cells_.allocate(arena);
        estimator_.allocate(arena);
        samples_ = arena.guarded(format_.symbols * count, plan_.columns);
        residual_ = arena.guarded(count, plan_.columns);
        spectra_ = arena.matrix((format_.symbols + 1) * padded(count), plan_.beams);
        energies_ = arena.floats(format_.symbols);
        for (Matrix* row : {&matched_, &solution_, &direction_, &image_})
            *row = arena.matrix(1, count);
    }

    // Samples that are read only once share a place, which spares the cache.
    Matrix samples(size_t symbol) const {
        return samples_.part(rereads_ ? symbol : 0, plan_.subcarriers);
    }
    Matrix spectrum(size_t symbol) const {
        return spectra_.part(symbol, padded(plan_.subcarriers));
    }
    Matrix spare_spectrum() const { return spectrum(format_.symbols); }

    void begin(size_t frame) {
        array_.tune(batch_.frequencies[2 * frame], batch_.frequencies[2 * frame + 1]);
        rereads_ = format_.passes > 0 || batch_.measured[frame];
        slicer_.load(frame);
        cells_.reset();
        estimator_.reset();
    }

    // Follows the route: predicts each symbol's channel from those decided before it, detects it,
    // and learns from it.
    void first_pass(const Complex* frame) {
        const Step* steps = format_.steps;
        const Estimate& seed = steps->prediction;
        const bool seeded = seed.window >= 0;
        if (seeded) fit_known(frame, seed);
        for (const Step* step = steps; step < steps + format_.symbols; ++step) {
            const size_t s = step->symbol;
            analyse(frame, s);
            if (step > steps) estimator_.estimate(step->prediction, careful() && step->carried);
            if (step > steps || seeded) detect(*step);
            estimator_.project(s, spectrum(s), cells_);
            for (size_t round = 0; round < format_.refinements && step->refinement.window >= 0;
                 ++round) {
                estimator_.estimate(step->refinement, true);
                const View& view = estimator_.view(s, 0, true);
                clean(s, view);
                estimator_.match(spare_spectrum(), matched_);
                cells_.decide_again(s, matched_, view.gain, step->refinement.window);
                cells_.leak_phase(s);
                estimator_.project(s, spare_spectrum(), cells_);
            }
        }
    }

    // Where no cell can be decided: the matched filter of the channel that the known cells give.
    void only_pass(const Complex* frame) {
        fit_known(frame, format_.steps->prediction);
        for (const Step* step = format_.steps; step < format_.steps + format_.symbols; ++step) {
            const size_t s = step->symbol;
            const View& view = estimator_.view(s, step->weighting, false);
            array_.antennas().load(frame + s * batch_.symbol_step, samples(s));
            array_.analyse_into(samples(s), step->weighting, spare_spectrum());
            estimator_.match(spare_spectrum(), matched_);
            cells_.leave_undecided(s, matched_, view.gain);
            report_channel(s, view);
        }
    }

    void fit_known(const Complex* frame, const Estimate& from) {
        estimator_.fit_known(from, cells_, [&](size_t s) HWY_ATTR {
            analyse(frame, s);
            return spectrum(s);
        });
    }

    // Whether the first pass allows for inter-carrier interference.
    bool careful() const { return format_.solver_steps > 0; }

    void analyse(const Complex* frame, size_t symbol) {
        array_.antennas().load(frame + symbol * batch_.symbol_step, samples(symbol));
        energies_[symbol] = array_.analyse_into(samples(symbol), 0, spectrum(symbol));
    }

    void detect(const Step& step) {
        const size_t s = step.symbol, weighting = step.weighting;
        const View& view = estimator_.view(s, weighting, false);
        if (weighting) array_.analyse_into(samples(s), weighting, spare_spectrum());
        estimator_.match(weighting ? spare_spectrum() : spectrum(s), matched_);
        if (careful()) solve(view, weighting);
        cells_.decide_first(step, matched_, view.gain);
    }

    // Detects a block again, from the channel that all of it gives.
    void later_passes(const Estimate& block, bool measured) {
        const size_t passes = std::max<size_t>(format_.passes, measured);
        const bool cancel = passes > 0, alone = format_.block_count == 1;
        bool changed = false, last = false;
        for (size_t pass = 0; !last; ++pass) {
            last = pass + 1 >= passes + (changed ? format_.extra_passes : 0);
            changed = false;
            estimator_.estimate(block, pass > 0 || (careful() && alone));
            if (last && measured) estimator_.report_delays(out_.delays);
            for (int32_t s = block.first; s <= block.last; ++s) {
                const View& view = estimator_.view(s, 0, cancel);
                if (last) report_drift(s, block);
                const float power = cancel ? clean(s, view) : energies_[s];
                const Matrix cleaned = cancel ? spare_spectrum() : spectrum(s);
                estimator_.match(cleaned, matched_);
                changed |= cells_.decide_again(s, matched_, view.gain, block.window);
                if (!last || !alone) estimator_.project(s, cleaned, cells_);
                if (last) report_symbol(s, block, view, cells_.assess(s, view.gain, power, cancel));
                if (last && measured)
                    array_.antennas().measure(samples(s), residual_, out_.antennas);
            }
        }
    }

    // Puts in the spare spectrum the symbol's own, without the ICI that channel and
    // decisions explain. Returns the residual's power.
    HWY_NOINLINE float clean(size_t symbol, const View& view) {
        const Matrix sent = cells_.sent(symbol), received = samples(symbol), residual = residual_;
        const Matrix out = spare_spectrum(), wanted = view.weighted_response;
        array_.synthesise(view.response, sent, residual);
        for (size_t r = 0; r < plan_.columns; r += kLanes) {
            for (size_t n = 0; n < residual.rows; ++n)
                Put(Minus(Get(received, n, r), Get(residual, n, r)), residual, n, r);
        }
        return array_.analyse(residual, 0, [=](size_t k, size_t q, C value) HWY_ATTR {
            Put(TimesPlus(Get(wanted, k, q), Splat(sent.at(0, k)), value), out, k, q);
        });
    }

    // Takes the ICI out of `matched_`, by conjugate gradients on equation (6).
    HWY_NOINLINE void solve(const View& view, size_t weighting) {
        const V noise = Splat(plan_.noise);
        const auto diagonal = [&](size_t k) HWY_ATTR { return hn::Add(Get(view.gain + k), noise); };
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
            array_.synthesise(view.response, direction_, residual_);
            array_.analyse_into(residual_, weighting, spare_spectrum());
            estimator_.match(spare_spectrum(), image_);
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
        estimator_.report_gradient(symbol, lag, out_.totals);
        out_.totals[kPhaseDrift] += lag * cells_.phase(symbol) / (2 * M_PI * spread);
        if (symbol == (block.first + block.last) / 2) estimator_.report_moments(out_.totals);
    }

    void report_symbol(size_t symbol, const Estimate& block, const View& view, float residual) {
        const float count = block.last + 1 - block.first;
        out_.totals[kEnergy] += energies_[symbol] / count;
        out_.totals[kResidual] += residual / count;
        report_channel(symbol, view);
    }

    void report_channel(size_t symbol, const View& view) {
        if (!out_.channels) return;
        const Complex turn = std::polar(1.0f, cells_.phase(symbol));
        Complex* channel = out_.channels + symbol * plan_.taps * plan_.beams;
        for (size_t l = 0; l < plan_.taps; ++l) {
            for (size_t q = 0; q < plan_.beams; ++q) *channel++ = view.channel.at(l, q) * turn;
        }
    }

    const Plan& plan_;
    const Format& format_;
    const Batch& batch_;
    MovingArray array_;
    Slicer slicer_;
    Cells cells_;
    ChannelEstimator estimator_;
    Results out_;  // this frame's
    Matrix samples_, residual_, spectra_, matched_, solution_, direction_, image_;
    float* energies_;
    bool rereads_ = true;
};

void Track(const Plan& plan, const Format& format, const Batch& batch, const Results& results,
           std::atomic<size_t>& next, std::vector<float>& store) {
    FrameTracker tracker(plan, format, batch, store);
    for (size_t frame; (frame = next++) < batch.frames;) tracker.run(frame, results);
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::tracking {

HWY_EXPORT(Track);

void track(const Plan& plan, const Format& format, const Batch& batch, const Results& results,
           std::atomic<size_t>& next) {
    // Kept between calls, because fresh pages would cost more than a frame does.
    thread_local std::vector<float> store;
    HWY_DYNAMIC_DISPATCH(Track)(plan, format, batch, results, next, store);
}

}  // namespace gr::dopplerbeam::tracking
#endif

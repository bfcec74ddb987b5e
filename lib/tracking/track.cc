// The passes over one frame.
#include <gnuradio/dopplerbeam/tracking.h>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/track.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "tracking/array-inl.h"
#include "tracking/channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

constexpr float kSolved = 0.005f;  // reference.py explains it

class FrameTracker {
public:
    FrameTracker(const Plan& plan, const Batch& batch, std::vector<float>& store)
        : plan_(plan), batch_(batch), array_(plan), cells_(plan), estimator_(plan, array_.steps()) {
        Arena arena(store);
        arena.arrange([&]() HWY_ATTR { allocate(arena); });
        array_.calibrate(batch.scales);
    }

    void run(size_t frame, const Results& results) {
        const size_t antennas = 3 * plan_.antennas, delays = plan_.taps * plan_.taps;
        const size_t channels = plan_.symbols * plan_.taps * plan_.beams;
        out_ = {results.cells + frame * plan_.data_cells,
                results.variances + frame * plan_.data_cells,
                results.totals + frame * kTotals,
                results.antennas + frame * antennas,
                results.delays + frame * delays,
                results.channels ? results.channels + frame * channels : nullptr};
        const std::pair<float*, size_t> sums[] = {
            {out_.totals, kTotals}, {out_.antennas, antennas}, {out_.delays, delays}};
        for (auto [start, count] : sums) std::fill_n(start, count, 0.0f);
        begin(frame);
        first_pass(batch_.samples + frame * batch_.frame_step);
        const size_t blocks = (plan_.symbols + plan_.block - 1) / plan_.block;
        for (size_t block = 1; block <= blocks; ++block) {
            later_passes(std::min(block * plan_.block, plan_.symbols) - 1, batch_.measured[frame]);
        }
        for (auto [start, count] : sums) {
            for (size_t i = 0; blocks > 1 && i < count; ++i) start[i] /= blocks;
        }
        out_.totals[kError] = cells_.deliver(out_.cells, out_.variances);
    }

private:
    void allocate(Arena& arena) {
        const size_t count = plan_.subcarriers;
        array_.allocate(arena);
        cells_.allocate(arena);
        estimator_.allocate(arena);
        samples_ = arena.guarded(plan_.symbols * count, 2 * plan_.pairs);
        residual_ = arena.guarded(count, 2 * plan_.pairs);
        spectra_ = arena.matrix((plan_.symbols + 1) * padded(count), plan_.beams);
        energies_ = arena.floats(plan_.symbols);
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
    Matrix spare_spectrum() const { return spectrum(plan_.symbols); }

    void begin(size_t frame) {
        array_.tune(batch_.frequencies[2 * frame], batch_.frequencies[2 * frame + 1]);
        rereads_ = plan_.passes > 0 || batch_.measured[frame];
        cells_.reset();
        estimator_.reset();
    }

    // Predicts each symbol's channel from those before it, detects it, and learns from it.
    void first_pass(const Complex* frame) {
        const bool careful = plan_.solver_steps > 0;
        for (size_t s = 0; s < plan_.symbols; ++s) {
            const size_t past = std::min(s, plan_.block - 1);
            array_.fold(frame + s * batch_.symbol_step, samples(s));
            energies_[s] = array_.analyse_into(samples(s), 0, spectrum(s));
            if (s > 0) {
                estimator_.estimate(s - 1, past, careful);
                estimator_.advance();
                const View& view = estimator_.view(0, careful ? past : 0, false);
                if (careful) array_.analyse_into(samples(s), past, spare_spectrum());
                estimator_.match(careful ? spare_spectrum() : spectrum(s), matched_);
                if (careful) solve(view, past);
                cells_.decide_first(s, matched_, view.gain);
            }
            estimator_.project(s, spectrum(s), cells_);
            for (size_t round = 0; round < plan_.refinements && s + 1 < plan_.symbols; ++round) {
                estimator_.estimate(s, past + 1, true);
                const View& view = estimator_.view(0, 0, true);
                clean(s, view);
                estimator_.match(spare_spectrum(), matched_);
                cells_.decide_again(s, matched_, view.gain, past);
                estimator_.project(s, spare_spectrum(), cells_);
            }
        }
    }

    // Detects the block that ends at symbol `end` again, from the channel that all of it gives.
    void later_passes(size_t end, bool measured) {
        const size_t block = plan_.block, passes = std::max<size_t>(plan_.passes, measured);
        const bool cancel = passes > 0;
        bool changed = false, last = false;
        for (size_t pass = 0; !last; ++pass) {
            last = pass + 1 >= passes + (changed ? plan_.extra_passes : 0);
            changed = false;
            estimator_.estimate(end, block,
                                pass > 0 || (plan_.solver_steps > 0 && block == plan_.symbols));
            if (last && measured) estimator_.report_delays(out_.delays);
            for (size_t s = end + 1 - block; s <= end; ++s) {
                const View& view = estimator_.view(end - s, 0, cancel);
                if (last) report_drift(s, end - s);
                const float power = cancel ? clean(s, view) : energies_[s];
                const Matrix cleaned = cancel ? spare_spectrum() : spectrum(s);
                estimator_.match(cleaned, matched_);
                changed |= cells_.decide_again(s, matched_, view.gain, block - 1);
                if (!last || block < plan_.symbols) estimator_.project(s, cleaned, cells_);
                if (last) report_symbol(s, view, cells_.assess(s, view.gain, power, cancel));
                if (last && measured) array_.measure(samples(s), residual_, out_.antennas);
            }
        }
    }

    // Puts in the spare spectrum the symbol's own, without the interference that channel and
    // decisions explain. Returns the residual's power.
    HWY_NOINLINE float clean(size_t symbol, const View& view) {
        const Matrix sent = cells_.sent(symbol), received = samples(symbol), residual = residual_;
        const Matrix out = spare_spectrum(), wanted = view.weighted_response;
        array_.synthesise(view.response, sent, residual);
        for (size_t r = 0; r < 2 * plan_.pairs; r += kLanes) {
            for (size_t n = 0; n < residual.rows; ++n)
                Put(Minus(Get(received, n, r), Get(residual, n, r)), residual, n, r);
        }
        return array_.analyse(residual, 0, [=](size_t k, size_t q, C value) HWY_ATTR {
            Put(TimesPlus(Get(wanted, k, q), Splat(sent.at(0, k)), value), out, k, q);
        });
    }

    // Takes the interference out of `matched_`, by conjugate gradients on the LMMSE.
    HWY_NOINLINE void solve(const View& view, size_t weighting) {
        const V noise = Splat(plan_.noise);
        const auto diagonal = [&](size_t k) HWY_ATTR { return hn::Add(Get(view.gain + k), noise); };
        const auto scaled = [&](size_t, size_t k)
                                HWY_ATTR { return Over(Get(matched_, 0, k), diagonal(k)); };
        const auto descent = [&](size_t, size_t k)
                                 HWY_ATTR { return Dot(Get(matched_, 0, k), scaled(0, k)); };
        std::fill_n(solution_.data, solution_.floats(), 0.0f);
        Fill(direction_, scaled);
        float progress = SumOver(matched_, descent);
        const auto correction = [&](size_t, size_t k) HWY_ATTR { return Norm(scaled(0, k)); };
        const float negligible = kSolved * plan_.level_step * plan_.level_step * plan_.subcarriers;
        for (size_t step = 0; step < plan_.solver_steps; ++step) {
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

    void report_drift(size_t symbol, size_t age) {
        const double block = plan_.block, period = plan_.period;
        const double lag = period * ((block - 1) / 2 - age);
        const double spread = period * period * block * (block * block - 1) / 12;
        estimator_.report_pull(symbol, lag, out_.totals);
        out_.totals[kPhaseDrift] += lag * cells_.phase(symbol) / (2 * M_PI * spread);
        if (age == plan_.block / 2) estimator_.report_moments(out_.totals);
    }

    void report_symbol(size_t symbol, const View& view, float misfit) {
        out_.totals[kEnergy] += energies_[symbol] / plan_.block;
        out_.totals[kMisfit] += misfit / plan_.block;
        if (!out_.channels) return;
        const Complex turn = std::polar(1.0f, cells_.phase(symbol));
        Complex* channel = out_.channels + symbol * plan_.taps * plan_.beams;
        for (size_t l = 0; l < plan_.taps; ++l) {
            for (size_t q = 0; q < plan_.beams; ++q) *channel++ = view.channel.at(l, q) * turn;
        }
    }

    const Plan& plan_;
    const Batch& batch_;
    MovingArray array_;
    Cells cells_;
    ChannelEstimator estimator_;
    Results out_;  // this frame's
    Matrix samples_, residual_, spectra_, matched_, solution_, direction_, image_;
    float* energies_;
    bool rereads_ = true;
};

void Track(const Plan& plan, const Batch& batch, const Results& results, std::atomic<size_t>& next,
           std::vector<float>& store) {
    FrameTracker tracker(plan, batch, store);
    for (size_t frame; (frame = next++) < batch.frames;) tracker.run(frame, results);
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::tracking {

HWY_EXPORT(Track);

void track(const Plan& plan, const Batch& batch, const Results& results,
           std::atomic<size_t>& next) {
    // Kept between calls, because fresh pages would cost more than a frame does.
    thread_local std::vector<float> store;
    HWY_DYNAMIC_DISPATCH(Track)(plan, batch, results, next, store);
}

}  // namespace gr::dopplerbeam::tracking
#endif

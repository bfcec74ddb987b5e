// A frame's samples and its channel, on the beams.
#if defined(DOPPLERBEAM_TRACKING_BEAM_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_BEAM_CHANNEL_INL_H
#undef DOPPLERBEAM_TRACKING_BEAM_CHANNEL_INL_H
#else
#define DOPPLERBEAM_TRACKING_BEAM_CHANNEL_INL_H
#endif

#include "tracking/channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// The matched filter's output, `matched`, is a row of subcarriers, for the channel in view.
class BeamChannel : public ChannelEstimator {
public:
    static constexpr bool kCleans = true;

    BeamChannel(const BeamPlan& plan, const Format& format, const Batch& batch)
        : ChannelEstimator(plan, format), batch_(batch) {}

    void allocate(Arena& arena) {
        const size_t count = plan_.subcarriers;
        ChannelEstimator::allocate(arena);
        samples_ = arena.guarded(format_.symbols * count, plan_.columns);
        residual_ = arena.guarded(count, plan_.columns);
        cancelled_ = arena.matrix(1, count);
        spectra_ = arena.matrix((format_.symbols + 1) * padded(count), plan_.beams);
    }

    void calibrate() { array_.antennas().calibrate(batch_.scales); }

    // `rereads`: whether the samples are needed again once they are analysed.
    void begin(size_t frame, bool rereads) {
        frame_ = batch_.samples + frame * batch_.frame_step;
        rereads_ = rereads;
        array_.tune(batch_.offsets[frame]);
        reset();
    }

    // Loads a symbol and keeps its spectrum. Returns its power.
    HWY_NOINLINE float analyse(size_t symbol) {
        const size_t antennas = plan_.antennas, length = plan_.subcarriers;
        const Complex* own = frame_ + symbol * batch_.symbol_step;
        const Complex* next =
            symbol + 1 < format_.symbols ? own + batch_.symbol_step : frame_ + batch_.frame_step;
        const float power = array_.form_beams(0, [&](size_t first, size_t count) HWY_ATTR {
            // Samples that are read only once share a place, which spares the cache.
            const Matrix run = samples_.from(rereads_ ? symbol * length + first : 0, count);
            array_.antennas().load(own + first * antennas, run);
            // The next run comes from main memory while this one is multiplied.
            const Complex* ahead = first + count < length ? own + (first + count) * antennas : next;
            for (size_t i = 0; i < kRun * antennas; i += 64 / sizeof(Complex))
                __builtin_prefetch(ahead + i);
            return run;
        });
        array_.transform(spectrum(symbol));
        return power;
    }

    void fit_known(const Estimate& from, Cells& cells) {
        fit_spectra(from, cells, [&](size_t s) HWY_ATTR {
            analyse(s);
            return spectrum(s);
        });
    }

    // For the symbol as it was received.
    void match(size_t symbol, size_t weighting, const Matrix& matched) {
        if (weighting) {
            array_.form_beams(weighting, [&](size_t first, size_t count) HWY_ATTR {
                return samples(symbol).from(first, count);
            });
            array_.transform(spare_spectrum());
        }
        match_spectrum(weighting ? spare_spectrum() : spectrum(symbol), matched);
    }

    // For a row of `cells` that is sent through the channel.
    void match_sent(const Matrix& cells, size_t weighting, const Matrix& matched) {
        array_.send(response(), cells);
        array_.form_beams(weighting, [&](size_t first, size_t count) HWY_ATTR {
            return array_.sum_beams(first, residual_.from(0, count));
        });
        array_.transform(spare_spectrum());
        match_spectrum(spare_spectrum(), matched);
    }

    // For the symbol without the ICI that the `sent` cells explain. Returns the residual's power.
    HWY_NOINLINE float match_cleaned(size_t symbol, const Matrix sent, const Matrix& matched) {
        array_.send(response(), sent);
        const float power = array_.form_beams(0, [&](size_t first, size_t count) HWY_ATTR {
            const Matrix run = array_.sum_beams(first, residual_.from(first, count));
            const Matrix received = samples(symbol).from(first, count);
            for (size_t r = 0; r < plan_.columns; r += kLanes) {
                for (size_t n = 0; n < count; ++n)
                    Put(Minus(Get(received, n, r), Get(run, n, r)), run, n, r);
            }
            return run;
        });
        array_.transform(spare_spectrum());
        match_spectrum(spare_spectrum(), matched);
        Fill(matched, [&](size_t, size_t k) HWY_ATTR {
            return TimesPlus(Get(sent, 0, k), Get(view_.gain + k), Get(matched, 0, k));
        });
        std::copy_n(sent.data, sent.floats(), cancelled_.data);
        return power;
    }

    // Sets the symbol's message, from its spectrum as it was received or as it was last `cleaned`.
    void project(size_t symbol, bool cleaned, Cells& cells) {
        project_spectrum(symbol, cleaned ? spare_spectrum() : spectrum(symbol),
                         cleaned ? &cancelled_ : nullptr, cells);
    }

    // Adds to the (3, antennas) `sums` of Results::antennas, for the symbol that was last cleaned.
    void measure(size_t symbol, float* sums) const {
        array_.antennas().measure(samples(symbol), residual_, sums);
    }

    // Writes the (taps, beams) channel in view, times `turn`.
    void report_channel(size_t, Complex turn, Complex* out) const {
        for (size_t l = 0; l < plan_.taps; ++l) {
            for (size_t q = 0; q < plan_.beams; ++q) *out++ = view_.channel.at(l, q) * turn;
        }
    }

private:
    Matrix samples(size_t symbol) const { return samples_.part(symbol, plan_.subcarriers); }
    Matrix spectrum(size_t symbol) const {
        return spectra_.part(symbol, padded(plan_.subcarriers));
    }
    Matrix spare_spectrum() const { return spectrum(format_.symbols); }

    const Batch& batch_;
    const Complex* frame_ = nullptr;
    Matrix samples_, residual_, spectra_;
    Matrix cancelled_;  // the cells that were last taken out of a symbol
    bool rereads_ = true;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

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
    BeamChannel(const BeamPlan& plan, const Format& format, const Batch& batch)
        : ChannelEstimator(plan, format), batch_(batch) {}

    void allocate(Arena& arena) {
        const size_t count = plan_.subcarriers;
        ChannelEstimator::allocate(arena);
        samples_ = arena.guarded(format_.symbols * count, plan_.columns);
        residual_ = arena.guarded(count, plan_.columns);
        spectra_ = arena.matrix((format_.symbols + 1) * padded(count), plan_.beams);
    }

    void calibrate() { array_.antennas().calibrate(batch_.scales); }

    // `rereads`: whether a symbol's samples are needed again once the next is loaded.
    void begin(size_t frame, bool rereads) {
        frame_ = batch_.samples + frame * batch_.frame_step;
        rereads_ = rereads;
        array_.tune(batch_.offsets[frame]);
        reset();
    }

    // Loads a symbol and keeps its spectrum. Returns its power.
    float analyse(size_t symbol) {
        array_.antennas().load(frame_ + symbol * batch_.symbol_step, samples(symbol));
        return array_.analyse_into(samples(symbol), 0, spectrum(symbol));
    }

    void fit_known(const Estimate& from, Cells& cells) {
        fit_spectra(from, cells, [&](size_t s) HWY_ATTR {
            analyse(s);
            return spectrum(s);
        });
    }

    // For the symbol as it was received.
    void match(size_t symbol, size_t weighting, const Matrix& matched) {
        if (weighting) array_.analyse_into(samples(symbol), weighting, spare_spectrum());
        match_spectrum(weighting ? spare_spectrum() : spectrum(symbol), matched);
    }

    // For a row of `cells` that is sent through the channel.
    void match_sent(const Matrix& cells, size_t weighting, const Matrix& matched) {
        array_.synthesise(view_.response, cells, residual_);
        array_.analyse_into(residual_, weighting, spare_spectrum());
        match_spectrum(spare_spectrum(), matched);
    }

    // For the symbol without the ICI that the `sent` cells explain. Returns the residual's power.
    HWY_NOINLINE float match_cleaned(size_t symbol, const Matrix sent, const Matrix& matched) {
        const Matrix received = samples(symbol), residual = residual_;
        const Matrix out = spare_spectrum(), wanted = view_.weighted_response;
        array_.synthesise(view_.response, sent, residual);
        for (size_t r = 0; r < plan_.columns; r += kLanes) {
            for (size_t n = 0; n < residual.rows; ++n)
                Put(Minus(Get(received, n, r), Get(residual, n, r)), residual, n, r);
        }
        const float power = array_.analyse(residual, 0, [=](size_t k, size_t q, C value) HWY_ATTR {
            Put(TimesPlus(Get(wanted, k, q), Splat(sent.at(0, k)), value), out, k, q);
        });
        match_spectrum(out, matched);
        return power;
    }

    // Sets the symbol's message, from its spectrum as it was received or as it was last `cleaned`.
    void project(size_t symbol, bool cleaned, Cells& cells) {
        project_spectrum(symbol, cleaned ? spare_spectrum() : spectrum(symbol), cells);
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
    // Samples that are read only once share a place, which spares the cache.
    Matrix samples(size_t symbol) const {
        return samples_.part(rereads_ ? symbol : 0, plan_.subcarriers);
    }
    Matrix spectrum(size_t symbol) const {
        return spectra_.part(symbol, padded(plan_.subcarriers));
    }
    Matrix spare_spectrum() const { return spectrum(format_.symbols); }

    const Batch& batch_;
    const Complex* frame_ = nullptr;
    Matrix samples_, residual_, spectra_;
    bool rereads_ = true;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

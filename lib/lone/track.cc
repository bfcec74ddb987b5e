// The passes over a lone frame.
#include <gnuradio/dopplerbeam/lone.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lone/track.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lone/motion-inl.h"
#include "lone/survey-inl.h"
#include "lone/symbol-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

// Relative to the signal. Below the first, what is left is the model's own error.
constexpr float kLeastNoise = 2.5e-4f, kMostNoise = 10;
// The SNR in a symbol below which a mode is left out, which costs about 0.01 dB.
constexpr float kWeakestMode = 0.1f;
// The variance of a symbol's common phase, in square radians, and how fast a frame's own replaces
// it.
constexpr float kFirstJitter = 2e-3f, kJitterRate = 0.125f;
// From these shares of the noise, interference between carriers is cancelled, and has also spoilt
// the first measurements. So have decisions of this mean variance. Each costs about 0.1 dB there.
constexpr float kNotableIci = 0.03f, kHarmfulIci = 0.15f, kHarmfulDoubt = 0.005f;
// Symbols to either side whose residuals also set a symbol's variances.
constexpr size_t kNearby = 2;
constexpr double kLeastRatio = 1e-9;

HWY_INLINE Sample Unit(Sample x) {
    const float size = std::sqrt(std::norm(x));
    return size > 0 ? x * (1 / size) : 1;
}

// The power of the interference between carriers, on a channel of unit power.
inline float Ici(double spread) { return std::pow(2 * M_PI * spread, 2) / 12; }

// In pairs, of an even and an odd one.
inline size_t ModesAbove(const float* powers, float floor) {
    size_t count = 2;
    while (count < kModes && powers[count] > floor) count += 2;
    return count;
}

// It follows the channel with the next step of the ladder: lagging behind costs more than noise.
class Tracker {
public:
    Tracker(const Band& band, const Format& format, const Frame& frame, const Scene& scene,
            float* spectra, Profile profile, size_t step)
        : band_(band),
          format_(format),
          scene_(scene),
          centre_(profile.centre),
          floats_(frame.antennas * kSpectrum),
          modes(
              ModesAbove(band.powers.data() + profile.width * kModes, kWeakestMode * scene.noise)),
          fading(band, format, frame.antennas, band.powers.data() + profile.width * kModes, modes,
                 step + 1),
          symbol_(band, profile.width, modes, fading.width, frame.antennas),
          spectra_(spectra),
          noise_(scene.noise + Ici(band.spreads.data()[step])),
          turns_(format.symbols),
          bits_(format.symbols) {
        thread_local Kept kept;
        const size_t cells = format.symbols * kSubcarriers;
        variances_ = kept.Floats(6 * cells);
        decided_ = variances_ + cells;
        Believe(frame, reinterpret_cast<Sample*>(decided_ + 3 * cells));
    }

    // Symbol after symbol: predicts the channel, decides, and measures. Returns the mean doubt.
    float Follow() {
        fading.Begin();
        Sample turn = 1;
        float doubt = 0;
        for (size_t s = 0; s < format_.symbols; ++s) {
            Align(s);
            HWY_ALIGN float errors[kModes];
            const float* taps = fading.Predict(errors);
            // Half of the common phase is handed to the channel. Otherwise the two drift apart.
            turn = Unit(turn + Detect(s, taps, errors, turn));
            doubt += symbol_.Doubt(decisions(s));
            Measure(s, taps, turn);
            fading.Take(s);
        }
        fading.Smooth();
        return doubt / format_.symbols;
    }

    // Decides and measures again, with what all the other symbols told.
    void Refine() {
        for (size_t s = 0; s < format_.symbols; ++s) {
            Measure(s, fading.others(s), Detect(s, fading.others(s), fading.error(s), turns_[s]));
        }
        fading.Begin();
        for (size_t s = 0; s < format_.symbols; ++s) fading.Take(s);
        fading.Smooth();
    }

    // Takes out what the channel's slope within each symbol spreads from the decided cells.
    void CancelIci(Transforms& transforms) {
        thread_local Kept kept;
        float *leaks = kept.Floats(kLanes * floats_ + fading.size),
              *slopes = leaks + kLanes * floats_;
        for (size_t first = 0; first < format_.symbols; first += kLanes) {
            const size_t used = std::min(kLanes, format_.symbols - first);
            for (size_t i = 0; i < used; ++i) {
                Slopes(first + i, slopes);
                float* to = leaks + i * floats_;
                symbol_.Respond(slopes, to);
                for (size_t k = 0; k < kSubcarriers; k += kLanes) {
                    const C cell = GetC(decisions(first + i).means + k);
                    for (size_t at = k; at < floats_; at += kSpectrum)
                        Put(Times(GetC(to + at), cell), to + at);
                }
            }
            transforms.Spread(leaks, used, centre_);
            float* to = spectra(first);
            for (size_t i = 0; i < used * floats_; i += kLanes) {
                Put(hn::Sub(Get(to + i), Get(leaks + i)), to + i);
            }
        }
        noise_ = scene_.noise;
    }

    // The last pass, which decides nothing anew, and after which `fading` holds the channel.
    // Returns the cells' mean square distance from the nearest points.
    double Finish(const Detection& out) {
        const size_t symbols = format_.symbols;
        std::vector<float> residuals(symbols);
        std::vector<size_t> ends(symbols + 1);
        double error = 0;
        for (size_t s = 0; s < symbols; ++s) {
            ends[s + 1] = ends[s];
            fading.Conclude(s, turns_[s]);
            if (bits_[s]) {
                // A wrong prior would confirm itself through the symbol's own measurement.
                const bool own = means_ == format_.known;
                symbol_.Combine(spectra(s), own ? fading.measured(s) : fading.others(s),
                                fading.error(s), noise_);
                const Sample turn = CommonPhase(s, own ? 1 : turns_[s]);
                residuals[s] =
                    symbol_.Residual(spectra(s), decisions(s), turn) / scene_.live.size();
                error += Equalise(s, turn, out, ends[s + 1]);
            }
        }
        // The residuals tell how far the model's variances are off, as in a burst of interference.
        for (size_t s = 0; s < symbols; ++s) {
            float sum = 0, count = 0;
            for (size_t i = s - std::min(s, kNearby); i < std::min(symbols, s + kNearby + 1); ++i) {
                sum += residuals[i], count += bits_[i] > 0;
            }
            const float level = std::max<float>(sum / std::max(count, 1.0f), kLeastRatio),
                        most = out.erased;
            float* variances = out.variances;
            for (size_t i = ends[s], end = ends[s + 1]; i < end; ++i) {
                variances[i] = variances[i] * level < most ? variances[i] * level : most;
            }
        }
        return error / std::max<size_t>(format_.cells, 1);
    }

private:
    float* spectra(size_t symbol) const { return spectra_ + symbol * floats_; }

    Decisions decisions(size_t symbol) const {
        float* first = decided_ + symbol * 3 * kSubcarriers;
        return {first, first + kSpectrum};
    }

    // Puts the known cells and the priors on one grid.
    void Believe(const Frame& frame, Sample* grid) {
        const size_t cells = format_.symbols * kSubcarriers;
        const uint8_t* HWY_RESTRICT bits = format_.bits;
        float* HWY_RESTRICT variances = variances_;
        for (size_t i = 0; i < cells; ++i) variances[i] = bits[i] ? 1.0f : 0.0f;
        for (size_t s = 0; s < format_.symbols; ++s) {
            uint8_t most = 0;
            for (size_t k = 0; k < kSubcarriers; ++k)
                most = std::max(most, bits[s * kSubcarriers + k]);
            bits_[s] = most;
        }
        means_ = frame.prior_means ? grid : format_.known;
        for (size_t i = 0, cell = 0; frame.prior_means && i < cells; ++i) {
            grid[i] = bits[i] ? frame.prior_means[cell] : format_.known[i];
            if (bits[i]) variances[i] = frame.prior_variances[cell++];
        }
    }

    // Brings a symbol to unit power, and the profile's centre to delay 0.
    void Align(size_t symbol) {
        float* to = spectra(symbol);
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            const C factor =
                Times(GetC(band_.roots.data() + centre_ * kSpectrum + k), Splat(scene_.scale));
            for (size_t at = k; at < floats_; at += kSpectrum)
                Put(Times(GetC(to + at), factor), to + at);
        }
    }

    // Decides a symbol whose common phase is near `turn`, and returns that phase.
    Sample Detect(size_t s, const float* taps, const float* errors, Sample turn) {
        const Beliefs beliefs{means_ + s * kSubcarriers, variances_ + s * kSubcarriers, bits_[s]};
        symbol_.Combine(spectra(s), taps, errors, noise_);
        symbol_.Decide(beliefs, Unit(turn * (0.5f / jitter_) + symbol_.Believed(beliefs)),
                       decisions(s));
        return CommonPhase(s, turn);
    }

    // By the decisions. The oscillators' jitter is learnt on the way, so that noise is not taken
    // for it.
    Sample CommonPhase(size_t s, Sample turn) {
        const Sample evidence = turn * (0.5f / jitter_) + symbol_.Decided(decisions(s)),
                     found = Unit(evidence);
        const float square = std::norm(found - turn) + 0.5f / std::sqrt(std::norm(evidence));
        jitter_ += kJitterRate * (square - jitter_);
        return found;
    }

    void Measure(size_t s, const float* taps, Sample turn) {
        turns_[s] = turn;
        fading.noise(s) =
            noise_ / symbol_.Measure(spectra(s), decisions(s), taps, turn, fading.measured(s));
    }

    // The taps' change in the length of a symbol without its prefix.
    void Slopes(size_t s, float* slopes) const {
        const size_t early = s - (s > 0), late = std::min(s + 1, format_.symbols - 1),
                     width = fading.width;
        const float rate = 1 / (format_.times[late] - format_.times[early]);
        const C up = Splat(turns_[late] * rate), down = Splat(turns_[early] * -rate);
        for (size_t row = 0; row < fading.size; row += 2 * width) {
            for (size_t at = row; at < row + width; at += kLanes) {
                const C later = Times(GetC(fading.others(late) + at, width), up);
                Put(TimesPlus(GetC(fading.others(early) + at, width), down, later), slopes + at,
                    width);
            }
        }
    }

    // Appends a symbol's data cells at `count`, and returns their squared distances from the
    // nearest points.
    float Equalise(size_t s, Sample turn, const Detection& out, size_t& count) const {
        const Levels levels(bits_[s]);
        HWY_ALIGN Sample cells[kSubcarriers];
        HWY_ALIGN float variances[kSubcarriers], errors[kSubcarriers];
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            // The channel's error counts towards its power, which bounds a cell in a deep fade.
            const V noise = hn::Div(Splat(1), Get(symbol_.precision + k));
            const V doubt = hn::Mul(hn::ZeroIfNegative(hn::Sub(noise, Splat(noise_))),
                                    Splat(scene_.live.size()));
            const V inverse = hn::Div(Splat(1), hn::Add(Get(symbol_.gain + k), doubt));
            const C cell = Times(ConjTimes(Splat(turn), GetC(symbol_.matched + k)), inverse);
            const C nearest{levels.Nearest(cell.re),
                            levels.axes == 2 ? levels.Nearest(cell.im) : hn::Zero(D())};
            StoreComplex(cell, cells + k);
            Put(hn::Mul(inverse, noise), variances + k);
            Put(Dot(Minus(cell, nearest), Minus(cell, nearest)), errors + k);
        }
        const uint8_t* bits = format_.bits + s * kSubcarriers;
        Sample* HWY_RESTRICT cells_out = out.cells + count;
        float* HWY_RESTRICT variances_out = out.variances + count;
        float error = 0;
        size_t written = 0;
#pragma GCC unroll 64
        for (size_t k = 0; k < kSubcarriers; ++k) {
            if (!bits[k]) continue;
            cells_out[written] = cells[k];
            variances_out[written++] = variances[k];
            error += errors[k];
        }
        count += written;
        return error;
    }

    const Band& band_;
    const Format& format_;
    const Scene& scene_;
    const size_t centre_, floats_;

public:
    const size_t modes;
    Fading fading;

private:
    Symbol symbol_;
    float *spectra_, *variances_, *decided_;
    const Sample* means_;
    float noise_, jitter_ = kFirstJitter;
    std::vector<Sample> turns_;  // each symbol's common phase
    std::vector<uint8_t> bits_;
};

inline void WriteTaps(const Fading& fading, size_t symbols, size_t modes, float scale,
                      Sample* out) {
    for (size_t s = 0; s < symbols; ++s) {
        for (size_t row = 0; row < fading.size; row += 2 * fading.width, out += kModes) {
            const float* from = fading.measured(s) + row;
            for (size_t m = 0; m < kModes; ++m) {
                out[m] = m < modes ? Sample(from[m], from[fading.width + m]) / scale : 0;
            }
        }
    }
}

// Returns whether the frame has a result.
bool Track(const Band& band, const Format& format, const Neighbours& neighbours, const Frame& frame,
           const Detection& out) {
    thread_local Kept kept;
    const size_t antennas = frame.antennas;
    float* spectra = kept.Floats(format.symbols * antennas * kSpectrum);
    Scene scene{spectra, antennas, {}, 0, 0};
    for (size_t a = 0; a < antennas; ++a) {
        if (frame.whitening[a * antennas + a] != Sample()) scene.live.push_back(a);
    }
    Transforms transforms(antennas);
    const double energy = transforms.Whitened(frame, format.symbols, spectra);
    if (!(energy > 0) || !std::isfinite(energy) || scene.live.empty()) return false;
    const double snr =
        std::max(energy / (format.symbols * kSubcarriers * scene.live.size()) - 1, kLeastRatio);
    const float power = std::max<float>(snr * kSubcarriers / band.used.size(), 1 / kMostNoise);
    scene.scale = 1 / std::sqrt(power);
    scene.noise = std::max(1 / power, kLeastNoise);

    const Profile profile = LikeliestProfile(band, format, scene);
    const size_t step = LikeliestSpread(band, format, scene);
    const double expected = band.spreads.data()[step];
    Tracker tracker(band, format, frame, scene, spectra, profile, step);
    const float doubt = tracker.Follow(), ici = Ici(expected) / scene.noise;
    if (ici > kNotableIci) tracker.CancelIci(transforms);
    if (ici > kHarmfulIci || doubt > kHarmfulDoubt) tracker.Refine();
    const double error = tracker.Finish(out);
    if (!std::isfinite(error)) return false;

    Motion motion(format, tracker.fading, antennas, tracker.modes);
    const double spread = motion.Spread(motion.Spread(expected));
    *out.facts = {motion.OwnDoppler(neighbours, frame.unmixing,
                                    band.slopes.data() + profile.width * kModes * kModes, spread),
                  motion.MeanFrequency(),
                  spread,
                  10 * std::log10(snr),
                  10 * std::log10(std::max(error, kLeastRatio)),
                  static_cast<double>(profile.width),
                  static_cast<double>(profile.centre),
                  static_cast<double>(step)};
    if (out.taps) WriteTaps(tracker.fading, format.symbols, tracker.modes, scene.scale, out.taps);
    return true;
}

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lone {

HWY_EXPORT(Track);

void track(const Band& band, const Format& format, const Neighbours& neighbours, const Frame& frame,
           const Detection& out) {
    if (HWY_DYNAMIC_DISPATCH(Track)(band, format, neighbours, frame, out)) return;
    std::fill_n(out.cells, format.cells, 0);
    std::fill_n(out.variances, format.cells, out.erased);
    if (out.taps) std::fill_n(out.taps, format.symbols * frame.antennas * kModes, 0);
    *out.facts = {NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN};
}

}  // namespace gr::dopplerbeam::lone
#endif

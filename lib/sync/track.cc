// Timing and frequency from frame to frame.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "sync/echoes.h"

namespace gr::dopplerbeam::sync {
namespace {

// Samples that the profile is averaged over. A clock 40 ppm off moves by a tenth of one meanwhile.
constexpr float kMemory = 2560;
// What a placement may lose, in deviations of the floor and as a share of the echoes, before the
// frame's own profile, or the average, overrules it.
constexpr float kOwnDeviations = 3, kOwnShare = 0.005f;
constexpr float kAverageDeviations = 1.5f, kAverageShare = 0.001f;
// A steady cut lets frames leave as one view, so it may stray from the best by this part of the
// taps.
constexpr int kStrayParts = 8;
constexpr int kDominantLead = 1;  // samples by which the cut may precede such a tail
constexpr int kJump = 2;          // samples: no clock drifts this far in a frame
constexpr float kUnlike = 0.3f;  // likeness below which the average no longer describes the channel
constexpr int kSettled = 3;      // frames after which the echoes' span is known
constexpr int kSteady = 8;       // frames after which their delays are taken to be lasting
constexpr float kWeak = 0.5f;    // of the usual strength: perhaps a sidelobe, or another frequency
constexpr float kStrengthGain = 0.125f;

// A frame that is followed at an alias of its start has lost some of its known cells, or some of
// each symbol. It is handed back to the search if the power that they leave unexplained has
// doubled, and risen by more than fading does at high SNR. In noise that hides this, it is handed
// back in time.
constexpr float kSpoilt = 2, kSpoiltShare = 0.03f;
constexpr int64_t kAliasesEvery = 128;  // frames

constexpr int64_t kSurveyEvery = 32;  // frames
constexpr int kSurveyMemory = 4;
// A survey has more chances than one correlation to find something in noise, so it must score more.
constexpr float kSurveyHandicap = 3;
// A survey this far from the average starts a new one. Few antennas see a noisier centre.
constexpr float kRetune = 0.2f, kRetuneOnOneAntenna = 0.6f;
// Detectors cope with an offset up to kIgnored. One that is removed is a multiple of kOffsetStep,
// and stays until it is wrong by kHysteresis.
constexpr float kIgnored = 0.35f, kHysteresis = 0.2f, kOffsetStep = 1.0f / 16;

// Surveys come after 1, 2, 4, ... frames, so that the average settles early.
int64_t frames_to_survey(int64_t run) {
    int64_t next = 1;
    while (next <= run && next < kSurveyEvery) next *= 2;
    return next - run % next;
}

}  // namespace

struct Track::Verdict {
    Shifts allowed;
    int moved;   // how much later than usual the echoes lie
    bool fresh;  // the average is of no use to this frame
    bool slipped;
};

Track::Verdict Track::judge(const Correlator& correlator, const float* profile,
                            bool adjoining) const {
    const Echoes own(correlator, profile);
    const Shifts allowed = own.plateau(kOwnDeviations, kOwnShare);
    if (age_ == 0) return {allowed, 0, true, false};
    const Echoes usual(correlator, profile_.data());
    const Shifts expected = usual.plateau(kOwnDeviations, kOwnShare);
    const auto apart = [&](int shift) {
        return std::max(allowed.low - shift - expected.high, expected.low + shift - allowed.high) >=
               kJump;
    };
    const int moved = own.alignment(usual, adjoining);
    const bool fresh = apart(moved) || own.likeness(usual, moved) < kUnlike;
    const bool slipped =
        adjoining && std::abs(moved) >= kJump && steady_ >= (apart(0) ? kSettled : kSteady);
    return {allowed, moved, fresh, slipped};
}

void Track::update_timing(const Correlator& correlator, const float* profile,
                          const Verdict& verdict) {
    age_ = verdict.fresh ? 1 : age_ + 1;
    steady_ = verdict.fresh || verdict.moved != 0 ? 1 : steady_ + 1;
    slipped_ = verdict.slipped;
    if (verdict.moved != 0) delay_profile(verdict.moved);
    const float weight = std::min(1.0f, std::max(1.0f / age_, correlator.frame / kMemory));
    profile_.resize(correlator.period);
    for (int d = 0; d < correlator.period; ++d) {
        profile_[d] =
            verdict.fresh ? profile[d] : profile_[d] + weight * (profile[d] - profile_[d]);
    }

    const Echoes echoes(correlator, profile_.data());
    const int best = echoes.placement();
    const int64_t steady = latest_.start + correlator.frame - anchor_;
    const bool stay =
        steady_ > 1 && std::abs(steady - best) <= 1 + correlator.taps / kStrayParts &&
        echoes.plateau(kAverageDeviations, kAverageShare).holds(static_cast<int>(steady));
    const int wanted = stay ? static_cast<int>(steady) : best;
    const int shift = std::clamp(wanted, verdict.allowed.low, verdict.allowed.high);
    latest_.start = anchor_ + shift;
    const int earliest = echoes.earliest(wanted);
    latest_.sample = anchor_ + earliest + shift - wanted;
    // A dominant echo's skirts pull the taps early, and hide the weak echoes that then fall out.
    if (latest_.start < latest_.sample - kDominantLead && echoes.has_long_tail(earliest))
        latest_.start = latest_.sample - kDominantLead;
    if (std::abs(wanted) >= kJump) move_anchor(wanted);
}

void Track::update_frequency(const Correlator& correlator, const Detection& detection) {
    const float tolerance =
        kRetune + kRetuneOnOneAntenna / std::sqrt(static_cast<float>(correlator.few));
    if (std::abs(detection.frequency - frequency_) > tolerance) surveys_ = 0;
    surveys_ = std::min(surveys_ + 1, kSurveyMemory);
    frequency_ += (detection.frequency - frequency_) / surveys_;
    const bool hollow = detection.tuning != detection.frequency;
    tuning_ = hollow ? detection.tuning : frequency_;
    latest_.tuning = tuning_;

    const bool removing = latest_.offset != 0;
    if (std::abs(frequency_ - latest_.offset) > (removing ? kHysteresis : kIgnored)) {
        const bool needed = std::abs(frequency_) > kIgnored;
        latest_.offset = needed ? std::round(frequency_ / kOffsetStep) * kOffsetStep : 0;
    }
}

void Track::delay_profile(int shift) {
    const int period = static_cast<int>(profile_.size());
    std::rotate(profile_.begin(), profile_.begin() + (period - shift) % period, profile_.end());
}

void Track::move_anchor(int shift) {
    delay_profile(-shift);
    anchor_ += shift;
}

void Track::acquire(const Correlator& correlator, const Detection& detection, int64_t position) {
    const int64_t shift = position - next(correlator);
    const bool adjoining = age_ > 0 && std::abs(shift) <= correlator.reach;
    if (adjoining) {
        move_anchor(static_cast<int>(shift));
    } else {
        steady_ = 0;
    }
    anchor_ = position;
    index_ = detection.index;
    run_ = 0;
    const float* profile = detection.profile.data();
    strength_ = strength(correlator, gather(correlator, profile, correlator.taps).share);
    update_timing(correlator, profile, judge(correlator, profile, adjoining));
    update_frequency(correlator, detection);
}

bool Track::accept(const Correlator& correlator, const float* profile) {
    const float own = strength(correlator, gather(correlator, profile, correlator.taps).share);
    if (own < kWeak * strength_) return false;
    const bool spoilt = 1 - own > kSpoilt * (1 - strength_) + kSpoiltShare;
    if (correlator.aliased && (spoilt || run_ >= kAliasesEvery)) return false;
    const Verdict verdict = judge(correlator, profile, true);
    // Echoes that have moved as far as a correlation reaches may have more behind them.
    const auto [low, high] = verdict.allowed;
    const bool jumped = verdict.fresh || std::abs(verdict.moved) >= kJump;
    const bool escaping =
        (jumped ? low : high) == -correlator.reach || (jumped ? high : low) == correlator.reach;
    if (verdict.slipped || (escaping && correlator.reach > 0)) return false;
    anchor_ += correlator.frame;
    index_ = (index_ + 1) % correlator.cycle;
    ++run_;
    strength_ += kStrengthGain * (own - strength_);
    update_timing(correlator, profile, verdict);
    return true;
}

bool Track::accept(const Correlator& correlator, const Correlation& correlation,
                   const float* profile, float trials, float threshold) {
    const bool survey_due = frames_to_survey(run_) == 1;
    if (score(correlator, profile, trials) >= threshold && accept(correlator, profile)) {
        if (survey_due)
            update_frequency(correlator, survey(correlator, correlation, correlator.few, true));
        return true;
    }
    const Detection detection = survey(correlator, correlation, correlator.many);
    if (detection.score < threshold + kSurveyHandicap ||
        !accept(correlator, detection.profile.data()))
        return false;
    update_frequency(correlator, detection);
    return true;
}

bool Track::follow(const Correlator& correlator, const Sample* samples, int64_t available,
                   float threshold, std::vector<Found>& found) {
    const int64_t first = next(correlator), length = correlator.span;
    std::array<Correlation, kFrequencies> correlations;
    std::array<float, kFrequencies> trials;
    std::vector<float> profiles(kFrequencies * correlator.period);
    for (;;) {
        const int64_t from = next(correlator) - first;
        if (from < 0 || from + length > available) return true;
        const int64_t count =
            std::min({(available - from - length) / correlator.frame + 1, frames_to_survey(run_),
                      static_cast<int64_t>(kFrequencies)});
        for (int64_t i = 0; i < count; ++i) {
            correlations[i] = {samples + (from + i * correlator.frame) * correlator.antennas,
                               tuning_, (index_ + 1 + i) % correlator.cycle};
        }
        measure(correlator, correlations.data(), count, correlator.few, profiles.data(),
                trials.data());
        for (int64_t i = 0; i < count; ++i) {
            // Correlations that an earlier frame has made stale are taken again, so batches do not
            // matter.
            if (next(correlator) != first + from + i * correlator.frame ||
                correlations[i].frequency != tuning_)
                break;
            if (!accept(correlator, correlations[i], &profiles[i * correlator.period], trials[i],
                        threshold))
                return false;
            found.push_back(latest_);
        }
    }
}

}  // namespace gr::dopplerbeam::sync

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

constexpr int64_t kSurveyEvery = 32;  // frames
constexpr int kSurveyMemory = 4;
// A survey has more chances than one look to find something in noise, so it must score more.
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

Track::Verdict Track::judge(const Pilot& pilot, const float* profile, bool adjoining) const {
    const Echoes own(pilot, profile);
    const Shifts allowed = own.plateau(kOwnDeviations, kOwnShare);
    if (age_ == 0) return {allowed, 0, true, false};
    const Echoes usual(pilot, profile_.data());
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

void Track::update_timing(const Pilot& pilot, const float* profile, const Verdict& verdict) {
    age_ = verdict.fresh ? 1 : age_ + 1;
    steady_ = verdict.fresh || verdict.moved != 0 ? 1 : steady_ + 1;
    slipped_ = verdict.slipped;
    if (verdict.moved != 0) delay_profile(verdict.moved);
    const float weight = std::min(1.0f, std::max(1.0f / age_, pilot.frame / kMemory));
    profile_.resize(pilot.period);
    for (int d = 0; d < pilot.period; ++d) {
        profile_[d] =
            verdict.fresh ? profile[d] : profile_[d] + weight * (profile[d] - profile_[d]);
    }

    const Echoes echoes(pilot, profile_.data());
    const int best = echoes.placement();
    const int64_t steady = latest_.start + pilot.frame - anchor_;
    const bool stay =
        steady_ > 1 && std::abs(steady - best) <= 1 + pilot.taps / kStrayParts &&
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

void Track::update_frequency(const Pilot& pilot, const Sighting& sighting) {
    const float tolerance =
        kRetune + kRetuneOnOneAntenna / std::sqrt(static_cast<float>(pilot.few));
    if (std::abs(sighting.frequency - frequency_) > tolerance) surveys_ = 0;
    surveys_ = std::min(surveys_ + 1, kSurveyMemory);
    frequency_ += (sighting.frequency - frequency_) / surveys_;
    const bool hollow = sighting.look_frequency != sighting.frequency;
    look_frequency_ = hollow ? sighting.look_frequency : frequency_;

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

void Track::acquire(const Pilot& pilot, const Sighting& sighting, int64_t position) {
    const int64_t shift = position - next(pilot);
    const bool adjoining = age_ > 0 && std::abs(shift) <= pilot.reach;
    if (adjoining) {
        move_anchor(static_cast<int>(shift));
    } else {
        steady_ = 0;
    }
    anchor_ = position;
    run_ = 0;
    const float* profile = sighting.profile.data();
    strength_ = strength(pilot, gather(pilot, profile, pilot.taps).share);
    update_timing(pilot, profile, judge(pilot, profile, adjoining));
    update_frequency(pilot, sighting);
}

bool Track::accept(const Pilot& pilot, const float* profile) {
    const float own = strength(pilot, gather(pilot, profile, pilot.taps).share);
    if (own < kWeak * strength_) return false;
    const Verdict verdict = judge(pilot, profile, true);
    // Echoes that have moved as far as a look reaches may have more behind them.
    const auto [low, high] = verdict.allowed;
    const bool jumped = verdict.fresh || std::abs(verdict.moved) >= kJump;
    const bool escaping =
        (jumped ? low : high) == -pilot.reach || (jumped ? high : low) == pilot.reach;
    if (verdict.slipped || (escaping && pilot.reach > 0)) return false;
    anchor_ += pilot.frame;
    ++run_;
    strength_ += kStrengthGain * (own - strength_);
    update_timing(pilot, profile, verdict);
    return true;
}

bool Track::accept(const Pilot& pilot, const Look& look, const float* profile, float trials,
                   float threshold) {
    const bool survey_due = frames_to_survey(run_) == 1;
    if (score(pilot, profile, trials) >= threshold && accept(pilot, profile)) {
        if (survey_due)
            update_frequency(pilot, survey(pilot, look.window, look.frequency, pilot.few));
        return true;
    }
    const Sighting sighting = survey(pilot, look.window, look.frequency, pilot.many);
    if (sighting.score < threshold + kSurveyHandicap || !accept(pilot, sighting.profile.data()))
        return false;
    update_frequency(pilot, sighting);
    return true;
}

bool Track::follow(const Pilot& pilot, const Sample* window, int64_t available, float threshold,
                   std::vector<Found>& found) {
    const int64_t first = next(pilot), length = static_cast<int64_t>(pilot.weights.size());
    std::array<Look, kFrequencies> looks;
    std::array<float, kFrequencies> trials;
    std::vector<float> profiles(kFrequencies * pilot.period);
    for (;;) {
        const int64_t from = next(pilot) - first;
        if (from < 0 || from + length > available) return true;
        const int64_t count =
            std::min({(available - from - length) / pilot.frame + 1, frames_to_survey(run_),
                      static_cast<int64_t>(kFrequencies)});
        for (int64_t i = 0; i < count; ++i) {
            looks[i] = {window + (from + i * pilot.frame) * pilot.antennas, look_frequency_};
        }
        measure(pilot, looks.data(), count, pilot.few, profiles.data(), trials.data());
        for (int64_t i = 0; i < count; ++i) {
            // Looks that an earlier frame has made stale are taken again, so batches do not matter.
            if (next(pilot) != first + from + i * pilot.frame ||
                looks[i].frequency != look_frequency_)
                break;
            if (!accept(pilot, looks[i], &profiles[i * pilot.period], trials[i], threshold))
                return false;
            found.push_back(latest_);
        }
    }
}

}  // namespace gr::dopplerbeam::sync

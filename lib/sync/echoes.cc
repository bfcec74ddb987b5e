#include "sync/echoes.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::dopplerbeam::sync {
namespace {

// Delays this near the taps hold the echoes' skirts, and say nothing about the floor.
constexpr int kSkirt = 2;
// What is cut from every delay, in standard deviations of the floor.
constexpr float kCut = 1.5f;
// Doppler spreads each echo into ghosts at other delays, so an echo is only sure if it stands out
// from the floor by this many deviations, this many times more than any ghost, and this share of
// all.
constexpr float kSureDeviations = 3.5f, kSureGhosts = 1.5f, kSureShare = 0.002f;
// Each sample by which the taps leave the sure echoes' best place must gain this much.
constexpr float kPullDeviations = 0.6f, kPullShare = 1e-4f;
constexpr float kPeer = 0.25f;
// A dominant echo's share, and by how much the power must drop at the taps' end to show a tail.
constexpr float kDominant = 0.7f, kTailStep = 2.5f;
// A full-band echo between samples leaves less than this share, over the distance squared, before
// it.
constexpr float kPrecursor = 0.2f;
// Of the taps that are left over, one in this many goes before the first echo. More go behind the
// last, where weak echoes hide below the floor.
constexpr int kSpareParts = 3;
// What a shift must gain, in deviations and as a share of the echoes, to leave no doubt.
constexpr float kMoved = 3, kMovedShare = 0.08f;
// Echoes below this share of the whole count for less in an alignment, however low the floor.
constexpr float kFaintShare = 0.003f;

// Of some powers. Several partial sums let the compiler use vectors.
struct Moments {
    static constexpr int kParts = 4;
    float sums[kParts] = {}, squares[kParts] = {}, highest[kParts] = {};

    void add(const float* powers, int count) {
        const auto take = [this](int part, float power) {
            sums[part] += power;
            squares[part] += power * power;
            highest[part] = power > highest[part] ? power : highest[part];
        };
        int i = 0;
        for (; i + kParts <= count; i += kParts) {
            for (int part = 0; part < kParts; ++part) take(part, powers[i + part]);
        }
        for (; i < count; ++i) take(0, powers[i]);
    }
};

float total(const float (&parts)[Moments::kParts]) {
    return std::accumulate(std::begin(parts), std::end(parts), 0.0f);
}

}  // namespace

Gathering gather(const Correlator& correlator, const float* profile, int width) {
    float sum = std::accumulate(profile, profile + width, 0.0f);
    Gathering best{-correlator.reach, sum};
    for (int first = 1; first + width <= 2 * correlator.reach + correlator.taps; ++first) {
        sum += profile[first + width - 1] - profile[first - 1];
        // Without a branch, which noise would make unpredictable.
        best.shift += (sum > best.share) * (first - correlator.reach - best.shift);
        best.share = std::max(best.share, sum);
    }
    return best;
}

float strength(const Correlator& correlator, float share) {
    const float chance = static_cast<float>(correlator.taps) / correlator.period;
    return (share - chance) / (1 - chance);
}

Echoes::Echoes(const Correlator& correlator, const float* profile)
    : correlator_(correlator),
      profile_(profile),
      strongest_(gather(correlator, profile, correlator.taps).shift),
      power_(2 * correlator.reach + correlator.taps),
      held_(2 * correlator.reach + 1) {
    const int skirt = std::min(kSkirt, (correlator.period - correlator.taps) / 4);
    const int count = correlator.period - correlator.taps - 2 * skirt;
    const int first = (strongest_ + correlator.reach + correlator.taps + skirt) % correlator.period;
    const int unwrapped = std::min(count, correlator.period - first);
    Moments rest;
    rest.add(profile + first, unwrapped);
    rest.add(profile, count - unwrapped);
    const float sum = total(rest.sums), squares = total(rest.squares);
    const float highest = *std::max_element(std::begin(rest.highest), std::end(rest.highest));
    floor_ = sum / count;
    deviation_ = std::sqrt(std::max(0.0f, squares / count - floor_ * floor_));
    std::transform(profile, profile + power_.size(), power_.begin(),
                   [floor = floor_, cut = kCut * deviation_](float power) {
                       const float above = power - floor - cut;
                       return above > 0 ? above : 0.0f;
                   });
    held_[0] = std::accumulate(power_.begin(), power_.begin() + correlator.taps, 0.0f);
    float held = held_[0], most = held;
    size_t best = 0;
    for (size_t s = 1; s < held_.size(); ++s) {
        held_[s] = held = held + power_[s + correlator.taps - 1] - power_[s - 1];
        best += (held > most) * (s - best);
        most = std::max(most, held);
    }
    best_ = best;
    const float ghosts = std::max(kSureDeviations * deviation_, kSureGhosts * (highest - floor_));
    sure_ = std::max(ghosts - kCut * deviation_, kSureShare * held_[best_]);
}

Shifts Echoes::plateau(float deviations, float share) const {
    const float enough = held_[best_] * (1 - share) - deviations * deviation_;
    size_t low = best_, high = best_;
    while (low > 0 && held_[low - 1] >= enough) --low;
    while (high + 1 < held_.size() && held_[high + 1] >= enough) ++high;
    return {static_cast<int>(low) - correlator_.reach, static_cast<int>(high) - correlator_.reach};
}

int Echoes::placement() const {
    const float* power = &power_[best_];
    int first = 0, last = correlator_.taps - 1;
    while (first < correlator_.taps && power[first] <= sure_) ++first;
    if (first == correlator_.taps) return strongest_;
    while (power[last] <= sure_) --last;
    const int wished =
        static_cast<int>(best_) + first - (correlator_.taps - 1 - last + first) / kSpareParts;

    const float pull = kPullDeviations * deviation_ + kPullShare * held_[best_];
    const auto merit = [&](int at) { return held_[at] - pull * std::abs(at - wished); };
    int place = static_cast<int>(best_);
    for (int at = 0; at <= 2 * correlator_.reach; ++at) {
        if (merit(at) > merit(place)) place = at;
    }
    return place - correlator_.reach;
}

int Echoes::earliest(int shift) const {
    const float* power = &power_[shift + correlator_.reach];
    const float strongest = *std::max_element(power, power + correlator_.taps);
    // Beside a weak echo, one about as strong is no ghost.
    const float least = std::min(sure_, kPeer * strongest);
    // A narrower band spreads each echo wider.
    const float width =
        static_cast<float>(correlator_.period) / correlator_.groups[0].carriers.size();
    for (int d = 0; d < correlator_.taps; ++d) {
        if (power[d] <= least) continue;
        float precursors = 0;
        for (int later = d + 1; later < correlator_.taps; ++later) {
            const float distance = (later - d) / width;
            precursors += power[later] * std::min(1.0f, kPrecursor / (distance * distance));
        }
        // The sum has met each echo at `width` delays.
        if (power[d] * width > precursors) return shift + d;
    }
    return shift;
}

bool Echoes::has_long_tail(int shift) const {
    float most = 0, inside = 0, outside = 0;
    for (size_t d = 1; d < power_.size(); ++d) most = std::max(most, power_[d - 1] + power_[d]);
    const int end = shift + correlator_.reach + correlator_.taps + correlator_.period;
    const int count = std::max(1, correlator_.taps / 4);
    for (int i = 0; i < count; ++i) {
        inside += profile_[(end - 1 - i) % correlator_.period];
        outside += profile_[(end + 1 + i) % correlator_.period];
    }
    return most > kDominant * held_[best_] && inside > kTailStep * outside;
}

float Echoes::likeness(const Echoes& usual, int shift) const {
    const auto energy = [](const std::vector<float>& a) {
        return std::inner_product(a.begin(), a.end(), a.begin(), 0.0f);
    };
    const float norms = std::sqrt(energy(power_) * energy(usual.power_));
    const float common =
        std::inner_product(power_.begin() + std::max(shift, 0), power_.end() + std::min(shift, 0),
                           usual.power_.begin() + std::max(-shift, 0), 0.0f);
    return norms > 0 ? common / norms : 1;
}

int Echoes::alignment(const Echoes& usual, bool steady) const {
    // The likelihood of fading echoes weights each delay by its usual share of signal.
    const int reach = correlator_.reach, period = correlator_.period,
              first = static_cast<int>(usual.best_);
    const float faint = usual.floor_ + kFaintShare * usual.held_[usual.best_];
    std::vector<float> fits(2 * reach + 1);
    for (int d = first; d < first + correlator_.taps; ++d) {
        if (!(usual.power_[d] > 0)) continue;
        const float weight = usual.power_[d] / (usual.power_[d] + faint);
        for (int s = 0, at = (d - reach + period) % period; s <= 2 * reach; at = 0) {
            const int run = std::min(2 * reach + 1 - s, period - at);
            for (int i = 0; i < run; ++i) fits[s + i] += weight * profile_[at + i];
            s += run;
        }
    }
    const auto best = std::max_element(fits.begin(), fits.end());
    const float doubt = steady ? kMoved * deviation_ + kMovedShare * held_[best_] : 0;
    return *best > fits[reach] + doubt ? static_cast<int>(best - fits.begin()) - reach : 0;
}

}  // namespace gr::dopplerbeam::sync

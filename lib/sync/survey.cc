// Is there a pilot in this window, and at what frequency?
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "sync/echoes.h"

namespace gr::dopplerbeam::sync {
namespace {

constexpr int kCount = kFrequencies;
constexpr float kStep = 0.5f;    // between a survey's looks; every second one is independent
constexpr int kSpreadLooks = 3;  // independent looks that the widest Doppler spectrum fills
constexpr float kSpectrumReach = 2.25f;  // from that spectrum's peak to its far edge
constexpr float kSidelobes = 0.15f;      // of the peak: left out of the spectrum's centre
constexpr float kHollow = 0.5f;  // of the peak: less at the centre, and looks go to the peak
constexpr int kNarrowTaps = 3;   // what one echo between samples fills
constexpr float kFullShare = 0.9999f;

// Without a pilot, the share in `width` delays is about Beta distributed. This is Chernoff's
// exponent for its tail.
float surprise(const Pilot& pilot, float share, int width, float trials) {
    const float chance = static_cast<float>(width) / pilot.period;
    if (!(share > chance)) return 0;
    share = std::min(share, kFullShare);
    return trials * (chance * std::log(chance / share) +
                     (1 - chance) * std::log((1 - chance) / (1 - share)));
}

// The best score of neighbouring independent looks taken together.
float spread_score(const Pilot& pilot, const float* profiles, const float* trials, int low,
                   int high) {
    float best = 0;
    std::vector<float> sum(2 * pilot.reach + pilot.taps);
    for (int first = low; first <= high; ++first) {
        std::fill(sum.begin(), sum.end(), 0.0f);
        float fewest = trials[first];
        for (int looks = 1, f = first; looks <= kSpreadLooks && f <= high; ++looks, f += 2) {
            const float* profile = profiles + f * pilot.period;
            for (size_t d = 0; d < sum.size(); ++d) sum[d] += (profile[d] - sum[d]) / looks;
            fewest = std::min(fewest, trials[f]);
            best = std::max(best, score(pilot, sum.data(), fewest * looks));
        }
    }
    return best;
}

// In steps.
float spectrum_centre(const std::array<float, kCount>& spectrum, int peak) {
    float total = 0, moment = 0;
    for (int f = 0; f < kCount; ++f) {
        const float power = spectrum[f] - kSidelobes * spectrum[peak];
        if (power <= 0 || std::abs(f - peak) * kStep > kSpectrumReach) continue;
        total += power;
        moment += power * f;
    }
    return total > 0 ? moment / total : peak;
}

}  // namespace

float score(const Pilot& pilot, const float* profile, float trials) {
    const auto in_width = [&](int width) {
        return surprise(pilot, gather(pilot, profile, width).share, width, trials);
    };
    // The link's taps are a limit, and many channels are far shorter.
    const int narrow = std::min(pilot.taps, std::max(kNarrowTaps, pilot.taps / 4));
    return std::max(in_width(pilot.taps), in_width(narrow));
}

Sighting survey(const Pilot& pilot, const Sample* window, float frequency, size_t used) {
    frequency = std::clamp(frequency, -pilot.max_offset, pilot.max_offset);
    const auto frequency_at = [&](float f) { return frequency + (f - kCount / 2) * kStep; };
    std::array<Look, kCount> looks;
    int low = kCount / 2, high = kCount / 2;
    for (int f = 0; f < kCount; ++f) {
        looks[f] = {window, frequency_at(f)};
        if (std::abs(looks[f].frequency) > pilot.max_offset) continue;
        low = std::min(low, f);
        high = std::max(high, f);
    }
    std::vector<float> profiles(kFrequencies * pilot.period);
    std::array<float, kCount> trials, spectrum{};
    measure(pilot, looks.data(), kFrequencies, used, profiles.data(), trials.data());
    const auto profile = [&](int f) { return profiles.data() + f * pilot.period; };

    int peak = kCount / 2;
    Gathering best = gather(pilot, profile(peak), pilot.taps);
    for (int f = low; f <= high; ++f) {
        const Gathering here = gather(pilot, profile(f), pilot.taps);
        if (here.share > best.share) best = here, peak = f;
    }
    for (int f = low; f <= high; ++f) {
        const float* taps = profile(f) + pilot.reach + best.shift;
        spectrum[f] = strength(pilot, std::accumulate(taps, taps + pilot.taps, 0.0f));
    }
    const float centre = spectrum_centre(spectrum, peak);
    const float look = spectrum[std::lround(centre)] < kHollow * spectrum[peak] ? peak : centre;
    // The echoes show best in the independent looks together, each weighted by its strength.
    std::vector<float> blend(pilot.period);
    const int nearest = static_cast<int>(std::lround(look));
    const auto weight = [&](int f) {
        const bool counts = std::abs(f - nearest) * kStep <= kSpectrumReach &&
                            spectrum[f] > kSidelobes * spectrum[peak];
        return counts ? spectrum[f] : f == nearest ? 1.0f : 0.0f;
    };
    float total = 0;
    for (int f = nearest % 2; f < kCount; f += 2) {
        if (weight(f) <= 0) continue;
        total += weight(f);
        const float gain = weight(f) / total;
        for (int d = 0; d < pilot.period; ++d) blend[d] += gain * (profile(f)[d] - blend[d]);
    }
    return {spread_score(pilot, profiles.data(), trials.data(), low, high),
            spectrum[peak],
            Echoes(pilot, blend.data()).placement(),
            frequency_at(centre),
            frequency_at(look),
            blend};
}

}  // namespace gr::dopplerbeam::sync

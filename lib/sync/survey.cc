// Are the known cells here, and at what frequency?
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "sync/echoes.h"

namespace gr::dopplerbeam::sync {
namespace {

constexpr int kCount = kFrequencies;
constexpr float kStep = 0.5f;  // between a survey's correlations; every second one is independent
constexpr int kSpreadCorrelations =
    3;  // independent correlations that the widest Doppler spectrum fills
constexpr float kSpectrumReach = 2.25f;    // from that spectrum's peak to its far edge
constexpr float kSidelobes = 0.15f;        // of the peak: left out of the spectrum's centre
constexpr float kChanceDeviations = 2.5f;  // so is what 99 % of chance matches stay below
constexpr float kHollow = 0.5f;  // of the peak: less at the centre, and correlations go to the peak
constexpr int kNarrowTaps = 3;   // what one echo between samples fills
constexpr float kFullShare = 0.9999f;

// Without a pilot, the share in `width` delays is about Beta distributed. This is Chernoff's
// exponent for its tail.
float surprise(const Correlator& correlator, float share, int width, float trials) {
    const float chance = static_cast<float>(width) / correlator.period;
    if (!(share > chance)) return 0;
    share = std::min(share, kFullShare);
    return trials * (chance * std::log(chance / share) +
                     (1 - chance) * std::log((1 - chance) / (1 - share)));
}

// The best score of neighbouring independent correlations taken together.
float spread_score(const Correlator& correlator, const float* profiles, const float* trials,
                   int low, int high) {
    // A tone between a comb's cells looks the same at neighbouring frequencies, and must count
    // once.
    const bool comb = correlator.period < static_cast<int>(correlator.subcarriers);
    const int most = comb ? 1 : kSpreadCorrelations;
    float best = 0;
    std::vector<float> sum(2 * correlator.reach + correlator.taps);
    for (int first = low; first <= high; ++first) {
        std::fill(sum.begin(), sum.end(), 0.0f);
        float fewest = trials[first];
        for (int correlations = 1, f = first; correlations <= most && f <= high;
             ++correlations, f += 2) {
            const float* profile = profiles + f * correlator.period;
            for (size_t d = 0; d < sum.size(); ++d) sum[d] += (profile[d] - sum[d]) / correlations;
            fewest = std::min(fewest, trials[f]);
            best = std::max(best, score(correlator, sum.data(), fewest * correlations));
        }
    }
    return best;
}

// In steps.
float spectrum_centre(const std::array<float, kCount>& spectrum, int peak, float floor) {
    float total = 0, moment = 0;
    for (int f = 0; f < kCount; ++f) {
        const float power = spectrum[f] - floor;
        if (power <= 0 || std::abs(f - peak) * kStep > kSpectrumReach) continue;
        total += power;
        moment += power * f;
    }
    return total > 0 ? moment / total : peak;
}

// By how much the beams' frequencies lie above `frequency`, each taken within half a spacing of it.
float mean_error(const std::vector<Beam>& beams, float frequency) {
    float sum = 0;
    for (const Beam& beam : beams)
        sum += beam.weight * std::remainder(beam.frequency - frequency, 1.0f);
    return sum / beams.size();
}

}  // namespace

float score(const Correlator& correlator, const float* profile, float trials) {
    const auto in_width = [&](int width) {
        return surprise(correlator, gather(correlator, profile, width).share, width, trials);
    };
    // The link's taps are a limit, and many channels are far shorter.
    const int narrow = std::min(correlator.taps, std::max(kNarrowTaps, correlator.taps / 4));
    return std::max(in_width(correlator.taps), in_width(narrow));
}

Detection survey(const Correlator& correlator, const Correlation& given, size_t used,
                 bool frequency_only) {
    const float frequency =
        std::clamp(given.frequency, -correlator.max_offset, correlator.max_offset);
    const auto frequency_at = [&](float f) { return frequency + (f - kCount / 2) * kStep; };
    std::array<Correlation, kCount> correlations;
    int low = kCount / 2, high = kCount / 2;
    for (int f = 0; f < kCount; ++f) {
        correlations[f] = {given.start, frequency_at(f), given.index};
        if (std::abs(correlations[f].frequency) > correlator.max_offset ||
            std::abs(f - kCount / 2) * kStep > correlator.pull_in)
            continue;
        low = std::min(low, f);
        high = std::max(high, f);
    }
    std::vector<float> profiles(kFrequencies * correlator.period);
    std::array<float, kCount> trials, spectrum{};
    measure(correlator, correlations.data(), kFrequencies, used, profiles.data(), trials.data());
    const auto profile = [&](int f) { return profiles.data() + f * correlator.period; };

    int peak = kCount / 2;
    Gathering best = gather(correlator, profile(peak), correlator.taps);
    for (int f = low; f <= high; ++f) {
        const Gathering here = gather(correlator, profile(f), correlator.taps);
        if (here.share > best.share) best = here, peak = f;
    }
    for (int f = low; f <= high; ++f) {
        const float* taps = profile(f) + correlator.reach + best.shift;
        spectrum[f] = strength(correlator, std::accumulate(taps, taps + correlator.taps, 0.0f));
    }
    // Few known cells also match by chance, with a strength of this deviation.
    const float chance = std::sqrt(
        correlator.taps / std::max((correlator.period - correlator.taps) * trials[peak], 1.0f));
    const float floor = std::max(kSidelobes * spectrum[peak],
                                 std::min(kChanceDeviations * chance, kHollow * spectrum[peak]));
    float centre = spectrum_centre(spectrum, peak, floor);
    float tuning = spectrum[std::lround(centre)] < kHollow * spectrum[peak] ? peak : centre;
    if (correlator.steered) {
        // Each beam was correlated at its own frequency: only the whole spacings were open.
        const float error =
            mean_error(find_beams(correlator, given.start, used), frequency_at(peak));
        centre = tuning = std::clamp(peak + error / kStep, 0.0f, kCount - 1.0f);
    }
    if (frequency_only)
        return {0, spectrum[peak], 0, frequency_at(centre), frequency_at(tuning), given.index, {}};
    // The echoes show best in the independent correlations together, each weighted by its strength.
    std::vector<float> blend(correlator.period);
    const int nearest = static_cast<int>(std::lround(tuning));
    const auto weight = [&](int f) {
        const bool counts = std::abs(f - nearest) * kStep <= kSpectrumReach && spectrum[f] > floor;
        return counts ? spectrum[f] : f == nearest ? 1.0f : 0.0f;
    };
    float total = 0;
    for (int f = nearest % 2; f < kCount; f += 2) {
        if (weight(f) <= 0) continue;
        total += weight(f);
        const float gain = weight(f) / total;
        for (int d = 0; d < correlator.period; ++d) blend[d] += gain * (profile(f)[d] - blend[d]);
    }
    return {spread_score(correlator, profiles.data(), trials.data(), low, high),
            spectrum[peak],
            Echoes(correlator, blend.data()).placement(),
            frequency_at(centre),
            frequency_at(tuning),
            given.index,
            blend};
}

}  // namespace gr::dopplerbeam::sync

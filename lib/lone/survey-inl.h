// Chooses a frame's delay profile and Doppler spread, by its known cells.
#if defined(DOPPLERBEAM_LONE_SURVEY_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LONE_SURVEY_INL_H
#undef DOPPLERBEAM_LONE_SURVEY_INL_H
#else
#define DOPPLERBEAM_LONE_SURVEY_INL_H
#endif

#include <cmath>

#include "lone/fading-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

// Pilot cells that are enough to choose a spread by, and the fewest symbols that can.
constexpr size_t kEnoughPilots = 512, kMostSeries = 32, kFewestSymbols = 3;

struct Profile {
    size_t width, centre;
};

// A frame's whitened spectra, which times `scale` have a channel of unit power, and `noise`.
struct Scene {
    const float* spectra;
    size_t antennas;
    std::vector<size_t> live;
    float scale, noise;

    const float* spectrum(size_t symbol, size_t antenna) const {
        return spectra + (symbol * antennas + antenna) * kSpectrum;
    }
};

// products[k, d] is the sum over the antennas of conj(h[k]) h[k + d], for the preamble's response
// h.
inline void ResponseProducts(const Band& band, const Format& format, const Scene& scene,
                             float* products) {
    std::fill_n(products, kSubcarriers * 2 * kLags, 0.0f);
    for (size_t a : scene.live) {
        // Twice over, since the distances wrap around.
        HWY_ALIGN float re[2 * kSubcarriers], im[2 * kSubcarriers];
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            C sum = ZeroC();
            for (size_t s = 0; s < format.preamble; ++s) {
                const C known = LoadComplex(format.known + s * kSubcarriers + k);
                const V share = hn::Div(Splat(scene.scale / format.preamble),
                                        hn::Max(Dot(known, known), Splat(1e-12f)));
                sum = ConjTimesPlus(Times(known, share), GetC(scene.spectrum(s, a) + k), sum);
            }
            for (size_t at : {k, k + kSubcarriers}) Put(sum.re, re + at), Put(sum.im, im + at);
        }
        for (size_t k : band.used) {
            const C own = Splat(Sample(re[k], im[k]));
            for (size_t d = 0; d < kLags; d += kLanes) {
                float* to = products + k * 2 * kLags + d;
                const C other{hn::LoadU(D(), re + k + d), hn::LoadU(D(), im + k + d)};
                Put(ConjTimesPlus(own, other, GetC(to, kLags)), to, kLags);
            }
        }
    }
}

inline Profile LikeliestProfile(const Band& band, const Format& format, const Scene& scene) {
    HWY_ALIGN float products[kSubcarriers * 2 * kLags];
    ResponseProducts(band, format, scene, products);
    const float noise = scene.noise / format.preamble;
    const float place = (-10 * std::log10(noise) - band.least_snr_db) / band.snr_step_db;
    const size_t snr = std::clamp<long>(std::lround(place), 0, band.snrs - 1);

    Profile best{0, 0};
    float least = HUGE_VALF;
    for (size_t width = 0; width < band.widths; ++width) {
        const size_t model = snr * band.widths + width;
        const float* weights = band.misfits.data() + model * kSubcarriers * kLags;
        C sums[kLags / kLanes];
        for (C& sum : sums) sum = ZeroC();
        for (size_t k : band.used) {
            for (size_t i = 0; i < kLags / kLanes; ++i) {
                sums[i] = TimesPlus(GetC(products + k * 2 * kLags + i * kLanes, kLags),
                                    Get(weights + k * kLags + i * kLanes), sums[i]);
            }
        }
        for (size_t centre = 0; centre < band.centres; ++centre) {
            V misfit = hn::Zero(D());
            for (size_t i = 0; i < kLags / kLanes; ++i) {
                const C root = GetC(band.roots.data() + centre * kSpectrum + i * kLanes);
                misfit =
                    hn::NegMulAdd(root.im, sums[i].im, hn::MulAdd(root.re, sums[i].re, misfit));
            }
            const float cost =
                Total(misfit) / noise + scene.live.size() * band.penalties.data()[model];
            if (cost < least) least = cost, best = {width, centre};
        }
    }
    return best;
}

// The step of the ladder under which the pilot tones are likeliest. Each lane tries one.
inline size_t LikeliestSpread(const Band& band, const Format& format, const Scene& scene) {
    const size_t first = format.preamble - 1, tones = band.tones.size();
    if (format.symbols - first < kFewestSymbols || !tones || tones > kMostSeries) {
        return band.usual_spread;
    }
    const size_t antennas = std::min(scene.live.size(), kMostSeries / tones),
                 series = antennas * tones;
    const size_t symbols = std::min(format.symbols - first, kEnoughPilots / series);
    float pilots[2 * kEnoughPilots], energy = 0;
    for (size_t s = 0; s < symbols; ++s) {
        for (size_t t = 0; t < tones; ++t) {
            const Sample known = format.known[(first + s) * kSubcarriers + band.tones[t]];
            const Sample inverse = std::conj(known) * (scene.scale / std::norm(known));
            for (size_t a = 0; a < antennas; ++a) {
                const float* cell = scene.spectrum(first + s, scene.live[a]) + band.tones[t];
                const Sample pilot = Sample(cell[0], cell[kSubcarriers]) * inverse;
                float* to = pilots + 2 * (s * series + t * antennas + a);
                to[0] = pilot.real(), to[1] = pilot.imag();
                energy += std::norm(pilot);
            }
        }
    }

    const V power = Splat(energy / (symbols * series)), noise = Splat(scene.noise);
    HWY_ALIGN float costs[kSpreadRow], ratios[kLanes];
    for (size_t lane = 0; lane < kSpreads; lane += kLanes) {
        Step step;
        step.Load(band, 1, [=](const float* row) HWY_ATTR { return Get(row + lane); });
        Uncertainty uncertainty;
        uncertainty.Begin(band, power);
        HWY_ALIGN float states[2 * kMostSeries * kOrder * kLanes];
        std::fill_n(states, 2 * series * kOrder * kLanes, 0.0f);
        V misfit = hn::Zero(D());
        double determinants[kLanes] = {}, products[kLanes];
        std::fill_n(products, kLanes, 1.0);
        for (size_t s = 0; s < symbols; ++s) {
            const Gain gain = uncertainty.Advance(noise, step, power);
            V squares = hn::Zero(D());
            for (size_t i = 0; i < 2 * series; ++i) {
                const V innovation = Advance(states + i * kOrder * kLanes, kLanes,
                                             Splat(pilots[2 * s * series + i]), gain, step);
                squares = hn::MulAdd(innovation, innovation, squares);
            }
            misfit = hn::MulAdd(squares, gain.precision, misfit);
            // One logarithm serves a run of symbols, whose product stays within double precision.
            Put(hn::Mul(gain.precision, noise), ratios);
            for (size_t i = 0; i < kLanes; ++i) products[i] *= ratios[i];
            if (s % 32 < 31 && s + 1 < symbols) continue;
            for (size_t i = 0; i < std::min(kLanes, kSpreads); ++i) {
                determinants[i] -= std::log(std::exchange(products[i], 1.0));
            }
        }
        Put(misfit, costs + lane);
        for (size_t i = 0; i < kLanes; ++i) costs[lane + i] += series * determinants[i];
    }
    return std::min_element(costs, costs + kSpreads) - costs;
}

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

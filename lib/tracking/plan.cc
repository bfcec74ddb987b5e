#include "tracking/plan.h"

#include <algorithm>

namespace gr::dopplerbeam::tracking {

Plan::Plan(const Settings& settings, const Tables& tables)
    : Settings(settings),
      taps(bands * band_taps),
      live_antennas(antennas - std::count(tables.weights, tables.weights + antennas, 0.0f)) {
    const size_t cells = padded(subcarriers);
    Arena arena(store_);
    arena.arrange([&] {
        cosines = arena.floats(beams);
        leverage = arena.floats(windows * cells);
        self_noise = arena.floats(windows * cells);
        ridge = arena.floats(taps);
        tap_vectors = arena.floats(cells * padded(band_taps));
        is_cell = arena.floats(cells);
        tap_phase = arena.matrix(1, cells);
    });
    std::copy_n(tables.cosines, beams, cosines);
    std::copy_n(tables.ridge, taps, ridge);
    for (size_t k = 0; k < subcarriers; ++k) {
        is_cell[k] = 1;
        tap_phase.set(0, k, tables.tap_phase[k]);
        std::copy_n(tables.tap_vectors + k * band_taps, band_taps,
                    tap_vectors + k * padded(band_taps));
        for (size_t w = 0; w < windows; ++w) {
            leverage[w * cells + k] = tables.leverage[w * subcarriers + k];
            self_noise[w * cells + k] = tables.self_noise[w * subcarriers + k];
        }
    }
    for (size_t band = 0, first = 0; band < bands; ++band, first += band_width)
        band_list.push_back({first, std::min(band_width, subcarriers - first), band * band_taps});
}

void track(const Plan& plan, const Format& format, const Batch& batch, const Results& results,
           std::atomic<size_t>& next) {
    // Kept between calls, because fresh pages would cost more than a frame does.
    thread_local std::vector<float> store;
    plan.track(format, batch, results, next, store);
}

}  // namespace gr::dopplerbeam::tracking

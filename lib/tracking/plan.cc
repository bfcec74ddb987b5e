#include "tracking/plan.h"

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::tracking {
namespace {

void allocate(Plan& plan) {
    const size_t beams = plan.beams, columns = padded(plan.columns);
    const size_t cells = padded(plan.subcarriers);
    Arena arena(plan.store);
    arena.arrange([&] {
        plan.to_beams =
            arena.floats(plan.columns * beams * (plan.folded ? 1 : 2 * plan.weightings));
        plan.to_antennas = arena.floats(beams * columns * (plan.folded ? 1 : 4));
        plan.mixing = arena.floats(plan.weightings * 3 * columns);
        plan.cosines = arena.floats(beams);
        plan.wiener = arena.floats(plan.windows * plan.taps * beams);
        plan.damping = arena.floats(plan.windows * plan.taps * beams);
        plan.leverage = arena.floats(plan.windows * cells);
        plan.self_noise = arena.floats(plan.windows * cells);
        plan.ridge = arena.floats(plan.taps);
        plan.tap_vectors = arena.floats(cells * padded(plan.band_taps));
        plan.is_cell = arena.floats(cells);
        plan.grams = arena.floats(plan.weightings * plan.square);
        plan.to_modes = arena.floats(plan.windows * plan.square);
        plan.from_modes = arena.floats(plan.windows * plan.square);
        plan.tap_phase = arena.matrix(1, cells);
    });
}

// Sets one element of a complex matrix of this size, in the real form that plan.h describes.
void set_expanded(float* out, size_t rows, size_t width, size_t row, size_t column, Complex value) {
    const Matrix expanded{out, 2 * rows, width};
    expanded.set(row, column, value);
    expanded.set(rows + row, column, Complex(0, 1) * value);
}

void lay_out_antennas(Plan& plan, const Tables& tables) {
    const size_t antennas = plan.antennas, beams = plan.beams, columns = padded(antennas);
    const Matrix to_beams{plan.to_beams, plan.weightings * antennas, beams};
    for (size_t r = 0; r < antennas; ++r) {
        const Complex* steering = tables.steering + r * beams;
        for (size_t q = 0; q < beams; ++q)
            set_expanded(plan.to_antennas, beams, columns, q, r, steering[q]);
        for (size_t w = 0; w < plan.weightings; ++w) {
            const float weight = plan.mixing[w * columns + r] = tables.weights[w * antennas + r];
            for (size_t q = 0; q < beams; ++q)
                to_beams.set(w * antennas + r, q, weight * std::conj(steering[q]));
        }
    }
}

void fold_antennas(Plan& plan, const Tables& tables) {
    const size_t pairs = plan.pairs, beams = plan.beams, folded = padded(2 * pairs);
    for (size_t r = 0; r < pairs; ++r) {
        for (size_t q = 0; q < beams; ++q) {
            const Complex value = tables.steering[r * beams + q];
            plan.to_beams[r * beams + q] = plan.to_antennas[q * folded + r] = value.real();
            plan.to_beams[(pairs + r) * beams + q] = value.imag();
            plan.to_antennas[q * folded + pairs + r] = value.imag();
        }
        const size_t mirror = plan.antennas - 1 - r;
        for (size_t w = 0; w < plan.weightings; ++w) {
            const float* weights = tables.weights + w * plan.antennas;
            float* mixing = plan.mixing + w * 3 * folded;
            // The middle antenna of an odd array is its own mirror, and counts once.
            mixing[r] = mixing[pairs + r] = weights[r] + (mirror == r ? 0 : weights[mirror]);
            mixing[folded + r] = weights[r] - weights[mirror];
            mixing[2 * folded + pairs + r] = weights[mirror] - weights[r];
        }
    }
}

// Copies `count` matrices so that they multiply from the right: transposed, or else conjugated.
void copy_squares(const Plan& plan, const float* from, size_t count, bool transposed, float* to) {
    const size_t beams = plan.beams;
    const Complex* complex = reinterpret_cast<const Complex*>(from);
    for (size_t i = 0, at = 0; i < count; ++i, to += plan.square) {
        for (size_t a = 0; a < beams; ++a) {
            for (size_t b = 0; b < beams; ++b, ++at) {
                const size_t row = transposed ? b : a, column = transposed ? a : b;
                if (plan.folded) {
                    to[row * beams + column] = from[at];
                } else {
                    set_expanded(to, beams, beams, row, column,
                                 transposed ? complex[at] : std::conj(complex[at]));
                }
            }
        }
    }
}

void lay_out_cells(Plan& plan, const Tables& tables) {
    const size_t count = plan.subcarriers, cells = padded(count);
    for (size_t k = 0; k < count; ++k) {
        plan.is_cell[k] = 1;
        plan.tap_phase.set(0, k, tables.tap_phase[k]);
        std::copy_n(tables.tap_vectors + k * plan.band_taps, plan.band_taps,
                    plan.tap_vectors + k * padded(plan.band_taps));
        for (size_t w = 0; w < plan.windows; ++w) {
            plan.leverage[w * cells + k] = tables.leverage[w * count + k];
            plan.self_noise[w * cells + k] = tables.self_noise[w * count + k];
        }
    }
    for (size_t band = 0, first = 0; band < plan.bands; ++band, first += plan.band_width) {
        plan.band_list.push_back(
            {first, std::min(plan.band_width, count - first), band * plan.band_taps});
    }
}

}  // namespace

std::shared_ptr<const Plan> make_plan(const Settings& settings, const Tables& tables) {
    auto shared = std::make_shared<Plan>();
    Plan& plan = *shared;
    static_cast<Settings&>(plan) = settings;
    plan.pairs = (plan.antennas + 1) / 2;
    plan.columns = plan.folded ? 2 * plan.pairs : plan.antennas;
    plan.taps = plan.bands * plan.band_taps;
    plan.square = plan.beams * plan.beams * (plan.folded ? 1 : 4);
    plan.live_antennas =
        plan.antennas - std::count(tables.weights, tables.weights + plan.antennas, 0.0f);
    allocate(plan);
    plan.folded ? fold_antennas(plan, tables) : lay_out_antennas(plan, tables);
    copy_squares(plan, tables.grams, plan.weightings, true, plan.grams);
    copy_squares(plan, tables.modes, plan.windows, false, plan.to_modes);
    copy_squares(plan, tables.modes, plan.windows, true, plan.from_modes);
    lay_out_cells(plan, tables);
    const size_t coefficients = plan.windows * plan.taps * plan.beams;
    std::copy_n(tables.cosines, plan.beams, plan.cosines);
    std::copy_n(tables.wiener, coefficients, plan.wiener);
    std::copy_n(tables.damping, coefficients, plan.damping);
    std::copy_n(tables.ridge, plan.taps, plan.ridge);
    return shared;
}

}  // namespace gr::dopplerbeam::tracking

#include "tracking/plan.h"

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::tracking {
namespace {

void allocate(Plan& plan) {
    const size_t beams = plan.beams, folded = padded(2 * plan.pairs);
    const size_t cells = padded(plan.subcarriers);
    Arena arena(plan.store);
    arena.arrange([&] {
        plan.to_beams = arena.floats(2 * plan.pairs * beams);
        plan.to_antennas = arena.floats(beams * folded);
        plan.mixing = arena.floats(plan.weightings * 3 * folded);
        plan.cosines = arena.floats(beams);
        plan.gains = arena.floats(plan.block * plan.taps * beams);
        plan.damping = arena.floats(plan.block * plan.taps * beams);
        plan.leverage = arena.floats(plan.block * cells);
        plan.self_noise = arena.floats(plan.block * cells);
        plan.ridge = arena.floats(plan.taps);
        plan.tap_vectors = arena.floats(cells * padded(plan.taps));
        plan.is_data = arena.floats(plan.symbols * cells);
        plan.is_cell = arena.floats(cells);
        plan.grams = arena.floats(plan.weightings * beams * beams);
        plan.to_modes = arena.floats(plan.block * beams * beams);
        plan.from_modes = arena.floats(plan.block * beams * beams);
        plan.tap_phase = arena.matrix(1, cells);
        plan.known = arena.matrix(plan.symbols, cells);
    });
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
    plan.live_antennas =
        plan.antennas - std::count(tables.weights, tables.weights + plan.antennas, 0.0f);
}

void copy_modes(Plan& plan, const Tables& tables) {
    const size_t beams = plan.beams;
    std::copy_n(tables.grams, plan.weightings * beams * beams, plan.grams);
    std::copy_n(tables.modes, plan.block * beams * beams, plan.to_modes);
    for (size_t row = 0; row < plan.block * beams; ++row) {
        const size_t first = row / beams * beams;
        for (size_t q = 0; q < beams; ++q) {
            plan.from_modes[(first + q) * beams + row - first] = tables.modes[row * beams + q];
        }
    }
}

void lay_out_cells(Plan& plan, const Tables& tables) {
    const size_t count = plan.subcarriers, cells = padded(count);
    plan.data_cells = 0;
    for (size_t k = 0; k < count; ++k) {
        plan.is_cell[k] = 1;
        plan.tap_phase.set(0, k, tables.tap_phase[k]);
        std::copy_n(tables.tap_vectors + k * plan.taps, plan.taps,
                    plan.tap_vectors + k * padded(plan.taps));
        for (size_t w = 0; w < plan.block; ++w) {
            plan.leverage[w * cells + k] = tables.leverage[w * count + k];
            plan.self_noise[w * cells + k] = tables.self_noise[w * count + k];
        }
        for (size_t s = 0; s < plan.symbols; ++s) {
            const Complex cell = tables.grid[s * count + k];
            const bool data = std::isnan(cell.real());
            plan.is_data[s * cells + k] = data;
            plan.known.set(s, k, data ? 0 : cell);
            plan.data_cells += data;
        }
    }
}

}  // namespace

std::shared_ptr<const Plan> make_plan(const Settings& settings, const Tables& tables) {
    auto plan = std::make_shared<Plan>();
    static_cast<Settings&>(*plan) = settings;
    plan->pairs = (settings.antennas + 1) / 2;
    allocate(*plan);
    fold_antennas(*plan, tables);
    copy_modes(*plan, tables);
    lay_out_cells(*plan, tables);
    const size_t gains = settings.block * settings.taps * settings.beams;
    std::copy_n(tables.cosines, settings.beams, plan->cosines);
    std::copy_n(tables.gains, gains, plan->gains);
    std::copy_n(tables.damping, gains, plan->damping);
    std::copy_n(tables.ridge, settings.taps, plan->ridge);
    return plan;
}

size_t data_cells(const Plan& plan) { return plan.data_cells; }

}  // namespace gr::dopplerbeam::tracking

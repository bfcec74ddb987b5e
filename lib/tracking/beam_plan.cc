#include "tracking/beam_plan.h"

#include <algorithm>

namespace gr::dopplerbeam::tracking {
namespace {

// Sets one element of a complex matrix of this size, in the real form that beam_plan.h describes.
void set_expanded(float* out, size_t rows, size_t width, size_t row, size_t column, Complex value) {
    const Matrix expanded{out, 2 * rows, width};
    expanded.set(row, column, value);
    expanded.set(rows + row, column, Complex(0, 1) * value);
}

void lay_out_antennas(BeamPlan& plan, const float* all_weights, const BeamTables& tables) {
    const size_t antennas = plan.antennas, beams = plan.beams, columns = padded(antennas);
    const Matrix to_beams{plan.to_beams, plan.weightings * antennas, beams};
    for (size_t r = 0; r < antennas; ++r) {
        const Complex* steering = tables.steering + r * beams;
        for (size_t q = 0; q < beams; ++q)
            set_expanded(plan.to_antennas, beams, columns, q, r, steering[q]);
        for (size_t w = 0; w < plan.weightings; ++w) {
            const float weight = plan.mixing[w * columns + r] = all_weights[w * antennas + r];
            for (size_t q = 0; q < beams; ++q)
                to_beams.set(w * antennas + r, q, weight * std::conj(steering[q]));
        }
    }
}

void fold_antennas(BeamPlan& plan, const float* all_weights, const BeamTables& tables) {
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
            const float* weights = all_weights + w * plan.antennas;
            float* mixing = plan.mixing + w * 2 * folded;
            // The middle antenna of an odd array is its own mirror, and counts once.
            mixing[r] = mixing[pairs + r] = weights[r] + (mirror == r ? 0 : weights[mirror]);
            mixing[folded + r] = weights[r] - weights[mirror];
            mixing[folded + pairs + r] = weights[mirror] - weights[r];
        }
    }
}

// Copies `count` matrices so that they multiply from the right: transposed, or else conjugated.
void copy_squares(const BeamPlan& plan, const float* from, size_t count, bool transposed,
                  float* to) {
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

}  // namespace

BeamPlan::BeamPlan(const Settings& settings, const Tables& tables, const BeamTables& own)
    : Plan(settings, tables),
      folded(own.folded),
      pairs((antennas + 1) / 2),
      columns(folded ? 2 * pairs : antennas),
      terms(own.terms),
      square(beams * beams * (folded ? 1 : 4)) {
    const size_t coefficients = windows * taps * beams;
    Arena arena(store_);
    arena.arrange([&] {
        to_beams = arena.floats(columns * beams * (folded ? 1 : 2 * weightings));
        to_antennas = arena.floats(beams * padded(columns) * (folded ? 1 : 4));
        mixing = arena.floats(weightings * 2 * padded(columns));
        wiener = arena.floats(coefficients);
        fresh = arena.floats(coefficients);
        damping = arena.floats(coefficients);
        grams = arena.floats(weightings * square);
        to_modes = arena.floats(windows * square);
        from_modes = arena.floats(windows * square);
        to_terms = arena.floats(4 * beams * terms);
        from_terms = arena.floats(4 * terms * beams);
        courses = arena.floats(subcarriers * terms);
    });
    (folded ? fold_antennas : lay_out_antennas)(*this, tables.weights, own);
    copy_squares(*this, own.grams, weightings, true, grams);
    copy_squares(*this, own.modes, windows, false, to_modes);
    copy_squares(*this, own.modes, windows, true, from_modes);
    std::copy_n(tables.wiener, coefficients, wiener);
    std::copy_n(tables.fresh, coefficients, fresh);
    std::copy_n(tables.damping, coefficients, damping);
    for (size_t i = 0; i < terms; ++i) {
        for (size_t q = 0; q < beams; ++q) {
            set_expanded(to_terms, beams, terms, q, i, own.inputs[q * terms + i]);
            set_expanded(from_terms, terms, beams, i, q, own.outputs[i * beams + q]);
        }
    }
    for (size_t at = 0; at < subcarriers * terms; ++at) courses[at] = own.courses[at] / subcarriers;
}

std::shared_ptr<const Plan> make_plan(const Settings& settings, const Tables& tables,
                                      const BeamTables& own) {
    return std::make_shared<BeamPlan>(settings, tables, own);
}

}  // namespace gr::dopplerbeam::tracking

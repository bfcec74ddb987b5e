// The tables of the kernel that works on beams.
#pragma once

#include "tracking/plan.h"

namespace gr::dopplerbeam::tracking {

// If `folded`, antennas are kept in mirrored pairs (a, b): column r holds (a + b)/2, and column
// `pairs` + r holds -j(a - b)/2. Beamforming is then a real matrix, and so are grams and modes.
// Otherwise a complex matrix B that multiplies from the right is kept as
// [[re B, im B], [-im B, re B]].
struct BeamPlan final : Plan {
    BeamPlan(const Settings& settings, const Tables& tables, const BeamTables& own);
    void track(const Format& format, const Batch& batch, const Results& results,
               std::atomic<size_t>& next, std::vector<float>& store) const override;

    bool folded;
    size_t pairs, columns, terms;
    size_t square;  // floats in a gram, or in a window's modes
    // Folded: (columns, beams) and (beams, padded(columns)).
    // Otherwise: (weightings, antennas, 2 beams), weighted, and (2 beams, 2 padded(antennas)).
    float *to_beams, *to_antennas;
    // Folded: (weightings, 2, padded(columns)): from a column itself, and from its partner.
    // Otherwise: (weightings, padded(antennas)).
    float* mixing;
    float *wiener, *fresh, *damping, *grams, *to_modes, *from_modes;
    float *to_terms, *from_terms;  // complex: (beams, terms) and (terms, beams)
    float* courses;                // (subcarriers, terms), over the gain of two transforms

private:
    std::vector<float> store_;
};

}  // namespace gr::dopplerbeam::tracking

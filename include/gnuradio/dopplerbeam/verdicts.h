// From the totals of tracked frames to their evidence, verdicts and estimates. Each is a few
// formulas a frame, which dsp/tracking/verdict_reference.py states. The structs are its tuples.
#pragma once

#include <gnuradio/dopplerbeam/tracking.h>

#include <cstddef>

namespace gr::dopplerbeam::verdicts {

using Totals = float[tracking::kTotals];

// A symmetric matrix of doppler and offset.
struct Symmetric {
    double dd, dO, oo;
};

struct Pair {
    double doppler, offset;
};

struct Evidence {
    Symmetric curvature;
    Pair gradient, step;
    double loss;
};

struct Verdict {
    bool bad, excessive, surprising, revived;
};

struct Weighing {
    Symmetric curvature;
    double gradient;
    Pair lead;
    double freedom, within_symbols, prior;
};

struct Usual {
    double signal, residual, scatter, ici, harmless;
    double lost_share, faded_share, sunken_share, own_share;
};

struct Past {
    Pair value;
    Symmetric information;
    double prior, own_drift, scatter;
    Pair doubt;
};

struct Levels {
    double residual_share, noise_share, gain, least_ratio, erased_variance;
};

constexpr size_t kColumns = 6;

void weigh(const Weighing& weighing, const Totals* totals, size_t frames, Evidence* evidence);

// `residuals` are (frames, antennas), with rows `step` apart, and `quiet` is (antennas,).
void judge(const Usual& usual, const Totals* totals, const Evidence* evidence, size_t frames,
           const float* residuals, size_t step, const double* quiet, size_t antennas,
           Verdict* verdicts);

// Fills (kColumns, frames) `columns` and (frames,) `erased`, and limits (frames, cells)
// `variances`. Returns whether any frame is erased.
bool describe(const Past& past, const Levels& levels, const Totals* totals,
              const Evidence* evidence, size_t frames, size_t cells, float* variances,
              double* columns, bool* erased);

}  // namespace gr::dopplerbeam::verdicts
